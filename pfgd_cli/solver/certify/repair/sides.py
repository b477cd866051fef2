"""Sides that rounding has left a hair outside what the bounds allow."""

import numpy as np

from pfgd_cli.kernels.elementwise import ratio
from pfgd_cli.solver.certify.certificates import proves_infeasible
from pfgd_cli.solver.certify.feasibility import feasibility
from pfgd_cli.solver.certify.repair.rows import cleaned_rows
from pfgd_cli.solver.standard.form import StandardForm
from pfgd_cli.solver.standard.rounding import may_hold_roundoff, rounding_in
from pfgd_cli.support.arrays import Array


def rounded_sides(form: StandardForm, x: Array, tol: float) -> tuple[Array, Array] | None:
    """A point near x, and the changes of the sides with which it meets its rows; None unless all are rounding."""
    if not may_hold_roundoff(form):
        return None
    rounding = rounding_in(form).rows
    forced = np.clip(0, form.row_lower, form.row_upper)
    flushed = form.with_sides_moved(np.where(abs(forced) <= rounding, -forced, 0.0))
    rows = feasibility(form, cleaned_rows(flushed, feasibility(flushed, x, tol), tol).x, tol)
    changes = np.where(rows.violations > tol, rows.activity - rows.nearest, 0.0)
    if form.comm.any(~(abs(changes) <= rounding)) or not form.comm.any(changes):
        return None
    return rows.x, changes


def are_needed(form: StandardForm, changes: Array) -> bool:
    """Whether the changed rows alone show a conflict. If not, a better point may yet meet them as they are."""
    return proves_infeasible(form, -ratio(changes != 0, changes), form.zero_normals())
