"""The layout of a factor: runs of columns with the same rows below them, each stored as one dense panel."""

from typing import Any

import cython
import numpy as np
from cython.cimports.pfgd_cli.kernels.common import Given, Indices, Ints, Offsets, Reals, Size, expect
from cython.cimports.pfgd_cli.kernels.symbolic import EliminationTree


@cython.cclass
class Supernodes:
    """Supernode s has the columns from `first[s]`, and its rows begin with those same ones.

    It is updated by each of its `sources`, whose rows from `source_tops` on lie in or below it. The last `border`
    columns are not to be eliminated, and the first `inner` supernodes hold the others.
    """

    def __init__(
        self, tree: EliminationTree, widest: Size, least_height: Size, zero_share: float, border: Size = 0
    ) -> None:
        """Columns are joined while their panel has `least_height` rows, and no more than a share of zeros."""
        expect(0 <= border <= tree.size)
        self.size = tree.size
        self.border = border
        self.count = self.inner = self.widest = self.tallest = self.entries = 0
        self.order = tree.order
        self.place = tree.place
        self.first = np.zeros(tree.size + 1, np.int32)
        with cython.nogil:
            _join_columns(self, tree, widest, least_height, zero_share)
        self.parent = np.empty(self.count, np.int32)
        self.row_starts = np.zeros(self.count + 1, np.int64)
        self.value_starts = np.zeros(self.count + 1, np.int64)
        self.update_starts = np.zeros(self.count + 1, np.int64)
        owner: Ints = np.empty(tree.size + 1, np.int32)
        with cython.nogil:
            _measure(self, tree, owner)
        below = self.row_starts[self.count] - tree.size
        self.rows = np.empty(self.row_starts[self.count], np.int32)
        self.sources = np.empty(below, np.int32)
        self.source_tops = np.empty(below, np.int32)
        work: cython.int[:, ::1] = np.empty((2, self.count), np.int32)
        with cython.nogil:
            _list_rows(self, tree, owner, work[0], work[1])

    def storage(self) -> tuple[Any, Any, Any, Any, Any]:
        """Each node's column. For each column: where its diagonal entry is, where its rows are listed, and how many."""
        parts = np.empty(self.size, np.int64), np.empty(self.size, np.int64), np.empty(self.size, np.int32)
        diagonals: Offsets = parts[0]
        row_starts: Offsets = parts[1]
        counts: Ints = parts[2]
        with cython.nogil:
            for s in range(self.count):
                height = self.row_starts[s + 1] - self.row_starts[s]
                for k in range(self.first[s + 1] - self.first[s]):
                    diagonals[self.first[s] + k] = self.value_starts[s] + k * height + k
                    row_starts[self.first[s] + k] = self.row_starts[s] + k
                    counts[self.first[s] + k] = height - k
        return self.place, parts[0], parts[1], parts[2], self.rows

    def subtree_flops(self) -> tuple[Any, Any]:
        """For each supernode: the work on it and on all below it; and its parent, which is `count` for a root."""
        result = np.zeros(self.count + 1)
        flops: Reals = result
        with cython.nogil:
            for s in range(self.count):
                width: cython.double = self.first[s + 1] - self.first[s]
                flops[s] += width * width * (self.row_starts[s + 1] - self.row_starts[s])
                for u in range(self.update_starts[s], self.update_starts[s + 1]):
                    source = self.sources[u]
                    top = self.row_starts[source] + self.source_tops[u]
                    end = top
                    while end < self.row_starts[source + 1] and self.rows[end] < self.first[s + 1]:
                        end += 1
                    depth: cython.double = self.first[source + 1] - self.first[source]
                    flops[s] += 2 * depth * (end - top) * (self.row_starts[source + 1] - top)
                flops[self.parent[s]] += flops[s]
        return result, np.asarray(self.parent)

    def shared_out(self, roots: Indices, flops: Given, workers: Size) -> Any:
        """Each supernode's worker, or −1. The subtrees of `roots` go, in turn, to whoever has the least so far."""
        expect(flops.shape[0] >= self.count and workers > 0)
        result = np.full(self.count + 1, -1, np.int32)
        worker: Ints = result
        loads: Reals = np.zeros(workers)
        for k in range(roots.shape[0]):
            expect(0 <= roots[k] < self.count)
            idlest: Size = 0
            for other in range(workers):
                idlest = other if loads[other] < loads[idlest] else idlest
            loads[idlest] += flops[roots[k]]
            worker[roots[k]] = idlest
        for s in range(self.count - 1, -1, -1):
            worker[s] = max(worker[s], worker[self.parent[s]])
        return result


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _join_columns(
    nodes: Supernodes, tree: EliminationTree, widest: Size, least_height: Size, zero_share: float
) -> cython.void:
    zeros = 0.0
    for j in range(1, tree.size + 1):
        width = j - nodes.first[nodes.count]
        if j < tree.size and tree.parent[j - 1] == j and width < widest and j != tree.size - nodes.border:
            height = width + tree.counts[j]
            zeros += width * (tree.counts[j] + 1.0 - tree.counts[j - 1])
            if height >= least_height and zeros <= zero_share * (width + 1) * height:
                continue
        nodes.count += 1
        nodes.first[nodes.count] = j
        if j <= tree.size - nodes.border:
            nodes.inner = nodes.count
        zeros = 0.0


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _measure(nodes: Supernodes, tree: EliminationTree, owner: Ints) -> cython.void:
    owner[tree.size] = nodes.count
    for s in range(nodes.count):
        width: Size = nodes.first[s + 1] - nodes.first[s]
        height = width - 1 + tree.counts[nodes.first[s + 1] - 1]
        nodes.row_starts[s + 1] = nodes.row_starts[s] + height
        nodes.value_starts[s + 1] = nodes.value_starts[s] + height * width
        nodes.widest = max(nodes.widest, width)
        nodes.tallest = max(nodes.tallest, height)
        for j in range(nodes.first[s], nodes.first[s + 1]):
            owner[j] = s
    for s in range(nodes.count):
        nodes.parent[s] = owner[tree.parent[nodes.first[s + 1] - 1]]
    nodes.entries = nodes.value_starts[nodes.count]


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _list_rows(nodes: Supernodes, tree: EliminationTree, owner: Ints, filled: Ints, last_row: Ints) -> cython.void:
    """Row i is in each supernode on the paths up from its entries. Taking the rows in turn leaves all lists sorted."""
    updates: Size = 0
    for target in range(nodes.count):
        filled[target] = nodes.first[target + 1] - nodes.first[target]
        for i in range(nodes.first[target], nodes.first[target + 1]):
            nodes.rows[nodes.row_starts[target] + i - nodes.first[target]] = i
            last_row[target] = i
            for p in range(tree.starts[tree.order[i]], tree.starts[tree.order[i] + 1]):
                j = tree.place[tree.neighbours[p]]
                s = owner[min(i, j)]
                while last_row[s] != i:
                    if last_row[s] < nodes.first[target]:
                        nodes.sources[updates] = s
                        nodes.source_tops[updates] = filled[s]
                        updates += 1
                    last_row[s] = i
                    nodes.rows[nodes.row_starts[s] + filled[s]] = i
                    filled[s] += 1
                    s = nodes.parent[s]
        nodes.update_starts[target + 1] = updates
