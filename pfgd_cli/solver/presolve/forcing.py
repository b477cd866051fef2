"""Variables that the rows leave no choice for. Left in, they deny the problem an interior, and its prices drift.

They are fixed by their bounds, so no index changes.
"""

from dataclasses import dataclass, replace
from functools import reduce
from operator import or_

import numpy as np

from pfgd_cli.kernels.presolve import ALONE, AT_LEAST, AT_MOST, ForcingRows, forcing_prices, row_ranges
from pfgd_cli.linalg.accurate import ROOT_EPSILON
from pfgd_cli.linalg.matrix.operators import SMALL_ENTRIES, ConstraintMatrix
from pfgd_cli.solver.standard.form import Point, Scaling, StandardForm
from pfgd_cli.support.arrays import Array

ROUNDS = 40  # each is a pass over A, and a chain of rows may fix only one variable in each
WAYS = (AT_MOST, AT_LEAST, ALONE)
LEAST_ROOM = 1e-15  # of a row's terms: with more room than that, it forces nothing
JUST_INSIDE = 1e-20  # of a variable's typical size: far enough from a domain's edge for a finite slope


@dataclass
class _Round:
    """Entries of A whose row fixed their column in one `way`."""

    columns: Array
    positions: Array
    way: int


def with_forced_variables(form: StandardForm, scaling: Scaling) -> "Forcing | None":
    """Of a form whose rows are equalities."""
    sparse = form.matrix.as_sparse(SMALL_ENTRIES)  # a larger dense matrix all but never has such rows
    if form.comm.any(sparse is None):
        return None
    matrix = ConstraintMatrix(sparse) if form.matrix.block else form.matrix
    barred = None
    if form.blocks:  # the prices of a block's variables cannot be restored one by one
        tied = np.zeros(form.n)
        for block in form.blocks:
            tied[block.index] = 1
        barred = form.combined(matrix.abs_dot(tied)) > 0
    lower, upper = form.lower.copy(), form.upper.copy()
    rounds: list[_Round] = []
    for _ in range(ROUNDS):
        ranges = form.combined(row_ranges(matrix.compiled, lower, upper))
        rows = ForcingRows(ranges, form.row_lower, scaling.rows, barred, ROOT_EPSILON, LEAST_ROOM)
        if not (ways := reduce(or_, form.comm.gather(rows.ways))):
            break
        rounds += [_Round(*rows.fix(matrix.compiled, lower, upper, way), way) for way in WAYS if ways & way]
    return Forcing(form, scaling, matrix, rounds, replace(form, lower=lower, upper=upper)) if rounds else None


class Forcing:
    name = "forcing rows"

    def __init__(
        self, form: StandardForm, scaling: Scaling, matrix: ConstraintMatrix, rounds: list[_Round], fixed: StandardForm
    ) -> None:
        self._original = form
        self._matrix = matrix
        self._rounds = rounds
        self.form = fixed
        self.scaling = scaling

    def forward(self, point: Point) -> Point:
        return point

    def backward(self, point: Point, exact: bool) -> Point:
        """Prices the rows that fixed variables, the last first, so that each of those variables is content."""
        form, y, slope = self._original, point.y.copy(), self._slopes(point.x)
        for found in reversed(self._rounds):
            change = forcing_prices(self._matrix.compiled, found.columns, found.positions, found.way, slope, y)
            form.combined(change, np.add if found.way == ALONE else np.maximum)
            y += -change if found.way == AT_LEAST else change
        return Point(point.x, y, point.normals)

    def _slopes(self, x: Array) -> Array:
        """Taken just inside a domain's edge, where the slope may be infinite and no finite price exact."""
        pieces = self._original.pieces
        v = pieces.nearest(x)
        of_pieces = pieces.derivatives(v)[0]
        if np.isinf(of_pieces).any():
            inside = v + np.maximum(JUST_INSIDE * pieces.spread(self.scaling.columns), np.spacing(abs(v)))
            of_pieces = np.where(np.isinf(of_pieces), pieces.derivatives(inside)[0], of_pieces)
        slope = of_pieces[: len(x)].copy()
        for owners, span in pieces.layers:
            slope[owners] = np.where(x[owners] > pieces.lower[span], of_pieces[span], slope[owners])
        return slope
