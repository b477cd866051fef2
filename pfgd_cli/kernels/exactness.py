"""Each piece's own scale, against which its reduced cost counts. docs/optimality.md has the formulas."""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import fabs, log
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
)


@cython.cclass
class OwnScales:
    """Its three passes come in turn, since each needs a geometric mean over all shards from the one before."""

    scales: Reals
    curvature: Given
    sizes: Given
    rounding: cython.double

    def __init__(self, scales: Reals, curvature: Given, sizes: Given, rounding: float) -> None:
        """`scales` are the magnitudes of the pieces' slopes, and are overwritten."""
        expect(scales.shape[0] == curvature.shape[0] == sizes.shape[0])
        self.scales = scales
        self.curvature = curvature
        self.sizes = sizes
        self.rounding = rounding

    def cost_logs(self, lower: Given, upper: Given) -> tuple[float, int]:
        """The sum of the logarithms of what a move by its size costs each piece, and their number."""
        expect(lower.shape[0] == upper.shape[0] == self.scales.shape[0])
        logs, product = 0.0, 1.0
        count: Size = 0
        with cython.nogil:
            for p in range(self.scales.shape[0]):
                cost = self.scales[p] * self.sizes[p]
                if lower[p] < upper[p] and cost > 0 and is_finite(cost):
                    logs, product = _with_factor(logs, product, cost)
                    count += 1
        return logs + log(product), count

    def move_logs(self, costless: float) -> tuple[float, int]:
        """Likewise, of how far the prices have moved the curved pieces. One without a slope gets that cost."""
        logs, product = 0.0, 1.0
        count: Size = 0
        with cython.nogil:
            for p in range(self.scales.shape[0]):
                if not self.scales[p] > 0:
                    self.scales[p] = costless / self.sizes[p]
                if self.curvature[p] > 0:
                    move = min(self.scales[p] / self.curvature[p], self.sizes[p])
                    if move > self.rounding * self.sizes[p] and is_finite(move):
                        logs, product = _with_factor(logs, product, move)
                        count += 1
        return logs + log(product), count

    def allowed(self, typical_move: float, share: float, price_parts: Given) -> Any:
        """A share of the scale, plus the rounding of the price. Under a curved cost it is x that must be right."""
        expect(price_parts.shape[0] == self.scales.shape[0])
        result = np.empty(self.scales.shape[0])
        allowed: Reals = result
        with cython.nogil:
            for p in range(self.scales.shape[0]):
                scale, curvature, size = self.scales[p], self.curvature[p], self.sizes[p]
                if curvature > 0:
                    scale = times(curvature, clip(typical_move, min(ratio(scale, curvature), size), size))
                allowed[p] = share * scale + self.rounding * (price_parts[p] + times(curvature, size))
        return result


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _with_factor(logs: float, product: float, factor: float) -> tuple[cython.double, cython.double]:
    """A logarithm costs as much as the rest of a pass, so factors are multiplied up while a float holds them."""
    if 1e-300 < product * factor < 1e300:
        return logs, product * factor
    return logs + log(product) + log(factor), 1.0


def largest_unheld(v: Given, lower: Given, upper: Given, reduced_cost: Given, allowed: Given) -> float:
    """The largest reduced cost that no end holds, over the allowed one. NaN does not count."""
    expect(v.shape[0] == lower.shape[0] == upper.shape[0] == reduced_cost.shape[0] == allowed.shape[0])
    largest = 0.0
    with cython.nogil:
        for p in range(v.shape[0]):
            if v[p] > lower[p] if reduced_cost[p] > 0 else v[p] < upper[p]:
                largest = max(largest, ratio(fabs(reduced_cost[p]), allowed[p]))
    return largest


def is_plainly_exact(
    variable: Indices,
    lower: Given,
    upper: Given,
    v: Given,
    slope: Given,
    curvature: Given,
    price: Given,
    units: Given,
    share: float,
    rounding: float,
) -> bool:
    """Whether those reduced costs are within the least that `OwnScales` could allow, whatever the means are."""
    expect(variable.shape[0] == lower.shape[0] == upper.shape[0] == v.shape[0] == slope.shape[0] == curvature.shape[0])
    expect(price.shape[0] == units.shape[0] and are_below(variable, price.shape[0]))
    is_exact: cython.bint = True
    with cython.nogil:
        for p in range(v.shape[0]):
            reduced_cost = slope[p] - price[variable[p]]
            if v[p] > lower[p] if reduced_cost > 0 else v[p] < upper[p]:
                rise = curvature[p] * units[variable[p]]
                scale = min(fabs(slope[p]), rise) if curvature[p] > 0 else fabs(slope[p])
                allowed = share * scale + rounding * (fabs(price[variable[p]]) + rise)
                if not (fabs(reduced_cost) <= allowed and is_finite(allowed)):
                    is_exact = False
                    break
    return is_exact
