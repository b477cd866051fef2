"""How well a point meets the rows."""

from dataclasses import dataclass

import numpy as np

from pfgd_cli.arrays import Array, ratio
from pfgd_cli.certify.blocks import set_violation
from pfgd_cli.standard.form import StandardForm

ROUNDING = 1e-13  # of a sum, relative to its parts


@dataclass
class Feasibility:
    x: Array
    activity: Array
    parts: Array  # Σ_j |A_ij x_j|
    sizes: Array  # S_i
    violations: Array  # relative
    residual: float


def feasibility(form: StandardForm, x: Array, tol: float) -> Feasibility:
    x = _with_true_misfits(form, np.clip(x, form.lower, form.upper))
    activity, parts = form.activity(x), form.row_sizes(x)
    nearest = np.clip(activity, form.row_lower, form.row_upper)
    sizes = parts + abs(nearest)
    violations = ratio(abs(activity - nearest), sizes)
    if ROUNDING < form.comm.max(violations.max(initial=0)) <= tol:
        violations /= np.minimum(
            _hidden_sides(form, x, nearest, sizes, tol), _hidden_detail(form, x, nearest, sizes, tol)
        )
    worst = np.maximum(violations.max(initial=0), set_violation(form, x))
    residual = float(form.comm.max(worst if np.isfinite(x).all() and not np.isnan(worst) else np.inf))
    return Feasibility(x, activity, parts, sizes, violations, residual)


def _with_true_misfits(form: StandardForm, x: Array) -> Array:
    """The residuals as x determines them, so that the objective is the user's and not a method's estimate."""
    of_balls = form.is_local[form.residual_rows]  # these come second, since a ball with Q may hold misfits
    for group in (~of_balls, of_balls):
        if not form.comm.any(group):
            continue
        columns, rows = form.residual_columns[group], form.residual_rows[group]
        x[columns] = 0
        activity, parts = form.activity(x)[rows], form.row_sizes(x)[rows]
        misfit = activity - np.clip(activity, form.row_lower[rows], form.row_upper[rows])
        misfit[abs(misfit) <= ROUNDING * parts] = 0
        x[columns] = np.clip(misfit, form.lower[columns], form.upper[columns])
    return x


def reach_of(form: StandardForm, sizes: Array, needed: Array | None = None) -> Array:
    """The least size at which each variable would dominate one of its rows; 0 if it has none, or is not `needed`."""
    few = needed is not None and form.matrix.head is None and np.count_nonzero(needed) < form.n / 4
    at, reach = np.flatnonzero(needed) if few and needed is not None else slice(0, form.n), np.zeros(form.n)
    stiffness = form.matrix.columns(at).column_maxima(ratio(sizes > 0, sizes))
    reach[at] = ratio(stiffness > 0, stiffness)
    return reach


def _hidden_detail(form: StandardForm, x: Array, nearest: Array, sizes: Array, tol: float) -> Array | float:
    """A factor of at most 1 for the size of each row whose parts cancel, such as a balance of two large stocks.

    Such a row is also measured against the ranges of its small variables, and against x's distance from its centres.
    """
    cancels = abs(nearest) < 1e-3 * sizes
    if not form.comm.any(cancels):
        return 1.0
    width, centres = form.upper - form.lower, np.zeros(form.n)
    ranges = form.row_sizes(np.where(width < 1e-4 * reach_of(form, sizes), width, 0.0))
    detail = np.where(ranges > 0, 1e3 * ranges, np.inf)
    for index, term in form.costs:
        mark = term.landmark()
        centres[index] = np.where(abs(x[index] - mark) < abs(x[index] - centres[index]), mark, centres[index])
    if form.comm.any(centres):
        detail = np.minimum(detail, 1e3 * (form.row_sizes(x - centres) + abs(form.activity(centres) - nearest)))
    return np.where(cancels, np.clip(ratio(detail, sizes), min(ROUNDING / tol, 1), 1), 1.0)


def _hidden_sides(form: StandardForm, x: Array, nearest: Array, sizes: Array, tol: float) -> Array | float:
    """A factor of at most 1 for each row's size.

    A variable can be so large that the sides of all its rows vanish in the tolerance: x₁ ≈ x₂ ≈ 1e7 meets both
    x₁ − x₂ = 1 and x₁ − x₂ = 2. Its rows must then hold to a hundredth of the most visible of those sides.
    """
    on_side = (nearest == form.row_lower) | (nearest == form.row_upper)
    visible, threshold = ratio(abs(nearest), sizes) * on_side, min(100 * tol, 1e-3)
    if not form.comm.any((visible > 0) & (visible < threshold)):
        return 1.0
    matrix, factor = form.matrix, np.ones(form.m)
    hidden = (matrix.abs_tdot(1.0 * (visible >= threshold)) == 0) & (x != 0)
    while threshold > ROUNDING and form.comm.any(hidden):
        # The decade in which each variable's most visible side lies.
        threshold /= 10
        seen = hidden & (matrix.abs_tdot(1.0 * (visible > (threshold if threshold > ROUNDING else 0))) > 0)
        factor[form.row_sizes(1.0 * seen) > 0] = min(max(threshold / 30, ROUNDING) / tol, 1)
        hidden &= ~seen
    return factor
