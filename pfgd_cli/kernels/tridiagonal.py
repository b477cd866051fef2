"""L D Lᵀ of a tridiagonal matrix. Each step waits for the one before, whose result is carried and not read back."""

from typing import Any

import cython
import numpy as np
from cython.cimports.pfgd_cli.kernels.common import Given, Reals, Table, Values, expect, is_finite


def factor(band: Table) -> tuple[Any, Any, bool]:
    """From each row's diagonal entry and the one below that: D, L, and whether the matrix is positive definite."""
    size = band.shape[0]
    expect(size > 0 and band.shape[1] == 2)
    parts = np.empty(size), np.empty(size - 1)
    pivots: Reals = parts[0]
    multipliers: Reals = parts[1]
    pivot = band[0, 0]
    is_definite: cython.bint = True
    with cython.nogil:
        for i in range(size - 1):
            pivots[i] = pivot
            is_definite &= pivot > 0 and is_finite(pivot)
            multipliers[i] = band[i, 1] / pivot
            pivot = band[i + 1, 0] - multipliers[i] * band[i, 1]
        pivots[size - 1] = pivot
    return parts[0], parts[1], is_definite and pivot > 0 and is_finite(pivot)


def solve(pivots: Values, multipliers: Values, rhs: Given) -> Any:
    size = pivots.shape[0]
    expect(size == rhs.shape[0] == multipliers.shape[0] + 1)
    result = np.empty(size)
    x: Reals = result
    with cython.nogil:
        carried = rhs[0]
        for i in range(size - 1):
            x[i] = carried / pivots[i]
            carried = rhs[i + 1] - multipliers[i] * carried
        carried /= pivots[size - 1]
        x[size - 1] = carried
        for i in range(size - 2, -1, -1):
            carried = x[i] - multipliers[i] * carried
            x[i] = carried
    return result


def inverse_diagonal(pivots: Values, multipliers: Values, dependent: float) -> Any:
    """The diagonal σ of the inverse, from σ_i = 1 / d_i + l_i² σ_(i+1).

    A pivot below the share `dependent` of what elimination took from it counts as that large instead.
    """
    size = pivots.shape[0]
    expect(size == multipliers.shape[0] + 1)
    result = np.empty(size)
    sigma: Reals = result
    carried = 0.0
    with cython.nogil:
        for i in range(size - 1, -1, -1):
            taken = multipliers[i - 1] * multipliers[i - 1] * pivots[i - 1] if i else 0.0
            carried += 1 / (taken if pivots[i] < dependent * taken else pivots[i])
            sigma[i] = carried
            carried *= multipliers[i - 1] * multipliers[i - 1] if i else 0.0
    return result
