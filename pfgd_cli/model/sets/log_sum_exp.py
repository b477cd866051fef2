"""w log Σ exp(x − center) on each block."""

from typing import Self

import numpy as np

from pfgd_cli.kernels.elementwise import ratio, times
from pfgd_cli.model.sets.blocks import NormalLimit, WeightedBlocks
from pfgd_cli.model.terms.base import Values
from pfgd_cli.support.arrays import Array


class LogSumExp(WeightedBlocks):
    """Its multipliers are shares of its weight: none is negative, and they add up to it."""

    type = "log_sum_exp"

    def degree(self) -> int:
        return len(self.index)

    def slopes(self, steps: Array) -> Values:
        return self.spread(self.weight / self.sizes)

    def length(self) -> Values:
        return 1.0

    def _shifted(self, x: Array) -> tuple[Array, Array, Array]:
        """Each block's largest offset, the offsets from that, and the logarithm of the sum of their exponentials."""
        offsets = x[self.index] - self.center
        largest = self.maxima(offsets)
        offsets = offsets - self.spread(largest)
        is_largest = offsets == 0  # kept apart, so that a loss of 1e-20 is not rounded away beside 1
        return largest, offsets, np.log1p(self.sums(np.exp(offsets) * ~is_largest) + (self.sums(1.0 * is_largest) - 1))

    def log_shares(self, x: Array) -> Array:
        _, offsets, logarithm = self._shifted(x)
        return offsets - self.spread(logarithm)

    def values(self, x: Array) -> Array:
        largest, _, logarithm = self._shifted(x)
        return self.weight * (largest + logarithm)

    def exact_force(self, x: Array, normal: Array) -> Array:
        return self.spread(self.weight) * np.exp(self.log_shares(x))

    def usable(self, x: Array, multiplier: Array) -> tuple[Array, float]:
        """What it leaves unused is the divergence of its shares from those at x."""
        multiplier = np.maximum(multiplier, 0)
        weights, totals, logs = self.spread(self.weight), self.spread(self.sums(multiplier)), self.log_shares(x)
        shares = np.where(totals > 0, ratio(multiplier, totals), np.exp(logs))
        divergences = self.sums(times(shares, np.log(shares) - logs))
        return weights * shares, self.weight @ abs(divergences)

    def absorbing(self, multiplier: Array) -> Array:
        return multiplier > 0

    def normal_limit(self, multiplier: Array) -> NormalLimit:
        return NormalLimit(
            self.sums(multiplier) / self.weight - 1, self.weight, np.ones(len(multiplier)), is_equality=True
        )

    def without(self, gone: Array) -> Self:
        """Its limit as the members in a mask go to −∞. Each block must keep one."""
        sizes = self.sums(1 * ~gone)
        return type(self)(self.index[~gone], sizes, self.key, center=self.center[~gone], weight=self.weight)

    def far_values(self, ray: Array) -> Array:
        return self.weight * self.maxima(ray[self.index])
