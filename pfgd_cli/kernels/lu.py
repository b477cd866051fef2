"""Sparse L U with threshold pivoting, a column at a time (Gilbert and Peierls, 1988)."""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import fabs
from cython.cimports.pfgd_cli.kernels.common import Given, Indices, Ints, Offsets, Reals, Size, expect, is_finite
from cython.cimports.pfgd_cli.kernels.sparse import SparseColumns


@cython.cclass
class LU:
    """Step k takes the column `order[k]`. It stores U's entries by step, then the pivot, then L's entries by row."""

    matrix: SparseColumns
    order: Indices
    threshold: cython.double
    done = cython.declare(Size, visibility="readonly")  # steps
    has_failed = cython.declare(cython.bint, visibility="readonly")
    starts: Offsets
    pivots: Offsets  # where each step's is stored
    searched: Offsets  # where the part of each column of L ends that a search must follow
    rows: Ints
    values: Reals
    step_of_row: Ints  # −1 until it is a pivot's
    met_in: Ints  # the last step whose search has met each row
    reached: Ints
    path: Ints
    resumed_at: Offsets
    work: Reals

    def __init__(self, matrix: SparseColumns, order: Indices, threshold: float) -> None:
        """A diagonal pivot is taken if it has that share of its column's largest entry."""
        size = matrix.width
        expect(size == matrix.height == order.shape[0])
        for k in range(size):
            expect(0 <= order[k] < size)
        self.matrix = matrix
        self.order = order
        self.threshold = threshold
        self.done = 0
        self.has_failed = False
        self.starts = np.zeros(size + 1, np.int64)
        self.pivots = np.zeros(size, np.int64)
        self.searched = np.zeros(size, np.int64)
        self.rows = np.empty(0, np.int32)
        self.values = np.empty(0)
        self.step_of_row = np.full(size, -1, np.int32)
        self.met_in = np.full(size, -1, np.int32)
        self.reached = np.empty(size, np.int32)
        self.path = np.empty(size, np.int32)
        self.resumed_at = np.empty(size, np.int64)
        self.work = np.zeros(size)

    def factor(self, flops: float) -> None:
        """Goes on for about so much work, or until it is done or a column has no pivot."""
        size = self.matrix.width
        filled: Size = self.starts[self.done]
        if filled + size > self.values.shape[0]:
            room = filled + filled // 2 + size + self.matrix.starts[size]
            self.rows = _enlarged(self.rows, filled, room)
            self.values = _enlarged(self.values, filled, room)
        with cython.nogil:
            while flops > 0 and self.done < size and not self.has_failed:
                if self.starts[self.done] + size > self.values.shape[0]:
                    break
                top = _reach(self)
                flops -= _eliminate(self, top)
                _store(self, top)

    def solve(self, rhs: Given) -> Any:
        size = self.matrix.width
        expect(rhs.shape[0] == size == self.done)
        by_row: Reals = np.array(rhs)
        by_step: Reals = np.empty(size)
        result = np.empty(size)
        solution: Reals = result
        with cython.nogil:
            for k in range(size):
                value = by_row[self.rows[self.pivots[k]]]
                by_step[k] = value
                for p in range(self.pivots[k] + 1, self.starts[k + 1]):
                    by_row[self.rows[p]] -= self.values[p] * value
            for k in range(size - 1, -1, -1):
                value = by_step[k] / self.values[self.pivots[k]]
                solution[self.order[k]] = value
                for p in range(self.starts[k], self.pivots[k]):
                    by_step[self.rows[p]] -= self.values[p] * value
        return result


