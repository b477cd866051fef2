"""The test that decides `optimal`. docs/optimality.md has the formulas."""

import math
from dataclasses import dataclass

import numpy as np

from pfgd_cli.kernels.check import holding_prices, prices_of_given_bounds
from pfgd_cli.kernels.elementwise import finite_or_zero, ratio, sum_and_magnitude, times
from pfgd_cli.linalg.accurate import EPSILON
from pfgd_cli.model.problem import ProblemData
from pfgd_cli.solver.certify.blocks import exerted, multipliers_of, set_reach
from pfgd_cli.solver.certify.feasibility import Feasibility, feasibility
from pfgd_cli.solver.certify.forces import Forces, priced_sides
from pfgd_cli.solver.certify.losses import piece_losses
from pfgd_cli.solver.certify.ranges import implied_widths, reach_of
from pfgd_cli.solver.certify.scale import bound_parts, objective_rounding, objective_scale
from pfgd_cli.solver.certify.tolerances import MOST_ROUNDOFF, NEGLIGIBLE, SUM_ERROR
from pfgd_cli.solver.standard.form import Point, StandardForm
from pfgd_cli.support.arrays import Array

FARTHEST = 0.1  # of a variable's size, the most within which a bound counts as holding


@dataclass(slots=True)
class Measure:
    """All that is known of a point, for minimization."""

    point: Point
    rows: Feasibility
    forces: Forces
    objective: float
    bound: float
    gap: float
    scale: float  # what the gap is relative to
    slopes: Array  # of each piece, less its price
    piece_losses: Array
    rest: float  # the rows' and the blocks' part of the gap, before it is divided by the scale
    reach: Array | None  # how far the sets and rows let each variable move, where that was asked

    @property
    def losses(self) -> Array:
        """Of each variable."""
        return self.forces.form.pieces.sums(self.piece_losses)

    @property
    def residual(self) -> float:
        return self.rows.residual

    @property
    def error(self) -> float:
        return max(self.gap, self.residual)


def measure(form: StandardForm, point: Point, tol: float, rows: Feasibility | None = None) -> Measure:
    """At the point's own prices. `correction.corrected` may find some that prove more."""
    rows = rows or feasibility(form, point.x, tol)
    return measure_at(form, rows, point.y, multipliers_of(form, rows.x, point.normals), tol)


def measure_at(
    form: StandardForm, rows: Feasibility, y: Array, multipliers: list[Array], tol: float, tails: Array | None = None
) -> Measure:
    x, pieces = rows.x, form.pieces
    y, sides = priced_sides(form, y)
    slack = (y * (rows.activity - sides))[form.counted]
    total, magnitude = form.totals(x)
    scale = objective_scale(form, x, total, magnitude)

    forces, unused, reach = Forces(form, y, multipliers, form.matrix.tdot(y), tails), 0.0, None
    if form.blocks:
        blocks = exerted(form, x, multipliers, forces.net)
        forces = Forces(form, y, blocks.multipliers, forces.net - blocks.force, tails)
        unused = blocks.loss
        reach = set_reach(form, x)
    most_rounding, blur = np.inf, 0.0
    if scale > abs(total) and (parts := bound_parts(form, x, forces, sides)) > 0:
        # The terms cancel. Variables that have drifted along a level direction must not loosen the test that way.
        most_rounding = MOST_ROUNDOFF * parts
        if scale > (steady := max(abs(total), parts)):
            scale = steady
            blur = EPSILON * magnitude
    slopes, losses = piece_losses(form, x, forces.net)
    if reach is not None:
        losses = np.fmin(losses, times(abs(slopes), pieces.spread(reach)))
    heavy = heavy_losses(form, losses, tol * scale)
    if rows.residual <= tol and heavy is not None:
        widths = implied_widths(form, rows.activity, pieces.sums(heavy, np.logical_or))
        losses = np.fmin(losses, times(abs(slopes), pieces.spread(widths)))
        reach = widths if reach is None else np.minimum(reach, widths)
        heavy = heavy_losses(form, losses, tol * scale)
    if heavy is not None:
        _discount_rounding(form, rows, forces, slopes, losses, heavy, tol * scale)

    loss, unused, signed, unsigned = form.comm.sums(sum_and_magnitude(losses)[0], unused, *sum_and_magnitude(slack))
    rest = unused + unsigned + blur
    needs_other_prices = loss == np.inf and 0 < rest <= NEGLIGIBLE * tol * scale  # and no larger scale
    if not loss + rest <= tol * scale and rows.residual <= tol and not needs_other_prices:
        scale = max(scale, min(objective_rounding(form, rows, forces, tol * scale), most_rounding) / tol)
    objective, gap = float(total + form.constant), float(ratio(loss + rest, scale))
    if not (math.isfinite(objective) and gap >= 0):
        gap = loss = np.inf
    bound = float(objective - loss - unused - signed)
    point = Point(x, y, multipliers)
    return Measure(point, rows, forces, objective, bound, gap, scale, slopes, losses, rest, reach)


