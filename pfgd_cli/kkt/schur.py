"""Gᵀ M⁻¹ G: what eliminating the local rows M takes from the border rows, to which G links them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from pfgd_cli import costs
from pfgd_cli.arrays import Array
from pfgd_cli.costs import Cost
from pfgd_cli.kkt.chains import ChainSweep
from pfgd_cli.linalg.factors.banded import Banded, Diagonal
from pfgd_cli.linalg.factors.base import Factor
from pfgd_cli.linalg.gram import SparseGram, signed_gram
from pfgd_cli.linalg.graphs import components
from pfgd_cli.linalg.operators import column_of_entries, with_data
from pfgd_cli.parallel.limits import limit_reached

LEAST_SWEPT = 1000  # blocks times border rows, below which plain solves are faster than a sweep
SOLVED_AT_ONCE = 2_000_000  # entries of right-hand sides, which bounds their memory
MOST_GROUPS = 0.5  # of the border rows: with more, sharing solves saves too few


class Schur:
    """`links` is Gᵀ: dense, or sparse by columns with a fixed pattern. Only the result's lower triangle is valid."""

    def __init__(self, local: Factor) -> None:
        self._local = local
        self._gram: SparseGram | None = None
        self._sweep: Callable[[Array], Array] | None = None

    def cost(self, border: int) -> Cost:
        if not self._local.fills_in:
            return Cost()  # the layout made a border only because this is cheap
        return Cost(border * self._local.cost.solve, 8 * SOLVED_AT_ONCE) + costs.passes(self._local.size, border)

    def __call__(self, links: Any) -> Array:
        local = self._local
        if isinstance(local, Diagonal):
            if not sp.issparse(links):
                return signed_gram(links, local.inverse)
            self._gram = self._gram or SparseGram(links, changing=True)
            return self._gram(links, local.inverse)
        if isinstance(local, Banded) and sp.issparse(links):
            self._sweep = self._sweep or _sweep_for(local, links)
        elif sp.issparse(links):
            self._sweep = self._sweep or _solves_for(local, links)
        return self._sweep(links.data) if self._sweep else by_solves(local, links)


def _sweep_for(local: Banded, links: Any) -> Callable[[Array], Array]:
    """The fastest way from the values of links with this pattern to the result."""
    first_column = np.arange(local.size) - local.pattern.widths()
    starts = np.flatnonzero(np.minimum.accumulate(first_column[::-1])[::-1] == np.arange(local.size))
    if len(starts) * links.shape[0] < LEAST_SWEPT:
        return _solves_for(local, links)
    if local.width == 1:
        chains = ChainSweep(local, starts, column_of_entries(links), links.indices, links.shape[0])
        if chains.is_compact:
            return chains
    return BandSweep(local, starts, links)


def _solves_for(local: Factor, links: Any) -> Callable[[Array], Array]:
    """Border rows that meet no block in common, as the totals of different regions do, can share a solve."""
    m = links.shape[0]
    if costs.ordering(local.size, 0).seconds < costs.NEWTON_ITERATIONS * m * local.cost.solve:
        blocks = np.unique(components(local.pattern.rows, local.pattern.columns, local.size), return_inverse=True)[1]
        meets = sp.csr_array(
            (np.ones(links.nnz, bool), (links.indices, blocks[column_of_entries(links)])), (m, blocks.max() + 1)
        )
        if (owners := _grouped(meets)) is not None and owners.shape[1] * local.size <= SOLVED_AT_ONCE:
            return SharedSolves(local, links, owners[blocks])
    return lambda data: by_solves(local, with_data(links, data))


