"""Positions and parameters, in the shapes that spare a copy."""

from typing import Any

import cython
import numpy as np
from cython.cimports.pfgd_cli.kernels.common import Given, Positions, Size, expect


def compact(positions: Any) -> Any:
    """The positions as a slice if they are consecutive."""
    size: Size = len(positions)
    if size == 0:
        return slice(0, 0)
    first: Size = positions[0]
    if positions[size - 1] != first + size - 1:
        return positions
    each: Positions = np.ascontiguousarray(positions, np.intp)
    for k in range(size):
        if each[k] != first + k:
            return positions
    return slice(first, first + size)


@cython.cfunc
def for_each(values: Any, size: Size) -> Given:
    """From one value for each, or one for all."""
    each: Given = np.array(values, float, copy=None, ndmin=1)
    if each.shape[0] == 1:
        each.shape[0] = size
        each.strides[0] = 0
    expect(each.shape[0] == size)
    return each
