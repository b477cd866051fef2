"""A change of basis for a regression on timestamps or powers, whose free columns are all but parallel.

No choice of units mends that. The free columns F become orthonormal, and the other dense columns P orthogonal to
them. The variables of P keep their meaning, so they may have any costs and bounds.
"""

from dataclasses import replace

import numpy as np
import scipy.linalg

from pfgd_cli.kernels.elementwise import ratio
from pfgd_cli.linalg.matrix.operators import LEAST_SAMPLED
from pfgd_cli.model.terms import Linear
from pfgd_cli.solver.standard.form import Point, Scaling, StandardForm
from pfgd_cli.solver.standard.pieces import Costs
from pfgd_cli.solver.standard.scaling import scaling_of
from pfgd_cli.solver.standard.structure import Structure
from pfgd_cli.support.arrays import TINY, Array

DENSE_SHARE = 0.3  # of the rows, from which a column counts as dense
PARALLEL = 1e-3  # the sine of a column's angle with the free ones, below which the basis is changed
DEPENDENT = 2e-15  # and below which the column adds nothing to them, and is left as it is
NEGLIGIBLE = 1e-6  # of a new column, a part of it that is left out


class Basis:
    """The old variables of F and P are a triangular matrix times the new ones."""

    name = "change of basis"

    def __init__(self, form: StandardForm, scaling: Scaling, free: Array, others: Array) -> None:
        self._columns = np.append(free, others)
        order = np.argsort(self._columns)
        entries = form.matrix.dense_columns(self._columns[order]).entries[:, np.argsort(order)]
        weighted = entries / scaling.rows[:, None]
        q, r = scipy.linalg.qr(weighted[:, : len(free)], mode="economic")
        self._change = np.eye(len(self._columns))
        self._change[: len(free)] = scipy.linalg.solve_triangular(
            r, np.hstack([np.eye(len(free)), -q.T @ weighted[:, len(free) :]])
        )
        # Any such matrix will do, and one with roundoff for its zeros would give some variables absurdly slight costs.
        parts = abs(self._change) * np.linalg.norm(weighted, axis=0)[:, None]
        self._change[parts < NEGLIGIBLE * np.linalg.norm(weighted @ self._change, axis=0)] = 0
        entries = _accurate_product(entries, self._change)
        slope = np.append(form.pieces.derivatives(np.zeros(form.pieces.size))[0][free], np.zeros(len(others)))
        terms = [*form.costs, (self._columns, Linear(weight=slope @ self._change - slope))]
        matrix = form.matrix.with_dense_columns(self._columns[order], entries[:, order])
        self.form = replace(form, matrix=matrix, costs=Costs(terms, form.n))
        self.scaling = scaling_of(self.form)

    def forward(self, point: Point) -> Point:
        x = point.x.copy()
        x[self._columns] = scipy.linalg.solve_triangular(self._change, x[self._columns])
        return Point(x, point.y, point.normals)

    def backward(self, point: Point, exact: bool) -> Point:
        x = point.x.copy()
        x[self._columns] = _accurate_product(self._change, x[self._columns, None])[:, 0]
        return Point(x, point.y, point.normals)


def with_orthogonal_basis(form: StandardForm, scaling: Scaling) -> Basis | None:
    dense = form.matrix.column_counts() > max(DENSE_SHARE * form.m, 1)
    if not np.count_nonzero(dense):
        return None
    pieces = form.pieces
    if not np.count_nonzero(dense & (pieces.upper[: form.n] == np.inf) & (form.lower == -np.inf)):
        return None
    structure = Structure(form, scaling)
    dense &= structure.movable
    if form.matrix.lacks_entries or not 2 <= dense.sum() <= form.m or not (dense & structure.straight_free).any():
        return None
    columns = np.flatnonzero(dense)
    is_free = structure.straight_free[columns]
    entries = form.matrix.dense_columns(columns).entries
    sample = slice(None, None, max(form.m // max(LEAST_SAMPLED, 2 * len(columns)), 1))
    if _sines(entries[sample] / scaling.rows[sample, None], is_free)[1].min() >= PARALLEL:
        return None
    order, sines = _sines(entries / scaling.rows[:, None], is_free)
    order = order[sines > DEPENDENT * np.sqrt(len(columns))]
    free, others = columns[order[is_free[order]]], columns[order[~is_free[order]]]
    is_skewed = (sines[sines > DEPENDENT * np.sqrt(len(columns))] < PARALLEL).any()
    return Basis(form, scaling, free, others) if is_skewed and len(free) else None


def _sines(entries: Array, is_free: Array) -> tuple[Array, Array]:
    """An order of the columns, the free ones first, and each one's angle with the free ones before it."""
    entries = ratio(entries, np.linalg.norm(entries, axis=0))
    q, r, order = scipy.linalg.qr(entries[:, is_free], mode="economic", pivoting=True)
    q = q[:, abs(r.diagonal()) > DEPENDENT * np.sqrt(len(is_free))]
    others = entries[:, ~is_free]
    sines = np.append(abs(r.diagonal()), np.linalg.norm(others - q @ (q.T @ others), axis=0))
    return np.append(np.flatnonzero(is_free)[order], np.flatnonzero(~is_free)), sines


def _accurate_product(left: Array, right: Array) -> Array:
    """Its terms cancel, so the leading halves of the factors are multiplied apart, which is exact."""
    inner = np.exp2(np.round(np.log2(np.maximum(abs(left).max(axis=0), TINY))))
    left, right = left / inner, right * inner[:, None]
    bits = (np.finfo(float).nmant - int(np.log2(len(right)) + 1)) // 2

    def leading(values: Array, axis: int) -> Array:
        unit = np.exp2(np.ceil(np.log2(np.maximum(abs(values).max(axis=axis, keepdims=True), TINY))) - bits)
        return np.round(values / unit) * unit

    high_left, high_right = leading(left, 1), leading(right, 0)
    return high_left @ high_right + (high_left @ (right - high_right) + (left - high_left) @ right)
