"""L U with threshold pivoting: slow, but it needs next to no regularization."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from pfgd_cli.kernels.assembly import Storage
from pfgd_cli.linalg.factors.base import Factor
from pfgd_cli.linalg.factors.sparse import SparseLDL
from pfgd_cli.linalg.matrix.operators import column_of_entries, with_data
from pfgd_cli.support import costs
from pfgd_cli.support.arrays import Array
from pfgd_cli.support.parallel.limits import awaited

THRESHOLD = 0.1  # of the largest entry of its column, from which a diagonal pivot is taken


class Pivoted(Factor):
    """SuperLU's.

    Its usual order allows for any pivots, and so treats the unknowns of each row as all tied to each other. Where the
    rows are long, a `symmetric` order fills far less, even after the pivoting has upset it.
    """

    name = "pivoted"

    def __init__(self, static: SparseLDL, symmetric: bool) -> None:
        super().__init__(static.size, costs.pivoted_factor(static.cost))
        self._graph = static.graph
        self._symmetric = symmetric
        self._order = np.asarray(static.tree.order) if symmetric else np.arange(self.size)
        self._lower: Any = None
        self._scale = np.zeros(0)
        self._lu: Any = None

    def _laid_out(self) -> Storage:
        starts, neighbours = self._graph
        whole = sp.csc_array((np.ones(len(neighbours)), neighbours, starts), (self.size, self.size))
        self._lower = lower = sp.csc_array(sp.tril(whole) + sp.eye_array(self.size)).sorted_indices()
        diagonals = lower.indptr[:-1].astype(np.int64)
        counts, rows = np.diff(lower.indptr).astype(np.int32), lower.indices.astype(np.int32)
        return Storage(np.arange(self.size, dtype=np.int32), diagonals, diagonals, counts, rows)

    def factor(self, sizes: Array) -> bool:
        self._lu = None
        self._scale = 1 / np.sqrt(sizes)
        scaled = self.values * self._scale[self._lower.indices] * self._scale[column_of_entries(self._lower)]
        try:
            self._lu = awaited(lambda: self._factored(with_data(self._lower, scaled)), self.cost.factor)
        except RuntimeError:
            return False
        return self._lu is not None

    def _factored(self, lower: Any) -> Any:
        from scipy.sparse.linalg import splu

        matrix = sp.csc_array(lower + sp.tril(lower, -1).T)[self._order][:, self._order]
        ordered = {"permc_spec": "NATURAL", "options": {"SymmetricMode": True}} if self._symmetric else {}
        return splu(matrix, diag_pivot_thresh=THRESHOLD, **ordered)

    def solve(self, rhs: Array) -> Array:
        solution = np.empty_like(rhs)
        solution[self._order] = self._lu.solve((self._scale * rhs)[self._order])
        return self._scale * solution
