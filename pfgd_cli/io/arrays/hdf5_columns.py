"""A matrix in an HDF5 file, of which a range of columns is read."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import h5py
import numpy as np
import scipy.sparse as sp

from pfgd_cli.io.arrays.hdf5_arrays import SPARSE_PARTS, sparse_layout
from pfgd_cli.io.arrays.sparse_parts import MAX_SIDE, compressed, require_below, require_rising
from pfgd_cli.io.files.streamed import pieces
from pfgd_cli.support.arrays import Array

BINS = 1 << 16  # of columns, in which the entries of a matrix by rows are counted


def stored_sparse(group: h5py.Group) -> "StoredByColumns | None":
    """None unless its parts fit together. What is wrong is then for `read_array` to say."""
    parts = [group.get(name) for name in SPARSE_PARTS]
    if not all(isinstance(part, h5py.Dataset) and part.ndim == 1 for part in parts):
        return None
    (layout, shape), (data, indices, indptr) = sparse_layout(group), parts
    sides = np.ravel(shape)
    if any(part.dtype.kind not in "iu" for part in (sides, indices, indptr)) or data.dtype.kind not in "biuf":
        return None
    if len(sides) != 2 or not 0 <= sides.min() <= sides.max() < MAX_SIDE:
        return None
    m, n = sides.tolist()
    if len(indptr) != (n if layout == "csc" else m) + 1 or indptr[0] or not indptr[-1] == len(data) == len(indices):
        return None
    return (StoredByColumns if layout == "csc" else StoredByRows)((m, n), data, indices, indptr)


class StoredByColumns:
    def __init__(self, shape: tuple[int, int], data: Any, indices: Any, indptr: Any) -> None:
        self.shape, self._data, self._indices, self._indptr = shape, data, indices, indptr

    def entries_before(self, column: int) -> float:
        return float(self._indptr[column])

    def columns(self, columns: slice) -> Any:
        starts = self._indptr[columns.start : columns.stop + 1].astype(np.int64)
        entries, shape = slice(starts[0], max(starts[0], starts[-1])), (self.shape[0], len(starts) - 1)
        return compressed("csc", shape, self._data[entries], self._indices[entries], starts - starts[0])


class StoredByRows(StoredByColumns):
    """Any column's entries may lie anywhere, so all are looked through, a piece at a time."""

    def _pieces(self) -> Iterator[tuple[slice, Array]]:
        for piece, stored in pieces(self._indices):
            indices = stored.astype(np.int64)
            require_below(indices, self.shape[1], "indices")
            yield piece, indices

    @cached_property
    def _counts(self) -> tuple[Array, Array]:
        """The edges of the bins, and the entries before each."""
        width = self.shape[1] // BINS + 1
        counts = np.zeros(BINS + 1)
        for _, indices in self._pieces():
            counts[1:] += np.bincount(indices // width, minlength=BINS)
        return width * np.arange(BINS + 1), counts.cumsum()

    def entries_before(self, column: int) -> float:
        return float(np.interp(column, *self._counts))

    def columns(self, columns: slice) -> Any:
        places, kept, data = [np.zeros(0, np.int64)], [np.zeros(0, np.int32)], [np.zeros(0)]
        for piece, indices in self._pieces():
            inside = np.flatnonzero((indices >= columns.start) & (indices < columns.stop))
            places.append(piece.start + inside)
            kept.append((indices[inside] - columns.start).astype(np.int32))
            data.append(self._data[piece][inside])
        starts, shape = self._indptr[()].astype(np.int64), (self.shape[0], columns.stop - columns.start)
        require_rising(starts)
        starts = np.searchsorted(np.concatenate(places), starts)
        return sp.csc_array(compressed("csr", shape, np.concatenate(data), np.concatenate(kept), starts))
