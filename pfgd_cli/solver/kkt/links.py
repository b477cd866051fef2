"""Gᵀ = A D Bᵀ: the links between the border rows A and a shard's local unknowns B."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from pfgd_cli.kernels.graphs import CLIQUE
from pfgd_cli.linalg.matrix.blocks import DenseBlock
from pfgd_cli.linalg.matrix.operators import column_of_entries, with_data
from pfgd_cli.solver.kkt.reduced import ReducedMatrix
from pfgd_cli.solver.kkt.schur import LARGEST_TEMPORARY
from pfgd_cli.support.arrays import Array, numbered, ranges


class Links:
    """Each link is a sum over the columns that the two rows have in common."""

    def __init__(self, border: Any, block: DenseBlock | None, reduced: ReducedMatrix) -> None:
        self._reduced = reduced
        self._local = local = _linked(reduced)
        changing = reduced.is_changing
        m, size, column = border.shape[0], local.shape[0], column_of_entries(local)
        repeats = np.diff(border.indptr)[column]
        entries, starts = ranges(border.indptr[column], repeats), np.append(0, np.cumsum(repeats))
        keys = np.repeat(local.indices.astype(np.int64) * m, repeats) + border.indices[entries]
        distinct, (places,) = numbered([keys], size * m)
        values, self._block = border.data[entries], block
        self._column = column if changing or block else None
        if self._column is None:  # then the map takes d itself
            values, starts = values * np.repeat(local.data, repeats), starts[local.indptr]
        kind = np.int32 if len(keys) < 2**31 else np.int64
        self._map = sp.csc_array((values, places.astype(kind), starts.astype(kind)), (len(distinct), len(starts) - 1))
        unknown, row = np.divmod(distinct, m)
        starts = np.append(0, np.cumsum(np.bincount(unknown, minlength=size)))
        self._links = sp.csc_array((np.empty(len(row)), row.astype(kind), starts.astype(kind)), shape=(m, size))

    def __call__(self, d: Array) -> Any:
        """Sparse with a fixed pattern, or dense if the border is. `d` has the scales of the kept columns."""
        local, reduced = self._local, self._reduced
        if reduced.is_changing:
            rows = reduced.rows.sparse
            local.data[local.indices < reduced.height] = rows.data[reduced.unknowns[column_of_entries(rows)] == CLIQUE]
        weighted = d if self._column is None else local.data * d[self._column]
        self._links.data = self._map @ weighted
        if self._block is None:
            return self._links
        entries, links = self._block.entries, self._links.toarray()
        over_block = with_data(local, weighted)[:, : entries.shape[1]]
        step = max(LARGEST_TEMPORARY // max(entries.shape[1], 1), 1)  # SciPy copies the dense factor of a product
        for start in range(0, len(entries), step):
            rows = slice(start, start + step)
            links[rows] += (over_block @ entries[rows].T).T
        return links


def _linked(reduced: ReducedMatrix) -> Any:
    """B. A kept column is linked as if it had the single entry 1, in the row of its own unknown."""
    rows, unknowns = reduced.rows.sparse, reduced.unknowns
    is_eliminated = unknowns == CLIQUE
    if is_eliminated.all():
        return rows
    counts = np.where(is_eliminated, np.diff(rows.indptr), unknowns >= 0)
    indices = np.repeat(unknowns, counts)
    values = np.ones(len(indices))
    is_own, is_copied = indices == CLIQUE, is_eliminated[column_of_entries(rows)]
    indices[is_own] = rows.indices[is_copied]
    values[is_own] = rows.data[is_copied]
    return sp.csc_array((values, indices, np.append(0, np.cumsum(counts))), shape=(reduced.size, len(unknowns)))
