"""How far to go along a direction."""

import numpy as np

from pfgd_cli.kernels.interior import Move
from pfgd_cli.linalg.accurate import EPSILON
from pfgd_cli.model.rounding import ROUNDING
from pfgd_cli.solver.methods.interior_point.settings import SETTINGS
from pfgd_cli.solver.methods.interior_point.state import Direction, State, Step
from pfgd_cli.support.arrays import TINY, Array


def step_limits(state: State, move: Move, dv: Array, of_cones: tuple[float, float] | None) -> tuple[float, float]:
    """The longest primal and dual steps that stay inside. This completes the move."""
    reach = state.interior.follow(move, dv, SETTINGS.natural_reach)
    if of_cones:
        reach = _worst(reach[0], of_cones[0]), _worst(reach[1], of_cones[1])
    primal, dual = state.barrier.comm.max(reach)
    return 1 / primal if primal else np.inf, 1 / dual if dual else np.inf


def _worst(one: float, other: float) -> float:
    return one if one > other or one != one else other  # `max` would drop a NaN


def lengths(state: State, direction: Direction, fraction: float = 1.0) -> tuple[float, float]:
    """A fraction of the way to the boundary."""
    primal = min(1.0, fraction * direction.limits[0])
    dual = min(1.0, fraction * direction.limits[1])
    return (min(primal, dual),) * 2 if state.needs_equal_steps else (primal, dual)


def mu_after(state: State, direction: Direction, primal: float, dual: float) -> float:
    total = state.interior.complementarity_after(direction.move, primal, dual)
    if state.coupled:
        for cones, step in zip(state.coupled.cones, direction.cones, strict=True):
            total += cones.complementarity_after(step, primal, dual)
    return max(state.barrier.comm.sum(total), 0) / (state.barrier.degree or 1)


def step_along(state: State, direction: Direction, gap: float, distance: float) -> Step:
    """Nearer to the boundary as the relative `gap` closes. `distance` is that gap in the objective's units."""
    margin = min(max(gap, SETTINGS.last_margin), SETTINGS.usual_margin)
    margin = max(margin, SETTINGS.blocked_margin * (1 - direction.room / SETTINGS.long_step))
    primal, dual = lengths(state, direction, 1 - margin)
    is_uneven = state.barrier.degree and (primal < dual / 2 or dual < primal / 2)
    if is_uneven and mu_after(state, direction, primal, dual) > 2 * state.mu:
        primal = dual = min(primal, dual)
    return trusted_step(state, direction, primal, dual, SETTINGS.model_error * distance)


def trusted_step(state: State, direction: Direction, primal: float, dual: float, budget: float = np.inf) -> Step:
    """Shortened until the slope along it rises by at most twice what Newton's model has over the whole step.

    The model may be off by `budget` in the objective.
    """
    barrier, dv, length = state.barrier, direction.dv, primal
    comm = barrier.comm
    if barrier.is_quadratic:
        v = state.interior.moved(state.v, dv, length)
        derivatives = barrier.derivatives(v) if barrier.bounds.smooth.terms else (state.gradient, state.curvature)
        return Step(primal, dual, v, derivatives)
    of_model = np.nan_to_num(state.curvature * dv, posinf=0, neginf=0) @ dv
    energy, slope, modelled = comm.sums(_energy(state, direction), state.gradient @ dv, of_model)
    rounding = ROUNDING * (abs(slope) + state.cost_scale)
    while True:
        v = state.interior.moved(state.v, dv, length)
        derivatives = barrier.derivatives(v)
        rise = comm.sum((derivatives[0] - state.gradient) @ dv + _barriers_rise(state, direction, v))
        is_modelled = length * (rise - 2 * length * modelled) <= budget + abs(length * slope)
        if rise <= 2 * energy + rounding and is_modelled or not length > EPSILON * primal:
            return Step(length, dual * length / primal, v, derivatives)
        length *= SETTINGS.step_cut


def _barriers_rise(state: State, direction: Direction, v: Array) -> float:
    if not state.coupled or not state.coupled.blocks.barriers:
        return 0.0
    there = state.coupled.blocks.barrier_gradient(state.barrier.pieces.assemble(v))
    return np.inf if there is None else direction.target * float((there + state.coupled.repulsion) @ direction.dx)


def _energy(state: State, direction: Direction) -> float:
    energy, dx = direction.dv / (state.theta + TINY) @ direction.dv, direction.dx
    if state.coupled:
        energy += dx @ (state.coupled.curvature.Q @ dx + state.coupled.diagonal * dx)
    return float(energy)
