"""How many scenarios each variable stands in, which is the weight of its barrier.

A decision that N scenarios share feels the prices of them all. With the barrier of a single variable it lies N times
too near its bounds, and blocks the steps of all.
"""

from typing import Any

import numpy as np

from pfgd_cli.solver.standard.form import StandardForm
from pfgd_cli.support.arrays import Array

HEAVIEST = 0.1  # weight that is added in all, for each column. More gains nothing, and slows tall fits


def multiplicities(form: StandardForm) -> Array:
    """For each column of a form that has `scenarios`."""
    assert form.scenarios is not None
    extra = np.maximum(scenario_counts(form.matrix.sparse, spans_at(form.scenarios, form.row_ids)) - 1, 0)
    total, columns = form.comm.sums(extra.sum(), form.n)
    return 1 + extra * min(HEAVIEST * columns / max(total, 1), 1)


def spans_at(scenarios: Array, row_ids: Array) -> Array:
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
