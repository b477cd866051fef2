"""Variables that an equality of two determines, and the matrix that is left when such variables are replaced."""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import INFINITY, M_PI, fabs, floor, isinf
from cython.cimports.pfgd_cli.kernels.common import Given, Indices, Ints, Mask, Reals, Size, expect
from cython.cimports.pfgd_cli.kernels.sparse import SparseColumns

NO_ROLE, PARTNER, PIVOT = range(3)  # what a variable may be in a substitution; a pivot may be a partner too
_PIVOT = cython.declare(cython.int, PIVOT)


def doubleton_entries(matrix: SparseColumns, counts: Indices, is_counted: Mask) -> tuple[Any, Any, Any]:
    """The rows whose count is 2; and for each, in tables, the columns and the values of those entries."""
    expect(counts.shape[0] == matrix.height and is_counted.shape[0] == matrix.width)
    rows = (np.asarray(counts) == 2).nonzero()[0]
    places: Ints = np.empty(matrix.height, np.int32)  # in the tables, of a row's next entry
    parts = np.zeros(2 * len(rows), np.int32), np.zeros(2 * len(rows))
    columns: Ints = parts[0]
    values: Reals = parts[1]
    filled: Size = 0
    with cython.nogil:
        for i in range(matrix.height):
            places[i] = filled if counts[i] == 2 else -1
            filled += 2 * (counts[i] == 2)
        for j in range(matrix.width):
            for p in range(matrix.starts[j], matrix.starts[j + 1] if is_counted[j] else 0):
                place = places[matrix.rows[p]]
                if place >= 0:
                    columns[place] = j
                    values[place] = matrix.values[p]
                    places[matrix.rows[p]] = -1 if place % 2 else place + 1
    return rows, parts[0], parts[1]


def independent_pivots(
    columns: Indices, values: Given, b: Given, least: Given, sizes: Given, lower: Given, upper: Given, roles: Mask
) -> Any:
    """Of the entries of doubletons, those that come first, in a scrambled order, among all that share a variable.

    A pivot times its size is its row's `least` at least. Unless it is free, its partner needs a role,
    and their bounds must leave the row room: if not, that stays for the proof of infeasibility.
    """
    entries, width = columns.shape[0], sizes.shape[0]
    expect(entries == values.shape[0] == 2 * b.shape[0] == 2 * least.shape[0])
    expect(width == lower.shape[0] == upper.shape[0] == roles.shape[0])
    for k in range(entries):
        expect(0 <= columns[k] < width)
    ranks: Reals = np.empty(entries)
    first: Reals = np.empty(width)
    result = np.empty(entries, np.intp)
    chosen: Size[::1] = result
    count: Size = 0
    taken: Size = 0
    with cython.nogil:
        first[:] = INFINITY
        for k in range(entries):
            j, partner = columns[k], columns[k ^ 1]
            if roles[j] != _PIVOT or not fabs(values[k]) * sizes[j] >= least[k // 2]:
                continue
            is_free: cython.bint = isinf(lower[j]) and isinf(upper[j])
            own = values[k] * lower[j], values[k] * upper[j]
            other = values[k ^ 1] * lower[partner], values[k ^ 1] * upper[partner]
            low = min(own[0], own[1]) + min(other[0], other[1])
            high = max(own[0], own[1]) + max(other[0], other[1])
            if is_free or roles[partner] and low < b[k // 2] < high:
                ranks[count] = count * M_PI - floor(count * M_PI) + (0 if is_free else 1)
                first[j] = min(first[j], ranks[count])
                first[partner] = min(first[partner], ranks[count])
                chosen[count] = k
                count += 1
        for candidate in range(count):
            entry = chosen[candidate]
            chosen[taken] = entry
            taken += first[columns[entry]] == ranks[candidate] and first[columns[entry ^ 1]] == ranks[candidate]
    return result[:taken]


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
