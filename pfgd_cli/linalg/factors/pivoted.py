"""L U with threshold pivoting: slow, but it needs next to no regularization."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from pfgd_cli.kernels.assembly import Storage
from pfgd_cli.kernels.graphs import CLIQUE, IGNORED
from pfgd_cli.kernels.lu import LU
from pfgd_cli.linalg.factors.base import Factor, graph_from
from pfgd_cli.linalg.factors.orderings import minimum_degree
from pfgd_cli.linalg.factors.sparse import SparseLDL
from pfgd_cli.linalg.matrix.operators import column_of_entries, compiled, dense_columns, with_data
from pfgd_cli.support import costs
from pfgd_cli.support.arrays import Array
from pfgd_cli.support.lazy import lazy
from pfgd_cli.support.parallel.limits import limit_reached

THRESHOLD = 0.1  # of the largest entry of its column, from which a diagonal pivot is taken
LONG_ROW = 2  # times the root of the size: such a row would tie nearly all unknowns, so the order leaves it out
FLOPS_BETWEEN_LOOKS = 2e7  # at the limits


class Pivoted(Factor):
    """Its usual order allows for any pivots, and so treats the unknowns of each row as all tied to each other.

    Where the rows are long, a `symmetric` order fills far less, even after the pivoting has upset it.
    """

    name = "pivoted"

    def __init__(self, static: SparseLDL, symmetric: bool) -> None:
        super().__init__(static.size, costs.pivoted_factor(static.cost))
        starts, neighbours = static.graph
        links = sp.csc_array((np.ones(len(neighbours)), neighbours, starts), (self.size, self.size))
        self._whole = sp.csc_array(links + sp.eye_array(self.size)).sorted_indices()
        self._static_order = np.asarray(static.tree.order)
        self._symmetric = symmetric
        self._scale = np.zeros(0)
        self._lu: Any = None

    @lazy
    def _order(self) -> Array:
        lengths = np.diff(self._whole.indptr)
        is_long = (lengths > LONG_ROW * np.sqrt(self.size)) | dense_columns(lengths, self.size)
        ties = np.where(is_long, np.int32(IGNORED), np.int32(CLIQUE))
        graph = None if self._symmetric else graph_from(compiled(self._whole), ties, self.size)
        if graph is None:
            return self._static_order
        order = minimum_degree(graph)
        return order[np.argsort(is_long[order], kind="stable")]

    def _laid_out(self) -> Storage:
        lower = sp.csc_array(sp.tril(self._whole)).sorted_indices()
        diagonals = lower.indptr[:-1].astype(np.int64)
        counts, rows = np.diff(lower.indptr).astype(np.int32), lower.indices.astype(np.int32)
        return Storage(np.arange(self.size, dtype=np.int32), diagonals, diagonals, counts, rows)

    @lazy
    def _entries(self) -> tuple[Array, Array, Array]:
        """The rows, the columns and the slots of both triangles."""
        rows, columns = self._whole.indices.astype(np.int32), column_of_entries(self._whole).astype(np.int32)
        return rows, columns, self.storage.slots(rows, columns)

    def factor(self, sizes: Array) -> bool:
        rows, columns, slots = self._entries
        self._scale = scale = 1 / np.sqrt(sizes)
        scaled = with_data(self._whole, self.values[slots] * scale[rows] * scale[columns])
        self._lu = lu = LU(compiled(scaled), self._order, THRESHOLD)
        while lu.done < self.size:
            if lu.has_failed or limit_reached():
                return False
            lu.factor(FLOPS_BETWEEN_LOOKS)
        return True

    def solve(self, rhs: Array) -> Array:
        return self._scale * self._lu.solve(self._scale * rhs)
