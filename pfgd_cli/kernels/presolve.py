"""What the bounds let each row reach, and the variables that this forces."""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import fabs
from cython.cimports.pfgd_cli.kernels.common import (
    Flags,
    Given,
    Indices,
    Ints,
    Mask,
    Positions,
    Reals,
    Size,
    clip,
    expect,
    is_finite,
)
from cython.cimports.pfgd_cli.kernels.sparse import SparseColumns

AT_MOST, AT_LEAST, ALONE = 1, 2, 4  # how a row forces: it must reach its most, or its least, or has one variable
_AT_MOST = cython.declare(cython.int, AT_MOST)
_AT_LEAST = cython.declare(cython.int, AT_LEAST)
_ALONE = cython.declare(cython.int, ALONE)
_HUGE = cython.declare(cython.double, 1e200)
# The columns of a table of ranges. A size is the sum of the magnitudes of the parts.
_MOVABLE = cython.declare(Size, 0)
_FIXED_PART = cython.declare(Size, 1)
_MOST = cython.declare(Size, 2)
_MOST_SIZE = cython.declare(Size, 3)
_LEAST = cython.declare(Size, 4)
_LEAST_SIZE = cython.declare(Size, 5)
_COLUMNS = cython.declare(Size, 6)


def row_ranges(matrix: SparseColumns, lower: Given, upper: Given) -> Any:
    """A table of sums, to which each shard adds its columns' part."""
    expect(lower.shape[0] == upper.shape[0] == matrix.width)
    result = np.zeros((matrix.height, _COLUMNS))
    ranges: cython.double[:, ::1] = result
    with cython.nogil:
        for j in range(matrix.width):
            low, high = clip(lower[j], -_HUGE, _HUGE), clip(upper[j], -_HUGE, _HUGE)
            movable = 1.0 if lower[j] < upper[j] else 0.0
            fixed = 0.0 if lower[j] < upper[j] else low
            for p in range(matrix.starts[j], matrix.starts[j + 1]):
                i, value = matrix.rows[p], matrix.values[p]
                most, least = max(value * low, value * high), min(value * low, value * high)
                ranges[i, _MOVABLE] += movable
                ranges[i, _FIXED_PART] += value * fixed
                ranges[i, _MOST] += most
                ranges[i, _MOST_SIZE] += fabs(most)
                ranges[i, _LEAST] += least
                ranges[i, _LEAST_SIZE] += fabs(least)
    return result


@cython.cclass
class ForcingRows:
    """`ways` has the bits of all the ways in which any row forces."""

    ranges: cython.double[:, ::1]
    b: Given
    way: Flags
    ways = cython.declare(cython.int, visibility="readonly")

    def __init__(
        self, ranges: cython.double[:, ::1], b: Given, typical: Given, barred: Mask | None, near: float, room: float
    ) -> None:
        """A row forces if b is `near` an extreme beside its typical size, and within `room` beside its parts."""
        rows = b.shape[0]
        bars: cython.bint = barred is not None
        expect(ranges.shape[0] == rows == typical.shape[0] and ranges.shape[1] == _COLUMNS)
        expect(not bars or barred.shape[0] == rows)
        self.ranges = ranges
        self.b = b
        self.way = np.zeros(rows, np.uint8)
        for i in range(rows):
            if ranges[i, _MOVABLE] == 0 or bars and barred[i]:
                continue
            if fabs(ranges[i, _MOST] - b[i]) <= min(near * typical[i], room * ranges[i, _MOST_SIZE]):
                self.way[i] = _AT_MOST
            elif fabs(ranges[i, _LEAST] - b[i]) <= min(near * typical[i], room * ranges[i, _LEAST_SIZE]):
                self.way[i] = _AT_LEAST
            elif ranges[i, _MOVABLE] == 1:
                self.way[i] = _ALONE
            self.ways |= self.way[i]

    def fix(self, matrix: SparseColumns, lower: Reals, upper: Reals, way: cython.int) -> tuple[Any, Any]:
        """The variables of the rows that force in this way, in place. Returns the entries' columns and positions."""
        expect(matrix.height == self.b.shape[0] and lower.shape[0] == upper.shape[0] == matrix.width)
        parts = np.empty(matrix.starts[matrix.width], np.int32), np.empty(matrix.starts[matrix.width], np.int32)
        columns: Ints = parts[0]
        positions: Ints = parts[1]
        found: Size = 0
        with cython.nogil:
            for j in range(matrix.width):
                low, high = lower[j], upper[j]
                if not low < high:
                    continue
                for p in range(matrix.starts[j], matrix.starts[j + 1]):
                    i = matrix.rows[p]
                    if self.way[i] != way:
                        continue
                    columns[found] = j
                    positions[found] = p
                    found += 1
                    if way == _ALONE:
                        lower[j] = clip((self.b[i] - self.ranges[i, _FIXED_PART]) / matrix.values[p], low, high)
                        upper[j] = lower[j]
                        break
                    lower[j] = high if (matrix.values[p] > 0) == (way == _AT_MOST) else low
                    upper[j] = lower[j]
        return parts[0][:found].copy(), parts[1][:found].copy()


