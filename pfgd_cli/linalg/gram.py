"""A D Aᵀ, for a diagonal D."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from pfgd_cli.arrays import Array
from pfgd_cli.linalg.coupling import Coupling, column_of_entries, column_range, row_range, with_data
from pfgd_cli.linalg.heads import CACHED_ENTRIES, DenseHead


def pair_count(counts: Array) -> float:
    """The products that the lower triangle of A Aᵀ takes, from the entries in each column."""
    return float(counts.astype(float) @ (counts + 1.0)) / 2


class PairMap:
    """The lower triangle of A D Aᵀ as a sparse matrix times d, so that the pattern is analysed only once.

    It has a column for each of A's, with the products of all pairs of that column's entries. Its row is
    `i * m + j` for the entry (i, j), until `compress` numbers them otherwise.
    """

    def __init__(self, matrix: Any) -> None:
        m, counts = matrix.shape[0], np.diff(matrix.indptr)
        # Columns with equally many entries are handled together.
        self._order = np.argsort(counts.astype(np.uint16) if m < 1 << 16 else counts, kind="stable")
        self._counts, self._starts = counts[self._order], matrix.indptr[:-1][self._order]
        kind = np.int32 if max(m * m, pair_count(counts)) < 2**31 else np.int64
        self._indptr = np.zeros(len(counts) + 1, kind)
        np.cumsum(self._counts * (self._counts + 1) // 2, out=self._indptr[1:])
        self._batches = list(self._cut_batches())
        self.slots, self._height = np.empty(self._indptr[-1], kind), m * m
        for entries, (later, earlier), span in self._batches:
            rows = matrix.indices[self._starts[entries, None] + np.arange(later[-1] + 1)].astype(kind, copy=False)
            np.add((rows * m)[:, later], rows[:, earlier], out=self.slots[span].reshape(len(rows), -1))
        self._products = np.empty(len(self.slots))
        self._map: Any = None
        self.refill(matrix.data)

    def _cut_batches(self) -> Iterator[tuple[slice, tuple[Array, Array], slice]]:
        edges = np.flatnonzero(np.diff(self._counts, prepend=0, append=-1))
        for first, last in zip(edges, edges[1:], strict=False):
            later, earlier = np.tril_indices(self._counts[first])
            step = max(CACHED_ENTRIES // len(later), 1)
            for start in range(first, last, step):
                stop = min(start + step, last)
                yield slice(start, stop), (later, earlier), slice(self._indptr[start], self._indptr[stop])

    def refill(self, data: Array) -> None:
        """Take new values of A, in the same pattern."""
        for entries, (later, earlier), span in self._batches:
            values = data[self._starts[entries, None] + np.arange(later[-1] + 1)]
            np.multiply(values[:, later], values[:, earlier], out=self._products[span].reshape(len(values), -1))

    def compress(self, slots: Array, height: int) -> None:
        self.slots, self._height, self._map = slots.astype(self._indptr.dtype), height, None

    def __call__(self, d: Array) -> Array:
        if self._map is None:
            self._map = sp.csc_array((self._products, self.slots, self._indptr), shape=(self._height, len(d)))
            self._products = self._map.data
        return self._map @ d[self._order]


def dense_gram(entries: Any, d: Array) -> Array:
    """By BLAS syrk, on a few columns at a time. A sparse matrix is dense only for those."""
    m, n = entries.shape
    width, total, root = max(CACHED_ENTRIES // max(m, 1), 1024), np.zeros((m, m)), np.sqrt(d)
    for start in range(0, n, width):
        columns = slice(start, min(start + width, n))
        tile = column_range(entries, columns).toarray() if sp.issparse(entries) else entries[:, columns]
        scaled = tile * root[columns]
        total += scaled @ scaled.T
    return total


def signed_gram(entries: Any, d: Array) -> Array:
    if d.min(initial=0) >= 0:
        return dense_gram(entries, d)
    return dense_gram(entries, np.maximum(d, 0)) - dense_gram(entries, np.maximum(-d, 0))


class SparseGram:
    """The dense A D Aᵀ of a sparse A, by the cheapest of three ways. Only its lower triangle is valid."""

    def __init__(self, matrix: Any) -> None:
        (m, n), pairs = matrix.shape, pair_count(np.diff(matrix.indptr))
        self._matrix = matrix
        blas_cost = m * n * (m / 40 + 3)  # nanoseconds, against 2 for a stored pair and 12 for one made anew
        storable = pairs <= max(6 * matrix.nnz, 2 * m * m, 1e7)
        self._pairs = PairMap(matrix) if storable and 2 * pairs < blas_cost else None
        self._by_blas = blas_cost < 12 * pairs

    def refill(self, data: Array) -> None:
        self._matrix = with_data(self._matrix, data)
        if self._pairs:
            self._pairs.refill(data)

    def __call__(self, d: Array) -> Array:
        matrix = self._matrix
        if self._pairs:
            return self._pairs(d).reshape(matrix.shape[0], matrix.shape[0])
        if self._by_blas:
            return signed_gram(matrix, d)
        return (with_data(matrix, matrix.data * d[column_of_entries(matrix)]) @ matrix.T).toarray(order="C")


class BorderGram:
    """The dense A D Aᵀ of the first rows of a coupling matrix. Only its lower triangle is valid."""

    def __init__(self, matrix: Coupling, rows: int) -> None:
        assert matrix.head is None or isinstance(matrix.head, DenseHead)
        self.sparse, self.head = row_range(matrix.sparse, 0, rows), matrix.head
        # A head covers all of these rows, so the sparse entries lie in other columns and there are no cross terms.
        self._gram = SparseGram(self.sparse) if self.sparse.nnz or not self.head else None

    def __call__(self, d: Array) -> Array:
        if self.head is None:
            assert self._gram
            return self._gram(d)
        total = dense_gram(self.head.entries, d[: self.head.shape[1]])
        if self._gram:
            total += self._gram(d)
        return total
