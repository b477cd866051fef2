"""Some of a matrix's columns, whatever kind of matrix it is."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import scipy.sparse as sp

from pfgd_cli.linalg.accurate import EPSILON, accurate_sum, accurate_tdot, tdot_parts
from pfgd_cli.linalg.matrix.blocks import DenseBlock, OperatorBlock
from pfgd_cli.linalg.matrix.operators import ConstraintMatrix, above, by_columns, compiled, transposed
from pfgd_cli.support.arrays import TINY, Array, compact
from pfgd_cli.support.parallel.communicator import Communicator

ENTRY_ROUNDING = 2 * EPSILON  # half a unit each for an entry, its factor, their sum, and what that is compared with
OPERATOR_ROUNDING = 1e-13  # a product of unknown make, such as a Fourier transform, errs by some tens of ε


def has_entries(matrix: ConstraintMatrix) -> bool:
    return not isinstance(matrix.block, OperatorBlock)


def rounding_of(matrix: ConstraintMatrix) -> float:
    """How well a product can be known, relative to the magnitudes of its parts."""
    return ENTRY_ROUNDING if has_entries(matrix) else OPERATOR_ROUNDING


def singletons(matrix: ConstraintMatrix) -> tuple[Array, Array, Array]:
    """The columns that are known to have one entry, with its row and value."""
    sparse, first = matrix.sparse, matrix.block.shape[1] if matrix.block else 0
    columns = first + np.flatnonzero(np.diff(sparse.indptr[first:]) == 1)
    columns = columns[sparse.data[sparse.indptr[columns]] != 0]
    return columns, sparse.indices[sparse.indptr[columns]], sparse.data[sparse.indptr[columns]]


class Columns:
    """The picked columns, in increasing order, with further sparse rows `below` them."""

    def __init__(self, matrix: ConstraintMatrix, picked: Array, below: list[Any]) -> None:
        self._sparse = reduce(above, below, matrix.taken(picked))
        self._compiled = compiled(self._sparse)
        self.shape = self._sparse.shape
        self._height, width = matrix.block.shape if matrix.block else (0, 0)
        self._in_block = picked[picked < width]
        self._operator = matrix.block if isinstance(matrix.block, OperatorBlock) and len(self._in_block) else None
        self._dense = np.zeros((self._height, 0))
        if isinstance(matrix.block, DenseBlock):
            self._dense = matrix.block.entries[:, compact(self._in_block)]
        self.entries = self._sparse.nnz + self._dense.size

    def _with_block(self, total: Array, y: Array, dense_product: Callable[[Array, Array], Array]) -> Array:
        y = y[: self._height]
        if self._operator:
            total[: len(self._in_block)] += self._operator.tdot(y)[self._in_block]
        elif self._dense.size:
            total[: len(self._in_block)] += dense_product(self._dense, y)
        return total

    def tdot(self, y: Array) -> Array:
        return self._with_block(self._compiled.tdot(y), y, lambda dense, y: y @ dense)

    def accurate_tdot(self, y: Array) -> Array:
        return self._with_block(np.add(*self._compiled.tdot_parts(y)), y, accurate_tdot)

    def _with_operator(self, total: Array, weights: Array) -> Array:
        if self._operator:
            whole = np.zeros(self._operator.shape[1])
            whole[self._in_block] = weights[: len(self._in_block)]
            total[: self._height] += self._operator.dot(whole)
        return total

    def accurate_dot(self, weights: Array, comm: Communicator, shared: int) -> Array:
        """Complete on the first `shared` rows too, to which all shards add."""
        parts = np.zeros((4, self.shape[0]))
        parts[:2] = tdot_parts(transposed(self._sparse), weights)
        if self._dense.size:
            parts[2:, : self._height] = tdot_parts(self._dense.T, weights[: len(self._in_block)])
        self._with_operator(parts[2], weights)
        total = accurate_sum(parts)
        if comm.size > 1:
            total[:shared] = accurate_sum(np.concatenate(comm.gather(parts[:, :shared])))
        return total

    def row_maxima(self, weights: Array) -> Array | None:
        """max over j of |entry_ij| weights_j, where 0 times infinity is 0; None if the entries are not known."""
        if self._operator:
            return None
        largest = self._compiled.row_maxima(weights)
        if self._dense.size:
            block = DenseBlock(self._dense.T).column_maxima(np.minimum(weights[: len(self._in_block)], 1 / TINY))
            largest[: self._height] = np.maximum(largest[: self._height], block)
        return largest

    def product(self, row_factors: Array, column_factors: Array, combination: Any = None) -> Any:
        """diag(row_factors) @ these columns @ combination @ diag(column_factors), with no `combination` for None.

        It is an array, a sparse matrix or an operator.
        """
        if self._operator:
            from scipy.sparse.linalg import LinearOperator

            right = sp.diags_array(column_factors)
            right = right if combination is None else combination @ right
            return LinearOperator(
                (self.shape[0], right.shape[1]),
                matvec=lambda v: row_factors * self._with_operator(self._sparse @ (right @ v), right @ v),
                rmatvec=lambda u: right.T @ self.tdot(row_factors * u),
                dtype=float,
            )
        rows, whole = np.flatnonzero(row_factors[: self._height]), self._sparse
        if combination is None and self._dense.shape == self.shape and 2 * len(rows) > self._height and not whole.nnz:
            scaled = self._dense * column_factors
            scaled *= row_factors[:, None]
            return scaled
        if self._dense.size:
            block = sp.csc_array(self._dense[rows])
            block = sp.csc_array((block.data, rows[block.indices], block.indptr), shape=(self.shape[0], block.shape[1]))
            block.resize(self.shape)
            whole = whole + block
        whole = whole if combination is None else sp.csc_array(whole @ combination)
        return by_columns(self.shape[0], *compiled(whole).scaled(row_factors, column_factors))
