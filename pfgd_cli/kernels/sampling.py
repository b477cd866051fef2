"""The size of A D Aᵀ and a look at some of its rows, without forming it."""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.stdint import uint32_t
from cython.cimports.pfgd_cli.kernels.common import Indices, Ints, Mask, Positions, Slots, expect
from cython.cimports.pfgd_cli.kernels.sparse import SparseColumns


def pairs_in(counts: Indices) -> float:
    """Of entries that share a column, each with itself too."""
    total: cython.longlong = 0
    with cython.nogil:
        for j in range(counts.shape[0]):
            count: cython.longlong = counts[j]
            total += count * (count + 1)
    return total / 2.0


def row_lengths(matrix: SparseColumns, is_used: Mask, sample: Positions) -> Any:
    """The entries of at most 32 of its rows, where D is 0 but on the used columns."""
    expect(is_used.shape[0] == matrix.width and sample.shape[0] <= 32)
    own: Slots = np.zeros(matrix.height, np.uint32)  # a bit for each row of the sample
    met: Slots = np.zeros(matrix.height, np.uint32)
    result = np.zeros(sample.shape[0], np.int32)
    lengths: Ints = result
    for k in range(sample.shape[0]):
        expect(0 <= sample[k] < matrix.height)
        own[sample[k]] |= cython.cast(uint32_t, 1) << k
    with cython.nogil:
        for j in range(matrix.width):
            bits: uint32_t = 0
            for p in range(matrix.starts[j], matrix.starts[j + 1] if is_used[j] else 0):
                bits |= own[matrix.rows[p]]
            for p in range(matrix.starts[j], matrix.starts[j + 1] if bits else 0):
                met[matrix.rows[p]] |= bits
        for i in range(matrix.height):
            for k in range(sample.shape[0] if met[i] else 0):
                lengths[k] += met[i] >> k & 1
    return result
