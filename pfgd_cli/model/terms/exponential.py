"""The terms that are built on exp and log."""

import numpy as np

from pfgd_cli.kernels.elementwise import ratio, times
from pfgd_cli.model.errors import Key
from pfgd_cli.model.terms.base import Term, Values, require
from pfgd_cli.model.values import Label
from pfgd_cli.support.arrays import TINY, Array

STEEPEST_START = 2.0  # lengths up an exponential, which Newton's method comes down by only one a step


class _WithRate(Term):
    parameters = {"weight": 1.0, "center": 0.0, "rate": 1.0}
    rate: Array

    def length(self) -> Values:
        return ratio(self.rate != 0, abs(self.rate))

    def concave(self, lower: Array, upper: Array) -> Array | bool:
        return (self.weight < 0) & (self.rate != 0)


class Exp(_WithRate):
    type = "exp"

    def value(self, x: Array) -> Array:
        return self.weight * np.exp(np.where(self.weight == 0, 0.0, self.rate) * (x - self.center))

    def derivatives(self, x: Array) -> tuple[Values, Values]:
        slope = self.rate * Exp.value(self, x)  # a subclass may add a linear part
        return slope, self.rate * slope

    def far_slopes(self) -> tuple[Values, Values]:
        steep = times(self.weight * self.rate, np.inf)
        return np.minimum(steep, 0), np.maximum(steep, 0)

    def tamed(self, x: Array) -> tuple[Array, Values]:
        too_steep = self.rate * (x - self.center) > STEEPEST_START
        length = np.where(self.rate * self.weight != 0, self.length(), np.inf)
        return np.where(too_steep, self.center + STEEPEST_START / self.rate, x), length


class Softplus(_WithRate):
    type = "softplus"

    def value(self, x: Array) -> Array:
        u = self.rate * (x - self.center)
        return self.weight * (np.maximum(u, 0) + np.log1p(np.exp(-abs(u))))  # several times faster than `logaddexp`

    def derivatives(self, x: Array) -> tuple[Values, Values]:
        u = self.rate * (x - self.center)
        small = np.exp(-abs(u))
        larger = 1 / (1 + small)  # of the two shares, which add up to 1
        small *= larger
        factor = self.weight * self.rate
        return factor * np.where(u > 0, larger, small), factor * self.rate * small * larger

    def kinks(self) -> list[tuple[Values, Values]]:
        # From afar it is a hinge, across which Newton's iteration would swing.
        return [(np.where(self.rate * self.weight == 0, np.inf, self.center), 0.0)]

    def far_slopes(self) -> tuple[Values, Values]:
        return self.weight * np.minimum(self.rate, 0), self.weight * np.maximum(self.rate, 0)


class Log(Term):
    type = "log"
    parameters = {"weight": 1.0, "center": 0.0}

    def value(self, x: Array) -> Array:
        return times(self.weight, np.log(x - self.center))

    def derivatives(self, x: Array) -> tuple[Values, Values]:
        z = x - self.center
        if z.all():
            slope = self.weight / z
            return slope, -slope / z
        return ratio(self.weight, z), ratio(-self.weight, z * z)

    def domain(self) -> tuple[Values, Values]:
        return self.center, np.inf

    def far_slopes(self) -> tuple[Values, Values]:
        return 0.0, 0.0

    def barrier_weight(self, lower: Array) -> Values:
        return np.where(self.center == lower, -self.weight, 0.0)

    def falls_forever(self) -> Array | bool:
        return self.weight < 0

    def concave(self, lower: Array, upper: Array) -> Array | bool:
        return self.weight > 0


def relative_entropy(x: Array, prior: Array, change: Array) -> Array:
    """x log(x / prior) − x + prior, where `change` is x − prior."""
    relative = change / np.maximum(prior, TINY)
    values = x * np.log1p(np.maximum(relative, -1 + 2**-53)) - change
    if (near := abs(relative) < 1e-5).any():  # the two parts cancel there
        values = np.where(near, change * relative * (0.5 - relative / 6), values)
    return values


class Entropy(Term):
    type = "entropy"
    parameters = {"weight": 1.0, "prior": 1.0}
    prior: Array

    def validate(self, key: Key, label: Label) -> None:
        require(self.prior >= 0, "must not be negative", (*key, "prior"), label)

    def value(self, x: Array) -> Array:
        return self.weight * relative_entropy(x, self.prior, x - self.prior)

    def derivatives(self, x: Array) -> tuple[Values, Values]:
        if x.all():
            return self.weight * np.log(x / self.prior), self.weight / x
        return times(self.weight, np.log(ratio(x, self.prior))), ratio(self.weight, x)

    def inverts_slope(self) -> bool:
        return bool((self.weight > 0).all())

    def at_slope(self, slope: Array) -> tuple[Array, Values]:
        x = self.prior * np.exp(slope / self.weight)
        return x, x / self.weight

    def domain(self) -> tuple[Values, Values]:
        return 0.0, np.where(self.prior > 0, np.inf, 0.0)

    def far_slopes(self) -> tuple[Values, Values]:
        return 0.0, times(self.weight, np.inf)

    def rest_point(self) -> Array | None:
        return self.prior

    def landmark(self) -> Values:
        return self.prior
