"""Factorizations of a symmetric matrix whose lower triangle has a fixed pattern."""

from importlib.util import find_spec
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas, lapack

from pfgd_cli.arrays import Array
from pfgd_cli.linalg.tridiagonal import factor_tridiagonal, solve_tridiagonal

WIDEST_BAND = 24
LARGEST_DENSE = 15_000


class Factor:
    """`rows` and `columns` list the entries of the lower triangle, diagonal included, sorted by row."""

    name: str

    def __init__(self, rows: Array, columns: Array, size: int) -> None:
        self.rows, self.columns, self.size = rows, columns, size

    def factor(self, values: Array) -> bool:
        """False if a pivot fails."""
        raise NotImplementedError

    def solve(self, right: Array) -> Array:
        raise NotImplementedError

    def solve_columns(self, right: Array) -> Array:
        return np.column_stack([self.solve(np.ascontiguousarray(column)) for column in right.T])


class Diagonal(Factor):
    name = "diagonal"

    def factor(self, values: Array) -> bool:
        self.inverse = 1 / values
        return bool(np.isfinite(self.inverse).all())

    def solve(self, right: Array) -> Array:
        return self.inverse * right


class Banded(Factor):
    """Positive definite. `pivots` and `multipliers[k - 1, j]` = L[j + k, j] give L D Lᵀ."""

    name = "banded"

    def __init__(self, rows: Array, columns: Array, size: int) -> None:
        super().__init__(rows, columns, size)
        self.width = int((rows - columns).max())
        self._slots = columns * (self.width + 1) + rows - columns

    def factor(self, values: Array) -> bool:
        band = np.zeros((self.size, self.width + 1))
        band.reshape(-1)[self._slots] = values
        if self.width == 1:  # several times faster than the general routine
            self.pivots, below, definite = factor_tridiagonal(band[:, 0], band[:-1, 1])
            self.multipliers = below[None, :]
            return definite
        self._band, failed = lapack.dpbtrf(band.T, lower=1, overwrite_ab=1)
        self.pivots, self.multipliers = self._band[0] ** 2, self._band[1:] / self._band[0]
        return not failed

    def solve(self, right: Array) -> Array:
        if self.width == 1:
            return solve_tridiagonal(self.pivots, self.multipliers[0], right)
        return lapack.dpbtrs(self._band, right, lower=1)[0]

    solve_columns = solve


class Cholesky:
    """Of a dense matrix whose lower triangle is valid, in place."""

    def __init__(self, matrix: Array) -> None:
        diagonal = matrix.diagonal().copy()
        self._upper, failed = lapack.dpotrf(matrix.T, lower=0, clean=0, overwrite_a=1)
        self.least_pivot = float((self._upper.diagonal() ** 2 / diagonal).min(initial=1))  # over its diagonal entry
        self.succeeded = not failed and bool(np.isfinite(self._upper.diagonal()).all())

    def solve(self, right: Array) -> Array:
        if right.ndim == 2:
            return lapack.dpotrs(self._upper, right)[0]
        return blas.dtrsv(self._upper, blas.dtrsv(self._upper, right, trans=1), overwrite_x=1)


class Dense(Factor):
    name = "dense"

    def _filled(self, values: Array) -> Array:
        matrix = np.zeros((self.size, self.size))
        matrix[self.rows, self.columns] = values
        return matrix

    def factor(self, values: Array) -> bool:
        self._cholesky = Cholesky(self._filled(values))
        return self._cholesky.succeeded

    def solve(self, right: Array) -> Array:
        return self._cholesky.solve(right)

    solve_columns = solve


class DenseIndefinite(Dense):
    def factor(self, values: Array) -> bool:
        # Pivoting compares entries, so their units are taken out first.
        self._scale = 1 / np.sqrt(abs(values[self.rows == self.columns]))
        matrix = self._filled(values * self._scale[self.rows] * self._scale[self.columns])
        self._factors, self._pivots, failed = lapack.dsytrf(matrix.T, lwork=64 * self.size, overwrite_a=1)
        return not failed

    def solve(self, right: Array) -> Array:
        scale = self._scale if right.ndim == 1 else self._scale[:, None]
        return scale * lapack.dsytrs(self._factors, self._pivots, scale * right)[0]

    solve_columns = solve


