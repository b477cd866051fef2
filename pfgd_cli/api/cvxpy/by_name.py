"""`problem.solve(solver="PFGD")`.

CVXPY has no public way to add a solver's name, and hands its solvers a form that has lost the terms. So the name goes
into its table of solvers, and its default way to solve gets a branch for that name.
"""

import functools
import inspect
from typing import Any

import cvxpy as cp
from cvxpy.reductions.solvers.defines import SOLVER_MAP_QP

from pfgd_cli.api.cvxpy import method
from pfgd_cli.api.cvxpy.solver import NAME, PFGD

_cvxpy_solve: Any = cp.Problem._solve
_SIGNATURE = inspect.signature(_cvxpy_solve)


def register() -> None:
    """The lists from which CVXPY picks a default solver are left as they are."""
    SOLVER_MAP_QP[NAME] = PFGD()
    cp.Problem._solve = _solve  # type: ignore[method-assign, assignment]


@functools.wraps(_cvxpy_solve)
def _solve(problem: cp.Problem, *positional: Any, **keywords: Any) -> Any:
    solver = positional[0] if positional else keywords.get("solver")
    if not (isinstance(solver, str) and solver.upper() == NAME):
        return _cvxpy_solve(problem, *positional, **keywords)
    _, *names = _SIGNATURE.bind_partial(problem, *positional).arguments
    arguments = dict(zip(names, positional, strict=True)) | keywords
    if arguments.pop("qcp", False) and not problem.is_dcp():
        return _cvxpy_solve(problem, qcp=True, **arguments)  # each step of its bisection comes back here
    return method.solve(problem, **arguments)
