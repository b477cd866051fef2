"""The test that decides `optimal`. docs/optimality.md has the formulas."""

from dataclasses import dataclass

import numpy as np

from pfgd_cli.arrays import Array, ratio, times
from pfgd_cli.certify.blocks import block_forces
from pfgd_cli.certify.feasibility import ROUNDING, Feasibility, feasibility, reach_of
from pfgd_cli.certify.losses import piece_losses
from pfgd_cli.model.problem import ProblemData
from pfgd_cli.model.sets import QuadraticForm
from pfgd_cli.standard.form import Point, StandardForm


@dataclass
class Measure:
    """All that is known of a point, for minimization."""

    point: Point
    rows: Feasibility
    objective: float
    bound: float
    gap: float
    scale: float  # what the gap is relative to
    slopes: Array  # of each piece, less its price
    losses: Array  # of each variable

    @property
    def residual(self) -> float:
        return self.rows.residual

    @property
    def error(self) -> float:
        return max(self.gap, self.residual)


def priced_sides(form: StandardForm, y: Array) -> tuple[Array, Array]:
    """y with 0 where the side that it prices is infinite, and those sides."""
    y = form.combined(y.copy(), np.maximum)  # a proof must not rest on the shares having kept the same prices
    sides = np.where(y > 0, form.row_lower, form.row_upper)
    priced = np.isfinite(sides) & (y != 0)
    return np.where(priced, y, 0.0), np.where(priced, sides, 0.0)


def gap_scale(total: float, magnitude: float, constant: float) -> float:
    return max(min(abs(total + constant), abs(total)), 1e-3 * magnitude)


def _scale(form: StandardForm, rows: Feasibility, y: Array, totals: tuple[float, float], tol: float) -> float:
    """What the gap is relative to: without the constants inside terms, but never finer than rounding allows."""
    (total, magnitude), x, fixed = totals, rows.x, form.lower == form.upper
    levels = [
        np.zeros(0),
        *(np.ravel(term.level() * ~fixed[index]) for index, term in form.costs if np.any(term.level())),
    ]
    if fixed.any():
        levels.append(form.costs.take(np.flatnonzero(fixed)).values(x[fixed]))
    constants, soft = np.concatenate(levels), form.residual_rows
    squares = sum(block.parts(x) for block in form.blocks if isinstance(block, QuadraticForm))
    offset, offsets, squares, misfits = form.comm.sums(
        constants.sum(), abs(constants).sum(), squares, abs(y[soft]) @ rows.sizes[soft]
    )
    scale = gap_scale(total, magnitude, form.constant)
    scale = min(scale, max(gap_scale(total - offset, magnitude - offsets, 0.0), 1e-6 * scale))
    # A misfit is a difference of large numbers, and so is a quadratic form at a point of its null space.
    noise = 2 * ROUNDING * misfits + (ROUNDING * squares if magnitude < ROUNDING * squares else 0.0)
    return max(scale, noise / tol)


def measure(form: StandardForm, point: Point, tol: float, rows: Feasibility | None = None) -> Measure:
    rows = rows or feasibility(form, point.x, tol)
    x, pieces = rows.x, form.pieces
    y, sides = priced_sides(form, point.y)
    slack = (y * (rows.activity - sides))[form.counted]
    total, magnitude = form.totals(x)
    scale = _scale(form, rows, y, (total, magnitude), tol)

    price = form.matrix.tdot(y)
    blocks = block_forces(form, x, point.normals, price) if form.blocks else None
    slopes, losses = piece_losses(form, x, price - blocks.force if blocks else price)
    if blocks:
        losses = np.fmin(losses, times(abs(slopes), pieces.spread(blocks.reach)))
    if not form.comm.sum(losses.sum()) <= 0.1 * tol * scale:
        # Rounding leaves slopes like 1e-16 that an infinite range would turn into an infinite loss. Just those count
        # over the distance at which the variable would dominate one of its rows.
        reach = np.maximum(abs(x), reach_of(form, rows.sizes, pieces.sums(losses != 0, np.logical_or)))
        price_size = form.matrix.abs_tdot(abs(y)) + (blocks.size if blocks else 0)
        dust = abs(slopes) <= max(1e-3 * tol, 1e-12) * pieces.spread(price_size)
        if not form.comm.sum(losses[~dust].sum()) <= 0.1 * tol * scale:
            reach = np.maximum(abs(x), reach_of(form, rows.sizes))
            dust |= abs(slopes) <= ROUNDING * pieces.spread(_price_resolution(form, price_size, reach))
        losses = np.where(dust, np.minimum(losses, abs(slopes) * pieces.spread(reach)), losses)
    loss, signed, unsigned = form.comm.sums(
        losses.sum() + (blocks.loss if blocks else 0), slack.sum(), abs(slack).sum()
    )
    objective, gap = float(total + form.constant), float(ratio(loss + unsigned, scale))
    if not (np.isfinite(objective) and gap >= 0):
        gap, loss = np.inf, np.inf
    bound = float(objective - loss - signed)
    return Measure(Point(x, y, point.normals), rows, objective, bound, gap, scale, slopes, pieces.sums(losses))


def _price_resolution(form: StandardForm, price_size: Array, reach: Array) -> Array:
    """A price near 0 is known only as well as the larger prices that it meets in its row's variables."""
    weights = reach**2
    resolution = ratio(form.row_sizes(price_size * weights), form.combined(form.matrix.gram_diagonal(weights)))
    return form.matrix.abs_tdot(np.nan_to_num(resolution, posinf=0))


def variables_gap(form: StandardForm, found: Measure) -> float:
    """Amply the part of the gap that is neither the rows' nor rounding."""
    return max(np.fmin(found.gap, 2 * ratio(form.comm.sum(found.losses.sum()), found.scale)) - ROUNDING / 10, 0)


def bound_prices(form: StandardForm, found: Measure, gap: float) -> tuple[Array, Array]:
    """The change of the optimum per unit increase of each lower and each upper bound that is within `gap` of x."""
    slopes = np.where(np.isfinite(found.slopes), found.slopes, 0.0)
    first, last = slopes[: form.n], slopes[: form.n].copy()
    for owners, span in form.pieces.layers:
        last[owners] = slopes[span]
    # Where the bound is far away, a slope is an error of the prices, and no price itself.
    x, near = found.point.x, np.clip(np.sqrt(gap), 1e-12, 0.1)
    size = np.minimum(form.upper - form.lower, np.maximum(abs(x), ratio(near * found.scale, abs(first) + abs(last))))
    at_lower, at_upper = x - form.lower <= near * size, form.upper - x <= near * size
    return np.maximum(first, 0) * at_lower, np.minimum(last, 0) * at_upper


def user_bound_prices(data: ProblemData, form: StandardForm, lower: Array, upper: Array) -> Array:
    """z. A domain's edge or a simplex may hold a variable too, but is not one of the user's bounds."""
    n = data.variables.size
    lower = np.where(np.isfinite(data.lower) & (form.lower[:n] == data.lower), lower[:n], 0.0)
    upper = np.where(np.isfinite(data.upper) & (form.upper[:n] == data.upper), upper[:n], 0.0)
    return data.sign * (lower + upper) + 0.0
