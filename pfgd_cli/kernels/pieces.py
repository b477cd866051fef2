"""Cutting each variable's range at its kinks."""

from typing import Any

import cython
import numpy as np
from cython.cimports.pfgd_cli.kernels.common import (
    Given,
    Indices,
    Ints,
    Positions,
    Reals,
    Size,
    are_below,
    clip,
    expect,
)
from cython.cimports.pfgd_cli.kernels.indexing import for_each


@cython.cclass
class Kinks:
    """Each variable's distinct kinks inside its bounds, in a list from the last to the first."""

    lower: Given
    upper: Given
    slope: Reals  # at the lower bound
    last: Ints
    before: Ints
    positions: Reals
    rises: Reals
    filled: Size

    def __init__(self, lower: Given, upper: Given, slope: Reals, most: Size) -> None:
        """`slope` is the leftmost, and takes the rise of each kink that is not above the lower bound."""
        expect(lower.shape[0] == upper.shape[0] == slope.shape[0] and slope.shape[0] + most < 1 << 31)
        self.lower = lower
        self.upper = upper
        self.slope = slope
        self.last = np.empty(slope.shape[0], np.int32)
        self.last[:] = -1
        self.before = np.empty(most, np.int32)
        self.positions = np.empty(most)
        self.rises = np.empty(most)
        self.filled = 0

    def add(self, variables: Positions, position: Any, rise: Any) -> None:
        """One kink for each of these variables. A single position or rise stands for all."""
        expect(variables.shape[0] <= self.before.shape[0] - self.filled)
        positions = for_each(position, variables.shape[0])
        rises = for_each(rise, variables.shape[0])
        for k in range(variables.shape[0]):
            j = variables[k]
            expect(0 <= j < self.slope.shape[0])
            if positions[k] <= self.lower[j]:
                self.slope[j] += rises[k]
            elif positions[k] < self.upper[j]:
                _insert(self, j, positions[k], rises[k])

    def pieces(self) -> tuple[Any, Any, Any, Any, Any]:
        """Each piece's variable, ends and slope, by layers; and where each layer ends."""
        size = self.slope.shape[0]
        depths: Ints = np.zeros(size, np.int32)
        deepest: Size = 0
        for j in range(size):
            kink = self.last[j]
            while kink >= 0:
                depths[j] += 1
                kink = self.before[kink]
            deepest = max(deepest, depths[j])
        layer_ends = np.zeros(deepest + 2, np.int32)
        places: Ints = layer_ends  # for each layer, its next piece's
        for j in range(size):
            for depth in range(depths[j] + 1):
                places[depth + 1] += 1
        for depth in range(deepest + 1):
            places[depth + 1] += places[depth]
        total = size + self.filled
        parts = np.empty(total, np.int32), np.empty(total), np.empty(total), np.empty(total)
        variable: Ints = parts[0]
        lower: Reals = parts[1]
        upper: Reals = parts[2]
        slope: Reals = parts[3]
        with cython.nogil:
            for j in range(size):
                kink = self.last[j]
                end = self.upper[j]
                for depth in range(depths[j], -1, -1):
                    p = places[depth]
                    variable[p] = j
                    upper[p] = end
                    end = lower[p] = self.positions[kink] if depth else self.lower[j]
                    slope[p] = self.rises[kink] if depth else self.slope[j]
                    kink = self.before[kink] if depth else -1
                for depth in range(depths[j]):
                    slope[places[depth + 1]] += slope[places[depth]]
                for depth in range(depths[j] + 1):
                    places[depth] += 1
        return parts[0], parts[1], parts[2], parts[3], layer_ends[: deepest + 1]


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _insert(kinks: Kinks, j: Size, position: float, rise: float) -> cython.void:
    after: Size = -1
    kink: Size = kinks.last[j]
    while kink >= 0 and kinks.positions[kink] > position:
        after = kink
        kink = kinks.before[kink]
    if kink >= 0 and kinks.positions[kink] == position:
        kinks.rises[kink] += rise
        return
    kinks.positions[kinks.filled] = position
    kinks.rises[kinks.filled] = rise
    kinks.before[kinks.filled] = kink
    if after >= 0:
        kinks.before[after] = kinks.filled
    else:
        kinks.last[j] = kinks.filled
    kinks.filled += 1


def nearest(variable: Indices, lower: Given, upper: Given, x: Given) -> Any:
    """The point of each piece that is nearest to its variable's value."""
    expect(variable.shape[0] == lower.shape[0] == upper.shape[0] and are_below(variable, x.shape[0]))
    result = np.empty(variable.shape[0])
    v: Reals = result
    with cython.nogil:
        for p in range(variable.shape[0]):
            v[p] = clip(x[variable[p]], lower[p], upper[p])
    return result
