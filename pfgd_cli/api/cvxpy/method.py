"""`problem.solve(method="pfgd")`."""

import time
from dataclasses import dataclass
from typing import Any, cast
from weakref import WeakKeyDictionary

import cvxpy as cp
import cvxpy.settings as s
import numpy as np
from cvxpy.error import DPPError, ParameterError, SolverError
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.solution import Solution, failure_solution

from pfgd_cli.api.cvxpy.assembly import Assembly
from pfgd_cli.api.cvxpy.composite.infeasibility import proof_as_prices
from pfgd_cli.api.cvxpy.composite.separated import Separated
from pfgd_cli.api.cvxpy.reductions import Reductions
from pfgd_cli.api.cvxpy.rewriting import Rewriting
from pfgd_cli.api.cvxpy.solver import CITATION, NAME, PFGD, AffineCompiler
from pfgd_cli.api.cvxpy.solves import STATUSES, Solves, statistics, warn

OTHER_KINDS_OF_SOLVE = {
    "qcp": 'that needs solver="PFGD" and no method',
    "nlp": "pfgd solves only convex problems",
    "requires_grad": "pfgd gives no derivatives",
}


@dataclass
class _Translation:
    gp: bool
    reductions: Reductions
    rewriting: Rewriting
    solves: Solves


_known: WeakKeyDictionary[cp.Problem, _Translation] = WeakKeyDictionary()


def solve(
    problem: cp.Problem,
    solver: Any = None,
    warm_start: bool = True,
    verbose: bool = False,
    *,
    gp: bool = False,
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
    if enforce_dpp and not cast(Any, problem).is_dpp("dgp" if gp else "dcp"):
        raise DPPError("enforce_dpp is set, but the problem is not DPP")
    if verbose and bibtex:
        print(CITATION)
    translation, reduced = _translated(problem, gp)
    rewriting, solves = translation.rewriting, translation.solves
    if not rewriting.program.variables():
        return problem.solve(solver=PFGD(), gp=gp)  # CVXPY evaluates a constant problem itself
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
    _unpack(problem, translation.reductions.invert(_completed(reduced, solution)))

    # CVXPY has no public way to set these.
    problem.solution.attr = statistics(result, time.perf_counter() - compiled)
    problem._solver_stats = SolverStats.from_dict(problem.solution.attr, NAME)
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


def _translated(problem: cp.Problem, gp: bool) -> tuple[_Translation, cp.Problem]:
    """Also the real DCP problem that was rewritten."""
    if (known := _known.get(problem)) is None or known.gp != gp:
        reductions = Reductions(problem, gp)
        reduced = reductions.reduced(problem)
        _known[problem] = _Translation(gp, reductions, Rewriting(reduced), Solves())
        return _known[problem], reduced
    reduced = known.reductions.reduced(problem)
    known.rewriting.update_parameters()
    if known.rewriting.is_outdated():
        known.rewriting = Rewriting(reduced)
    return known, reduced


def _completed(problem: cp.Problem, solution: Solution) -> Solution:
    """In the problem's own sense, and with the variables that the rewriting dropped, which have no effect."""
    if solution.opt_val is not None and isinstance(problem.objective, cp.Maximize):
        solution.opt_val = -solution.opt_val
    if solution.status in s.SOLUTION_PRESENT:
        for variable in problem.variables():
            if variable.id not in solution.primal_vars:
                solution.primal_vars[variable.id] = variable.project(np.zeros(variable.shape))
    return solution


def _unpack(problem: cp.Problem, solution: Solution) -> None:
    """A cone has a dual for each argument. Those are set directly, since each version packs them in its own way."""
    of_cones = {key: dual for key, dual in solution.dual_vars.items() if isinstance(dual, list)}
    solution.dual_vars = {key: dual for key, dual in solution.dual_vars.items() if key not in of_cones}
    with np.errstate(all="ignore"):
        problem.unpack(solution)
    for constraint in problem.constraints if of_cones else ():
        for variable, dual in zip(constraint.dual_variables, of_cones.get(constraint.id, ()), strict=False):
            variable.save_value(dual.reshape(variable.shape, order="F"))
    # CVXPY evaluates the objective anew, and rounding may have put an argument just outside its atom's domain.
    if solution.status == s.OPTIMAL and not np.isfinite(cast(float, problem.value)):
        problem._value = solution.opt_val
