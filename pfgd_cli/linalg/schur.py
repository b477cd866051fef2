"""Gᵀ M⁻¹ G: what eliminating the local rows M takes from the border rows, to which G links them."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas

from pfgd_cli.arrays import Array
from pfgd_cli.linalg.coupling import column_of_entries
from pfgd_cli.linalg.factors import Banded, Diagonal, Factor
from pfgd_cli.linalg.gram import SparseGram, signed_gram


class Schur:
    """`links` is Gᵀ: dense, or sparse by columns with a fixed pattern. Only the result's lower triangle is valid."""

    def __init__(self, local: Factor) -> None:
        self._local = local
        self._gram: SparseGram | None = None
        self._sweep: BandSweep | None = None

    def __call__(self, links: Any) -> Array:
        local = self._local
        if isinstance(local, Diagonal):
            if not sp.issparse(links):
                return signed_gram(links, local.inverse)
            self._gram = self._gram or SparseGram(links, changing=True)
            return self._gram(links, local.inverse)
        if isinstance(local, Banded) and sp.issparse(links):
            self._sweep = self._sweep or BandSweep(local, links)
            if self._sweep.pays:
                return self._sweep(links.data)
        return by_solves(local, links)


def by_solves(local: Factor, links: Any) -> Array:
    """The plain way: a solve for each border row."""
    m, size = links.shape
    total, step = np.zeros((m, m)), max(2_000_000 // size, 1)
    links = links.tocsr() if sp.issparse(links) else links
    for start in range(0, m, step):
        rows = links[start : start + step]
        total[:, start : start + step] = links @ local.solve_columns((rows.toarray() if sp.issparse(rows) else rows).T)
    return total


class BandSweep:
    """Forward substitution in all the blocks of a banded matrix at once, a position within the blocks at a time.

    Only the last few positions are kept, so L⁻¹ G never exists whole, and the work stays in the cache.
    """

    def __init__(self, local: Banded, links: Any) -> None:
        self._local, self._m = local, links.shape[0]
        first_column = local.columns[np.searchsorted(local.rows, np.arange(local.size))]
        starts = np.flatnonzero(np.minimum.accumulate(first_column[::-1])[::-1] == np.arange(local.size))
        sizes = np.diff(starts, append=local.size)
        self.pays = len(starts) * self._m >= 1000
        if not self.pays:
            return
        # Longest first, so that the blocks that reach a position come first.
        order = np.argsort(-sizes, kind="stable")
        self._starts, self._reaching = starts[order], np.searchsorted(-sizes[order], -np.arange(sizes.max()))
        row = column_of_entries(links)
        position = (np.arange(local.size) - np.repeat(starts, sizes))[row]
        self._entries = np.argsort(position, kind="stable")
        self._edges = np.searchsorted(position[self._entries], np.arange(sizes.max() + 1))
        self._block = np.repeat(np.argsort(order), sizes)[row][self._entries]
        self._border, self._row = links.indices[self._entries], row[self._entries]
        self._chain = local.width == 1 and bool(np.diff(self._edges).all()) and self._plan_tiles()

    def _plan_tiles(self) -> bool:
        """The links of each position as a dense tile, if they lie in a few neighbouring border rows."""
        low, high = (end.reduceat(self._border, self._edges[:-1]) for end in (np.minimum, np.maximum))
        offsets, counts = np.append(0, np.cumsum((high + 1 - low) * self._reaching)), np.diff(self._edges)
        self._slots = np.empty(len(self._entries), np.int64)
        self._slots[self._entries] = np.repeat(offsets[:-1] - low * self._reaching, counts) + self._block
        self._slots[self._entries] += self._border * np.repeat(self._reaching, counts)
        self._tiles = list(zip(low.tolist(), (high + 1).tolist(), offsets[:-1].tolist(), strict=True))
        self._rows = np.concatenate([self._starts[:blocks] + k for k, blocks in enumerate(self._reaching)])
        self._tile_entries = int(offsets[-1])
        return self._tile_entries <= 4 * len(self._entries)

    def __call__(self, data: Array) -> Array:
        return self._of_chains(data) if self._chain else self._of_bands(data)

    def _of_chains(self, data: Array) -> Array:
        """For a tridiagonal M, Gᵀ M⁻¹ G is H + Hᵀ, with H = Gᵀ σ (L⁻¹ G − G / 2) and σ the diagonal of M⁻¹."""
        local, tiles = self._local, np.zeros(self._tile_entries)
        tiles[self._slots] = data
        below = np.append(local.multipliers[0], 0.0)
        # σ_i = 1 / d_i + l_i² σ_(i+1)
        sigma = blas.dtbsv(
            1, np.array([np.append(0.0, -(below[:-1] ** 2)), below], order="F"), 1 / local.pivots, diag=1
        )
        sigma, factors = sigma[self._rows], -below[self._rows - 1]
        half, forward = np.zeros((self._m, self._m)), np.zeros((self._m, len(self._starts)))
        height = done = 0
        for blocks, (low, high, offset) in zip(self._reaching.tolist(), self._tiles, strict=True):
            tile = tiles[offset : offset + (high - low) * blocks].reshape(-1, blocks)
            forward[:height, :blocks] *= factors[done : done + blocks]
            forward[low:high, :blocks] += tile / 2
            height = max(height, high)
            half[low:high, :height] += np.dot(tile * sigma[done : done + blocks], forward[:height, :blocks].T)
            forward[low:high, :blocks] += tile / 2
            done += blocks
        return half + half.T

    def _of_bands(self, data: Array) -> Array:
        local, total = self._local, np.zeros((self._m, self._m))
        root = 1 / np.sqrt(local.pivots)
        data = data[self._entries] * root[self._row]
        recent = np.zeros((local.width + 1, self._m, len(self._starts)))
        height = 0  # the border rows that have been met so far lie above this
        for position, blocks in enumerate(self._reaching):
            rows, entries = self._starts[:blocks] + position, slice(*self._edges[position : position + 2])
            height = max(height, self._border[entries].max(initial=-1) + 1)
            current = recent[position % len(recent), :height, :blocks]
            for back in range(1, min(local.width, position) + 1):
                factor = -local.multipliers[back - 1, rows - back] * root[rows] / root[rows - back]
                earlier = recent[(position - back) % len(recent), :height, :blocks]
                if back == 1:
                    np.multiply(earlier, factor, out=current)
                else:
                    current += earlier * factor
            current[self._border[entries], self._block[entries]] += data[entries]
            total[:height, :height] += current @ current.T
        return total
