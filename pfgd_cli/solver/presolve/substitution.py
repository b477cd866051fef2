"""Variables with a straight cost that an equality determines leave the problem, and take that row with them.

That covers free singleton columns, redundant inequalities (their slack is one) and doubleton equalities. Fixed
variables and empty rows go too.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pfgd_cli.kernels.presolve import counts_in_rows, implied_free
from pfgd_cli.kernels.substitution import NO_ROLE, PARTNER, PIVOT, doubleton_entries, independent_pivots, substituted
from pfgd_cli.linalg.matrix.operators import ConstraintMatrix, by_columns, with_data
from pfgd_cli.model.rounding import ROUNDING
from pfgd_cli.model.terms import Linear, Term
from pfgd_cli.solver.standard.form import Point, Scaling, StandardForm
from pfgd_cli.solver.standard.pieces import Costs
from pfgd_cli.support.arrays import Array, Index
from pfgd_cli.support.retained import retained

LEAST_PIVOT = 1e-3  # of its row, in typical sizes, so that the others' rounding is not magnified
LEAST_REMOVED = 0.05  # of the rows or the columns, below which making a new matrix costs more than it saves


@dataclass
class _Pivots:
    """No pivot's row holds another's column. `partners` are the columns that take over their bounds, or −1."""

    rows: Array
    columns: Array
    values: Array
    partners: Array
    partner_values: Array

    def take(self, picks: Array) -> "_Pivots":
        picks = picks.nonzero()[0] if picks.dtype == bool else picks
        return _Pivots(*(array.take(picks) for array in vars(self).values()))


class Substitution:
    name = "substitutions"

    def __init__(self, form: StandardForm, scaling: Scaling, pivots: _Pivots, b: Array, empty: Array) -> None:
        """`b` is without the fixed variables' part."""
        self._before = form
        self._pivots = pivots
        slope = form.pieces.slope[pivots.columns]
        kept_columns = form.lower < form.upper
        kept_columns[pivots.columns] = False
        kept_rows = ~empty
        kept_rows[pivots.rows] = False
        self._columns = np.flatnonzero(kept_columns)
        self._rows = np.flatnonzero(kept_rows)

        # The variables that leave are offset − defining @ (those that stay).
        inputs = form.matrix, pivots.rows, pivots.columns, self._rows, self._columns
        self._defining, self._leaving, reduced = retained(("substitution", form.m, form.n), inputs, self._matrices)
        self._offset = b[pivots.rows] / pivots.values
        b = b[self._rows] - self._leaving.dot(self._offset)

        anchor = np.clip(0, form.lower, form.upper)
        gone = np.flatnonzero(~kept_columns)
        constant = form.costs.take(gone).values(anchor[gone]).sum() + slope @ (self._offset - anchor[pivots.columns])
        size = len(self._columns)
        staying = form.costs.take(self._columns)
        terms = _with_slopes(staying, -self._defining.tdot(slope)) if np.count_nonzero(slope) else staying.terms
        lower, upper = self._with_partners_bounds()
        self.form = replace(
            form.with_rows_only(self._rows, reduced),
            row_lower=b,
            row_upper=b,
            lower=lower[self._columns],
            upper=upper[self._columns],
            costs=Costs(terms, size),
            blocks=[_renumbered(block, kept_columns) for block in form.blocks],
            constant=form.constant + constant,
        )
        self.scaling = Scaling(scaling.columns[self._columns], scaling.rows[self._rows])

    def _matrices(self) -> tuple[ConstraintMatrix, ConstraintMatrix, ConstraintMatrix]:
        matrix, pivots = self._before.matrix, self._pivots
        staying = ConstraintMatrix(matrix.taken(self._columns, self._rows))
        leaving = ConstraintMatrix(matrix.taken(pivots.columns, self._rows))
        rows = matrix.taken(self._columns, pivots.rows)
        defining = ConstraintMatrix(with_data(rows, rows.data * (1 / pivots.values)[rows.indices]))
        reduced = substituted(staying.compiled, leaving.compiled, defining.compiled, ROUNDING)
        return defining, leaving, ConstraintMatrix(by_columns(len(self._rows), *reduced))

    def _with_partners_bounds(self) -> tuple[Array, Array]:
        form, pivots = self._before, self._pivots
        lower, upper = form.lower.copy(), form.upper.copy()
        at = np.flatnonzero(pivots.partners >= 0)
        partners, columns = pivots.partners[at], pivots.columns[at]
        rate = pivots.partner_values[at] / pivots.values[at]
        ends = [(self._offset[at] - side[columns]) / rate for side in (form.lower, form.upper)]
        lower[partners] = np.clip(np.minimum(*ends), form.lower[partners], form.upper[partners])
        upper[partners] = np.clip(np.maximum(*ends), form.lower[partners], form.upper[partners])
        return lower, upper

    def forward(self, point: Point) -> Point:
        return Point(point.x[self._columns], point.y[self._rows], point.normals)

    def backward(self, point: Point, exact: bool) -> Point:
        form, pivots = self._before, self._pivots
        x = form.lower.copy()
        x[self._columns] = point.x
        values = self._offset - self._defining.dot(point.x)
        noise = ROUNDING * (abs(self._offset) + self._defining.abs_dot(point.x))
        for side in (form.lower[pivots.columns], form.upper[pivots.columns]):
            values = np.where(abs(values - side) <= noise, side, values)
        x[pivots.columns] = values
        y = np.zeros(form.m)
        y[self._rows] = point.y
        y[pivots.rows] = (form.pieces.slope[pivots.columns] - self._leaving.tdot(point.y)) / pivots.values
        if len(at := np.flatnonzero(pivots.partners >= 0)):
            y[pivots.rows[at]] += self._borrowed_prices(x, y, pivots.partners[at]) / pivots.partner_values[at]
        return Point(x, y, point.normals)

    def _borrowed_prices(self, x: Array, y: Array, partners: Array) -> Array:
        """The partners' reduced costs, where the bound on which they press belongs to the variable that left."""
        form, places = self._before, np.searchsorted(self._columns, partners)
        slope = form.pieces.derivatives(form.pieces.nearest(x))[0][partners]
        reduced_cost = np.nan_to_num(slope - form.matrix.tdot(y)[partners], posinf=0, neginf=0)
        raised = self.form.lower[places] > form.lower[partners]
        lowered = self.form.upper[places] < form.upper[partners]
        return np.where(np.where(reduced_cost > 0, raised, lowered), reduced_cost, 0.0)


