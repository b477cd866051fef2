"""Where an interior point starts cold: after Mehrotra, but in the variables' own units and for boxes of any width."""

import math
from dataclasses import replace

import numpy as np

from pfgd_cli.kernels import start as passes
from pfgd_cli.solver.kkt.system import Hessian, KKTSystem
from pfgd_cli.solver.methods.exactness import COSTLESS_SHARE
from pfgd_cli.solver.methods.interior_point.barrier import Barrier
from pfgd_cli.solver.methods.interior_point.cones import StartingCones, centred, even_shares
from pfgd_cli.solver.methods.interior_point.progress import DECADE
from pfgd_cli.solver.methods.interior_point.settings import SETTINGS
from pfgd_cli.solver.methods.interior_point.state import Start, State
from pfgd_cli.solver.standard.pieces import Pieces
from pfgd_cli.support.arrays import Array

BISECTIONS = np.finfo(float).nmant  # to the last bit


def cold_start(barrier: Barrier, system: KKTSystem, outer_price: Array | None = None) -> Start:
    """The least-squares point of the rows, moved inside; then the least-squares prices."""
    form, pieces, bounds, comm = barrier.form, barrier.pieces, barrier.bounds, barrier.comm
    ends, strategy = bounds.ends, barrier.strategy
    unit, resting = _units(barrier)
    v = pieces.nearest(form.landmarks)

    if (
        not (barrier.degree or barrier.has_blocks) and barrier.is_quadratic
    ):  # one step leads from anywhere to the answer
        return Start(v, np.zeros(form.m), np.zeros(0), 0.0, barrier.cost_scale(*barrier.derivatives(v), unit), [])
    theta = unit * np.where(resting, barrier.unit, unit)
    d = ends.sums(theta)
    system.update(Hessian(d, barrier.blocks.no_curvature() if barrier.blocks else None), SETTINGS.start_regularization)
    dx = system.solve(None, form.row_lower - form.activity(pieces.assemble(v))).dx
    moved, outside, squares, moving = passes.move_to_rows(ends, v, theta, dx, d, unit, resting)
    squares, moving = comm.sums(squares, moving)
    depth = max(SETTINGS.start_depth * comm.max(outside), math.sqrt(squares / max(moving, 1)), 1.0) * strategy.inflation
    limits = SETTINGS.resting_margin, SETTINGS.least_margin, SETTINGS.widest_margin
    margin = passes.margins(ends, v, unit, resting, depth, *limits)
    v = moved
    if cones := barrier.blocks and StartingCones(barrier):
        v = cones.inside(v, pieces.assemble(v), depth * barrier.scaling.columns)
    if not pieces.smooth.is_quadratic:
        _tame(barrier, v, margin, unit)
    size = passes.move_inside(ends, v, margin, unit)
    v = inside_sets(barrier, v)

    s = ends.distances(v)
    gradient, curvature = barrier.derivatives(v)
    if bounds.weights is not None:
        gradient[bounds.below] -= (bounds.weights / s)[: ends.split]
    if barrier.blocks:
        gradient += pieces.spread(barrier.blocks.gradient(pieces.assemble(v)) + even_shares(barrier.blocks, form.n))
    if outer_price is not None:
        gradient -= pieces.spread(outer_price)
    y = system.solve(-ends.sums(theta * gradient), np.zeros(form.m)).dy[: form.m]
    reduced_cost = gradient - pieces.spread(form.matrix.tdot(y))

    cost_scale = barrier.cost_scale(gradient, curvature, size)
    factors = SETTINGS.start_mu, SETTINGS.resting_margin**2
    stakes = passes.stakes(reduced_cost, size, resting, COSTLESS_SHARE * cost_scale, *factors)
    mu = (comm.sum(stakes) / max(moving, 1) or cost_scale) * strategy.inflation
    z = passes.multipliers(ends, s, reduced_cost, mu, SETTINGS.most_product)
    return Start(v, y, z, mu, cost_scale, cones.centred(pieces.assemble(v), mu) if cones else [])


def repriced(barrier: Barrier, start: Start) -> Start:
    """A cold start from which no step was taken, with much larger multipliers."""
    mu = SETTINGS.price_rise * start.mu
    rise = barrier.bounds.products_at(mu) - barrier.bounds.products_at(start.mu)
    z = start.z + rise / barrier.bounds.ends.distances(start.v)
    return replace(start, z=z, mu=mu, cones=centred(barrier, start.cones, barrier.pieces.assemble(start.v), mu))


