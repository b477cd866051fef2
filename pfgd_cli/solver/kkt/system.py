"""The KKT system of a Newton step, with regularization and refinement once, above every solver.

    dx + D (Q dx − Aᵀ dy − Uᵀ ξ) = dual_rhs,    A dx = primal_rhs,    U dx + E ξ = 0

D is the inverse of the Hessian's diagonal. The first equation is multiplied by it, so a fixed variable is D = 0.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from pfgd_cli.kernels.elementwise import add_multiple, largest_miss, largest_ratio
from pfgd_cli.solver.standard.curvature import Curvature
from pfgd_cli.solver.standard.form import StandardForm
from pfgd_cli.solver.standard.structure import Structure
from pfgd_cli.support.arrays import Array
from pfgd_cli.support.costs import Cost
from pfgd_cli.support.parallel.limits import activity, heed_limits

LEAST_REGULARIZATION = 2e-15  # relative to each diagonal entry, so that it has no unit
REGULARIZATION_GROWTH = 30.0  # after a failed factorization; it halves again at each later one
DEPENDENT_PIVOT = 100.0  # times the regularization: a smaller pivot is little but that
MOST_REFINEMENTS = 12  # each costs a solve, and a factor that needs more is failing
USELESS_REFINEMENT = 0.03  # the share of the squared error that a step must remove to be taken
DEAR_CHANGE = 5.0  # times the cost of an iteration
NO_ENTRIES = np.zeros(0)


class SingularSystem(ArithmeticError):
    """No regularization makes the matrix factor: it holds something that is not a number."""


def regularizations(regularization: float = LEAST_REGULARIZATION) -> Iterator[float]:
    """Those to try in turn, from the given one, until a matrix factors."""
    while regularization < 1:  # beyond that it outweighs the matrix
        yield regularization
        regularization *= REGULARIZATION_GROWTH


@dataclass(slots=True)
class Hessian:
    d: Array
    curvature: Curvature | None = None
    typical: Callable[[], Array] | None = None  # for each column, a √d of ordinary size; None: all of d is ordinary


@dataclass(slots=True)
class Tolerance:
    """The errors that may remain in the rows, and in the reduced costs of the columns."""

    row_sizes: Array
    share: float  # of those
    columns: Callable[[Array], Array]  # for some of them
    refine: bool = True  # otherwise only an iterative solver heeds it
    essential: bool = True  # otherwise a miss is no reason for a dearer solver


@dataclass(slots=True)
class FactorInfo:
    succeeded: bool
    dependent: bool = False  # whether it met a row that the others all but determine


@dataclass(slots=True)
class Solution:
    dx: Array
    dy: Array  # and then ξ
    price: Array  # Aᵀ dy + Uᵀ ξ
    image: Array | None = None  # A dx and then U dx, if the solver has found them on its way
    miss: float | None = None  # likewise: the largest error in a row of A, over its size
    error: float = 0.0  # over the tolerance; at least 1 if it needed refinement
    exhausted: bool = False  # an iterative solver used up its steps


class KKTSolver(Protocol):
    """One formulation. Making it is the symbolic phase. Its costs are for one interior-point iteration."""

    name: ClassVar[str]
    is_direct: ClassVar[bool]
    kept: Array  # the columns whose equations it solves for, and so meets only as well as it solves
    description: str
    cost: Cost

    def __init__(self, structure: Structure) -> None: ...

    @classmethod
    def obstacle(cls, structure: Structure) -> str | None:
        """Why it cannot take the problem, if it cannot."""

    @classmethod
    def estimate(cls, structure: Structure, closely: bool = False) -> Cost:
        """The least that it could cost, from counts alone; or `closely`, from a sample of its pattern too."""

    def compete(self, seconds: float) -> None:
        """Hears the cost of the best rival, and spends more on its analysis if that may pay."""

    def update(self, hessian: Hessian, regularization: float) -> FactorInfo: ...

    def solve(self, dual_rhs: Array | None, primal_rhs: Array, tolerance: Tolerance | None) -> Solution:
        """`primal_rhs` has entries for the rows of U too. A `dual_rhs` of None is 0."""


class KKTSystem:
    """What a method is given. `solvers` are the plan's, in order; each is made only when its turn comes."""

    def __init__(self, structure: Structure, solvers: Iterator[KKTSolver]) -> None:
        self._form: StandardForm = structure.form
        self._passes = structure.newton_passes
        self._solvers = solvers
        self._take(next(solvers))
        self._hessian = Hessian(np.zeros(0))
        self._needed = LEAST_REGULARIZATION  # as failures have shown
        self._least_regularization = LEAST_REGULARIZATION
        self.dependent = False
        self._has_changed = False

    def _take(self, solver: KKTSolver) -> None:
        self._solver = solver
        self.name = solver.name
        # What a factorization costs beside the rest of an iteration, and so how many more solves with it may pay.
        self.dearness = solver.cost.seconds / self._passes.seconds if solver.is_direct else 0.0

    def escalate(self, is_in_vain: Callable[[], bool] = lambda: False) -> bool:
        """Changes to the plan's next solver, if there is one. It must then be updated.

        `is_in_vain` is asked before a much dearer one, and before a second change.
        """
        if (following := next(self._solvers, None)) is None:
            return False
        is_dear = following.cost.seconds > DEAR_CHANGE * (self._passes + self._solver.cost).seconds
        if (is_dear or self._has_changed) and is_in_vain():
            return False
        self._take(following)
        self._has_changed = True
        return True

    def update(self, hessian: Hessian, least_regularization: float = LEAST_REGULARIZATION) -> None:
        self._hessian = hessian
        self._allowed_in_kept: Array | None = None
        self._least_regularization = least_regularization
        self._needed /= 2
        for regularization in regularizations(max(self._needed, least_regularization)):
            with activity(self._solver.cost.seconds, "factoring ({}: {})", self.name, self._solver.description):
                info = self._solver.update(hessian, regularization)
            if info.succeeded:
                self.dependent = info.dependent
                return
            heed_limits(self._form.comm)
            self._needed = REGULARIZATION_GROWTH * regularization
        self._needed = LEAST_REGULARIZATION
        raise SingularSystem

    def solve(self, dual_rhs: Array | None, primal_rhs: Array, tolerance: Tolerance | None = None) -> Solution:
        """`primal_rhs` may go on over the rows of U, whose sides are otherwise 0."""
        if (curvature := self._hessian.curvature) and (lacking := self._form.m + len(curvature.E) - len(primal_rhs)):
            primal_rhs = np.concatenate([primal_rhs, np.zeros(lacking)])
        solution = self._solver.solve(dual_rhs, primal_rhs, tolerance)
        if solution.exhausted:
            heed_limits(self._form.comm)
            if (tolerance is None or tolerance.essential) and self.escalate():
                self.update(self._hessian, self._least_regularization)
                solution = self._solver.solve(dual_rhs, primal_rhs, tolerance)
        if tolerance is None or not tolerance.refine or not self._solver.is_direct:
            return solution
        m, kept = self._form.m, self._solver.kept
        if solution.miss is None:
            solution.miss = largest_miss(primal_rhs[:m], self._products(solution)[:m], tolerance.row_sizes)
        error = solution.miss / tolerance.share
        missed = allowed = NO_ENTRIES
        if len(kept):
            missed = (0.0 if dual_rhs is None else dual_rhs[kept]) - self._kept_image(solution)
            allowed = self._allowed(tolerance)
            error = np.maximum(error, largest_ratio(missed, allowed))
        solution.error = self._form.comm.max(error)
        if not solution.error > 1:
            return solution
        image = self._rows_image(solution)
        allowed = np.concatenate([tolerance.share * tolerance.row_sizes, np.full(len(image) - m, np.inf), allowed])
        return self._refined(solution, np.concatenate([primal_rhs - image, missed]), allowed)

    def _allowed(self, tolerance: Tolerance) -> Array:
        """In the equations of the kept columns, for all solves with this matrix."""
        if self._allowed_in_kept is None:
            d = self._hessian.d[self._solver.kept]
            self._allowed_in_kept = np.where(d > 0, d * tolerance.columns(self._solver.kept), np.inf)
        return self._allowed_in_kept

    def _products(self, solution: Solution) -> Array:
        if solution.image is None:
            curvature, activity = self._hessian.curvature, self._form.activity(solution.dx)
            solution.image = np.append(activity, curvature.U @ solution.dx) if curvature else activity
        return solution.image

    def _rows_image(self, solution: Solution) -> Array:
        """The left sides of the equations of A and of U. It is asked once for each solution."""
        curvature, image = self._hessian.curvature, self._products(solution)
        if curvature and len(curvature.E):
            image[self._form.m :] += curvature.E * solution.dy[self._form.m :]
        return image

    def _kept_image(self, solution: Solution) -> Array:
        """And those of the kept columns."""
        curvature, kept, dx = self._hessian.curvature, self._solver.kept, solution.dx
        force = solution.price - curvature.Q @ dx if curvature and curvature.Q.nnz else solution.price
        return dx[kept] - self._hessian.d[kept] * force[kept]

    def _image(self, solution: Solution) -> Array:
        image = self._rows_image(solution)
        return np.concatenate([image, self._kept_image(solution)]) if len(self._solver.kept) else image

    def _correction(self, residual: Array) -> Solution:
        kept, dual_rhs = self._solver.kept, None
        rows = len(residual) - len(kept)
        if len(kept) or self._form.comm.size > 1:  # all shards must take the same way
            dual_rhs = np.zeros(self._form.n)
            dual_rhs[kept] = residual[rows:]
        return self._solver.solve(dual_rhs, residual[:rows], None)

    def _refined(self, solution: Solution, residual: Array, allowed: Array) -> Solution:
        """Generalized conjugate residuals on the true matrix, with the regularized factor as the preconditioner."""
        comm, shared = self._form.comm, self._form.counted.start
        weights = 1 / allowed
        basis: list[tuple[tuple[Array, ...], float]] = []  # with the squared lengths of their weighted images
        while True:
            correction = self._correction(residual)
            image = self._image(correction)
            step = weights * image, image, correction.dx, correction.dy
            for earlier, length in basis:
                overlap = comm.sum(step[0][shared:] @ earlier[0][shared:]) / length
                for mine, other in zip(step, earlier, strict=True):
                    add_multiple(mine, -overlap, other)
            seen, weighted = step[0][shared:], (weights * residual)[shared:]
            square, along, before = comm.sums(seen @ seen, seen @ weighted, weighted @ weighted)
            if not along**2 > USELESS_REFINEMENT * square * before:
                return solution
            add_multiple(residual, -along / square, image)
            add_multiple(solution.dx, along / square, correction.dx)
            add_multiple(solution.dy, along / square, correction.dy)
            basis.append((step, square))
            solution.error = max(comm.max(largest_ratio(residual, allowed)), 1.0)
            if not solution.error > 1 or len(basis) == MOST_REFINEMENTS:
                return solution
