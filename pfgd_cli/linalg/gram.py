"""A D Aᵀ, for a diagonal D."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from pfgd_cli.arrays import Array
from pfgd_cli.linalg.heads import CACHED_ENTRIES, DenseHead
from pfgd_cli.linalg.operators import ConstraintMatrix, column_of_entries, column_range, row_range, with_data
from pfgd_cli.linalg.pairs import ChangingPairs, FixedPairs, pair_count


def dense_gram(entries: Any, d: Array) -> Array:
    """By BLAS syrk, on a few columns at a time. A sparse matrix is dense only for those."""
    m, n = entries.shape
    width = max(CACHED_ENTRIES // max(m, 1), 4608 if m <= 100 else 1024)  # NumPy buffers rows that are shorter
    total, root = np.zeros((m, m)), np.sqrt(d)
    for start in range(0, n, width):
        columns = slice(start, min(start + width, n))
        tile = column_range(entries, columns).toarray() if sp.issparse(entries) else entries[:, columns]
        scaled = tile * root[columns]
        total += np.dot(scaled, scaled.T)
    return total


def signed_gram(entries: Any, d: Array) -> Array:
    if d.min(initial=0) >= 0:
        return dense_gram(entries, d)
    return dense_gram(entries, np.maximum(d, 0)) - dense_gram(entries, np.maximum(-d, 0))


class SparseGram:
    """The dense A D Aᵀ of a sparse A, by the cheapest of three ways. Only its lower triangle is valid."""

    def __init__(self, matrix: Any, changing: bool = False) -> None:
        (m, n), pairs = matrix.shape, pair_count(np.diff(matrix.indptr))
        blas_cost = m * n * (m / 40 + 3)  # nanoseconds, against 2 for a stored pair and 12 for one made anew
        storable = pairs <= max(6 * matrix.nnz, 2 * m * m, 1e7)
        self._pairs = (
            (ChangingPairs if changing else FixedPairs)(matrix)
            if storable and (5 if changing else 2) * pairs < blas_cost
            else None
        )
        self._by_blas = blas_cost < 12 * pairs

    def __call__(self, matrix: Any, d: Array) -> Array:
        if self._pairs:
            return self._pairs(matrix.data, d).reshape(matrix.shape[0], matrix.shape[0])
        if self._by_blas:
            return signed_gram(matrix, d)
        return (with_data(matrix, matrix.data * d[column_of_entries(matrix)]) @ matrix.T).toarray(order="C")


class BorderGram:
    """The dense A D Aᵀ of the first rows of a coupling matrix. Only its lower triangle is valid."""

    def __init__(self, matrix: ConstraintMatrix, rows: int) -> None:
        assert matrix.head is None or isinstance(matrix.head, DenseHead)
        self.sparse, self.head = row_range(matrix.sparse, 0, rows), matrix.head
        # A head covers all of these rows, so the sparse entries lie in other columns and there are no cross terms.
        self._gram = SparseGram(self.sparse) if self.sparse.nnz or not self.head else None

    def __call__(self, d: Array) -> Array:
        if self.head is None:
            assert self._gram
            return self._gram(self.sparse, d)
        total = dense_gram(self.head.entries, d[: self.head.shape[1]])
        if self._gram:
            total += self._gram(self.sparse, d)
        return total
