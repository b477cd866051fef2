"""The nearest multipliers at which every variable's net price lies between a floor and a ceiling."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pfgd_cli.kernels.elementwise import clip, ratio, times
from pfgd_cli.linalg.accurate import exact_sum
from pfgd_cli.linalg.matrix.columns import Columns, rounding_of, singletons
from pfgd_cli.linalg.matrix.operators import ConstraintMatrix, by_columns
from pfgd_cli.model.rounding import ROUNDING
from pfgd_cli.model.sets.blocks import Blocks, NormalLimit
from pfgd_cli.solver.certify.forces import Forces
from pfgd_cli.solver.certify.least_change import least_row_change
from pfgd_cli.solver.certify.tolerances import CANCELLED, LAST_DIGITS, MOST_NOISE, NEGLIGIBLE, SLIGHT, SWEEPS
from pfgd_cli.support.arrays import Array

HELD_MARGIN = 10.0  # a price within so many times the worst excess of its limit would cross it, so it is held too
LATER_GOAL = 1e-4  # of the rounding that the tests allow, where x is so large that even that adds up


@dataclass
class Limits:
    """Outside these, a variable would gain without bound."""

    floor: Array
    ceiling: Array


@dataclass
class Stakes:
    total: float  # the size of the objective, or of a conflict
    rows: Array  # what a unit of each row's price adds to that


@dataclass
class Multipliers:
    y: Array
    blocks: list[Array]
    tails: Array | None = None


def absorbed(forces: Forces, limits: Limits) -> tuple[list[Array], Array]:
    """The blocks' multipliers and the net prices, once each limited multiplier has taken up what excess it can."""
    multipliers = list(forces.multipliers)
    net = forces.net.copy()
    for place, block in enumerate(forces.form.blocks):
        if block.has_limited_normals:
            own = net[block.index]
            allowed = clip(own, limits.floor[block.index], limits.ceiling[block.index])
            takes = block.takers(multipliers[place], own - allowed)
            multipliers[place] = multipliers[place] + (own - allowed) * takes
            net[block.index] = np.where(takes, allowed, own)
        if block.is_endless:
            limit = block.normal_limit(multipliers[place])
            way = _relief(block, multipliers[place], limit, limits)
            beyond = np.where(limit.excess > 0, (limit.excess + LAST_DIGITS) * limit.size, 0.0)
            change = times(way, block.spread(ratio(beyond, block.sums(way * way))))
            multipliers[place] = multipliers[place] - change
            net[block.index] += change
    return multipliers, net


def _relief(block: Blocks, multiplier: Array, limit: NormalLimit, limits: Limits) -> Array:
    """The part of the limit's normal along which a cone's multiplier is free to come back, as on a fixed variable."""
    room = np.where(limit.direction > 0, limits.ceiling[block.index], limits.floor[block.index])
    way = np.where(np.isinf(room), limit.direction, 0.0)
    return way * block.spread(block.norms(way) * block.norms(multiplier) > CANCELLED * limit.size)


def scaled_within(forces: Forces, limits: Limits, most: float) -> Multipliers | None:
    """All multipliers times one factor within `most` of 1, if that will do, as it does for a lasso."""
    form = forces.form
    multipliers, net = absorbed(forces, limits)
    at = np.flatnonzero((net != 0) & (np.isfinite(limits.floor) | np.isfinite(limits.ceiling)))
    rounding = forces.rounding[at]
    inside = np.maximum(LAST_DIGITS * forces.sizes[at], rounding)  # aiming there spares a second look
    # No factor moves a price away from a limit of 0, so there rounding must be let pass.
    floor, ceiling = limits.floor[at], limits.ceiling[at]
    floor = np.where(floor == 0, -rounding, floor + inside) / net[at]
    ceiling = np.where(ceiling == 0, rounding, ceiling - inside) / net[at]
    least = np.where(net[at] > 0, floor, ceiling).max(initial=0)
    greatest = np.where(net[at] > 0, ceiling, floor).min(initial=np.inf)
    if form.comm.any((net == 0) & ((limits.floor > 0) | (limits.ceiling < 0))):
        return None
    for block, multiplier in zip(form.blocks, multipliers, strict=True):
        if block.has_limited_normals and len(multiplier):
            greatest = min(greatest, (1 - LAST_DIGITS) * block.largest_factor(multiplier))
    least, greatest = form.comm.max(least), form.comm.min(greatest)
    factor = min(max(1.0, least), greatest)
    if not (least <= greatest and abs(factor - 1) <= most):
        return None
    return Multipliers(factor * forces.y, [factor * multiplier for multiplier in multipliers])


