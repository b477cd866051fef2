"""Carrying a point along a ray until it is as good as the limit that is approached there."""

import numpy as np

from pfgd_cli.kernels.elementwise import ratio
from pfgd_cli.model.bisection import least_enough
from pfgd_cli.model.rounding import HORIZON, ROUNDING
from pfgd_cli.solver.certify.limits import Tails, towards_limit
from pfgd_cli.solver.certify.optimality import Measure
from pfgd_cli.solver.certify.repair.cleaning import best_measure
from pfgd_cli.solver.certify.tolerances import CANCELLED, NEGLIGIBLE, OVERSHOOT
from pfgd_cli.solver.standard.form import Point, StandardForm
from pfgd_cli.support.arrays import Array


def rows_left_behind(form: StandardForm, ray: Array) -> Array:
    """The rows that hold nothing at the ray's end: it leaves their sides, or their misfits fade."""
    misfits = np.zeros(form.m)
    misfits[form.residual_rows] = ray[form.residual_columns] != 0
    return (abs(form.activity(ray)) > ROUNDING * form.row_sizes(ray)) | (form.combined(misfits) > 0)


def at_limit(form: StandardForm, tails: Tails, point: Point, ray: Array, tol: float) -> Measure:
    """The point need only be optimal in what the ray leaves unchanged."""
    x, left_behind = point.x, rows_left_behind(form, ray)
    activity, change = form.activity(x), form.activity(ray)
    missed = np.clip(activity, form.row_lower, form.row_upper) - activity
    leaving = abs(change) > ROUNDING * form.row_sizes(ray)
    ways = ratio(missed, change)[leaving], ratio(np.clip(x, form.lower, form.upper) - x, ray)[ray != 0]
    x = x + OVERSHOOT * form.comm.max(max(way.max(initial=0) for way in ways)) * ray

    moving, limits = ray != 0, tails.limits(x, ray)
    ends = tails.block_limits(x, ray)
    infimum = form.comm.sum(limits.sum() + ends.sum())
    size, height = min(abs(infimum), abs(infimum + form.constant)), tails.height(x, ray)
    enough = NEGLIGIBLE * tol * (size if size > ROUNDING * height else CANCELLED * height)

    def is_enough(way: Array) -> bool:
        of_blocks = (tails.block_limits(x + way * ray, 0 * ray) - ends).sum()
        return bool(form.comm.sum((form.costs.values(x + way * ray) - limits)[moving].sum() + of_blocks) <= enough)

    x = x + OVERSHOOT * least_enough(is_enough) * ray
    far = x + np.sign(ray) * HORIZON
    pairs = zip(form.blocks, point.normals, strict=True)
    normals = [block.exact_force(far, normal) if block in tails.soft_maxima else normal for block, normal in pairs]
    moved = Point(x, np.where(left_behind, 0.0, point.y), normals)
    found = best_measure(form, moved, tol)
    return towards_limit(form, tails, found, ray, tol)
