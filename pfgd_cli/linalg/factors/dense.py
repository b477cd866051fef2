"""Dense factorizations, by LAPACK."""

import numpy as np
from scipy.linalg import blas, lapack

from pfgd_cli.kernels.dense import least_pivot
from pfgd_cli.support import costs
from pfgd_cli.support.arrays import Array
from pfgd_cli.support.parallel.cores import blas_on_spare_cores
from pfgd_cli.support.parallel.limits import limit_reached

LONGEST_CALL = 0.7  # seconds; SciPy's wrappers cannot be interrupted, so a larger matrix is factored in panels
PANEL = 512  # columns, enough for BLAS to reach its speed


class Cholesky:
    """Of a dense matrix whose lower triangle is valid, in place."""

    def __init__(self, matrix: Array, longest_call: float = LONGEST_CALL) -> None:
        diagonal = matrix.diagonal().copy()
        seconds = costs.dense_factor(len(matrix)).factor
        with blas_on_spare_cores(seconds):
            if seconds <= longest_call:
                self._upper, failed = lapack.dpotrf(matrix.T, lower=0, clean=0, overwrite_a=1)
            else:
                self._upper, failed = matrix.T, not _factor_in_panels(matrix)
        self.least_pivot = least_pivot(self._upper.diagonal(), diagonal)  # over its diagonal entry
        self.succeeded = not failed and self.least_pivot >= 0

    def solve(self, rhs: Array) -> Array:
        if not len(rhs):
            return rhs
        if rhs.ndim == 2:
            return lapack.dpotrs(self._upper, rhs)[0]
        return blas.dtrsv(self._upper, blas.dtrsv(self._upper, rhs, trans=1), overwrite_x=1)


def _factor_in_panels(matrix: Array) -> bool:
    for start in range(0, len(matrix), PANEL):
        panel = matrix[start:, start : start + PANEL]
        width = panel.shape[1]
        panel -= matrix[start:, :start] @ matrix[start : start + width, :start].T
        corner, failed = lapack.dpotrf(panel[:width], lower=1)
        if failed or limit_reached():
            return False
        panel[:width] = corner
        if len(panel) > width:
            panel[width:] = blas.dtrsm(1.0, corner, panel[width:].T, lower=1).T
    return True


class BunchKaufman:
    """Of a dense symmetric matrix whose lower triangle is valid, in place. Its entries must be of like size."""

    def __init__(self, matrix: Array) -> None:
        work = max(int(lapack.dsytrf_lwork(len(matrix))[0]), 1)
        self._factors, self._order, failed = lapack.dsytrf(matrix.T, lwork=work, overwrite_a=1)
        self.succeeded = not failed and bool(np.isfinite(self._factors.diagonal()).all())

    def solve(self, rhs: Array) -> Array:
        return lapack.dsytrs(self._factors, self._order, rhs)[0]
