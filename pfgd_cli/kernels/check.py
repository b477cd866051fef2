"""The passes of the test that decides `optimal`. They share nothing with any method. A NaN is never dropped."""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import fabs, fmin
from cython.cimports.pfgd_cli.kernels.common import Given, Reals, Size, clip, expect, is_finite, ratio, times, worst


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


def straight_losses(v: Given, slope: Reals, price: Given, lower: Given, upper: Given) -> Any:
    """Takes the price from the slope, in place. Returns the gain of going to the end that way, at that slope."""
    expect(v.shape[0] == slope.shape[0] == price.shape[0] == lower.shape[0] == upper.shape[0])
    result = np.empty(v.shape[0])
    loss: Reals = result
    with cython.nogil:
        for p in range(v.shape[0]):
            slope[p] -= price[p]
            loss[p] = times(fabs(slope[p]), v[p] - lower[p] if slope[p] > 0 else upper[p] - v[p])
    return result


@cython.cclass
class Trials:
    """The gain is at most the slope times the distance to any point where the slope has turned.

    Newton's step gives one, if it is long enough to change both x and the slope. `points` are where those steps lead.
    """

    points = cython.declare(object, visibility="readonly")
    slope: Given
    price: Given
    loss: Reals
    distance: Reals
    room: Reals

    def __init__(
        self,
        v: Given,
        slope: Given,
        curvature: Given,
        price: Given,
        linear: Given,
        lower: Given,
        upper: Given,
        loss: Reals,
        overshoot: float,
        last_digits: float,
    ) -> None:
        size = v.shape[0]
        expect(size == slope.shape[0] == curvature.shape[0] == price.shape[0] == linear.shape[0])
        expect(size == lower.shape[0] == upper.shape[0] == loss.shape[0])
        self.slope = slope
        self.price = price
        self.loss = loss
        self.distance = np.empty(size)
        self.room = np.empty(size)
        self.points = np.empty(size)
        points: Reals = self.points
        with cython.nogil:
            for p in range(size):
                self.room[p] = v[p] - lower[p] if slope[p] > 0 else upper[p] - v[p]
                pull = overshoot * fabs(slope[p]) + last_digits * (fabs(price[p]) + fabs(linear[p]))
                distance = fmin(pull / curvature[p] + last_digits * fabs(v[p]), self.room[p])
                self.distance[p] = distance if is_finite(distance) and loss[p] != 0 else 0.0
                points[p] = clip(v[p] + _downhill(slope[p]) * self.distance[p], lower[p], upper[p])

    def lower_losses(self, slopes_there: Given) -> Any:
        """In place, where the slope has turned. Returns the pieces of which a search could tell more."""
        expect(slopes_there.shape[0] == self.loss.shape[0])
        result = np.empty(self.loss.shape[0], np.intp)
        unsettled: Size[::1] = result
        count: Size = 0
        with cython.nogil:
            for p in range(self.loss.shape[0]):
                has_turned: cython.bint = _downhill(self.slope[p]) * (slopes_there[p] - self.price[p]) >= 0
                if has_turned and self.loss[p] == self.loss[p]:
                    self.loss[p] = min(times(fabs(self.slope[p]), self.distance[p]), self.loss[p])
                is_short: cython.bint = not has_turned and self.distance[p] < self.room[p]
                unsettled[count] = p
                count += self.loss[p] > 0 and (is_short or not is_finite(self.slope[p]))
        return result[:count]


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _downhill(slope: float) -> float:
    return -1.0 if slope > 0 else 1.0 if slope < 0 else slope


def holding_prices(
    x: Given, lower: Given, upper: Given, first: Given, last: Given, noise: Given, near: float, scale: float
) -> tuple[Any, Any]:
    """The slopes of each variable's `first` and `last` piece, where they press on a bound that is `near` enough."""
    size = x.shape[0]
    expect(size == lower.shape[0] == upper.shape[0] == first.shape[0] == last.shape[0] == noise.shape[0])
    parts = np.zeros(size), np.zeros(size)
    of_lower: Reals = parts[0]
    of_upper: Reals = parts[1]
    with cython.nogil:
        for j in range(size):
            slope = fabs(first[j]) + fabs(last[j])
            extent = min(upper[j] - lower[j], max(fabs(x[j]), ratio(near * scale, slope)))
            reach = times(near, extent) if slope > noise[j] else 0.0
            if x[j] - lower[j] <= reach and is_finite(lower[j]):
                of_lower[j] = max(first[j], 0.0)
            if upper[j] - x[j] <= reach and is_finite(upper[j]):
                of_upper[j] = min(last[j], 0.0)
    return parts
