"""A sparse matrix by columns, and its products."""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import fabs
from cython.cimports.pfgd_cli.kernels.columns import add_column, column_dot
from cython.cimports.pfgd_cli.kernels.common import (
    Given,
    Indices,
    Ints,
    Reals,
    Size,
    Table,
    Values,
    expect,
    times,
    worst,
)


@cython.cclass
class SparseColumns:
    """Its pattern is validated here, once, for all the kernels that take it. Nobody may change that afterwards."""

    def __init__(self, height: Size, starts: Indices, rows: Indices, values: Values) -> None:
        width = starts.shape[0] - 1
        expect(width >= 0 and starts[0] == 0 and starts[width] <= min(rows.shape[0], values.shape[0]))
        faults: cython.int = 0
        self.pairs = 0.0
        with cython.nogil:
            for j in range(width):
                length: cython.double = starts[j + 1] - starts[j]
                faults |= length < 0
                self.pairs += length * (length + 1) / 2
            for p in range(starts[width]):
                faults |= (rows[p] < 0) | (rows[p] >= height)
        expect(not faults)
        self.height = height
        self.width = width
        self.starts = starts
        self.rows = rows
        self.values = values

    def dot(self, x: Given) -> Any:
        expect(x.shape[0] == self.width)
        result = np.zeros(self.height)
        total: Reals = result
        starts, rows, values = self.starts, self.rows, self.values
        with cython.nogil:
            for j in range(self.width):
                add_column(rows, values, starts[j], starts[j + 1], x[j], total)
        return result

    def abs_dot(self, x: Given) -> Any:
        """|A| |x|."""
        expect(x.shape[0] == self.width)
        result = np.zeros(self.height)
        total: Reals = result
        with cython.nogil:
            for j in range(self.width):
                factor = x[j]
                for p in range(self.starts[j], self.starts[j + 1]):
                    total[self.rows[p]] += fabs(self.values[p] * factor)
        return result

    def gram_diagonal(self, d: Given) -> Any:
        """diag(A D Aᵀ)."""
        expect(d.shape[0] == self.width)
        result = np.zeros(self.height)
        total: Reals = result
        with cython.nogil:
            for j in range(self.width):
                factor = d[j]
                for p in range(self.starts[j], self.starts[j + 1]):
                    total[self.rows[p]] += self.values[p] * self.values[p] * factor
        return result

    def tdot(self, y: Given) -> Any:
        expect(y.shape[0] == self.height)
        result = np.empty(self.width)
        totals: Reals = result
        starts, rows, values = self.starts, self.rows, self.values
        with cython.nogil:
            for j in range(self.width):
                totals[j] = column_dot(rows, values, starts[j], starts[j + 1], y)
        return result

    def both_products(self, x: Given, y: Given) -> tuple[Any, Any]:
        """A x and Aᵀ y, in one pass."""
        expect(x.shape[0] == self.width and y.shape[0] == self.height)
        results = np.zeros(self.height), np.empty(self.width)
        of_rows: Reals = results[0]
        of_columns: Reals = results[1]
        starts, rows, values = self.starts, self.rows, self.values
        with cython.nogil:
            for j in range(self.width):
                start, stop = starts[j], starts[j + 1]
                of_columns[j] = column_dot(rows, values, start, stop, y)
                add_column(rows, values, start, stop, x[j], of_rows)
        return results

    def abs_tdot(self, y: Given) -> Any:
        """|A|ᵀ |y|."""
        expect(y.shape[0] == self.height)
        result = np.empty(self.width)
        totals: Reals = result
        with cython.nogil:
            for j in range(self.width):
                total = 0.0
                for p in range(self.starts[j], self.starts[j + 1]):
                    total += fabs(self.values[p] * y[self.rows[p]])
                totals[j] = total
        return result

    def column_maxima(self, weights: Given) -> Any:
        """max over i of |A_ij| weights_i."""
        expect(weights.shape[0] == self.height)
        result = np.empty(self.width)
        maxima: Reals = result
        with cython.nogil:
            for j in range(self.width):
                largest = 0.0
                for p in range(self.starts[j], self.starts[j + 1]):
                    largest = worst(largest, fabs(self.values[p]) * weights[self.rows[p]])
                maxima[j] = largest
        return result

    def row_maxima(self, weights: Given) -> Any:
        """max over j of |A_ij| weights_j, where 0 times infinity is 0."""
        expect(weights.shape[0] == self.width)
        result = np.zeros(self.height)
        maxima: Reals = result
        with cython.nogil:
            for j in range(self.width):
                for p in range(self.starts[j], self.starts[j + 1]):
                    maxima[self.rows[p]] = max(maxima[self.rows[p]], fabs(self.values[p]) * weights[j])
        return result

    def tdot_parts(self, y: Given) -> Any:
        """Two vectors whose sum is Aᵀy to about 1e-23 of |A|ᵀ|y|: the factors' leading halves multiply exactly."""
        expect(y.shape[0] == self.height)
        result = np.empty((2, self.width))
        parts: cython.double[:, ::1] = result
        with cython.nogil:
            for j in range(self.width):
                total = rest = 0.0
                for p in range(self.starts[j], self.starts[j + 1]):
                    value, factor = self.values[p], y[self.rows[p]]
                    exact = _leading(value) * _leading(factor)
                    before = total
                    total += exact
                    added = total - before
                    rest += (before - (total - added)) + (exact - added)
                    rest += _leading(value) * (factor - _leading(factor)) + (value - _leading(value)) * factor
                parts[0, j] = total
                parts[1, j] = rest
        return result

    def activity_limits(self, lower: Given, upper: Given) -> Any:
        """For each row, the least and the most that A x can be within the bounds."""
        expect(lower.shape[0] == upper.shape[0] == self.width)
        result = np.zeros((self.height, 2))
        limits: cython.double[:, ::1] = result
        with cython.nogil:
            for j in range(self.width):
                for p in range(self.starts[j], self.starts[j + 1]):
                    value = self.values[p]
                    limits[self.rows[p], 0] += times(value, lower[j] if value > 0 else upper[j])
                    limits[self.rows[p], 1] += times(value, upper[j] if value > 0 else lower[j])
        return result

    def scaled(self, row_factors: Given, column_factors: Given) -> tuple[Any, Any, Any]:
        """The values, rows and starts, without the entries that become 0."""
        expect(row_factors.shape[0] == self.height and column_factors.shape[0] == self.width)
        entries = self.starts[self.width]
        parts = np.empty(entries), np.empty(entries, np.int32), np.zeros(self.width + 1, np.int32)
        values: Reals = parts[0]
        rows: Ints = parts[1]
        starts: Ints = parts[2]
        filled: Size = 0
        with cython.nogil:
            for j in range(self.width):
                for p in range(self.starts[j], self.starts[j + 1]):
                    values[filled] = self.values[p] * column_factors[j] * row_factors[self.rows[p]]
                    rows[filled] = self.rows[p]
                    filled += values[filled] != 0
                starts[j + 1] = filled
        return parts[0][:filled], parts[1][:filled], parts[2]

    def dense_gram(self, d: Given) -> Any:
        """The lower triangle of A D Aᵀ."""
        expect(d.shape[0] == self.width)
        result = np.zeros(self.height * self.height)
        gram: Reals = result
        with cython.nogil:
            for j in range(self.width):
                if d[j] == 0:
                    continue
                for p in range(self.starts[j], self.starts[j + 1]):
                    factor = d[j] * self.values[p]
                    row = self.rows[p]
                    for q in range(self.starts[j], p + 1):
                        gram[self.height * max(row, self.rows[q]) + min(row, self.rows[q])] += factor * self.values[q]
        return result.reshape(self.height, self.height)

    def extents(self) -> tuple[Any, Any, Any]:
        """Each row's first and last column, and its entries. An empty row's first is the last of all, its last is 0."""
        parts = np.empty(self.height, np.int32), np.zeros(self.height, np.int32), np.zeros(self.height, np.int32)
        first: Ints = parts[0]
        last: Ints = parts[1]
        counts: Ints = parts[2]
        with cython.nogil:
            first[:] = self.width - 1
            for j in range(self.width):
                for p in range(self.starts[j], self.starts[j + 1]):
                    row = self.rows[p]
                    first[row] = min(first[row], j)
                    last[row] = j
                    counts[row] += 1
        return parts

    def taken(self, columns: Indices, places: Indices) -> tuple[Any, Any, Any]:
        """The values, rows and starts of some columns. Each row goes to its place, or is left out if that is −1."""
        expect(places.shape[0] == self.height)
        most: Size = 0
        for k in range(columns.shape[0]):
            expect(0 <= columns[k] < self.width)
            most += self.starts[columns[k] + 1] - self.starts[columns[k]]
        expect(most < 1 << 31)
        parts = np.empty(most), np.empty(most, np.int32), np.zeros(columns.shape[0] + 1, np.int32)
        values: Reals = parts[0]
        rows: Ints = parts[1]
        starts: Ints = parts[2]
        filled: Size = 0
        with cython.nogil:
            for k in range(columns.shape[0]):
                for p in range(self.starts[columns[k]], self.starts[columns[k] + 1]):
                    values[filled] = self.values[p]
                    rows[filled] = places[self.rows[p]]
                    filled += rows[filled] >= 0
                starts[k + 1] = filled
        return parts[0][:filled], parts[1][:filled], parts[2]


