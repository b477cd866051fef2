"""Squares and other powers."""

import numpy as np

from pfgd_cli.kernels.elementwise import times
from pfgd_cli.model.errors import Key
from pfgd_cli.model.terms.base import Term, Values, require
from pfgd_cli.model.values import Label
from pfgd_cli.support.arrays import Array


class Quadratic(Term):
    type = "quadratic"
    is_quadratic = True
    parameters = {"weight": 1.0, "center": 0.0}

    def value(self, x: Array) -> Array:
        return self.weight / 2 * (x - self.center) ** 2

    def derivatives(self, x: Array) -> tuple[Values, Values]:
        return self.weight * (x - self.center), self.weight

    def parabola(self) -> tuple[Values, Values, Values]:
        return 0.0, self.weight, self.center

    def inverts_slope(self) -> bool:
        return bool((self.weight > 0).all())

    def at_slope(self, slope: Array) -> tuple[Array, Values]:
        return self.center + slope / self.weight, 1 / self.weight

    def far_slopes(self) -> tuple[Values, Values]:
        return times(self.weight, -np.inf), times(self.weight, np.inf)


class Huber(Term):
    type = "huber"
    parameters = {"weight": 1.0, "center": 0.0, "delta": 1.0}
    delta: Array

    def validate(self, key: Key, label: Label) -> None:
        require(self.delta > 0, "must be positive", (*key, "delta"), label)

    def value(self, x: Array) -> Array:
        size = abs(x - self.center)
        inner = np.minimum(size, self.delta)
        return self.weight * inner * (size - inner / 2)

    def derivatives(self, x: Array) -> tuple[Values, Values]:
        z = x - self.center
        return self.weight * np.clip(z, -self.delta, self.delta), self.weight * (abs(z) < self.delta)

    def kinks(self) -> list[tuple[Values, Values]]:
        return [(self.center - self.delta, 0.0), (self.center + self.delta, 0.0)]

    def far_slopes(self) -> tuple[Values, Values]:
        return -self.weight * self.delta, self.weight * self.delta

    def length(self) -> Values:
        return self.delta

    def concave(self, lower: Array, upper: Array) -> Array | bool:
        return (self.weight < 0) & (lower < self.center + self.delta) & (upper > self.center - self.delta)


class Power(Term):
    """An exponent of 1 belongs to the piecewise linear part, and any other to the smooth part."""

    type = "power"
    parameters = {"weight": 1.0, "center": 0.0, "exponent": None}
    exponent: Array

    def value(self, x: Array) -> Array:
        return times(self.weight, abs(x - self.center) ** self.exponent)

    def derivatives(self, x: Array) -> tuple[Values, Values]:
        p, z = self.exponent, x - self.center
        size, factor = abs(z), self.weight * np.where(p == 1, 0, p)
        slope = factor * (np.sqrt(size) if p.ndim == 0 and p == 1.5 else size ** (p - 1))
        curvature = (p - 1) * slope / size
        if not size.all():
            at_center = size == 0
            slope = np.where(at_center, times(factor, 0.0 ** (p - 1)), slope)
            curvature = np.where(at_center, times(factor * (p - 1), 0.0 ** (p - 2)), curvature)
        return np.where(z < 0, -slope, slope), curvature

    def first_slope(self) -> Values:
        return np.where(self.exponent == 1, -self.weight, 0.0)

    def kinks(self) -> list[tuple[Values, Values]]:
        # Below 2 the curvature is infinite at the centre, where Newton's iteration would swing from side to side.
        sharp = (self.exponent >= 1) & (self.exponent < 2) & (self.weight != 0)
        return [(np.where(sharp, self.center, np.inf), np.where(self.exponent == 1, 2 * self.weight, 0.0))]

    def domain(self) -> tuple[Values, Values]:
        return np.where(self.exponent < 1, self.center, -np.inf), np.inf

    def far_slopes(self) -> tuple[Values, Values]:
        steep = times(self.weight * (self.exponent > 1), np.inf)
        return -steep, steep

    def falls_forever(self) -> Array | bool:
        return (self.weight < 0) & (self.exponent > 0) & (self.exponent < 1)

    def concave(self, lower: Array, upper: Array) -> Array | bool:
        p = self.exponent
        straddles = (lower < self.center) & (self.center < upper)
        return np.where(p == 1, (self.weight < 0) & straddles, self.weight * p * (p - 1) < 0)
