"""Unknowns that meet few others and not each other, eliminated all at once before the rest is ordered.

Variable upper bounds (x ≤ y for each of many x) make most of a matrix such leaves on a few hubs, on which an ordering
by minimum degree is at its slowest.
"""

from collections.abc import Callable
from copy import copy

import numpy as np
import scipy.sparse as sp

from pfgd_cli import costs
from pfgd_cli.arrays import Array
from pfgd_cli.linalg.factors.base import Factor, Pattern
from pfgd_cli.linalg.operators import with_data
from pfgd_cli.linalg.pairs import ChangingPairs

MOST_NEIGHBOURS = 3  # eliminating such an unknown adds no more entries than it removes
LEAST_SHARE = 0.7  # of the unknowns; with fewer leaves, the rest takes as long to order as the whole


def leaves_of(pattern: Pattern) -> Array | None:
    """A mask of them, if they are most of the unknowns but not all."""
    rows, columns, size = pattern.rows, pattern.columns, pattern.size
    neighbours = np.bincount(rows, minlength=size) + np.bincount(columns, minlength=size) - 2
    is_leaf = neighbours <= MOST_NEIGHBOURS
    if is_leaf.mean() < LEAST_SHARE:
        return None
    is_leaf[rows[is_leaf[rows] & is_leaf[columns] & (rows != columns)]] = False
    return is_leaf if LEAST_SHARE <= is_leaf.mean() < 1 else None


class Pruned(Factor):
    """The leaves' pivots are the diagonal entries. What is left is the core, whose factorization `choose` picks."""

    def __init__(self, pattern: Pattern, is_leaf: Array, choose: Callable[[Pattern], Factor]) -> None:
        self._leaves, self._inner = np.flatnonzero(is_leaf), np.flatnonzero(~is_leaf)
        size = len(self._inner)
        place = np.where(is_leaf, np.cumsum(is_leaf), np.cumsum(~is_leaf)) - 1
        rows, columns = place[pattern.rows], place[pattern.columns]
        in_leaf_row, in_leaf_column = is_leaf[pattern.rows], is_leaf[pattern.columns]
        self._pivots = np.flatnonzero(in_leaf_row & in_leaf_column)
        self._staying = np.flatnonzero(~(in_leaf_row | in_leaf_column))

        links = np.flatnonzero(in_leaf_row != in_leaf_column)
        ends = np.where(in_leaf_row, columns, rows)[links], np.where(in_leaf_row, rows, columns)[links]
        self._links = sp.csc_array((links, ends), shape=(size, len(self._leaves)))
        self._links_transposed = self._links.T
        self._linking = self._links.data
        self._pairs = ChangingPairs(self._links)
        staying = rows[self._staying] * size + columns[self._staying]
        distinct, (self._staying_slots,) = self._pairs.compress([staying], size * size)
        self._inverse = np.zeros(0)
        self._own_cost = costs.leaf_elimination(pattern.size, len(links), len(self._pairs.slots))
        self._hold(pattern, choose(Pattern(*np.divmod(distinct, size), size, pattern.definite, balanced=False)))

    def _hold(self, pattern: Pattern, core: Factor) -> None:
        super().__init__(pattern, self._own_cost + core.cost)
        self.core = core
        self.name = f"{core.name}, after its leaves"

    def with_core(self, core: Factor) -> "Pruned":
        other = copy(self)
        other._hold(self.pattern, core)
        return other

    def factor(self, values: Array) -> bool:
        self._inverse = 1 / values[self._pivots]
        links = values[self._linking]
        self._links = with_data(self._links, links)
        self._links_transposed = with_data(self._links_transposed, links)
        core = self._pairs(links, -self._inverse)
        core[self._staying_slots] += values[self._staying]
        return bool(np.isfinite(self._inverse).all()) and self.core.factor(core)

    def solve(self, rhs: Array) -> Array:
        inverse = self._inverse if rhs.ndim == 1 else self._inverse[:, None]
        alone = inverse * rhs[self._leaves]
        left = rhs[self._inner] - self._links @ alone
        solution = np.empty(rhs.shape)
        solution[self._inner] = inner = self.core.solve(left) if rhs.ndim == 1 else self.core.solve_columns(left)
        solution[self._leaves] = alone - inverse * (self._links_transposed @ inner)
        return solution

    solve_columns = solve
