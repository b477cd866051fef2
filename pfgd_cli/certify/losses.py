"""L_j: how much each variable could gain on its own at given prices. Always an upper bound, by convexity."""

import numpy as np

from pfgd_cli.arrays import Array, times
from pfgd_cli.standard.form import StandardForm
from pfgd_cli.standard.pieces import Costs

OVERSHOOT = 1.5  # times Newton's step, so that the slope has turned even where the curvature falls
LEAST_MOVE = 4e-16  # of x and of a slope, so that at the trial point they are other numbers
LARGEST_EXPONENT = 690.0  # distances are sought from 1e-300 to 1e300
BISECTIONS = 18  # of the exponent, which gives the distance to half a percent


def piece_losses(form: StandardForm, x: Array, price: Array) -> tuple[Array, Array]:
    """For every piece: the cost's slope less the price, and the most that moving within the piece can gain."""
    pieces = form.pieces
    v, price = pieces.nearest(x), pieces.spread(price)
    slope, curvature = pieces.derivatives(v)
    slope -= price
    room = np.where(slope > 0, v - pieces.lower, pieces.upper - v)
    loss = times(abs(slope), room)
    if not pieces.smooth.terms:
        return slope, loss

    # The gain is at most the slope times the distance to any point where the slope has turned.
    pull = OVERSHOOT * abs(slope) + LEAST_MOVE * (abs(price) + abs(pieces.slope))
    distance = np.fmin(pull / curvature + LEAST_MOVE * abs(v), room)
    distance[~np.isfinite(distance) | (loss == 0)] = 0
    direction = -np.sign(slope)
    trial = np.clip(v + direction * distance, pieces.lower, pieces.upper)
    turned = direction * (pieces.derivatives(trial)[0] - price) >= 0
    loss = np.where(turned, np.minimum(loss, times(abs(slope), distance)), loss)

    if len(at := np.flatnonzero(pieces.is_smooth & (loss > 0) & (~turned & (distance < room) | np.isinf(slope)))):
        costs = form.costs.take(pieces.spread(np.arange(form.n))[at])
        limits = pieces.lower[at], pieces.upper[at]
        found = _by_bisection(costs, v[at], limits, slope[at], price[at], pieces.slope[at])
        loss[at] = np.fmin(loss[at], found)
    return slope, loss


def _by_bisection(
    costs: Costs, v: Array, limits: tuple[Array, Array], slope: Array, price: Array, linear: Array
) -> Array:
    direction = -np.sign(slope)

    def probe(exponent: Array) -> tuple[Array, Array]:
        u = np.clip(v + direction * np.exp(exponent), *limits)
        return u, direction * (costs.derivatives(u)[0] + linear - price)

    near, far = np.full(len(v), -LARGEST_EXPONENT), np.full(len(v), LARGEST_EXPONENT)
    for _ in range(BISECTIONS):
        middle = (near + far) / 2
        falling = probe(middle)[1] < 0
        near, far = np.where(falling, middle, near), np.where(falling, far, middle)
    u, rise = probe(far)
    distance, at_end = abs(u - v), u == np.where(direction > 0, limits[1], limits[0])
    # The tangent at u lies below the cost, which serves even where the slope at v is infinite.
    by_tangent = costs.values(v) - costs.values(u) + times(price, u - v) + times(np.maximum(rise, 0), distance)
    return np.where((rise >= 0) | at_end, np.fmin(abs(slope) * distance, np.maximum(by_tangent, 0)), np.inf)
