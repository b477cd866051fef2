"""Which scenarios the rows and columns belong to, where a problem's parts declare that."""

from typing import Any

import numpy as np

from pfgd_cli.support.arrays import Array


def spans_at(scenarios: Array, row_ids: Array) -> Array:
    """Each row's first scenario, and the one after its last."""
    return scenarios[:, np.minimum(row_ids, scenarios.shape[1] - 1)]


def scenario_counts(sparse: Any, spans: Array) -> Array:
    """For each column, the scenarios from the first to the last of its rows'. It is below 1 if they have none."""
    filled = np.flatnonzero(np.diff(sparse.indptr))
    counts = np.zeros(sparse.shape[1])
    if len(filled):
        firsts, stops = (ends[sparse.indices] for ends in spans)
        starts = sparse.indptr[filled]
        counts[filled] = np.maximum.reduceat(stops, starts) - np.minimum.reduceat(firsts, starts)
    return counts
