"""The prices of the pieces, for the methods on a working set."""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import INFINITY, fabs
from cython.cimports.pfgd_cli.kernels.common import Flags, Given, Indices, Reals, Size, clip, expect, ratio, worst

# The rows of a table, which has a column for each variable.
_VIOLATION = cython.declare(Size, 0)
_REDUCED_COST = cython.declare(Size, 1)
_CURVATURE = cython.declare(Size, 2)
_LOWER = cython.declare(Size, 3)
_UPPER = cython.declare(Size, 4)
_ROWS = cython.declare(Size, 5)


@cython.cclass
class Pricing:
    """Of some variables at x: for each, the piece in which it lies, or else the one whose KKT violation is largest.

    That violation is over the slope that resists it plus `least`, and infinite for a `free` variable, which lies
    inside its piece. One above `noise` is `moving`, and any other has a reduced cost of 0.
    """

    price = cython.declare(object, visibility="readonly")
    free = cython.declare(object, visibility="readonly")
    moving = cython.declare(object, visibility="readonly")
    free_count = cython.declare(Size, visibility="readonly")
    uncurved_count = cython.declare(Size, visibility="readonly")  # of the free variables
    moving_count = cython.declare(Size, visibility="readonly")
    table: Any
    x: Given
    values: cython.double[:, ::1]
    is_moving: Flags

    def __init__(
        self,
        variable: Indices,
        lower: Given,
        upper: Given,
        slope: Given,
        curvature: Given,
        x: Given,
        price: Any,
        least: float,
        noise: float,
    ) -> None:
        size = x.shape[0]
        prices: Given = price
        expect(variable.shape[0] == lower.shape[0] == upper.shape[0] == slope.shape[0] == curvature.shape[0])
        expect(size == prices.shape[0] <= variable.shape[0])
        for p in range(variable.shape[0]):
            expect(variable[p] == p if p < size else 0 <= variable[p] < size)
        self.price = price
        self.x = x
        self.table = np.empty((_ROWS, size))
        self.values = self.table
        self.free = np.empty(size, bool)
        self.moving = np.empty(size, bool)
        is_free: Flags = self.free
        self.is_moving = self.moving
        with cython.nogil:
            for p in range(variable.shape[0]):
                j = variable[p]
                reduced_cost = slope[p] - prices[j]
                is_inside: cython.bint = lower[p] < x[j] < upper[p]
                violation = INFINITY if is_inside else -INFINITY
                if not is_inside and lower[p] < upper[p] and clip(x[j], lower[p], upper[p]) == x[j]:
                    violation = (-reduced_cost if x[j] == lower[p] else reduced_cost) / (fabs(slope[p]) + least)
                if p < size or violation > self.values[_VIOLATION, j]:
                    is_free[j] = is_inside
                    self.values[_VIOLATION, j] = violation
                    self.values[_REDUCED_COST, j] = reduced_cost
                    self.values[_CURVATURE, j] = curvature[p]
                    self.values[_LOWER, j] = lower[p]
                    self.values[_UPPER, j] = upper[p]
            for k in range(size):
                self.is_moving[k] = self.values[_VIOLATION, k] > noise
                self.values[_REDUCED_COST, k] *= self.is_moving[k]
                self.free_count += is_free[k]
                self.uncurved_count += is_free[k] & (self.values[_CURVATURE, k] == 0)
                self.moving_count += self.is_moving[k]

    @property
    def kkt_violation(self) -> Any:
        return self.table[_VIOLATION]

    @property
    def reduced_cost(self) -> Any:
        return self.table[_REDUCED_COST]

    @property
    def curvature(self) -> Any:
        return self.table[_CURVATURE]

    @property
    def lower(self) -> Any:
        return self.table[_LOWER]

    @property
    def upper(self) -> Any:
        return self.table[_UPPER]

    @property
    def entering_count(self) -> int:
        return self.moving_count - self.free_count

    def loss(self, units: Given) -> float:
        """About the duality gap, which is of first order in a reduced cost that no curvature opposes."""
        expect(units.shape[0] == self.x.shape[0])
        total = 0.0
        with cython.nogil:
            for j in range(units.shape[0]):
                force = fabs(self.values[_REDUCED_COST, j])
                size = fabs(self.x[j]) if self.x[j] != 0 else units[j]
                total += force * min(size, ratio(force, self.values[_CURVATURE, j]))
        return total

    def outbidding(self) -> tuple[float, float]:
        """The least and the largest share by which a price exceeds the slope of an endless straight piece, and 0."""
        prices: Given = self.price
        least = largest = 0.0
        with cython.nogil:
            for j in range(prices.shape[0]):
                reduced_cost = self.values[_REDUCED_COST, j]
                end = self.values[_UPPER if reduced_cost < 0 else _LOWER, j]
                if fabs(end) == INFINITY and self.values[_CURVATURE, j] == 0:
                    least = -worst(-least, ratio(reduced_cost, prices[j]))
                    largest = worst(largest, ratio(-reduced_cost, prices[j]))
        return least, largest

    def cut_off(self, move: Given, target: Reals, is_free: Flags) -> tuple[Any, int, bool]:
        """Puts the free entries of `target` at x + move, or on the end that this crosses. Those are free no more.

        Returns the target as it would be without ends, how many cross, and whether any of them cannot move at all.
        """
        expect(move.shape[0] == target.shape[0] == is_free.shape[0] == self.x.shape[0])
        result = np.array(target)
        wanted: Reals = result
        crossed: Size = 0
        is_blocked: cython.bint = False
        with cython.nogil:
            for j in range(move.shape[0]):
                if is_free[j]:
                    wanted[j] = self.x[j] + move[j]
                    target[j] = clip(wanted[j], self.values[_LOWER, j], self.values[_UPPER, j])
                    is_free[j] = target[j] == wanted[j]
                    crossed += not is_free[j]
                    is_blocked |= not is_free[j] and target[j] == self.x[j]
        return result, crossed, is_blocked

    def within_pieces(self, target: Given) -> tuple[Any, Any, float, float]:
        """The point nearest to the target that the moving variables reach, and the move there.

        Then its fall at first, and what the curvatures take from that.
        """
        expect(target.shape[0] == self.x.shape[0])
        results = np.empty(target.shape[0]), np.empty(target.shape[0])
        reached: Reals = results[0]
        move: Reals = results[1]
        fall: float = 0.0
        bend: float = 0.0
        with cython.nogil:
            for j in range(target.shape[0]):
                reached[j] = self.x[j]
                if self.is_moving[j]:
                    reached[j] = clip(target[j], self.values[_LOWER, j], self.values[_UPPER, j])
                move[j] = reached[j] - self.x[j]
                fall -= self.values[_REDUCED_COST, j] * move[j]
                bend += self.values[_CURVATURE, j] * move[j] * move[j] / 2
        return results[0], results[1], fall, bend
