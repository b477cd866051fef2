"""A dense block within a sparse matrix, as modelling layers and MPS files leave one, set apart for faster products."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from pfgd_cli.arrays import Array, Index, compact
from pfgd_cli.linalg.heads import DenseHead

LEAST_ENTRIES = 50_000
LONG_LINE = 0.5  # of a typical one
LEAST_DENSITY = 0.6
LEAST_SHARE = 0.6  # of the matrix's entries


class DensePart:
    """`inside` is a mask of the entries in those rows and columns."""

    def __init__(self, matrix: Any, rows: Index, columns: Index, inside: Array) -> None:
        self._rows = rows
        self._columns = columns
        self._block = DenseHead(matrix[:, columns][rows].toarray())
        outside = np.flatnonzero(~inside)
        starts = np.searchsorted(outside, matrix.indptr).astype(matrix.indptr.dtype)
        self._rest = sp.csc_array((matrix.data[outside], matrix.indices[outside], starts), matrix.shape)
        self._rest_transposed = self._rest.T

    def dot(self, x: Array) -> Array:
        total = self._rest @ x
        total[self._rows] += self._block.dot(x[self._columns])
        return total

    def tdot(self, y: Array) -> Array:
        total = self._rest_transposed @ y
        total[self._columns] += self._block.tdot(y[self._rows])
        return total


def dense_part(matrix: Any) -> DensePart | None:
    """Where the long rows meet the long columns, if that is dense and has most of the entries."""
    if matrix.nnz < LEAST_ENTRIES:
        return None
    column_counts, row_counts = np.diff(matrix.indptr), np.bincount(matrix.indices, minlength=matrix.shape[0])
    columns, rows = (_long(counts) for counts in (column_counts, row_counts))
    area = int(rows.sum()) * int(columns.sum())
    if not LEAST_SHARE * matrix.nnz <= area <= matrix.nnz / LEAST_DENSITY:
        return None
    inside = np.repeat(columns, column_counts) & rows[matrix.indices]
    if np.count_nonzero(inside) < max(LEAST_DENSITY * area, LEAST_SHARE * matrix.nnz):
        return None
    return DensePart(matrix, compact(np.flatnonzero(rows)), compact(np.flatnonzero(columns)), inside)


def _long(counts: Array) -> Array:
    """Beside the line in which an entry typically lies."""
    return counts >= LONG_LINE * np.exp(counts @ np.log(np.maximum(counts, 1)) / counts.sum())
