"""M Mᵀ + λ² I for a sparse M, as the system [λI, M; Mᵀ, −λI] less the columns that are cheap to eliminate."""

import numpy as np

from pfgd_cli.kernels.assembly import Assembly
from pfgd_cli.kernels.graphs import CLIQUE
from pfgd_cli.linalg.factors import analyse
from pfgd_cli.linalg.factors.base import graph_from
from pfgd_cli.linalg.factors.pivoted import Pivoted
from pfgd_cli.linalg.factors.sparse import SparseLDL
from pfgd_cli.linalg.gram.pairs import pair_count
from pfgd_cli.linalg.matrix.operators import LEAST_DENSE_COLUMN, ConstraintMatrix, dense_columns
from pfgd_cli.support.arrays import Array


def _long_columns(M: ConstraintMatrix) -> Array:
    """All that are long, if a clique of them is smaller than their own: one factorization cannot repay much fill."""
    counts = M.column_counts()
    is_long = counts > LEAST_DENSE_COLUMN
    long = np.count_nonzero(is_long)
    are_few = long < M.shape[0] and long**2 <= pair_count(counts[is_long])
    return is_long if are_few else dense_columns(counts, M.shape[0])


class DampedGram:
    """With `pivoting` it keeps all the columns, and is then as well conditioned as M itself."""

    def __init__(self, M: ConstraintMatrix, pivoting: bool = False) -> None:
        self._M = M
        is_kept = _long_columns(M) | pivoting
        self._unknowns = np.where(is_kept, M.shape[0] - 1 + is_kept.cumsum(), CLIQUE).astype(np.int32)
        size = M.shape[0] + np.count_nonzero(is_kept)
        self._factors = analyse(graph_from(M.compiled, self._unknowns, size), factorizations=1)
        if pivoting and isinstance(self._factors, SparseLDL):
            self._factors = Pivoted(self._factors, symmetric=False)

    def factor(self, damping: float) -> bool:
        (m, n), factors = self._M.shape, self._factors
        if not np.isfinite(factors.cost.factor):
            return False
        self._damping = damping
        self._assembly = Assembly(self._M.compiled, self._unknowns, factors.storage)
        self._assembly.fill(factors.values, np.full(n, 1 / damping), np.ones(n), np.full(m, damping), 0, 0, 0, 0)
        return factors.factor(np.ones(factors.size))

    def solve(self, rhs: Array) -> tuple[Array, Array]:
        """z with (M Mᵀ + λ² I) z = rhs, and Mᵀz."""
        found = self._factors.solve(self._assembly.right_side(None, rhs))
        return found[: len(rhs)] / self._damping, self._assembly.step(found, None, None)[0]
