"""The size of A D Aᵀ for a sparse A, from the pairs of entries in each column."""

from typing import Any

import numpy as np

from pfgd_cli.support.arrays import Array, ranges

SAMPLED_ROWS = 24  # of A D Aᵀ, by whose lengths its fullness is judged


def pair_count(counts: Array) -> float:
    """From the number of entries in each column."""
    counts = counts.astype(float)
    return float(counts @ (counts + 1)) / 2


def sampled_entries(matrix: Any, used: Array) -> float:
    """About how many entries the triangle has, with only the `used` columns."""
    m = matrix.shape[0]
    sample = np.zeros(m, np.int8)
    sample[(np.arange(SAMPLED_ROWS) * np.pi % 1 * m).astype(int)] = np.arange(1, SAMPLED_ROWS + 1)
    entries = np.flatnonzero(sample.take(matrix.indices))
    columns = np.searchsorted(matrix.indptr, entries, "right") - 1
    counts = (matrix.indptr[columns + 1] - matrix.indptr[columns]) * used[columns]
    neighbours = matrix.indices[ranges(matrix.indptr[columns], counts)]
    met = np.zeros((SAMPLED_ROWS + 1, m), bool)
    met[np.repeat(sample[matrix.indices[entries]], counts), neighbours] = True
    typical = np.median([np.count_nonzero(row) for row in met[1:]])  # a few may be dense ones
    return float(m * (typical + 1) / 2)
