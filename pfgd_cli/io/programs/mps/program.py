"""A problem as a linear or quadratic program, which is all that an MPS file can hold."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from pfgd_cli.model.errors import InputError, Key
from pfgd_cli.model.problem import ValidProblem, data_of, entries_of, keys_of
from pfgd_cli.model.values import Axis
from pfgd_cli.support.arrays import Array, expand

POLYNOMIALS = ("zero", "linear", "quadratic", "chi_square")
WRITABLE = {"f": (*POLYNOMIALS, "quadratic_form"), "misfit": POLYNOMIALS, "sets": ("simplex", "polyhedron")}


class Program:
    """Minimize cost x + xᵀQx / 2 + constant; with `sign` -1, the user maximizes the negative of that.

    Linear sets become rows, and each row with a misfit gets a free variable for its residual.
    """

    def __init__(self, problem: ValidProblem) -> None:
        _require_writable(problem)
        data = data_of(problem)
        height, size = data.A.shape
        soft = np.unique(np.concatenate([np.zeros(0, int), *(expand(index) for index, _ in data.misfit_terms)]))
        residuals = sp.csc_array((-np.ones(len(soft)), (soft, np.arange(len(soft)))), shape=(height, len(soft)))
        self.sign = data.sign
        self.A = sp.hstack([sp.csc_array(data.A), residuals], "csc")
        self.row_lower, self.row_upper = data.row_lower, data.row_upper
        self.lower = np.append(data.lower, np.full(len(soft), -np.inf))
        self.upper = np.append(data.upper, np.full(len(soft), np.inf))
        self.cost = np.zeros(size + len(soft))
        self.Q = sp.csc_array((len(self.cost), len(self.cost)))
        self.constant = data.sign * data.constant
        self.row_names = _names(data.rows, "r")
        self.variable_names = _names(data.variables, "x") + [f"misfit[{self.row_names[i]}]" for i in soft]
        self.remarks = [f"the residuals of the misfit are written as {len(soft)} more variables"] if len(soft) else []
        for index, term in data.terms:
            self._add_term(expand(index), term)
        for index, term in data.misfit_terms:
            self._add_term(size + np.searchsorted(soft, expand(index)), term)
        blocks: Any
        for number, blocks in enumerate(data.blocks):
            if blocks.is_cost:
                self._add_quadratic(blocks.index, blocks.Q, blocks.center)
            else:
                self._add_set(blocks, blocks.name or f"{blocks.type}{number}")
        self._add_gamma(data.gamma, size)

    def _add_quadratic(self, columns: Array, Q: Any, center: Array) -> None:
        entries = sp.coo_array(Q)
        self.Q += sp.csc_array((entries.data, (columns[entries.row], columns[entries.col])), shape=self.Q.shape)
        self.cost[columns] -= Q @ center
        self.constant += float(center @ (Q @ center)) / 2

    def _add_term(self, columns: Array, term: Any) -> None:
        if term.type == "linear":
            self.cost[columns] += term.weight
        elif term.is_quadratic:
            center = np.broadcast_to(term.landmark(), len(columns))
            weight = np.broadcast_to(term.derivatives(center)[1], len(columns))
            self._add_quadratic(columns, sp.diags_array(weight), center)
            least, most = term.domain()
            self.lower[columns] = np.maximum(self.lower[columns], least)
            self.upper[columns] = np.minimum(self.upper[columns], most)

    def _add_set(self, blocks: Any, name: str) -> None:
        columns, (A, lower, upper) = blocks.index, blocks.rows()
        entries = sp.coo_array(A)
        rows = sp.csc_array((entries.data, (entries.row, columns[entries.col])), shape=(A.shape[0], len(self.cost)))
        self.A = sp.vstack([self.A, rows], "csc")
        self.row_lower = np.append(self.row_lower, lower)
        self.row_upper = np.append(self.row_upper, upper)
        self.row_names += [f"{name}[{i}]" for i in range(A.shape[0])]
        if blocks.type == "simplex":
            self.lower[columns] = np.maximum(self.lower[columns], 0)

    def _add_gamma(self, gamma: Array, size: int) -> None:
        """Where the bounds settle the sign of x, |x| is linear."""
        signs = np.select([self.lower[:size] >= 0, self.upper[:size] <= 0], [1, -1], 0)
        if ((signs == 0) & (gamma != 0)).any():
            raise _obstacle("gamma |x| on a variable that may take either sign", ("gamma",))
        self.cost[:size] += signs * gamma


def _require_writable(problem: ValidProblem) -> None:
    for name, kinds in WRITABLE.items():
        for node, key in entries_of(keys_of(problem), name):
            if not isinstance(node["type"], str) or node["type"] not in kinds:
                raise _obstacle(node["type"] if isinstance(node["type"], str) else "Python code", key)


def _obstacle(what: str, key: Key) -> InputError:
    return InputError(f"MPS holds only linear rows and a linear or quadratic objective, not {what}", key)


def _names(axis: Axis, prefix: str) -> list[str]:
    return list(axis.names or (f"{prefix}{i}" for i in range(axis.size)))
