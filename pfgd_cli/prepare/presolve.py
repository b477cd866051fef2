"""Variables that the rows leave no choice for. Left in, they deny the problem an interior, and its prices drift.

They are fixed by their bounds, so no index changes. Empty, duplicate and dependent rows and fixed variables need no
removal: the Newton system's regularization covers them.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from pfgd_cli.arrays import Array
from pfgd_cli.linalg.coupling import column_of_entries, with_data
from pfgd_cli.model.form import Form

ROUNDS = 40
LARGEST_HEAD = 100_000  # a larger dense matrix all but never has such rows, and looking would cost an iteration


@dataclass
class _Round:
    """Entries of A whose row fixed their column. `side` is the sign of that row's price; 0: its only variable."""

    rows: Array
    columns: Array
    values: Array
    side: int


class Presolve:
    """Of a form whose rows are equalities."""

    def __init__(self, form: Form, unit: Array, enabled: bool = True) -> None:
        self.form = self._original = form
        self._rounds: list[_Round] = []
        self._unit = unit
        matrix: Any = form.matrix.as_sparse(LARGEST_HEAD) if enabled else None
        if form.comm.any(matrix is None):
            return
        self._matrix, self._lower, self._upper = matrix, form.lower.copy(), form.upper.copy()
        self._pattern, self._positive, self._negative = with_data(matrix, np.ones(matrix.nnz)), *_by_sign(matrix)
        tied = np.zeros(form.n)  # the prices of a block's variables cannot be restored one by one
        for block in form.blocks:
            tied[block.index] = 1
        self._eligible = form.combined(self._pattern @ tied) == 0 if form.blocks else True
        for _ in range(ROUNDS):
            if not self._fix_some():
                break
        if self._rounds:
            self.form = replace(form, lower=self._lower, upper=self._upper)

    def _fix_some(self) -> bool:
        form, lower, upper, b = self._original, self._lower, self._upper, self._original.row_lower
        movable, before = lower < upper, len(self._rounds)
        counts = form.combined(self._pattern @ (1.0 * movable)) * self._eligible
        for side, (of_positive, of_negative) in ((1, (upper, lower)), (-1, (lower, upper))):
            extreme = form.combined(self._positive @ of_positive + self._negative @ of_negative)
            if not form.comm.any(near := (counts > 0) & np.isfinite(extreme)):
                continue
            size = form.combined(self._positive @ abs(of_positive) - self._negative @ abs(of_negative))
            if found := self._entries(near & (abs(extreme - b) <= 1e-15 * size), side):
                ends = np.where(found.values > 0, of_positive[found.columns], of_negative[found.columns])
                lower[found.columns] = upper[found.columns] = ends
        if len(self._rounds) == before and (found := self._entries(counts == 1, 0)):
            first = np.unique(found.columns, return_index=True)[1]
            found.rows, found.columns, found.values = found.rows[first], found.columns[first], found.values[first]
            rest = b - form.combined(self._matrix @ np.where(movable, 0.0, lower))
            value = np.clip(rest[found.rows] / found.values, lower[found.columns], upper[found.columns])
            lower[found.columns] = upper[found.columns] = value
        return len(self._rounds) > before

    def _entries(self, rows: Array, side: int) -> _Round | None:
        if not self._original.comm.any(rows):
            return None
        matrix, column = self._matrix, column_of_entries(self._matrix)
        at = np.flatnonzero(rows[matrix.indices] & (self._lower < self._upper)[column])
        self._rounds.append(_Round(matrix.indices[at], column[at], matrix.data[at], side))
        return self._rounds[-1]

    def prices(self, x: Array, y: Array) -> Array:
        """Prices the rows that fixed variables, the last first, so that each of those variables is content."""
        if not self._rounds:
            return y
        form, y, slope = self._original, y.copy(), self._slopes(x)
        for found in reversed(self._rounds):
            needed, change = (slope - form.matrix.tdot(y))[found.columns] / found.values, np.zeros(form.m)
            if found.side:
                np.maximum.at(change, found.rows, np.nan_to_num(found.side * needed, posinf=0))
                y += found.side * form.combined(change, np.maximum)
            else:
                change[found.rows] = np.nan_to_num(needed, posinf=0, neginf=0)
                y += form.combined(change)
        return y

    def _slopes(self, x: Array) -> Array:
        """Taken just inside a domain's edge, where the slope may be infinite and no finite price exact."""
        pieces = self._original.pieces
        v = pieces.nearest(x)
        of_pieces = pieces.derivatives(v)[0]
        if np.isinf(of_pieces).any():
            inside = v + np.maximum(1e-20 * pieces.spread(self._unit), 2e-16 * abs(v))
            of_pieces = np.where(np.isinf(of_pieces), pieces.derivatives(inside)[0], of_pieces)
        slope = of_pieces[: len(x)].copy()
        for owners, span in pieces.layers:
            slope[owners] = np.where(x[owners] > pieces.lower[span], of_pieces[span], slope[owners])
        return slope


def _by_sign(matrix: Any) -> tuple[Any, Any]:
    if matrix.data.min(initial=0) >= 0:
        return matrix, sp.csc_array(matrix.shape)
    parts = []
    for kept in (matrix.data > 0, matrix.data < 0):
        starts = np.append(0, np.cumsum(kept, dtype=matrix.indptr.dtype)).astype(matrix.indptr.dtype)[matrix.indptr]
        parts.append(sp.csc_array((matrix.data[kept], matrix.indices[kept], starts), shape=matrix.shape))
    return parts[0], parts[1]
