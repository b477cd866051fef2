"""Preconditioned conjugate gradients on the normal equations, for factors that would fill in, and for operators."""

from typing import ClassVar

import numpy as np

from pfgd_cli.kernels.elementwise import ratio
from pfgd_cli.linalg.conjugate_gradients import conjugate_gradients
from pfgd_cli.linalg.preconditioners.laplacian import Laplacian
from pfgd_cli.model.rounding import ROUNDING
from pfgd_cli.solver.kkt.system import FactorInfo, Hessian, Solution, Tolerance
from pfgd_cli.solver.standard.structure import Structure
from pfgd_cli.support import costs
from pfgd_cli.support.arrays import Array
from pfgd_cli.support.costs import Cost
from pfgd_cli.support.parallel.limits import activity

TYPICAL_STEPS = 30  # of a solve, if the diagonal preconditioner suits the problem
NETWORK_STEPS = 15  # with the approximate Cholesky factor of a network
PATIENCE = 6  # times the expected steps, after which a solve is given up if there is another way
MOST_STEPS = 20_000  # where there is none
REDUCTION = 1e-3  # of the residual, which every solve must reach, since the prices need it even where the rows do not
LEAST_ARCS = 0.9  # of the columns with several entries, the share with just two that makes A a network
VECTOR_PASSES = 10  # over the rows, in a step


class ConjugateGradients:
    name: ClassVar[str] = "cg"
    is_direct: ClassVar[bool] = False

    def __init__(self, structure: Structure) -> None:
        self._form = structure.form
        self._scaling = structure.scaling
        self.kept = np.zeros(0, int)
        self.cost = self.estimate(structure)
        self._is_network = _is_network(structure)
        self.description = "approximate Cholesky" if self._is_network else "diagonal preconditioner"
        self._step_seconds = _step_cost(structure).seconds
        self._most_steps = MOST_STEPS
        self._longest = TYPICAL_STEPS  # of the solves that succeeded
        self._laplacian: Laplacian | None = None
        self._preconditioner: Laplacian | None = None
        self._d = self._shift = self._inverse_diagonal = np.zeros(0)
        self._last: tuple[Array, Array] | None = None  # a dy with this matrix, and its image

    @classmethod
    def obstacle(cls, structure: Structure) -> str | None:
        return "it takes no 2-norms, cones, other block terms or custom sets" if structure.has_blocks else None

    @classmethod
    def estimate(cls, structure: Structure, closely: bool = False) -> Cost:
        is_network = _is_network(structure)
        steps = costs.SOLVES_PER_ITERATION * (NETWORK_STEPS if is_network else TYPICAL_STEPS)
        cost = _step_cost(structure).repeated(steps) + Cost(0, 80 * structure.rows)
        if is_network:
            preconditioner = costs.approximate_laplacian(structure.rows, structure.sparse_entries / 2)
            cost += Cost(preconditioner.factor, preconditioner.bytes)
        return cost

    def compete(self, seconds: float) -> None:
        """It gives way once an iteration's solves cost more than the rival's whole iteration."""
        steps = seconds / costs.SOLVES_PER_ITERATION / self._step_seconds
        self._most_steps = int(np.clip(steps, TYPICAL_STEPS, MOST_STEPS))

    def update(self, hessian: Hessian, regularization: float) -> FactorInfo:
        form = self._form
        diagonal = form.combined(form.matrix.gram_diagonal(hessian.d))
        self._d = hessian.d
        self._shift = max(regularization, ROUNDING) * diagonal
        self._inverse_diagonal = ratio(diagonal > 0, diagonal)
        self._last = None
        if form.comm.any(not np.isfinite(diagonal).all()):
            return FactorInfo(False)
        if self._is_network:
            self._laplacian = self._laplacian or Laplacian(form.matrix.sparse, self._scaling.columns)
            unmoved = np.where(diagonal > 0, 0.0, 1.0)
            succeeded = self._laplacian.factor(hessian.d, diagonal + self._shift + unmoved)
            self._preconditioner = self._laplacian if succeeded else None
        return FactorInfo(True)

    def _preconditioned(self, residual: Array) -> Array:
        return self._preconditioner.solve(residual) if self._preconditioner else self._inverse_diagonal * residual

    def _image(self, dy: Array) -> Array:
        price = self._form.matrix.tdot(dy)
        price *= self._d
        return self._form.activity(price) + self._shift * dy

    def solve(self, dual_rhs: Array | None, primal_rhs: Array, tolerance: Tolerance | None) -> Solution:
        rhs = primal_rhs if dual_rhs is None else primal_rhs - self._form.activity(dual_rhs)
        with activity(self._longest * self._step_seconds, "conjugate gradients"):
            dy, error = self._iterate(rhs * (self._inverse_diagonal > 0), tolerance)
        price = self._form.matrix.tdot(dy)
        dx = self._d * price if dual_rhs is None else self._d * price + dual_rhs
        return Solution(dx, dy, price, error=error, exhausted=not error <= 1)

    def _iterate(self, rhs: Array, tolerance: Tolerance | None) -> tuple[Array, float]:
        """dy, and its error over the tolerance."""
        form, dot = self._form, self._form.row_dot
        weights = np.sqrt(self._inverse_diagonal)
        first = form.comm.max(abs(weights * rhs).max(initial=0))
        if not first > 0:
            return np.zeros(len(rhs)), 0.0
        weights /= first * (REDUCTION if tolerance else REDUCTION**2)  # with no tolerance, twice the digits
        most_steps = self._most_steps
        if tolerance:
            weights = np.clip(1 / (tolerance.share * tolerance.row_sizes), weights, weights * REDUCTION / ROUNDING)
            most_steps = most_steps if tolerance.essential else min(most_steps, PATIENCE * self._longest)
        dy, residual = np.zeros(len(rhs)), rhs.copy()
        if self._last and (energy := dot(*self._last)) > 0:  # a corrector is much like its predictor
            length = dot(self._last[0], rhs) / energy
            dy, residual = length * self._last[0], rhs - length * self._last[1]

        def error_of(residual: Array) -> float:
            return form.comm.max(abs(weights * residual).max(initial=0))

        steps = conjugate_gradients(
            self._image, self._preconditioned, dy, residual, lambda r: error_of(r) <= 1, most_steps, dot, form.comm.any
        )
        error = error_of(residual)
        self._last = dy.copy(), rhs - residual
        if error <= 1:
            self._longest = max(self._longest, steps)
        return dy, error


def _is_network(structure: Structure) -> bool:
    if structure.form.comm.size > 1 or structure.dense_entries:
        return False
    counts = structure.column_counts
    return bool(np.count_nonzero(counts == 2) > LEAST_ARCS * np.count_nonzero(counts >= 2))


def _step_cost(structure: Structure) -> Cost:
    form = structure.form
    columns = structure.columns / form.comm.size
    cost = structure.product.repeated(2) + costs.passes(columns, 3) + costs.passes(structure.rows, VECTOR_PASSES)
    if _is_network(structure):
        cost += Cost(costs.approximate_laplacian(structure.rows, structure.sparse_entries / 2).solve)
    return cost
