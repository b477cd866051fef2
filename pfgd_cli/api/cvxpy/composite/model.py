"""A problem that is stated in affine expressions e = matrix x + offset."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pfgd_cli.api.cvxpy.composite.rows import joined
from pfgd_cli.api.quadratics import quadratic_parts
from pfgd_cli.support.arrays import Array


@dataclass
class Product:
    """dense (operand x). Its entries stand in a model's matrix as columns of their own, so that it stays dense."""

    dense: Array
    operand: Any


@dataclass
class ScalarCost:
    """A scalar term of each of some expressions. Each parameter has an entry for each of them."""

    type: str
    expressions: Array
    parameters: dict[str, Array]

    def take(self, picks: Array) -> "ScalarCost":
        parameters = {name: values[picks] for name, values in self.parameters.items()}
        return ScalarCost(self.type, self.expressions[picks], parameters)


@dataclass
class NormBlocks:
    """On consecutive blocks of some expressions: a block term with its weights, or a `ball` with its radii."""

    type: str
    expressions: Array
    sizes: Array
    amounts: Array
    norm: int = 2


@dataclass
class ConeBlocks:
    """Consecutive blocks of some expressions, each of which lies in a cone."""

    type: str
    expressions: Array
    sizes: Array
    exponents: Array  # of power cones


@dataclass
class Quadratic:
    """eᵀ Q e / 2 of some expressions, where Q is block diagonal."""

    expressions: Array
    sizes: Array
    Q: Any


@dataclass
class Composite:
    """minimize linear · x + constant + the costs, within the bounds and sets, and with the marked signs of e."""

    matrix: Any  # by rows, with no stored zero; its columns are the variables, then the products' entries
    offset: Array
    nonnegative: Array  # for each expression, whether it must be so; an equality is both
    nonpositive: Array
    lower: Array
    upper: Array
    linear: Array
    constant: float = 0.0
    products: list[Product] = field(default_factory=list)
    costs: list[ScalarCost] = field(default_factory=list)
    norms: list[NormBlocks] = field(default_factory=list)
    cones: list[ConeBlocks] = field(default_factory=list)
    quadratics: list[Quadratic] = field(default_factory=list)

    @property
    def n(self) -> int:
        return len(self.lower)

    def extend(self, matrices: list[Any], offsets: list[Array]) -> None:
        """By more expressions, of either sign. Their matrices are by rows, with sorted entries."""
        free = np.zeros(sum(map(len, offsets)), bool)
        self.matrix = joined([self.matrix, *matrices])
        self.offset = np.concatenate([self.offset, *offsets])
        self.nonnegative = np.append(self.nonnegative, free)
        self.nonpositive = np.append(self.nonpositive, free)

    def add_cost(self, kind: str, expressions: Array, **parameters: Any) -> None:
        spread = {name: np.broadcast_to(values, len(expressions)) for name, values in parameters.items()}
        self.costs.append(ScalarCost(kind, expressions, spread))

    def add_quadratic(self, expressions: Array, Q: Any) -> None:
        """eᵀ Q e / 2, cut into squares and the blocks that Q ties together."""
        parts = quadratic_parts(Q)
        if len(parts.squared):
            self.add_cost("quadratic", expressions[parts.squared], weight=parts.weights)
        if len(parts.members):
            self.quadratics.append(Quadratic(expressions[parts.members], parts.sizes, parts.Q))
