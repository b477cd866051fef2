"""L D Lᵀ of a quasi-definite matrix, left-looking, a supernode at a time.

A very sparse factor is the case in which each supernode is one column. L's unit diagonal holds 1 / D.
A border is not eliminated: its columns are left with the Schur complement.
"""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import copysign, fabs
from cython.cimports.pfgd_cli.kernels.common import Given, Indices, Ints, Reals, Size, expect, is_finite
from cython.cimports.pfgd_cli.kernels.supernodes import Supernodes
from cython.cimports.scipy.linalg.cython_blas import dgemm, dgemv

_STRIP = cython.declare(Size, 8)  # columns of a panel that are factored without BLAS
_BATCH = cython.declare(
    Size, 48
)  # columns of thin sources, which are padded to a panel's height and go to BLAS together
_BLAS_GAIN = cython.declare(Size, 10)  # by which that padding may raise their work
_BLAS_PRODUCTS = cython.declare(Size, 400)  # multiplications, from which a call of BLAS repays its overhead


@cython.cclass
class Worker:
    """One thread's scratch, and what it has seen of the pivots. Each is relative to the magnitudes of its parts."""

    column: Reals  # all 0 between supernodes
    position: Ints
    relative: Ints
    magnitudes: Reals
    signs: Reals
    scaled: Reals
    product: Reals
    batch: Reals
    batch_pivots: Reals
    batched: Size
    least_pivot = cython.declare(cython.double, visibility="readonly")
    has_failed = cython.declare(cython.bint, visibility="readonly")

    def __init__(self, nodes: Supernodes) -> None:
        self.column = np.zeros(nodes.size)
        if nodes.widest == 1 and not nodes.border:
            return
        self.position = np.empty(nodes.size, np.int32)
        self.relative = np.empty(nodes.tallest, np.int32)
        self.magnitudes = np.empty(nodes.widest)
        self.signs = np.empty(nodes.widest)
        self.scaled = np.empty(nodes.widest * max(nodes.widest, _BATCH))
        self.batch = np.empty(_BATCH * nodes.tallest)
        self.batch_pivots = np.empty(_BATCH)
        self.product = np.empty(nodes.widest * nodes.tallest)

    def reset(self) -> None:
        self.least_pivot = 1
        self.has_failed = False


