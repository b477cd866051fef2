"""Gᵀ M⁻¹ G for a tridiagonal M of many blocks, whose rows at one position link to the same few border rows: ramps.

With σ the diagonal of M⁻¹, its entry (j, k) is √(σ_j σ_k) times the product of the correlations ρ of the neighbours
between j and k. That is a ratio of running products, so the sum over all the blocks is a matrix product.
"""

import numpy as np

from pfgd_cli.kernels.tridiagonal import inverse_diagonal
from pfgd_cli.linalg.accurate import EPSILON
from pfgd_cli.linalg.factors.banded import Banded
from pfgd_cli.support.arrays import Array, compact, numbered

STRETCH = 12  # so many positions share a running product, which then cannot underflow
DEPENDENT = 1e-12  # of what elimination took from a diagonal entry: a pivot that is only regularization
MOST_WASTE = 8  # times the work of links that fill their arrays with one kind at each position


class ChainSweep:
    """A `kind` of link is a position within the blocks and a border row. Arrays have a column for each block."""

    def __init__(self, local: Banded, starts: Array, rows: Array, border: Array, m: int) -> None:
        """`starts` are the blocks' first rows. Each link joins one of `rows` to one of `border`, which are below m."""
        sizes = np.diff(starts, append=local.size)
        self._local = local
        self._m = m
        length = int(sizes.max())
        blocks = len(starts)
        block, position = np.repeat(np.arange(blocks), sizes), np.arange(local.size) - np.repeat(starts, sizes)
        kinds, (kind,) = numbered([position[rows] * m + border], length * m)
        widest = np.bincount(kinds // (m * STRETCH), minlength=1).max()
        crowding = max(widest / STRETCH, 1)  # kinds at each position; the work grows with its square
        self.is_compact = crowding**2 * length * blocks <= MOST_WASTE * len(rows)
        if not self.is_compact:
            return
        # Padding gives every stretch equally many kinds, and every block equally many positions.
        stretches, (position, linked) = -(-length // STRETCH), np.divmod(kinds, m)
        stretch = position // STRETCH
        slot = np.arange(len(kinds)) - np.searchsorted(stretch, stretch)
        self._at = np.repeat(np.arange(stretches)[:, None] * STRETCH, widest, axis=1)
        self._at[stretch, slot] = position
        self._places = (stretch * widest + slot)[kind] * blocks + block[rows]
        self._grid = np.minimum(starts + np.arange(stretches * STRETCH)[:, None], starts + sizes - 1)
        self._later = (np.sign(self._at[:, :, None] - self._at[:, None]) + 1) / 2  # links at one position meet twice
        self._folds = []  # for each stretch, its border rows, and the matrix that adds up its kinds by those
        for own in np.split(linked, np.searchsorted(stretch, np.arange(1, stretches))):
            targets = np.unique(own)
            fold = np.zeros((len(targets), widest))
            fold[np.searchsorted(targets, own), np.arange(len(own))] = 1
            self._folds.append((compact(targets), fold, targets.max(initial=-1) + 1))

    def __call__(self, data: Array) -> Array:
        """From the links' values. It is H + Hᵀ, where H has the pairs whose first link is the later one."""
        roots, running = self._inverse()
        products = running.reshape(len(self._at), STRETCH, -1)
        for k in range(1, STRETCH):
            products[:, k] *= products[:, k - 1]
        ahead, behind = (roots * running)[self._at], (roots / running)[self._at]
        links, half = np.zeros(ahead.shape), np.zeros((self._m, self._m))
        links.reshape(-1)[self._places] = data
        ahead *= links
        behind *= links
        within = np.where(self._later, self._later * (ahead @ behind.transpose(0, 2, 1)), 0)
        earlier, height = np.zeros((self._m, len(running[0]))), 0  # the links so far, carried to the stretch's start
        for k, (targets, fold, top) in enumerate(self._folds):
            height = max(height, top)
            part = np.dot(np.dot(fold, ahead[k]), earlier[:height].T)
            part[:, targets] += fold @ within[k] @ fold.T
            half[targets, :height] += part
            earlier[targets] += np.dot(fold, behind[k])
            earlier[:height] *= products[k, -1]
        return half + half.T

    def _inverse(self) -> tuple[Array, Array]:
        """√σ, and each row's correlation with the one before it."""
        below = self._local.multipliers[0]
        # A dependent row takes nothing from the border, but that would show only once its huge σ had cancelled.
        roots = np.sqrt(inverse_diagonal(self._local.pivots, below, DEPENDENT))
        correlations = np.append(0.0, -below * roots[1:] / roots[:-1])
        correlations[np.flatnonzero(abs(correlations) < EPSILON)] = EPSILON  # lost in rounding anyway
        return roots.take(self._grid), correlations.take(self._grid)
