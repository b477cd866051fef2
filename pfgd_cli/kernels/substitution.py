"""The matrix that is left when some variables are replaced by combinations of the others."""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import fabs
from cython.cimports.pfgd_cli.kernels.common import Ints, Reals, Size, expect
from cython.cimports.pfgd_cli.kernels.sparse import SparseColumns


def substituted(
    staying: SparseColumns, leaving: SparseColumns, defining: SparseColumns, rounding: float
) -> tuple[Any, Any, Any]:
    """The values, rows and starts of staying − leaving × defining, less what cancels to `rounding` of its change."""
    expect(staying.height == leaving.height and leaving.width == defining.height and staying.width == defining.width)
    most: Size = staying.starts[staying.width]
    for p in range(defining.starts[defining.width]):
        most += leaving.starts[defining.rows[p] + 1] - leaving.starts[defining.rows[p]]
    if most >= 1 << 31:
        raise MemoryError
    parts = np.empty(most), np.empty(most + 1, np.int32), np.zeros(staying.width + 1, np.int32)
    values: Reals = parts[0]
    rows: Ints = parts[1]
    starts: Ints = parts[2]
    own: Reals = np.zeros(staying.height)
    change: Reals = np.zeros(staying.height)
    met_by: Ints = np.full(staying.height, -1, np.int32)
    filled: Size = 0
    row: Size
    end: Size
    with cython.nogil:
        for j in range(staying.width):
            first = filled
            end = filled
            for p in range(staying.starts[j], staying.starts[j + 1]):
                row = staying.rows[p]
                own[row] = staying.values[p]
                met_by[row] = j
                rows[end] = row
                end += 1
            for p in range(defining.starts[j], defining.starts[j + 1]):
                for q in range(leaving.starts[defining.rows[p]], leaving.starts[defining.rows[p] + 1]):
                    row = leaving.rows[q]
                    change[row] += leaving.values[q] * defining.values[p]
                    rows[end] = row
                    end += met_by[row] != j
                    met_by[row] = j
            if defining.starts[j] < defining.starts[j + 1]:
                _sort(rows, first, end)
            for k in range(first, end):
                row = rows[k]
                if fabs(own[row] - change[row]) > rounding * fabs(change[row]):
                    rows[filled] = row
                    values[filled] = own[row] - change[row]
                    filled += 1
                own[row] = 0
                change[row] = 0
            starts[j + 1] = filled
    return parts[0][:filled], parts[1][:filled], parts[2]


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _sort(rows: Ints, first: Size, end: Size) -> cython.void:
    """Shell's sort, which for a short column is insertion."""
    gap: Size = 1
    while 3 * gap + 1 < end - first:
        gap = 3 * gap + 1
    while gap:
        for k in range(first + gap, end):
            row = rows[k]
            place = k
            while place - gap >= first and rows[place - gap] > row:
                rows[place] = rows[place - gap]
                place -= gap
            rows[place] = row
        gap //= 3
