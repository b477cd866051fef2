"""A problem as the peers and the answer check see it: plain arrays, with every cost to be minimized.

Only the reading is pfgd's. The costs are evaluated here, so that the check shares no arithmetic with any solver.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.special import kl_div

from pfgd_cli.arrays import Array, expand
from pfgd_cli.formats.problem_file import read
from pfgd_cli.model.problem import data_of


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
            "power": lambda: abs(z) ** self["exponent"],
            "exp": lambda: np.exp(self["rate"] * z),
            "log": lambda: np.log(z),
            "entropy": lambda: kl_div(z, self["prior"]),
        }
        if self.type not in shapes:
            raise Unsupported(self.type)
        with np.errstate(divide="ignore", over="ignore"):
            return self["weight"] * shapes[self.type]()


class Model:
    def __init__(self, path: Path) -> None:
        data = data_of(read(path, relax=True).problem)
        self.A, (self.m, self.n) = data.A, data.A.shape
        self.row_lower, self.row_upper = np.array(data.row_lower), np.array(data.row_upper)
        self.lower, self.upper = np.array(data.lower), np.array(data.upper)
        self.constant = data.sign * data.constant
        self.sign = data.sign
        self.costs = [
            Cost(term.type, expand(index), {name: getattr(term, name) for name in term.parameters})
            for index, term in data.terms
        ]
        if data.gamma.any():
            self.costs.append(Cost("abs", np.arange(self.n), {"weight": data.gamma}))
        self.Q: Any = sp.csc_array((self.n, self.n))
        self.simplex: Any = None
        if data.misfit_terms or data.misfit_balls:
            raise Unsupported("misfit")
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

    @property
    def types(self) -> set[str]:
        return {cost.type for cost in self.costs}

    @property
    def matrix_bytes(self) -> int:
        A = self.A
        return A.data.nbytes + A.indices.nbytes + A.indptr.nbytes if sp.issparse(A) else A.nbytes

    def separable_costs(self, x: Array) -> Array:
        parts = np.zeros(self.n)
        for cost in self.costs:
            parts[cost.index] += cost.values(x[cost.index])
        return parts

    def objective(self, x: Array) -> float:
        return float(self.separable_costs(x).sum() + x @ (self.Q @ x) / 2 + self.constant)

    def all_rows(self) -> tuple[Any, Array, Array]:
        """The rows of A and then those of the simplices, with their sides."""
        if not self.simplex:
            return self.A, self.row_lower, self.row_upper
        sums, lower, upper = self.simplex.rows()
        return sp.vstack([self.A, sums], "csc"), np.append(self.row_lower, lower), np.append(self.row_upper, upper)

    def quadratic(self) -> tuple[Any, Array]:
        """P and c of x'Px / 2 + c'x, which is the cost but for a constant."""
        if other := self.types - {"linear", "quadratic"}:
            raise Unsupported(", ".join(sorted(other)))
        diagonal, c = np.zeros((2, self.n))
        for cost in self.costs:
            if cost.type == "quadratic":
                diagonal[cost.index] += cost["weight"]
            c[cost.index] += cost["weight"] * (1 if cost.type == "linear" else -cost["center"])
        P = sp.csc_matrix(self.Q + sp.diags_array(diagonal))
        P.eliminate_zeros()
        return P, c
