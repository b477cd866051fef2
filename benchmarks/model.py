"""A problem as the peers and the answer check see it: plain arrays, with every cost to be minimized.

Only the reading is pfgd's. The costs are evaluated here, so that the check shares no arithmetic with any solver.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.special import huber, kl_div

from pfgd_cli import Problem
from pfgd_cli.io.problems.problem_file import read
from pfgd_cli.model.problem import data_of
from pfgd_cli.support.arrays import Array, expand

Answer = tuple[Array, Array | None]  # x, and the shadow prices of the cost where the solver gives them


class Unsupported(Exception):
    """The problem has something that this solver, or the benchmark, does not take."""


@dataclass
class Cost:
    type: str
    index: Array
    parameters: dict[str, Array]

    def __getitem__(self, name: str) -> Array:
        return np.broadcast_to(self.parameters.get(name, 0.0), len(self.index))

    def values(self, x: Array) -> Array:
        z = x - self["center"]
        shapes = {
            "linear": lambda: z,
            "quadratic": lambda: z * z / 2,
            "abs": lambda: abs(z),
            "hinge": lambda: np.maximum(self["above"] * z, -self["below"] * z),
            "huber": lambda: huber(self["delta"], z),
            "softplus": lambda: np.logaddexp(0, self["rate"] * z),
            "power": lambda: abs(z) ** self["exponent"],
            "exp": lambda: np.exp(self["rate"] * z),
            "log": lambda: np.log(z),
            "entropy": lambda: kl_div(z, self["prior"]),
        }
        if self.type not in shapes:
            raise Unsupported(self.type)
        with np.errstate(divide="ignore", over="ignore"):
            return self["weight"] * shapes[self.type]()


def _costs(terms: list[Any]) -> list[Cost]:
    return [
        Cost(term.type, expand(index), {name: getattr(term, name) for name in term.parameters}) for index, term in terms
    ]


def _summed(costs: list[Cost], at: Array) -> Array:
    parts = np.zeros(len(at))
    for cost in costs:
        parts[cost.index] += cost.values(at[cost.index])
    return parts


class Model:
    def __init__(self, source: Path | Problem) -> None:
        data = data_of(source if isinstance(source, Problem) else read(source, relax=True).problem)
        self.A, (self.m, self.n) = data.A, data.A.shape
        self.row_lower, self.row_upper = np.array(data.row_lower), np.array(data.row_upper)
        self.lower, self.upper = np.array(data.lower), np.array(data.upper)
        self.constant = data.sign * data.constant
        self.sign = data.sign
        self.costs = _costs(data.terms)
        if data.gamma.any():
            self.costs.append(Cost("abs", np.arange(self.n), {"weight": data.gamma}))
        self.Q: Any = sp.csc_array((self.n, self.n))
        self.simplex: Any = None
        self.misfits = _costs(data.misfit_terms)
        self.soft = np.zeros(self.m, bool)  # the rows that have a misfit
        for misfit in self.misfits:
            self.soft[misfit.index] = True
        if data.misfit_blocks or (self.row_lower != self.row_upper)[self.soft].any():
            raise Unsupported("a misfit that is a ball, or on an inequality")
        for blocks in data.blocks:
            self._add(blocks)

    def _add(self, blocks: Any) -> None:
        if blocks.type == "quadratic_form" and not blocks.center.any():
            Q = sp.coo_array(blocks.Q)
            self.Q += sp.csc_array((Q.data, (blocks.index[Q.row], blocks.index[Q.col])), shape=self.Q.shape)
        elif blocks.type == "simplex" and not self.simplex and np.array_equal(blocks.index, np.arange(self.n)):
            self.simplex, self.lower = blocks, np.maximum(self.lower, 0)
        else:
            raise Unsupported(blocks.type)

    def multiply_costs(self, factor: float) -> None:
        for cost in (*self.costs, *self.misfits):
            cost.parameters["weight"] = factor * cost.parameters["weight"]
        self.Q = factor * self.Q
        self.constant *= factor

    @property
    def types(self) -> set[str]:
        return {cost.type for cost in (*self.costs, *self.misfits)}

    def separable_costs(self, x: Array) -> Array:
        return _summed(self.costs, x)

    def residuals(self, x: Array) -> Array:
        """A x − b on the rows that have a misfit, and 0 on the others."""
        return np.where(self.soft, self.A @ x - self.row_lower, 0.0)

    def misfit_costs(self, residuals: Array) -> Array:
        return _summed(self.misfits, residuals)

    def objective(self, x: Array) -> float:
        misfit = self.misfit_costs(self.residuals(x)).sum() if self.misfits else 0.0
        return float(self.separable_costs(x).sum() + misfit + x @ (self.Q @ x) / 2 + self.constant)

    def all_rows(self) -> tuple[Any, Array, Array]:
        """The rows of A and then those of the simplices, with their sides. A row with a misfit has none."""
        lower = np.where(self.soft, -np.inf, self.row_lower)
        upper = np.where(self.soft, np.inf, self.row_upper)
        if not self.simplex:
            return self.A, lower, upper
        sums, least, most = self.simplex.rows()
        return sp.vstack([self.A, sums], "csc"), np.append(lower, least), np.append(upper, most)

    @property
    def is_plain_quadratic(self) -> bool:
        """Whether it is a linear or quadratic program as it stands, with no variable added."""
        return not self.misfits and self.types <= {"linear", "quadratic"}

    def quadratic(self) -> tuple[Any, Array]:
        """P and c of x'Px / 2 + c'x, which is the cost but for a constant."""
        if not self.is_plain_quadratic:
            raise Unsupported("not a quadratic program as it stands")
        diagonal, c = np.zeros((2, self.n))
        for cost in self.costs:
            if cost.type == "quadratic":
                diagonal[cost.index] += cost["weight"]
            c[cost.index] += cost["weight"] * (1 if cost.type == "linear" else -cost["center"])
        P = sp.csc_matrix(self.Q + sp.diags_array(diagonal))
        P.eliminate_zeros()
        return P, c
