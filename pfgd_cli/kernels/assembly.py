"""The matrix of a Newton step, written straight into a factor's storage from a map that is made once.

[ B D Bᵀ + E     K S   ]        B: the columns that are eliminated
[ S Kᵀ         −S² / D ]        K: those that are kept, each measured in its scale S
"""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import copysign, fabs, sqrt
from cython.cimports.pfgd_cli.kernels.columns import add_column, column_dot
from cython.cimports.pfgd_cli.kernels.common import (
    Given,
    Indices,
    Ints,
    Offsets,
    Reals,
    Size,
    Slots,
    Values,
    expect,
    ratio,
    worst,
)
from cython.cimports.pfgd_cli.kernels.sparse import SparseColumns

from pfgd_cli.kernels.graphs import CLIQUE
from pfgd_cli.kernels.sparse import transposed_pattern

_ELIMINATED = cython.declare(cython.int, CLIQUE)
_HUGE = cython.declare(cython.double, 1e200)


@cython.cclass
class Storage:
    """Node i is column `place[i]` of a lower triangle, which has `counts` values from its diagonal on, by row."""

    size = cython.declare(Size, visibility="readonly")
    entries = cython.declare(Size, visibility="readonly")
    place: Indices
    diagonals: Offsets
    row_starts: Offsets
    counts: Indices
    rows: Indices

    def __init__(self, place: Indices, diagonals: Offsets, row_starts: Offsets, counts: Indices, rows: Indices) -> None:
        self.size = place.shape[0]
        expect(self.size == diagonals.shape[0] == row_starts.shape[0] == counts.shape[0])
        for j in range(self.size):
            expect(0 <= place[j] < self.size and counts[j] > 0 and diagonals[j] >= 0)
            expect(0 <= row_starts[j] <= rows.shape[0] - counts[j])
            self.entries = max(self.entries, diagonals[j] + counts[j])
        expect(self.entries <= 1 << 32)
        self.place = place
        self.diagonals = diagonals
        self.row_starts = row_starts
        self.counts = counts
        self.rows = rows

    def slots(self, left: Indices, right: Indices) -> Any:
        """Of the entries between pairs of nodes, which must be in the pattern."""
        expect(left.shape[0] == right.shape[0])
        result = np.empty(left.shape[0], np.int64)
        slots: Offsets = result
        for k in range(left.shape[0]):
            expect(0 <= left[k] < self.size and 0 <= right[k] < self.size)
            slots[k] = _slot(self, left[k], right[k])
        return result


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _slot(storage: Storage, one: Size, other: Size) -> Size:
    column = min(storage.place[one], storage.place[other])
    row = max(storage.place[one], storage.place[other])
    low: Size = 0
    high: Size = storage.counts[column] - 1
    while low < high:
        middle = (low + high) // 2
        if storage.rows[storage.row_starts[column] + middle] < row:
            low = middle + 1
        else:
            high = middle
    return storage.diagonals[column] + low


