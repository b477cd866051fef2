"""The matrix of all the rows."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from pfgd_cli.kernels.sparse import SparseColumns, nonzeros_of, stacked, transposed_pattern
from pfgd_cli.linalg.matrix.blocks import DenseBlock, OperatorBlock
from pfgd_cli.support.arrays import Array, Index, compact
from pfgd_cli.support.copying import copy_of
from pfgd_cli.support.lazy import lazy

SMALL_ENTRIES = 50_000  # a matrix of so many is copied freely; a larger dense one is sampled down to them
LEAST_SAMPLED = 200  # lines of a dense matrix, from which the typical sizes of the lines across them are judged
LEAST_DENSE_COLUMN = 40  # entries; a shorter column adds too little to A D Aᵀ to be kept out of it
KEEPING_PRICE = 3.0  # times the root of the number kept: a longer column would add more to the factor than keeping it
MOST_INDEX = 2**31 - 1

_INDEX = np.dtype(np.int32)
_BLANK = {name: value for name, value in vars(sp.csc_array((0, 0))).items() if not name.startswith("_has")}


class TooLarge(MemoryError):
    def __str__(self) -> str:
        return f"one process takes a sparse matrix of at most {MOST_INDEX:,} entries; share it among MPI ranks"


class ConstraintMatrix:
    """A sparse matrix by columns, plus a dense matrix or an operator, the block, in its top left corner."""

    def __init__(self, sparse: Any, block: DenseBlock | OperatorBlock | None = None) -> None:
        self.sparse = sparse = _narrow(sparse)
        self.block = block
        self.shape = sparse.shape
        self._whole: Any = None
        self.products = 0  # with the matrix or its transpose, so far
        self.dense_shape: tuple[int, int] = block.shape if block else (0, 0)  # the corner in which any entry may be
        self.dense_entries = self.dense_shape[0] * self.dense_shape[1]
        self.entries = len(sparse.data) + self.dense_entries

    @lazy
    def compiled(self) -> SparseColumns:
        """Of the sparse part."""
        return compiled(self.sparse)

    @property
    def pairs(self) -> float:
        """Of entries that share a column of the sparse part, each with itself too."""
        return self.compiled.pairs

    @lazy
    def _by_rows(self) -> tuple[Array, Array, Array]:
        return self.compiled.extents()

    @property
    def extents(self) -> tuple[Array, Array]:
        """Each row's first and last column in the sparse part."""
        return self._by_rows[:2]

    @property
    def row_counts(self) -> Array:
        """Of the sparse part."""
        return self._by_rows[2]

    @property
    def lacks_entries(self) -> str | None:
        """For an operator, a sentence that says so."""
        return "it needs the entries of A, which an operator lacks" if isinstance(self.block, OperatorBlock) else None

    def column_counts(self) -> Array:
        starts = self.sparse.indptr
        counts = starts[1:] - starts[:-1]
        if self.block:
            counts[: self.dense_shape[1]] += self.dense_shape[0]
        return counts

    def with_dense_columns(self, index: Array, entries: Array) -> "ConstraintMatrix":
        """With other entries in some columns, which are in increasing order."""
        m, n = self.dense_shape
        if isinstance(self.block, DenseBlock) and m == self.shape[0] and (index < n).all():
            block = self.block.entries.copy()
            block[:, index] = entries
            return ConstraintMatrix(self.sparse, DenseBlock(block))
        order = np.arange(self.shape[1])
        order[index] = self.shape[1] + np.arange(len(index))
        return ConstraintMatrix(sp.hstack([self.as_sparse(), sp.csc_array(entries)], "csc")[:, order])

    def sample(self) -> Any:
        """The sparse entries, and enough of a dense block's to balance its rows."""
        if not isinstance(self.block, DenseBlock) or not self.dense_entries:
            return self.sparse
        if self.dense_entries <= SMALL_ENTRIES:
            return self.as_sparse()
        (m, n), entries = self.block.shape, self.block.entries
        picked = np.linspace(0, n - 1, min(n, max(SMALL_ENTRIES // m, LEAST_SAMPLED if m < n else 4))).astype(int)
        if len(missed := np.flatnonzero(~entries[:, picked].any(axis=1))):
            picked = np.append(picked, (entries[missed] != 0).argmax(axis=1))
        picked = np.unique(picked)
        return self._with_columns_of(entries[:, picked], picked)

    def dense_column_norms(self, weights: Array) -> Array:
        """Of the block, with its rows times the weights. A typical size needs no more than a sample of them."""
        assert self.block
        if not isinstance(self.block, DenseBlock):  # the estimates differ more than the columns are likely to
            return np.full(self.block.shape[1], np.sqrt(self.block.mapped_tdot(np.square, weights**2).mean()))
        stride = max(len(weights) // LEAST_SAMPLED, 1) | 1
        squares = DenseBlock(self.block.entries[::stride]).mapped_tdot(np.square, stride * weights[::stride] ** 2)
        if stride > 1 and len(missed := np.flatnonzero(squares == 0)):
            squares[missed] = self.block.columns(missed).mapped_tdot(np.square, weights**2)
        return np.sqrt(squares)

    def dense_columns(self, index: Array) -> DenseBlock:
        """Some columns, in increasing order, as a dense matrix: without a copy, if they are stored as one."""
        m, n = self.dense_shape
        if isinstance(self.block, DenseBlock) and m == self.shape[0] and (index < n).all():
            return self.block.columns(compact(index))
        entries = self.taken(index).toarray(order="C")
        if isinstance(self.block, DenseBlock):
            entries[:m, : np.count_nonzero(index < n)] += self.block.entries[:, compact(index[index < n])]
        return DenseBlock(entries)

    def _with_block(self, sparse_product: Any, vector: Array, block_product: Any, axis: int) -> Array:
        assert self.block
        part = block_product(self.block, vector[: self.block.shape[1 - axis]])
        if len(part) == self.shape[axis] and not len(self.sparse.data):
            return part
        total = sparse_product(vector)
        total[: len(part)] += part
        return total

    def dot(self, x: Array) -> Array:
        self.products += 1
        if self.block is None:
            return self.compiled.dot(x)
        return self._with_block(self.compiled.dot, x, lambda block, x: block.dot(x), 0)

    def tdot(self, y: Array) -> Array:
        self.products += 1
        if self.block is None:
            return self.compiled.tdot(y)
        return self._with_block(self.compiled.tdot, y, lambda block, y: block.tdot(y), 1)

    def both_products(self, x: Array, y: Array) -> tuple[Array, Array]:
        """A x and Aᵀ y."""
        if self.block is not None:
            return self.dot(x), self.tdot(y)
        self.products += 2
        return self.compiled.both_products(x, y)

    def abs_dot(self, x: Array) -> Array:
        """|A| |x|."""
        if self.block is None:
            return self.compiled.abs_dot(x)
        return self._with_block(self.compiled.abs_dot, x, lambda block, x: block.mapped_dot(np.abs, abs(x)), 0)

    def abs_tdot(self, y: Array) -> Array:
        if self.block is None:
            return self.compiled.abs_tdot(y)
        return self._with_block(self.compiled.abs_tdot, y, lambda block, y: block.mapped_tdot(np.abs, abs(y)), 1)

    def gram_diagonal(self, d: Array) -> Array:
        """diag(A D Aᵀ)."""
        if self.block is None:
            return self.compiled.gram_diagonal(d)
        return self._with_block(self.compiled.gram_diagonal, d, lambda block, d: block.mapped_dot(np.square, d), 0)

    def column_maxima(self, weights: Array) -> Array:
        """max over i of |A_ij| weights_i."""
        largest = self.compiled.column_maxima(weights)
        if self.block:
            m, n = self.block.shape
            np.maximum(largest[:n], self.block.column_maxima(weights[:m]), out=largest[:n])
        return largest

    def as_sparse(self, most_entries: float = np.inf) -> Any:
        """All of it as one sparse matrix; None for an operator, or a block with more entries than that."""
        if self.block is None:
            return self.sparse
        if not isinstance(self.block, DenseBlock) or self.block.entries.size > most_entries:
            return None
        whole = self._whole if self._whole is not None else self._with_columns_of(self.block.entries, slice(None))
        self._whole = whole if whole.nnz < SMALL_ENTRIES else None
        return whole

    def _with_columns_of(self, tile: Array, places: Index) -> Any:
        """The sparse part, plus dense columns in these of the block's places."""
        by_columns = np.ascontiguousarray(tile.T)
        present = by_columns != 0
        starts = np.zeros(self.shape[1] + 1, np.int64)
        starts[1 : self.dense_shape[1] + 1][places] = present.sum(axis=1)
        rows = np.broadcast_to(np.arange(len(tile), dtype=np.int32), present.shape)[present]
        starts = starts.cumsum(dtype=np.int32 if len(rows) < 2**31 else np.int64)
        part = sp.csc_array((by_columns[present], rows, starts), self.shape)
        return self.sparse + part if self.sparse.nnz else part

    def columns(self, index: Index) -> "ConstraintMatrix":
        """Some columns, in increasing order. An operator cannot be cut."""
        if isinstance(index, slice) and index == slice(0, self.shape[1]):
            return self
        sparse = column_range(self.sparse, index) if isinstance(index, slice) else self.taken(index)
        if self.block is None:
            return ConstraintMatrix(sparse)
        assert isinstance(self.block, DenseBlock)
        if isinstance(index, slice):
            return ConstraintMatrix(sparse, self.block.columns(index))
        return ConstraintMatrix(sparse, self.block.columns(compact(index[index < self.block.shape[1]])))

    def taken(self, columns: Array, rows: Array | None = None) -> Any:
        """Some columns of the sparse part, with all its rows or with some in increasing order."""
        height = self.shape[0] if rows is None else len(rows)
        places = np.arange(height, dtype=np.int32)
        if rows is not None:
            places = np.full(self.shape[0], -1, np.int32)
            places[rows] = np.arange(height)
        return by_columns(height, *self.compiled.taken(columns.astype(np.int32), places))

    def rows(self, order: Array) -> "ConstraintMatrix":
        """The given rows, which must start with the block's and include every row that has an entry."""
        if len(order) == self.shape[0] and isinstance(compact(order), slice):
            return self
        position = np.zeros(self.shape[0], self.sparse.indices.dtype)
        position[order] = np.arange(len(order))
        parts = self.sparse.data, position[self.sparse.indices], self.sparse.indptr
        sparse = sp.csc_array(parts, shape=(len(order), self.shape[1]))
        return ConstraintMatrix(sparse if sparse.has_sorted_indices else sparse.sorted_indices(), self.block)

    def extended(self, columns: Any = None, rows: Any = None) -> "ConstraintMatrix":
        """With sparse columns added on the right, and then sparse rows below."""
        sparse = self.sparse
        if columns is not None and columns.shape[1]:
            sparse = beside(sparse, columns if columns.format == "csc" else sp.csc_array(columns))
        if rows is not None and rows.shape[0]:
            sparse = above(sparse, sp.csc_array(rows))
        return self if sparse is self.sparse else ConstraintMatrix(sparse, self.block)


def by_columns(height: int, values: Array, rows: Array, starts: Array) -> Any:
    """A `csc_array` of these very arrays. SciPy's constructor takes longer than an iteration on a small problem."""
    matrix = object.__new__(sp.csc_array)
    vars(matrix).update(_BLANK, data=values, indices=rows, indptr=starts, _shape=(height, len(starts) - 1))
    return matrix


def by_rows(width: int, values: Array, columns: Array, starts: Array) -> Any:
    """Likewise, a `csr_array`."""
    matrix = object.__new__(sp.csr_array)
    vars(matrix).update(_BLANK, data=values, indices=columns, indptr=starts, _shape=(len(starts) - 1, width))
    return matrix


def empty(height: int, width: int) -> Any:
    return by_columns(height, np.zeros(0), np.zeros(0, np.int32), np.zeros(width + 1, np.int32))


def sparse_copy(dense: Array) -> Any:
    return by_columns(len(dense), *nonzeros_of(dense))


def transposed(matrix: Any) -> Any:
    """A `csc_array`, from one."""
    starts, columns, positions = transposed_pattern(compiled(matrix))
    return by_columns(matrix.shape[1], matrix.data.take(positions), columns, starts)


def compiled(matrix: Any) -> SparseColumns:
    """Of a `csc_array`, whose values it shares."""
    matrix = _narrow(matrix)
    return SparseColumns(matrix.shape[0], *map(np.ascontiguousarray, (matrix.indptr, matrix.indices, matrix.data)))


def _narrow(matrix: Any) -> Any:
    """With the indices of 32 bits that the kernels take."""
    if matrix.indices.dtype == matrix.indptr.dtype == _INDEX:
        return matrix
    if max(len(matrix.data), *matrix.shape) > MOST_INDEX:
        raise TooLarge
    return by_columns(matrix.shape[0], matrix.data, matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32))


def beside(left: Any, right: Any) -> Any:
    """Of two `csc_array`s."""
    if len(left.data) + len(right.data) > MOST_INDEX:
        raise TooLarge
    starts = np.concatenate([left.indptr, right.indptr[1:] + left.indptr[-1]])
    rows = np.concatenate([left.indices, right.indices])
    return by_columns(left.shape[0], np.concatenate([left.data, right.data]), rows, starts)


def above(top: Any, bottom: Any) -> Any:
    """Of two `csc_array`s. SciPy's `vstack` takes as long as an iteration on a small problem."""
    height = top.shape[0] + bottom.shape[0]
    if max(len(top.data) + len(bottom.data), height) > MOST_INDEX:
        raise TooLarge
    return by_columns(height, *stacked(compiled(top), compiled(bottom)))


def with_data(matrix: Any, data: Array) -> Any:
    """The pattern of a compressed matrix, with other values."""
    other = copy_of(matrix)
    other.data = data
    return other


def column_range(matrix: Any, columns: slice) -> Any:
    starts = matrix.indptr[columns.start : columns.stop + 1]
    entries = slice(starts[0], starts[-1])
    return by_columns(matrix.shape[0], matrix.data[entries], matrix.indices[entries], starts - starts[0])


def row_range(matrix: Any, start: int, stop: int) -> Any:
    if (start, stop) == (0, matrix.shape[0]):
        return matrix
    return ConstraintMatrix(matrix).taken(np.arange(matrix.shape[1]), np.arange(start, stop))


def column_of_entries(matrix: Any) -> Array:
    return np.repeat(np.arange(matrix.shape[1], dtype=matrix.indices.dtype), np.diff(matrix.indptr))


def bandwidth(matrix: Any) -> int:
    """Of A Aᵀ. The rows of each column must be in order."""
    used = np.flatnonzero(np.diff(matrix.indptr) > 1)
    return int((matrix.indices[matrix.indptr[used + 1] - 1] - matrix.indices[matrix.indptr[used]]).max(initial=0))


def dense_columns(counts: Array, rows: int, spare: float = 0) -> Array:
    """The columns that would fill A D Aᵀ. Keeping k of them out costs a clique of k, so each must be longer than that.

    Shorter ones are kept out too if each would fill a good part of it, or while there are fewer than `spare`.
    """
    dense = counts > LEAST_DENSE_COLUMN
    if not np.count_nonzero(dense):
        return dense
    lengths = np.sort(counts[dense])[::-1]
    ranks = np.arange(len(lengths))
    few = np.count_nonzero((lengths > ranks) | (lengths > KEEPING_PRICE * np.sqrt(ranks)) & (ranks < spare))
    filling = np.count_nonzero(lengths > min(rows / 8, 3 * rows**0.5))
    kept = max(few, filling if filling < rows / 3 else 0)
    return counts > lengths[kept] if kept < len(lengths) else dense


def selector(positions: Array, size: int, value: float = 1.0) -> Any:
    """A column for each position, with one entry in that row."""
    parts = np.full(len(positions), value), positions.astype(np.int32), np.arange(len(positions) + 1, dtype=np.int32)
    return by_columns(size, *parts)
