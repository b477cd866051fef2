"""Sums and products that cancellation does not spoil. Only doubles: NumPy's long double is one on some CPUs."""

from typing import Any

import numpy as np

from pfgd_cli.arrays import Array
from pfgd_cli.linalg.operators import column_range, with_data

EPSILON = 2.0**-52
LEADING_BITS = np.uint64(0xFFFF_FFFF_F800_0000)  # 26 bits of a mantissa, so that the product of two such is exact
CACHED_ENTRIES = 1 << 15  # temporaries of this many stay in a core's cache


def exact_sum(first: Array, second: Array) -> tuple[Array, Array]:
    """Knuth's two-sum: the rounded sums, and what rounding has cut off."""
    total = first + second
    share = total - first
    return total, (first - (total - share)) + (second - share)


def _split(values: Array) -> tuple[Array, Array]:
    leading = (np.ascontiguousarray(values, float).view(np.uint64) & LEADING_BITS).view(float)
    return leading, values - leading


def accurate_tdot(matrix: Any, y: Array) -> Array:
    """Aᵀy for a matrix stored by columns, right to its own last bit plus about 1e-23 of |A|ᵀ|y|."""
    y_leading, y_trailing = _split(y)
    marks = np.searchsorted(matrix.indptr, np.arange(0, matrix.nnz, CACHED_ENTRIES))
    cuts = np.unique([0, *marks, matrix.shape[1]]).tolist()
    result = np.zeros(matrix.shape[1])
    for start, stop in zip(cuts, cuts[1:], strict=False):
        part = column_range(matrix, slice(start, stop))
        leading, trailing = _split(part.data)
        large, small = _exact_sums(leading * y_leading.take(part.indices), part.indptr)
        small += with_data(part, leading).T @ y_trailing + with_data(part, trailing).T @ y
        result[start:stop] = large + small
    return result


def _exact_sums(values: Array, edges: Array) -> tuple[Array, Array]:
    """Each segment's sum in two parts, by Rump's extraction: the first is exact, and the second tiny."""
    counts = np.diff(edges)
    starts = edges[:-1][counts > 0]
    large, small = np.zeros((2, len(counts)))
    if len(starts):
        grid = np.repeat(np.ldexp(4.0, np.frexp(np.add.reduceat(abs(values), starts))[1]), counts[counts > 0])
        on_grid = (grid + values) - grid
        large[counts > 0] = np.add.reduceat(on_grid, starts)
        small[counts > 0] = np.add.reduceat(values - on_grid, starts)
    return large, small
