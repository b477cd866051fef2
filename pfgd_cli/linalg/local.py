"""The part of the Newton matrix that one share owns, and its links to the border rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from pfgd_cli.arrays import Array, ranges
from pfgd_cli.linalg.coupling import column_of_entries, with_data
from pfgd_cli.linalg.factors import choose_factor
from pfgd_cli.linalg.gram import BorderGram, PairMap
from pfgd_cli.linalg.schur import Schur


@dataclass
class Curvature:
    """The Hessian beyond its diagonal: Q + Uᵀ diag(1 / E) U. Both are sparse by columns, with fixed patterns."""

    U: Any
    E: Array
    Q: Any
    convex_rows: bool  # whether E is always positive


def dense_columns(counts: Array, rows: int) -> Array:
    """The columns that would fill A D Aᵀ, if they are few enough to be worth keeping out of it."""
    dense = counts > max(40, min(rows / 8, 3 * np.sqrt(rows)))
    return dense if dense.sum() < rows / 3 else np.zeros(len(counts), bool)


def _numbered(keys: Array, limit: int) -> tuple[Array, Array]:
    """The distinct keys in order, and each key's place among them."""
    if limit > 16 * len(keys):
        return np.unique(keys, return_inverse=True)
    used = np.zeros(limit, bool)
    used[keys] = True
    distinct, place = np.flatnonzero(used), np.empty(limit, np.int32)
    place[distinct] = np.arange(len(distinct))
    return distinct, place[keys]


