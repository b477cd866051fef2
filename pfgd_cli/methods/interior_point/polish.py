"""From a point near the optimum to one whose variables are exactly on the bounds and kinks that hold them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pfgd_cli.arrays import Array
from pfgd_cli.kkt.system import KKTSystem, SingularSystem
from pfgd_cli.methods.interior_point.equations import NewtonEquations
from pfgd_cli.methods.interior_point.progress import Progress
from pfgd_cli.methods.interior_point.settings import SETTINGS
from pfgd_cli.methods.interior_point.state import State
from pfgd_cli.standard.form import Point


@dataclass
class _Solved:
    v: Array
    y: Array
    reduced_cost: Array
    multipliers: list[Array]  # of the cones


def polish(state: State, system: KKTSystem, progress: Progress, row_sizes: Array) -> Iterator[Point]:
    """Pins the pieces whose bound holds, and solves for the others without a barrier. Wrong guesses are mended."""
    barrier = state.barrier
    if barrier.has_barriers:
        return
    form, pieces, bounds, comm = barrier.form, barrier.pieces, barrier.bounds, barrier.comm
    holds = progress.holding_bounds()
    if bounds.weights is not None:
        holds &= bounds.weights == 0
    side = np.sign(bounds.add(np.zeros(pieces.size), np.where(holds, state.stiffness, 0.0)))  # 1: lower, -1: upper
    apex, base = _at_apex(state)
    bordered = form.shared and comm.sum(form.m - form.shared) > SETTINGS.many_local_rows
    regularization = SETTINGS.bordered_regularization if bordered else SETTINGS.polish_regularization
    noise = SETTINGS.on_bound * (barrier.unit + abs(state.v))
    for _ in range(SETTINGS.guesses):
        pinned = (side != 0) | apex
        try:
            equations = NewtonEquations(state, system, theta=_free_theta(state, pinned), regularization=regularization)
        except SingularSystem:
            return
        v = np.where(side > 0, pieces.lower, np.where(side < 0, pieces.upper, base))
        if (solved := _solve_free(equations, v, pinned, row_sizes)) is None:
            return
        v, reduced_cost = solved.v, solved.reduced_cost
        below, above = v < pieces.lower - noise, v > pieces.upper + noise
        strayed = comm.any(below | above)
        if not strayed and not comm.any(_gains_without_end(state, solved)):
            v = np.where(v <= pieces.lower + noise, pieces.lower, v)
            x = pieces.assemble(np.where(v >= pieces.upper - noise, pieces.upper, v))
            yield Point(x, solved.y, _normals(state, x, solved, apex & (side == 0)))
        # A pinned piece that is pulled away from its bound was pinned wrongly.
        pulled = side * reduced_cost < -SETTINGS.pulled_off * abs(state.gradient)
        loosened = pulled & np.isfinite(reduced_cost) & ~apex
        if not strayed and not comm.any(loosened):
            return
        side = np.where(below, 1.0, np.where(above, -1.0, np.where(loosened, 0.0, side)))


def _free_theta(state: State, pinned: Array) -> Array:
    if not state.barrier.is_curved:  # then only the ratios count
        return np.where(pinned, 0.0, state.theta)
    weights = state.barrier.bounds.weights
    share = SETTINGS.barrier_left if weights is None else np.where(weights > 0, 1.0, SETTINGS.barrier_left)
    return np.where(pinned, 0.0, state.inverse_curvature(share * state.stiffness))


def _solve_free(equations: NewtonEquations, v: Array, pinned: Array, row_sizes: Array) -> _Solved | None:
    """Newton's steps with one factorization. None if the rows cannot be met without the pinned pieces."""
    state, barrier = equations.state, equations.state.barrier
    form, pieces, comm, coupled = barrier.form, barrier.pieces, barrier.comm, state.coupled
    y = state.y
    earlier = np.inf
    multipliers = [cone.m[1] for cone in coupled.cones] if coupled else []
    for step in range(SETTINGS.chord_steps + 1):
        x = pieces.assemble(v)
        price = form.matrix.tdot(y)
        if coupled:
            price -= coupled.blocks.gradient(x)
            for cone, multiplier in zip(coupled.cones, multipliers, strict=True):
                price[cone.index] += multiplier
        reduced_cost = pieces.derivatives(np.clip(v, pieces.lower, pieces.upper))[0] - pieces.spread(price)
        force = np.where(pinned | ~np.isfinite(reduced_cost), 0.0, -reduced_cost)
        force[barrier.bounds.fixed] = 0
        primal_residual = form.row_lower - form.activity(x)
        residual = comm.max((abs(primal_residual) / row_sizes).max(initial=0))
        moves = np.minimum(SETTINGS.free_move * state.theta * abs(force), barrier.unit + abs(v))
        error = comm.sum(moves @ abs(force)) / state.cost_scale
        rounding = SETTINGS.prices_settled + SETTINGS.cost_rounding * barrier.degree
        settled = residual < SETTINGS.rows_settled and (error < rounding or error > SETTINGS.slow_chord * earlier)
        if step and (settled or step == SETTINGS.chord_steps or barrier.has_cones or comm.any(_far_outside(state, v))):
            break
        another_follows = barrier.is_curved and not step and not barrier.has_cones
        accuracy = SETTINGS.rough_polish if another_follows else SETTINGS.exact_polish
        tolerance = equations.tolerance(accuracy * row_sizes, essential=False)
        dv, solution, cones = equations.solve(force, primal_residual, tolerance)
        if solution.error * accuracy > SETTINGS.rough_polish:
            return None
        v = v + dv
        y = y + solution.dy[: form.m]
        earlier = error
        multipliers = [multiplier + cone.dual[1] for multiplier, cone in zip(multipliers, cones, strict=True)]
    return _Solved(v, y, reduced_cost, multipliers)


