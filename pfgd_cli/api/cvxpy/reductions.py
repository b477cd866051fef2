"""CVXPY's own reductions that come before the rewriting: of complex numbers, and of a geometric program."""

from typing import Any

import cvxpy as cp
from cvxpy.error import DCPError, DGPError
from cvxpy.reductions import Complex2Real, Dgp2Dcp
from cvxpy.reductions.solution import Solution


class Reductions:
    """It keeps no reference to the user's problem, so that it can be cached under that."""

    def __init__(self, problem: cp.Problem, gp: bool) -> None:
        parts = (problem.objective, *problem.constraints)
        if gp and not problem.is_dgp():
            raise DGPError(f"Problem does not follow DGP rules: {next(part for part in parts if not part.is_dgp())}")
        if not gp and not problem.is_dcp():
            raise DCPError(f"Problem does not follow DCP rules: {next(part for part in parts if not part.is_dcp())}")
        self._steps: list[tuple[Any, Any]] = []
        self._reduced: cp.Problem | None = None
        if gp or Complex2Real().accepts(problem):
            reduction = Dgp2Dcp() if gp else Complex2Real()
            self._reduced, inverse = reduction.apply(problem)
            vars(inverse).pop("_problem", None)
            self._steps.append((reduction, inverse))

    def reduced(self, problem: cp.Problem) -> cp.Problem:
        """A real DCP problem, at the Parameters' present values."""
        for reduction, _ in self._steps:
            reduction.update_parameters(problem)
        return self._reduced or problem

    def invert(self, solution: Solution) -> Solution:
        for reduction, inverse in self._steps:
            solution = reduction.invert(solution, inverse)
        return solution
