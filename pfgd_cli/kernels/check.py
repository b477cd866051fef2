"""The passes of the test that decides `optimal`. They share nothing with any method. A NaN is never dropped."""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import fabs
from cython.cimports.pfgd_cli.kernels.common import (
    Given,
    Indices,
    Reals,
    Size,
    are_below,
    clip,
    expect,
    is_finite,
    ratio,
    times,
    worst,
)


def row_violations(activity: Given, parts: Given, lower: Given, upper: Given) -> tuple[Any, Any, Any, float]:
    """The activity clipped to the sides, each row's size, its violation over that size, and the largest of those."""
    rows = activity.shape[0]
    expect(rows == parts.shape[0] == lower.shape[0] == upper.shape[0])
    results = np.empty(rows), np.empty(rows), np.empty(rows)
    nearest: Reals = results[0]
    sizes: Reals = results[1]
    violations: Reals = results[2]
    largest = 0.0
    with cython.nogil:
        for i in range(rows):
            nearest[i] = clip(activity[i], lower[i], upper[i])
            sizes[i] = parts[i] + fabs(nearest[i])
            violations[i] = ratio(fabs(activity[i] - nearest[i]), sizes[i])
            largest = worst(largest, violations[i])
    return results[0], results[1], results[2], largest


def price_sides(y: Reals, lower: Given, upper: Given) -> Any:
    """The side that each price is on. Where that is infinite, both become 0."""
    expect(y.shape[0] == lower.shape[0] == upper.shape[0])
    result = np.empty(y.shape[0])
    sides: Reals = result
    with cython.nogil:
        for i in range(y.shape[0]):
            sides[i] = lower[i] if y[i] > 0 else upper[i]
            if y[i] == 0 or not is_finite(sides[i]):
                y[i] = 0
                sides[i] = 0
    return result


@cython.cclass
class Losses:
    """The most that each piece could gain at its variable's price: at first, by going to its end at its slope.

    The gain is also at most the slope times the distance to any point where the slope has turned.
    """

    values = cython.declare(object, visibility="readonly")
    variable: Indices
    lower: Given
    upper: Given
    v: Given
    slope: Reals
    net: Given
    loss: Reals
    distance: Reals

    def __init__(self, variable: Indices, lower: Given, upper: Given, v: Given, slope: Reals, net: Given) -> None:
        """Takes the `net` price from the slope, in place."""
        size = variable.shape[0]
        expect(size == lower.shape[0] == upper.shape[0] == v.shape[0] == slope.shape[0])
        expect(are_below(variable, net.shape[0]))
        self.variable = variable
        self.lower = lower
        self.upper = upper
        self.v = v
        self.slope = slope
        self.net = net
        self.values = np.empty(size)
        self.loss = self.values
        self.distance = None
        with cython.nogil:
            for p in range(size):
                slope[p] -= net[variable[p]]
                self.loss[p] = times(fabs(slope[p]), _room(self, p))

    def trial_points(self, curvature: Given, linear: Given, overshoot: float, last_digits: float) -> Any:
        """Where Newton's steps lead, if they are long enough to change both x and the slope."""
        size = self.v.shape[0]
        expect(size == curvature.shape[0] == linear.shape[0])
        self.distance = np.empty(size)
        result = np.empty(size)
        points: Reals = result
        with cython.nogil:
            for p in range(size):
                noise = last_digits * (fabs(self.net[self.variable[p]]) + fabs(linear[p]))
                wanted = (overshoot * fabs(self.slope[p]) + noise) / curvature[p] + last_digits * fabs(self.v[p])
                distance = wanted if wanted < _room(self, p) else _room(self, p)
                self.distance[p] = distance if is_finite(distance) and self.loss[p] != 0 else 0.0
                points[p] = clip(self.v[p] + _downhill(self.slope[p]) * self.distance[p], self.lower[p], self.upper[p])
        return result

    def lower_losses(self, slopes_there: Given) -> Any:
        """In place, where the slope has turned. Returns the pieces of which a search could tell more."""
        expect(self.distance is not None and slopes_there.shape[0] == self.loss.shape[0])
        result = np.empty(self.loss.shape[0], np.intp)
        unsettled: Size[::1] = result
        count: Size = 0
        with cython.nogil:
            for p in range(self.loss.shape[0]):
                has_turned: cython.bint = _downhill(self.slope[p]) * (slopes_there[p] - self.net[self.variable[p]]) >= 0
                if has_turned and self.loss[p] == self.loss[p]:
                    self.loss[p] = min(times(fabs(self.slope[p]), self.distance[p]), self.loss[p])
                is_short: cython.bint = not has_turned and self.distance[p] < _room(self, p)
                unsettled[count] = p
                count += self.loss[p] > 0 and (is_short or not is_finite(self.slope[p]))
        return result[:count]


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _room(losses: Losses, p: Size) -> float:
    return losses.v[p] - losses.lower[p] if losses.slope[p] > 0 else losses.upper[p] - losses.v[p]


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _downhill(slope: float) -> float:
    return -1.0 if slope > 0 else 1.0 if slope < 0 else slope


def holding_prices(
    x: Given,
    lower: Given,
    upper: Given,
    first: Given,
    last: Given,
    sizes: Given,
    noise: float,
    near: float,
    scale: float,
) -> tuple[Any, Any]:
    """The slopes of each variable's `first` and `last` piece, where they press on a bound that is `near` enough.

    A slope below `noise` times the `sizes` of its parts presses only on a bound that x is on.
    """
    size = x.shape[0]
    expect(size == lower.shape[0] == upper.shape[0] == first.shape[0] == last.shape[0] == sizes.shape[0])
    parts = np.zeros(size), np.zeros(size)
    of_lower: Reals = parts[0]
    of_upper: Reals = parts[1]
    with cython.nogil:
        for j in range(size):
            slope = fabs(first[j]) + fabs(last[j])
            extent = min(upper[j] - lower[j], max(fabs(x[j]), ratio(near * scale, slope)))
            reach = times(near, extent) if slope > noise * sizes[j] else 0.0
            if x[j] - lower[j] <= reach and is_finite(lower[j]):
                of_lower[j] = max(first[j], 0.0)
            if upper[j] - x[j] <= reach and is_finite(upper[j]):
                of_upper[j] = min(last[j], 0.0)
    return parts


def prices_of_given_bounds(
    of_lower: Given, of_upper: Given, lower: Given, upper: Given, given_lower: Given, given_upper: Given, sign: float
) -> Any:
    """For the first variables: the sum of the two prices, of which each counts where its bound is the given one."""
    size = given_lower.shape[0]
    expect(size == given_upper.shape[0] <= min(of_lower.shape[0], of_upper.shape[0], lower.shape[0], upper.shape[0]))
    result = np.empty(size)
    prices: Reals = result
    with cython.nogil:
        for j in range(size):
            total: cython.double = of_lower[j] * (lower[j] == given_lower[j]) + of_upper[j] * (
                upper[j] == given_upper[j]
            )
            prices[j] = sign * total + 0.0
    return result
