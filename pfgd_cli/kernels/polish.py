"""The passes that put pieces exactly on the ends that hold them."""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import exp, fabs
from cython.cimports.pfgd_cli.kernels.common import Flags, Given, Mask, Reals, Size, expect, is_finite, ratio, worst
from cython.cimports.pfgd_cli.kernels.ends import Ends
from cython.cimports.pfgd_cli.kernels.sparse import SparseColumns


@cython.cclass
class Guess:
    """`side` is positive where a piece is held on its lower end, and negative on its upper one."""

    ends: Ends
    side: Reals
    is_pinned: Flags
    allowed: Given

    def __init__(self, ends: Ends, stiffness: Given, earlier: Given, allowed: Given) -> None:
        """An end without a weight holds if its z / s has grown. `allowed` is the reduced cost that a piece may keep."""
        expect(stiffness.shape[0] == earlier.shape[0] == ends.size and allowed.shape[0] == ends.pieces)
        self.ends = ends
        self.side = np.zeros(ends.pieces)
        self.is_pinned = np.zeros(ends.pieces, np.uint8)
        self.allowed = allowed
        with cython.nogil:
            for k in range(ends.size):
                if stiffness[k] > earlier[k] and not (ends.has_weights and ends.weights[k] != 0):
                    self.side[ends.piece[k]] += stiffness[k] if k < ends.split else -stiffness[k]

    def pin(self, v: Given, theta: Given, at_apex: Mask | None) -> tuple[Any, Any]:
        """v with the held pieces on their ends, and theta with 0 for them. Those `at_apex` are pinned as they are."""
        ends = self.ends
        has_cones: cython.bint = at_apex is not None
        expect(v.shape[0] == theta.shape[0] == ends.pieces and (not has_cones or at_apex.shape[0] == ends.pieces))
        parts = np.empty(ends.pieces), np.empty(ends.pieces)
        pinned: Reals = parts[0]
        free: Reals = parts[1]
        with cython.nogil:
            for p in range(ends.pieces):
                stays: cython.bint = has_cones and at_apex[p]
                pinned[p] = v[p]
                if self.side[p] != 0 and not stays:
                    pinned[p] = ends.lower[p] if self.side[p] > 0 else ends.upper[p]
                self.is_pinned[p] = stays or self.side[p] != 0
                free[p] = 0.0 if self.is_pinned[p] else theta[p]
        return parts

    def moves_alone(self, v: Given, reduced_cost: Given, theta: Given, curvature: Given) -> tuple[Any, float, float]:
        """Of the free pieces. Also their largest reduced cost over the allowed one, and the farthest stray in units.

        A piece whose curvature has grown since `theta` was factored would overshoot, and moves by less.
        """
        ends = self.ends
        expect(v.shape[0] == reduced_cost.shape[0] == theta.shape[0] == curvature.shape[0] == ends.pieces)
        result = np.zeros(ends.pieces)
        dv: Reals = result
        error = outside = 0.0
        with cython.nogil:
            for p in range(ends.pieces):
                if not (self.is_pinned[p] or ends.is_fixed[p]) and is_finite(reduced_cost[p]):
                    dv[p] = -theta[p] * reduced_cost[p] / max(1.0, theta[p] * curvature[p])
                    error = worst(error, ratio(fabs(reduced_cost[p]), self.allowed[p]))
                beyond = max(ends.lower[p] - v[p], v[p] - ends.upper[p])
                if beyond > outside * ends.unit[p]:
                    outside = beyond / ends.unit[p]
        return result, error, outside

    def moved(self, v: Given, dv: Given) -> Any:
        """Towards a natural end a piece moves along an exponential, as its answer to its price does."""
        ends = self.ends
        expect(v.shape[0] == dv.shape[0] == ends.pieces)
        result = np.empty(ends.pieces)
        there: Reals = result
        with cython.nogil:
            for p in range(ends.pieces):
                there[p] = v[p] + dv[p]
            for k in range(ends.split if ends.has_natural else 0):
                p = ends.piece[k]
                if ends.is_natural[k] and dv[p] < 0 < v[p]:
                    there[p] = v[p] * exp(dv[p] / v[p])
        return result

    def idle_rows(self, matrix: SparseColumns, first: Size, slope: Given, curvature: Given) -> Any:
        """1 for each row that a free piece takes up, which has no cost and no other entry. Of columns from `first`."""
        ends = self.ends
        expect(matrix.width == ends.variables and slope.shape[0] == curvature.shape[0] == ends.pieces)
        result = np.zeros(matrix.height)
        is_idle: Reals = result
        with cython.nogil:
            for p in range(ends.pieces):
                if slope[p] == 0 and curvature[p] == 0 and not (self.is_pinned[p] or ends.is_fixed[p]):
                    start = matrix.starts[ends.variable[p]]
                    is_lone: cython.bint = (
                        ends.variable[p] >= first and matrix.starts[ends.variable[p] + 1] == start + 1
                    )
                    if is_lone and matrix.values[start] != 0:
                        is_idle[matrix.rows[start]] = 1
        return result

    def revise(
        self, v: Reals, before: Given, reduced_cost: Given, at_apex: Mask | None, rounding: float
    ) -> tuple[int, int]:
        """Puts pieces that are within rounding of an end, or beyond it, on it, and mends the guess.

        Returns how many were beyond their end, and how many are pulled away from the end that was to hold them.
        """
        ends = self.ends
        has_cones: cython.bint = at_apex is not None
        expect(v.shape[0] == before.shape[0] == reduced_cost.shape[0] == ends.pieces)
        expect(not has_cones or at_apex.shape[0] == ends.pieces)
        strayed: Size = 0
        loosened: Size = 0
        with cython.nogil:
            for p in range(ends.pieces):
                noise = rounding * (ends.unit[p] + fabs(before[p]))
                pull = -reduced_cost[p] if self.side[p] > 0 else reduced_cost[p] if self.side[p] < 0 else 0.0
                if pull > self.allowed[p] and is_finite(pull) and not (has_cones and at_apex[p]):
                    loosened += 1
                    self.side[p] = 0
                if v[p] < ends.lower[p] - noise or v[p] > ends.upper[p] + noise:
                    strayed += 1
                    self.side[p] = 1 if v[p] < ends.lower[p] else -1
                if v[p] <= ends.lower[p] + noise:
                    v[p] = ends.lower[p]
                if v[p] >= ends.upper[p] - noise:
                    v[p] = ends.upper[p]
        return strayed, loosened


def has_undecided(stiffness: Given, earlier: Given, growth: float) -> bool:
    """Whether some end's z / s has changed by less than that factor, either way."""
    expect(stiffness.shape[0] == earlier.shape[0])
    for k in range(stiffness.shape[0]):
        if not (stiffness[k] > growth * earlier[k] or growth * stiffness[k] < earlier[k]):
            return True
    return False
