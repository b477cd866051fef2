"""L_j: how much each variable could gain on its own at given prices. Always an upper bound, by convexity."""

import numpy as np

from pfgd_cli.kernels.check import Losses
from pfgd_cli.kernels.elementwise import times
from pfgd_cli.model.bisection import least_enough
from pfgd_cli.solver.certify.tolerances import LAST_DIGITS, OVERSHOOT
from pfgd_cli.solver.standard.form import StandardForm
from pfgd_cli.solver.standard.pieces import Costs
from pfgd_cli.support.arrays import Array


def piece_losses(form: StandardForm, x: Array, price: Array) -> tuple[Array, Array]:
    """For every piece: the cost's slope less the price, and the most that moving within the piece can gain."""
    pieces = form.pieces
    v = pieces.nearest(x)
    slope, curvature = pieces.derivatives(v)
    losses = Losses(pieces.variable, pieces.lower, pieces.upper, v, slope, price)
    loss = losses.values
    if not pieces.smooth.terms:
        return slope, loss

    trials = losses.trial_points(curvature, pieces.slope, OVERSHOOT, LAST_DIGITS)
    at = losses.lower_losses(pieces.derivatives(trials)[0])
    if len(at) and len(at := at[pieces.is_smooth[at]]):
        costs = form.costs.take(pieces.variable[at])
        limits = pieces.lower[at], pieces.upper[at]
        found = _by_bisection(costs, v[at], limits, slope[at], price[pieces.variable[at]], pieces.slope[at])
        loss[at] = np.fmin(loss[at], found)
    return slope, loss


def _by_bisection(
    costs: Costs, v: Array, limits: tuple[Array, Array], slope: Array, price: Array, linear: Array
) -> Array:
    direction = -np.sign(slope)

    def probe(distance: Array) -> tuple[Array, Array]:
        u = np.clip(v + direction * distance, *limits)
        return u, direction * (costs.derivatives(u)[0] + linear - price)

    u, rise = probe(least_enough(lambda distance: ~(probe(distance)[1] < 0), v.shape))
    distance = abs(u - v)
    at_end = u == np.where(direction > 0, limits[1], limits[0])
    # The tangent at u lies below the cost, which serves even where the slope at v is infinite.
    by_tangent = costs.values(v) - costs.values(u) + times(price, u - v) + times(np.maximum(rise, 0), distance)
    return np.where((rise >= 0) | at_end, np.fmin(abs(slope) * distance, np.maximum(by_tangent, 0)), np.inf)
