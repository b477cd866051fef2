"""The passes of an interior-point iteration over the pieces and their ends. docs/newton.md has the equations."""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import exp, fabs
from cython.cimports.pfgd_cli.kernels.common import Flags, Given, Reals, Size, clip, expect, ratio, worst
from cython.cimports.pfgd_cli.kernels.ends import Ends


@cython.cclass
class Move:
    """For each end: `aim`, the wanted s z over the present one, and `change`, ds / s.

    So dz / z = aim − 1 − change. A natural end's change counts as 0.
    """

    aim: Reals
    change: Reals
    moves: Reals
    alone = cython.declare(object, visibility="readonly")  # how far each piece would go at the present prices

    def __init__(self, ends: Ends) -> None:
        self.aim = np.empty(ends.size)
        self.change = np.empty(ends.size)
        self.alone = np.empty(ends.pieces)
        self.moves = self.alone

    def largest_change(self) -> float:
        largest = 0.0
        for k in range(self.aim.shape[0]):
            largest = worst(worst(largest, fabs(self.change[k])), fabs(_dual_change(self, k)))
        return largest


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _dual_change(move: Move, k: Size) -> float:
    return move.aim[k] + (-1 - move.change[k])


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _weight(ends: Ends, k: Size) -> float:
    return ends.weights[k] if ends.has_weights else 0.0


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _on_path(ends: Ends, k: Size, mu: float) -> float:
    return (mu * ends.shares[k] if ends.has_shares else mu) + _weight(ends, k)


