"""linopy's models, solved from their matrices."""

from typing import Any

import linopy
import numpy as np
import scipy.sparse as sp
from linopy.constants import Result, Solution, SolverStatus, Status, TerminationCondition

from pfgd_cli.api.program import Program
from pfgd_cli.api.versions import require_version
from pfgd_cli.model.errors import InputError
from pfgd_cli.model.result import ResultData
from pfgd_cli.support.arrays import Array

OLDEST_LINOPY = (0, 8)  # the first in which a model takes a result from outside
require_version("linopy", linopy.__version__, OLDEST_LINOPY)

CONDITIONS = {
    "optimal": TerminationCondition.optimal,
    "infeasible": TerminationCondition.infeasible,
    "unbounded": TerminationCondition.unbounded,
    "iteration_limit": TerminationCondition.iteration_limit,
    "time_limit": TerminationCondition.time_limit,
    "interrupted": TerminationCondition.user_interrupt,
    "numerical_error": TerminationCondition.internal_solver_error,
}


def solve(model: linopy.Model, *, verbose: bool = False, **options: Any) -> tuple[str, str]:
    """Solve a linear or quadratic model, and set its solution, duals and status as `model.solve` would.

    `options` are those of `pfgd_cli.solve`. Returns linopy's status and termination condition. Raises `InputError`
    for a model that is not continuous and convex.
    """
    _check(model)
    matrices = model.matrices
    result = _program(model, matrices).solve(verbose, **options)
    status = _status(result)
    solution = Solution()
    if status.is_ok:
        assert result.x is not None and result.y is not None and result.objective is not None
        primal = _by_label(result.x, matrices.vlabels, model.variables)
        dual = _by_label(result.y, matrices.clabels, model.constraints)
        solution = Solution(primal, dual, result.objective)
    model.reset_solution()
    model.solver = None  # an earlier one's report would be taken for this solve's
    return model.assign_result(Result(status, solution, solver_name="pfgd"))


def _check(model: linopy.Model) -> None:
    if not isinstance(model, linopy.Model):
        raise InputError(f"expected a linopy Model, such as a PyPSA network's `model`, found {type(model).__name__}")
    discrete: dict[str, Any] = {
        "binary variable": model.binaries,
        "integer variable": model.integers,
        "semi-continuous variable": model.semi_continuous,
        "special ordered set": model.variables.sos,
        "indicator constraint": model.indicator_constraints,
    }
    for kind, names in discrete.items():
        if len(names):
            raise InputError(f"pfgd takes no {kind}: {', '.join(map(str, names))}")


def _program(model: linopy.Model, matrices: Any) -> Program:
    return Program(
        name="linopy",
        sense="maximize" if model.sense == "max" else "minimize",
        A=sp.csc_array((0, len(matrices.vlabels))) if matrices.A is None else matrices.A,
        row_lower=np.where(matrices.sense == "<", -np.inf, matrices.b),
        row_upper=np.where(matrices.sense == ">", np.inf, matrices.b),
        lower=matrices.lb,
        upper=matrices.ub,
        cost=matrices.c,
        Q=matrices.Q,
        variable_name=lambda column: _name(model.variables, matrices.vlabels[column]),
        row_name=lambda row: _name(model.constraints, matrices.clabels[row]),
    )


def _name(container: Any, label: int) -> str:
    name, coordinates = container.get_label_position(int(label))
    return f"{name}[{', '.join(map(str, coordinates.values()))}]" if coordinates else name


def _status(result: ResultData) -> Status:
    condition = CONDITIONS[result.status]
    status = SolverStatus.from_termination_condition(condition)
    if status == SolverStatus.ok and result.x is None:  # to linopy's callers, ok means that there are values
        status = SolverStatus.aborted
    return Status(status, condition, result.message)


def _by_label(values: Array, labels: Array, container: Any) -> Array:
    """NaN at the labels that are masked or removed."""
    spread = np.full(max((item.range[1] for _, item in container.items()), default=0), np.nan)
    spread[labels] = values
    return spread
