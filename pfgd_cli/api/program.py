"""A linear or quadratic program in matrices, as other libraries hand one over."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from pfgd_cli.api.printing import printed_solve
from pfgd_cli.api.problem import Problem
from pfgd_cli.api.quadratics import quadratic_parts
from pfgd_cli.model.errors import InputError
from pfgd_cli.model.result import ResultData
from pfgd_cli.model.rounding import crossed_by_rounding
from pfgd_cli.model.values import INFINITE
from pfgd_cli.support.arrays import Array


@dataclass(kw_only=True)
class Program:
    """cost · x + xᵀ Q x / 2 + constant, with x within its bounds and A x within the rows' sides.

    Unlike a `Problem`, it may have no variables, and limits that cross make it infeasible, not wrong.
    """

    name: str
    A: Any
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array
    cost: Array
    Q: Any = None
    constant: float = 0.0
    sense: str = "minimize"
    # Only messages need the names, which take a library long to spell out.
    variable_name: Callable[[int], str] = "x[{}]".format
    row_name: Callable[[int], str] = "row {}".format

    def solve(self, verbose: bool = False, **options: Any) -> ResultData:
        if not len(self.cost):
            return self._solve_without_variables(verbose, options)
        if conflict := self._crossed_limits():
            return ResultData(problem=self.name, status="infeasible", message=conflict)
        return printed_solve(self._problem(), verbose, **options)

    def _solve_without_variables(self, verbose: bool, options: dict[str, Any]) -> ResultData:
        """The rows are constants, which may still fail. A variable that is fixed at 0 changes nothing."""
        zero = np.zeros(1)
        padded = replace(self, A=sp.csc_array((len(self.row_lower), 1)), lower=zero, upper=zero, cost=zero, Q=None)
        result = padded.solve(verbose, **options)
        return result if result.x is None else replace(result, x=zero[:0], z=zero[:0])

    def _crossed_limits(self) -> str | None:
        limits = self.lower, self.upper, self.row_lower, self.row_upper
        for lower, upper, name, nearby in (
            (self.lower, self.upper, self.variable_name, limits),
            (self.row_lower, self.row_upper, self.row_name, limits[2:]),
        ):
            crossed = (lower > upper) & ~crossed_by_rounding(lower, upper, nearby)
            if (empty := crossed | (lower >= INFINITE) | (upper <= -INFINITE)).any():
                return f"no {name(int(empty.argmax()))} is within its bounds"
        return None

    def _problem(self) -> Problem:
        keys = {
            "name": self.name,
            "sense": self.sense,
            "A": self.A,
            "row_bounds": {"lower": self.row_lower, "upper": self.row_upper},
            "bounds": {"lower": self.lower, "upper": self.upper},
            "f": self._terms(),
            "constant": self.constant,
        }
        try:
            return Problem(**keys)
        except InputError:
            keys["variable_names"] = list(map(self.variable_name, range(len(self.cost))))
            keys["row_names"] = list(map(self.row_name, range(len(self.row_lower))))
        try:
            return Problem(**keys)
        except InputError as error:  # its key is one of ours, which the user never wrote
            place = "the objective" if error.key[:1] in (("f",), ("constant",)) else "the constraints and bounds"
            raise InputError(f"in {place}: {error.cause}") from None

    def _terms(self) -> list[dict[str, Any]]:
        terms: list[dict[str, Any]] = [{"type": "linear", "weight": self.cost}]
        if self.Q is not None:
            parts = quadratic_parts(self.Q)
            if len(parts.squared):
                terms.append({"type": "quadratic", "variables": parts.squared, "weight": parts.weights})
            if len(parts.members):
                blocks = {"variables": parts.members, "block_sizes": parts.sizes}
                terms.append({"type": "quadratic_form", "Q": parts.Q, **blocks})
        return terms