def _with_slopes(costs: Costs, slopes: Array) -> list[tuple[Index, Term]]:
    """One linear term takes the place of all. `slopes` is overwritten."""
    others = []
    for index, term in costs:
        if type(term) is Linear:
            slopes[index] += term.weight
        else:
            others.append((index, term))
    return [*others, (slice(0, costs.size), Linear(weight=slopes))]


def with_substitutions(form: StandardForm, scaling: Scaling) -> Substitution | None:
    if form.matrix.dense_entries or not form.m:
        return None
    movable = form.lower < form.upper
    row_counts = counts_in_rows(form.matrix.compiled, movable.view(np.uint8))
    b = form.row_lower
    empty = row_counts == 0
    if not movable.all():
        fixed = np.where(movable, 0.0, form.lower)
        b = b - form.matrix.dot(fixed)
        empty &= abs(b) <= ROUNDING * form.row_sizes(fixed)
    else:
        empty &= b == 0
    tied = np.zeros(form.n, bool)
    for block in form.blocks:
        tied[block.index] = True
    if (tied & ~movable).any():
        return None
    pivots = _pivots(form, scaling, b, row_counts, tied)
    leaving = len(pivots.rows)
    few_rows_go = leaving + empty.sum() <= LEAST_REMOVED * form.m
    few_columns_go = form.n - movable.sum() <= 2 * LEAST_REMOVED * form.n
    nothing_stays = leaving == movable.sum()
    return None if (few_rows_go and few_columns_go) or nothing_stays else Substitution(form, scaling, pivots, b, empty)


def _pivots(form: StandardForm, scaling: Scaling, b: Array, row_counts: Array, tied: Array) -> _Pivots:
    matrix, pieces, movable = form.matrix.sparse, form.pieces, form.lower < form.upper
    plain = ~tied & movable  # with one slope at each point
    for owners, _ in pieces.layers:
        plain[owners] = False
    straight = plain & ~pieces.is_smooth[: form.n]

    columns = np.flatnonzero(straight & (np.diff(matrix.indptr) == 1))
    columns = columns[implied_free(form.matrix.compiled, form.lower, form.upper, form.row_lower, columns)]
    entries, none = matrix.indptr[columns], np.full(len(columns), -1)
    singletons = _Pivots(matrix.indices[entries], columns, matrix.data[entries], none, none * 0.0)
    if len(columns):
        singletons = singletons.take(_is_large(singletons, scaling))
        singletons = singletons.take(np.unique(singletons.rows, return_index=True)[1])
    if len(singletons.rows) >= np.count_nonzero(row_counts == 2) or not np.count_nonzero(straight):
        return singletons
    roles = np.where(straight, np.uint8(PIVOT), np.where(plain, np.uint8(PARTNER), np.uint8(NO_ROLE)))
    doubletons = _doubletons(form, scaling, b, row_counts, roles)
    return max(singletons, doubletons, key=lambda pivots: len(pivots.rows))


def _doubletons(form: StandardForm, scaling: Scaling, b: Array, row_counts: Array, roles: Array) -> _Pivots:
    lower, upper = form.lower, form.upper
    rows, columns, values = doubleton_entries(form.matrix.compiled, row_counts, (lower < upper).view(np.uint8))
    least = LEAST_PIVOT * scaling.rows[rows]
    at = independent_pivots(columns, values, b[rows], least, scaling.columns, lower, upper, roles)
    leaving = columns[at].astype(np.intp)
    is_free = np.isinf(lower[leaving]) & np.isinf(upper[leaving])
    return _Pivots(rows[at // 2], leaving, values[at], np.where(is_free, -1, columns[at ^ 1]), values[at ^ 1])


def _is_large(pivots: _Pivots, scaling: Scaling) -> Array:
    return abs(pivots.values) * scaling.columns[pivots.columns] >= LEAST_PIVOT * scaling.rows[pivots.rows]


def _renumbered(block: Any, kept: Array) -> Any:
    block = block.whole()
    block.index = (np.cumsum(kept) - 1)[block.index]
    return block
