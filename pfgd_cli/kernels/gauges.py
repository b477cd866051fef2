"""How far blocks lie outside their cones, or outside the dual cones.

A gauge g is homogeneous, and at most 0 just on the cone. For each block a function here returns g, and the sum
of the magnitudes of its parts; and for each entry, its gradient. Where there is no gradient, that is given as 0, and g
as 0 or infinity. An `exponent` of 0 marks an exponential cone.
"""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import INFINITY, copysign, exp, fabs, log, pow, sqrt
from cython.cimports.pfgd_cli.kernels.barriers import from_dual, to_dual
from cython.cimports.pfgd_cli.kernels.common import Given, Positions, Reals, expect, ratio, times
from cython.cimports.pfgd_cli.kernels.triples import Triple, store, triple


def second_order_gauges(values: Given, starts: Positions) -> tuple[Any, Any, Any]:
    """‖u‖ − t. The cone is its own dual."""
    blocks = starts.shape[0] - 1
    expect(blocks >= 0 and starts[0] == 0 and starts[blocks] == values.shape[0])
    for b in range(blocks):
        expect(starts[b] < starts[b + 1])
    parts = np.empty(blocks), np.empty(blocks), np.empty(values.shape[0])
    gauges: Reals = parts[0]
    sizes: Reals = parts[1]
    gradient: Reals = parts[2]
    with cython.nogil:
        for b in range(blocks):
            squares = lost = 0.0
            for k in range(starts[b] + 1, starts[b + 1]):  # compensated, since the last digit decides
                added = values[k] * values[k] - lost
                lost = (squares + added - squares) - added
                squares += added
            length = sqrt(squares)
            gauges[b] = length - values[starts[b]]
            sizes[b] = length + fabs(values[starts[b]])
            gradient[starts[b]] = -1.0 if sizes[b] else 0.0
            for k in range(starts[b] + 1, starts[b + 1]):
                gradient[k] = values[k] / length if length else 0.0
    return parts


def nonsymmetric_gauges(values: Given, exponent: Given, is_dual: cython.bint) -> tuple[Any, Any, Any]:
    """|z| − x^a y^(1−a); or x − y log(z / y), but y exp(x / y) − z where x < 0, as z may then be all but 0."""
    blocks = exponent.shape[0]
    expect(values.shape[0] == 3 * blocks)
    parts = np.zeros(blocks), np.zeros(blocks), np.zeros(3 * blocks)
    gauges: Reals = parts[0]
    sizes: Reals = parts[1]
    gradient: Reals = parts[2]
    with cython.nogil:
        for b in range(blocks):
            a = exponent[b]
            s = triple(values[3 * b], values[3 * b + 1], values[3 * b + 2])
            s = from_dual(s, a) if is_dual else s
            if not (s.y > 0 and (s.x < 0 or s.z > 0 if a == 0 else s.x > 0)):
                gauges[b] = 0.0 if _is_on_edge(s, a) else INFINITY
                continue
            if a == 0:
                if s.x < 0:
                    level = exp(s.x / s.y)
                    gauges[b] = s.y * level - s.z
                    sizes[b] = (s.y - s.x) * level + fabs(s.z)
                    slope = triple(level, times(level, 1 - s.x / s.y), -1)
                else:
                    level = log(s.z / s.y)
                    gauges[b] = s.x - s.y * level
                    sizes[b] = s.x + s.y * (1 + fabs(level))
                    slope = triple(1, 1 - level, -s.y / s.z)
                slope = triple(slope.x - slope.y, -slope.x, slope.z) if is_dual else slope
            else:
                level = pow(s.x, a) * pow(s.y, 1 - a)
                gauges[b] = fabs(s.z) - level
                sizes[b] = fabs(s.z) + level
                slope = triple(-a * level / s.x, (a - 1) * level / s.y, ratio(s.z, fabs(s.z)))
                slope = from_dual(slope, a) if is_dual else slope
            store(cython.address(gradient[3 * b]), slope)
    return parts


def nonsymmetric_mended(values: Given, exponent: Given, is_dual: cython.bint) -> Any:
    """Each block moved into its cone, by the least of a few changes to single entries."""
    expect(values.shape[0] == 3 * exponent.shape[0])
    result = np.empty(values.shape[0])
    mended: Reals = result
    with cython.nogil:
        for b in range(exponent.shape[0]):
            a = exponent[b]
            s = triple(values[3 * b], values[3 * b + 1], values[3 * b + 2])
            s = from_dual(s, a) if is_dual else s
            s = _into_exponential(s) if a == 0 else _into_power(s, a)
            store(cython.address(mended[3 * b]), to_dual(s, a) if is_dual else s)
    return result


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _is_on_edge(s: Triple, a: float) -> cython.bint:
    return s.x <= 0 and s.y == 0 and s.z >= 0 if a == 0 else s.x >= 0 and s.y >= 0 and s.z == 0


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _into_exponential(s: Triple) -> Triple:
    z = max(s.z, 0.0)
    on_edge = triple(min(s.x, 0.0), 0, z)
    if not s.y > 0:
        return on_edge
    highest = s.y * log(z / s.y)
    least = s.y * exp(s.x / s.y)
    if s.y + max(s.x, 0.0) < min(s.x - highest, least - z):
        return on_edge
    return triple(min(s.x, highest), s.y, z) if s.x - highest < least - z else triple(s.x, s.y, max(z, least))


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _into_power(s: Triple, a: float) -> Triple:
    x = max(s.x, 0.0)
    y = max(s.y, 0.0)
    beyond = fabs(s.z) - pow(x, a) * pow(y, 1 - a)
    if not beyond > 0:
        return triple(x, y, s.z)
    least_x = y * pow(fabs(s.z) / y, 1 / a) if y else INFINITY
    least_y = x * pow(fabs(s.z) / x, 1 / (1 - a)) if x else INFINITY
    if beyond <= min(least_x - x, least_y - y):
        return triple(x, y, copysign(pow(x, a) * pow(y, 1 - a), s.z))
    return triple(least_x, y, s.z) if least_x - x < least_y - y else triple(x, least_y, s.z)