def _gains_without_end(state: State, solved: _Solved) -> Array | bool:
    """Straight pieces with a true cost that are pulled towards infinity. The check would be slow to refuse them."""
    if state.coupled:
        return False
    pieces, reduced_cost = state.barrier.pieces, solved.reduced_cost
    parts = abs(state.gradient) + pieces.spread(state.barrier.form.matrix.abs_tdot(abs(solved.y)))
    least = SETTINGS.rough_polish * parts
    pulled = (reduced_cost < -least) & np.isinf(pieces.upper) | (reduced_cost > least) & np.isinf(pieces.lower)
    return pulled & (state.gradient != 0) & (state.curvature == 0)


def _far_outside(state: State, v: Array) -> Array:
    pieces = state.barrier.pieces
    return np.maximum(pieces.lower - v, v - pieces.upper) > SETTINGS.rough_polish * state.barrier.unit


def _at_apex(state: State) -> tuple[Array, Array]:
    """The pieces of blocks whose norm's multiplier is strictly inside its ball, and v with those at their centre."""
    barrier = state.barrier
    apex = np.zeros(barrier.form.n, bool)
    x = state.x.copy()
    for cone in state.coupled.cones if state.coupled else ():
        if (block := cone.block).is_cost:
            inside = 1 - block.norms(cone.m[1]) / block.weight
            members = block.spread(inside > cone.s[0] / block.norms(barrier.scaling.columns[block.index]))
            apex[block.index[members]] = True
            x[block.index[members]] = block.center[members]
    apex = barrier.pieces.spread(apex)
    return apex, np.where(apex, barrier.pieces.nearest(x), state.v)


def _normals(state: State, x: Array, solved: _Solved, absorbing: Array) -> list[Array]:
    """At its apex, a norm takes up whatever force is left on its variables."""
    if not state.coupled:
        return []
    left = state.barrier.pieces.sums(np.where(absorbing, solved.reduced_cost, 0.0))
    multipliers = []
    for cone, multiplier in zip(state.coupled.cones, solved.multipliers, strict=True):
        multipliers.append(multiplier + left[cone.index] if cone.block.is_cost else multiplier)
        if cone.block.is_cost:
            left[cone.index] = 0
    return state.coupled.normals(state.barrier.form, x, multipliers)
