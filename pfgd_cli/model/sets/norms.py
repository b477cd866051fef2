"""Balls, and the 2-norm as a cost."""

from collections.abc import Hashable
from numbers import Real
from typing import Any, ClassVar

from pfgd_cli.arrays import Array
from pfgd_cli.model.errors import InputError
from pfgd_cli.model.sets.blocks import Blocks
from pfgd_cli.model.terms.base import Values
from pfgd_cli.model.values import Axis


class Ball(Blocks):
    type = "ball"
    parameters = ("center", "radius", "norm", "Q")
    by_block: ClassVar[tuple[str, ...]] = ("radius",)
    by_variable = ("center",)
    center: Array
    radius: Array
    norm: int

    def read_parameters(self, node: dict[str, Any], axis: Axis) -> None:
        self.center, self.radius = self.read_center(node, axis), self.block_values(node, "radius", 1.0)
        self.require(self.radius >= 0, "must not be negative", "radius")
        norm = node.get("norm", 2)
        if isinstance(norm, bool) or not isinstance(norm, Real) or norm not in (1, 2):
            raise InputError(f"must be 1 or 2, found {norm!r}", (*self.key, "norm"))
        self.norm = 1 if norm == 1 else 2

    @property
    def is_cone(self) -> bool:
        return self.norm == 2

    def likeness(self) -> Hashable:
        return self.type, self.norm

    def length(self) -> Values:
        return self.spread(self.radius)

    def lengths(self, z: Array) -> Array:
        return self.norms(z) if self.norm == 2 else self.sums(abs(z))

    def dual_lengths(self, v: Array) -> Array:
        return self.norms(v) if self.norm == 2 else self.maxima(abs(v))


class Norm2(Blocks):
    type = "norm2"
    parameters = ("center", "weight")
    by_block = ("weight",)
    by_variable = ("center",)
    is_cost = True
    center: Array
    weight: Array

    def read_parameters(self, node: dict[str, Any], axis: Axis) -> None:
        self.center, self.weight = self.read_center(node, axis), self.block_values(node, "weight", 1.0)

    def orient(self, sign: float) -> None:
        """Turn the term into a cost to minimize, and refuse it if that is not convex."""
        self.weight = sign * self.weight
        wanted = "positive, for the term to be convex" if sign > 0 else "negative, for the term to be concave"
        self.require(self.weight >= 0, f"the weight of norm2 must be {wanted}", "weight")

    @property
    def is_cone(self) -> bool:
        return True

    def likeness(self) -> Hashable:
        return self.type

    def slopes(self, steps: Array) -> Values:
        return self.spread(self.weight)

    def values(self, x: Array) -> Array:
        return self.weight * self.norms(x[self.index] - self.center)
