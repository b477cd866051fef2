"""The passes that find a typical size for each row and column. All sizes here are in bits."""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import INFINITY, fabs, log2, sqrt
from cython.cimports.pfgd_cli.kernels.common import (
    Given,
    Indices,
    Ints,
    Reals,
    Size,
    Table,
    clip,
    expect,
    is_finite,
    worst,
)
from cython.cimports.pfgd_cli.kernels.indexing import for_each
from cython.cimports.pfgd_cli.kernels.sparse import SparseColumns


def entries_above(matrix: SparseColumns, of_rows: Given, of_columns: Given) -> tuple[Any, Any, Any]:
    """The values, rows and starts, without the entries that are below both their row's and their column's floor."""
    expect(of_rows.shape[0] == matrix.height and of_columns.shape[0] == matrix.width)
    entries = matrix.starts[matrix.width]
    parts = np.empty(entries), np.empty(entries, np.int32), np.zeros(matrix.width + 1, np.int32)
    values: Reals = parts[0]
    rows: Ints = parts[1]
    starts: Ints = parts[2]
    filled: Size = 0
    with cython.nogil:
        for j in range(matrix.width):
            for p in range(matrix.starts[j], matrix.starts[j + 1]):
                values[filled] = matrix.values[p]
                rows[filled] = matrix.rows[p]
                filled += fabs(matrix.values[p]) >= min(of_rows[matrix.rows[p]], of_columns[j])
            starts[j + 1] = filled
    return parts[0][:filled], parts[1][:filled], parts[2]


def log_sums(matrix: SparseColumns) -> tuple[Any, Any]:
    """For each row, its number of entries and the sum of their log₂. For each column, that sum."""
    parts = np.zeros((matrix.height, 2)), np.empty(matrix.width)
    of_rows: cython.double[:, ::1] = parts[0]
    of_columns: Reals = parts[1]
    last = 1.0
    bits = 0.0
    with cython.nogil:
        for j in range(matrix.width):
            total = 0.0
            for p in range(matrix.starts[j], matrix.starts[j + 1]):
                if fabs(matrix.values[p]) != last:
                    last = fabs(matrix.values[p])
                    bits = log2(last)
                total += bits
                of_rows[matrix.rows[p], 0] += 1
                of_rows[matrix.rows[p], 1] += bits
            of_columns[j] = total
    return parts


@cython.cclass
class Balancing:
    """Conjugate gradients on r, for the least squares of log |A_ij| + u_j − r_i with u drawn towards anchors.

    Between its calls come the sums over the shards. Its own sums are over the rows from `first` on.
    """

    matrix: SparseColumns
    first: Size
    inverse: Reals
    offsets: Reals
    diagonal: Reals
    r: Reals
    residual: Reals
    direction: Reals

    def __init__(
        self, matrix: SparseColumns, first: Size, r: Reals, column_logs: Given, weights: Given, anchors: Given
    ) -> None:
        """`r` is changed in place."""
        expect(
            r.shape[0] == matrix.height and column_logs.shape[0] == weights.shape[0] == anchors.shape[0] == matrix.width
        )
        self.matrix = matrix
        self.first = first
        self.r = r
        self.inverse = np.empty(matrix.width)
        self.offsets = np.empty(matrix.width)
        self.diagonal = np.zeros(matrix.height)
        self.residual = np.zeros(matrix.height)
        self.direction = np.zeros(matrix.height)
        with cython.nogil:
            for j in range(matrix.width):
                self.inverse[j] = 1 / max(matrix.starts[j + 1] - matrix.starts[j] + weights[j], 1.0)
                self.offsets[j] = (weights[j] * anchors[j] - column_logs[j]) * self.inverse[j]

    def sums_of_columns(self) -> Any:
        """For each row, the sum of u over its entries."""
        return _through_columns(self, self.r, 1.0)

    def begin(self, row_sums: Table, sums_of_columns: Given) -> tuple[float, float]:
        """From `log_sums` of the rows. Returns the largest update that is due, and the residual's squared length."""
        expect(row_sums.shape[0] == sums_of_columns.shape[0] == self.matrix.height and row_sums.shape[1] == 2)
        for i in range(self.matrix.height):
            self.diagonal[i] = max(row_sums[i, 0], 1.0)
            self.residual[i] = row_sums[i, 1] + sums_of_columns[i] - self.diagonal[i] * self.r[i]
        return _measured(self)

    def turn(self, momentum: float) -> Any:
        """Takes the next direction. Returns the columns' part of its image."""
        for i in range(self.matrix.height):
            self.direction[i] = self.residual[i] / self.diagonal[i] + momentum * self.direction[i]
        return _through_columns(self, self.direction, 0.0)

    def energy(self, image: Reals) -> float:
        """Completes the image, in place."""
        expect(image.shape[0] == self.matrix.height)
        total = 0.0
        for i in range(self.matrix.height):
            image[i] = self.diagonal[i] * self.direction[i] - image[i]
            total += self.direction[i] * image[i] if i >= self.first else 0.0
        return total

    def advance(self, length: float, image: Given) -> tuple[float, float]:
        expect(image.shape[0] == self.matrix.height)
        for i in range(self.matrix.height):
            self.r[i] += length * self.direction[i]
            self.residual[i] -= length * image[i]
        return _measured(self)

    def columns(self, widest: float) -> Any:
        """u, once r is clipped to within `widest`."""
        matrix = self.matrix
        result = np.empty(matrix.width)
        u: Reals = result
        with cython.nogil:
            for i in range(matrix.height):
                self.r[i] = clip(self.r[i], -widest, widest)
            for j in range(matrix.width):
                total = 0.0
                for p in range(matrix.starts[j], matrix.starts[j + 1]):
                    total += self.r[matrix.rows[p]]
                u[j] = total * self.inverse[j] + self.offsets[j]
        return result