def least_prices(state: State, system: KKTSystem) -> Array | None:
    """Of the y that put the same prices on the variables, the least beside the rows' sizes. None if it is not found."""
    barrier, form = state.barrier, state.barrier.form
    d = np.where(form.lower < form.upper, state.sizes() ** 2, 0.0)
    system.update(Hessian(d, barrier.blocks.no_curvature() if barrier.blocks else None), SETTINGS.start_regularization)
    y = np.zeros(form.m)
    for _ in range(SETTINGS.least_price_steps):
        y += system.solve(-d * form.matrix.tdot(state.y - y), np.zeros(form.m)).dy[: form.m]
    changes = abs(form.matrix.tdot(state.y - y)) * (d > 0)
    are_same = not barrier.comm.any(~(changes <= SETTINGS.same_price * form.matrix.abs_tdot(state.y)))
    return y if are_same else None


def _units(barrier: Barrier) -> tuple[Array, Array]:
    """Each piece's size, and whether that is a point at which its own curvature keeps it inside."""
    pieces, unit = barrier.pieces, barrier.unit.copy()
    resting = np.zeros(pieces.size, bool)
    for index, term in pieces.smooth if barrier.strategy.trusts_priors else ():
        if (rest_point := term.rest_point()) is not None:
            unit[index] = np.minimum(rest_point, pieces.upper[index] - pieces.lower[index])
            resting[index] = True
    return unit, resting


def _tame(barrier: Barrier, v: Array, margin: Array, unit: Array) -> None:
    """Draws v back from where its costs are too steep, and shortens its margins and units there. All in place."""
    pieces = barrier.pieces
    for index, term in pieces.smooth:
        v[index], length = term.tamed(v[index])
        margin[index] = np.minimum(margin[index], length)
        unit[index] = np.minimum(unit[index], length)
    passes.move_inside(barrier.bounds.ends, v, margin, unit)
    if len(steep := _overflowing(barrier, v, unit)):
        v[steep], unit[steep] = _valleys(pieces, steep, v[steep], unit[steep])
        margin[steep] = np.minimum(margin[steep], unit[steep])


def _overflowing(barrier: Barrier, v: Array, unit: Array) -> Array:
    """The pieces whose cost is out of all proportion here, as a formula with an exponential is far from its valley."""
    return np.flatnonzero(~(abs(barrier.derivatives(v)[0]) * unit < SETTINGS.overflowing))


def _valleys(pieces: Pieces, at: Array, v: Array, unit: Array) -> tuple[Array, Array]:
    """Where those pieces' slopes turn, by bisection, and over what length their curvature stays much the same."""
    costs, reach = pieces.smooth.take(at), SETTINGS.far * (abs(v) + unit)
    low, high = np.maximum(pieces.lower[at], v - reach), np.minimum(pieces.upper[at], v + reach)
    for _ in range(BISECTIONS):
        v = (low + high) / 2
        rising = costs.derivatives(v)[0] + pieces.slope[at] > 0
        low, high = np.where(rising, low, v), np.where(rising, v, high)
    limit = DECADE * costs.derivatives(v)[1]
    for _ in range(BISECTIONS):
        sides = (np.clip(v + way * unit, pieces.lower[at], pieces.upper[at]) for way in (-1, 1))
        gentle = np.maximum(*(costs.derivatives(side)[1] for side in sides)) <= limit
        unit = np.where(gentle | (unit < SETTINGS.least_margin * abs(v)), unit, unit / 2)
    return v, unit


def inside_sets(barrier: Barrier, v: Array) -> Array:
    """Drawn towards the interior points of the users' sets until it is well inside them."""
    blocks, pieces = barrier.blocks, barrier.pieces
    if not blocks or not blocks.barriers:
        return v
    x = pieces.assemble(v).copy()
    members = np.zeros(barrier.form.n, bool)
    for block in blocks.barriers:
        x[block.index] = block.interior_point()
        members[block.index] = True
    anchor = np.where(pieces.spread(members), pieces.nearest(x), v)
    share = 1.0
    while (
        share > SETTINGS.least_margin
        and blocks.barrier_gradient(pieces.assemble(anchor + share * (v - anchor))) is None
    ):
        share /= 2
    return anchor + SETTINGS.widest_margin * share * (v - anchor)
