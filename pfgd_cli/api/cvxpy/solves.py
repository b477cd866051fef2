"""The solves of one CVXPY problem, each of which builds on the last."""

import inspect
import traceback
import warnings
from typing import Any

import cvxpy.settings as s
from cvxpy.error import SolverError

from pfgd_cli.api.printing import printed_solve
from pfgd_cli.model.errors import InputError
from pfgd_cli.model.problem import ValidProblem, keys_of, of_plain_keys, with_plain_keys
from pfgd_cli.model.result import ResultData
from pfgd_cli.support.memo import same

STATUSES = {
    "optimal": s.OPTIMAL,
    "infeasible": s.INFEASIBLE,
    "unbounded": s.UNBOUNDED,
    "iteration_limit": s.USER_LIMIT,
    "time_limit": s.USER_LIMIT,
    "interrupted": s.USER_LIMIT,
}
ONLY_APPROACHED = (
    "The optimum is only approached, never attained: the objective keeps improving as some variables grow without "
    "limit. Its value is right, but the variables' values are arbitrary. Add a bound or a penalty to settle them."
)


class Solves:
    def __init__(self) -> None:
        self._problem: ValidProblem | None = None
        self._last: ResultData | None = None

    def solve(self, keys: dict[str, Any], warm_start: bool, verbose: bool, options: dict[str, Any]) -> ResultData:
        """Raises `SolverError` unless there is a verdict, or a point at a limit."""
        options = dict(options)
        options.pop("use_quad_obj", None)  # meant for CVXPY's compiler
        options["method"] = options.pop("pfgd_method", None)  # CVXPY takes `method` for itself
        try:
            problem = self._changed_to(keys)
            result = printed_solve(problem, verbose, warm_start=self._last if warm_start else None, **options)
        except InputError as error:
            raise SolverError(f"pfgd: {error}") from None
        if result.status not in STATUSES or result.x is None:
            raise SolverError(f"pfgd ended with {result.status}: {result.message}")
        if STATUSES[result.status] in s.SOLUTION_PRESENT:
            self._last = result
        if result.attained is False:
            warn(ONLY_APPROACHED)
        return result

    def _changed_to(self, keys: dict[str, Any]) -> ValidProblem:
        if self._problem is None or self._problem.shape != keys["A"].shape:
            self._problem = of_plain_keys(keys | {"name": "cvxpy"})
            self._last = None
        else:
            earlier = keys_of(self._problem)
            changed = {name: node for name, node in keys.items() if not same(node, earlier[name])}
            self._problem = with_plain_keys(self._problem, changed)
        return self._problem


def warn(text: str) -> None:
    """At the user's call, which the two routes reach through different numbers of frames."""
    stack = traceback.walk_stack(inspect.currentframe())
    packages = (frame.f_globals.get("__name__", "").partition(".")[0] for frame, _ in stack)
    level = next((level for level, name in enumerate(packages, 1) if name not in ("cvxpy", "pfgd_cli")), 1)
    warnings.warn(text, stacklevel=level)


def statistics(result: ResultData, seconds: float) -> dict[str, Any]:
    """For `solver_stats`, of a call that took these seconds after CVXPY had compiled it."""
    return {
        s.SOLVE_TIME: result.seconds["solve"],
        s.SETUP_TIME: seconds - result.seconds["solve"],
        s.NUM_ITERS: result.iterations,
        s.EXTRA_STATS: result,
    }