@cython.cclass
class Assembly:
    """`unknowns` has each kept column's node, and else `graphs.CLIQUE` or `IGNORED`. The matrix's values may change.

    After `fill`, `weights` is D on the eliminated columns, `scales` is S on the kept ones, and both are 0 elsewhere.
    `sizes` has the squared length of each node's row.
    """

    matrix: SparseColumns
    unknowns: Indices
    storage: Storage
    slots: Slots  # for each column in turn: those of its pairs of entries, or of its entries if it is kept
    rhs_array: Any
    rhs: Reals
    own: Reals
    hidden: Reals  # what the kept columns would add to each row's diagonal
    forces = cython.declare(Reals, visibility="readonly")  # from a kept column's `dual_rhs` to its right side
    weights = cython.declare(Reals, visibility="readonly")
    scales = cython.declare(Reals, visibility="readonly")
    sizes = cython.declare(Reals, visibility="readonly")

    def __init__(self, matrix: SparseColumns, unknowns: Indices, storage: Storage) -> None:
        expect(unknowns.shape[0] == matrix.width and matrix.height <= storage.size)
        self.matrix = matrix
        self.unknowns = unknowns
        self.storage = storage
        self.rhs_array = np.empty(storage.size)
        self.rhs = self.rhs_array
        self.own = np.empty(matrix.height)
        self.hidden = np.empty(matrix.height)
        self.forces = np.zeros(matrix.width)
        self.weights = np.zeros(matrix.width)
        self.scales = np.zeros(matrix.width)
        self.sizes = np.empty(storage.size)
        self.sizes[:] = 1
        slot_starts: Offsets = np.zeros(matrix.width + 1, np.int64)
        for j in range(matrix.width):
            expect(unknowns[j] < 0 or matrix.height <= unknowns[j] < storage.size)
            length: Size = matrix.starts[j + 1] - matrix.starts[j]
            pairs = length * (length - 1) // 2 if unknowns[j] == _ELIMINATED else 0
            slot_starts[j + 1] = slot_starts[j] + (length if unknowns[j] >= 0 else pairs)
        self.slots = np.zeros(slot_starts[matrix.width], np.uint32)
        row_starts, columns, positions = transposed_pattern(matrix)
        _map_slots(self, slot_starts, row_starts, columns, positions)

    def fill(
        self,
        values: Reals,
        d: Given,
        typical: Given | None,
        softness: Given,
        regularization: float,
        floor: float,
        own_share: float,
        column_floor: float,
    ) -> None:
        """`softness` is E, on the last rows. `typical` caps S, and may be None.

        A diagonal entry grows by `regularization` of itself. A kept column's grows by `column_floor`, and a row's by
        `floor` of what the kept columns hide from it, but by no more than `own_share` of itself unless it is 0.
        """
        matrix = self.matrix
        storage = self.storage
        plain_rows = matrix.height - softness.shape[0]
        is_capped: cython.bint = typical is not None
        expect(values.shape[0] >= storage.entries and d.shape[0] == matrix.width and plain_rows >= 0)
        expect(not is_capped or typical.shape[0] == matrix.width)
        slot: Size = 0
        with cython.nogil:
            for p in range(values.shape[0]):
                values[p] = 0
            for i in range(matrix.height):
                self.own[i] = 0
                self.hidden[i] = 0
            for j in range(matrix.width):
                start: Size = matrix.starts[j]
                if self.unknowns[j] == _ELIMINATED:
                    self.weights[j] = d[j]
                    for p in range(start, matrix.starts[j + 1]):
                        factor = d[j] * matrix.values[p]
                        self.own[matrix.rows[p]] += factor * matrix.values[p]
                        for q in range(start, p):
                            values[self.slots[slot]] += factor * matrix.values[q]
                            slot += 1
                elif self.unknowns[j] >= 0:
                    scale = min(sqrt(d[j]), typical[j]) if is_capped else sqrt(d[j])
                    self.scales[j] = scale
                    self.forces[j] = -scale / d[j] if d[j] else 0.0
                    stiffness = scale * scale / d[j] if d[j] else 1.0
                    values[storage.diagonals[storage.place[self.unknowns[j]]]] = -stiffness - column_floor
                    for p in range(start, matrix.starts[j + 1]):
                        entry = scale * matrix.values[p]
                        values[self.slots[slot]] += entry
                        self.hidden[matrix.rows[p]] += entry * entry
                        slot += 1
            for i in range(matrix.height):
                own = self.own[i] + (softness[i - plain_rows] if i >= plain_rows else 0.0)
                least = regularization * self.hidden[i]
                added = max(floor * self.hidden[i], least)
                if own:
                    added = min(added, max(own_share * fabs(own), least))
                diagonal = own + copysign(regularization * fabs(own) + added, own)
                self.sizes[i] = fabs(own) + self.hidden[i]
                if diagonal == 0:  # nothing can move in such a row, so its price stays as it is
                    diagonal = _HUGE
                    self.sizes[i] = _HUGE
                values[storage.diagonals[storage.place[i]]] = diagonal

    def right_side(self, dual_rhs: Given | None, primal_rhs: Given) -> Any:
        """`dual_rhs` may be None, for 0."""
        result = np.empty(self.storage.size)
        _right_side(self, dual_rhs, primal_rhs, result)
        return result

    def step(self, found: Values, dual_rhs: Given | None, image: Reals | None) -> tuple[Any, Any]:
        """dx and the change of each column's price, from the solution for `right_side`. Adds B dx to an `image`."""
        return _step(self, found, dual_rhs, image)

    def solve(self, substitute: Any, dual_rhs: Given | None, primal_rhs: Given, sizes: Given | None) -> tuple:
        """Both, with `substitute` between them. Returns dx, dy and the prices.

        Given the `sizes` of the first rows, it adds B dx and the largest miss beside those.
        """
        height = self.matrix.height
        _right_side(self, dual_rhs, primal_rhs, self.rhs)
        found = substitute(self.rhs_array)
        if sizes is None:
            dx, prices = _step(self, found, dual_rhs, None)
            return dx, found[:height], prices, None, None
        expect(sizes.shape[0] <= height)
        result = np.zeros(height)
        image: Reals = result
        dx, prices = _step(self, found, dual_rhs, image)
        miss = 0.0
        for i in range(sizes.shape[0]):
            miss = worst(miss, ratio(fabs(primal_rhs[i] - image[i]), sizes[i]))
        return dx, found[:height], prices, result, miss


