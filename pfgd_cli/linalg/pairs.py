"""The lower triangle of A D Aᵀ for a sparse A, from the pairs of entries in each column. The pattern is analysed once.

A pair's slot is `i * m + j` for the entry (i, j). SciPy's sparse product does the adding up.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np
import scipy.sparse as sp

from pfgd_cli.arrays import Array, compact
from pfgd_cli.linalg.heads import CACHED_ENTRIES


def pair_count(counts: Array) -> float:
    """From the number of entries in each column."""
    squares = np.einsum("i,i", counts, counts, dtype=float)
    return float(squares + counts.sum()) / 2


@lru_cache(maxsize=64)
def _triangle(k: int) -> tuple[Array, Array]:
    return np.nonzero(np.tri(k, dtype=bool))  # type: ignore[return-value]


def _batches(matrix: Any) -> Iterator[tuple[Array, int, slice]]:
    """Columns with equally many entries, few enough for the cache: (the columns, that number, their pairs)."""
    counts, done = np.diff(matrix.indptr), 0
    order = np.argsort(counts.astype(np.uint16) if matrix.shape[0] < 1 << 16 else counts, kind="stable")
    ends = np.cumsum(np.bincount(counts, minlength=1))
    for k in (np.flatnonzero(np.diff(ends)) + 1).tolist():
        pairs = k * (k + 1) // 2
        step = max(2 * CACHED_ENTRIES // pairs, 1)
        for start in range(ends[k - 1], ends[k], step):
            columns = order[start : min(start + step, ends[k])]
            yield columns, k, slice(done, done + pairs * len(columns))
            done += pairs * len(columns)


class _Pairs:
    def __init__(self, matrix: Any) -> None:
        m, pairs = matrix.shape[0], int(pair_count(np.diff(matrix.indptr)))
        self.slots = np.empty(pairs, np.int32 if max(m * m, pairs) < 2**31 else np.int64)
        self._products, self._height, self._map = np.empty(pairs), m * m, None

    def compress(self, slots: Array, height: int) -> None:
        """Number the slots otherwise."""
        self.slots, self._height = slots.astype(self.slots.dtype), height

    def _sum(self, starts: Array, weights: Array) -> Array:
        if self._map is None:
            parts = self._products, self.slots, starts.astype(self.slots.dtype, copy=False)
            self._map = sp.csc_array(parts, shape=(self._height, len(weights)))
        return self._map @ weights


class FixedPairs(_Pairs):
    """The products are stored, as a sparse matrix that takes d to the result."""

    def __init__(self, matrix: Any) -> None:
        super().__init__(matrix)
        order, starts = [np.zeros(0, int)], []
        for columns, k, span in _batches(matrix):
            (later, earlier), entries = _triangle(k), matrix.indptr[columns, None] + np.arange(k)
            rows, values = matrix.indices[entries].astype(self.slots.dtype, copy=False), matrix.data[entries]
            slots, products = (array[span].reshape(len(columns), -1) for array in (self.slots, self._products))
            np.add((rows * matrix.shape[0]).take(later, 1), rows.take(earlier, 1), out=slots)
            np.multiply(values.take(later, 1), values.take(earlier, 1), out=products)
            order.append(columns)
            starts.append(np.arange(span.start, span.stop, len(later)).astype(self.slots.dtype))
        self._order = compact(np.concatenate(order))
        self._starts = np.concatenate([*starts, np.array([len(self.slots)], self.slots.dtype)])

    def __call__(self, data: Array, d: Array) -> Array:
        return self._sum(self._starts, d[self._order])


class ChangingPairs(_Pairs):
    """For values that change: the products are made anew, in an order that lets whole rows be multiplied."""

    def __init__(self, matrix: Any) -> None:
        super().__init__(matrix)
        self._batches = []
        for columns, k, span in _batches(matrix):
            (later, earlier), entries = _triangle(k), matrix.indptr[columns] + np.arange(k)[:, None]
            rows = matrix.indices[entries].astype(self.slots.dtype, copy=False)
            np.add((rows * matrix.shape[0])[later], rows[earlier], out=self.slots[span].reshape(len(later), -1))
            self._batches.append((columns, entries, span))

    def __call__(self, data: Array, d: Array) -> Array:
        for columns, entries, span in self._batches:
            values, products = data.take(entries), self._products[span].reshape(-1, len(columns))
            if len(columns) < 200:  # too few for a loop to pay
                later, earlier = _triangle(len(values))
                np.multiply((values * d[columns])[later], values[earlier], out=products)
                continue
            for i, weighted in enumerate(values * d[columns]):
                np.multiply(values[: i + 1], weighted, out=products[i * (i + 1) // 2 :][: i + 1])
        return self._sum(np.array([0, len(self.slots)]), np.ones(1))
