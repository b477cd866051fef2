"""From an optimum of a linear program to a vertex: generic costs, on the face that the optimum lies in, pick one."""

from dataclasses import replace

import numpy as np

from pfgd_cli.kernels.elementwise import ratio
from pfgd_cli.model.errors import InputError
from pfgd_cli.model.terms import Linear
from pfgd_cli.solver.certify.optimality import Measure
from pfgd_cli.solver.engine.judge import EXACT
from pfgd_cli.solver.standard.form import Scaling, StandardForm
from pfgd_cli.solver.standard.pieces import Costs
from pfgd_cli.support.arrays import Array


def require_linear(form: StandardForm) -> None:
    if form.comm.any(bool(form.blocks or form.pieces.smooth.terms)):
        raise InputError("needs a linear program: piecewise linear costs, and no balls", ("solver", "vertex"))
    if form.matrix.lacks_entries:
        raise InputError(form.matrix.lacks_entries, ("solver", "vertex"))


def tilted_face(form: StandardForm, scaling: Scaling, found: Measure, seed: int) -> StandardForm:
    """The optimal face, with random costs that push each variable and row towards an end that it has."""
    lower, upper = _face_bounds(form, scaling, found)
    rows = found.rows
    sides = np.where(
        abs(rows.activity - form.row_lower) < abs(rows.activity - form.row_upper), form.row_lower, form.row_upper
    )
    prices = abs(found.point.y) * rows.sizes / found.scale
    holds = abs(rows.activity - sides) <= np.maximum(EXACT, prices * (prices > EXACT)) * rows.sizes
    row_lower, row_upper = (np.where(holds, sides, side) for side in (form.row_lower, form.row_upper))

    rng = np.random.default_rng([seed, form.comm.rank])
    of_rows = _tilt(rng, row_lower, row_upper) / (scaling.rows + rows.sizes)
    form.combined(of_rows, np.maximum)
    costs = _tilt(rng, lower, upper) / (scaling.columns + abs(rows.x)) + form.matrix.tdot(of_rows)
    costs[lower == upper] = 0
    face = replace(form, lower=lower, upper=upper, row_lower=row_lower, row_upper=row_upper, constant=0.0)
    # Misfits become plain variables, since their own costs no longer set them.
    none = form.residual_rows[:0]
    costs = Costs([(slice(0, form.n), Linear(weight=costs))], form.n)
    return replace(face, costs=costs, residual_rows=none, residual_columns=none)


def _face_bounds(form: StandardForm, scaling: Scaling, found: Measure) -> tuple[Array, Array]:
    """The ends of the piece in which each variable lies; one of them twice, if it is there or its price says so."""
    pieces, x = form.pieces, found.rows.x
    v = pieces.nearest(x)
    pull = ratio(found.slopes, abs(pieces.slope) + pieces.spread(found.forces.sizes))
    ends = np.where(pull > 0, pieces.lower, pieces.upper)
    held = (abs(pull) > EXACT) & (abs(v - ends) < abs(pull) * pieces.spread(scaling.columns) * found.gap**0.5)
    x = pieces.assemble(np.where(held, ends, v))
    at = pieces.spread(x)
    inside = (pieces.lower < at) & (at < pieces.upper)
    lower = pieces.sums(np.where(inside, pieces.lower, np.inf), np.minimum)
    upper = pieces.sums(np.where(inside, pieces.upper, -np.inf), np.maximum)
    return np.minimum(lower, x), np.maximum(upper, x)


def _tilt(rng: np.random.Generator, lower: Array, upper: Array) -> Array:
    towards = np.where(np.isfinite(lower), 1.0, -1.0 * np.isfinite(upper))
    return rng.uniform(1, 2, len(lower)) * towards * (lower < upper)
