"""One reflected primal-dual step on a separable quadratic model."""

from typing import Any

import cython
import numpy as np
from cython.cimports.pfgd_cli.kernels.columns import add_column, column_dot
from cython.cimports.pfgd_cli.kernels.common import Ints, Reals, Size, Values, expect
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
    moving: Ints
    moved = cython.declare(Reals, visibility="readonly")

    def __init__(self, matrix: SparseColumns, descent: Values, damping: Values, lower: Values, upper: Values) -> None:
        expect(matrix.width == descent.shape[0] == damping.shape[0] == lower.shape[0] == upper.shape[0])
        self.matrix = matrix
        self.descent = descent
        self.damping = damping
        self.lower = lower
        self.upper = upper
        self.u = np.zeros(matrix.width)
        self.moving = np.empty(matrix.width, np.int32)
        self.moved = np.zeros(matrix.width)

    def step(self, prices: Values, shrinking: float) -> Any:
        """Returns the matrix times the reflected point, which it then draws towards 0 by that factor."""
        matrix = self.matrix
        expect(prices.shape[0] == matrix.height)
        result = np.zeros(matrix.height)
        image: Reals = result
        starts, rows, values = matrix.starts, matrix.rows, matrix.values
        count: Size = 0
        with cython.nogil:
            for j in range(matrix.width):
                wanted = self.u[j] + self.descent[j] + column_dot(rows, values, starts[j], starts[j + 1], prices)
                self.moved[j] = min(max(wanted * self.damping[j], self.lower[j]), self.upper[j])
                self.u[j] = 2 * self.moved[j] - self.u[j]
                self.moving[count] = j  # a list, since a branch on whether a column rests could not be foreseen
                count += self.u[j] != 0
            for k in range(count):
                column = self.moving[k]
                add_column(rows, values, starts[column], starts[column + 1], self.u[column], image)
                self.u[column] *= shrinking
        return result
