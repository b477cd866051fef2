"""Mehrotra's predictor and corrector, and Gondzio's centrality correctors."""

from bisect import bisect

import numpy as np

from pfgd_cli.arrays import Array
from pfgd_cli.kkt.system import KKTSystem
from pfgd_cli.methods.interior_point.equations import NewtonEquations
from pfgd_cli.methods.interior_point.progress import Errors
from pfgd_cli.methods.interior_point.settings import SETTINGS
from pfgd_cli.methods.interior_point.state import Direction, State, Step
from pfgd_cli.methods.interior_point.step_length import lengths, mu_after
from pfgd_cli.methods.iterate import Task


class Directions:
    """Finds each direction, as accurately as the last steps have shown to be needed."""

    def __init__(self, system: KKTSystem, task: Task) -> None:
        self._system = system
        self._harmless = SETTINGS.harmless * task.tol
        self._has_passed = task.has_passed
        self._is_warm = task.start is not None
        self._inexact = 0  # solves in a row
        self._blocked = 0  # steps in a row

    def at(self, state: State, errors: Errors, last: Step | None) -> Direction:
        self._review(last, errors)
        share_of_gap = SETTINGS.accuracy_of_gap * min(state.complementarity / errors.scale, 1.0)
        accuracy = state.barrier.manner.accuracy * max(SETTINGS.accuracy_of_residual * errors.residual, share_of_gap)
        accuracy = max(accuracy, SETTINGS.finest_accuracy)
        allowed = errors.row_sizes * (accuracy * (SETTINGS.blocked_accuracy if self._blocked else 1))
        direction = self._solved(state, errors, allowed)
        matters = direction.error * accuracy > self._harmless or errors.idle > 0
        self._inexact = self._inexact + 1 if direction.error > SETTINGS.inexact and matters else 0
        failing = self._inexact > (direction.error <= SETTINGS.hopeless) or self._blocked > SETTINGS.most_blocked
        if failing and errors.gap < SETTINGS.exploding_gap and not self._has_passed() and self._system.escalate():
            self._inexact = 0
            direction = self._solved(state, errors, allowed)
        return direction

    def _review(self, last: Step | None, errors: Errors) -> None:
        if last is None or self._is_warm:  # a warm run's steps are short since it is off the path
            return
        near_end = errors.gap < SETTINGS.blocked_gap and errors.residual < SETTINGS.blocked_residual
        self._blocked = self._blocked + 1 if near_end and last.primal < SETTINGS.blocked_length else 0

    def _solved(self, state: State, errors: Errors, allowed: Array) -> Direction:
        ahead = errors.residual < state.barrier.manner.rows_ahead * min(errors.gap, SETTINGS.rows_ahead_gap)
        left_alone = ahead and errors.priced < SETTINGS.negligible * state.complementarity
        equations = NewtonEquations(state, self._system, np.zeros(len(allowed)) if left_alone else None)
        return predictor_corrector(equations, errors, allowed)


def predictor_corrector(equations: NewtonEquations, errors: Errors, allowed: Array) -> Direction:
    state, tolerance = equations.state, equations.tolerance(allowed)
    if state.barrier.has_barriers:
        return equations.direction(barrier_target(state, errors.dual_error), tolerance)
    if not state.barrier.degree:
        return equations.direction(0.0, tolerance)
    predictor = equations.direction(0.0, equations.tolerance(SETTINGS.predictor_slack * allowed, refine=False))
    primal, dual = lengths(state, predictor)
    length = min(primal, dual)
    sigma = max((mu_after(state, predictor, primal, dual) / state.mu) ** 3, _least_mu(state, errors) / state.mu)
    sigma = min(max(sigma, SETTINGS.least_sigma), 1.0)
    direction = equations.direction(sigma * state.mu, tolerance, predictor)
    if min(direction.limits) < SETTINGS.short_corrector * length or length < SETTINGS.short_predictor:
        plain = equations.direction(max(sigma, SETTINGS.plain_sigma) * state.mu, tolerance)
        direction = max(direction, plain, key=lambda found: min(found.limits))
    del predictor
    return direction if state.barrier.has_cones else _recentred(equations, direction, allowed)


def barrier_target(state: State, dual_error: float) -> float:
    """With a user's barrier, mu falls only once the point is well centred."""
    centred = dual_error < SETTINGS.barrier_sigma * state.complementarity
    return state.mu * (SETTINGS.barrier_sigma if centred else 1.0)


def _least_mu(state: State, errors: Errors) -> float:
    lagging = 0.0
    if errors.dual_error > SETTINGS.negligible * state.complementarity:
        lagging = errors.dual_error - SETTINGS.explained_by_damping * state.damping_cost()
    floors = SETTINGS.mu_of_rows * errors.priced, SETTINGS.mu_of_prices * lagging
    return max(*floors, SETTINGS.mu_of_objective * errors.scale) / state.barrier.degree


def _recentred(equations: NewtonEquations, direction: Direction, allowed: Array) -> Direction:
    """Aims the products s z that would block a longer step back at the target."""
    state = equations.state
    tolerance = equations.tolerance(allowed, refine=direction.error > SETTINGS.trusted_error)
    for _ in range(bisect(SETTINGS.corrector_dearness, equations.system.dearness)):
        primal, dual = lengths(state, direction)
        if min(primal, dual) > SETTINGS.enough_length:
            break
        wanted = [min(1.0, SETTINGS.length_growth * length + SETTINGS.length_increment) for length in (primal, dual)]
        better = equations.direction(direction.target, tolerance, aim=_corrected_aim(state, direction, *wanted))
        longer = lengths(state, better)
        if sum(longer) < SETTINGS.least_gain * (primal + dual) or min(longer) < SETTINGS.most_loss * min(primal, dual):
            break
        direction = better
    return direction


def _corrected_aim(state: State, direction: Direction, primal: float, dual: float) -> Array:
    """With the products after steps of these lengths moved into a range around the target."""
    target = state.barrier.bounds.products_at(direction.target) / (primal * dual)
    reached = direction.bounds.primal + 1 / primal
    aim = direction.bounds.dual + 1 / dual
    reached *= aim
    reached *= state.products
    np.clip(reached, SETTINGS.least_product * target, SETTINGS.most_product * target, out=aim)
    aim -= reached
    np.maximum(aim, -SETTINGS.most_product * target, out=aim)
    aim /= state.products
    aim *= primal * dual
    aim += 0.0 if direction.aim is None else direction.aim
    return aim