def _grouped(meets: Any) -> Array | None:
    """By first fit: for each block and group, the one row of that group which meets it, or -1."""
    m, blocks = meets.shape
    most = min(int(MOST_GROUPS * m), SOLVED_AT_ONCE // blocks)
    if np.bincount(meets.indices, minlength=1).max() > most:
        return None
    owners, groups = np.full((blocks, most), -1, np.int32), 0
    for row, met in enumerate(np.split(meets.indices, meets.indptr[1:-1])):
        is_free = (owners[met, : groups + 1] < 0).all(axis=0)
        if not is_free.any():
            return None
        owners[met, is_free.argmax()] = row
        groups = max(groups, int(is_free.argmax()) + 1)
    return owners[:, :groups]


class SharedSolves:
    """A solve for each group of border rows. `owners[k, group]` is the row to which entry k of its solution belongs."""

    def __init__(self, local: Factor, links: Any, owners: Array) -> None:
        self._local = local
        self._links = links
        self._is_owned = owners >= 0
        self._unknowns = column_of_entries(links)
        group_of = np.zeros(links.shape[0], int)
        group_of[owners[self._is_owned]] = np.nonzero(self._is_owned)[1]
        self._groups = group_of[links.indices]
        self._pattern = owners[self._is_owned], np.append(0, np.cumsum(self._is_owned.sum(axis=1)))

    def __call__(self, data: Array) -> Array:
        sides = np.zeros(self._is_owned.shape, order="F")
        sides[self._unknowns, self._groups] = data
        solved = self._local.solve_columns(sides)[self._is_owned]
        return (with_data(self._links, data) @ sp.csr_array((solved, *self._pattern), self._links.shape[::-1])).toarray(
            order="C"
        )


def by_solves(local: Factor, links: Any) -> Array:
    """The plain way: a solve for each border row."""
    m, size = links.shape
    total, step = np.zeros((m, m)), max(SOLVED_AT_ONCE // size, 1)
    links = links.tocsr() if sp.issparse(links) else links
    for start in range(0, m, step):
        if limit_reached():
            return total + np.nan
        rows = links[start : start + step]
        total[:, start : start + step] = links @ local.solve_columns((rows.toarray() if sp.issparse(rows) else rows).T)
    return total


class BandSweep:
    """Forward substitution in all the blocks of a banded matrix at once, a position within the blocks at a time.

    Only the last few positions are kept, so L⁻¹ G never exists whole, and the work stays in the cache.
    """

    def __init__(self, local: Banded, starts: Array, links: Any) -> None:
        self._local, self._m, sizes = local, links.shape[0], np.diff(starts, append=local.size)
        # Longest first, so that the blocks that reach a position come first.
        order = np.argsort(-sizes, kind="stable")
        self._starts, self._reaching = starts[order], np.searchsorted(-sizes[order], -np.arange(sizes.max()))
        row = column_of_entries(links)
        position = (np.arange(local.size) - np.repeat(starts, sizes))[row]
        self._entries = np.argsort(position, kind="stable")
        self._edges = np.searchsorted(position[self._entries], np.arange(sizes.max() + 1))
        self._block = np.repeat(np.argsort(order), sizes)[row][self._entries]
        self._border, self._row = links.indices[self._entries], row[self._entries]

    def __call__(self, data: Array) -> Array:
        local, total = self._local, np.zeros((self._m, self._m))
        root = 1 / np.sqrt(local.pivots)
        multipliers = local.multipliers
        data = data[self._entries] * root[self._row]
        recent = np.zeros((local.width + 1, self._m, len(self._starts)))
        height = 0  # the border rows that have been met so far lie above this
        for position, blocks in enumerate(self._reaching):
            rows, entries = self._starts[:blocks] + position, slice(*self._edges[position : position + 2])
            height = max(height, self._border[entries].max(initial=-1) + 1)
            current = recent[position % len(recent), :height, :blocks]
            for back in range(1, min(local.width, position) + 1):
                factor = -multipliers[back - 1, rows - back] * root[rows] / root[rows - back]
                earlier = recent[(position - back) % len(recent), :height, :blocks]
                if back == 1:
                    np.multiply(earlier, factor, out=current)
                else:
                    current += earlier * factor
            current[self._border[entries], self._block[entries]] += data[entries]
            total[:height, :height] += current @ current.T
        return total
