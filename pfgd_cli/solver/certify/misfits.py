"""The misfits as x determines them, so that the objective is the user's and not a method's estimate."""

from typing import NamedTuple

import numpy as np

from pfgd_cli.kernels.misfits import Misfits, most_visible
from pfgd_cli.linalg.matrix.columns import Columns, rounding_of
from pfgd_cli.model.rounding import ROUNDING
from pfgd_cli.solver.certify.tolerances import MOST_ROUNDOFF, SLIGHT
from pfgd_cli.solver.standard.form import StandardForm
from pfgd_cli.support.arrays import Array


class Resolution(NamedTuple):
    """The shares of a row's size that count as rounding."""

    fine: float  # of one evaluation
    coarse: float  # of a solve, which is allowed only where nothing else is left of the objective


def resolution_of(form: StandardForm, nearest: Array, sizes: Array) -> Resolution:
    """Columns that nearly cancel let x, and so the rows' sizes, grow without limit. That must not hide the data."""
    marks = form.outline.fact("marks of misfits", lambda: _marks(form))
    visible = form.comm.max(most_visible(nearest, sizes, form.row_lower, form.row_upper, marks)) or 1.0
    most = MOST_ROUNDOFF * visible
    return Resolution(min(rounding_of(form.matrix), most), min(ROUNDING, most))


def _marks(form: StandardForm) -> Array:
    """For each row, the size of the data in its misfit: a centre, or a length over which its shape changes."""
    of_rows = np.zeros(form.m)
    if form.comm.any(len(form.residual_columns)):
        marks = np.zeros(form.n)
        for index, term in form.costs:
            if np.count_nonzero(mark := np.abs(term.landmark()) + term.length()):
                marks[index] = np.maximum(marks[index], mark)
        of_rows[form.residual_rows] = marks[form.residual_columns]
    return form.combined(of_rows)


def with_true_misfits(form: StandardForm, x: Array) -> tuple[Array, Array, Array]:
    """x with its residuals replaced, in place; the rows' activities; and the sums of their parts' magnitudes."""
    if not form.comm.any(len(form.residual_columns)):
        return x, form.activity(x), form.row_sizes(x)
    x[form.residual_columns] = 0
    columns, rows = form.residual_columns, form.residual_rows
    if form.comm.any(of_balls := form.is_local[rows]):  # these come second, since a ball with Q may hold misfits
        if form.comm.any(~of_balls):
            _absorbed(form, x, columns[~of_balls], rows[~of_balls])
        columns, rows = columns[of_balls], rows[of_balls]
    return x, *_absorbed(form, x, columns, rows)


def _absorbed(form: StandardForm, x: Array, columns: Array, rows: Array) -> tuple[Array, Array]:
    """Sets the residuals `columns` of `rows`. Returns the activities and parts with them."""
    activity, parts = form.activity(x), form.row_sizes(x)
    misfits = Misfits(rows, activity, parts, form.row_lower, form.row_upper)
    clear, missed = form.comm.sum((misfits.count_above(SLIGHT), misfits.count_above(0.0)))
    if 2 * clear < missed:  # most misfits have lost too many digits to a plain product
        moving = np.flatnonzero(x)
        activity = Columns(form.matrix, moving, []).accurate_dot(x[moving], form.comm, form.shared)
        misfits = Misfits(rows, activity, parts, form.row_lower, form.row_upper)
    fine, coarse = resolution_of(form, misfits.nearest, parts)
    rounding = fine if form.comm.any(misfits.count_above(coarse) > 0) else coarse
    taken, is_whole = misfits.absorb(x, columns, form.lower, form.upper, rounding)
    form.combined(taken)
    return np.where(form.combined(is_whole), misfits.nearest, activity - taken), parts + abs(taken)
