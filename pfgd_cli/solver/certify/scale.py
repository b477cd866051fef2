"""What a gap is relative to."""

import numpy as np

from pfgd_cli.kernels.elementwise import clip, ratio, sum_and_magnitude
from pfgd_cli.model.sets import Cone
from pfgd_cli.solver.certify.feasibility import Feasibility
from pfgd_cli.solver.certify.forces import Forces
from pfgd_cli.solver.certify.misfits import resolution_of
from pfgd_cli.solver.certify.ranges import reach_of
from pfgd_cli.solver.certify.tolerances import CANCELLED, MOST_ROUNDOFF
from pfgd_cli.solver.standard.form import StandardForm
from pfgd_cli.support.arrays import Array

LEAST_WITHOUT_CONSTANTS = 1e-6  # of the scale with them: constants round the sum that they are part of


def gap_scale(total: float, magnitude: float, constant: float) -> float:
    return max(min(abs(total + constant), abs(total)), CANCELLED * magnitude)


def objective_scale(form: StandardForm, x: Array, total: float, magnitude: float) -> float:
    """The size of the objective, without the constants inside its terms."""
    scale = gap_scale(total, magnitude, form.constant)
    if not form.outline.fact("has constants", lambda: _has_constants(form)):
        return scale
    fixed = form.lower == form.upper
    levels = [np.ravel(term.level() * ~fixed[index]) for index, term in form.costs if np.count_nonzero(term.level())]
    if np.count_nonzero(fixed):
        levels.append(form.costs.take(np.flatnonzero(fixed)).values(x[fixed]))
    offset, offsets = form.comm.sums(*(sum_and_magnitude(np.concatenate(levels)) if levels else (0, 0)))
    return min(scale, max(gap_scale(total - offset, magnitude - offsets, 0.0), LEAST_WITHOUT_CONSTANTS * scale))


def _has_constants(form: StandardForm) -> bool:
    has_levels = any(np.count_nonzero(term.level()) for _, term in form.costs)
    return form.comm.any(has_levels or form.lower == form.upper)


def bound_parts(form: StandardForm, x: Array, forces: Forces, sides: Array) -> float:
    """The sum of the magnitudes of the bound's parts, which x can change only by changing the objective."""
    costs, paid = form.costs.values(x), forces.net * x
    own = abs(costs - paid)
    total = own[own > MOST_ROUNDOFF * (abs(costs) + forces.sizes * abs(x))].sum()
    prices = abs(forces.y)
    for block, multiplier in zip(form.blocks, forces.multipliers, strict=True):
        if block.is_endless:  # it adds 0 to the bound, and may carry all the costs, beside prices that are only noise
            prices = prices * (prices * form.row_sizes(ratio(forces.sizes > 0, forces.sizes)) > MOST_ROUNDOFF)
            continue
        force = block.hessian() @ multiplier if block.is_smooth else multiplier
        total += abs(block.values(x) - block.sums(force * x[block.index])).sum()
    return float(form.comm.sum(total) + form.row_dot(prices, abs(sides)))


def objective_rounding(form: StandardForm, rows: Feasibility, forces: Forces, enough: float) -> float:
    """The gap that rounding x and its rows can explain; 0 if that is sure to be less than `enough`.

    It is the lesser of what the rows' rounding costs at their prices and at the terms' own slopes, so that neither
    a huge price nor a huge weight loosens the test.
    """
    x = rows.x
    fine, coarse = resolution_of(form, rows.nearest, rows.sizes)
    values = abs(form.costs.values(x))
    priced = form.row_dot(abs(forces.y), rows.sizes)
    if _all_vanish(form, rows, values, coarse):
        # An optimum of 0 has no size of its own.
        steps = coarse * _distances(form, rows)
        own, left, pressed = _changes(form, x, steps).sum(), values.sum(), 0.0
        for block, multiplier in zip(form.blocks, forces.multipliers, strict=True):
            own += block.rounding(x, steps, coarse).sum()
            left += abs(block.values(x)).sum()
            pressed += block.force_sizes(multiplier) @ (abs(x[block.index]) + np.abs(block.landmark()))
        own, left, pressed = form.comm.sums(own, left, pressed)
        return float(min(own, 2 * left + coarse * (priced + pressed)))
    if fine * priced < enough:
        return 0.0
    return float(min(fine * priced, form.comm.sum(_changes(form, x, fine * _distances(form, rows)).sum())))


def _distances(form: StandardForm, rows: Feasibility, needed: Array | None = None) -> Array:
    """Each variable's size, or that at which it would dominate one of its rows or the gauge of its cone."""
    distances = np.maximum(abs(rows.x), reach_of(form, rows.sizes, needed))
    for block in form.blocks:
        if isinstance(block, Cone):
            _, sizes, gradient = block.gauges(members := rows.x[block.index])
            reach = np.minimum(ratio(block.spread(sizes), abs(gradient)), block.spread(block.maxima(abs(members))))
            distances[block.index] = np.maximum(distances[block.index], reach)
    return distances


def _changes(form: StandardForm, x: Array, steps: Array) -> Array:
    """How much each variable's cost can change within so far of x."""
    here = form.costs.values(x)
    down, up = (form.costs.values(clip(x + side * steps, form.lower, form.upper)) for side in (-1, 1))
    return np.nan_to_num(np.fmax(abs(down - here), abs(up - here)), posinf=0)


def _all_vanish(form: StandardForm, rows: Feasibility, values: Array, coarse: float) -> bool:
    """Whether every variable's and block's cost is 0 but for rounding."""
    x = rows.x
    # The largest cost nearly always settles it, for a small part of the work.
    largest = np.flatnonzero(values == values.max(initial=0))[:1]
    step = coarse * _distances(form, rows, np.arange(form.n) == largest.sum())[largest]
    nearby = clip(x[largest] + np.outer([-1, 1], step), form.lower[largest], form.upper[largest])
    costs = form.costs.take(largest)
    change = np.fmax(*(abs(costs.values(side) - costs.values(x[largest])) for side in nearby))
    if form.comm.any(~(values[largest] <= change)):
        return False
    steps = coarse * _distances(form, rows)
    blocks = all((abs(block.values(x)) <= block.rounding(x, steps, coarse)).all() for block in form.blocks)
    return not form.comm.any(not (blocks and (values <= _changes(form, x, steps)).all()))
