"""Balls, and the 2-norm as a cost."""

from collections.abc import Hashable
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from pfgd_cli.kernels.elementwise import ratio
from pfgd_cli.model.errors import InputError
from pfgd_cli.model.sets.blocks import Blocks, NormalLimit, WeightedBlocks
from pfgd_cli.model.terms.base import Values
from pfgd_cli.model.values import Axis
from pfgd_cli.support.arrays import Array


class Ball(Blocks):
    type = "ball"
    parameters = ("center", "radius", "norm", "Q")
    by_block: ClassVar[tuple[str, ...]] = ("radius",)
    by_variable = ("center",)
    has_support = True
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

    def trivial(self) -> Array:
        return self.radius == 0

    def length(self) -> Values:
        return self.spread(self.radius)

    @property
    def has_corners(self) -> bool:
        return self.norm == 1

    def usable(self, x: Array, multiplier: Array) -> tuple[Array, float]:
        used = self.sums(multiplier * (x[self.index] - self.center))
        return multiplier, abs(self.radius * self.dual_lengths(multiplier) - used).sum()

    def exact_force(self, x: Array, normal: Array) -> Array:
        offset = x[self.index] - self.center
        return (
            offset * self.spread(self.norms(normal) * self.norms(offset) / self.radius**2) if self.is_cone else normal
        )

    def support(self, normal: Array) -> Array:
        return np.append(normal * self.center, self.radius * self.dual_lengths(normal))

    def reach(self, x: Array) -> Values:
        return self.spread(self.radius) + abs(x[self.index] - self.center)

    def violation(self, x: Array) -> float:
        return (self.lengths(x[self.index] - self.center) / self.radius - 1).max(initial=0)

    def lengths(self, z: Array) -> Array:
        return self.norms(z) if self.norm == 2 else self.sums(abs(z))

    def dual_lengths(self, v: Array) -> Array:
        return self.norms(v) if self.norm == 2 else self.maxima(abs(v))


class Norm2(WeightedBlocks):
    type = "norm2"

    def slopes(self, steps: Array) -> Values:
        return self.spread(self.weight)

    def values(self, x: Array) -> Array:
        return self.weight * self.norms(x[self.index] - self.center)

    def usable(self, x: Array, multiplier: Array) -> tuple[Array, float]:
        multiplier = multiplier * self.spread(np.minimum(1, ratio(self.weight, self.norms(multiplier))))
        return multiplier, abs(self.values(x) - self.sums(multiplier * (x[self.index] - self.center))).sum()

    def exact_force(self, x: Array, normal: Array) -> Array:
        offset = x[self.index] - self.center
        length = self.spread(self.norms(offset))
        return np.where(length > 0, self.spread(self.weight) * ratio(offset, length), self.usable(x, normal)[0])

    def normal_limit(self, multiplier: Array) -> NormalLimit:
        lengths = self.norms(multiplier)
        return NormalLimit(lengths / self.weight - 1, self.weight, ratio(multiplier, self.spread(lengths)))

    def largest_factor(self, multiplier: Array) -> float:
        return ratio(self.weight, self.norms(multiplier)).min(initial=np.inf)

    def far_values(self, ray: Array) -> Array:
        return self.weight * self.norms(ray[self.index])

    def rounding(self, x: Array, steps: Array, share: float) -> Array:
        return self.weight * self.norms(steps[self.index])