@cython.cclass
class Interior:
    """The distances s and the multipliers z, which it changes in place. A new move spares only the `last` one."""

    ends: Ends
    s: Reals
    z: Reals
    theta: Reals
    reduced_cost: Reals
    damping: Reals  # a push back from infinity, for a piece with a barrier on one side only
    is_loose: Flags  # whether a piece has no end near it
    one: Move
    other: Move

    def __init__(self, ends: Ends, v: Given, s: Reals, z: Reals, theta: Reals, far: float, damping: float) -> None:
        """An end is near within `far` sizes. `linearize` writes each piece's inverse curvature to `theta`."""
        expect(v.shape[0] == theta.shape[0] == ends.pieces and s.shape[0] == z.shape[0] == ends.size)
        self.ends = ends
        self.s = s
        self.z = z
        self.theta = theta
        self.one = Move(ends)
        self.other = Move(ends)
        self.reduced_cost = np.empty(ends.pieces)
        self.damping = np.empty(ends.pieces)
        self.is_loose = np.empty(ends.pieces, np.uint8)
        with cython.nogil:
            for p in range(ends.pieces):
                below, above = ends.below[p], ends.above[p]
                size = ends.unit[p] + fabs(v[p])
                is_held: cython.bint = below >= 0 and s[below] < far * size or above >= 0 and s[above] < far * size
                self.is_loose[p] = not is_held and ends.unit[p] > 0
                self.damping[p] = 0
                if (below >= 0) != (above >= 0):  # a far bound pushes little, and needs as little
                    self.damping[p] = (damping if below >= 0 else -damping) / max(size, s[max(below, above)])

    def complementarity(self) -> float:
        """The sum of what is left of the barrier in the products s z."""
        ends = self.ends
        total = 0.0
        with cython.nogil:
            for k in range(ends.size):
                total += fabs(self.s[k] * self.z[k] - _weight(ends, k))
        return total

    def linearize(
        self, v: Given, price: Given, gradient: Given, curvature: Given, pull: Given | None, level: float, mu: float
    ) -> tuple[Any, float]:
        """Returns z / s, and about what the pieces could gain beyond what the barrier and the damping account for.

        A loose piece gets a proximal term of weight `level`. `pull` on each variable counts only in that gain.
        """
        ends = self.ends
        has_pull: cython.bint = pull is not None
        expect(v.shape[0] == gradient.shape[0] == curvature.shape[0] == ends.pieces)
        expect(price.shape[0] == ends.variables and (not has_pull or pull.shape[0] == ends.variables))
        result = np.empty(ends.size)
        stiffness: Reals = result
        gain = 0.0
        with cython.nogil:
            for k in range(ends.size):
                stiffness[k] = self.z[k] / self.s[k]
            for p in range(ends.pieces):
                self.reduced_cost[p] = gradient[p] - price[ends.variable[p]]
                error = -self.reduced_cost[p] - mu * self.damping[p]
                total = curvature[p]
                if ends.below[p] >= 0:
                    total += stiffness[ends.below[p]]
                    error += self.z[ends.below[p]]
                if ends.above[p] >= 0:
                    total += stiffness[ends.above[p]]
                    error -= self.z[ends.above[p]]
                if has_pull:
                    error += pull[ends.variable[p]]
                size = ends.unit[p] + fabs(v[p])
                self.theta[p] = _inverse(self, p, total, level, size)
                gain += min(self.theta[p] * fabs(error), size) * fabs(error)
        return result, gain

    def theta_without_barrier(self, v: Given, curvature: Given, level: float, least: float, share: float) -> Any:
        """With only a share of the stiffness of the ends, but for those with a weight.

        A loose piece gets a proximal term of weight `level`, and any other one of the `least`.
        """
        ends = self.ends
        expect(v.shape[0] == curvature.shape[0] == ends.pieces)
        result = np.array(curvature)
        theta: Reals = result
        with cython.nogil:
            for k in range(ends.size):
                theta[ends.piece[k]] += (1.0 if _weight(ends, k) > 0 else share) * self.z[k] / self.s[k]
            for p in range(ends.pieces):
                size = ends.unit[p] + fabs(v[p])
                theta[p] = _inverse(self, p, max(theta[p], least / (size * size)), level, size)
        return result

    def aim_at(self, target: float, last: Move | None, is_corrector: cython.bint, mu: float) -> Move:
        """At the path's point for that mu, perhaps with the second-order term of `last`. `mu` weighs the damping."""
        ends = self.ends
        move = self.other if last is self.one else self.one
        expect(not is_corrector or last is self.one or last is self.other)
        with cython.nogil:
            for k in range(ends.size):
                move.aim[k] = ratio(_on_path(ends, k, target), self.s[k] * self.z[k])
                if is_corrector:
                    move.aim[k] -= last.change[k] * _dual_change(last, k)
            _move_alone(self, ends, move, mu)
        return move

    def recentred(
        self, last: Move, target: float, primal: float, dual: float, least: float, most: float, mu: float
    ) -> Move:
        """Its aim moves the products after steps of these lengths to between `least` and `most` times the target."""
        ends = self.ends
        expect(last is self.one or last is self.other)
        move = self.other if last is self.one else self.one
        with cython.nogil:
            for k in range(ends.size):
                product = self.s[k] * self.z[k]
                wanted = _on_path(ends, k, target)
                reached = product * (1 + primal * last.change[k]) * (1 + dual * _dual_change(last, k))
                correction = max(clip(reached, least * wanted, most * wanted) - reached, -most * wanted)
                move.aim[k] = last.aim[k] + correction / product
            _move_alone(self, ends, move, mu)
        return move

    def follow(self, move: Move, dv: Given, natural_reach: float) -> tuple[float, float]:
        """Completes the move. Returns one over the longest primal and dual steps that stay inside."""
        ends = self.ends
        expect(move.aim.shape[0] == ends.size and dv.shape[0] == ends.pieces)
        primal = dual = poison = 0.0
        with cython.nogil:
            for k in range(ends.size):
                change = (dv[ends.piece[k]] if k < ends.split else -dv[ends.piece[k]]) / self.s[k]
                if ends.has_natural and ends.is_natural[k]:
                    primal = max(primal, -change / natural_reach)
                    change = 0.0
                move.change[k] = change
                primal = max(primal, -change)
                dual = max(dual, -_dual_change(move, k))
                poison += 0 * _dual_change(move, k)
        return primal + poison, dual + poison

    def complementarity_after(self, move: Move, primal: float, dual: float) -> float:
        ends = self.ends
        expect(move.aim.shape[0] == ends.size)
        total = 0.0
        with cython.nogil:
            for k in range(ends.size):
                product = self.s[k] * self.z[k] * (1 + primal * move.change[k]) * (1 + dual * _dual_change(move, k))
                total += fabs(product - _weight(ends, k))
        return total

    def moved(self, v: Given, dv: Given, length: float) -> Any:
        """From half its way to a natural end on, a piece moves along an exponential that never gets there."""
        ends = self.ends
        expect(v.shape[0] == dv.shape[0] == ends.pieces)
        result = np.empty(ends.pieces)
        there: Reals = result
        with cython.nogil:
            for p in range(ends.pieces):
                there[p] = clip(v[p] + length * dv[p], ends.lower[p], ends.upper[p])
            for k in range(ends.split if ends.has_natural else 0):
                if ends.is_natural[k]:
                    change = length * dv[ends.piece[k]] / self.s[k]
                    there[ends.piece[k]] = v[ends.piece[k]] * (exp(2 * change + 1) / 2 if change < -0.5 else 1 + change)
        return result

    def advance(self, move: Move, primal: float, dual: float, v: Given) -> None:
        """`v` is where the step leads. A natural end's multiplier simply follows its distance."""
        ends = self.ends
        expect(move.aim.shape[0] == ends.size and v.shape[0] == ends.pieces)
        with cython.nogil:
            for k in range(ends.size):
                self.s[k] *= 1 + primal * move.change[k]
                self.z[k] *= 1 + dual * _dual_change(move, k)
            for k in range(ends.split if ends.has_natural else 0):
                if ends.is_natural[k]:
                    self.z[k] *= self.s[k] / v[ends.piece[k]]
                    self.s[k] = v[ends.piece[k]]


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _move_alone(interior: Interior, ends: Ends, move: Move, mu: float) -> cython.void:
    for p in range(ends.pieces):
        force = -interior.reduced_cost[p] - mu * interior.damping[p]
        if ends.below[p] >= 0:
            force += move.aim[ends.below[p]] * interior.z[ends.below[p]]
        if ends.above[p] >= 0:
            force -= move.aim[ends.above[p]] * interior.z[ends.above[p]]
        move.moves[p] = interior.theta[p] * force


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _inverse(interior: Interior, p: Size, curvature: float, level: float, size: float) -> float:
    if interior.is_loose[p]:
        curvature = max(curvature, level / (size * size))
    return 0.0 if interior.ends.is_fixed[p] else 1 / curvature


def row_errors(
    residual: Given, y: Given, sizes: Given, typical: Given, first: Size
) -> tuple[float, float, float, float]:
    """max |r| / size; and over the rows from `first` on, Σ |y r|, Σ |y| size and Σ |r| / typical."""
    rows = residual.shape[0]
    expect(rows == y.shape[0] == sizes.shape[0] == typical.shape[0])
    largest = priced = priced_sizes = shortfall = 0.0
    with cython.nogil:
        for i in range(rows):
            largest = worst(largest, fabs(residual[i]) / sizes[i])
            if i >= first:
                priced += fabs(y[i] * residual[i])
                priced_sizes += fabs(y[i]) * sizes[i]
                shortfall += fabs(residual[i]) / typical[i]
    return largest, priced, priced_sizes, shortfall
