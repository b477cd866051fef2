"""The KKT system of a slowly changing working set S, with the rows eliminated: A_Sᵀ W A_S + diag(c)."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from pfgd_cli.linalg.matrix.blocks import DenseBlock
from pfgd_cli.linalg.matrix.operators import ConstraintMatrix
from pfgd_cli.solver.kkt.working_solvers import (
    CG_STEPS,
    ByProducts,
    DenseFactored,
    SparseFactored,
    densified_gram,
    sparse_gram,
)
from pfgd_cli.support import costs
from pfgd_cli.support.arrays import Array
from pfgd_cli.support.costs import Cost
from pfgd_cli.support.memo import same
from pfgd_cli.support.parallel.cores import spare_cores
from pfgd_cli.support.parallel.limits import activity

SAMPLED_ROWS = 100  # for each column, with which a Gram matrix is right to about a fifth
DRIFT = 0.002  # of the weights, within which a step still removes all but about that share of the error
GRAM_PASSES = 25  # over a Gram matrix, to make it and for the products of one model
GATHER_PASSES = 8  # as dear as these is the copy of some columns of a dense A
SINGLE = np.finfo(np.float32)


def _growth_seconds(rows: int, held: int, size: int) -> float:
    """To bring a dense Gram matrix from so many columns to that size, and to use it."""
    forming = costs.dense_gram(size, rows).seconds - costs.dense_gram(held, rows).seconds
    copying = costs.passes(rows * (size - held), GATHER_PASSES)
    return forming + copying.seconds + costs.product(0, size**2).repeated(GRAM_PASSES).seconds


class WorkingSystem:
    """By dense or sparse Cholesky, or by conjugate gradients, whichever is predicted to be cheaper.

    An `exact` system is always factored, in double precision; any other may use single precision for a typical run's
    `iterations`. Its Gram matrix serves any later run with the same weights.
    """

    def __init__(self, matrix: ConstraintMatrix, iterations: int, exact: bool = False) -> None:
        self._matrix = matrix
        self._iterations = iterations
        self._exact = exact
        self._iteration_seconds = costs.product(matrix.sparse.nnz, matrix.dense_entries).seconds
        self._iteration_seconds += costs.passes(0, costs.CALLS_PER_ITERATION).seconds
        self._way: type = DenseFactored
        self._solver: DenseFactored | SparseFactored | ByProducts = DenseFactored(np.zeros((0, 0)))
        self._cg_steps = CG_STEPS  # or the most that a solve has taken
        self._fills_in = False  # as an analysis has shown
        self._columns = np.zeros(0, int)
        self._parts: list[Any] = []  # of A_S: the first, and those that joined it while its Gram matrix stood
        self._weights = np.zeros(0)
        self._stride = 1  # of the rows that make the Gram matrix
        self._is_single = False
        self._single_updates = 0 if exact else iterations

    def begin(self, is_overdue: Callable[[float], bool]) -> None:
        """A run. `is_overdue` hears predicted seconds, since a clock would make the route differ from run to run."""
        self._is_overdue = is_overdue
        self._spent_seconds = 0.0

    @staticmethod
    def estimate(matrix: ConstraintMatrix, size: int) -> Cost:
        entries = None if matrix.dense_entries else matrix.sparse.nnz * size / matrix.shape[1]
        sizes = matrix.shape[0], size, entries
        return costs.cheapest(DenseFactored.estimate(*sizes), ByProducts.estimate_step(*sizes).repeated(CG_STEPS))

    @property
    def is_direct(self) -> bool:
        return self._way is not ByProducts

    @property
    def is_exact(self) -> bool:
        """Whether a solve leaves only rounding."""
        return self.is_direct and not self._is_single

    @property
    def name(self) -> str:
        """That of the KKT solver which it amounts to."""
        return "primal" if self.is_direct else "cg"

    @property
    def diagonal(self) -> Array:
        return self._solver.diagonal

    def charge(self, cost: Cost) -> None:
        """For work that the interior-point method would not have had."""
        self._spent_seconds += cost.seconds

    def is_overdue(self, cost: Cost | None = None) -> bool:
        """After it is charged that cost too."""
        self.charge(cost or Cost())
        return self._is_overdue(self._spent_seconds)

    def worthwhile(self, needed: int, wanted: int, most: int) -> int:
        """How many columns to take. Those of a dense A that are not needed must cost less than finding them later."""
        rows = self._matrix.dense_shape[0]
        least = costs.dense_gram(needed, rows) + costs.passes(needed * rows, 1)  # a part of A must be copied

        def extra_seconds(size: int, single: bool = False) -> float:
            return (costs.dense_gram(size, rows, single).seconds - least.seconds) / spare_cores(1.0)

        search_seconds = 2 * self._iterations * self._iteration_seconds  # a product and a copy in each iteration
        if most < rows and extra_seconds(most, single=True) < search_seconds:
            return most
        return wanted if extra_seconds(wanted) < self._iteration_seconds else needed

    def update(self, needed: Array, wanted: Array, weights: Array, may_sample: bool = False) -> Array:
        """Returns S, which stays as it was if it has the `needed` columns. `may_sample`: some of the rows will do."""
        if isinstance(self._solver, ByProducts):
            self._cg_steps = max(self._cg_steps, self._solver.steps)
        self._single_updates -= self._is_single
        is_accurate = self._stride == 1 and (self._single_updates > 0 or not self._is_single)
        gram_stands = self.is_direct and is_accurate and self._serves(weights)
        has_needed = bool(self._parts) and (wanted is self._columns or self._has(needed))
        if gram_stands and (has_needed or self._extend(wanted)):
            return self._columns
        self._solver = DenseFactored(np.zeros((0, 0)))  # the last one's memory serves the next
        self._weights = weights
        cg_is_slow = not self.is_direct and self._cg_steps > CG_STEPS
        if not has_needed or len(self._parts) > 1 or cg_is_slow:
            self._take(needed, wanted)
        self._stride = 1
        if may_sample and self._way is DenseFactored and not sp.issparse(self._parts[0]):
            self._stride = max(len(weights) // (SAMPLED_ROWS * len(self._columns)) - 1, 0) | 1  # odd, against periods
        self._make_solver()
        return self._columns

    def _has(self, columns: Array) -> bool:
        is_held = np.zeros(self._matrix.shape[1], bool)
        is_held[self._columns] = True
        return np.count_nonzero(is_held[columns]) == len(columns)

    def _serves(self, weights: Array) -> bool:
        """Whether the Gram matrix is of these weights, or of so like ones that a new one would not repay its cost."""
        if len(weights) != len(self._weights):
            return False
        if same(weights, self._weights):
            return True
        is_dear = self.estimate(self._matrix, len(self._columns)).seconds > 2 * self._iteration_seconds
        return is_dear and not self._exact and bool(abs(weights - self._weights).sum() <= DRIFT * weights.sum())

    def _take(self, needed: Array, wanted: Array) -> None:
        """Chooses the way. Columns that are merely near to entering are worth their place only in a factored system."""
        matrix = self._matrix
        counts = np.diff(matrix.sparse.indptr)

        def sizes(columns: Array) -> tuple[int, int, float | None]:
            return matrix.shape[0], len(columns), None if matrix.dense_entries else float(counts[columns].sum())

        ways: dict[type, Cost] = {DenseFactored: DenseFactored.estimate(*sizes(wanted))}
        if not self._exact:
            ways[ByProducts] = ByProducts.estimate_step(*sizes(needed)).repeated(self._cg_steps)
        may_repay_analysis = costs.cheapest(*ways.values()).seconds > costs.ordering(len(wanted), 0).seconds
        if may_repay_analysis and not matrix.dense_entries and not self._fills_in:
            ways[SparseFactored] = SparseFactored.estimate(matrix.taken(wanted), self._cg_steps > CG_STEPS)
        self._way = min(ways, key=lambda way: ways[way].seconds)
        is_all_of_dense = len(wanted) == matrix.dense_shape[1]  # which needs no copy
        self._columns = wanted if self.is_direct or is_all_of_dense else needed
        self._parts.clear()  # their memory serves the next one
        self._parts.append((matrix.dense_columns if matrix.dense_entries else matrix.taken)(self._columns))

    def _extend(self, wanted: Array) -> bool:
        """Borders a dense Gram matrix with the columns that it lacks, if that is cheaper than making one anew."""
        if sp.issparse(self._parts[0]) or self._is_single or not isinstance(self._solver, DenseFactored):
            return False
        new = np.setdiff1d(wanted, self._columns, assume_unique=True)
        rows = len(self._weights)
        held = len(self._columns)
        if _growth_seconds(rows, held, held + len(new)) > _growth_seconds(rows, 0, len(wanted)):
            return False
        self._parts.append(self._matrix.dense_columns(new))
        rooted = self._parts[-1].entries.T * np.sqrt(self._weights)
        corner = rooted @ rooted.T
        rooted *= np.sqrt(self._weights)
        border = np.hstack([rooted @ part.entries for part in self._parts[:-1]])
        gram = np.empty((held + len(new),) * 2)
        gram[:held, :held] = self._solver.gram
        gram[:held, held:] = border.T
        gram[held:, :held] = border
        gram[held:, held:] = corner
        self._solver = DenseFactored(gram)
        self._columns = np.append(self._columns, new)
        return True

    def _make_solver(self) -> None:
        [part] = self._parts
        rows, size = part.shape
        self._is_single = False
        if self.is_direct:
            with activity(costs.dense_gram(size, rows).seconds, "forming the Gram matrix"):
                self._solver = self._sparse_solver(part) if self._way is SparseFactored else self._dense_solver(part)
        if not self.is_direct:
            # The allowance doubles from one update to the next, until a factorization is cheaper.
            self._solver = ByProducts(part, self._weights, 2 * self._cg_steps)

    def _sparse_solver(self, part: Any) -> SparseFactored:
        """Gives way to conjugate gradients if its factor fills in."""
        solver = SparseFactored(sparse_gram(part, self._weights))
        rows, size = part.shape
        self.charge(costs.ordering(size, solver.gram.size / 2))
        by_products = ByProducts.estimate_step(rows, size, part.nnz).repeated(self._cg_steps)
        if solver.cost(np.ones(size, bool)).seconds > by_products.seconds:
            self._way = ByProducts
            self._fills_in = True
        return solver

    def _dense_solver(self, part: Any) -> DenseFactored:
        if sp.issparse(part):
            return DenseFactored(densified_gram(part, self._weights))
        sample = DenseBlock(part.entries[:: self._stride])
        weights = self._stride * self._weights[:: self._stride]
        rows, size = sample.shape
        saving = costs.dense_gram(size, rows).seconds - costs.dense_gram(size, rows, single=True).seconds
        if self._single_updates > 0 and saving > self._iteration_seconds:
            gram = sample.column_gram(weights, np.float32)
            has_underflowed = float(SINGLE.eps) * gram.diagonal().min() < rows * float(SINGLE.tiny)
            self._is_single = bool(np.isfinite(gram).all()) and not has_underflowed
            if self._is_single:
                return DenseFactored(gram)
        return DenseFactored(sample.column_gram(weights))

    def dot(self, u: Array) -> Array:
        """A_S u."""
        first, *later = self._parts
        start = first.shape[1]
        total = first.dot(u[:start])
        for part in later:
            total += part.dot(u[start : start + part.shape[1]])
            start += part.shape[1]
        return total

    def tdot(self, y: Array) -> Array:
        """A_Sᵀ y."""
        return np.concatenate([y @ part if sp.issparse(part) else part.tdot(y) for part in self._parts])

    def times(self, u: Array) -> Array:
        """A_Sᵀ W A_S u."""
        return self._solver.times(u)

    def solve(self, curvature: Array, rhs: Array, free: Array, given: Array, reduction: float = 0.0) -> Array | None:
        """The u whose `free` entries meet their equations, and whose others are as `given`. None if it fails.

        Conjugate gradients start from `given`, and stop at that `reduction` of the residual.
        """
        solver = self._solver
        if isinstance(solver, ByProducts):
            u = given.copy()
            solver.improve(u, curvature, rhs, free, reduction, self.is_overdue)
            return u
        u = np.where(free, 0.0, given)
        if not np.count_nonzero(free):
            return u
        found = solver.solve(curvature, rhs - solver.times(u) if np.count_nonzero(u) else rhs, free, self.charge)
        lost_half_its_digits = isinstance(solver, DenseFactored) and solver.least_pivot**2 < SINGLE.eps
        if self._is_single and lost_half_its_digits:
            self._single_updates = 0
            self._make_solver()
            return self.solve(curvature, rhs, free, given)
        if found is None:
            return None
        u[free] = found
        return u
