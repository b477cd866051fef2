"""The user's A where it is not sparse. It is never copied."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pfgd_cli.arrays import Array

CACHED_ENTRIES = 1 << 16  # a temporary of this many stays in a core's cache


class DenseHead:
    def __init__(self, entries: Array) -> None:
        self.entries, self.shape = entries, entries.shape

    def dot(self, x: Array) -> Array:
        (m, n), tiles = self.shape, 512 // max(self.shape[0], 1) + 1
        if tiles == 1 or m * n < CACHED_ENTRIES:
            return self.entries @ x
        # NumPy keeps the interpreter's lock during a product with a short result, but not during a stack of them.
        cut = n - n % tiles
        stack = self.entries[:, :cut].reshape(m, tiles, -1).transpose(1, 0, 2) @ x[:cut].reshape(tiles, -1, 1)
        return stack.sum(axis=0)[:, 0] + self.entries[:, cut:] @ x[cut:]

    def tdot(self, y: Array) -> Array:
        return y @ self.entries

    def tiles(self, function: np.ufunc) -> Iterator[tuple[slice, slice, Array]]:
        """function(entries), a piece at a time, along the direction in which they are stored."""
        (m, n), by_rows = self.shape, self.entries.strides[0] >= self.entries.strides[1]
        along = max(min(n if by_rows else m, CACHED_ENTRIES // 8), 1)
        height, width = (CACHED_ENTRIES // along, along) if by_rows else (along, CACHED_ENTRIES // along)
        for i in range(0, m, height):
            for j in range(0, n, width):
                rows, columns = slice(i, i + height), slice(j, j + width)
                yield rows, columns, function(self.entries[rows, columns])

    def mapped_dot(self, function: np.ufunc, x: Array) -> Array:
        total = np.zeros(self.shape[0])
        for rows, columns, tile in self.tiles(function):
            total[rows] += np.dot(tile, x[columns])
        return total

    def mapped_tdot(self, function: np.ufunc, y: Array) -> Array:
        total = np.zeros(self.shape[1])
        for rows, columns, tile in self.tiles(function):
            total[columns] += y[rows] @ tile
        return total

    def column_maxima(self, weights: Array) -> Array:
        largest = np.zeros(self.shape[1])
        for rows, columns, tile in self.tiles(np.abs):
            tile *= weights[rows, None]
            np.maximum(largest[columns], tile.max(axis=0), out=largest[columns])
        return largest


class OperatorHead:
    """A LinearOperator. Sums of magnitudes are replaced by 2-norms, which are smaller, from seeded random probes."""

    PROBES = 12

    def __init__(self, operator: Any) -> None:
        self.operator, self.shape = operator, operator.shape

    def dot(self, x: Array) -> Array:
        return np.array(self.operator.matvec(x), float).reshape(-1)

    def tdot(self, y: Array) -> Array:
        return np.array(self.operator.rmatvec(y), float).reshape(-1)

    def _probed(self, product: Any, function: np.ufunc, weights: Array) -> Array:
        rng, scale = np.random.default_rng(0), np.sqrt(weights) if function is np.square else weights
        draws = (scale * (rng.random(len(scale), np.float32) - 0.5) for _ in range(self.PROBES))  # of variance 1/12
        squares = sum(product(draw) ** 2 for draw in draws) * 12 / self.PROBES
        return self._evened(np.asarray(squares)) if function is np.square else np.sqrt(squares)

    def _evened(self, squares: Array) -> Array:
        """Draws the estimates together as far as chance explains their spread, which would distort a metric."""
        if np.count_nonzero(positive := squares > 0) < 3:
            return squares
        logs, noise = np.log(squares[positive]), 2 / (self.PROBES - 1)  # about the variance of a log
        offsets = logs - logs.mean()
        offsets[abs(offsets) > 8 * np.sqrt(noise)] = 0  # no chance explains those
        chance = offsets * noise / max(offsets.var(), noise)
        evened = np.exp(logs - chance)
        squares[positive] = evened * (squares.sum() / evened.sum())
        return squares

    def mapped_dot(self, function: np.ufunc, x: Array) -> Array:
        return self._probed(self.dot, function, x)

    def mapped_tdot(self, function: np.ufunc, y: Array) -> Array:
        return self._probed(self.tdot, function, y)

    def column_maxima(self, weights: Array) -> Array:
        return self.mapped_tdot(np.abs, weights) / np.sqrt(self.shape[0])
