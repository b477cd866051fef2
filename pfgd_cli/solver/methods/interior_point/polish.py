"""From a point near the optimum to one whose variables are exactly on the bounds, kinks and cones that hold them."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from pfgd_cli.kernels.elementwise import clip, largest_ratio
from pfgd_cli.kernels.polish import Guess
from pfgd_cli.model.rounding import ROUNDING
from pfgd_cli.solver.kkt.system import KKTSystem, SingularSystem
from pfgd_cli.solver.methods.exactness import allowed_reduced_costs
from pfgd_cli.solver.methods.interior_point.boundary import Boundary, boundary_of
from pfgd_cli.solver.methods.interior_point.equations import ReducedSystem
from pfgd_cli.solver.methods.interior_point.settings import SETTINGS
from pfgd_cli.solver.methods.interior_point.sharp_ends import sharp_ends_at
from pfgd_cli.solver.methods.interior_point.state import State
from pfgd_cli.solver.standard.form import Point
from pfgd_cli.support.arrays import TINY, Array


@dataclass
class _Solved:
    v: Array
    y: Array
    reduced_cost: Array


def polish(
    state: State, system: KKTSystem | ReducedSystem, earlier_stiffness: Array, row_sizes: Array, tol: float
) -> Iterator[Point]:
    """Pins the pieces whose bound holds, and solves for the others without a barrier. Wrong guesses are mended.

    Where there is no bound, the `system` may be one that is factored already.
    """
    barrier = state.barrier
    if barrier.has_barriers:
        return
    comm = barrier.comm
    interior = zip(state.coupled.blocks.cones, state.coupled.cones, strict=True) if state.coupled else ()
    cones = [boundary_of(*pair, barrier.scaling.columns, state.cost_scale) for pair in interior]
    allowed = allowed_reduced_costs(barrier.form, barrier.scaling, state.point(), tol) / 2
    guess = Guess(barrier.bounds.ends, state.stiffness, earlier_stiffness, allowed)
    free_theta = _free_theta(state)
    for _ in range(SETTINGS.guesses):
        apex, v = _at_apexes(state, cones)
        v, theta = guess.pin(v, free_theta, apex)
        try:
            factored = system if isinstance(system, ReducedSystem) else _free_system(state, system, theta, cones)
            solved = _solve_free(state, factored, v, guess, cones, row_sizes)
        except SingularSystem:
            return
        if solved is None:
            return
        strayed, loosened = guess.revise(solved.v, state.v, solved.reduced_cost, apex, ROUNDING)
        strayed, loosened = comm.sum((strayed, loosened))
        is_hopeless = strayed + loosened > SETTINGS.most_wrong  # the next iterate's guess will be better
        if strayed and is_hopeless:
            return
        x = barrier.pieces.assemble(solved.v)
        normals = [] if apex is None else _normals(state, x, cones, solved.reduced_cost, apex)
        if not strayed:
            yield Point(x, solved.y, state.coupled.normals(barrier.form, x, normals) if state.coupled else [])
        wrong = [cone.revise(x, normal) for cone, normal in zip(cones, normals, strict=True)]
        if is_hopeless or not strayed and not loosened and not comm.any(any(wrong)):
            return


def with_rows_met(state: State, system: KKTSystem) -> Iterator[Point]:
    """The point itself, after a whole step on the rows alone.

    Where the rows force variables to 0, what is left of their error is all the interior there is, and no step of the
    method removes it. But it is also all that those rows hold, so the check refuses it.
    """
    if state.barrier.has_blocks or not state.barrier.degree:
        return
    form = state.barrier.form
    sizes = form.row_sizes(state.x) + abs(form.row_lower) + TINY
    with suppress(SingularSystem):
        factored = ReducedSystem(state, system, state.theta, None)
        tolerance = factored.tolerance(sizes, SETTINGS.first_polish_accuracy, essential=False)
        dv, _ = factored.solve(np.zeros(len(state.v)), state.primal_residual, tolerance)
        yield Point(state.barrier.pieces.assemble(state.v + dv), state.y)


def _free_system(state: State, system: KKTSystem, theta: Array, cones: list[Boundary]) -> ReducedSystem:
    barrier, form = state.barrier, state.barrier.form
    if not barrier.blocks:
        return ReducedSystem(state, system, theta, None)
    diagonal = np.zeros(form.n)
    for cone in cones:
        cone.linearize(state.x)
        diagonal[cone.index] += cone.diagonal
    curvature = barrier.blocks.curvature([cone.u for cone in cones], [cone.E for cone in cones], [])
    return ReducedSystem(state, system, theta, (diagonal, curvature))


def _free_theta(state: State) -> Array:
    if state.barrier.is_linear:  # then only the ratios count
        return state.theta
    levels = state.proximal_level(), state.barrier.strategy.least_proximal * state.cost_scale
    return state.interior.theta_without_barrier(state.v, state.curvature, *levels, SETTINGS.barrier_left)


def _solve_free(
    state: State, system: ReducedSystem, v: Array, guess: Guess, cones: list[Boundary], row_sizes: Array
) -> _Solved | None:
    """Newton's steps with one factorization. None if the rows cannot be met without the pinned pieces."""
    barrier = state.barrier
    form, pieces, comm = barrier.form, barrier.pieces, barrier.comm
    y = state.y
    sizes = np.concatenate([row_sizes, *(cone.sizes for cone in cones)])
    earlier_residual = earlier_error = first_error = np.inf
    sharp_ends = sharp_ends_at(barrier, v)
    for step in range(SETTINGS.chord_steps + 1):
        x = pieces.assemble(v)
        primal_rhs, price = form.residual_and_price(x, y)
        if barrier.blocks:
            price -= barrier.blocks.gradient(x)
            for cone in cones:
                price[cone.index] -= cone.force(x)
        if sharp_ends:
            sharp_ends.answer(v, price)
            x = pieces.assemble(v)
            primal_rhs = form.row_lower - form.activity(x)
        if cones:
            primal_rhs = np.concatenate([primal_rhs, *(cone.shortfall(x) for cone in cones)])
        slope, curvature = pieces.derivatives(clip(v, pieces.lower, pieces.upper))
        reduced_cost = slope - pieces.spread(price)
        dv, error, outside = guess.moves_alone(v, reduced_cost, system.theta, curvature)
        residual, error, outside = comm.max((largest_ratio(primal_rhs, sizes), error, outside))
        if residual > SETTINGS.rough_polish and not residual < earlier_residual / 2:
            return None
        first_error = error if step == 0 else first_error
        if cones and step > 1 and error > max(SETTINGS.diverging * first_error, 1.0):
            return None
        are_rows_done = residual < ROUNDING or step > 1 and not residual < earlier_residual / 2
        is_settled = are_rows_done and not 1 < error < earlier_error / 2
        if step and (is_settled or step == SETTINGS.chord_steps or outside > SETTINGS.rough_polish):
            break
        accuracy = SETTINGS.finest_accuracy if step else SETTINGS.first_polish_accuracy
        tolerance = system.tolerance(row_sizes, accuracy, refine=step > 0, essential=False)
        dv, solution = system.solve(dv, primal_rhs, tolerance)
        v = guess.moved(v, dv)
        y = y + solution.dy[: form.m]
        roughness = 0.0 if step else SETTINGS.unrefined_error if barrier.is_linear else np.inf
        earlier_residual = max(residual, roughness)
        earlier_error = error
        for cone, xi in zip(cones, system.cone_prices(solution), strict=True):
            cone.advance(xi)
    # Noise in place of 0 would be all there is to some rows and net prices, and the check would have to remove it.
    if cones:
        v = v * ~(abs(v) <= np.minimum(SETTINGS.cancelled * abs(state.v), ROUNDING * barrier.unit))
    is_priced = abs(y) > SETTINGS.cancelled * abs(state.y)
    if not barrier.has_blocks:
        matrix = form.matrix
        is_priced &= form.combined(guess.idle_rows(matrix.compiled, matrix.dense_shape[1], slope, curvature)) == 0
    return _Solved(v, y * is_priced, reduced_cost)