@cython.cfunc
def _right_side(assembly: Assembly, dual_rhs: Given | None, primal_rhs: Given, rhs: Reals) -> cython.void:
    matrix = assembly.matrix
    expect(primal_rhs.shape[0] == matrix.height and (dual_rhs is None or dual_rhs.shape[0] == matrix.width))
    columns = 0 if dual_rhs is None else matrix.width
    starts, rows, values, unknowns = matrix.starts, matrix.rows, matrix.values, assembly.unknowns
    with cython.nogil:
        for i in range(matrix.height):
            rhs[i] = primal_rhs[i]
        for i in range(matrix.height, rhs.shape[0]):
            rhs[i] = 0
        for j in range(columns):
            if unknowns[j] >= 0:
                rhs[unknowns[j]] = assembly.forces[j] * dual_rhs[j]
            else:
                add_column(rows, values, starts[j], starts[j + 1], -dual_rhs[j], rhs)


@cython.cfunc
def _step(assembly: Assembly, found: Values, dual_rhs: Given | None, image: Reals | None) -> tuple[Any, Any]:
    matrix = assembly.matrix
    has_rhs: cython.bint = dual_rhs is not None
    wants_image: cython.bint = image is not None
    expect(found.shape[0] == assembly.storage.size and (not has_rhs or dual_rhs.shape[0] == matrix.width))
    expect(not wants_image or image.shape[0] == matrix.height)
    parts = np.empty(matrix.width), np.empty(matrix.width)
    dx: Reals = parts[0]
    prices: Reals = parts[1]
    starts, rows, values = matrix.starts, matrix.rows, matrix.values
    unknowns, weights = assembly.unknowns, assembly.weights
    with cython.nogil:
        for j in range(matrix.width):
            start, stop = starts[j], starts[j + 1]
            price = column_dot(rows, values, start, stop, found)
            prices[j] = price
            if unknowns[j] >= 0:
                move = assembly.scales[j] * found[unknowns[j]]
            else:
                move = weights[j] * price + (dual_rhs[j] if has_rhs else 0.0)
            dx[j] = move
            if wants_image:
                add_column(rows, values, start, stop, move, image)
    return parts


def _map_slots(
    assembly: Assembly, slot_starts: Offsets, row_starts: Indices, columns: Indices, positions: Indices
) -> None:
    """A row at a time, since the slots of all pairs in which it is the earlier pivot lie in its one column."""
    matrix = assembly.matrix
    storage = assembly.storage
    depth: Ints = np.zeros(storage.size, np.int32)
    for k in range(storage.rows.shape[0]):
        expect(0 <= storage.rows[k] < storage.size)
    with cython.nogil:
        for i in range(matrix.height):
            column = storage.place[i]
            for k in range(storage.counts[column]):
                depth[storage.rows[storage.row_starts[column] + k]] = k
            for entry in range(row_starts[i], row_starts[i + 1]):
                j = columns[entry]
                start: Size = matrix.starts[j]
                mine = positions[entry] - start
                if assembly.unknowns[j] >= 0:
                    assembly.slots[slot_starts[j] + mine] = _slot(storage, i, assembly.unknowns[j])
                elif assembly.unknowns[j] == _ELIMINATED:
                    for other in range(matrix.starts[j + 1] - start):
                        row = storage.place[matrix.rows[start + other]]
                        if row > column:
                            later = max(mine, other)
                            pair = slot_starts[j] + later * (later - 1) // 2 + min(mine, other)
                            assembly.slots[pair] = storage.diagonals[column] + min(
                                depth[row], storage.counts[column] - 1
                            )
