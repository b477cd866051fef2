"""How well a point meets the rows."""

import math
from dataclasses import dataclass

import numpy as np

from pfgd_cli.kernels.check import row_violations
from pfgd_cli.kernels.elementwise import clip, ratio
from pfgd_cli.model.rounding import ROUNDING
from pfgd_cli.solver.certify.blocks import into_cones, set_violation
from pfgd_cli.solver.certify.misfits import with_true_misfits
from pfgd_cli.solver.certify.ranges import reach_of
from pfgd_cli.solver.certify.tolerances import CANCELLED
from pfgd_cli.solver.standard.form import StandardForm
from pfgd_cli.support.arrays import Array

SMALL_RANGE = 1e-4  # of the size at which a variable would dominate a row: a range that the tolerance could swallow
DETAIL_TOLERANCES = 1e3  # a detail must hold to so many tolerances, as it is not the row's own measure
VISIBLE_TOLERANCES = 100  # a side shows if it is so many tolerances of its row, or if the row does not cancel
SIDE_PARTS = 30  # a hidden side must hold to one in so many of the foot of its decade


@dataclass(slots=True)
class Feasibility:
    x: Array
    activity: Array
    nearest: Array  # the activity clipped to the row's sides
    parts: Array  # Σ_j |A_ij x_j|
    sizes: Array  # S_i
    violations: Array  # relative
    residual: float


def feasibility(form: StandardForm, x: Array, tol: float) -> Feasibility:
    x = clip(x, form.lower, form.upper)
    x, activity, parts = with_true_misfits(form, into_cones(form, x) if form.blocks else x)
    nearest, sizes, violations, worst = row_violations(activity, parts, form.row_lower, form.row_upper)
    if ROUNDING < form.comm.max(worst) <= tol:
        violations /= strictness(form, x, nearest, sizes, tol)
        worst = violations.max(initial=0)
    if form.blocks:
        worst = np.maximum(worst, set_violation(form, x))
    is_finite = np.count_nonzero(np.isfinite(x)) == len(x) and not math.isnan(worst)
    residual = float(form.comm.max(worst if is_finite else np.inf))
    return Feasibility(x, activity, nearest, parts, sizes, violations, residual)


def strictness(form: StandardForm, x: Array, nearest: Array, sizes: Array, tol: float) -> Array:
    """A factor of at most 1 for each row's size, so that large variables do not hide what is small."""
    return np.minimum(_hidden_sides(form, x, nearest, sizes, tol), _hidden_detail(form, x, nearest, sizes, tol))


def _hidden_detail(form: StandardForm, x: Array, nearest: Array, sizes: Array, tol: float) -> Array | float:
    """A factor of at most 1 for the size of each row whose parts cancel, such as a balance of two large stocks.

    Such a row is also measured against the ranges of its small variables, and against x's distance from its centres.
    """
    cancels = abs(nearest) < CANCELLED * sizes
    if not form.comm.any(cancels):
        return 1.0
    width, centres = form.upper - form.lower, np.zeros(form.n)
    ranges = form.row_sizes(np.where(width < SMALL_RANGE * reach_of(form, sizes), width, 0.0))
    detail = np.where(ranges > 0, ranges, np.inf)
    for index, term in form.costs:
        mark = term.landmark()
        centres[index] = np.where(abs(x[index] - mark) < abs(x[index] - centres[index]), mark, centres[index])
    if form.comm.any(centres):
        detail = np.minimum(detail, form.row_sizes(x - centres) + abs(form.activity(centres) - nearest))
    return np.where(cancels, np.clip(ratio(DETAIL_TOLERANCES * detail, sizes), min(ROUNDING / tol, 1), 1), 1.0)


def _hidden_sides(form: StandardForm, x: Array, nearest: Array, sizes: Array, tol: float) -> Array | float:
    """A factor of at most 1 for each row's size.

    A variable can be so large that the sides of all its rows vanish in the tolerance: x₁ ≈ x₂ ≈ 1e7 meets both
    x₁ − x₂ = 1 and x₁ − x₂ = 2. Its rows must then hold to a few percent of the most visible of those sides.
    """
    on_side = (nearest == form.row_lower) | (nearest == form.row_upper)
    visible = ratio(abs(nearest), sizes) * on_side
    threshold = min(VISIBLE_TOLERANCES * tol, CANCELLED)
    if not form.comm.any((visible > 0) & (visible < threshold)):
        return 1.0
    matrix, factor = form.matrix, np.ones(form.m)
    hidden = (matrix.abs_tdot(1.0 * (visible >= threshold)) == 0) & (x != 0)
    while threshold > ROUNDING and form.comm.any(hidden):
        # The decade in which each variable's most visible side lies.
        threshold /= 10
        seen = hidden & (matrix.abs_tdot(1.0 * (visible > (threshold if threshold > ROUNDING else 0))) > 0)
        factor[form.row_sizes(1.0 * seen) > 0] = min(max(threshold / SIDE_PARTS, ROUNDING) / tol, 1)
        hidden &= ~seen
    return factor
