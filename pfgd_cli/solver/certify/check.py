"""Recomputes a result's verdict from the problem and the result alone."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pfgd_cli.kernels.elementwise import ratio
from pfgd_cli.model.options import LOOSEST_TOL, Options
from pfgd_cli.model.problem import ProblemData, ValidProblem, data_of
from pfgd_cli.model.result import ResultData
from pfgd_cli.model.rounding import ROUNDING
from pfgd_cli.solver.certify.certificates import corrected_farkas
from pfgd_cli.solver.certify.correction import corrected
from pfgd_cli.solver.certify.feasibility import feasibility
from pfgd_cli.solver.certify.leeway import CONCLUSIVE, exceeds_leeway, is_slight, leeway_in
from pfgd_cli.solver.certify.limits import Tails, fading_ray, towards_limit
from pfgd_cli.solver.certify.optimality import FARTHEST, Measure, end_slopes, measure, user_bound_prices
from pfgd_cli.solver.certify.rays import proves_unbounded, with_misfits
from pfgd_cli.solver.certify.tolerances import MOST_ROUNDOFF, SLIGHT, SUM_ERROR
from pfgd_cli.solver.standard.figures import figures
from pfgd_cli.solver.standard.form import Point, StandardForm, form_of
from pfgd_cli.solver.standard.points import point_of
from pfgd_cli.support.arrays import Array

SLACK = 1.001  # sums taken in another order differ in their last digits
SAME_NUMBER = 1e-10  # of its scale: how far a stated figure may be from the one that x and y give
SAME_BOUND = 2.0  # tolerances, since any prices that close the gap will do
UNDERSTATED = 0.2  # tolerances, by which a stated gap or residual may be too small
SAME_REPAIR = 1.25  # the factor between a conflict's size and the certificate's margin


@dataclass
class Verdict:
    holds: bool
    message: str
    objective: float | None = None
    bound: float | None = None
    gap: float | None = None
    residual: float | None = None


class _Refuted(Exception):
    pass


def check(problem: ValidProblem, result: ResultData, tol: float | None = None) -> Verdict:
    """`tol` defaults to the one that the result claims."""
    data, verdict = data_of(problem), Verdict(False, "")
    tol = tol or result.tol or Options(method=result.method or "auto").tolerance
    try:
        with np.errstate(all="ignore"):
            _require(0 < tol <= LOOSEST_TOL, f"a tolerance of {tol:g} proves nothing")
            for names, axis in ((result.variable_names, data.variables), (result.row_names, data.rows)):
                mine = axis.names or map(str, range(axis.size))
                _require(names is None or list(names) == list(mine), f"its {axis.noun}s are not named as the problem's")
            verdict.message = _confirm(data, form_of(data), result, tol, verdict)
        verdict.holds = True
    except _Refuted as reason:
        verdict.message = str(reason)
    return verdict


def _require(holds: object, otherwise: str) -> None:
    if not holds:
        raise _Refuted(otherwise)


def _vector(result: ResultData, name: str, size: int) -> Array:
    values = getattr(result, name)
    _require(values is not None, f"the solution has no {name}")
    _require(np.shape(values) == (size,), f"{name} has {np.size(values)} entries, but the problem needs {size}")
    _require(np.isfinite(values).all(), f"{name} is not finite")
    return np.asarray(values, float)


def _point(data: ProblemData, form: StandardForm, x: Array, y: Array, result: ResultData) -> Point:
    point = point_of(data, form, x, y, result.local_prices)
    _require(point, "its local prices do not fit the problem's sets")
    assert point
    return point


def _confirm(data: ProblemData, form: StandardForm, result: ResultData, tol: float, verdict: Verdict) -> str:
    m, n = data.A.shape
    if result.status == "infeasible":
        x = np.zeros(n) if result.x is None else _vector(result, "x", n)  # it only sizes the rows' leeway
        point = _point(data, form, x, _vector(result, "certificate", m), result)
        proof = corrected_farkas(form, point.y, point.normals)
        _require(proof, "the certificate does not prove infeasibility")
        assert proof
        is_conclusive = exceeds_leeway(form, proof, CONCLUSIVE * leeway_in(form, proof, point.x, tol))
        _require(is_conclusive, f"its conflict is within the tolerance of {tol:g}, or mere rounding")
        _compare_conflict(data, form, result, point.y, proof.margin()[0])
        return "the certificate proves that no point meets the constraints"

    x = _vector(result, "x", n)
    if (outside := (x < form.lower[:n]) | (x > form.upper[:n])).any():
        raise _Refuted(f"{data.variables.label(int(outside.argmax()))} is outside its bounds")
    for cone in (block for block in form.blocks if block.is_endless):
        _require(cone.violation(x) <= SLACK * tol, f"x is outside a {cone.type}")
    if result.repairs:
        form = _repaired(data, form, result, x, tol)
    if result.status == "unbounded":
        verdict.residual = feasibility(form, _point(data, form, x, np.zeros(m), result).x, tol).residual
        _require(verdict.residual <= SLACK * tol, f"x misses the constraints by {verdict.residual:.1e}")
        rays = with_misfits(form, _vector(result, "certificate", n))
        _require(any(proves_unbounded(form, ray) for ray in rays), "the ray proves nothing")
        return "x is feasible, and the objective improves without limit along the certificate's ray"

    y = data.sign * _vector(result, "y", m)
    given = measure(form, _point(data, form, x, y, result), tol)
    proved = corrected(form, given, tol)
    if result.status == "optimal" and result.certificate is not None:
        proved = _at_limit(form, proved, _vector(result, "certificate", n), tol)
    found = replace(proved, point=given.point, slopes=given.slopes)
    numbers = data.sign * found.objective, data.sign * found.bound, found.gap, found.residual
    verdict.objective, verdict.bound, verdict.gap, verdict.residual = (v if np.isfinite(v) else None for v in numbers)
    _require(result.status == "optimal", f"its status is {result.status}, which claims nothing")
    _require(found.residual <= SLACK * tol, f"x misses the constraints by {found.residual:.1e}, beyond {tol:g}")
    _require(found.gap <= SLACK * tol, f"x and y leave a gap of {found.gap:.1e}, beyond {tol:g}")
    _require((found.point.y[:m] == y).all(), "y puts a price on a side that its row does not have")
    # Other corrections of the prices may leave a smaller gap, but not less than the rows' part of it.
    is_correctable = proved is not given or _closes_further(form, given, result.gap, tol)
    _compare_stated(data, form, result, replace(found, gap=given.rest / found.scale) if is_correctable else found, tol)
    _compare_bound_prices(data, form, _vector(result, "z", n), replace(given, scale=found.scale), tol)
    _compare_figures(data, form, result, found)
    return f"optimal to {tol:g}"


def _closes_further(form: StandardForm, given: Measure, stated_gap: float | None, tol: float) -> bool:
    """A solve states the gap of its corrected prices. Rounded to y, they may still pass, but with a larger one."""
    is_larger = stated_gap is not None and given.gap - UNDERSTATED * tol > stated_gap
    return is_larger and corrected(form, given, UNDERSTATED * tol) is not given


def _at_limit(form: StandardForm, found: Measure, certificate: Array, tol: float) -> Measure:
    tails = Tails(form)
    rays = (fading_ray(form, tails, ray) for ray in with_misfits(form, certificate))
    ray = next((ray for ray in rays if ray is not None), None)
    _require(ray is not None, "its ray does not lead to a limit")
    assert ray is not None
    return towards_limit(form, tails, found, ray, tol)


def _compare_figures(data: ProblemData, form: StandardForm, result: ResultData, found: Measure) -> None:
    """A solution need not state them, nor all that the problem names."""
    for key, computed in figures(data, result, form.comm).items():
        for name, stated in (getattr(result, key) or {}).items():
            _require(name in (computed or ()), f"its {key} list {name!r}, which the problem does not have")
            ours, theirs = np.array(computed[name], float), np.array(stated, float)
            floor = SAME_NUMBER * found.scale if key == "terms" else 0.0
            agrees = ours.shape == theirs.shape and np.allclose(
                theirs, ours, rtol=MOST_ROUNDOFF, atol=floor, equal_nan=True
            )
            _require(agrees, f"{name!r} in its {key} is not what its vectors give")


def _changes(data: ProblemData, form: StandardForm, listed: list[dict[str, Any]]) -> Array:
    changes = np.zeros(form.m)
    for item in listed:
        name = str(item["row"])
        row = data.rows.positions.get(name, int(name) if name.isdecimal() else form.m)
        _require(row < form.m, f"it changes a row {name!r}, which the problem does not have")
        changes[row] += item["change"]
    return changes


def _repaired(data: ProblemData, form: StandardForm, result: ResultData, x: Array, tol: float) -> StandardForm:
    changes = _changes(data, form, result.repairs or [])
    whole = _point(data, form, x, np.zeros(data.rows.size), result).x
    _require(is_slight(form, changes, whole, SLACK * tol).all(), f"its repairs are beyond {tol:g}, and beyond rounding")
    return form.with_sides_moved(changes)


def _compare_conflict(data: ProblemData, form: StandardForm, result: ResultData, y: Array, margin: float) -> None:
    """A least repair gives the certificate's rows just what they lack."""
    if result.conflict:
        share = -y @ _changes(data, form, result.conflict) / margin
        _require(1 / SAME_REPAIR < share < SAME_REPAIR, "its conflict is not the certificate's")


