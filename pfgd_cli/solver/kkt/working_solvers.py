"""Three ways to solve (Aᵀ W A + diag(c)) u = r on the free entries of u, while c and those entries change."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas

from pfgd_cli.kernels.dense import principal_part
from pfgd_cli.kernels.elementwise import ratio
from pfgd_cli.linalg.conjugate_gradients import conjugate_gradients
from pfgd_cli.linalg.factors.dense import Cholesky
from pfgd_cli.linalg.factors.symmetric import Symmetric
from pfgd_cli.linalg.gram.pairs import pair_count, sampled_entries
from pfgd_cli.linalg.matrix.blocks import DenseBlock
from pfgd_cli.linalg.matrix.operators import column_of_entries, with_data
from pfgd_cli.solver.kkt.system import regularizations
from pfgd_cli.support import costs
from pfgd_cli.support.arrays import Array
from pfgd_cli.support.costs import Cost
from pfgd_cli.support.memo import same

FACTORIZATIONS = 6  # of a typical Gram matrix, as variables reach their ends
CG_STEPS = 100  # that typically do as much


class Factored:
    """The Gram matrix Aᵀ W A is formed. A factor serves again for the same c and free entries."""

    def __init__(self, gram: Any) -> None:
        self.gram = gram
        self.diagonal: Array = gram.diagonal()
        self._factored = np.zeros(0)  # its diagonal, with −∞ where an entry is not free

    def times(self, u: Array) -> Array:
        return self.gram @ u

    def solve(self, curvature: Array, rhs: Array, free: Array, charge: Callable[[Cost], None]) -> Array | None:
        """The free entries of u, where the others are 0. None if the matrix does not factor."""
        diagonal = np.where(free, self.diagonal + curvature, -np.inf)
        if not same(diagonal, self._factored):
            charge(self.cost(free))
            self._factored = np.zeros(0)
            if not any(self._factor(diagonal, free, 1 + shift) for shift in regularizations()):
                return None
            self._factored = diagonal
        return self._substitute(rhs, free)

    def cost(self, free: Array) -> Cost:
        """Of a factorization and a solve."""
        raise NotImplementedError

    def _factor(self, diagonal: Array, free: Array, growth: float) -> bool:
        """With the diagonal times the `growth`, and 1 where it is not positive."""
        raise NotImplementedError

    def _substitute(self, rhs: Array, free: Array) -> Array:
        raise NotImplementedError


class DenseFactored(Factored):
    least_pivot = 1.0  # of all its factorizations, over the diagonal entry

    @staticmethod
    def estimate(rows: int, size: int, sparse_entries: float | None) -> Cost:
        forming = costs.dense_gram(size, rows)
        if sparse_entries is not None:
            forming = costs.cheapest(*_ways_to_form(rows, size, sparse_entries))
        return forming + costs.dense_factor(size).per_iteration.repeated(FACTORIZATIONS)

    def times(self, u: Array) -> Array:
        """By SciPy's BLAS, since the threads of NumPy's would still be spinning during the next factorization."""
        return blas.dsymv(1.0, self.gram.T, u) if len(u) else u

    def cost(self, free: Array) -> Cost:
        return costs.dense_factor(int(np.count_nonzero(free))).per_iteration

    def _factor(self, diagonal: Array, free: Array, growth: float) -> bool:
        self._cholesky = Cholesky(principal_part(self.gram, diagonal, free, growth))
        self.least_pivot = min(self.least_pivot, self._cholesky.least_pivot if self._cholesky.succeeded else 0.0)
        return self._cholesky.succeeded

    def _substitute(self, rhs: Array, free: Array) -> Array:
        return self._cholesky.solve(rhs[free])


class SparseFactored(Factored):
    """The pattern is ordered once. An entry that is not free keeps its place, with a row of the identity."""

    def __init__(self, gram: Any) -> None:
        super().__init__(gram)
        self._matrix = Symmetric(gram, FACTORIZATIONS)

    @staticmethod
    def estimate(part: Any, assumes_no_fill: bool) -> Cost:
        """As a band, unless an order without fill is assumed."""
        rows, size = part.shape
        column = column_of_entries(part)
        first = np.full(rows, size, column.dtype)
        last = np.zeros(rows, column.dtype)
        np.minimum.at(first, part.indices, column)
        np.maximum.at(last, part.indices, column)
        factor = costs.banded_factor(size, float((last - first).max(initial=0))).per_iteration
        if assumes_no_fill:
            entries = sampled_entries(sp.csc_array(part.T), np.ones(rows, bool))
            factor = costs.cheapest(factor, costs.unfilled_factor(size, entries))
        pairs = pair_count(np.bincount(part.indices, minlength=1))
        return costs.multiplied_pairs(2 * pairs) + factor.repeated(FACTORIZATIONS)

    def cost(self, free: Array) -> Cost:
        cost = self._matrix.factors.cost
        return Cost(cost.factor + cost.solve) + costs.passes(len(self._matrix.values), 3)

    def _factor(self, diagonal: Array, free: Array, growth: float) -> bool:
        matrix = self._matrix
        diagonal = np.where(diagonal > 0, growth * diagonal, 1.0)
        return matrix.factor(diagonal, matrix.values * (free[matrix.rows] & free[matrix.columns]))

    def _substitute(self, rhs: Array, free: Array) -> Array:
        return self._matrix.solve(np.where(free, rhs, 0.0))[free]


class ByProducts:
    """Conjugate gradients, with the diagonal as their preconditioner. `part` is a sparse or a dense A."""

    def __init__(self, part: Any, weights: Array, most_steps: int) -> None:
        self._part = part
        self._weights = weights
        self._most_steps = most_steps
        self.steps = 0  # of the longest solve
        if sp.issparse(part):
            transposed = part.T
            self._tdot = transposed.dot
            self.diagonal: Array = with_data(transposed, part.data**2) @ weights
        else:
            self._tdot = part.tdot
            self.diagonal = part.mapped_tdot(np.square, weights)
        self._step_cost = self.estimate_step(len(weights), part.shape[1], part.nnz if sp.issparse(part) else None)

    @staticmethod
    def estimate_step(rows: int, size: int, sparse_entries: float | None) -> Cost:
        product = costs.product(0, rows * size) if sparse_entries is None else costs.product(sparse_entries)
        return product.repeated(2) + costs.passes(size, 10)

    def times(self, u: Array) -> Array:
        return self._tdot(self._weights * self._part.dot(u))

    def improve(
        self, u: Array, curvature: Array, rhs: Array, free: Array, reduction: float, is_overdue: Callable[[Cost], bool]
    ) -> None:
        """Moves the free entries of u, in place. `is_overdue` hears the cost of each step."""
        inverse = np.nan_to_num(ratio(free, self.diagonal + curvature), posinf=0)
        enough = reduction**2 * (inverse * rhs) @ rhs

        def product(direction: Array) -> Array:
            return self.times(direction) + curvature * direction

        def is_done(residual: Array) -> bool:
            return bool((inverse * residual) @ residual <= enough) or is_overdue(self._step_cost)

        residual = rhs - product(u) if u.any() else rhs.copy()
        steps = conjugate_gradients(product, inverse.__mul__, u, residual, is_done, self._most_steps)
        self.steps = max(self.steps, steps)


def sparse_gram(part: Any, weights: Array) -> Any:
    return with_data(part.T, part.data * weights[part.indices]) @ part


def densified_gram(part: Any, weights: Array) -> Array:
    """Of a sparse A."""
    by_blas, by_pairs = _ways_to_form(len(weights), part.shape[1], part.nnz)
    if by_blas.seconds < by_pairs.seconds:
        return DenseBlock(part.toarray()).column_gram(weights)
    return sparse_gram(part, weights).toarray()


def _ways_to_form(rows: int, size: int, entries: float) -> tuple[Cost, Cost]:
    by_blas = costs.dense_gram(size, rows) + costs.passes(rows * size, 2)
    return by_blas, costs.multiplied_pairs(entries**2 / max(rows, 1)) + costs.passes(size**2, 2)
