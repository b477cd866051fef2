"""Rows that are multiples of each other become one, with the tightest of their sides."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pfgd_cli.arrays import Array, ratio
from pfgd_cli.linalg.operators import with_data
from pfgd_cli.standard.form import Point, Scaling, StandardForm

ROUNDING = 1e-14  # of an entry or a side
SAME_HASH = 1e-11
LEAST_SHARE = 0.02  # of the rows, below which making a new matrix costs more than it saves


class Duplicates:
    """Row `copies[k]` is `factors[k]` times row `originals[k]`. A price goes to the row whose side it is on."""

    name = "duplicate rows"

    def __init__(self, form: StandardForm, scaling: Scaling, copies: Array, originals: Array, factors: Array) -> None:
        self._original = np.arange(form.m)
        self._original[copies] = originals
        self._factor = np.ones(form.m)
        self._factor[copies] = factors
        ends = np.sort([form.row_lower / self._factor, form.row_upper / self._factor], axis=0)
        lower, upper = np.full(form.m, -np.inf), np.full(form.m, np.inf)
        np.maximum.at(lower, self._original, ends[0])
        np.minimum.at(upper, self._original, ends[1])
        self._holders = []  # for each side, the row that sets it
        for tightest, end in zip((lower, upper), ends, strict=True):
            holder = np.arange(form.m)
            rows = np.flatnonzero(end == tightest[self._original])
            holder[self._original[rows]] = rows
            self._holders.append(holder)
        self.contradicts = bool((lower - upper > ROUNDING * abs(lower)).any())
        self._kept = np.flatnonzero(self._original == np.arange(form.m))
        merged = replace(form, row_lower=lower, row_upper=np.maximum(lower, upper))
        self.form = merged.with_rows_only(self._kept)
        self.scaling = Scaling(scaling.columns, scaling.rows[self._kept])

    def forward(self, point: Point) -> Point:
        y = np.bincount(self._original, self._factor * point.y, len(point.y))
        return Point(point.x, y[self._kept], point.normals)

    def backward(self, point: Point, exact: bool) -> Point:
        rows = np.where(point.y > 0, self._holders[0][self._kept], self._holders[1][self._kept])
        y = np.zeros(len(self._original))
        y[rows] = point.y / self._factor[rows]
        return Point(point.x, y, point.normals)


def without_duplicate_rows(form: StandardForm, scaling: Scaling) -> Duplicates | None:
    """Multiples have the same ratio of two random sums of their entries. The entries themselves then confirm it."""
    if form.matrix.dense_entries or form.m < 2:
        return None
    matrix = form.matrix.sparse
    scrambled = (np.arange(form.n, dtype=float) ** 2 * seed for seed in (np.pi, np.e))
    first, second = (matrix @ (scaling.columns * (1 + (values - np.floor(values)))) for values in scrambled)
    hashes = np.where(first != 0, second / first, np.nan)
    order = np.argsort(hashes)
    repeats = np.append(False, abs(np.diff(hashes[order])) <= SAME_HASH * abs(hashes[order[1:]]))
    if repeats.sum() <= LEAST_SHARE * form.m:
        return None
    copies, originals = order[repeats], order[np.flatnonzero(~repeats)[np.cumsum(~repeats) - 1]][repeats]
    factors = ratio(first[copies], first[originals])
    by_rows = sp.csr_array(matrix)
    difference = by_rows[copies] - sp.diags_array(factors) @ by_rows[originals]
    errors, sizes = (with_data(rows, abs(rows.data)) @ scaling.columns for rows in (difference, by_rows[copies]))
    same = errors <= ROUNDING * sizes
    if not same.any():
        return None
    transform = Duplicates(form, scaling, copies[same], originals[same], factors[same])
    return None if transform.contradicts else transform
