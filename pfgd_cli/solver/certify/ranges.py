"""How far a variable can move, and how far it must move to matter."""

import numpy as np

from pfgd_cli.kernels.elementwise import ratio
from pfgd_cli.linalg.matrix.columns import has_entries
from pfgd_cli.linalg.matrix.operators import ConstraintMatrix, with_data
from pfgd_cli.model.rounding import ROUNDING
from pfgd_cli.solver.certify.tolerances import MOST_DENSE_ENTRIES
from pfgd_cli.solver.standard.form import StandardForm
from pfgd_cli.support.arrays import TINY, Array

FEW = 0.25  # of the columns, below which it pays to copy them out


def reach_of(form: StandardForm, sizes: Array, needed: Array | None = None) -> Array:
    """The least size at which each variable would dominate one of its rows; 0 if it has none, or is not `needed`."""
    at: slice | Array = slice(0, form.n)
    if needed is not None and has_entries(form.matrix) and np.count_nonzero(needed) < FEW * form.n:
        at = np.flatnonzero(needed)
    reach = np.zeros(form.n)
    stiffness = form.matrix.columns(at).column_maxima(ratio(sizes > 0, sizes))
    reach[at] = ratio(stiffness > 0, stiffness)
    return reach


def implied_widths(form: StandardForm, activity: Array, needed: Array) -> Array:
    """How far the rows, each taken alone with the bounds, let the `needed` variables move: a budget bounds its items.

    `activity` is that of the point from which they move, which may miss its rows a little.
    """
    widths = np.full(form.n, np.inf)
    if not form.comm.any(needed := needed & (np.isfinite(form.lower) | np.isfinite(form.upper))):
        return widths
    matrix = form.matrix.as_sparse(MOST_DENSE_ENTRIES)
    if form.comm.any(matrix is None):
        return widths
    least, most = np.zeros((2, form.m))
    for sign, low, high in ((1, form.lower, form.upper), (-1, form.upper, form.lower)):
        if (chosen := sign * matrix.data > 0).all():
            part = matrix
        elif chosen.any():
            part = with_data(matrix, matrix.data * chosen).copy()
            part.eliminate_zeros()  # which would turn an infinite bound into NaN
        else:
            continue
        least += part @ low
        most += part @ high
    form.combined(least)
    form.combined(most)
    top, bottom = np.maximum(form.row_upper, activity), np.minimum(form.row_lower, activity)
    room = np.minimum(top - least + ROUNDING * abs(least), most - bottom + ROUNDING * abs(most))
    if form.comm.any(offsets := np.clip(0, form.lower, form.upper)):
        room += 2 * ROUNDING * form.row_sizes(offsets)
    at = np.flatnonzero(needed)
    widths[at] = ratio(1, ConstraintMatrix(matrix[:, at]).column_maxima(1 / np.maximum(room, TINY)))
    return widths
