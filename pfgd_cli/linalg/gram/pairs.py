"""The size of A D Aᵀ for a sparse A, from the pairs of entries in each column."""

from typing import Any

import numpy as np

from pfgd_cli.kernels.sampling import pairs_in, row_lengths
from pfgd_cli.linalg.matrix.operators import compiled
from pfgd_cli.support.arrays import Array

SAMPLED_ROWS = 24  # of A D Aᵀ, by whose lengths its fullness is judged
_SPREAD = np.arange(SAMPLED_ROWS) * np.pi % 1  # of the way through them, at no period


def pair_count(counts: Array) -> float:
    """From the number of entries in each column."""
    return pairs_in(np.ascontiguousarray(counts, np.int32))


def sampled_entries(matrix: Any, used: Array) -> float:
    """About how many entries the triangle has, with only the `used` columns."""
    m = matrix.shape[0]
    if not m:
        return 0.0
    lengths = row_lengths(compiled(matrix), used.view(np.uint8), (_SPREAD * m).astype(np.intp))
    typical = sorted(lengths.tolist())[SAMPLED_ROWS // 2]  # a few may be dense ones
    return m * (typical + 1) / 2
