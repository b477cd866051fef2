"""The public `Solver`, for one problem with ever new numbers."""

from collections.abc import Callable
from typing import Any

from pfgd_cli.api.problem import Problem
from pfgd_cli.api.result import Result, solve
from pfgd_cli.model.errors import InputError
from pfgd_cli.model.problem import apart, data_of
from pfgd_cli.solver.engine.solving import chosen_options
from pfgd_cli.support.copying import copy_of


class Solver:
    """A problem prepared for many solves, each of which starts from the last solution. `options` are `solve`'s.

    It keeps the plan, the analysis and the factor, as far as the new numbers allow. Use it in one thread at a time.
    """

    def __init__(self, problem: Problem, *, warm_start: Result | None = None, **options: Any) -> None:
        self._hooks = {name: options.pop(name, None) for name in ("on_iteration", "stop")}
        chosen_options(data_of(problem), options)
        self._problem = apart(problem)
        self._options = options
        self._start = warm_start

    @property
    def problem(self) -> Problem:
        """With all updates so far."""
        return self._problem

    def update(self, **keys: Any) -> None:
        """Changes keys as `Problem.replace` does, but no shape. If it raises `InputError`, nothing has changed."""
        changed = self._problem.replace(**keys)
        if changed.shape != self._problem.shape:
            shapes = (" × ".join(map(str, problem.shape)) for problem in (self._problem, changed))
            raise InputError("an update cannot change the shape, from {} to {}; make a new Solver".format(*shapes))
        self._problem = changed

    def solve(
        self, *, on_iteration: Callable[[dict[str, Any]], None] | None = None, stop: Callable[[], bool] | None = None
    ) -> Result:
        """From the last optimum. The two callbacks take the place of any that the `Solver` was given."""
        on_iteration = on_iteration or self._hooks["on_iteration"]
        stop = stop or self._hooks["stop"]
        result = solve(self._problem, warm_start=self._start, on_iteration=on_iteration, stop=stop, **self._options)
        if result.status == "optimal":
            self._start = _own_copy(result)
        return result


def _own_copy(result: Result) -> Result:
    """The caller may go on to change the arrays of a result."""
    start = copy_of(result)
    for name in ("x", "y", "local_prices"):
        if (values := getattr(result, name)) is not None:
            setattr(start, name, values.copy())
    return start
