"""The linear or quadratic program that a Pyomo model's active components state."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp
from pyomo.core.expr.visitor import identify_variables
from pyomo.dae import DerivativeVar
from pyomo.network import Port
from pyomo.repn import generate_standard_repn
from pyomo.repn.util import categorize_valid_components

from pfgd_cli.api.program import Program
from pfgd_cli.model.errors import InputError
from pfgd_cli.support.arrays import Array

# Any other active component, such as a disjunction, would restrict the model unseen.
UNDERSTOOD = {
    *(pyo.Block, pyo.Constraint, pyo.Objective, pyo.Var, pyo.Param, pyo.Expression),
    *(pyo.Set, pyo.RangeSet, pyo.Suffix, pyo.ExternalFunction, Port),
}


class Reading:
    """`variables` are the program's columns: those that occur and are not fixed. `constraints` are its rows."""

    def __init__(self, model: Any) -> None:
        _check_components(model)
        self.variables: list[Any] = []
        self._column_of: dict[int, int] = {}
        self.constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        self.objective = _only_objective(model)
        goal = _expanded(0 if self.objective is None else self.objective.expr, quadratic=True)
        if goal.nonlinear_expr is not None:
            raise InputError(f"the objective {self.objective.name} is neither linear nor quadratic")
        linear = self._columns(goal.linear_vars)
        pairs = self._columns(variable for pair in goal.quadratic_vars for variable in pair)
        A, row_lower, row_upper = self._rows()

        n = len(self.variables)
        half = sp.coo_array((goal.quadratic_coefs, (pairs[::2], pairs[1::2])), shape=(n, n), dtype=float)
        lower, upper = _sides([variable.bounds for variable in self.variables])
        self.program = Program(
            name="pyomo",
            sense="minimize" if self.objective is None or self.objective.is_minimizing() else "maximize",
            A=A,
            row_lower=row_lower,
            row_upper=row_upper,
            lower=lower,
            upper=upper,
            cost=np.bincount(np.array(linear, int), np.array(goal.linear_coefs, float), n),
            Q=half + half.T if pairs else None,
            constant=float(goal.constant),
            variable_name=lambda column: self.variables[column].name,
            row_name=lambda row: self.constraints[row].name,
        )

    def _columns(self, variables: Iterable[Any]) -> list[int]:
        """A variable that is new gets the next one."""
        columns = []
        for variable in variables:
            if id(variable) not in self._column_of:
                _check_variable(variable)
                self._column_of[id(variable)] = len(self.variables)
                self.variables.append(variable)
            columns.append(self._column_of[id(variable)])
        return columns

    def _rows(self) -> tuple[Any, Array, Array]:
        entries: list[float] = []
        columns: list[int] = []
        starts = [0]
        constants = []
        for constraint in self.constraints:
            body = _expanded(constraint.body, quadratic=False)
            if not body.is_linear():
                raise InputError(f"pfgd takes only linear constraints, and {constraint.name} is not linear")
            entries += body.linear_coefs
            columns += self._columns(body.linear_vars)
            starts.append(len(columns))
            constants.append(body.constant)
        A = sp.csr_array((entries, columns, starts), shape=(len(self.constraints), len(self.variables)), dtype=float)
        lower, upper = _sides([(constraint.lb, constraint.ub) for constraint in self.constraints])
        return A, lower - constants, upper - constants


def _check_components(model: Any) -> None:
    if not hasattr(model, "component_data_objects"):
        raise InputError(f"expected a Pyomo model or block, found {type(model).__name__}")
    if isinstance(model, pyo.Block) and not model.is_constructed():
        raise InputError("the model is abstract: solve what its create_instance() returns")
    _, others = categorize_valid_components(model, active=True, valid=UNDERSTOOD)
    if others:
        kind, components = next(iter(others.items()))
        raise InputError(f"pfgd takes no {kind.__name__}: {components[0].name}")


def _check_variable(variable: Any) -> None:
    if not variable.is_continuous():
        raise InputError(f"pfgd takes no integer or discrete variable unless it is fixed: {variable.name}")
    if variable.ctype is DerivativeVar:
        raise InputError(f"the derivative {variable.name} must be discretized first")


def _expanded(expression: Any, quadratic: bool) -> Any:
    """Its constant, its coefficients, and what is left."""
    try:
        return generate_standard_repn(expression, quadratic=quadratic)
    except (TypeError, ValueError):
        for variable in identify_variables(expression):
            if variable.fixed and variable.value is None:
                raise InputError(f"{variable.name} is fixed, but has no value") from None
        raise


def _only_objective(model: Any) -> Any:
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) > 1:
        raise InputError(f"only one objective may be active, found {', '.join(item.name for item in objectives)}")
    return objectives[0] if objectives else None


def _sides(pairs: list[tuple[float | None, float | None]]) -> tuple[Array, Array]:
    lower = np.array([-np.inf if side is None else side for side, _ in pairs], float)
    upper = np.array([np.inf if side is None else side for _, side in pairs], float)
    return lower, upper
