"""The misfits as x determines them, so that the objective is the user's and not a method's estimate."""

from typing import NamedTuple

import numpy as np

from pfgd_cli.kernels.elementwise import ratio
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
    data = np.where((nearest == form.row_lower) | (nearest == form.row_upper), abs(nearest), 0.0)
    if form.comm.any(len(form.residual_columns)):
        marks, soft = np.zeros(form.n), np.zeros(form.m)
        for index, term in form.costs:
            marks[index] = np.maximum(marks[index], np.abs(term.landmark()) + term.length())
        soft[form.residual_rows] = marks[form.residual_columns]
        data += form.combined(soft)
    visible = form.comm.max(ratio(data, np.maximum(sizes, data)).max(initial=0)) or 1.0
    most = MOST_ROUNDOFF * visible
    return Resolution(min(rounding_of(form.matrix), most), min(ROUNDING, most))


def with_true_misfits(form: StandardForm, x: Array) -> tuple[Array, Array, Array]:
    """x with its residuals replaced, in place; the rows' activities; and the sums of their parts' magnitudes."""
    if not form.comm.any(len(form.residual_columns)):
        return x, form.activity(x), form.row_sizes(x)
    x[form.residual_columns] = 0
    activity, parts = form.activity(x), form.row_sizes(x)
    of_balls = form.is_local[form.residual_rows]  # these come second, since a ball with Q may hold misfits
    for group in (~of_balls, of_balls):
        if not form.comm.any(group):
            continue
        columns, rows = form.residual_columns[group], form.residual_rows[group]
        if form.comm.any(x[form.residual_columns]):
            activity, parts = form.activity(x), form.row_sizes(x)
        activity, parts = _absorbed(form, x, columns, rows, activity, parts)
    return x, activity, parts


def _absorbed(
    form: StandardForm, x: Array, columns: Array, rows: Array, activity: Array, parts: Array
) -> tuple[Array, Array]:
    """Sets the residuals `columns` of `rows`. Returns the activities and parts with them."""
    nearest = np.clip(activity, form.row_lower, form.row_upper)
    sizes = abs((activity - nearest)[rows])
    lossy, missed = form.comm.sums(np.count_nonzero((sizes > 0) & (sizes < SLIGHT * parts[rows])), np.sum(sizes > 0))
    if 2 * lossy > missed:  # most misfits have lost too many digits to a plain product
        moving = np.flatnonzero(x)
        activity = Columns(form.matrix, moving, []).accurate_dot(x[moving], form.comm, form.shared)
        nearest = np.clip(activity, form.row_lower, form.row_upper)
    misfit = (activity - nearest)[rows]
    fine, coarse = resolution_of(form, nearest, parts)
    rounding = fine if form.comm.any(abs(misfit) > coarse * parts[rows]) else coarse
    x[columns] = np.clip(
        np.where(abs(misfit) <= rounding * parts[rows], 0.0, misfit), form.lower[columns], form.upper[columns]
    )

    taken, whole = np.zeros((2, form.m))
    taken[rows] = x[columns]
    whole[rows] = x[columns] == misfit
    form.combined(taken)
    return np.where(form.combined(whole), nearest, activity - taken), parts + abs(taken)
