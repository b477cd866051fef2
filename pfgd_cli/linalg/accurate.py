"""Sums and products that cancellation does not spoil. Only doubles: NumPy's long double is one on some CPUs."""

from collections.abc import Iterable
from math import isqrt, sqrt
from typing import Any

import numpy as np

from pfgd_cli.linalg.matrix.operators import compiled
from pfgd_cli.support.arrays import Array

EPSILON = float(np.finfo(float).eps)
ROOT_EPSILON = sqrt(EPSILON)
LEADING_BITS = np.uint64(0xFFFF_FFFF_F800_0000)  # 26 bits of a mantissa, so that the product of two such is exact
TILE_ENTRIES = 1 << 14  # several temporaries of this many stay in a core's cache


def exact_sum(first: Array, second: Array) -> tuple[Array, Array]:
    """Knuth's two-sum: the rounded sums, and what rounding has cut off."""
    total = first + second
    share = total - first
    return total, (first - (total - share)) + (second - share)


def _split(values: Array) -> tuple[Array, Array]:
    leading = (values.view(np.uint64) & LEADING_BITS).view(float)
    return leading, values - leading


def _grid(magnitudes: Array) -> Array:
    """Rump's extraction: (grid + p) − grid cuts each p to digits that add up exactly, given the sum of their sizes."""
    return np.ldexp(4.0, np.frexp(magnitudes)[1])


def accurate_tdot(matrix: Any, y: Array) -> Array:
    """Aᵀy for an array, or a sparse matrix by columns, right to its own last bit plus about 1e-23 of |A|ᵀ|y|."""
    return np.add(*tdot_parts(matrix, y))


def tdot_parts(matrix: Any, y: Array) -> Array:
    """The same, not yet rounded: two vectors whose sum it is."""
    return _dense_tdot(matrix, y) if isinstance(matrix, np.ndarray) else compiled(matrix).tdot_parts(y)


def accurate_sum(vectors: Iterable[Array]) -> Array:
    total, tails = np.zeros(1), np.zeros(1)
    for vector in vectors:
        total, cut = exact_sum(total, vector)
        tails = tails + cut
    return total + tails


def _dense_tdot(matrix: Array, y: Array) -> Array:
    m, n = matrix.shape
    y_leading, y_trailing = _split(y)
    large, small = parts = np.zeros((2, n))
    width = TILE_ENTRIES // min(max(m, 1), isqrt(TILE_ENTRIES))  # square, unless there are too few rows
    for first in range(0, n, width):
        columns = slice(first, first + width)
        height = TILE_ENTRIES // min(n - first, width)
        ones = np.ones(height)
        for start in range(0, m, height):
            rows = slice(start, start + height)
            leading, trailing = _split(matrix[rows, columns].astype(float, copy=False))
            small[columns] += y_trailing[rows] @ leading + y[rows] @ trailing
            leading *= y_leading[rows, None]
            grid = _grid(ones[: len(leading)] @ abs(leading))
            on_grid = leading + grid
            on_grid -= grid
            leading -= on_grid
            large[columns], cut = exact_sum(large[columns], ones[: len(leading)] @ on_grid)
            small[columns] += cut + ones[: len(leading)] @ leading
    return parts
