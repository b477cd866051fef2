"""How many scenarios each variable stands in, which is the weight of its barrier.

A decision that N scenarios share feels the prices of them all. With the barrier of a single variable it lies N times
too near its bounds, and blocks the steps of all.
"""

import numpy as np

from pfgd_cli.solver.standard.form import StandardForm
from pfgd_cli.solver.standard.linking import linking_columns
from pfgd_cli.solver.standard.scenarios import scenario_counts, spans_at
from pfgd_cli.support.arrays import Array

HEAVIEST = 0.1  # weight that is added in all, for each column. More gains nothing, and slows tall fits
MANY_ROWS = 1000  # fewer hold too few blocks for the search to pay
MOST_ENTRIES = 0.25  # of all, in the linking columns of a flat problem; with more it is rather a fit


def multiplicities(form: StandardForm) -> Array | None:
    """For each column; None if all are 1. In a flat problem, a linking column's length stands for its scenarios."""
    if form.scenarios is not None:
        extra = np.maximum(scenario_counts(form.matrix.sparse, spans_at(form.scenarios, form.row_ids)) - 1, 0)
    elif form.comm.any(~form.is_local):  # else it is a subproblem of the paper's methods, whose barrier is prescribed
        linking = linking_columns(form.matrix, None, form.comm, MOST_ENTRIES)
        extra = np.zeros(form.n)
        extra[linking] = form.matrix.column_counts()[linking]
    else:
        return None
    total, columns = form.comm.sums(extra.sum(), form.n)
    return 1 + extra * min(HEAVIEST * columns / total, 1) if total else None