@cython.cfunc
def _measured(balancing: Balancing) -> tuple[float, float]:
    largest = squares = 0.0
    for i in range(balancing.matrix.height):
        update = balancing.residual[i] / balancing.diagonal[i]
        largest = worst(largest, fabs(update))
        squares += update * balancing.residual[i] if i >= balancing.first else 0.0
    return largest, squares


@cython.cfunc
def _through_columns(balancing: Balancing, r: Reals, with_offsets: float) -> Any:
    matrix = balancing.matrix
    result = np.zeros(matrix.height)
    sums: Reals = result
    with cython.nogil:
        for j in range(matrix.width):
            total = 0.0
            for p in range(matrix.starts[j], matrix.starts[j + 1]):
                total += r[matrix.rows[p]]
            total = total * balancing.inverse[j] + with_offsets * balancing.offsets[j]
            for p in range(matrix.starts[j], matrix.starts[j + 1]):
                sums[matrix.rows[p]] += total
    return result


def numbered_components(matrix: SparseColumns, roots: Indices, common: Size) -> tuple[Any, Any, int]:
    """A label for each row and for each column, and how many there are. A root below `common` is its own label."""
    expect(roots.shape[0] == matrix.height)
    parts = np.empty(matrix.height, np.int32), np.empty(matrix.width, np.int32)
    of_rows: Ints = parts[0]
    of_columns: Ints = parts[1]
    count = common
    for i in range(matrix.height):
        expect(0 <= roots[i] <= i)
        if roots[i] < common:
            of_rows[i] = roots[i]
        elif roots[i] < i:
            of_rows[i] = of_rows[roots[i]]
        else:
            of_rows[i] = count
            count += 1
    for j in range(matrix.width):
        if matrix.starts[j] < matrix.starts[j + 1]:
            of_columns[j] = of_rows[matrix.rows[matrix.starts[j]]]
        else:
            of_columns[j] = count
            count += 1
    return parts[0], parts[1], count


def hints(lower: Given, upper: Given, landmark: Given, slope: Given, curvature: Given) -> tuple[Any, Any]:
    """A size for each variable, and its kind: 0 if from nothing, 1 from a limit, and so on in the arguments' order."""
    size = lower.shape[0]
    expect(size == upper.shape[0] == landmark.shape[0] and size <= min(slope.shape[0], curvature.shape[0]))
    parts = np.zeros(size), np.zeros(size, np.int32)
    bits: Reals = parts[0]
    kinds: Ints = parts[1]
    with cython.nogil:
        for j in range(size):
            limit = min(fabs(lower[j]) if lower[j] != 0 else INFINITY, fabs(upper[j]) if upper[j] != 0 else INFINITY)
            if _is_size(1 / sqrt(curvature[j])):
                bits[j] = -log2(curvature[j]) / 2
                kinds[j] = 4
            elif _is_size(1 / fabs(slope[j])):
                bits[j] = -log2(fabs(slope[j]))
                kinds[j] = 3
            elif _is_size(fabs(landmark[j])):
                bits[j] = log2(fabs(landmark[j]))
                kinds[j] = 2
            elif _is_size(limit):
                bits[j] = log2(limit)
                kinds[j] = 1
    return parts


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _is_size(value: float) -> cython.bint:
    return value > 0 and is_finite(value)