def projected(forces: Forces, limits: Limits, stakes: Stakes, first: bool) -> Multipliers:
    """One step of an active-set method: the prices that are beyond or near a limit are put on it, by least squares.

    Each multiplier's change is measured against the parts of the net prices that it enters, so units play no part.
    After the `first` step only the prices that have crossed a limit join those on it, and more accuracy is sought.
    """
    forces = _without_noise(forces, limits, stakes) or forces
    near = _nearness(forces.with_multipliers(*absorbed(forces, limits)), limits, SLIGHT if first else ROUNDING)
    forces, leeway, settled = _with_singletons_settled(forces, limits, near)
    forces = forces.with_multipliers(*absorbed(forces, limits))
    form = forces.form

    targets, sizes, margins = _margins(forces, limits)
    picked, combination, spare = _equations(forces, limits, (margins <= near) & ~settled, near)
    columns = forces.columns(picked)
    units = _units(forces, columns, sizes[picked], leeway, stakes.total)
    if form.blocks and form.comm.any(unpriced := (margins <= near) & (sizes == 0)):
        units[forces.entering(unpriced)] = 0  # a price that is made of zeros is right only while they stay so
    parts, missing = sizes[picked], targets[picked] - forces.accurate_net(columns)
    if combination is not None:
        combined = ConstraintMatrix(combination)
        parts, missing = combined.abs_tdot(parts), combined.tdot(missing) + spare
    weights = ratio(parts > 0, parts)
    rhs = weights * missing
    B = columns.product(units, weights, combination)
    goal = (NEGLIGIBLE if first else LATER_GOAL) * rounding_of(form.matrix)
    change = units * least_row_change(form, B, rhs, goal)

    moved, tails = exact_sum(forces.stacked, change if forces.tails is None else change + forces.tails)
    if form.comm.any([block.has_limited_normals for block in form.blocks]):
        forces = forces.moved_to(moved)
        return Multipliers(forces.y, absorbed(forces, limits)[0], tails)
    return Multipliers(*forces.unstacked(moved), tails)


def _without_noise(forces: Forces, limits: Limits, stakes: Stakes) -> Forces | None:
    """Prices that should be 0 come out as noise, and a net price made of nothing else is wrong by all of itself.

    The parts of such net prices become 0. None if that spreads to prices that are needed.
    """
    form = forces.form
    y = forces.y
    for sweep in range(SWEEPS):
        net = absorbed(forces, limits)[1]
        allowed = clip(net, limits.floor, limits.ceiling)
        wrong = abs(net - allowed) > SLIGHT * forces.sizes
        if sweep and form.comm.any(wrong & (allowed != 0)):
            return None
        if not form.comm.any(noisy := wrong & (allowed == 0)):
            break
        forces = forces.moved_to(np.where(forces.entering(noisy), 0.0, forces.stacked))
        if form.row_dot(abs(y - forces.y), stakes.rows) > MOST_NOISE * stakes.total:
            return None
    return forces


def _margins(forces: Forces, limits: Limits) -> tuple[Array, Array, Array]:
    """Each net price's nearer limit, the size of them both, and the share of that by which it is inside."""
    up, down = limits.ceiling - forces.net, forces.net - limits.floor
    targets = np.where(up < down, limits.ceiling, limits.floor)
    sizes = np.maximum(forces.sizes, np.where(np.isfinite(targets), abs(targets), 0.0))
    return targets, sizes, ratio(np.minimum(up, down), sizes)


def _nearness(forces: Forces, limits: Limits, farthest: float) -> float:
    """The margin within which a price is held."""
    excesses = [-_margins(forces, limits)[2], *(limit.excess for _, _, limit in _limited(forces))]
    worst = forces.form.comm.max(max(excess[excess <= SLIGHT].max(initial=0) for excess in excesses))
    return float(clip(HELD_MARGIN * worst, ROUNDING, farthest))