def heavy_losses(form: StandardForm, losses: Array, allowed: float) -> Array | None:
    """The pieces without which the losses would be negligible; None if they are so already."""
    total, count = form.comm.sums(sum_and_magnitude(losses)[0], np.count_nonzero(losses))
    return None if total <= NEGLIGIBLE * allowed else ~(losses <= NEGLIGIBLE * allowed / count)


def _discount_rounding(
    form: StandardForm, rows: Feasibility, forces: Forces, slopes: Array, losses: Array, heavy: Array, allowed: float
) -> None:
    """Lowers `losses` in place where a slope is below the last digit of its parts, as no price can do better.

    Just those count over the distance at which the variable would dominate one of its rows, not over its whole range.
    """
    pieces = form.pieces
    rounding = pieces.spread(forces.rounding)
    doubtful = heavy & (abs(slopes) <= SUM_ERROR * pieces.spread(forces.sizes))
    if form.comm.any(np.isinf(losses) & ~doubtful) and forces.tails is None:
        return  # a correction must come first
    priced = form.row_dot(abs(forces.y), rows.sizes)
    needed = pieces.sums(doubtful, np.logical_or)
    net, picked = forces.net.copy(), np.flatnonzero(needed)
    net[picked] = forces.accurate_net(forces.columns(picked))
    exact = abs(pieces.derivatives(pieces.nearest(rows.x))[0] - pieces.spread(net))
    at = np.flatnonzero(doubtful & (exact <= rounding))

    def over(reach: Array) -> Array:
        return times(exact[at], pieces.spread(np.maximum(abs(rows.x), reach))[at])

    counted = over(ratio(priced, forces.sizes))  # a mean of the distances, which spares finding the least
    if not form.comm.sum(counted.sum()) <= NEGLIGIBLE * allowed:
        counted = over(reach_of(form, rows.sizes, needed))
    losses[at] = np.fmin(losses[at], counted)


def bound_prices(form: StandardForm, found: Measure) -> tuple[Array, Array]:
    """The change of the optimum per unit increase of each lower and each upper bound that holds x, to its gap."""
    if not form.outline.fact("has bounds", lambda: form.comm.any(np.isfinite(form.lower) | np.isfinite(form.upper))):
        return np.zeros(form.n), np.zeros(form.n)
    first, last = end_slopes(form, found)
    # Where the bound is far away, a slope is an error of the prices, and no price itself.
    near, sizes = min(FARTHEST, math.sqrt(found.gap)), found.forces.sizes
    return holding_prices(found.point.x, form.lower, form.upper, first, last, sizes, SUM_ERROR, near, found.scale)


def end_slopes(form: StandardForm, found: Measure) -> tuple[Array, Array]:
    """The reduced costs of each variable's first and last piece, with a quadratic form's tangent touching at x."""
    slopes = finite_or_zero(found.slopes)
    for block, multiplier in zip(form.blocks, found.forces.multipliers, strict=True):
        if block.is_smooth:
            shift = np.zeros(form.n)
            shift[block.index] = block.gradient(found.point.x) - block.hessian() @ multiplier
            slopes += np.where(np.isfinite(found.slopes), form.pieces.spread(shift), 0.0)
    first, last = slopes[: form.n], slopes[: form.n].copy()
    for owners, span in form.pieces.layers:
        last[owners] = slopes[span]
    return first, last


def user_bound_prices(data: ProblemData, form: StandardForm, lower: Array, upper: Array) -> Array:
    """z. A domain's edge or a simplex may hold a variable too, but is not one of the user's bounds."""
    return prices_of_given_bounds(lower, upper, form.lower, form.upper, data.lower, data.upper, data.sign)
