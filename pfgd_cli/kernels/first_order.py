"""One reflected primal-dual step on a separable quadratic model, in one pass over the matrix."""

from typing import Any

import cython
import numpy as np
from cython.cimports.pfgd_cli.kernels.common import Reals, Values, expect
from cython.cimports.pfgd_cli.kernels.sparse import SparseColumns


@cython.cclass
class ReflectedSteps:
    """It starts from 0. `moved` is the primal point of the last step, before its reflection."""

    matrix: SparseColumns
    descent: Values
    damping: Values
    lower: Values
    upper: Values
    u: Reals
    moved = cython.declare(Reals, visibility="readonly")

    def __init__(self, matrix: SparseColumns, descent: Values, damping: Values, lower: Values, upper: Values) -> None:
        expect(matrix.width == descent.shape[0] == damping.shape[0] == lower.shape[0] == upper.shape[0])
        self.matrix = matrix
        self.descent = descent
        self.damping = damping
        self.lower = lower
        self.upper = upper
        self.u = np.zeros(matrix.width)
        self.moved = np.zeros(matrix.width)

    def step(self, prices: Values, shrinking: float) -> Any:
        """Returns the matrix times the reflected point, which it then draws towards 0 by that factor."""
        matrix = self.matrix
        expect(prices.shape[0] == matrix.height)
        result = np.zeros(matrix.height)
        image: Reals = result
        with cython.nogil:
            for j in range(matrix.width):
                start, stop = matrix.starts[j], matrix.starts[j + 1]
                odd = (stop - start) % 2
                one = self.u[j] + self.descent[j]  # two sums, neither of which waits for the other
                other = matrix.values[start] * prices[matrix.rows[start]] if odd else 0.0
                for p in range(start + odd, stop, 2):
                    one += matrix.values[p] * prices[matrix.rows[p]]
                    other += matrix.values[p + 1] * prices[matrix.rows[p + 1]]
                moved = min(max((one + other) * self.damping[j], self.lower[j]), self.upper[j])
                reflected = 2 * moved - self.u[j]
                self.moved[j] = moved
                self.u[j] = shrinking * reflected
                for p in range(start, stop if reflected else start):  # most columns rest
                    image[matrix.rows[p]] += matrix.values[p] * reflected
        return result
