"""Newton's equations at a state. The pieces and multipliers are eliminated in closed form, so a kink adds no column."""

import numpy as np

from pfgd_cli.arrays import TINY, Array
from pfgd_cli.kkt.system import LEAST_REGULARIZATION, Hessian, KKTSystem, Solution, Tolerance
from pfgd_cli.methods.interior_point.cones import ConeStep
from pfgd_cli.methods.interior_point.settings import SETTINGS
from pfgd_cli.methods.interior_point.state import Direction, State
from pfgd_cli.methods.interior_point.step_length import step_limits


class NewtonEquations:
    """Making them factors the system. `primal_residual` and `theta` are the state's, unless others are given."""

    def __init__(
        self,
        state: State,
        system: KKTSystem,
        primal_residual: Array | None = None,
        theta: Array | None = None,
        regularization: float = LEAST_REGULARIZATION,
    ) -> None:
        self.state = state
        self.system = system
        self._primal_residual = state.primal_residual if primal_residual is None else primal_residual
        self._theta = state.theta if theta is None else theta
        self._d = state.barrier.pieces.sums(self._theta)
        self._shrinking = 1 / (1 + self._d * state.coupled.diagonal) if state.coupled else None
        self._price_error: Array | None = None
        hessian = Hessian(self._d, None, lambda: state.sizes() / np.sqrt(state.cost_scale))
        if state.coupled and self._shrinking is not None:
            hessian = Hessian(self._d * self._shrinking, state.coupled.curvature, hessian.typical)
        system.update(hessian, regularization)

    def tolerance(self, rows: Array, refine: bool = True, essential: bool = True) -> Tolerance:
        return Tolerance(rows, self._allowed_price_error, refine, essential)

    def _allowed_price_error(self) -> Array:
        if self._price_error is None:
            state = self.state
            size = state.price_sizes()
            level = max(state.mu, SETTINGS.least_priced_mu * state.cost_scale)
            self._price_error = SETTINGS.price_rounding * size + SETTINGS.price_accuracy * level / state.sizes()
        return self._price_error

    def direction(
        self, target: float, tolerance: Tolerance, predictor: Direction | None = None, aim: Array | None = None
    ) -> Direction:
        """To the point of the path at mu = `target`, with the second-order term of a predictor."""
        state, bounds = self.state, self.state.barrier.bounds
        if aim is None and (target or bounds.weights is not None):
            aim = bounds.products_at(target) / state.products
            if predictor:
                aim -= predictor.bounds.primal * predictor.bounds.dual
        force = -state.reduced_cost
        if aim is not None:
            bounds.add(force, aim * state.z)
        if target and state.damping is not None:
            force -= min(target, state.least_mu) * state.damping
        dv, solution, cones = self.solve(force, self._primal_residual, tolerance, target, predictor)
        ends = bounds.step(state.s, dv, aim)
        limits = step_limits(state, ends, cones)
        dy = solution.dy[: len(state.y)]
        return Direction(dv, solution.dx, dy, cones, solution.error, ends, target, aim, limits)

    def solve(
        self,
        force: Array,
        primal_rhs: Array,
        tolerance: Tolerance,
        target: float = 0.0,
        predictor: Direction | None = None,
    ) -> tuple[Array, Solution, list[ConeStep]]:
        """The move of the pieces that a force pulls, with the system's solution and the cones' steps."""
        pieces, coupled = self.state.barrier.pieces, self.state.coupled
        dv = self._theta * force
        dual_rhs = alone = pieces.sums(dv)
        cone_forces = []
        if coupled and self._shrinking is not None:
            earlier = predictor.cones if predictor else [None] * len(coupled.cones)
            cone_forces = [cone.force(target, step) for cone, step in zip(coupled.cones, earlier, strict=True)]
            pull = target * coupled.repulsion
            for cone, cone_force in zip(coupled.cones, cone_forces, strict=True):
                pull[cone.index] += cone_force[1]
            dual_rhs = (alone + self._d * pull) * self._shrinking
        solution = self.system.solve(dual_rhs, primal_rhs, tolerance)
        if pieces.layers:
            dv += self._theta * pieces.spread((solution.dx - alone) / np.maximum(self._d, TINY))
        cones = []
        if coupled:
            xi = np.split(solution.dy[len(primal_rhs) :], coupled.blocks.cone_rows[1:])
            cones = [cone.step(cone_forces[i], solution.dx, xi[i]) for i, cone in enumerate(coupled.cones)]
        return dv if pieces.layers else solution.dx, solution, cones
