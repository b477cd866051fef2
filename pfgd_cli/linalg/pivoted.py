"""The Newton system unreduced, by LU with pivoting: slower, but its condition is not squared."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from pfgd_cli.arrays import Array, ratio
from pfgd_cli.linalg.coupling import Coupling
from pfgd_cli.linalg.local import Curvature
from pfgd_cli.linalg.system import SingularSystem, Step

MOST_ENTRIES = 1_000_000
SHIFT = 1e-12
REFINEMENTS = 5


class PivotedSystem:
    """Solves what `NewtonSystem` does, for a single share. `typical` is a √d of ordinary size for each column."""

    dependent = False

    def __init__(self, matrix: Coupling, typical: Array) -> None:
        self._A, self._typical = matrix.as_sparse(MOST_ENTRIES), typical

    def factor(self, d: Array, curvature: Curvature | None = None, least_shift: float = 0.0) -> None:
        from scipy.sparse.linalg import splu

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
        try:
            self._lu = splu(sp.csc_array(self._matrix + sp.diags_array(shift)), diag_pivot_thresh=0.1)
        except RuntimeError:
            raise SingularSystem from None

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
