"""The user's A where it is not sparse. It is never copied."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pfgd_cli.kernels import dense
from pfgd_cli.support import costs
from pfgd_cli.support.arrays import CACHED_ENTRIES, Array, Index
from pfgd_cli.support.parallel.cores import spread
from pfgd_cli.support.parallel.limits import LONG_STEP_SECONDS, limit_reached

SPARSE_SHARE = 1 / 24  # of the columns, which lie in a third of the cache lines
LOCKED_RESULT = 512  # entries, up to which NumPy keeps the interpreter's lock during a product
LEAST_HEIGHT = 8  # rows of a tile, which fill a cache line if A is stored by columns
LEAST_REMEMBERED = 64  # rows and columns, from which copies of a product's vectors cost little beside it
LEAST_DEPTH = 1024  # vectors whose outer products one call of syrk adds up, for BLAS to reach its speed


class DenseBlock:
    def __init__(self, entries: Array) -> None:
        self.entries, self.shape = entries, entries.shape
        self._last: dict[Callable, tuple[bytes, Array]] = {}

    def _remembered(self, product: Callable[["DenseBlock", Array], Array], vector: Array) -> Array:
        """A method, the test of its answer and the next warm start often ask for the same product in turn."""
        if min(self.shape) < LEAST_REMEMBERED:
            return product(self, vector)
        given = vector.tobytes()
        last = self._last.get(product)
        if last is None or last[0] != given:
            self._last[product] = last = given, product(self, vector)
        return last[1].copy()

    def _support(self, x: Array) -> Array | None:
        """Where x is not 0, if that is so little of a large matrix that copying it is cheaper than a pass."""
        few = self.entries.size > CACHED_ENTRIES and np.count_nonzero(x) < SPARSE_SHARE * len(x)
        return np.flatnonzero(x) if few else None

    def dot(self, x: Array) -> Array:
        return self._remembered(DenseBlock._dot, x)

    def tdot(self, y: Array) -> Array:
        return self._remembered(DenseBlock._tdot, y)

    def _dot(self, x: Array) -> Array:
        if (support := self._support(x)) is not None:
            return self.columns(support).entries @ x[support]
        (m, n), tiles = self.shape, LOCKED_RESULT // max(self.shape[0], 1) + 1
        if tiles == 1 or m * n < CACHED_ENTRIES:
            return self.entries @ x
        # NumPy keeps the interpreter's lock during a product with a short result, but not during a stack of them.
        cut = n - n % tiles
        stack = self.entries[:, :cut].reshape(m, tiles, -1).transpose(1, 0, 2) @ x[:cut].reshape(tiles, -1, 1)
        return stack.sum(axis=0)[:, 0] + self.entries[:, cut:] @ x[cut:]

    def _tdot(self, y: Array) -> Array:
        return y @ self.entries

    def columns(self, index: Index) -> "DenseBlock":
        if isinstance(index, slice):
            return DenseBlock(self.entries[:, index])
        if not self._by_rows:
            return DenseBlock(self.entries.T[index].T)
        part, height = np.empty((self.shape[0], len(index))), CACHED_ENTRIES // max(len(index), 1) + 1

        def copy(starts: range) -> None:
            for start in starts:
                rows = slice(start, start + height)
                np.take(self.entries[rows], index, axis=1, out=part[rows], mode="clip")

        spread(copy, range(0, self.shape[0], height), costs.passes(part.size, 2).seconds)
        return DenseBlock(part)

    def rows(self, index: Array) -> Array:
        return self.entries[index]

    def column_gram(self, weights: Array, precision: type = np.float64) -> Array:
        """Aᵀ W A, by BLAS syrk on a few rows at a time. NaN if a limit came first."""
        m, n = self.shape
        height = max(CACHED_ENTRIES // max(n, 1), LEAST_DEPTH)
        seconds = costs.dense_gram(n, m).seconds
        uniform = m and (weights == weights[0]).all()
        roots: Array = np.sqrt(weights).astype(precision)[:, None]

        def partial_gram(starts: range) -> Array:
            total = np.zeros((n, n))
            for start in starts:
                if seconds > LONG_STEP_SECONDS and limit_reached():
                    return total + np.nan
                tile = self.entries[start : start + height]
                if not uniform:
                    tile = np.multiply(tile, roots[start : start + height], dtype=precision)
                tile = tile.astype(precision, copy=False)
                total += tile.T @ tile
            return total

        total = sum(spread(partial_gram, range(0, m, height), seconds))
        return total * (weights[0] if uniform else 1.0)  # type: ignore[return-value]

    @property
    def _by_rows(self) -> bool:
        return self.entries.strides[0] >= self.entries.strides[1]

    def _mapped(self, function: np.ufunc, vector: Array, is_transposed: bool) -> Array:
        """function(entries), or its transpose, times the vector. Each core takes some of the stored lines."""
        lines = self.entries if self._by_rows else self.entries.T
        adds_lines = is_transposed == self._by_rows
        is_squared = function is np.square

        def work(own: range) -> Array:
            part = slice(own.start, own.stop)
            if adds_lines:
                return dense.mapped_tdot(lines[part], vector[part], is_squared)
            return dense.mapped_dot(lines[part], vector, is_squared)

        first, *others = spread(work, range(len(lines)), costs.product(0, lines.size).seconds)
        return first if not others else sum(others, first) if adds_lines else np.concatenate([first, *others])

    def mapped_dot(self, function: np.ufunc, x: Array) -> Array:
        """`function` is `np.abs` or `np.square`."""
        if (support := self._support(x)) is not None:
            return self.columns(support)._mapped(function, x[support], False)
        return self._mapped(function, x, False)

    def mapped_tdot(self, function: np.ufunc, y: Array) -> Array:
        return self._mapped(function, y, True)

    def column_maxima(self, weights: Array) -> Array:
        (m, n), largest = self.shape, np.zeros(self.shape[1])
        height = max(CACHED_ENTRIES // max(n, 1), LEAST_HEIGHT)
        for rows in (slice(top, top + height) for top in range(0, m, height)):
            np.maximum(largest, (abs(self.entries[rows]) * weights[rows, None]).max(axis=0), out=largest)
        return largest


class OperatorBlock:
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
