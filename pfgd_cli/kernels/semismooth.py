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
    is_damped: cython.bint
    answers: Flags  # whether a piece follows its price within a step, even from an end
    wanted: Reals  # where its own Newton step would take it, if it had no ends
    pull: Reals  # the change of each variable's price over a whole step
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
        self.answers = np.zeros(pieces, np.uint8)
        self.wanted = np.zeros(pieces)
        self.pull = np.zeros(variables)
        self.theta = np.zeros(pieces)
        self.curvature = np.zeros(pieces)
        self.d = np.zeros(variables)
        self.is_held = np.zeros(pieces, np.uint8)
        self.was_held = np.full(pieces, 2, np.uint8)
        self.begin(np.zeros(pieces, np.int32), self.theta, self.theta, self.d, self.theta, False)

    def begin(self, variable: Indices, lower: Given, upper: Given, unit: Given, v: Reals, is_damped: bool) -> None:
        """`unit` is each variable's typical size. The steps change `v` in place. If damped, curved pieces answer."""
        expect(variable.shape[0] == lower.shape[0] == upper.shape[0] == v.shape[0] == self.pieces)
        expect(unit.shape[0] == self.variables)
        for p in range(self.pieces):
            expect(0 <= variable[p] < self.variables)
        self.variable = variable
        self.lower = lower
        self.upper = upper
        self.unit = unit
        self.v = v
        self.is_damped = is_damped

    def stakes(self, gradient: Given, curvature: Given) -> float:
        """The sum of what the pieces' costs change by over their sizes."""
        expect(gradient.shape[0] == curvature.shape[0] == self.pieces)
        total = 0.0
        with cython.nogil:
            for p in range(self.pieces):
                size = min(_size(self, p), self.upper[p] - self.lower[p])
                if size > 0:
                    total += (fabs(gradient[p]) + curvature[p] * size) * size
        return total

    def revise(
        self, price: Given, gradient: Given, curvature: Given, cost_scale: float, least: float, drift: float
    ) -> tuple[int, int, float, float]:
        """Holds each piece that its own Newton step would take beyond an end. `least` is a share of `cost_scale`.

        Returns how many have changed sides since the last call; how many the last factorization does not fit, by side
        or by a `drift` of their curvature; and of those steps within the ends, in sizes, the longest and the squares.
        """
        expect(price.shape[0] == self.variables and gradient.shape[0] == curvature.shape[0] == self.pieces)
        changed: Size = 0
        unfit: Size = 0
        longest = squares = 0.0
        with cython.nogil:
            for p in range(self.pieces):
                size = _size(self, p)
                typical = cost_scale / (size * size)
                is_curved: cython.bint = curvature[p] > least * typical
                self.answers[p] = self.is_damped and is_curved and self.lower[p] < self.upper[p]
                self.reduced_cost[p] = gradient[p] - price[self.variable[p]]
                self.stiffness[p] = curvature[p] if is_curved else typical
                wanted = self.v[p] - self.reduced_cost[p] / self.stiffness[p]
                self.wanted[p] = wanted
                is_held: cython.bint = not self.lower[p] < wanted < self.upper[p]
                if self.lower[p] < self.upper[p] and not self.answers[p]:  # a leap from end to end mostly leaps back
                    is_held &= not (self.v[p] == self.lower[p] and wanted >= self.upper[p])
                    is_held &= not (self.v[p] == self.upper[p] and wanted <= self.lower[p])
                changed += is_held != self.is_held[p]
                self.is_held[p] = is_held
                has_drifted: cython.bint = fabs(curvature[p] - self.curvature[p]) > drift * self.stiffness[p]
                unfit += is_held != self.was_held[p] or has_drifted and not is_held
                if self.lower[p] < self.upper[p]:
                    move = fabs(_within(self, p, wanted) - self.v[p]) / size
                    longest = worst(longest, move)
                    squares += move * move
        return changed, unfit, longest, squares

    def diagonal(self, curvature: Given, least: float, held_share: float, reach: float) -> Any:
        """D for a new factorization. A held piece keeps a share of its own, so that a row of such has a price.

        One that answers keeps more, up to half, if it is held by less than about `reach` sizes.
        """
        expect(curvature.shape[0] == self.pieces)
        with cython.nogil:
            self.d[:] = 0
            for p in range(self.pieces):
                self.was_held[p] = self.is_held[p]
                self.curvature[p] = curvature[p]
                if not self.is_held[p]:
                    self.theta[p] = 1 / max(curvature[p], least * self.stiffness[p])
                else:
                    share = held_share if self.lower[p] < self.upper[p] else 0.0
                    if reach and self.answers[p]:
                        beyond = fabs(self.wanted[p] - _holding_end(self, p))
                        share += reach / (2 * reach + beyond / _size(self, p))
                    self.theta[p] = share / self.stiffness[p]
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

    def aim(self, dx: Given, alone: Given) -> float:
        """Returns the `response` to the whole step that the linear system expects."""
        expect(dx.shape[0] == alone.shape[0] == self.variables)
        expected = 0.0
        with cython.nogil:
            for j in range(self.variables):
                self.pull[j] = ratio(dx[j] - alone[j], self.d[j])
            for p in range(self.pieces if self.is_damped else 0):
                pull = self.pull[self.variable[p]]
                expected += self.theta[p] * pull * pull if self.answers[p] else 0.0
        return expected

    def response(self, length: float) -> tuple[float, float]:
        """The sum of the answering pieces' moves times their pulls, after a step of that length; and its derivative."""
        total = slope = 0.0
        with cython.nogil:
            for p in range(self.pieces):
                if self.answers[p]:
                    pull = self.pull[self.variable[p]]
                    rate = pull / self.stiffness[p]
                    wanted = self.wanted[p] + length * rate
                    there = _within(self, p, wanted)
                    total += pull * (there - _within(self, p, self.wanted[p]))
                    slope += pull * rate if there == wanted else 0.0
        return total, slope

    def advance(self, length: float) -> None:
        """Of the pieces that do not answer, the free ones move as the linear system has it, and stop at their ends."""
        with cython.nogil:
            for p in range(self.pieces):
                pull = length * self.pull[self.variable[p]]
                if not self.is_held[p]:
                    alone = _move_alone(self, p) * (1.0 if self.answers[p] else length)
                    self.v[p] = _within(self, p, self.v[p] + (alone + self.theta[p] * pull))
                elif self.answers[p]:
                    self.v[p] = _within(self, p, self.wanted[p] + pull / self.stiffness[p])
                else:
                    self.v[p] = _holding_end(self, p)


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _size(active: ActiveSet, p: Size) -> float:
    return active.unit[active.variable[p]] + fabs(active.v[p])


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _within(active: ActiveSet, p: Size, value: float) -> float:
    return clip(value, active.lower[p], active.upper[p])


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _holding_end(active: ActiveSet, p: Size) -> float:
    return active.upper[p] if active.wanted[p] >= active.upper[p] else active.lower[p]


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _move_alone(active: ActiveSet, p: Size) -> float:
    return _holding_end(active, p) - active.v[p] if active.is_held[p] else -active.theta[p] * active.reduced_cost[p]