def _compare_stated(data: ProblemData, form: StandardForm, result: ResultData, found: Measure, tol: float) -> None:
    """The figures that the file states must be those of its own x and y."""
    m = data.rows.size
    soft = form.residual_rows
    blur = min(ROUNDING * float(abs(found.point.y[soft]) @ found.rows.sizes[soft]), tol * found.scale)  # of the misfits
    for name, value, share in (("objective", found.objective, SAME_NUMBER), ("bound", found.bound, SAME_BOUND * tol)):
        stated, allowed = getattr(result, name), share * found.scale + SUM_ERROR * abs(value) + blur
        agrees = stated is not None and abs(data.sign * stated - value) <= allowed
        _require(agrees, f"the {name} is given as {stated}, but is {data.sign * value!r}")
    for name in ("gap", "residual"):
        stated, value = getattr(result, name), getattr(found, name)
        _require(
            stated is not None and value - UNDERSTATED * tol <= stated,
            f"the {name} is given as {stated}, but is {value:.1e}",
        )
    activity = found.rows.activity.copy()
    activity[form.residual_rows] += found.point.x[form.residual_columns]
    off = abs(_vector(result, "row_activity", m) - activity[:m])
    _require((off <= SAME_NUMBER * found.rows.sizes[:m]).all(), "row_activity is not A x")


def _compare_bound_prices(data: ProblemData, form: StandardForm, z: Array, found: Measure, tol: float) -> None:
    """z is the reduced cost where x is on a bound, 0 where it is far from both, and either of those in between."""
    x, (first, last) = found.point.x, end_slopes(form, found)
    rising, falling = np.maximum(first, 0), np.minimum(last, 0)
    allowed = np.maximum(FARTHEST * abs(x), ratio(2 * tol * found.scale, abs(first) + abs(last)))
    size = (found.forces.sizes + abs(found.slopes[: form.n]))[: len(z)]
    agrees = np.zeros(len(z), bool)
    for reach in (0.0, allowed):
        at_lower, at_upper = x - form.lower <= reach, form.upper - x <= reach
        reading = user_bound_prices(data, form, rising * at_lower, falling * at_upper)
        agrees |= abs(z - reading) <= SLIGHT * (size + abs(reading))
    _require(agrees.all(), "z is not what x and y give")
