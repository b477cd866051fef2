"""Gᵀ M⁻¹ G for a tridiagonal M of many blocks, whose rows at one position link to the same few border rows: ramps.

With σ the diagonal of M⁻¹, its entry (j, k) is √(σ_j σ_k) times the product of the correlations ρ of the neighbours
between j and k. That is a ratio of running products, so the sum over all the blocks is a matrix product.
"""

import numpy as np
from scipy.linalg import blas

from pfgd_cli.arrays import Array, numbered
from pfgd_cli.linalg.factors import Banded

STRETCH, LEAST_CORRELATION = 12, 1e-17  # so many positions share a running product, which then cannot underflow


class ChainSweep:
    """A `kind` of link is a position within the blocks and a border row. Arrays have a column for each block."""

    def __init__(self, local: Banded, starts: Array, rows: Array, border: Array, m: int) -> None:
        """`starts` are the blocks' first rows. Each link joins one of `rows` to one of `border`, which are below m."""
        sizes = np.diff(starts, append=local.size)
        self._local, self._m, length, blocks = local, m, int(sizes.max()), len(starts)
        block, position = np.repeat(np.arange(blocks), sizes), np.arange(local.size) - np.repeat(starts, sizes)
        kinds, kind = numbered(position[rows] * m + border, length * m)
        self.suits = len(kinds) <= 4 * length and max(len(kinds), length) * blocks <= 4 * len(rows)
        if not self.suits:
            return
        self._shape, self._places = (len(kinds), blocks), kind * np.int64(blocks) + block[rows]
        self._grid = np.minimum(starts + np.arange(length)[:, None], starts + sizes - 1)  # short blocks are padded
        self._stretches = []
        for first in range(0, length, STRETCH):
            span = slice(*np.searchsorted(kinds, [first * m, (first + STRETCH) * m]))
            at, linked = np.divmod(kinds[span] - first * m, m)
            targets = np.unique(linked)
            later = (np.sign(at[:, None] - at) + 1) / 2  # a half for links at one position, which meet twice
            self._stretches.append((first, span, at, targets, 1.0 * (targets[:, None] == linked), later))

    def __call__(self, data: Array) -> Array:
        """From the links' values. It is H + Hᵀ, where H has the pairs whose first link is the later one."""
        roots, correlations = self._inverse()
        links, half = np.zeros(self._shape), np.zeros((self._m, self._m))
        links.reshape(-1)[self._places] = data
        earlier, height = np.zeros((self._m, self._shape[1])), 0  # all links so far, carried to the stretch's start
        for first, span, at, targets, fold, later in self._stretches:
            products = np.cumprod(correlations[first : first + STRETCH], axis=0)
            weighted, running = links[span] * roots[first + at], products[at]
            ahead, behind = weighted * running, weighted / running
            within = np.where(later, later * np.dot(ahead, behind.T), 0)
            half[targets[:, None], targets] += fold @ within @ fold.T
            half[targets, :height] += np.dot(np.dot(fold, ahead), earlier[:height].T)
            earlier[targets] += np.dot(fold, behind)
            height = max(height, targets.max(initial=-1) + 1)
            earlier[:height] *= products[-1]
        return half + half.T

    def _inverse(self) -> tuple[Array, Array]:
        """√σ, and each row's correlation with the one before it, from σ_i = 1 / d_i + l_i² σ_(i+1)."""
        local = self._local
        below, band = local.multipliers[0], np.zeros((local.size, 2))
        np.multiply(below, -below, out=band[1:, 0])
        roots = np.sqrt(blas.dtbsv(1, band.T, 1 / local.pivots, diag=1, overwrite_x=1))
        correlations = np.append(0.0, -below * roots[1:] / roots[:-1])
        correlations[np.flatnonzero(abs(correlations) < LEAST_CORRELATION)] = LEAST_CORRELATION
        return roots.take(self._grid), correlations.take(self._grid)
