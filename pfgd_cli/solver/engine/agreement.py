"""The run of a shard that has copies of linking columns, which its result must not show."""

from dataclasses import replace

import numpy as np

from pfgd_cli.kernels.elementwise import ratio
from pfgd_cli.solver.certify.feasibility import feasibility
from pfgd_cli.solver.certify.optimality import Measure
from pfgd_cli.solver.engine.diagnosis import Proof
from pfgd_cli.solver.engine.plan import NeedsOneShard, Plan
from pfgd_cli.solver.engine.run import Outcome, run
from pfgd_cli.solver.engine.watch import Watch
from pfgd_cli.solver.standard.copies import Ties
from pfgd_cli.solver.standard.form import Point, StandardForm


def run_with_copies(plan: Plan, watch: Watch, start: Point | None) -> Outcome:
    """As `run`, from a start and to an outcome that have no copies."""
    ties = Ties(plan.form)
    outcome = run(plan, watch, start and ties.extended(start))
    return _without_copies(plan.form, ties, outcome, plan.options.tolerance)


def _without_copies(form: StandardForm, ties: Ties, outcome: Outcome, tol: float) -> Outcome:
    """The copies are made exactly equal, and the verdict must hold even so."""
    rows, columns = slice(ties.count, None), slice(form.n - len(ties.copies))
    if outcome.changes is not None:
        outcome.changes = outcome.changes[rows]
        form = form.with_sides_moved(np.append(np.zeros(ties.count), outcome.changes))
    if outcome.measure and outcome.bound_prices:
        found = _agreed(form, ties, outcome.measure, tol)
        if outcome.status == "optimal" and not found.error <= tol:
            raise NeedsOneShard
        point = Point(found.point.x[columns], found.point.y[rows], found.point.normals)
        outcome.measure = replace(found, point=point, rows=replace(found.rows, activity=found.rows.activity[rows]))
        outcome.bound_prices = ties.added_up(outcome.bound_prices[0]), ties.added_up(outcome.bound_prices[1])
    if outcome.ray is not None:
        outcome.ray = outcome.ray[columns]
    if proof := outcome.proof:
        x = ties.agreed(proof.point.x)
        if proof.status == "unbounded" and not feasibility(form, x, tol).residual <= tol:
            raise NeedsOneShard
        point = Point(x[columns], proof.point.y[rows], proof.point.normals)
        changes = None if proof.changes is None else proof.changes[rows]
        outcome.proof = Proof(proof.status, point, changes, None if proof.ray is None else proof.ray[columns])
    return outcome


def _agreed(form: StandardForm, ties: Ties, found: Measure, tol: float) -> Measure:
    """The prices stay, and so does their bound. The gap grows by what the rows and their misfits have moved."""
    rows = feasibility(form, ties.agreed(found.point.x), tol)
    objective = float(form.totals(rows.x)[0] + form.constant)
    drift = abs(objective - found.objective) + form.row_dot(
        abs(found.point.y), abs(rows.activity - found.rows.activity)
    )
    gap = found.gap + float(ratio(drift, found.scale))
    return replace(found, point=replace(found.point, x=rows.x), rows=rows, objective=objective, gap=gap)
