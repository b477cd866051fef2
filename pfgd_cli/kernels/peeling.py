"""The triangular part of Bᵀu = rhs: each equation with an unknown that no later equation has."""

import cython
import numpy as np
from cython.cimports.libc.math import fabs
from cython.cimports.pfgd_cli.kernels.common import Flags, Given, Ints, Reals, Size, expect
from cython.cimports.pfgd_cli.kernels.sparse import SparseColumns


@cython.cclass
class Peeling:
    """A row with one entry left, of at least `least_pivot`, takes that entry's column away. The `core` stays."""

    matrix: SparseColumns
    columns: Ints  # in the order in which they went
    pivots: Ints
    count: Size
    core = cython.declare(object, visibility="readonly")

    def __init__(self, matrix: SparseColumns, least_pivot: float) -> None:
        self.matrix = matrix
        self.columns = np.empty(matrix.width, np.int32)
        self.pivots = np.empty(matrix.width, np.int32)
        self.count = 0
        stays = np.empty(matrix.width, np.uint8)
        is_left: Flags = stays
        counts: Ints = np.zeros(matrix.height, np.int32)
        lone: Ints = np.zeros(matrix.height, np.int32)  # the exclusive or of a row's columns, and so its last one
        waiting: Ints = np.empty(matrix.height + 1, np.int32)
        waiters: Size = 0
        served: Size = 0
        with cython.nogil:
            for j in range(matrix.width):
                is_left[j] = matrix.starts[j] < matrix.starts[j + 1]
                for p in range(matrix.starts[j], matrix.starts[j + 1]):
                    counts[matrix.rows[p]] += 1
                    lone[matrix.rows[p]] ^= j
            for i in range(matrix.height):
                waiting[waiters] = i
                waiters += counts[i] == 1
            while served < waiters:
                row = waiting[served]
                served += 1
                if counts[row] != 1:
                    continue
                column = lone[row]
                pivot = _largest_lone_entry(matrix, counts, column)
                if not fabs(matrix.values[pivot]) >= least_pivot:
                    continue
                self.columns[self.count] = column
                self.pivots[self.count] = pivot
                self.count += 1
                is_left[column] = False
                for p in range(matrix.starts[column], matrix.starts[column + 1]):
                    counts[matrix.rows[p]] -= 1
                    lone[matrix.rows[p]] ^= column
                    waiting[waiters] = matrix.rows[p]
                    waiters += counts[matrix.rows[p]] == 1
        self.core = stays.nonzero()[0]

    def complete(self, u: Reals, rhs: Given) -> None:
        """Meets the other equations, in place, and leaves those of the core as they are."""
        matrix = self.matrix
        expect(u.shape[0] == matrix.height and rhs.shape[0] == matrix.width)
        with cython.nogil:
            for k in range(self.count - 1, -1, -1):
                j = self.columns[k]
                left = rhs[j]
                for p in range(matrix.starts[j], matrix.starts[j + 1]):
                    left -= matrix.values[p] * u[matrix.rows[p]]
                u[matrix.rows[self.pivots[k]]] += left / matrix.values[self.pivots[k]]


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _largest_lone_entry(matrix: SparseColumns, counts: Ints, column: Size) -> Size:
    best: Size = -1
    for p in range(matrix.starts[column], matrix.starts[column + 1]):
        if counts[matrix.rows[p]] == 1 and (best < 0 or fabs(matrix.values[p]) > fabs(matrix.values[best])):
            best = p
    return best