_Bits = cython.union(real=cython.double, whole=cython.ulonglong)


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _leading(value: float) -> float:
    """The first 26 bits of its mantissa."""
    bits = cython.declare(_Bits)
    bits.real = value
    bits.whole = bits.whole >> 27 << 27
    return bits.real


def transposed_pattern(matrix: SparseColumns) -> tuple[Any, Any, Any]:
    """By rows: the starts, each entry's column, and its position in the matrix."""
    entries = matrix.starts[matrix.width]
    parts = np.zeros(matrix.height + 2, np.int32), np.empty(entries, np.int32), np.empty(entries, np.int32)
    starts: Ints = parts[0]
    columns: Ints = parts[1]
    positions: Ints = parts[2]
    with cython.nogil:
        for p in range(entries):
            starts[matrix.rows[p] + 2] += 1
        for i in range(matrix.height):
            starts[i + 2] += starts[i + 1]
        for j in range(matrix.width):
            for p in range(matrix.starts[j], matrix.starts[j + 1]):
                place = starts[matrix.rows[p] + 1]
                starts[matrix.rows[p] + 1] += 1
                columns[place] = j
                positions[place] = p
    return parts[0][: matrix.height + 1], parts[1], parts[2]


def stacked(top: SparseColumns, bottom: SparseColumns) -> tuple[Any, Any, Any]:
    """The values, rows and starts of one matrix above the other."""
    entries: Size = top.starts[top.width]
    entries += bottom.starts[bottom.width]
    expect(top.width == bottom.width and max(entries, top.height + bottom.height) < 1 << 31)
    parts = np.empty(entries), np.empty(entries, np.int32), np.zeros(top.width + 1, np.int32)
    values: Reals = parts[0]
    rows: Ints = parts[1]
    starts: Ints = parts[2]
    with cython.nogil:
        for j in range(top.width):
            for p in range(top.starts[j], top.starts[j + 1]):
                values[p + bottom.starts[j]] = top.values[p]
                rows[p + bottom.starts[j]] = top.rows[p]
            for p in range(bottom.starts[j], bottom.starts[j + 1]):
                values[p + top.starts[j + 1]] = bottom.values[p]
                rows[p + top.starts[j + 1]] = top.height + bottom.rows[p]
            starts[j + 1] = top.starts[j + 1] + bottom.starts[j + 1]
    return parts


def nonzeros_of(dense: Table) -> tuple[Any, Any, Any]:
    """The values, rows and starts of a small dense matrix."""
    height, width = dense.shape[0], dense.shape[1]
    expect(height * width < 1 << 31)
    parts = np.empty(height * width), np.empty(height * width, np.int32), np.zeros(width + 1, np.int32)
    values: Reals = parts[0]
    rows: Ints = parts[1]
    starts: Ints = parts[2]
    filled: Size = 0
    with cython.nogil:
        for j in range(width):
            for i in range(height):
                values[filled] = dense[i, j]
                rows[filled] = i
                filled += dense[i, j] != 0
            starts[j + 1] = filled
    return parts[0][:filled], parts[1][:filled], parts[2]
