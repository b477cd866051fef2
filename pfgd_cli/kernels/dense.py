"""What BLAS lacks for a dense matrix, such as products with the magnitudes of its entries without a copy."""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import NAN, fabs
from cython.cimports.pfgd_cli.kernels.common import Given, Ints, Mask, Reals, Size, Table, expect, is_finite


def mapped_dot(entries: Table, x: Given, is_squared: cython.bint) -> Any:
    """Four rows at a time, whose sums do not wait for each other."""
    height, width = entries.shape[0], entries.shape[1]
    expect(x.shape[0] == width)
    result = np.empty(height)
    totals: Reals = result
    with cython.nogil:
        for top in range(0, height, 4):
            second, third, fourth = min(top + 1, height - 1), min(top + 2, height - 1), min(top + 3, height - 1)
            a = b = c = d = 0.0
            for j in range(width):
                a += _mapped(entries[top, j], is_squared) * x[j]
                b += _mapped(entries[second, j], is_squared) * x[j]
                c += _mapped(entries[third, j], is_squared) * x[j]
                d += _mapped(entries[fourth, j], is_squared) * x[j]
            totals[top], totals[second], totals[third], totals[fourth] = a, b, c, d
    return result


def mapped_tdot(entries: Table, y: Given, is_squared: cython.bint) -> Any:
    """Four rows at a time, for one pass over the result."""
    height, width = entries.shape[0], entries.shape[1]
    expect(y.shape[0] == height)
    result = np.zeros(width)
    totals: Reals = result
    odd: Size = height % 4
    with cython.nogil:
        for i in range(odd):
            for j in range(width):
                totals[j] += _mapped(entries[i, j], is_squared) * y[i]
        for top in range(odd, height, 4):
            a, b, c, d = y[top], y[top + 1], y[top + 2], y[top + 3]
            for j in range(width):
                upper = _mapped(entries[top, j], is_squared) * a + _mapped(entries[top + 1, j], is_squared) * b
                lower = _mapped(entries[top + 2, j], is_squared) * c + _mapped(entries[top + 3, j], is_squared) * d
                totals[j] += upper + lower
    return result


def principal_part(matrix: Table, diagonal: Given, is_taken: Mask, growth: float) -> Any:
    """The lower triangle of some rows and columns, with that `diagonal` times the `growth`, or 1 where it is none."""
    size = matrix.shape[0]
    expect(size == matrix.shape[1] == diagonal.shape[0] == is_taken.shape[0])
    taken: Ints = np.empty(size, np.int32)
    count: Size = 0
    for j in range(size):
        taken[count] = j
        count += is_taken[j] != 0
    result = np.zeros((count, count))
    part: cython.double[:, ::1] = result
    with cython.nogil:
        for i in range(count):
            for k in range(i):
                part[i, k] = matrix[taken[i], taken[k]]
            part[i, i] = growth * diagonal[taken[i]] if diagonal[taken[i]] > 0 else 1.0
    return result


def least_pivot(roots: Given, diagonal: Given) -> float:
    """Over its entry of the matrix's `diagonal`, from that of a Cholesky factor. NaN if one is not finite."""
    expect(roots.shape[0] == diagonal.shape[0])
    least = 1.0
    for i in range(roots.shape[0]):
        if not is_finite(roots[i]):
            return NAN
        least = min(least, roots[i] * roots[i] / diagonal[i])
    return least


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _mapped(value: float, is_squared: cython.bint) -> float:
    return value * value if is_squared else fabs(value)
