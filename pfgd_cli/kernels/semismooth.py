"""The passes of semismooth Newton steps, in which each piece is either free or held on an end."""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import fabs
from cython.cimports.pfgd_cli.kernels.common import Flags, Given, Indices, Reals, Size, clip, expect, ratio, worst


@cython.cclass
class ActiveSet:
    """Which pieces are held, and the inverse curvatures `theta` with which the system was last factored.

    Each of the first pieces is its own variable.
    """

    pieces = cython.declare(Size, visibility="readonly")
    variables: Size
    variable: Indices
    lower: Given
    upper: Given
    unit: Given
    v: Reals
    reduced_cost: Reals
    stiffness: Reals  # the curvature, or a typical one where there is little
    is_held: Flags
    was_held: Flags  # at the last factorization
    theta: Reals
    curvature: Reals  # at the last factorization
    d: Reals

    def __init__(self, variables: Size, pieces: Size) -> None:
        expect(0 <= variables <= pieces)
        self.pieces = pieces
        self.variables = variables
        self.reduced_cost = np.zeros(pieces)
        self.stiffness = np.ones(pieces)
        self.theta = np.zeros(pieces)
        self.curvature = np.zeros(pieces)
        self.d = np.zeros(variables)
        self.is_held = np.zeros(pieces, np.uint8)
        self.was_held = np.full(pieces, 2, np.uint8)
        self.begin(np.zeros(pieces, np.int32), self.theta, self.theta, self.d, self.theta)

    def begin(self, variable: Indices, lower: Given, upper: Given, unit: Given, v: Reals) -> None:
        """`unit` is each variable's typical size. The steps change `v` in place."""
        expect(variable.shape[0] == lower.shape[0] == upper.shape[0] == v.shape[0] == self.pieces)
        expect(unit.shape[0] == self.variables)
        for p in range(self.pieces):
            expect(0 <= variable[p] < self.variables)
        self.variable = variable
        self.lower = lower
        self.upper = upper
        self.unit = unit
        self.v = v

    def stakes(self, gradient: Given, curvature: Given) -> float:
        """The sum of what the pieces' costs change by over their sizes."""
        expect(gradient.shape[0] == curvature.shape[0] == self.pieces)
        total = 0.0
        with cython.nogil:
            for p in range(self.pieces):
                size = min(self.unit[self.variable[p]] + fabs(self.v[p]), self.upper[p] - self.lower[p])
                if size > 0:
                    total += (fabs(gradient[p]) + curvature[p] * size) * size
        return total

    def revise(
        self, price: Given, gradient: Given, curvature: Given, cost_scale: float, least: float, drift: float
    ) -> tuple[int, int, float]:
        """Holds each piece that its own Newton step would take beyond an end. `least` is a share of `cost_scale`.

        Returns how many have changed sides since the last call; how many the last factorization does not fit, by side
        or by a `drift` of their curvature; and the longest of those steps within the ends, in sizes.
        """
        expect(price.shape[0] == self.variables and gradient.shape[0] == curvature.shape[0] == self.pieces)
        changed: Size = 0
        unfit: Size = 0
        longest = 0.0
        with cython.nogil:
            for p in range(self.pieces):
                size = self.unit[self.variable[p]] + fabs(self.v[p])
                typical = cost_scale / (size * size)
                self.reduced_cost[p] = gradient[p] - price[self.variable[p]]
                self.stiffness[p] = curvature[p] if curvature[p] > least * typical else typical
                wanted = self.v[p] - self.reduced_cost[p] / self.stiffness[p]
                is_held: cython.bint = not self.lower[p] < wanted < self.upper[p]
                if self.lower[p] < self.upper[p]:  # a leap from end to end mostly leaps back
                    is_held &= not (self.v[p] == self.lower[p] and wanted >= self.upper[p])
                    is_held &= not (self.v[p] == self.upper[p] and wanted <= self.lower[p])
                changed += is_held != self.is_held[p]
                self.is_held[p] = is_held
                has_drifted: cython.bint = fabs(curvature[p] - self.curvature[p]) > drift * self.stiffness[p]
                unfit += is_held != self.was_held[p] or has_drifted and not is_held
                if self.lower[p] < self.upper[p]:
                    longest = worst(longest, fabs(clip(wanted, self.lower[p], self.upper[p]) - self.v[p]) / size)
        return changed, unfit, longest

    def diagonal(self, curvature: Given, least: float, held_share: float) -> Any:
        """D for a new factorization. A held piece keeps a share of its own, so that a row of such has a price."""
        expect(curvature.shape[0] == self.pieces)
        with cython.nogil:
            self.d[:] = 0
            for p in range(self.pieces):
                self.was_held[p] = self.is_held[p]
                self.curvature[p] = curvature[p]
                if not self.is_held[p]:
                    self.theta[p] = 1 / max(curvature[p], least * self.stiffness[p])
                else:
                    self.theta[p] = held_share / self.stiffness[p] if self.lower[p] < self.upper[p] else 0.0
                self.d[self.variable[p]] += self.theta[p]
        return np.array(self.d)

    def moves_alone(self) -> Any:
        """Of each variable, if the prices stayed."""
        result = np.zeros(self.variables)
        moves: Reals = result
        with cython.nogil:
            for p in range(self.pieces):
                moves[self.variable[p]] += _move_alone(self, p)
        return result

    def advance(self, dx: Given, alone: Given) -> None:
        """The free pieces share the rest of dx as they share D, and stop at their ends."""
        expect(dx.shape[0] == alone.shape[0] == self.variables)
        with cython.nogil:
            for p in range(self.pieces):
                j = self.variable[p]
                if self.is_held[p]:
                    self.v[p] = _holding_end(self, p)
                else:
                    move = _move_alone(self, p) + ratio(self.theta[p], self.d[j]) * (dx[j] - alone[j])
                    self.v[p] = clip(self.v[p] + move, self.lower[p], self.upper[p])


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _holding_end(active: ActiveSet, p: Size) -> float:
    wanted = active.v[p] - active.reduced_cost[p] / active.stiffness[p]
    return active.upper[p] if wanted >= active.upper[p] else active.lower[p]


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _move_alone(active: ActiveSet, p: Size) -> float:
    return _holding_end(active, p) - active.v[p] if active.is_held[p] else -active.theta[p] * active.reduced_cost[p]