@cython.cclass
class Groups:
    """Values, each in one of `count` groups."""

    values: Reals
    groups: Ints
    filled: Size
    count: Size

    def __init__(self, most: Size, count: Size) -> None:
        self.values = np.empty(most)
        self.groups = np.empty(most, np.int32)
        self.count = count

    def add(self, values: Given, groups: Indices, counts: Indices) -> None:
        """Those whose `counts` are not 0."""
        expect(values.shape[0] == groups.shape[0] == counts.shape[0] <= self.values.shape[0] - self.filled)
        for k in range(values.shape[0]):
            expect(0 <= groups[k] < self.count)
            self.values[self.filled] = values[k]
            self.groups[self.filled] = groups[k]
            self.filled += counts[k] != 0

    def add_sizes(self, sizes: Any, units: Given, groups: Indices) -> None:
        """The log₂ of each value in its unit, where it has one. A single value stands for all."""
        values = for_each(sizes, units.shape[0])
        expect(units.shape[0] == groups.shape[0] <= self.values.shape[0] - self.filled)
        for k in range(units.shape[0]):
            if _is_size(fabs(values[k])) and units[k] > 0:
                expect(0 <= groups[k] < self.count)
                self.values[self.filled] = log2(fabs(values[k]) / units[k])
                self.groups[self.filled] = groups[k]
                self.filled += 1

    def means(
        self, centres: Given | None, below: float, above: float, is_robust: cython.bint, share: Any, empty: float
    ) -> Any:
        """Of the values from `below` to `above` their centre. If it `is_robust`, the far ones count for less.

        `share` adds the other shards' sums, of weighted values and of weights, in place. It is None in a lone shard.
        """
        has_centres: cython.bint = centres is not None
        expect(not has_centres or centres.shape[0] == self.count)
        result = np.zeros((2, self.count))
        sums: cython.double[:, ::1] = result
        k: Size = 0
        with cython.nogil:
            while k < self.filled:
                group = self.groups[k]
                centre = centres[group] if has_centres else 0.0
                total = weights = 0.0
                while k < self.filled and self.groups[k] == group:  # in runs, which spares a store for each
                    offset = self.values[k] - centre if has_centres else 0.0
                    if -below <= offset <= above:
                        weight = 1 / max(fabs(offset), 1.0) if is_robust else 1.0
                        total += weight * self.values[k]
                        weights += weight
                    k += 1
                sums[0, group] += total
                sums[1, group] += weights
        if share is not None:
            share(result)
        for k in range(self.count):
            sums[0, k] = sums[0, k] / sums[1, k] if sums[1, k] else empty
        return result[0]

    def least(self) -> Any:
        result = np.full(self.count, np.inf)
        least: Reals = result
        for k in range(self.filled):
            least[self.groups[k]] = min(least[self.groups[k]], self.values[k])
        return result


def tighten(weights: Reals, u: Given, anchors: Given, pulls: Given, agreement: float) -> bool:
    """Raises each weight to its pull over the distance from the anchor. Returns whether any has more than doubled."""
    expect(weights.shape[0] == u.shape[0] == anchors.shape[0] == pulls.shape[0])
    has_doubled: cython.bint = False
    with cython.nogil:
        for j in range(weights.shape[0]):
            distance = fabs(u[j] - anchors[j])
            if distance > agreement:
                has_doubled |= pulls[j] / distance > 2 * weights[j]
                weights[j] = max(weights[j], pulls[j] / distance)
    return has_doubled


def side_sizes(lower: Given, upper: Given) -> tuple[float, float]:
    """The least magnitude of a side that is not 0, and the farthest that the sides keep anything from 0."""
    expect(lower.shape[0] == upper.shape[0])
    least: cython.double = INFINITY
    farthest = 0.0
    with cython.nogil:
        for i in range(lower.shape[0]):
            least = min(least, fabs(lower[i]) if lower[i] != 0 else least, fabs(upper[i]) if upper[i] != 0 else least)
            farthest = max(farthest, fabs(clip(0.0, lower[i], upper[i])))
    return least, farthest
