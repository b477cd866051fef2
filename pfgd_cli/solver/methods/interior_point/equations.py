"""Newton's equations at a state. The pieces and multipliers are eliminated in closed form, so a kink adds no column."""

from itertools import pairwise

import numpy as np

from pfgd_cli.kernels.cones import ConeStep
from pfgd_cli.kernels.interior import Move
from pfgd_cli.model.rounding import ROUNDING
from pfgd_cli.solver.kkt.system import Hessian, KKTSystem, Solution, Tolerance
from pfgd_cli.solver.methods.interior_point.settings import SETTINGS
from pfgd_cli.solver.methods.interior_point.state import Direction, State
from pfgd_cli.solver.methods.interior_point.step_length import step_limits
from pfgd_cli.solver.standard.curvature import Curvature
from pfgd_cli.support.arrays import Array


class ReducedSystem:
    """The KKT system for pieces whose inverse curvatures are `theta`. Making it factors it.

    `blocks` is the diagonal that the blocks add to the Hessian, and the rest of their curvature.
    """

    def __init__(
        self,
        state: State,
        system: KKTSystem,
        theta: Array,
        blocks: tuple[Array, Curvature] | None,
    ) -> None:
        self.state = state
        self.system = system
        self.theta = theta
        self._ends = state.barrier.bounds.ends
        self._d = d = self._ends.sums(theta)
        self._shrinking: Array | None = None
        curvature = None
        if blocks:
            diagonal, curvature = blocks
            self._shrinking = 1 / (1 + d * diagonal)
            d = d * self._shrinking
        hessian = Hessian(d, curvature, lambda: state.sizes() / np.sqrt(state.cost_scale))
        system.update(hessian)

    def tolerance(self, sizes: Array, share: float, refine: bool = True, essential: bool = True) -> Tolerance:
        return Tolerance(sizes, share, self._allowed_price_error, refine, essential)

    def _allowed_price_error(self, columns: Array) -> Array:
        state = self.state
        return ROUNDING * state.price_sizes(columns) + SETTINGS.price_accuracy * state.mu / state.sizes(columns)

    def solve(
        self, dv: Array, primal_rhs: Array, tolerance: Tolerance, pull: Array | float = 0.0
    ) -> tuple[Array, Solution]:
        """The move of the pieces, from the one at the present prices and the blocks' `pull` on each variable."""
        alone = self._ends.sums(dv)
        dual_rhs = alone if self._shrinking is None else (alone + self._d * pull) * self._shrinking
        solution = self.system.solve(dual_rhs, primal_rhs, tolerance)
        if alone is dv:  # each variable is one piece
            return solution.dx, solution
        self._ends.share_out(dv, self.theta, solution.dx, alone, self._d)
        return dv, solution

    def cone_prices(self, solution: Solution) -> list[Array]:
        """ξ, for each entry of cones."""
        blocks, xi = self.state.barrier.blocks, solution.dy[len(self.state.y) :]
        return [xi[start:stop] for start, stop in pairwise(blocks.cone_rows)] if blocks else []


class NewtonEquations(ReducedSystem):
    def __init__(self, state: State, system: KKTSystem, primal_residual: Array) -> None:
        blocks = (state.coupled.diagonal, state.coupled.curvature) if state.coupled else None
        theta = state.theta if state.barrier.degree else state.theta.copy()  # such a factor may outlast the step
        super().__init__(state, system, theta, blocks)
        self._primal_residual = (
            np.concatenate([primal_residual, np.zeros(len(blocks[1].E))]) if blocks else primal_residual
        )

    def direction(
        self, target: float, tolerance: Tolerance, predictor: Direction | None = None, rival: Direction | None = None
    ) -> Direction:
        """To the path's point at mu = `target`, with the second-order term of a predictor.

        Of the earlier directions, only that or the `rival` stays valid.
        """
        state, last = self.state, predictor or rival
        earlier = last.move if last else None
        move = state.interior.aim_at(target, earlier, predictor is not None, min(target, state.least_mu))
        return self._following(move, target, tolerance, predictor)

    def recentred(self, last: Direction, primal: float, dual: float, tolerance: Tolerance) -> Direction:
        """Aims the products s z that would block steps of these lengths back at the target."""
        state, products = self.state, (SETTINGS.least_product, SETTINGS.most_product)
        move = state.interior.recentred(
            last.move, last.target, primal, dual, *products, min(last.target, state.least_mu)
        )
        return self._following(move, last.target, tolerance, None)

    def _following(self, move: Move, target: float, tolerance: Tolerance, predictor: Direction | None) -> Direction:
        state, dv = self.state, move.alone
        if state.coupled:
            dv, solution, cones, reach = self._with_cones(dv, tolerance, target, predictor)
            dy = solution.dy[: len(state.y)]
        else:
            dv, solution = self.solve(dv, self._primal_residual, tolerance)
            dy, cones, reach = solution.dy, [], None
        limits = step_limits(state, move, dv, reach)
        return Direction(dv, solution.dx, dy, cones, solution.error, move, target, limits, min(limits))

    def _with_cones(
        self, dv: Array, tolerance: Tolerance, target: float, predictor: Direction | None
    ) -> tuple[Array, Solution, list[ConeStep], tuple[float, float]]:
        """Last comes one over the longest primal and dual steps that the cones allow."""
        coupled = self.state.coupled
        assert coupled
        earlier = predictor.cones if predictor else [None] * len(coupled.cones)
        pull = coupled.pull(target, min(target, self.state.least_mu))
        steps = [cones.aim(target, step, pull) for cones, step in zip(coupled.cones, earlier, strict=True)]
        dv, solution = self.solve(dv, self._primal_residual, tolerance, pull)
        reach = (1 / SETTINGS.longest_cone_step if steps else 0.0,) * 2
        for cones, step, xi in zip(coupled.cones, steps, self.cone_prices(solution), strict=True):
            reach = cones.follow(step, solution.dx, xi, *reach)
        return dv, solution, steps, reach
