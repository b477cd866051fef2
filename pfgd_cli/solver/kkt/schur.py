"""Gᵀ M⁻¹ G: what eliminating the local rows M takes from the border rows, to which G links them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from pfgd_cli.linalg.factors.banded import Banded, Diagonal
from pfgd_cli.linalg.factors.base import Factor
from pfgd_cli.linalg.gram.border import SparseGram, signed_gram
from pfgd_cli.linalg.matrix.operators import column_of_entries, with_data
from pfgd_cli.solver.kkt.chains import ChainSweep
from pfgd_cli.support import costs
from pfgd_cli.support.arrays import Array
from pfgd_cli.support.costs import Cost
from pfgd_cli.support.parallel.limits import limit_reached

LARGEST_TEMPORARY = 2_000_000  # entries of the border's rows that are dense at once, which bounds their memory


class Schur:
    """`links` is Gᵀ: dense, or sparse by columns with a fixed pattern. Only the result's lower triangle is valid."""

    def __init__(self, local: Factor) -> None:
        self._local = local
        self._gram: SparseGram | None = None
        self._sweep: Callable[[Array], Array] | None = None

    def cost(self, border: int) -> Cost:
        if not self._local.fills_in:
            return Cost()  # the layout made a border only because this is cheap
        return Cost(border * self._local.cost.solve, 8 * LARGEST_TEMPORARY) + costs.passes(self._local.size, border)

    def __call__(self, links: Any) -> Array:
        local = self._local
        if isinstance(local, Diagonal):
            if not sp.issparse(links):
                return signed_gram(links, local.inverse)
            self._gram = self._gram or SparseGram(links)
            return self._gram(links, local.inverse)
        if isinstance(local, Banded) and sp.issparse(links):
            self._sweep = self._sweep or _sweep_for(local, links)
            return self._sweep(links.data)
        return by_solves(local, links)


def _sweep_for(local: Banded, links: Any) -> Callable[[Array], Array]:
    """The fastest way from the values of links with this pattern to the result."""
    starts = np.flatnonzero(np.minimum.accumulate(local.first_columns[::-1])[::-1] == np.arange(local.size))
    longest = np.diff(starts, append=local.size).max()
    sweeping = costs.passes(0, 4 * local.width).repeated(longest)  # its calls at each position
    if links.shape[0] * local.cost.solve < sweeping.seconds:
        return lambda data: by_solves(local, with_data(links, data))
    if local.width == 1:
        chains = ChainSweep(local, starts, column_of_entries(links), links.indices, links.shape[0])
        if chains.is_compact:
            return chains
    return BandSweep(local, starts, links)


def by_solves(local: Factor, links: Any) -> Array:
    """The plain way: a solve for each border row."""
    m, size = links.shape
    total, step = np.zeros((m, m)), max(LARGEST_TEMPORARY // size, 1)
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
        self._local = local
        self._m = links.shape[0]
        sizes = np.diff(starts, append=local.size)
        # Longest first, so that the blocks that reach a position come first.
        order = np.argsort(-sizes, kind="stable")
        self._starts, self._reaching = starts[order], np.searchsorted(-sizes[order], -np.arange(sizes.max()))
        row = column_of_entries(links)
        position = (np.arange(local.size) - np.repeat(starts, sizes))[row]
        self._entries = np.argsort(position, kind="stable")
        self._edges = np.searchsorted(position[self._entries], np.arange(sizes.max() + 1))
        self._block = np.repeat(np.argsort(order), sizes)[row][self._entries]
        self._row = row[self._entries]
        # The border rows are numbered as they are met, so that the early positions need only a corner.
        met = np.full(self._m, len(row))
        np.minimum.at(met, links.indices, position)
        self._numbers = np.argsort(np.argsort(met, kind="stable"))
        self._border = self._numbers[links.indices[self._entries]]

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
        return total.take(self._numbers, axis=0).take(self._numbers, axis=1)