class LocalSystem:
    """Its unknowns: the prices of the share's own rows, of the rows of U, and the steps of the `kept` columns.

    A column is kept, not eliminated, if it is dense or Q ties it to another. Its step is measured in units of √d.
    """

    def __init__(self, own: Any, border: BorderGram, curvature: Curvature | None) -> None:
        self._own, self._border = own, border
        n, self._rows = own.shape[1], own
        kept = dense_columns(np.diff(own.indptr), own.shape[0])
        if curvature:
            kept |= np.diff(curvature.Q.indptr) > 0
            numbered = [with_data(own, np.arange(own.nnz) + 1.0)]
            numbered.append(with_data(curvature.U, np.arange(curvature.U.nnz) + own.nnz + 1.0))
            self._rows = sp.vstack(numbered, "csc")
            self._source = self._rows.data.astype(np.int64) - 1
            self._rows.data = np.concatenate([own.data, curvature.U.data])[self._source]
        self.kept, height = np.flatnonzero(kept), self._rows.shape[0]
        self.size = height + len(self.kept)
        if not self.size:
            return

        self._column = column_of_entries(self._rows)
        self._is_kept = kept[self._column]
        counts = np.where(kept, 0, np.diff(self._rows.indptr))
        parts = self._rows.data[~self._is_kept], self._rows.indices[~self._is_kept], np.append(0, np.cumsum(counts))
        self._eliminated = sp.csc_array(parts, shape=(self.size, n))
        self._pairs = PairMap(self._eliminated)
        self._unknown = height + np.cumsum(kept) - 1  # of a kept column
        keys = [self._pairs.slots, np.arange(self.size) * (self.size + 1)]
        keys.append(self._unknown[self._column[self._is_kept]] * self.size + self._rows.indices[self._is_kept])
        if curvature:
            i, j = curvature.Q.indices, column_of_entries(curvature.Q)
            self._lower = np.flatnonzero(i >= j)
            self._Q_at = i[self._lower], j[self._lower]
            keys.append(self._unknown[self._Q_at[0]] * self.size + self._unknown[self._Q_at[1]])
        distinct, places = _numbered(np.concatenate(keys), self.size**2)
        slots, self._diagonal, self._kept_slots, *self._Q_slots = np.split(places, np.cumsum([*map(len, keys)])[:-1])
        self._pairs.compress(slots, len(distinct))
        definite = not len(self.kept) and (curvature is None or curvature.convex_rows)
        self.factors = choose_factor(*np.divmod(distinct, self.size), self.size, definite)
        self.schur = Schur(self.factors)
        if border.sparse.shape[0]:
            self._plan_links()

    def _plan_links(self) -> None:
        """Each link is a sum over the columns that a border row and an unknown have in common."""
        border, (m, n) = self._border.sparse, self._border.sparse.shape
        # A kept column is linked as if it had the single entry 1, in the row of its own unknown.
        own_entry = sp.csc_array((np.ones(len(self.kept)), (self._unknown[self.kept], self.kept)), shape=(self.size, n))
        ordered = with_data(self._eliminated, np.arange(self._eliminated.nnz) + 2.0)
        self._linked = ordered + own_entry if len(self.kept) else ordered
        self._linked_source = self._linked.data.astype(np.int64) - 1
        self._linked_column = column_of_entries(self._linked)
        repeats = np.diff(border.indptr)[self._linked_column]
        entries = ranges(border.indptr[self._linked_column], repeats)
        keys = np.repeat(self._linked.indices.astype(np.int64), repeats) * m + border.indices[entries]
        distinct, places = _numbered(keys, self.size * m)
        parts = border.data[entries], places, np.append(0, np.cumsum(repeats))
        self._link_map = sp.csc_array(parts, shape=(len(distinct), self._linked.nnz))
        unknown, row = np.divmod(distinct, m)
        starts = np.append(0, np.cumsum(np.bincount(unknown, minlength=self.size)))
        self._link_pattern = sp.csc_array((np.ones(len(row)), row, starts), shape=(m, self.size))
        self._linked_values = np.append(1.0, self._eliminated.data)[self._linked_source]

    def factor(self, d: Array, root: Array, curvature: Curvature | None, shift: float) -> bool:
        """`d` is 0 on the kept columns, and `root` is √d on those alone."""
        own, height = self._own.shape[0], self._rows.shape[0]
        if curvature and curvature.U.nnz:
            self._rows.data = np.concatenate([self._own.data, curvature.U.data])[self._source]
            self._eliminated.data = self._rows.data[~self._is_kept]
            self._pairs.refill(self._eliminated.data)
        values = self._pairs(d)
        diagonal = values[self._diagonal]
        extra = shift * diagonal[:own]
        if len(self.kept):
            linked = self._rows.data[self._is_kept] * root[self._column[self._is_kept]]
            values[self._kept_slots] = linked
            diagonal[height:] = -1.0
            inverse = np.ones(len(d)) / (1 + curvature.Q.diagonal() * root**2 if curvature else 1.0)
            squares = linked**2 * inverse[self._column[self._is_kept]]
            hidden = np.bincount(self._rows.indices[self._is_kept], squares, height)[:own]
            # A pivot on a row with little but kept columns would swamp them, unless it is shifted further.
            wanted = max(shift, 1e-10) * hidden
            extra += np.where(
                diagonal[:own] > 0, np.minimum(wanted, np.maximum(1e-6 * diagonal[:own], shift * hidden)), wanted
            )
        diagonal[:own] += extra
        diagonal[:own][diagonal[:own] == 0] = EMPTY_ROW
        if curvature:
            diagonal[own:height] += curvature.E
        values[self._diagonal] = diagonal
        if curvature:
            values[self._Q_slots[0]] -= curvature.Q.data[self._lower] * root[self._Q_at[0]] * root[self._Q_at[1]]
        if self._border.sparse.shape[0]:
            if curvature and curvature.U.nnz:
                self._linked_values = np.append(1.0, self._eliminated.data)[self._linked_source]
            self.links = self._links(d + root if len(self.kept) else d)
        return self.factors.factor(values)

    def _links(self, weights: Array) -> Any:
        weighted = self._linked_values * weights[self._linked_column]
        links = with_data(self._link_pattern, self._link_map @ weighted)
        if self._border.head is None:
            return links
        entries, links = self._border.head.entries, links.toarray()
        over_head = with_data(self._linked, weighted)[:, : entries.shape[1]]
        for start in range(0, len(entries), 16):  # SciPy copies the dense factor of a product
            links[start : start + 16] += (over_head @ entries[start : start + 16].T).T
        return links


EMPTY_ROW = 1e200  # the pivot of a row in which nothing can move, so that its price stays as it is
