"""From the shards' outcomes to the user's result."""

import math
from typing import Any

import numpy as np

from pfgd_cli.model.options import Options
from pfgd_cli.model.problem import ProblemData
from pfgd_cli.model.result import ResultData, keep_layout
from pfgd_cli.solver.certify.optimality import user_bound_prices
from pfgd_cli.solver.engine.explaining import (
    changes_of,
    explain_conflict,
    explain_empty_set,
    explain_limit,
    explain_ray,
    explain_repairs,
)
from pfgd_cli.solver.engine.notes import Chosen, sentence
from pfgd_cli.solver.engine.run import Outcome
from pfgd_cli.solver.engine.shards import Shards
from pfgd_cli.solver.standard.figures import figures
from pfgd_cli.solver.standard.form import Point, StandardForm
from pfgd_cli.solver.standard.points import local_prices
from pfgd_cli.support.arrays import Array

_UNFINISHED = {
    "iteration_limit": "stopped at the iteration limit",
    "time_limit": "stopped at the time limit",
    "interrupted": "interrupted",
    "numerical_error": "no more progress was made, and neither the answer nor a failure could be certified",
}


def result_of(name: str, data: ProblemData, options: Options, shards: Shards, outcomes: list[Outcome]) -> ResultData:
    result = ResultData(problem=name, status="", tol=options.tolerance)
    _fill(result, data, shards, outcomes)
    notes = [note for note in outcomes[0].notes if not (result.message and isinstance(note, Chosen))]
    result.message = "; ".join(filter(None, [result.message, *map(sentence, notes)]))
    return result


def _fill(result: ResultData, data: ProblemData, shards: Shards, outcomes: list[Outcome]) -> None:
    first = outcomes[0]
    result.status, result.method, result.iterations = first.status, first.method, first.iterations
    result.kkt = first.kkt
    result.variable_names, result.row_names = data.variables.names, data.rows.names
    keep_layout(result, (data.row_lower, data.row_upper), data.table_lines)
    result.message = _UNFINISHED.get(first.status, "")
    if first.proof:
        _fill_proof(result, data, shards, [outcome.proof for outcome in outcomes])
    elif first.measure:
        _fill_measure(result, data, shards, outcomes)
    if result.x is not None and first.status != "infeasible":
        _fill_repairs(result, data, shards, outcomes)


def _fill_repairs(result: ResultData, data: ProblemData, shards: Shards, outcomes: list[Any]) -> None:
    assert result.x is not None
    changes = shards.rows([outcome.changes for outcome in outcomes])
    result.repairs = changes_of(data.rows, changes) or None
    result.message = "; ".join(filter(None, [result.message, explain_repairs(data, shards.whole, changes, result.x)]))


def _fill_point(result: ResultData, data: ProblemData, form: StandardForm, point: Point, activity: Array) -> None:
    result.x, result.local_prices = point.x[: data.variables.size] + 0.0, local_prices(data, form, point)
    if form.comm.any(len(form.residual_rows)):
        misfits = np.zeros(form.m)
        misfits[form.residual_rows] = point.x[form.residual_columns]
        activity = activity + form.combined(misfits)
    result.row_activity = activity[: data.rows.size] + 0.0


def _fill_measure(result: ResultData, data: ProblemData, shards: Shards, outcomes: list[Any]) -> None:
    found, form = outcomes[0].measure, shards.whole
    point = shards.join([outcome.measure.point for outcome in outcomes])
    _fill_point(result, data, form, point, shards.rows([outcome.measure.rows.activity for outcome in outcomes]))
    result.objective, result.bound = _finite(data.sign * found.objective), _finite(data.sign * found.bound)
    result.gap, result.residual = _finite(found.gap), _finite(found.residual)
    result.y = data.sign * point.y[: data.rows.size] + 0.0
    result.z = user_bound_prices(data, form, *shards.by_columns([outcome.bound_prices for outcome in outcomes]))
    for name, figure in figures(data, result, form.comm).items():
        setattr(result, name, figure)
    result.attained = outcomes[0].ray is None if result.status == "optimal" else None
    if outcomes[0].ray is not None:
        ray = np.concatenate([outcome.ray for outcome in outcomes])
        result.certificate, result.message = ray[: data.variables.size], explain_limit(data, form, ray)


def _fill_proof(result: ResultData, data: ProblemData, shards: Shards, proofs: list[Any]) -> None:
    form, point = shards.whole, shards.join([proof.point for proof in proofs])
    _fill_point(result, data, form, point, form.activity(point.x))
    if result.status == "unbounded":
        ray = np.concatenate([proof.ray for proof in proofs])
        result.certificate, result.message = ray[: data.variables.size], explain_ray(data, form, ray)
        return
    result.certificate = point.y[: data.rows.size]
    if proofs[0].changes is None:
        result.conflict, result.message = [], explain_empty_set(data, form, point)
    else:
        changes = shards.rows([proof.changes for proof in proofs])
        result.conflict = changes_of(data.rows, changes[: data.rows.size])
        result.message = explain_conflict(data, form, point, changes)


def _finite(value: float) -> float | None:
    return float(value) + 0.0 if math.isfinite(value) else None
