"""Diagonal and banded matrices, whose factors a border's sweeps can read."""

import numpy as np
from scipy.linalg import lapack

from pfgd_cli.kernels import tridiagonal
from pfgd_cli.kernels.assembly import Storage
from pfgd_cli.linalg.factors.base import Factor
from pfgd_cli.support import costs
from pfgd_cli.support.arrays import Array


def _band(size: int, width: int) -> Storage:
    columns = np.arange(size, dtype=np.int64)
    nodes = columns.astype(np.int32)
    counts = np.minimum(size - nodes, width + 1, dtype=np.int32)
    return Storage(nodes, columns * (width + 1), columns, counts, nodes)


class Diagonal(Factor):
    name = "diagonal"
    fills_in = False

    def __init__(self, size: int) -> None:
        super().__init__(size, costs.diagonal_factor(size))
        self.inverse = np.zeros(0)

    def _laid_out(self) -> Storage:
        return _band(self.size, 0)

    def factor(self, sizes: Array) -> bool:
        self.inverse = 1 / self.values
        return bool(np.isfinite(self.inverse).all())

    def solve(self, rhs: Array) -> Array:
        return self.inverse * rhs


class Banded(Factor):
    """Positive definite. `pivots` and `multipliers[k - 1, j]` = L[j + k, j] give L D Lᵀ."""

    name = "banded"
    fills_in = False

    def __init__(self, first_columns: Array) -> None:
        """From the column of each row's first entry."""
        size = len(first_columns)
        self.first_columns = first_columns
        self.width = int((np.arange(size) - first_columns).max())
        super().__init__(size, costs.banded_factor(size, self.width))
        self._band = np.zeros((0, 0))
        self._tridiagonal = np.zeros(0), np.zeros(0)

    def _laid_out(self) -> Storage:
        self.values = np.empty(self.size * (self.width + 1))
        return _band(self.size, self.width)

    @property
    def pivots(self) -> Array:
        return self._tridiagonal[0] if self.width == 1 else self._band[0] ** 2

    @property
    def multipliers(self) -> Array:
        return self._tridiagonal[1][None, :] if self.width == 1 else self._band[1:] / self._band[0]

    def factor(self, sizes: Array) -> bool:
        band = self.values.reshape(self.size, self.width + 1)
        if self.width == 1:  # several times faster than the general routine
            pivots, below, definite = tridiagonal.factor(band)
            self._tridiagonal = pivots, below
            return definite
        self._band, failed = lapack.dpbtrf(band.T, lower=1, overwrite_ab=1)
        return not failed and bool(np.isfinite(self._band[0]).all())

    def solve(self, rhs: Array) -> Array:
        if self.width == 1:
            return tridiagonal.solve(*self._tridiagonal, rhs)
        return lapack.dpbtrs(self._band, rhs, lower=1)[0]

    def solve_columns(self, rhs: Array) -> Array:
        return super().solve_columns(rhs) if self.width == 1 else self.solve(rhs)
