"""How far a variable can move, and how far it must move to matter."""

import numpy as np

from pfgd_cli.kernels.elementwise import clip, ratio
from pfgd_cli.linalg.matrix.columns import has_entries
from pfgd_cli.linalg.matrix.operators import compiled
from pfgd_cli.model.rounding import ROUNDING
from pfgd_cli.solver.certify.tolerances import MOST_DENSE_ENTRIES
from pfgd_cli.solver.standard.form import StandardForm
from pfgd_cli.support.arrays import TINY, Array

FEW = 0.25  # of a dense matrix's columns, below which it pays to copy them out


def reach_of(form: StandardForm, sizes: Array, needed: Array | None = None) -> Array:
    """The least size at which each variable would dominate a row; 0 if it has none, or perhaps if not `needed`."""
    matrix, weights = form.matrix, ratio(sizes > 0, sizes)
    if needed is not None and matrix.block and has_entries(matrix) and np.count_nonzero(needed) < FEW * form.n:
        stiffness = np.zeros(form.n)
        stiffness[needed] = matrix.columns(np.flatnonzero(needed)).column_maxima(weights)
    else:
        stiffness = matrix.column_maxima(weights)
    return ratio(stiffness > 0, stiffness)


def implied_widths(form: StandardForm, activity: Array, needed: Array) -> Array:
    """How far the rows, each taken alone with the bounds, let the `needed` variables move: a budget bounds its items.

    `activity` is that of the point from which they move, which may miss its rows a little.
    """
    widths = np.full(form.n, np.inf)
    if not form.comm.any(needed := needed & (np.isfinite(form.lower) | np.isfinite(form.upper))):
        return widths
    sparse = form.matrix.as_sparse(MOST_DENSE_ENTRIES)
    if form.comm.any(sparse is None):
        return widths
    matrix = compiled(sparse) if form.matrix.block else form.matrix.compiled
    least, most = form.combined(matrix.activity_limits(form.lower, form.upper)).T
    top, bottom = np.maximum(form.row_upper, activity), np.minimum(form.row_lower, activity)
    room = np.minimum(top - least + ROUNDING * abs(least), most - bottom + ROUNDING * abs(most))
    if form.comm.any(offsets := clip(0, form.lower, form.upper)):
        room += 2 * ROUNDING * form.row_sizes(offsets)
    return np.where(needed, ratio(1, matrix.column_maxima(1 / np.maximum(room, TINY))), np.inf)
