"""Mehrotra's predictor-corrector on the barrier path. The blocks meet only in the prices y."""

from collections import deque
from collections.abc import Iterator
from functools import partial

import numpy as np

from pfgd_cli.arrays import Array
from pfgd_cli.blocks.interior import Direction, Interior
from pfgd_cli.blocks.start import cold_start, warm_start
from pfgd_cli.certify.optimality import gap_scale
from pfgd_cli.linalg.system import SingularSystem
from pfgd_cli.methods.iterate import Iterate, Task
from pfgd_cli.methods.polish import polish

SUSPECT_AFTER, GIVE_UP_AFTER = 8, 30  # iterations without progress
N = [2, 0.99, 1e-2]


def newton(task: Task) -> Iterator[Iterate]:
    state = Interior(task.form, task.units)
    try:
        if task.start:
            warm_start(state, task.start)
        else:
            cold_start(state)
        yield from _iterates(task, state)
    except SingularSystem:
        return


def _iterates(task: Task, state: Interior) -> Iterator[Iterate]:
    form, step, inexact, blocked, sizes = task.form, 0.0, 0, 0, _RowSizes(task)
    progress, history = _Progress(), deque[tuple[float, Array]]()
    while True:
        state.linearize()
        size = sizes.at(state.x)
        total, magnitude = form.totals(state.x)
        residual = form.comm.max((abs(state.rest) / size).max(initial=0))
        dual_error = state.dual_error()
        distance = state.excess + form.row_dot(abs(state.y), abs(state.rest)) + dual_error
        # Where all terms vanish at the optimum, the gap is never small beside them.
        scale = max(gap_scale(total, magnitude, form.constant), 1e-4 * state.worth)
        gap, objective = distance / scale, total + form.constant
        if not np.isfinite(gap + residual):
            return
        # Which bounds hold shows in how z / s has changed since t was much larger.
        history.append((state.t, state.stiffness))
        while len(history) > 2 and (history[1][0] > 10 * state.t or len(history) > 4):
            history.popleft()
        shortfall = form.row_dot(abs(state.rest), 1 / task.units.rows) if residual > 1e-2 * task.tol else 0.0
        idle = progress.idle(shortfall, dual_error + state.excess, residual <= 1e-5)
        yield Iterate(
            *(state.point(), "newton", state.t, objective, objective - distance, gap, residual, step),
            ready=max(gap, residual) <= task.tol or idle > 2 and max(gap, residual) <= 1e3 * task.tol,
            suspect=idle >= SUSPECT_AFTER,
            polish=partial(polish, state, state.stiffness > history[0][1], size),
        )
        if idle >= GIVE_UP_AFTER or 0 < state.t < 1e-30 * state.worth:
            return
        allowed = size * max(N[2] * max(residual, 1e-3 * min(state.excess / scale, 1.0)), 1e-14)
        # A t far below the other errors gains nothing, and ruins the system's condition.
        least_t = min(state.t, max(1e-3 * (distance - state.excess), 1e-17 * scale) / max(state.degree, 1))
        # Short steps near the end come from errors that are small beside a row, but not beside its least parts.
        blocked = blocked + 1 if step < 0.1 and gap < 1e-2 and residual < 1e-6 else 0
        allowed *= 1e-3 if blocked else 1
        direction = _direction(state, allowed, least_t, dual_error)
        inexact = inexact + 1 if direction.error > 30 else 0
        if (inexact > 1 or direction.error > 1e4 or blocked > 2) and state.solve_carefully():
            direction = _direction(state, allowed, least_t, dual_error)
        fraction = max(N[1], 1 - min(gap, 1) ** 0.5 * 0.1) if gap > 1e-5 else 0.9997
        primal, dual = _lengths(state, direction, fraction)
        if state.degree and min(primal, dual) < 0.3 and state.t_after(direction, primal, dual) > 3 * state.t:
            primal = dual = min(primal, dual)
        step = state.advance(direction, primal, dual)


def _direction(state: Interior, allowed: Array, least_t: float, dual_error: float) -> Direction:
    state.factor()
    if state.has_barriers:
        # A barrier without multipliers must be followed closely.
        return state.direction(state.t * (0.1 if dual_error < 0.1 * state.excess else 1.0), allowed)
    if not state.degree:
        return state.direction(0.0, allowed)
    predictor = state.direction(0.0, None)
    primal, dual = _lengths(state, predictor, 1.0)
    sigma = min(max((state.t_after(predictor, primal, dual) / state.t) ** 3, 1e-8, least_t / state.t), 1.0)
    direction = state.direction(sigma * state.t, allowed, predictor)
    if min(state.limits(direction)) < 0.1 * min(primal, dual) or min(primal, dual) < 0.02:
        # The second-order term of a short predictor misleads.
        plain = state.direction(max(sigma, 0.3) * state.t, allowed)
        direction = max(direction, plain, key=lambda found: min(state.limits(found)))
    return direction if state.has_cones else _recentred(state, direction, allowed)


def _lengths(state: Interior, direction: Direction, fraction: float) -> tuple[float, float]:
    primal, dual = (min(1.0, fraction * limit) for limit in state.limits(direction))
    return (min(primal, dual),) * 2 if state.curved else (primal, dual)


def _recentred(state: Interior, direction: Direction, allowed: Array) -> Direction:
    """Gondzio's correctors: aim the products s z that would block a longer step back at the target."""
    weights = state.bounds.weights
    for _ in range(N[0]):
        primal, dual = _lengths(state, direction, 1.0)
        if min(primal, dual) > 0.8:
            break
        wanted = [min(1.0, 1.5 * length + 0.1) for length in (primal, dual)]
        reached = (1 + wanted[0] * direction.bounds.primal) * (1 + wanted[1] * direction.bounds.dual)
        target = (direction.target if weights is None else direction.target + weights) / state.products
        change = np.maximum(np.clip(reached, 0.1 * target, 10 * target) - reached, -10 * target)
        better = state.direction(direction.target, allowed, aim=direction.aim + change)
        longer = _lengths(state, better, 1.0)
        if sum(longer) < 1.01 * (primal + dual) or min(longer) < 0.9 * min(primal, dual):
            break
        direction = better
    return direction


class _RowSizes:
    """Σ_j |A_ij x_j| + |b_i|, with a floor. A dense matrix is gone through again only when x has changed much."""

    def __init__(self, task: Task) -> None:
        self._task, self._norm = task, np.inf

    def at(self, x: Array) -> Array:
        form, units = self._task.form, self._task.units
        norm = form.comm.sum(abs(x) @ (1 / units.columns)) if form.matrix.head else np.nan
        if not 0.5 * norm < self._norm < 2 * norm:
            self._norm, self._sizes = norm, form.row_sizes(x) + abs(form.row_lower) + 1e-2 * units.rows
        return self._sizes


class _Progress:
    def __init__(self) -> None:
        self._best, self._idle = np.full(2, np.inf), 0

    def idle(self, shortfall: float, error: float, rows_met: bool) -> int:
        """The iterations since the rows' shortfall fell well, or the error did while the rows were met."""
        now = np.array([shortfall, error])
        better = now < 0.9 * self._best
        self._idle = 0 if better[0] or better[1] and rows_met else self._idle + 1
        self._best = np.where(better, now, self._best)
        if better[0]:
            self._best[1] = error
        return self._idle
