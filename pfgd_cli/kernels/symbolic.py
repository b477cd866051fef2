"""The elimination tree of a symmetric pattern, and the size of its factor, in time that does not grow with the fill.

The counts are those of Gilbert, Ng and Peyton, SIAM J. Matrix Anal. Appl. 15, 1994.
"""

import cython
import numpy as np
from cython.cimports.pfgd_cli.kernels.common import Indices, Ints, Size, expect

_BLAS_GAIN = cython.declare(cython.double, 10)  # by which BLAS may pad a lone column and still be faster


@cython.cclass
class EliminationTree:
    """Pivot k is the node `order[k]`. That order is a postorder of the given one, and has the same fill."""

    def __init__(self, starts: Indices, neighbours: Indices, order: Indices) -> None:
        size = order.shape[0]
        expect(starts.shape[0] == size + 1 and starts[0] == 0 and starts[size] <= neighbours.shape[0])
        self.size = size
        self.entries = self.flops = self.lone_flops = 0.0
        self.starts = starts
        self.neighbours = neighbours
        self.order = np.empty(size, np.int32)
        self.place = np.empty(size, np.int32)
        self.place[:] = -1
        self.parent = np.empty(size, np.int32)
        self.counts = np.empty(size, np.int32)
        for k in range(size):
            expect(starts[k] <= starts[k + 1] and 0 <= order[k] < size and self.place[order[k]] < 0)
            self.place[order[k]] = k
        for p in range(starts[size]):
            expect(0 <= neighbours[p] < size)
        work: cython.int[:, ::1] = np.empty((4, size + 1), np.int32)
        with cython.nogil:
            _find_parents(self, order, work[0], work[1])
            _postorder(self, order, work[0], work[1], work[2])
            _count(self, work[0], work[1], work[2], work[3])
            for k in range(size):
                count: cython.double = self.counts[k]
                self.entries += count
                self.flops += count * count
                if not (_continues(self, k) or k and _continues(self, k - 1)) and self.parent[k] < size:
                    above: cython.double = self.counts[self.parent[k]]
                    self.lone_flops += min(count * count, above * above / _BLAS_GAIN)


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _continues(tree: EliminationTree, k: Size) -> cython.bint:
    """Whether the next column has all but the same rows."""
    return k + 1 == tree.parent[k] < tree.size and tree.counts[k + 1] <= tree.counts[k] + tree.counts[k] // 16


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _find_parents(tree: EliminationTree, order: Indices, parent: Ints, ancestor: Ints) -> cython.void:
    """Liu's algorithm. A root's parent is `size`."""
    for k in range(tree.size):
        parent[k] = tree.size
        ancestor[k] = k
        for p in range(tree.starts[order[k]], tree.starts[order[k] + 1]):
            j = tree.place[tree.neighbours[p]]
            while j < k:
                above = ancestor[j]
                ancestor[j] = k
                if above == j:
                    parent[j] = k
                    break
                j = above


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _postorder(tree: EliminationTree, order: Indices, parent: Ints, sizes: Ints, ends: Ints) -> cython.void:
    """Each subtree gets a range of its own size. Children keep their order."""
    for k in range(tree.size + 1):
        sizes[k] = 1
    for k in range(tree.size):
        sizes[parent[k]] += sizes[k]
    ends[tree.size] = tree.size
    for k in range(tree.size - 1, -1, -1):
        place = ends[parent[k]] - 1
        ends[parent[k]] -= sizes[k]
        ends[k] = place
        tree.order[place] = order[k]
        tree.place[order[k]] = place
        tree.parent[place] = tree.place[order[parent[k]]] if parent[k] < tree.size else tree.size


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _count(tree: EliminationTree, first: Ints, latest_first: Ints, latest_leaf: Ints, ancestor: Ints) -> cython.void:
    """A row's subtree adds 1 at each of its leaves, and takes 1 where two of its paths meet and above its root."""
    for j in range(tree.size + 1):
        first[j] = j
        ancestor[j] = j
        latest_first[j] = -1
        latest_leaf[j] = -1
    for j in range(tree.size):
        tree.counts[j] = first[j] == j
        first[tree.parent[j]] = min(first[tree.parent[j]], first[j])
    for j in range(tree.size):
        if tree.parent[j] < tree.size:
            tree.counts[tree.parent[j]] -= 1
        for p in range(tree.starts[tree.order[j]], tree.starts[tree.order[j] + 1]):
            i = tree.place[tree.neighbours[p]]
            if i > j and first[j] > latest_first[i]:
                tree.counts[j] += 1
                if latest_leaf[i] >= 0:
                    tree.counts[_root(ancestor, latest_leaf[i])] -= 1
                latest_first[i] = first[j]
                latest_leaf[i] = j
        ancestor[j] = tree.parent[j]
    for j in range(tree.size):
        if tree.parent[j] < tree.size:
            tree.counts[tree.parent[j]] += tree.counts[j]


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _root(ancestor: Ints, node: Size) -> Size:
    while ancestor[node] != node:
        ancestor[node] = ancestor[ancestor[node]]
        node = ancestor[node]
    return node
