"""Linear and quadratic terms, in one pass each. A parameter has one value for each variable, or one for all."""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import fabs
from cython.cimports.pfgd_cli.kernels.common import Given, Positions, Reals, Size, expect, is_finite
from cython.cimports.pfgd_cli.kernels.indexing import for_each


@cython.cclass
class Parabolas:
    """slope x + curvature (x − center)² / 2, on a slice of the `variables` or on those at some positions."""

    start: Size
    positions: Positions
    is_scattered: cython.bint
    slope: Given
    curvature: Given
    center: Given
    size: Size
    variables: Size

    def __init__(self, variables: Size, index: Any, slope: Any, curvature: Any, center: Any) -> None:
        self.variables = variables
        self.is_scattered = not isinstance(index, slice)
        if self.is_scattered:
            self.positions = np.ascontiguousarray(index, np.intp)
            self.size = self.positions.shape[0]
            for j in range(self.size):
                expect(0 <= self.positions[j] < variables)
        else:
            self.start = index.start
            self.size = index.stop - index.start
            expect(self.start >= 0 and 0 <= self.size <= variables - self.start)
        self.slope = for_each(slope, self.size)
        self.curvature = for_each(curvature, self.size)
        self.center = for_each(center, self.size)

    def totals(self, x: Given) -> tuple[float, float]:
        """The sum of the values, which is compensated, and of their magnitudes."""
        expect(x.shape[0] == self.variables)
        total = lost = magnitude = 0.0
        with cython.nogil:
            for j in range(self.size):
                here = x[_position(self, j)]
                offset = here - self.center[j]
                value = self.slope[j] * here + (self.curvature[j] / 2 * (offset * offset) if self.curvature[j] else 0.0)
                before = total
                total += value
                added = total - before
                lost += (before - (total - added)) + (value - added)
                magnitude += fabs(value)
        return (total + lost if is_finite(lost) else total), magnitude

    def add_derivatives(self, x: Given, slopes: Reals, curvatures: Reals | None) -> None:
        """Of the squares alone."""
        wants_curvatures: cython.bint = curvatures is not None
        expect(x.shape[0] == slopes.shape[0] == self.variables)
        expect(not wants_curvatures or curvatures.shape[0] == self.variables)
        with cython.nogil:
            for j in range(self.size):
                slopes[_position(self, j)] += self.curvature[j] * (x[_position(self, j)] - self.center[j])
            for j in range(self.size if wants_curvatures else 0):
                curvatures[_position(self, j)] += self.curvature[j]


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _position(parabolas: Parabolas, j: Size) -> Size:
    return parabolas.positions[j] if parabolas.is_scattered else parabolas.start + j
