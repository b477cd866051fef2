"""The check's passes over the rows that have a misfit."""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import fabs
from cython.cimports.pfgd_cli.kernels.common import Given, Positions, Reals, Size, clip, expect, ratio, worst


@cython.cclass
class Misfits:
    """How far some rows' activities, without their residuals, lie beyond their sides."""

    nearest = cython.declare(object, visibility="readonly")  # the activity of each row, clipped to its sides
    rows: Positions
    beyond: Reals
    parts: Given

    def __init__(self, rows: Positions, activity: Given, parts: Given, lower: Given, upper: Given) -> None:
        expect(activity.shape[0] == parts.shape[0] == lower.shape[0] == upper.shape[0])
        self.rows = rows
        self.parts = parts
        self.beyond = np.empty(rows.shape[0])
        self.nearest = np.empty(activity.shape[0])
        nearest: Reals = self.nearest
        for i in range(activity.shape[0]):
            nearest[i] = clip(activity[i], lower[i], upper[i])
        for k in range(rows.shape[0]):
            expect(0 <= rows[k] < activity.shape[0])
            self.beyond[k] = activity[rows[k]] - nearest[rows[k]]

    def count_above(self, share: float) -> int:
        """Of their rows' parts."""
        count: Size = 0
        for k in range(self.rows.shape[0]):
            count += fabs(self.beyond[k]) > share * self.parts[self.rows[k]]
        return count

    def absorb(self, x: Reals, columns: Positions, lower: Given, upper: Given, rounding: float) -> tuple[Any, Any]:
        """Sets the residuals, within their bounds. Returns what each row has given up, and whether that was all."""
        expect(columns.shape[0] == self.rows.shape[0] and x.shape[0] == lower.shape[0] == upper.shape[0])
        results = np.zeros(self.parts.shape[0]), np.zeros(self.parts.shape[0])
        taken: Reals = results[0]
        is_whole: Reals = results[1]
        for k in range(columns.shape[0]):
            i, j = self.rows[k], columns[k]
            expect(0 <= j < x.shape[0])
            x[j] = clip(0.0 if fabs(self.beyond[k]) <= rounding * self.parts[i] else self.beyond[k], lower[j], upper[j])
            taken[i] = x[j]
            is_whole[i] = x[j] == self.beyond[k]
        return results


def most_visible(nearest: Given, sizes: Given, lower: Given, upper: Given, marks: Given) -> float:
    """The largest share of a row's size that its data have: a side that it is on, and its `marks`."""
    expect(nearest.shape[0] == sizes.shape[0] == lower.shape[0] == upper.shape[0] == marks.shape[0])
    largest = 0.0
    with cython.nogil:
        for i in range(nearest.shape[0]):
            data = marks[i] + (fabs(nearest[i]) if nearest[i] == lower[i] or nearest[i] == upper[i] else 0.0)
            largest = worst(largest, ratio(data, worst(sizes[i], data)))
    return largest