def forcing_prices(
    matrix: SparseColumns, columns: Indices, positions: Indices, way: cython.int, slope: Given, y: Given
) -> Any:
    """The least change of each row's price that makes its fixed variables content. Negated for `AT_LEAST`."""
    expect(columns.shape[0] == positions.shape[0] and slope.shape[0] == matrix.width and y.shape[0] == matrix.height)
    result = np.zeros(matrix.height)
    change: Reals = result
    for k in range(columns.shape[0]):
        j, own = columns[k], positions[k]
        expect(0 <= j < matrix.width and matrix.starts[j] <= own < matrix.starts[j + 1])
        price = 0.0
        for p in range(matrix.starts[j], matrix.starts[j + 1]):
            price += matrix.values[p] * y[matrix.rows[p]]
        needed = (slope[j] - price) / matrix.values[own]
        if is_finite(needed):
            i = matrix.rows[own]
            change[i] = needed if way == _ALONE else max(change[i], needed if way == _AT_MOST else -needed)
    return result


def implied_free(matrix: SparseColumns, lower: Given, upper: Given, b: Given, columns: Positions) -> Any:
    """For each of some columns with one entry, whether the bounds of its row's others keep it within its own."""
    expect(lower.shape[0] == upper.shape[0] == matrix.width and b.shape[0] == matrix.height)
    result = np.ones(columns.shape[0], np.uint8)
    is_implied: Flags = result
    for k in range(columns.shape[0]):
        expect(0 <= columns[k] < matrix.width and matrix.starts[columns[k]] < matrix.starts[columns[k] + 1])
    # For each row and each sign: the finite part of the most that it can reach, and how many parts are endless.
    reach: cython.double[:, ::1] = np.zeros((matrix.height, 4))
    with cython.nogil:
        for j in range(matrix.width if columns.shape[0] else 0):
            for p in range(matrix.starts[j], matrix.starts[j + 1]):
                for side in range(2):
                    most = _most((1 - 2 * side) * matrix.values[p], lower[j], upper[j])
                    reach[matrix.rows[p], side] += most if is_finite(most) else 0.0
                    reach[matrix.rows[p], 2 + side] += not is_finite(most)
        for k in range(columns.shape[0]):
            column = columns[k]
            i = matrix.rows[matrix.starts[column]]
            for side in range(2):
                way = 1.0 - 2 * side
                value = way * matrix.values[matrix.starts[column]]
                own, least = _most(value, lower[column], upper[column]), -_most(-value, lower[column], upper[column])
                others = reach[i, side] - (own if is_finite(own) else 0.0)
                is_kept_in: cython.bint = reach[i, 2 + side] == (not is_finite(own)) and way * b[i] - others >= least
                is_implied[k] &= is_kept_in or not is_finite(least)
    return result.view(bool)


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _most(value: float, lower: float, upper: float) -> float:
    return value * upper if value > 0 else value * lower if value < 0 else 0.0


def counts_in_rows(matrix: SparseColumns, is_counted: Mask) -> Any:
    """How many of some columns each row has."""
    expect(is_counted.shape[0] == matrix.width)
    result = np.zeros(matrix.height, np.int32)
    counts: Ints = result
    with cython.nogil:
        for j in range(matrix.width):
            for p in range(matrix.starts[j], matrix.starts[j + 1] if is_counted[j] else 0):
                counts[matrix.rows[p]] += 1
    return result
