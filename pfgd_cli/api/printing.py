"""A solve with a line for each iteration, for callers that ask for one by `verbose`, `tee` or `disp`."""

from typing import Any

from pfgd_cli.model.problem import ValidProblem
from pfgd_cli.model.result import ResultData
from pfgd_cli.solver.engine import solve

FIGURES = {"objective": "15.8e", "gap": "8.1e", "residual": "8.1e"}


def printed_solve(problem: ValidProblem, verbose: bool, **options: Any) -> ResultData:
    """Silent unless `verbose`."""
    if verbose:
        options.setdefault("on_iteration", _print_iteration)
    result = solve(problem, **options)
    if verbose:
        print(f"{result.status}: {result.message}")
    return result


def _print_iteration(record: dict[str, Any]) -> None:
    figures = (f"{name} {record[name]:{form}}" for name, form in FIGURES.items() if record.get(name) is not None)
    print(f"{record['iteration']:5d}", *figures, sep="  ")