def _at_apexes(state: State, cones: list[Boundary]) -> tuple[Array | None, Array]:
    """The pieces of the blocks that are at their norm's centre, if there are cones; and v with them there."""
    if not cones:
        return None, state.v
    pieces = state.barrier.pieces
    apex = np.zeros(state.barrier.form.n, bool)
    x = state.x.copy()
    for cone in cones:
        apex[cone.index[cone.apex]] = True
        x[cone.index[cone.apex]] = np.broadcast_to(cone.block.landmark(), len(cone.index))[cone.apex]
    apex = pieces.spread(apex)
    return apex, np.where(apex, pieces.nearest(x), state.v)


def _normals(state: State, x: Array, cones: list[Boundary], reduced_cost: Array, apex: Array) -> list[Array]:
    """At its apex, a norm takes up whatever force its variables' own bounds and kinks do not."""
    pieces = state.barrier.pieces
    v = pieces.nearest(x)
    can_move = np.where(reduced_cost > 0, v > pieces.lower, v < pieces.upper) & (v == pieces.spread(x))
    left = pieces.sums(np.where(apex & can_move, reduced_cost, 0.0))
    normals = []
    for cone in cones:
        normals.append(cone.force(x) - left[cone.index] * cone.apex)
        left[cone.index[cone.apex]] = 0
    return normals
