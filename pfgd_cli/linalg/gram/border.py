"""A D Aᵀ, for a diagonal D."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from pfgd_cli.linalg.gram.pairs import pair_count
from pfgd_cli.linalg.matrix.blocks import LEAST_DEPTH, DenseBlock
from pfgd_cli.linalg.matrix.operators import ConstraintMatrix, column_range, compiled, row_range
from pfgd_cli.support import costs
from pfgd_cli.support.arrays import CACHED_ENTRIES, Array
from pfgd_cli.support.costs import Cost
from pfgd_cli.support.parallel.limits import LONG_STEP_SECONDS, limit_reached

KEPT_DENSE = 500_000  # entries, up to which a sparse matrix is made dense once for all its products


def dense_gram(entries: Any, d: Array) -> Array:
    """By BLAS syrk, on a few columns at a time. A sparse matrix is dense only for those. NaN if a limit came first."""
    m, n = entries.shape
    unbuffered = np.getbufsize()  # NumPy is slower on shorter rows, which it copies
    is_quick = costs.dense_gram(m, unbuffered).seconds < LONG_STEP_SECONDS
    width = max(CACHED_ENTRIES // max(m, 1), unbuffered if is_quick else LEAST_DEPTH)
    root = np.sqrt(d)
    seconds = costs.dense_gram(m, n).seconds

    total = np.zeros((m, m))
    for start in range(0, n, width):
        if seconds > LONG_STEP_SECONDS and limit_reached():
            return total + np.nan
        columns = slice(start, min(start + width, n))
        tile = column_range(entries, columns).toarray() if sp.issparse(entries) else entries[:, columns]
        scaled = tile * root[columns]
        total += np.dot(scaled, scaled.T)
    return total


def signed_gram(entries: Any, d: Array) -> Array:
    if d.min(initial=0) >= 0:
        return dense_gram(entries, d)
    return dense_gram(entries, np.maximum(d, 0)) - dense_gram(entries, np.maximum(-d, 0))


def _ways(shape: tuple[int, int], counts: Array) -> dict[str, Cost]:
    """To the dense A D Aᵀ of a sparse A, from the number of entries in each column."""
    m, n = shape
    return {"blas": costs.dense_gram(m, n), "pairs": costs.added_pairs(pair_count(counts)) + Cost(0, 8 * m * m)}


def border_gram_cost(matrix: ConstraintMatrix, rows: int) -> Cost:
    counts = np.diff(row_range(matrix.sparse, 0, rows).indptr)
    sparse = min(_ways((rows, matrix.shape[1]), counts).values(), key=lambda cost: cost.seconds)
    return sparse + costs.dense_gram(*matrix.dense_shape)


class SparseGram:
    """The dense A D Aᵀ of a sparse A with a fixed pattern, by the cheaper way. Only its lower triangle is valid."""

    def __init__(self, matrix: Any, way: str | None = None) -> None:
        ways = _ways(matrix.shape, np.diff(matrix.indptr))
        self.way = way or min(ways, key=lambda name: ways[name].seconds)
        self._data: Array | None = None
        self._prepared: Any = None

    def __call__(self, matrix: Any, d: Array) -> Array:
        by_blas = self.way == "blas"
        if by_blas and math.prod(matrix.shape) > KEPT_DENSE:
            return signed_gram(matrix, d)
        if matrix.data is not self._data:
            self._data = matrix.data
            self._prepared = matrix.toarray() if by_blas else compiled(matrix)
        return signed_gram(self._prepared, d) if by_blas else self._prepared.dense_gram(d)


class BorderGram:
    """The dense A D Aᵀ of the first rows of a coupling matrix. Only its lower triangle is valid."""

    def __init__(self, matrix: ConstraintMatrix, rows: int) -> None:
        assert matrix.block is None or isinstance(matrix.block, DenseBlock)
        self.sparse = row_range(matrix.sparse, 0, rows)
        self.block = matrix.block
        self._gram: SparseGram | None = None

    def __call__(self, d: Array) -> Array:
        if self.block and not self.sparse.nnz:
            return dense_gram(self.block.entries, d[: self.block.shape[1]])
        self._gram = self._gram or SparseGram(self.sparse)
        total = self._gram(self.sparse, d)
        # A block covers all of these rows, so the sparse entries lie in other columns and there are no cross terms.
        return total + dense_gram(self.block.entries, d[: self.block.shape[1]]) if self.block else total
