"""Mehrotra's predictor and corrector, and Gondzio's centrality correctors."""

import math

from pfgd_cli.linalg.accurate import EPSILON
from pfgd_cli.solver.kkt.system import KKTSystem, Tolerance
from pfgd_cli.solver.methods.interior_point.equations import NewtonEquations, ReducedSystem
from pfgd_cli.solver.methods.interior_point.progress import Errors
from pfgd_cli.solver.methods.interior_point.settings import SETTINGS
from pfgd_cli.solver.methods.interior_point.state import Direction, State
from pfgd_cli.solver.methods.interior_point.step_length import lengths, mu_after
from pfgd_cli.solver.methods.iterate import Task
from pfgd_cli.support.arrays import TINY


class Directions:
    """Finds each direction, and changes to the plan's next solver if this one is too inaccurate."""

    def __init__(self, system: KKTSystem, task: Task) -> None:
        self._system = system
        self._task = task
        self._inexact_in_a_row = 0
        self.predicted = 1.0, 1.0  # the longest primal and dual steps along the last predictor
        self.standing: ReducedSystem | None = None  # the last factor, if no step changes its matrix

    def at(self, state: State, errors: Errors, cramped: float) -> Direction:
        """A predictor whose step is shorter than `cramped` is not corrected, since it will not be taken."""
        of_gap = SETTINGS.accuracy_of_gap * min(state.complementarity / errors.scale, 1.0)
        accuracy = _accuracy(state, errors, of_gap)
        # Rows that are met as well as a solve would meet them are left alone: their slack may be all the interior.
        are_rows_met = errors.residual < accuracy and errors.priced < state.complementarity
        # Where prices are large beside the objective, a slight error in the rows would make up the whole gap.
        of_prices = SETTINGS.accuracy_of_residual * state.complementarity / (errors.priced_sizes or TINY)
        allowed = max(_accuracy(state, errors, min(of_gap, of_prices)), SETTINGS.finest_accuracy)
        primal_residual = 0 * state.primal_residual if are_rows_met else state.primal_residual
        equations = NewtonEquations(state, self._system, primal_residual)
        direction = self._predictor_corrector(equations, errors, allowed, cramped)
        self._inexact_in_a_row = self._inexact_in_a_row + 1 if direction.error > SETTINGS.inexact_error else 0
        is_failing = direction.error > SETTINGS.fatal_error or self._inexact_in_a_row >= 2
        if is_failing and self._escalates(errors):
            self._inexact_in_a_row = 0
            equations = NewtonEquations(state, self._system, primal_residual)
            direction = self._predictor_corrector(equations, errors, allowed, cramped)
        return direction

    def _escalates(self, errors: Errors) -> bool:
        """No solver can meet dependent rows that conflict, and a dear one may cost far more than proving that."""
        task = self._task
        return not task.has_passed() and self._system.escalate(
            lambda: errors.residual > task.tol and task.has_conflict()
        )

    def _predictor_corrector(
        self, equations: NewtonEquations, errors: Errors, allowed: float, cramped: float
    ) -> Direction:
        state = equations.state
        tolerance = equations.tolerance(errors.row_sizes, allowed)
        if state.barrier.has_barriers:
            return equations.direction(barrier_target(state, errors.dual_error), tolerance)
        if not state.barrier.degree:
            if state.barrier.is_quadratic:
                self.standing = equations
            return equations.direction(0.0, tolerance)
        rough = equations.tolerance(errors.row_sizes, SETTINGS.predictor_slack * allowed, refine=False)
        predictor = equations.direction(0.0, rough)
        self.predicted = predictor.limits
        if predictor.room < cramped:
            return predictor
        primal, dual = lengths(state, predictor)
        sigma = min(mu_after(state, predictor, primal, dual) / (state.mu or TINY), 1.0) ** 3
        target = min(max(sigma * state.mu, _least_mu(state, errors)), state.mu)
        direction = equations.direction(target, tolerance, predictor)
        del predictor
        is_misled = direction.room < SETTINGS.short_step * max(min(primal, dual), SETTINGS.short_step)
        if is_misled:
            plain = equations.direction(max(target, SETTINGS.cautious_sigma * state.mu), tolerance, rival=direction)
            direction = max(direction, plain, key=lambda found: found.room)
        return (_corrected_again if state.barrier.has_cones else _recentred)(equations, direction, tolerance)


def _accuracy(state: State, errors: Errors, enough: float) -> float:
    return state.barrier.strategy.accuracy * max(SETTINGS.accuracy_of_residual * errors.residual, enough)


def barrier_target(state: State, dual_error: float) -> float:
    """With a user's barrier, mu falls only once the point is well centred."""
    is_centred = dual_error < SETTINGS.cautious_sigma * state.complementarity
    return state.mu * (SETTINGS.cautious_sigma if is_centred else 1.0)


def _least_mu(state: State, errors: Errors) -> float:
    lagging = SETTINGS.mu_of_errors * max(errors.priced, errors.dual_error)
    return max(lagging, EPSILON * errors.scale) / state.barrier.degree


def _corrected_again(equations: NewtonEquations, direction: Direction, tolerance: Tolerance) -> Direction:
    """With the second-order term of the direction itself. A cone has no single product that could be aimed back."""
    for _ in range(SETTINGS.cone_correctors):
        if (before := min(lengths(equations.state, direction))) > SETTINGS.long_step:
            break
        better = equations.direction(direction.target, tolerance, direction)
        if not min(lengths(equations.state, better)) > before:
            break
        direction = better
    return direction


def _recentred(equations: NewtonEquations, direction: Direction, tolerance: Tolerance) -> Direction:
    state = equations.state
    for _ in range(2 if equations.system.dearness >= SETTINGS.second_corrector else 1):
        if direction.room > SETTINGS.long_step:
            break
        before = lengths(state, direction)
        primal = min(1.0, before[0] + SETTINGS.length_increment)
        dual = min(1.0, before[1] + SETTINGS.length_increment)
        if direction.error < SETTINGS.ample_accuracy and equations.system.dearness:
            tolerance.refine = False
        better = equations.recentred(direction, primal, dual, tolerance)
        if math.prod(lengths(state, better)) <= math.prod(before):
            break
        direction = better
    return direction
