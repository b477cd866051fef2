"""From a point near the optimum to one whose variables are exactly on the bounds and kinks that hold them."""

from collections.abc import Iterator

import numpy as np

from pfgd_cli.arrays import Array
from pfgd_cli.kkt.system import SingularSystem
from pfgd_cli.methods.interior_point.state import Interior
from pfgd_cli.model.sets import Norm2
from pfgd_cli.standard.form import Point

GUESSES = 3  # of the bounds that hold; each costs a factorization
CHORD_STEPS = 4
BARRIER_LEFT = 5e-3


def polish(state: Interior, holds: Array, row_sizes: Array) -> Iterator[Point]:
    """Pins the pieces whose bound `holds`, and solves for the others without a barrier. Wrong guesses are mended."""
    if state.has_barriers:
        return
    pieces, bounds, comm = state.pieces, state.bounds, state.comm
    if bounds.weights is not None:
        holds = holds & (bounds.weights == 0)
    side = np.sign(bounds.add(np.zeros(pieces.size), np.where(holds, state.stiffness, 0.0)))  # 1: lower, -1: upper
    apex, base = _at_apex(state)
    # Among many local rows, pinning leaves some dependent, and the border magnifies the rounding in their pivots.
    shift = 1e-11 if state.form.shared and comm.sum(state.form.m - state.form.shared) > 1000 else 1e-13
    for guess in range(GUESSES):
        pinned = (side != 0) | apex
        v = np.where(side > 0, pieces.lower, np.where(side < 0, pieces.upper, base))
        try:
            state.factor(_free_theta(state, pinned), least_shift=shift)
        except SingularSystem:
            return
        solved = _solve_free(state, v, pinned, row_sizes)
        if solved is None:
            return
        v, y, gain, multipliers = solved
        noise = 1e-13 * (state.unit + abs(state.v))
        below, above = v < pieces.lower - noise, v > pieces.upper + noise
        # A pinned piece that is pulled away from its bound was pinned wrongly.
        loosened = (side * gain > 1e-10 * abs(state.gradient)) & np.isfinite(gain) & ~apex
        strayed = comm.any(below | above)
        if not strayed and not comm.any(_gains_without_end(state, gain, y)):
            v = np.where(v <= pieces.lower + noise, pieces.lower, v)
            x = pieces.assemble(np.where(v >= pieces.upper - noise, pieces.upper, v))
            yield Point(x, y, _normals(state, x, multipliers, gain, apex & (side == 0)))
        if not strayed and not comm.any(loosened) or guess == GUESSES - 1:
            return
        side = np.where(below, 1.0, np.where(above, -1.0, np.where(loosened, 0.0, side)))


def _free_theta(state: Interior, pinned: Array) -> Array:
    """What is left of the barrier only steadies the steps, and the less there is, the faster they converge."""
    if not state.curved:  # then only the ratios count
        return np.where(pinned, 0.0, state.theta)
    weights = state.bounds.weights
    share = BARRIER_LEFT if weights is None else np.where(weights > 0, 1.0, BARRIER_LEFT)
    return np.where(pinned, 0.0, state.inverse_curvature(state.curvature, share * state.stiffness))


def _solve_free(
    state: Interior, v: Array, pinned: Array, row_sizes: Array
) -> tuple[Array, Array, Array, list[Array]] | None:
    """Newton's steps with one factorization. None if the rows cannot be met without the pinned pieces."""
    form, pieces, coupled = state.form, state.pieces, state.coupled
    y, earlier = state.y, np.inf
    multipliers = [cone.m[1] for cone in coupled.cones] if coupled else []
    for step in range(CHORD_STEPS + 1):
        x = pieces.assemble(v)
        price = form.matrix.tdot(y)
        if coupled:
            price -= coupled.gradient(x)
            for cone, multiplier in zip(coupled.cones, multipliers, strict=True):
                price[cone.index] += multiplier
        gradient = pieces.derivatives(np.clip(v, pieces.lower, pieces.upper))[0]
        gain = pieces.spread(price) - gradient
        pull = np.where(pinned | ~np.isfinite(gain), 0.0, gain)
        pull[state.bounds.fixed] = 0
        rest = form.row_lower - form.activity(x)
        off = form.comm.max((abs(rest) / row_sizes).max(initial=0))
        error = form.comm.sum(np.minimum(state.theta * abs(pull) * 1e4, state.unit + abs(v)) @ abs(pull)) / state.worth
        settled = off < 1e-14 and (error < 1e-12 + 1e-14 * state.degree or error > 0.3 * earlier)
        if step and (settled or step == CHORD_STEPS or state.has_cones or form.comm.any(_far_outside(state, v))):
            break
        accuracy = 1e-9 if state.curved and not step and not state.has_cones else 1e-15  # another step will follow
        move = state.eliminate(pull, rest, accuracy * row_sizes)
        if move.error * accuracy > 1e-9:
            return None
        v, y, earlier = v + move.dv, y + move.dy, error
        multipliers = [multiplier + cone.dual[1] for multiplier, cone in zip(multipliers, move.cones, strict=True)]
    return v, y, gain, multipliers


def _gains_without_end(state: Interior, gain: Array, y: Array) -> Array | bool:
    """Straight pieces with a true cost that are pulled towards infinity. The check would be slow to refuse them."""
    if state.coupled:
        return False
    pieces = state.pieces
    least = 1e-9 * (abs(state.gradient) + pieces.spread(state.form.matrix.abs_tdot(abs(y))))
    pulled = (gain > least) & np.isinf(pieces.upper) | (gain < -least) & np.isinf(pieces.lower)
    return pulled & (state.gradient != 0) & (state.curvature == 0)


def _far_outside(state: Interior, v: Array) -> Array:
    return np.maximum(state.pieces.lower - v, v - state.pieces.upper) > 1e-9 * state.unit


def _at_apex(state: Interior) -> tuple[Array, Array]:
    """The pieces of blocks whose norm's multiplier is strictly inside its ball, and v with those at their centre."""
    apex, x = np.zeros(state.form.n, bool), state.x.copy()
    for cone in state.coupled.cones if state.coupled else ():
        if isinstance(block := cone.block, Norm2):
            inside = 1 - block.norms(cone.m[1]) / block.weight
            members = block.spread(inside > cone.s[0] / block.norms(state.scaling.columns[block.index]))
            apex[block.index[members]], x[block.index[members]] = True, block.center[members]
    apex = state.pieces.spread(apex)
    return apex, np.where(apex, state.pieces.nearest(x), state.v)


def _normals(state: Interior, x: Array, multipliers: list[Array], gain: Array, absorbing: Array) -> list[Array]:
    """A norm at its apex takes up whatever pull is left on its variables."""
    if not state.coupled:
        return []
    left = state.pieces.sums(np.where(absorbing, gain, 0.0))
    for cone, multiplier in zip(state.coupled.cones, multipliers, strict=True):
        if isinstance(cone.block, Norm2):
            multiplier -= left[cone.index]
            left[cone.index] = 0
    return state.coupled.normals(x, multipliers)
