"""`problem.solve(method="pfgd")`."""

import time
from typing import Any, cast
from weakref import WeakKeyDictionary

import cvxpy as cp
import cvxpy.settings as s
import numpy as np
from cvxpy.error import DCPError, DPPError, ParameterError, SolverError
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.solution import Solution, failure_solution

from pfgd_cli.api.cvxpy.assembly import Assembly
from pfgd_cli.api.cvxpy.composite.infeasibility import proof_as_prices
from pfgd_cli.api.cvxpy.composite.separated import Separated
from pfgd_cli.api.cvxpy.rewriting import Rewriting
from pfgd_cli.api.cvxpy.solver import CITATION, NAME, PFGD, AffineCompiler
from pfgd_cli.api.cvxpy.solves import STATUSES, Solves, statistics, warn

OTHER_KINDS_OF_SOLVE = {
    "gp": "a geometric program needs exponential cones, which pfgd lacks",
    "qcp": 'that needs solver="PFGD" and no method',
    "nlp": "pfgd solves only convex problems",
    "requires_grad": "pfgd gives no derivatives",
}
REFUSED_ATTRIBUTES = ("boolean", "integer", "PSD", "NSD")

_known: WeakKeyDictionary[cp.Problem, tuple[Rewriting, Solves]] = WeakKeyDictionary()


def solve(
    problem: cp.Problem,
    solver: Any = None,
    warm_start: bool = True,
    verbose: bool = False,
    *,
    enforce_dpp: bool = False,
    ignore_dpp: bool = False,
    canon_backend: str | None = None,
    solver_verbose: bool | None = None,
    bibtex: bool = False,
    **options: Any,
) -> float:
    """Takes the arguments of CVXPY's own `solve`, and the options of pfgd's."""
    began = time.perf_counter()
    _check_call(problem, solver, options)
    if enforce_dpp and not problem.is_dpp():
        raise DPPError("enforce_dpp is set, but the problem is not DPP")
    if verbose and bibtex:
        print(CITATION)
    rewriting, solves = _rewritten(problem)
    if not rewriting.program.variables():
        return problem.solve(solver=PFGD())  # CVXPY evaluates a constant problem itself
    compiling: dict[str, Any] = {"ignore_dpp": ignore_dpp, "canon_backend": canon_backend}
    data, chain, inverse_data = rewriting.program.get_problem_data(AffineCompiler(), **compiling)
    compiled = time.perf_counter()

    with np.errstate(all="ignore"):
        assembly = Assembly(rewriting, data, float(inverse_data[-1][s.OFFSET]))
        separated = Separated(assembly.model)
    result = solves.solve(separated.keys, warm_start, verbose if solver_verbose is None else solver_verbose, options)
    status = STATUSES[result.status]
    if status in s.SOLUTION_PRESENT:
        point = {data[s.PARAM_PROB].x.id: assembly.point(separated.x(result))}
        solution = Solution(status, result.objective, point, None, {})
        for reduction, inverse in reversed(list(zip(chain.reductions, inverse_data, strict=True))[:-1]):
            solution = reduction.invert(solution, inverse)
        solution.dual_vars = assembly.duals(separated, result)
    else:
        solution = failure_solution(status)
        if proof := proof_as_prices(separated.keys, result):
            solution.dual_vars = assembly.duals(separated, proof)
    _unpack(problem, solution)

    # CVXPY has no public way to set these.
    solution.attr = statistics(result, time.perf_counter() - compiled)
    problem._solver_stats = SolverStats.from_dict(solution.attr, NAME)
    problem._compilation_time = compiled - began
    if status == s.USER_LIMIT:
        warn(f"The solution may be inaccurate: pfgd {result.message}.")
    return cast(float, problem.value)


def _check_call(problem: cp.Problem, solver: Any, options: dict[str, Any]) -> None:
    if not (solver is None or isinstance(solver, PFGD) or str(solver).upper() == NAME):
        raise SolverError(f'method="pfgd" cannot be combined with solver={solver!r}')
    for name, cause in OTHER_KINDS_OF_SOLVE.items():
        if options.pop(name, False):
            raise SolverError(f"cannot solve with {name}=True: {cause}")
    for parameter in problem.parameters():
        if parameter.value is None:
            raise ParameterError(f"the Parameter {parameter.name()} has no value")


def _rewritten(problem: cp.Problem) -> tuple[Rewriting, Solves]:
    if problem not in _known:
        if not problem.is_dcp():
            parts = (problem.objective, *problem.constraints)
            raise DCPError(f"Problem does not follow DCP rules: {next(part for part in parts if not part.is_dcp())}")
        for variable in problem.variables():
            for name in REFUSED_ATTRIBUTES:
                if variable.attributes[name]:
                    raise SolverError(f"pfgd takes no {name} variable: {variable.name()}")
        _known[problem] = Rewriting(problem), Solves()
        return _known[problem]
    rewriting, solves = _known[problem]
    rewriting.update_parameters()
    if rewriting.is_outdated():
        _known[problem] = Rewriting(problem), solves
    return _known[problem]


def _unpack(problem: cp.Problem, solution: Solution) -> None:
    if solution.opt_val is not None and isinstance(problem.objective, cp.Maximize):
        solution.opt_val = -solution.opt_val
    if solution.status in s.SOLUTION_PRESENT:
        for variable in problem.variables():  # one that the rewriting dropped has no effect
            if variable.id not in solution.primal_vars:
                solution.primal_vars[variable.id] = variable.project(np.zeros(variable.shape))
    with np.errstate(all="ignore"):
        problem.unpack(solution)
    # CVXPY evaluates the objective anew, and rounding may have put an argument just outside its atom's domain.
    if solution.status == s.OPTIMAL and not np.isfinite(cast(float, problem.value)):
        problem._value = solution.opt_val
