"""A factorization of a symmetric matrix that is given by its entries."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from pfgd_cli.linalg.factors import analyse
from pfgd_cli.linalg.factors.base import graph_from
from pfgd_cli.linalg.matrix.operators import column_of_entries, compiled
from pfgd_cli.support.arrays import Array
from pfgd_cli.support.lazy import lazy


class Symmetric:
    """`rows`, `columns` and `values` list the entries below the diagonal. The pattern stays, for so many factors."""

    def __init__(self, matrix: Any, factorizations: float) -> None:
        matrix = sp.csc_array(matrix)
        self._nodes = np.arange(matrix.shape[0], dtype=np.int32)
        self.factors = analyse(graph_from(compiled(matrix), self._nodes, len(self._nodes)), factorizations)
        columns = column_of_entries(matrix)
        is_below = matrix.indices > columns
        self.rows = matrix.indices[is_below].astype(np.int32)
        self.columns = columns[is_below].astype(np.int32)
        self.values = matrix.data[is_below]

    @lazy
    def _slots(self) -> tuple[Array, Array]:
        storage = self.factors.storage
        return storage.slots(self._nodes, self._nodes), storage.slots(self.rows, self.columns)

    def factor(self, diagonal: Array, values: Array) -> bool:
        if not np.isfinite(self.factors.cost.factor):
            return False
        on_diagonal, below = self._slots
        stored = self.factors.values
        stored[:] = 0
        stored[on_diagonal] = diagonal
        stored[below] = values
        return self.factors.factor(np.ones(len(diagonal)))

    def solve(self, rhs: Array) -> Array:
        return self.factors.solve(rhs)
