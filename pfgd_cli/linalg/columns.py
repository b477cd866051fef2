"""Some of a matrix's columns, whatever kind of matrix it is."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from pfgd_cli.arrays import Array
from pfgd_cli.linalg.accurate import EPSILON, accurate_tdot
from pfgd_cli.linalg.heads import OperatorHead
from pfgd_cli.linalg.operators import ConstraintMatrix

ENTRY_ROUNDING = 2 * EPSILON  # half a unit each for an entry, its factor, their sum, and what that is compared with
OPERATOR_ROUNDING = 1e-13  # a product of unknown make, such as a Fourier transform, errs by some tens of ε


def rounding_of(matrix: ConstraintMatrix) -> float:
    """How well a product can be known, relative to the magnitudes of its parts."""
    return OPERATOR_ROUNDING if isinstance(matrix.head, OperatorHead) else ENTRY_ROUNDING


def singletons(matrix: ConstraintMatrix) -> tuple[Array, Array, Array]:
    """The columns that are known to have one entry, with its row and value."""
    sparse, first = matrix.sparse, matrix.head.shape[1] if matrix.head else 0
    columns = first + np.flatnonzero(np.diff(sparse.indptr[first:]) == 1)
    columns = columns[sparse.data[sparse.indptr[columns]] != 0]
    return columns, sparse.indices[sparse.indptr[columns]], sparse.data[sparse.indptr[columns]]


class Columns:
    """The picked columns, in increasing order, with further sparse rows `below` them."""

    def __init__(self, matrix: ConstraintMatrix, picked: Array, below: list[Any]) -> None:
        self._operator = matrix.head if isinstance(matrix.head, OperatorHead) else None
        if self._operator is None:
            self._sparse = sp.csc_array(matrix.columns(picked).as_sparse(matrix.entries))
        else:
            self._sparse = matrix.sparse[:, picked]
            self._hidden = picked[picked < self._operator.shape[1]]
        if below:
            self._sparse = sp.vstack([self._sparse, *below], "csc")
        self.shape = self._sparse.shape

    def _with_operator(self, total: Array, y: Array) -> Array:
        if self._operator:
            total[: len(self._hidden)] += self._operator.tdot(y[: self._operator.shape[0]])[self._hidden]
        return total

    def tdot(self, y: Array) -> Array:
        return self._with_operator(self._sparse.T @ y, y)

    def accurate_tdot(self, y: Array) -> Array:
        return self._with_operator(accurate_tdot(self._sparse, y), y)

    def dot(self, weights: Array) -> Array:
        total = self._sparse @ weights
        if self._operator:
            whole = np.zeros(self._operator.shape[1])
            whole[self._hidden] = weights[: len(self._hidden)]
            total[: self._operator.shape[0]] += self._operator.dot(whole)
        return total

    def accurate_dot(self, weights: Array) -> Array:
        return self.dot(weights) if self._operator else accurate_tdot(sp.csc_array(self._sparse.T), weights)

    def row_maxima(self, weights: Array) -> Array | None:
        """max over j of |entry_ij| weights_j; None if the entries are not known."""
        if self._operator:
            return None
        largest, weighted = np.zeros(self.shape[0]), np.repeat(weights, np.diff(self._sparse.indptr))
        weighted *= abs(self._sparse.data)
        np.fmax.at(largest, self._sparse.indices, weighted)
        return largest

    def product(self, row_factors: Array, right: Any) -> Any:
        """diag(row_factors) @ these columns @ right, as a sparse matrix or an operator."""
        if self._operator:
            from scipy.sparse.linalg import LinearOperator

            return LinearOperator(
                (self.shape[0], right.shape[1]),
                matvec=lambda v: row_factors * self.dot(right @ v),
                rmatvec=lambda u: right.T @ self.tdot(row_factors * u),
                dtype=float,
            )
        scaled = sp.csc_array(self._sparse @ right)
        scaled.data *= row_factors.take(scaled.indices)
        scaled.eliminate_zeros()
        return scaled
