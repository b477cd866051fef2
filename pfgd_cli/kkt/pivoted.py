"""The Newton system unreduced, by LU with pivoting: slower, but its condition is not squared."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from pfgd_cli.arrays import Array, ratio
from pfgd_cli.kkt.local import Curvature
from pfgd_cli.kkt.system import LEAST_SHIFT, SingularSystem, Step
from pfgd_cli.linalg.operators import ConstraintMatrix, dense_columns

MOST_ENTRIES = 1_000_000
SHIFT = 1e-12
REFINEMENTS = 5


class PivotedSystem:
    """Solves what `NewtonSystem` does, for a single share. `typical` is a √d of ordinary size for each column."""

    dependent = is_cheap = False

    def __init__(self, matrix: ConstraintMatrix, typical: Array) -> None:
        self._A, self._typical = matrix.as_sparse(MOST_ENTRIES), typical

    def factor(self, d: Array, curvature: Curvature | None = None, least_shift: float = 0.0) -> None:
        self._d, self._columns = d, np.minimum(np.sqrt(d), self._typical)
        scale, m = sp.diags_array(self._columns), self._A.shape[0]
        rows = (sp.vstack([self._A, curvature.U]) if curvature else self._A) @ scale
        lengths = np.sqrt(rows.power(2).sum(axis=1))
        self._rows = ratio(lengths > 0, lengths)
        rows = sp.diags_array(self._rows) @ rows
        hessian = sp.diags_array(np.where(d > 0, ratio(self._columns**2, d), 1.0))
        corner = 1.0 * (lengths == 0)
        if curvature:
            hessian = hessian + scale @ curvature.Q @ scale
            corner[m:] += curvature.E * self._rows[m:] ** 2
        self._matrix = sp.block_array([[-hessian, rows.T], [rows, sp.diags_array(corner)]], format="csc")
        shift = np.concatenate([np.zeros(len(d)), np.full(m, SHIFT), np.zeros(len(corner) - m)])
        self._lu = _Lu(sp.csc_array(self._matrix + sp.diags_array(shift)), _weakest(rows, hessian, curvature))

    def solve(self, push: Array, rest: Array, allowed: tuple[Array, Any] | None = None) -> Step:
        n, m = len(push), len(rest)
        right = np.zeros(self._matrix.shape[0])
        right[:n], right[n : n + m] = -self._columns * ratio(push, self._d), self._rows[:m] * rest
        solution, error = self._lu.solve(right), np.inf
        for _ in range(REFINEMENTS):
            remainder = right - self._matrix @ solution
            error, earlier = float(np.linalg.norm(remainder)), error
            if not error < earlier / 2:
                break
            solution += self._lu.solve(remainder)
        step = Step(self._columns * solution[:n], self._rows * solution[n:])
        if allowed:
            step.error = (abs(rest - self._A @ step.dx) / allowed[0]).max(initial=0)
        return step


def _weakest(rows: Any, hessian: Any, curvature: Curvature | None) -> Array:
    """Of a wide matrix, the columns that move its rows least. In the LU, so many would fill it beyond all memory."""
    m, n = rows.shape
    if n <= (3 if m <= 2500 else 8) * m + 2000:  # among many rows, eliminating columns can fill more than it saves
        return np.zeros(0, int)
    leverage = rows.power(2).sum(axis=0) / hessian.diagonal()
    needed = dense_columns(np.diff(rows.tocsc().indptr), m)
    if curvature:
        needed |= np.diff(curvature.Q.indptr) > 0
    weak = np.argsort(leverage)[: n - 2 * m]
    return weak[~needed[weak]]


class _Lu:
    """The unknowns `first`, which do not meet each other, are eliminated without pivoting."""

    def __init__(self, matrix: Any, first: Array) -> None:
        from scipy.sparse.linalg import splu

        self._first, self._others = first, np.delete(np.arange(matrix.shape[0]), first)
        if len(first):
            self._pivots, self._links = matrix.diagonal()[first], matrix[:, first][self._others]
            update = self._links @ sp.diags_array(1 / self._pivots) @ self._links.T
            matrix = matrix[:, self._others][self._others] - update - sp.diags_array(LEAST_SHIFT * update.diagonal())
        try:
            self._lu = splu(sp.csc_array(matrix), diag_pivot_thresh=0.1)
        except RuntimeError:
            raise SingularSystem from None

    def solve(self, right: Array) -> Array:
        if not len(self._first):
            return self._lu.solve(right)
        solution, alone = np.empty(len(right)), right[self._first] / self._pivots
        solution[self._others] = others = self._lu.solve(right[self._others] - self._links @ alone)
        solution[self._first] = alone - self._links.T @ others / self._pivots
        return solution
