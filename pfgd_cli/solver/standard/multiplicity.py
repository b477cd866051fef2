"""How many scenarios each variable stands in, which is the weight of its barrier.

A decision that N scenarios share feels the prices of them all. With the barrier of a single variable it lies N times
too near its bounds, and blocks the steps of all.
"""

import numpy as np

from pfgd_cli.solver.standard.form import StandardForm
from pfgd_cli.support.arrays import Array

HEAVIEST = 0.1  # weight that is added in all, for each column. More gains nothing, and slows tall fits


def multiplicities(form: StandardForm) -> Array:
    """For each column, the scenarios from the first to the last of its rows'. The form has `scenarios`."""
    assert form.scenarios is not None
    sparse = form.matrix.sparse
    ids = np.minimum(form.row_ids, form.scenarios.shape[1] - 1)[sparse.indices]
    filled = np.flatnonzero(np.diff(sparse.indptr))
    firsts, stops = form.scenarios
    counts = np.ones(form.n)
    if len(filled):
        starts = sparse.indptr[filled]
        counts[filled] = np.maximum.reduceat(stops[ids], starts) - np.minimum.reduceat(firsts[ids], starts)
    extra = np.maximum(counts - 1, 0)
    total, columns = form.comm.sums(extra.sum(), form.n)
    return 1 + extra * min(HEAVIEST * columns / max(total, 1), 1)