def _enlarged(stored: Any, filled: Size, room: Size) -> Any:
    old = np.asarray(stored)
    larger = np.empty(room, old.dtype)
    larger[:filled] = old[:filled]
    return larger


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _reach(lu: LU) -> Size:
    """The rows that this step's column fills, from the returned place on, each before those that it changes."""
    column = lu.order[lu.done]
    top: Size = lu.matrix.width
    for entry in range(lu.matrix.starts[column], lu.matrix.starts[column + 1]):
        lu.path[0] = lu.matrix.rows[entry]
        lu.work[lu.path[0]] += lu.matrix.values[entry]
        depth: Size = 0 if lu.met_in[lu.path[0]] != lu.done else -1
        while depth >= 0:
            row = lu.path[depth]
            step = lu.step_of_row[row]
            if lu.met_in[row] != lu.done:
                lu.met_in[row] = lu.done
                lu.resumed_at[depth] = lu.pivots[step] + 1 if step >= 0 else 0
            p: Size = lu.resumed_at[depth]
            stop: Size = lu.searched[step] if step >= 0 else 0
            while p < stop and lu.met_in[lu.rows[p]] == lu.done:
                p += 1
            if p < stop:
                lu.resumed_at[depth] = p + 1
                depth += 1
                lu.path[depth] = lu.rows[p]
            else:
                depth -= 1
                top -= 1
                lu.reached[top] = row
    return top


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _eliminate(lu: LU, top: Size) -> float:
    """Applies the earlier columns of L to `work`. Returns how many of their entries that took."""
    entries = 1.0
    for place in range(top, lu.matrix.width):
        step = lu.step_of_row[lu.reached[place]]
        if step >= 0:
            value = lu.work[lu.reached[place]]
            entries += lu.starts[step + 1] - lu.pivots[step]
            for p in range(lu.pivots[step] + 1, lu.starts[step + 1]):
                lu.work[lu.rows[p]] -= lu.values[p] * value
    return entries


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _store(lu: LU, top: Size) -> cython.void:
    k = lu.done
    p: Size = lu.starts[k]
    chosen: Size = -1
    largest = 0.0
    for place in range(top, lu.matrix.width):
        row = lu.reached[place]
        lu.has_failed |= not is_finite(lu.work[row])
        if lu.step_of_row[row] >= 0:
            lu.rows[p] = lu.step_of_row[row]
            lu.values[p] = lu.work[row]
            lu.work[row] = 0
            p += 1
        elif fabs(lu.work[row]) > largest:
            largest = fabs(lu.work[row])
            chosen = row
    lu.has_failed |= chosen < 0
    if lu.has_failed:
        return
    if lu.step_of_row[lu.order[k]] < 0 and fabs(lu.work[lu.order[k]]) >= lu.threshold * largest > 0:
        chosen = lu.order[k]
    pivot = lu.work[chosen]
    lu.pivots[k] = p
    lu.rows[p] = chosen
    lu.values[p] = pivot
    lu.step_of_row[chosen] = k
    for place in range(top, lu.matrix.width):
        row = lu.reached[place]
        if lu.step_of_row[row] < 0:
            p += 1
            lu.rows[p] = row
            lu.values[p] = lu.work[row] / pivot
        lu.work[row] = 0
    lu.starts[k + 1] = p + 1
    lu.searched[k] = p + 1
    for p in range(lu.starts[k], lu.pivots[k]):
        _prune(lu, lu.rows[p], chosen)
    lu.done += 1


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _prune(lu: LU, step: Size, pivot_row: Size) -> cython.void:
    """If that column of L has the pivot's row, a search finds its later rows by that (Eisenstat and Liu, 1993)."""
    front: Size = lu.pivots[step] + 1
    back: Size = lu.starts[step + 1]
    if lu.searched[step] < back:
        return
    p = front
    while p < back and lu.rows[p] != pivot_row:
        p += 1
    if p == back:
        return
    while front < back:
        if lu.step_of_row[lu.rows[front]] >= 0:
            front += 1
        else:
            back -= 1
            lu.rows[front], lu.rows[back] = lu.rows[back], lu.rows[front]
            lu.values[front], lu.values[back] = lu.values[back], lu.values[front]
    lu.searched[step] = back