class SparseLdl(Factor):
    """Quasi-definite, so that any order of the pivots serves."""

    name = "sparse"
    _solver: Any = None

    def factor(self, values: Array) -> bool:
        import qdldl

        try:
            if self._solver is None:
                starts = np.searchsorted(self.rows, np.arange(self.size + 1))
                self._upper = sp.csc_matrix((values, self.columns, starts), shape=(self.size, self.size))
                self._solver = qdldl.Solver(self._upper, upper=True)
            else:
                self._upper.data = values
                self._solver.update(self._upper, upper=True)
        except (RuntimeError, ValueError):
            return False
        return True

    def solve(self, right: Array) -> Array:
        return self._solver.solve(right)

    def column_counts(self) -> Array:
        return np.diff(self._solver.factors()[0].indptr).astype(float)


class Cholmod(Factor):
    """Supernodal, and so much faster where the factor fills in. Positive definite; from the `cholmod` extra."""

    name = "sparse (CHOLMOD)"
    _factor: Any = None

    def factor(self, values: Array) -> bool:
        from cvxopt import cholmod, matrix, spmatrix

        if self._factor is None:
            from threadpoolctl import ThreadpoolController

            # It brings a BLAS of its own, which must not run beside our threads.
            for library in ThreadpoolController().lib_controllers:
                if "cvxopt" in library.filepath:
                    library.set_num_threads(1)
            positions = (matrix(index.astype(np.int64)) for index in (self.columns, self.rows))
            self._upper = spmatrix(1.0, *positions, (self.size, self.size))
            self._factor = cholmod.symbolic(self._upper, uplo="U")
        self._upper.V = matrix(values)
        try:
            cholmod.numeric(self._upper, self._factor)
        except ArithmeticError:
            return False
        return True

    def solve(self, right: Array) -> Array:
        from cvxopt import cholmod, matrix

        solution = matrix(right)
        cholmod.solve(self._factor, solution)
        return np.asarray(solution).reshape(right.shape)

    solve_columns = solve


class Sparse(Factor):
    """Positive definite. The first factor shows how much it fills in, and so which way is fastest from then on."""

    def __init__(self, rows: Array, columns: Array, size: int) -> None:
        super().__init__(rows, columns, size)
        self._way: Factor = SparseLdl(rows, columns, size)
        self._chosen = size < 300
        if len(rows) > 150_000 and find_spec("cvxopt"):
            self._way, self._chosen = Cholmod(rows, columns, size), True
        self.name = self._way.name

    def factor(self, values: Array) -> bool:
        if not self._way.factor(values):
            return False
        if self._chosen or not isinstance(self._way, SparseLdl):
            return True
        self._chosen, counts = True, self._way.column_counts()
        flops, entries = counts @ counts, counts.sum()
        nanoseconds: dict[type[Factor], float] = {SparseLdl: flops / 3 + 10 * entries}
        if self.size <= LARGEST_DENSE:
            nanoseconds[Dense] = self.size**3 / 100 + 5 * self.size**2
        if flops > 2e7 and find_spec("cvxopt"):
            nanoseconds[Cholmod] = flops / 20 + 30 * entries
        if (fastest := min(nanoseconds, key=nanoseconds.__getitem__)) is SparseLdl:
            return True
        self._way = fastest(self.rows, self.columns, self.size)
        return self._way.factor(values)

    def solve(self, right: Array) -> Array:
        return self._way.solve(right)

    def solve_columns(self, right: Array) -> Array:
        return self._way.solve_columns(right)


def choose_factor(rows: Array, columns: Array, size: int, definite: bool) -> Factor:
    """The factorization that the pattern calls for."""
    kind: type[Factor] = Sparse if definite else SparseLdl
    if len(rows) == size:
        kind = Diagonal
    elif definite and (rows - columns).max() <= min(WIDEST_BAND, size // 4):
        kind = Banded
    elif size <= 100 or size <= LARGEST_DENSE and len(rows) >= size * size / (16 if definite else 6):
        kind = Dense if definite else DenseIndefinite
    elif definite and 2000 < size <= LARGEST_DENSE and len(rows) >= 8 * size and _has_no_locality(rows, columns, size):
        kind = Dense
    return kind(rows, columns, size)


def _has_no_locality(rows: Array, columns: Array, size: int) -> bool:
    """Whether a row's neighbours are seldom each other's, as in a random pattern, whose factor is all but full."""
    lower = sp.csr_array((np.ones(len(rows)), (rows, columns)), shape=(size, size))
    graph = lower + lower.T
    sample = graph[:: size // 50]
    return bool((sample @ graph).nnz > 0.5 * np.minimum(np.diff(sample.indptr) ** 2.0, size).sum())
