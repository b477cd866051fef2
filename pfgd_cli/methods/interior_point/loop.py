"""Mehrotra's predictor-corrector on the barrier path. The blocks meet only in the prices y."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from pfgd_cli.arrays import Array
from pfgd_cli.kkt.system import SingularSystem
from pfgd_cli.methods.dual_newton import dual_newton, suits_dual_newton
from pfgd_cli.methods.interior_point.polish import polish
from pfgd_cli.methods.interior_point.progress import Progress
from pfgd_cli.methods.interior_point.start import cold_start, warm_start
from pfgd_cli.methods.interior_point.state import Direction, Interior
from pfgd_cli.methods.iterate import Iterate, Task, note_dependence
from pfgd_cli.methods.working_set import on_working_set
from pfgd_cli.standard.form import Point

SUSPECT_AFTER, GIVE_UP_AFTER = 8, 30  # iterations without progress


def newton(task: Task) -> Iterator[Iterate]:
    """Each shortcut that the structure allows is tried first, and left if it does not finish."""
    if suits_dual_newton(task.form):
        remarks = len(task.remarks)
        with suppress(SingularSystem):
            yield from dual_newton(task)
        del task.remarks[remarks:]
    yield from on_working_set(_follow_path, task)


def _follow_path(task: Task) -> Iterator[Iterate]:
    with suppress(SingularSystem):
        yield from _iterates(task)


def _iterates(task: Task) -> Iterator[Iterate]:
    state = Interior(task.form, task.scaling)
    if task.start:
        warm_start(state, task.start)
    else:
        cold_start(state)
        note_dependence(task, state.system.dependent)
    now, step = Progress(task), _Step(bool(task.start), task.tol)
    boost, failed = 1.0, False
    state.linearize()
    while True:
        now.measure(state)
        error = max(now.gap, now.residual)
        if not np.isfinite(now.gap + now.residual):
            return
        ready = error <= task.tol or now.idle > 2 and error <= 1e3 * task.tol
        # Where no bound holds there is nothing to make exact, and a large problem is spared the factorization.
        plain = (
            ready and now.large and not failed and not state.comm.any(bool(state.coupled) or now.holding_bounds().any())
        )
        yield Iterate(
            *(state.point(), "newton", state.t, now.objective, now.objective - now.distance),
            *(now.gap, now.residual, step.length),
            ready=ready,
            suspect=now.idle >= SUSPECT_AFTER,
            polish=None if plain else partial(_polished, state, now),
        )
        failed |= ready
        if now.idle >= (SUSPECT_AFTER - 2 if task.start else GIVE_UP_AFTER) or 0 < state.t < 1e-30 * state.worth:
            return
        step.take(state, now)
        if task.start and boost == 1:  # its first factorization
            note_dependence(task, state.system.dependent)
        if task.start and boost and step.length < 0.1 and state.t < state.worth:
            boost *= 30  # the start was too close to its bounds to move
            warm_start(state, task.start, boost)
            now.restart()
        else:
            boost = 0.0
        state.linearize()


def _polished(state: Interior, now: Progress) -> Iterator[Point]:
    return polish(state, now.holding_bounds(), now.row_sizes)


class _Step:
    """Takes each step, as accurately as the last ones have shown to be needed."""

    def __init__(self, warm: bool, tol: float) -> None:
        self._harmless = 1e-2 * tol  # an error in the rows that is no reason for a slower system
        self._least_sigma = 0.5 * warm  # a warm start is off the path, so t falls slowly until a step is long
        self.length, self._inexact, self._blocked = 0.0, 0, 0

    def take(self, state: Interior, now: Progress) -> None:
        # Short steps near the end come from errors that are small beside a row, but not beside its least parts.
        self._blocked = self._blocked + 1 if 0 < self.length < 0.1 and now.gap < 1e-2 and now.residual < 1e-6 else 0
        accuracy = max(1e-2 * now.residual, 1e-5 * min(state.excess / now.scale, 1.0), 1e-14)
        allowed = now.row_sizes * accuracy * (1e-3 if self._blocked else 1)
        if now.residual < 1e-4 * min(now.gap, 1e-3) and now.priced < 1e-2 * state.excess:
            # Rows far ahead of the gap are left alone: without an interior, their slack is all the room there is.
            state.rest = np.zeros(len(state.rest))
        direction = _direction(state, now, allowed, self._least_sigma)
        inexact = direction.error > 30 and (direction.error * accuracy > self._harmless or now.idle > 0)
        self._inexact = self._inexact + 1 if inexact else 0
        needed = self._inexact > (direction.error <= 1e4) or self._blocked > 2
        # Prices that explode tell of rows that contradict each other, and no factorization mends those.
        if needed and now.gap < 1e3 and state.solve_carefully():
            direction = _direction(state, now, allowed, self._least_sigma)
        fraction = max(0.99, 1 - 0.1 * min(now.gap, 1) ** 0.5) if now.gap > 1e-5 else 0.9997
        primal, dual = _lengths(state, direction, fraction)
        if state.degree and min(primal, dual) < 0.3 and state.t_after(direction, primal, dual) > 3 * state.t:
            primal = dual = min(primal, dual)
        self._least_sigma *= bool(min(primal, dual) < 0.9)
        self.length = state.advance(direction, primal, dual, 0.3 * now.distance)


def _direction(state: Interior, now: Progress, allowed: Array, least_sigma: float) -> Direction:
    state.factor()
    if state.has_barriers:
        # A barrier without multipliers must be followed closely.
        return state.direction(state.t * (0.1 if now.dual_error < 0.1 * state.excess else 1.0), allowed)
    if not state.degree:
        return state.direction(0.0, allowed)
    predictor = state.direction(0.0, None)
    primal, dual = _lengths(state, predictor, 1.0)
    lagging = now.dual_error - 3 * state.drag() if now.dual_error > 1e-2 * state.excess else 0.0
    # A t far below the other errors gains nothing, and ruins the system's condition.
    least_t = max(1e-3 * now.priced, 0.03 * lagging, 1e-17 * now.scale) / state.degree
    sigma = min(max((state.t_after(predictor, primal, dual) / state.t) ** 3, 1e-8, least_t / state.t), 1.0)
    sigma = max(sigma, least_sigma * (min(primal, dual) < 0.8))
    direction = state.direction(sigma * state.t, allowed, predictor)
    if min(direction.limits) < 0.1 * min(primal, dual) or min(primal, dual) < 0.02:
        # The second-order term of a short predictor misleads.
        plain = state.direction(max(sigma, 0.3) * state.t, allowed)
        direction = max(direction, plain, key=lambda found: min(found.limits))
    del predictor
    return direction if state.has_cones else _recentred(state, direction, allowed)


def _lengths(state: Interior, direction: Direction, fraction: float) -> tuple[float, float]:
    primal, dual = (min(1.0, fraction * limit) for limit in direction.limits)
    return (min(primal, dual),) * 2 if state.curved else (primal, dual)


def _recentred(state: Interior, direction: Direction, allowed: Array) -> Direction:
    """Gondzio's correctors: aim the products s z that would block a longer step back at the target."""
    checked = allowed if direction.error > 0.01 else None  # a factorization that was so accurate needs no second look
    for _ in range(1 if state.system.is_cheap else 2):
        primal, dual = _lengths(state, direction, 1.0)
        if min(primal, dual) > 0.85:
            break
        wanted = [min(1.0, 1.5 * length + 0.1) for length in (primal, dual)]
        better = state.direction(direction.target, checked, aim=_corrected_aim(state, direction, *wanted))
        longer = _lengths(state, better, 1.0)
        if sum(longer) < 1.01 * (primal + dual) or min(longer) < 0.9 * min(primal, dual):
            break
        direction = better
    return direction


def _corrected_aim(state: Interior, direction: Direction, primal: float, dual: float) -> Array:
    """With the products after steps of these lengths moved to between half and 100 times the target."""
    weights = state.bounds.weights
    target = (direction.target if weights is None else direction.target + weights) / (primal * dual)
    reached, aim = direction.bounds.primal + 1 / primal, direction.bounds.dual + 1 / dual
    reached *= aim
    reached *= state.products
    np.clip(reached, target / 2, 100 * target, out=aim)
    aim -= reached
    np.maximum(aim, -100 * target, out=aim)
    aim /= state.products
    aim *= primal * dual
    aim += 0.0 if direction.aim is None else direction.aim
    return aim
