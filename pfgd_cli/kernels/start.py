"""The passes of an interior point's cold start."""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import fabs, log
from cython.cimports.pfgd_cli.kernels.common import Given, Mask, Reals, Size, clip, expect, is_finite, ratio, worst
from cython.cimports.pfgd_cli.kernels.ends import Ends


def move_to_rows(
    ends: Ends, v: Given, theta: Given, dx: Given, d: Given, unit: Given, is_resting: Mask
) -> tuple[Any, float, float, int]:
    """v, moved by its share of dx. In units: how far outside that is, and the move's square. And how many can move."""
    expect(v.shape[0] == theta.shape[0] == unit.shape[0] == is_resting.shape[0] == ends.pieces)
    expect(dx.shape[0] == d.shape[0] == ends.variables)
    result = np.empty(ends.pieces)
    moved: Reals = result
    outside = squares = 0.0
    movable: Size = 0
    with cython.nogil:
        for p in range(ends.pieces):
            move = theta[p] * ratio(dx[ends.variable[p]], d[ends.variable[p]])
            moved[p] = v[p] + move
            if not is_resting[p]:
                outside = worst(outside, ratio(max(ends.lower[p] - moved[p], moved[p] - ends.upper[p]), unit[p]))
            squares += ratio(move, unit[p]) * ratio(move, unit[p])
            movable += unit[p] != 0
    return result, outside, squares, movable


def margins(
    ends: Ends, v: Given, unit: Given, is_resting: Mask, depth: float, resting: float, least: float, widest: float
) -> Any:
    """`depth` or `resting` units, but at `least` a share of v, and at `widest` a share of the range."""
    expect(v.shape[0] == unit.shape[0] == is_resting.shape[0] == ends.pieces)
    result = np.empty(ends.pieces)
    margin: Reals = result
    with cython.nogil:
        for p in range(ends.pieces):
            wanted = max((resting if is_resting[p] else depth) * unit[p], least * fabs(v[p]))
            margin[p] = min(wanted, widest * (ends.upper[p] - ends.lower[p]))
    return result


def move_inside(ends: Ends, v: Reals, margin: Given, unit: Given) -> Any:
    """In place. Returns each piece's size there."""
    expect(v.shape[0] == margin.shape[0] == unit.shape[0] == ends.pieces)
    result = np.empty(ends.pieces)
    size: Reals = result
    with cython.nogil:
        for p in range(ends.pieces):
            v[p] = clip(v[p], ends.lower[p] + margin[p], ends.upper[p] - margin[p])
            size[p] = min(max(margin[p], unit[p]), ends.upper[p] - ends.lower[p])
    return result


def cost_changes(gradient: Given, curvature: Given, size: Given) -> tuple[float, float, int, int]:
    """Of moving each piece by its size: the sum, the sum of the logarithms, how many cost, and how many can move."""
    expect(gradient.shape[0] == curvature.shape[0] == size.shape[0])
    total = logs = 0.0
    costly: Size = 0
    movable: Size = 0
    with cython.nogil:
        for p in range(size.shape[0]):
            change = (fabs(gradient[p]) + (curvature[p] if is_finite(curvature[p]) else 0.0) * size[p]) * size[p]
            movable += size[p] != 0
            if change > 0:
                total += change
                logs += log(change)
                costly += 1
    return total, logs, costly, movable


def stakes(reduced_cost: Given, size: Given, is_resting: Mask, least: float, usual: float, resting: float) -> float:
    """Σ |reduced cost| × size, each at `least` so much, times `usual` or `resting`."""
    expect(reduced_cost.shape[0] == size.shape[0] == is_resting.shape[0])
    total = 0.0
    with cython.nogil:
        for p in range(size.shape[0]):
            factor = resting if is_resting[p] else usual
            total += factor * max(fabs(reduced_cost[p]) * size[p], least if size[p] > 0 else 0.0)
    return total


def multipliers(ends: Ends, s: Given, reduced_cost: Given, mu: float, most: float) -> Any:
    """Those of the path, plus the reduced cost that presses on each end, up to a product of `most` times mu."""
    expect(s.shape[0] == ends.size and reduced_cost.shape[0] == ends.pieces)
    result = np.empty(ends.size)
    z: Reals = result
    with cython.nogil:
        for k in range(ends.size):
            toward = reduced_cost[ends.piece[k]] if k < ends.split else -reduced_cost[ends.piece[k]]
            own = mu * ends.shares[k] if ends.has_shares else mu
            z[k] = clip(toward, 0.0, most * own / s[k]) + (own + (ends.weights[k] if ends.has_weights else 0.0)) / s[k]
    return result