@cython.cclass
class LDL:
    """A pivot is to have the sign of its diagonal entry. One below `lost` of its parts becomes `substitute` of them."""

    nodes: Supernodes
    values: Reals
    pivots: Reals
    permuted: Reals
    gathered: Reals
    lost: cython.double
    substitute: cython.double

    def __init__(self, nodes: Supernodes, values: Reals, lost: float, substitute: float) -> None:
        expect(values.shape[0] == nodes.entries)
        self.nodes = nodes
        self.values = values
        self.pivots = np.empty(nodes.size)
        self.permuted = np.empty(nodes.size)
        self.gathered = np.empty(nodes.tallest)
        self.lost = lost
        self.substitute = substitute

    def factor(self, worker: Worker, start: Size, flops: float, owners: Indices | None, owner: Size) -> int:
        """In place, from supernode `start` until `flops` are spent. Returns the next. It skips other `owners`' ones."""
        nodes = self.nodes
        takes_all: cython.bint = owners is None
        expect(start >= 0 and worker.column.shape[0] == nodes.size and (takes_all or owners.shape[0] >= nodes.count))
        s = start
        with cython.nogil:
            while s < nodes.count and flops > 0:
                if takes_all or owners[s] == owner:
                    if nodes.first[s + 1] - nodes.first[s] == 1 and s < nodes.inner:
                        flops -= _factor_column(self, nodes, worker, s)
                    else:
                        flops -= _factor_panel(self, nodes, worker, s)
                s += 1
        return s

    def solve(self, rhs: Given, for_border: Any = None) -> Any:
        """`for_border` solves with the Schur complement, if there is one."""
        nodes = self.nodes
        expect(rhs.shape[0] == nodes.size and (for_border is None) == (nodes.border == 0))
        result = np.empty(nodes.size)
        solution: Reals = result
        with cython.nogil:
            for k in range(nodes.size):
                self.permuted[k] = rhs[nodes.order[k]]
            _forward(self, nodes)
        if nodes.border:
            border = np.asarray(self.permuted)[nodes.size - nodes.border :]
            border[:] = for_border(border)
        with cython.nogil:
            _backward(self, nodes)
            for k in range(nodes.size):
                solution[nodes.order[k]] = self.permuted[k]
        return result


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _pivot(ldl: LDL, worker: Worker, value: float, sign: float, magnitude: float) -> float:
    if sign * value < worker.least_pivot * magnitude:
        worker.least_pivot = max(sign * value / magnitude, 0.0)
    if sign * value <= ldl.lost * magnitude:
        value = sign * max(ldl.substitute * magnitude, fabs(value))
    if not (is_finite(value) and value != 0):
        worker.has_failed = True
    return value


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _factor_column(ldl: LDL, nodes: Supernodes, worker: Worker, s: Size) -> float:
    """Returns about the flops spent."""
    j = nodes.first[s]
    diagonal = ldl.values[nodes.value_starts[s]]
    sign = copysign(1.0, diagonal)
    magnitude = fabs(diagonal)
    spent: Size = 1
    for u in range(nodes.update_starts[s], nodes.update_starts[s + 1]):
        source = nodes.sources[u]
        height = nodes.row_starts[source + 1] - nodes.row_starts[source]
        row = nodes.row_starts[source] + nodes.source_tops[u]
        top = nodes.value_starts[source] + nodes.source_tops[u]
        tall = height - nodes.source_tops[u]
        for k in range(nodes.first[source], nodes.first[source + 1]):
            factor = ldl.values[top] * ldl.pivots[k]
            diagonal -= factor * ldl.values[top]
            magnitude += fabs(factor * ldl.values[top])
            for q in range(1, tall):
                worker.column[nodes.rows[row + q]] -= factor * ldl.values[top + q]
            top += height
            spent += tall
    ldl.pivots[j] = _pivot(ldl, worker, diagonal, sign, magnitude)
    inverse = 1 / ldl.pivots[j]
    top = nodes.value_starts[s]
    row = nodes.row_starts[s]
    ldl.values[top] = inverse
    for q in range(1, nodes.row_starts[s + 1] - row):
        ldl.values[top + q] = (ldl.values[top + q] + worker.column[nodes.rows[row + q]]) * inverse
        worker.column[nodes.rows[row + q]] = 0
    return 2.0 * spent


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _factor_panel(ldl: LDL, nodes: Supernodes, worker: Worker, s: Size) -> float:
    first: Size = nodes.first[s]
    width = nodes.first[s + 1] - first
    height: Size = nodes.row_starts[s + 1] - nodes.row_starts[s]
    base: Size = nodes.value_starts[s]
    for q in range(height):
        worker.position[nodes.rows[nodes.row_starts[s] + q]] = q
    for k in range(width):
        worker.signs[k] = copysign(1.0, ldl.values[base + k * height + k])
        worker.magnitudes[k] = fabs(ldl.values[base + k * height + k])
    spent = 1.0 * width * width * height
    for u in range(nodes.update_starts[s], nodes.update_starts[s + 1]):
        if nodes.sources[u] < nodes.inner:
            spent += _update_panel(ldl, nodes, worker, s, nodes.sources[u], nodes.source_tops[u])
    _apply_batch(ldl, worker, base, height, width)
    if s >= nodes.inner:
        return spent

    start: Size = 0
    while start < width:
        strip = min(_STRIP, width - start)
        if start:
            for k in range(start):
                for h in range(strip):
                    entry = ldl.values[base + k * height + start + h]
                    worker.scaled[k * strip + h] = entry * ldl.pivots[first + k]
                    worker.magnitudes[start + h] += fabs(entry * worker.scaled[k * strip + h])
            left = cython.address(ldl.values[base + start])
            target = cython.address(ldl.values[base + start * height + start])
            _subtract_product(height - start, strip, start, left, height, worker, 1.0, target, height)
        for j in range(start, start + strip):
            column = base + j * height
            for k in range(start, j):
                entry = ldl.values[base + k * height + j]
                factor = entry * ldl.pivots[first + k]
                worker.magnitudes[j] += fabs(entry * factor)
                _subtract(ldl.values, column + j, factor, ldl.values, base + k * height + j, height - j)
            ldl.pivots[first + j] = _pivot(ldl, worker, ldl.values[column + j], worker.signs[j], worker.magnitudes[j])
            inverse = 1 / ldl.pivots[first + j]
            ldl.values[column + j] = inverse
            for q in range(column + j + 1, column + height):
                ldl.values[q] *= inverse
        start += strip
    return spent


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _update_panel(ldl: LDL, nodes: Supernodes, worker: Worker, s: Size, source: Size, source_top: Size) -> float:
    """The source has `tall` rows in or below the panel, of which the first `hits` are the panel's columns."""
    height: Size = nodes.row_starts[s + 1] - nodes.row_starts[s]
    base: Size = nodes.value_starts[s]
    depth: Size = nodes.first[source + 1] - nodes.first[source]
    stride: Size = nodes.row_starts[source + 1] - nodes.row_starts[source]
    top: Size = nodes.value_starts[source] + source_top
    tall = stride - source_top
    width = nodes.first[s + 1] - nodes.first[s]
    hits: Size = 0
    for q in range(tall):
        worker.relative[q] = worker.position[nodes.rows[nodes.row_starts[source] + source_top + q]]
        hits += worker.relative[q] < width
    if depth < _STRIP and tall * hits * _BLAS_GAIN >= height * (width + _STRIP):
        for k in range(depth):
            if worker.batched == _BATCH:
                _apply_batch(ldl, worker, base, height, width)
            column = worker.batched * height
            for q in range(height):
                worker.batch[column + q] = 0
            for q in range(tall):
                worker.batch[column + worker.relative[q]] = ldl.values[top + k * stride + q]
            worker.batch_pivots[worker.batched] = ldl.pivots[nodes.first[source] + k]
            worker.batched += 1
        return 2.0 * height * width * depth
    for k in range(depth):
        for h in range(hits):
            entry = ldl.values[top + k * stride + h]
            worker.scaled[k * hits + h] = entry * ldl.pivots[nodes.first[source] + k]
            worker.magnitudes[worker.relative[h]] += fabs(entry * worker.scaled[k * hits + h])

    left = cython.address(ldl.values[top])
    if depth == 1:
        for h in range(hits):
            column = base + worker.relative[h] * height
            factor = worker.scaled[h]
            for q in range(h, tall):
                ldl.values[column + worker.relative[q]] -= factor * ldl.values[top + q]
    elif worker.relative[tall - 1] - worker.relative[0] == tall - 1:
        target = cython.address(ldl.values[base + worker.relative[0] * (height + 1)])
        _subtract_product(tall, hits, depth, left, stride, worker, 1.0, target, height)
    else:
        _subtract_product(tall, hits, depth, left, stride, worker, 0.0, cython.address(worker.product[0]), tall)
        for h in range(hits):
            column = base + worker.relative[h] * height
            for q in range(h, tall):
                ldl.values[column + worker.relative[q]] += worker.product[h * tall + q]
    return 2.0 * tall * hits * depth


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _apply_batch(ldl: LDL, worker: Worker, base: Size, height: Size, width: Size) -> cython.void:
    if not worker.batched:
        return
    for k in range(worker.batched):
        for h in range(width):
            worker.scaled[k * width + h] = worker.batch[k * height + h] * worker.batch_pivots[k]
            worker.magnitudes[h] += fabs(worker.batch[k * height + h] * worker.scaled[k * width + h])
    left = cython.address(worker.batch[0])
    _subtract_product(
        height, width, worker.batched, left, height, worker, 1.0, cython.address(ldl.values[base]), height
    )
    worker.batched = 0


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _subtract_product(
    rows: cython.int,
    columns: cython.int,
    depth: cython.int,
    left: cython.p_double,
    left_stride: cython.int,
    worker: Worker,
    kept: float,
    target: cython.p_double,
    target_stride: cython.int,
) -> cython.void:
    """target = kept target − left scaledᵀ, on and below the diagonal at least. `kept` is 0 or 1."""
    right = cython.address(worker.scaled[0])
    if 1.0 * rows * columns * depth >= _BLAS_PRODUCTS:
        minus = -1.0
        at = cython.address(rows), cython.address(columns), cython.address(depth)
        strides = cython.address(left_stride), cython.address(target_stride)
        factors = cython.address(minus), cython.address(kept)
        dgemm(
            b"N", b"T", at[0], at[1], at[2], factors[0], left, strides[0], right, at[1], factors[1], target, strides[1]
        )
        return
    for h in range(columns):
        for q in range(h, rows):
            total = target[h * target_stride + q] if kept else 0.0
            for k in range(depth):
                total -= left[k * left_stride + q] * right[k * columns + h]
            target[h * target_stride + q] = total


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _subtract(target: Reals, to: Size, factor: float, source: Reals, start: Size, length: Size) -> cython.void:
    for q in range(length):
        target[to + q] -= factor * source[start + q]


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _subtract_image(
    way: cython.p_char,
    rows: cython.int,
    columns: cython.int,
    matrix: cython.p_double,
    stride: cython.int,
    x: cython.p_double,
    y: cython.p_double,
) -> cython.void:
    """y −= the matrix, or its transpose, times x."""
    minus = -1.0
    plus = 1.0
    step: cython.int = 1
    at = cython.address(rows), cython.address(columns), cython.address(stride), cython.address(step)
    dgemv(way, at[0], at[1], cython.address(minus), matrix, at[2], x, at[3], cython.address(plus), y, at[3])


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _forward(ldl: LDL, nodes: Supernodes) -> cython.void:
    """Along a chain each column waits for the one before, so what that leaves to it is `carried` and not stored."""
    carried = 0.0
    for s in range(nodes.inner):
        row: Size = nodes.row_starts[s]
        top: Size = nodes.value_starts[s]
        height: Size = nodes.row_starts[s + 1] - row
        width: Size = nodes.first[s + 1] - nodes.first[s]
        value = ldl.permuted[nodes.first[s]] - carried
        ldl.permuted[nodes.first[s]] = value
        carried = 0.0
        if width == 1:
            for q in range(height - 1, 1, -1):
                ldl.permuted[nodes.rows[row + q]] -= ldl.values[top + q] * value
            if height > 1 and nodes.rows[row + 1] == nodes.first[s + 1] and s + 1 < nodes.inner:
                carried = ldl.values[top + 1] * value
            elif height > 1:
                ldl.permuted[nodes.rows[row + 1]] -= ldl.values[top + 1] * value
            continue
        for q in range(height):
            ldl.gathered[q] = ldl.permuted[nodes.rows[row + q]]
        reach = width if width * (height - width) >= _BLAS_PRODUCTS else height
        for k in range(width):
            _subtract(ldl.gathered, k + 1, ldl.gathered[k], ldl.values, top + k * height + k + 1, reach - k - 1)
        if reach < height:
            below = cython.address(ldl.values[top + width])
            x = cython.address(ldl.gathered[0])
            _subtract_image(b"N", height - width, width, below, height, x, x + width)
        for q in range(height):
            ldl.permuted[nodes.rows[row + q]] = ldl.gathered[q]


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _backward(ldl: LDL, nodes: Supernodes) -> cython.void:
    carried = ldl.permuted[nodes.first[nodes.inner]] if nodes.border else 0.0  # the next column's value
    for s in range(nodes.inner - 1, -1, -1):
        row: Size = nodes.row_starts[s]
        top: Size = nodes.value_starts[s]
        height: Size = nodes.row_starts[s + 1] - row
        first: Size = nodes.first[s]
        width: Size = nodes.first[s + 1] - first
        if width == 1:
            value = ldl.permuted[first] * ldl.values[top]
            for q in range(height - 1, 1, -1):
                value -= ldl.values[top + q] * ldl.permuted[nodes.rows[row + q]]
            if height > 1:
                parent = nodes.rows[row + 1]
                value -= ldl.values[top + 1] * (carried if parent == first + 1 else ldl.permuted[parent])
            ldl.permuted[first] = value
            carried = value
            continue
        for k in range(width):
            ldl.gathered[k] = ldl.permuted[first + k] * ldl.values[top + k * height + k]
        for q in range(width, height):
            ldl.gathered[q] = ldl.permuted[nodes.rows[row + q]]
        reach = width if width * (height - width) >= _BLAS_PRODUCTS else height
        if reach < height:
            below = cython.address(ldl.values[top + width])
            x = cython.address(ldl.gathered[0])
            _subtract_image(b"T", height - width, width, below, height, x + width, x)
        for k in range(width - 1, -1, -1):
            ldl.gathered[k] -= _dot(ldl.values, top + k * height + k + 1, ldl.gathered, k + 1, reach - k - 1)
            ldl.permuted[first + k] = ldl.gathered[k]
        carried = ldl.gathered[0]


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _dot(left: Reals, left_start: Size, right: Reals, right_start: Size, length: Size) -> float:
    """In two sums, neither of which waits for the other."""
    odd = length % 2
    one = left[left_start] * right[right_start] if odd else 0.0
    other = 0.0
    for q in range(odd, length, 2):
        one += left[left_start + q] * right[right_start + q]
        other += left[left_start + q + 1] * right[right_start + q + 1]
    return one + other
