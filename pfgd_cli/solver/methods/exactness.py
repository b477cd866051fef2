"""Whether each variable is right on its own scale. The gap cannot tell: beside a huge cost, it hides all others."""

import math

import numpy as np

from pfgd_cli.kernels.elementwise import clip
from pfgd_cli.kernels.exactness import OwnScales, is_plainly_exact, largest_unheld
from pfgd_cli.model.rounding import ROUNDING
from pfgd_cli.solver.standard.form import Point, Scaling, StandardForm
from pfgd_cli.solver.standard.pieces import Pieces, is_sharp
from pfgd_cli.support.arrays import Array

EXACTNESS = 0.1  # times tol: of a variable's own scale
COSTLESS_SHARE = 1e-2  # of a typical cost, for a variable that has none


def inexactness(form: StandardForm, scaling: Scaling, point: Point, tol: float) -> float:
    """The largest reduced cost that no bound or kink holds, over what is allowed; perhaps 0 if that is below 1.

    The rows are equalities.
    """
    pieces, x = form.pieces, clip(point.x, form.lower, form.upper)
    price = form.matrix.tdot(point.y)
    for block, normal in zip(form.blocks, point.normals, strict=True):
        price[block.index] -= block.exact_force(x, normal)
    v = pieces.nearest(x)
    derivatives = pieces.derivatives(v)
    ends, shares = (pieces.variable, pieces.lower, pieces.upper), (EXACTNESS * tol, ROUNDING)
    if not form.comm.any(not is_plainly_exact(*ends, v, *derivatives, price, scaling.columns, *shares)):
        return 0.0
    reduced_cost, inside = derivatives[0] - pieces.spread(price), Point(x, point.y, point.normals)

    def largest(price_parts: Array) -> float:
        allowed = _allowed(form, scaling, inside, tol, *derivatives, price_parts)
        return form.comm.max(largest_unheld(v, pieces.lower, pieces.upper, reduced_cost, allowed))

    # The prices' parts lie between two limits, one of which nearly always spares a pass over a dense A.
    if form.comm.any(form.matrix.dense_entries):
        if (found := largest(abs(price))) <= 1:
            return found
        if (found := largest(form.row_dot(abs(point.y), scaling.rows) / scaling.columns)) > 1:
            return found
    return largest(form.matrix.abs_tdot(point.y))


def allowed_reduced_costs(form: StandardForm, scaling: Scaling, point: Point, tol: float) -> Array:
    """For each piece: a share of its own scale, plus the rounding of its price."""
    x = clip(point.x, form.lower, form.upper)
    derivatives = form.pieces.derivatives(form.pieces.nearest(x))
    return _allowed(form, scaling, Point(x, point.y, point.normals), tol, *derivatives, form.matrix.abs_tdot(point.y))


def _allowed(
    form: StandardForm, scaling: Scaling, point: Point, tol: float, slope: Array, curvature: Array, parts: Array
) -> Array:
    """`parts` are the magnitudes of each price's parts in A, and are overwritten."""
    pieces, scales = form.pieces, abs(slope)
    sizes = scaling.columns + abs(point.x)
    for block, normal in zip(form.blocks, point.normals, strict=True):
        parts[block.index] += block.force_sizes(block.multiplier(point.x, normal))
        forces = np.zeros(form.n)  # as they would be after a move by a variable's size
        forces[block.index] = 0.0 if block.is_endless else block.slopes(sizes[block.index]) + abs(normal)
        scales += pieces.spread(forces)

    sizes = pieces.spread(sizes)
    parts = pieces.spread(parts)
    own = OwnScales(scales, curvature, sizes, ROUNDING)
    typical_cost = _geometric_mean(form, *own.cost_logs(pieces.lower, pieces.upper))
    typical_move = _geometric_mean(form, *own.move_logs(COSTLESS_SHARE * typical_cost))
    allowed = own.allowed(typical_move, EXACTNESS * tol, parts)
    if form.costs.is_quadratic or not (sharp := is_sharp(slope, curvature)).any():
        return allowed
    rise = _rise_within(pieces, pieces.nearest(point.x), slope, EXACTNESS * tol * sizes)
    return np.where(sharp, rise + ROUNDING * parts, allowed)


def _rise_within(pieces: Pieces, v: Array, slope: Array, reach: Array) -> Array:
    """Of the slope, over that length. At the centre of a power below 2, the curvature would excuse any pull."""
    beside = clip(v + np.where(v < pieces.upper, reach, -reach), pieces.lower, pieces.upper)
    return abs(pieces.derivatives(beside)[0] - slope)


def _geometric_mean(form: StandardForm, logs: float, count: float) -> float:
    """Infinite if there are no values: where nothing costs anything, any prices will do."""
    logs, count = form.comm.sum((logs, count))
    return math.exp(logs / count) if count else math.inf