def _with_singletons_settled(forces: Forces, limits: Limits, near: float) -> tuple[Forces, Array, Array]:
    """A column with one entry, such as a misfit's, just limits its row's price, and so needs no equation.

    Returns the forces with those limits met, how far each row's price may move from there, and those columns.
    """
    form = forces.form
    columns, rows, entries = singletons(form.matrix)
    settled = np.zeros(form.n, bool)
    settled[columns] = True
    for block, multiplier in zip(form.blocks, forces.multipliers, strict=True):
        is_idle = block.has_limited_normals and (multiplier == 0) & ~block.absorbing(multiplier)
        settled[block.index] &= is_idle
    columns, rows, entries = (values[settled[columns]] for values in (columns, rows, entries))
    ends = limits.floor[columns] / entries, limits.ceiling[columns] / entries
    lowest = np.where(np.isinf(form.row_upper), 0.0, -np.inf)
    highest = np.where(np.isinf(form.row_lower), 0.0, np.inf)
    np.maximum.at(lowest, rows, np.where(entries > 0, *ends))
    np.minimum.at(highest, rows, np.where(entries < 0, *ends))
    form.combined(lowest, np.maximum)
    form.combined(highest, np.minimum)
    y = forces.y
    margin = near * abs(y)
    y = np.where(y <= lowest + margin, lowest, np.where(y >= highest - margin, highest, y))
    leeway = np.maximum(np.minimum(y - lowest, highest - y), 0)
    # The price of an inequality that does not hold must stay 0, and an inequality's other side is another row.
    leeway = np.where(form.row_lower < form.row_upper, np.minimum(leeway, abs(y)), leeway)
    if (y != forces.y).any():
        forces = forces.moved_to(np.concatenate([y, *forces.multipliers]))
    return forces, leeway, settled


def _limited(forces: Forces) -> list[tuple[Blocks, Array, NormalLimit]]:
    """Each entry of blocks whose multipliers are limited, with its multiplier and that limit."""
    pairs = zip(forces.form.blocks, forces.multipliers, strict=True)
    return [(block, own, block.normal_limit(own)) for block, own in pairs if block.has_limited_normals]


def _equations(forces: Forces, limits: Limits, held: Array, near: float) -> tuple[Array, Any, Array]:
    """The variables in the equations, any combinations of their net prices, and what each has to spare.

    A limited multiplier takes up any change on its variables but one that takes it across its limit. So they give one
    equation for each block that is at that limit, along its normal.
    """
    if not (limited := _limited(forces)):
        return np.flatnonzero(held), None, np.zeros(0)
    groups = []
    alone = held.copy()
    left = forces.net - clip(forces.net, limits.floor, limits.ceiling)
    for block, multiplier, limit in limited:
        takes = block.takers(multiplier, left[block.index]) & alone[block.index]
        alone[block.index[takes]] = False
        tight = ((limit.excess >= -near) | limit.is_equality) & block.maxima(takes)
        if block.is_endless:
            tight &= ~block.maxima(_relief(block, multiplier, limit, limits) != 0)
        members = block.spread(tight) & takes
        spare = -(limit.excess + (0.0 if limit.is_equality else LAST_DIGITS)) * limit.size
        counts = block.sums(1 * members)[tight]
        groups.append((block.index[members], limit.direction[members], counts, spare[tight]))
    single = np.flatnonzero(alone)
    groups.append((single, np.ones(len(single)), np.ones(len(single), int), np.zeros(len(single))))
    variables, factors, counts, spare = map(np.concatenate, zip(*groups, strict=True))
    picked = np.sort(variables)
    rows, starts = np.searchsorted(picked, variables), np.append(0, np.cumsum(counts))
    return picked, by_columns(len(picked), factors, rows.astype(np.int32), starts.astype(np.int32)), spare


def _units(forces: Forces, columns: Columns, sizes: Array, leeway: Array, worth: float) -> Array:
    """For each multiplier, a change that would be as large as all the parts of one of the held prices."""
    form, stacked = forces.form, abs(forces.stacked)
    if (largest := columns.row_maxima(1 / sizes)) is None:
        units = np.maximum(stacked, np.sqrt(np.mean(stacked**2)))
    else:
        form.combined(largest[: form.m], np.maximum)
        units = ratio(largest > 0, largest)
    # A quadratic form's tangent may touch elsewhere, at a cost that grows with the square of the move.
    limits = [
        np.sqrt(ratio(worth, block.hessian().diagonal())) if block.is_smooth else np.zeros(len(block.index))
        for block in form.blocks
    ]
    return np.minimum(units, np.concatenate([leeway, *limits]))
