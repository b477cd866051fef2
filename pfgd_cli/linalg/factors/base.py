"""What every factorization provides."""

from typing import Any, NamedTuple

import numpy as np

from pfgd_cli.kernels.assembly import Storage
from pfgd_cli.kernels.graphs import graph_of
from pfgd_cli.support.arrays import Array
from pfgd_cli.support.costs import FactorCost
from pfgd_cli.support.lazy import lazy

MOST_EDGES = 2**31 - 2  # with the nodes, as the orderings count in 32 bits
MOST_ENTRIES = 2**32  # of a factor, as its slots do


class Graph(NamedTuple):
    """The pattern of a symmetric matrix without its diagonal. Each edge is listed at both its ends."""

    starts: Array
    neighbours: Array

    @property
    def size(self) -> int:
        return len(self.starts) - 1

    @property
    def edges(self) -> int:
        return len(self.neighbours) // 2

    def nodes(self) -> Array:
        """The other end of each of `neighbours`."""
        return np.repeat(np.arange(self.size, dtype=np.int32), np.diff(self.starts))

    def with_star(self, nodes: Array) -> "Graph":
        """With the first of these as a neighbour of all the others."""
        centre = nodes[0]
        others = np.setdiff1d(nodes[1:], self.neighbours[self.starts[centre] : self.starts[centre + 1]])
        ends = np.append(others, np.full(len(others), centre))
        order = np.argsort(ends, kind="stable")
        neighbours = np.insert(self.neighbours, self.starts[ends[order]], np.roll(ends, len(others))[order])
        added = np.bincount(ends + 1, minlength=len(self.starts)).cumsum(dtype=np.int32)
        return Graph(self.starts + added, neighbours)


def graph_from(columns: Any, centres: Array, size: int) -> Graph | None:
    """As `kernels.graphs.graph_of` describes it. None if it is too large to order."""
    found = graph_of(columns, centres, size, MOST_EDGES - size)
    return Graph(*found) if found else None


class Factor:
    """Making one is the symbolic phase, which allocates nothing of the factor's size.

    The matrix is written into `values`, as `storage` lays it out, and factored there.
    """

    name = "too large"
    fills_in = True
    least_pivot = 1.0  # of the last factorization, over the magnitudes of its parts

    def __init__(self, size: int, cost: FactorCost) -> None:
        self.size = size
        self.cost = cost

    @lazy
    def storage(self) -> Storage:
        return self._laid_out()

    @lazy
    def values(self) -> Array:
        return np.empty(self.storage.entries)

    def _laid_out(self) -> Storage:
        raise NotImplementedError

    def factor(self, sizes: Array) -> bool:
        """False if a pivot fails, or a limit is reached first. `sizes` are the rows' squared lengths, for pivoting."""
        raise NotImplementedError

    def solve(self, rhs: Array) -> Array:
        raise NotImplementedError

    def solve_columns(self, rhs: Array) -> Array:
        return np.column_stack([self.solve(column) for column in rhs.T])
