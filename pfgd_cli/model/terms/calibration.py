"""Deville and Särndal's distances from a prior weight, beside `entropy`. A prior of 0 fixes x at 0."""

import numpy as np

from pfgd_cli.kernels.elementwise import ratio, times
from pfgd_cli.model.errors import Key
from pfgd_cli.model.terms.base import Term, Values, require
from pfgd_cli.model.terms.exponential import relative_entropy
from pfgd_cli.model.values import Label
from pfgd_cli.support.arrays import Array


class _FromPrior(Term):
    prior: Array

    def validate(self, key: Key, label: Label) -> None:
        require(self.prior >= 0, "must not be negative", (*key, "prior"), label)

    def inverts_slope(self) -> bool:
        return bool((self.weight > 0).all())

    def landmark(self) -> Values:
        return self.prior


class ChiSquare(_FromPrior):
    """Linear calibration, whose weights may be negative."""

    type = "chi_square"
    parameters = {"weight": 1.0, "prior": 1.0}
    is_quadratic = True

    def _curvature(self) -> Array:
        return self.weight / np.where(self.prior > 0, self.prior, 1.0)

    def value(self, x: Array) -> Array:
        return self._curvature() / 2 * (x - self.prior) ** 2

    def derivatives(self, x: Array) -> tuple[Values, Values]:
        curvature = self._curvature()
        return curvature * (x - self.prior), curvature

    def parabola(self) -> tuple[Values, Values, Values]:
        return 0.0, self._curvature(), self.prior

    def at_slope(self, slope: Array) -> tuple[Array, Values]:
        rate = self.prior / self.weight
        return self.prior + rate * slope, rate

    def domain(self) -> tuple[Values, Values]:
        reach = times(self.prior, np.inf)
        return 0.0 - reach, reach

    def far_slopes(self) -> tuple[Values, Values]:
        return times(self.weight, -np.inf), times(self.weight, np.inf)


class Logit(_FromPrior):
    """Keeps x / prior between `lower` and `upper`. It is the sum of two entropies, of the distances to those ends."""

    type = "logit"
    parameters = {"weight": 1.0, "prior": 1.0, "lower": None, "upper": None}
    lower: Array
    upper: Array

    def validate(self, key: Key, label: Label) -> None:
        super().validate(key, label)
        require(self.lower < 1, "must be below 1, as it is the least ratio of x to the prior", (*key, "lower"), label)
        require(self.upper > 1, "must be above 1, as it is the largest ratio of x to the prior", (*key, "upper"), label)

    def _factor(self) -> Array:
        """Makes the curvature at the prior that of `chi_square`."""
        return self.weight * (1 - self.lower) * (self.upper - 1) / (self.upper - self.lower)

    def value(self, x: Array) -> Array:
        least, most = self.domain()
        below = relative_entropy(x - least, self.prior - least, x - self.prior)
        above = relative_entropy(most - x, most - self.prior, self.prior - x)
        return self._factor() * (below + above)

    def derivatives(self, x: Array) -> tuple[Values, Values]:
        least, most = self.domain()
        change = x - self.prior
        from_least = np.log1p(np.maximum(ratio(change, self.prior - least), -1))
        from_most = np.log1p(np.maximum(ratio(-change, most - self.prior), -1))
        factor = self._factor()
        return times(factor, from_least - from_most), ratio(factor * (most - least), (x - least) * (most - x))

    def at_slope(self, slope: Array) -> tuple[Array, Values]:
        least, most = self.domain()
        factor = self._factor()
        log_odds = slope / factor + np.log((1 - self.lower) / (self.upper - 1))
        odds = np.exp(-abs(log_odds))
        from_nearer_end = (most - least) * odds / (1 + odds)
        x = np.where(log_odds < 0, least + from_nearer_end, most - from_nearer_end)
        return x, from_nearer_end / ((1 + odds) * factor)

    def domain(self) -> tuple[Values, Values]:
        return self.lower * self.prior + 0.0, self.upper * self.prior
