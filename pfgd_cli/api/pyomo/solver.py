"""The object that `SolverFactory("pfgd")` gives."""

from collections.abc import Sequence
from typing import Any

from pyomo.core import ComponentMap, Model, NumericLabeler, Suffix, SymbolMap
from pyomo.core.staleflag import StaleFlagManager
from pyomo.opt import OptSolver, Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from pfgd_cli import __version__
from pfgd_cli.api.pyomo.reading import Reading
from pfgd_cli.model.errors import InputError, suggestion
from pfgd_cli.model.result import ResultData

NAME = "pfgd"
STATUSES = {
    "optimal": (SolverStatus.ok, TerminationCondition.optimal),
    "infeasible": (SolverStatus.warning, TerminationCondition.infeasible),
    "unbounded": (SolverStatus.warning, TerminationCondition.unbounded),
    "iteration_limit": (SolverStatus.aborted, TerminationCondition.maxIterations),
    "time_limit": (SolverStatus.aborted, TerminationCondition.maxTimeLimit),
    "interrupted": (SolverStatus.aborted, TerminationCondition.userInterrupt),
    "numerical_error": (SolverStatus.error, TerminationCondition.solverFailure),
}
WITH_VALUES = {SolverStatus.ok: SolutionStatus.optimal, SolverStatus.aborted: SolutionStatus.stoppedByLimit}
SUFFIXES = ("dual", "rc")
CAPABILITIES = ("linear", "quadratic_objective")
# Scripts pass these to any solver. They are about files, or are hints that cannot change the answer.
WITHOUT_EFFECT = ("keepfiles", "symbolic_solver_labels", "report_timing", "warmstart", "logfile", "solnfile")


class PFGD(OptSolver):
    """Its `options` are those of `pfgd_cli.solve`."""

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords | {"type": NAME})

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in __version__.split(".") if part.isdigit())

    def has_capability(self, capability: str) -> bool:
        return capability in CAPABILITIES

    def solve(
        self,
        model: Any,
        *,
        tee: bool = False,
        load_solutions: bool = True,
        timelimit: float | None = None,
        options: dict[str, Any] | None = None,
        options_string: str = "",
        suffixes: Sequence[str] = (),
        **others: Any,
    ) -> SolverResults:
        """Raises `InputError` for a model that is not continuous, linear in its constraints, and convex."""
        _check_names("argument", list(others), WITHOUT_EFFECT)
        _check_names("suffix", suffixes or (), SUFFIXES)
        reading = Reading(model)
        settings = dict(self.options) | dict(options or {}) | self._options_string_to_dict(options_string)
        if timelimit is not None:
            settings["time_limit"] = timelimit
        result = reading.program.solve(tee, **settings)
        results = _summary(reading, result)
        has_values = results.solver.status in WITH_VALUES and result.x is not None
        if load_solutions:
            _load(model, reading, result if has_values else None)
            _remember(model, reading, result if has_values else None)
        elif has_values:
            _attach_solution(results, reading, result)
        return results


def _check_names(noun: str, given: Sequence[str], known: Sequence[str]) -> None:
    for name in given:
        if name not in known:
            raise InputError(f"pfgd takes no {noun} {name!r}{suggestion(name, known)}")


def _summary(reading: Reading, result: ResultData) -> SolverResults:
    results = SolverResults()
    solver = results.solver
    solver.name = NAME
    solver.status, solver.termination_condition = STATUSES[result.status]
    solver.termination_message = result.message
    solver.wallclock_time = result.seconds["solve"]
    solver.iterations = result.iterations
    problem = results.problem
    problem.number_of_objectives = int(reading.objective is not None)
    problem.number_of_constraints = len(reading.constraints)
    problem.number_of_variables = len(reading.variables)
    problem.number_of_continuous_variables = len(reading.variables)
    problem.number_of_nonzeros = reading.program.A.nnz
    if reading.objective is not None:
        problem.sense = reading.objective.sense
    if result.status == "optimal":
        bounds = result.bound, result.objective
        problem.lower_bound, problem.upper_bound = bounds if reading.program.sense == "minimize" else bounds[::-1]
    return results


def _by_component(reading: Reading, result: ResultData) -> dict[str, ComponentMap]:
    assert result.x is not None and result.y is not None and result.z is not None
    return {
        "value": ComponentMap(zip(reading.variables, result.x.tolist(), strict=True)),
        "rc": ComponentMap(zip(reading.variables, result.z.tolist(), strict=True)),
        "dual": ComponentMap(zip(reading.constraints, result.y.tolist(), strict=True)),
    }


def _load(model: Any, reading: Reading, result: ResultData | None) -> None:
    """Without a result, what an earlier solve left is cleared or marked as stale."""
    found = _by_component(reading, result) if result else {}
    StaleFlagManager.mark_all_as_stale()
    for variable, value in found.get("value", {}).items():
        variable.set_value(value, skip_validation=True)
    StaleFlagManager.mark_all_as_stale(delayed=True)
    for name in SUFFIXES:
        suffix: Any = getattr(model, name, None)
        if getattr(suffix, "direction", None) in (Suffix.IMPORT, Suffix.IMPORT_EXPORT):
            suffix.clear()
            suffix.update(found.get(name, {}))


def _remember(model: Any, reading: Reading, result: ResultData | None) -> None:
    """For `model.solutions.store_to(results)`. A block has no such record."""
    if isinstance(model, Model):
        model.solutions.clear()
        if result:
            results = _summary(reading, result)
            _attach_solution(results, reading, result)
            model.solutions.load_from(results, select=None)


def _attach_solution(results: SolverResults, reading: Reading, result: ResultData) -> None:
    """For `model.solutions.load_from(results)`."""
    found = _by_component(reading, result)
    symbols = SymbolMap(NumericLabeler("x"))
    solution = Solution()
    solution.status = WITH_VALUES[results.solver.status]
    for variable, value in found["value"].items():
        solution.variable[symbols.getSymbol(variable)] = {"Value": value, "Rc": found["rc"][variable]}
    for constraint, dual in found["dual"].items():
        solution.constraint[symbols.getSymbol(constraint)] = {"Dual": dual}
    if reading.objective is not None:
        solution.objective[symbols.getSymbol(reading.objective)] = {"Value": result.objective}
    results.solution.insert(solution)
    results._smap = symbols  # where `load_from` looks for it; Pyomo has no public way to set it
