"""A user's own convex set, given by a barrier."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from pfgd_cli.kernels.elementwise import ratio
from pfgd_cli.model.errors import InputError
from pfgd_cli.model.sets.blocks import Blocks
from pfgd_cli.model.values import Axis
from pfgd_cli.support.arrays import Array

USABLE_ERROR = 0.5  # in the barrier's local norm; Nesterov's bound holds below 1, and is poor near it


class CustomSet(ABC):
    """A convex set for each block, given by a self-concordant barrier with parameter `nu`.

    `x` has a row for each of some blocks, and `which` tells which blocks those are.
    """

    nu: float

    @abstractmethod
    def interior_point(self, which: Array) -> Array:
        """A point strictly inside the set and the bounds: one for all blocks, or a row for each."""

    @abstractmethod
    def barrier(self, x: Array, which: Array) -> tuple[Array, Array, Array]:
        """Values (blocks), gradients (blocks × size) and Hessians (blocks × size × size).

        Outside the set the value is infinite or NaN.
        """


class BarrierSet(Blocks):
    """A `CustomSet` on blocks of one size."""

    type = "custom"
    has_barrier = True

    def read_parameters(self, node: dict[str, Any], axis: Axis) -> None:
        self.user: CustomSet = node["type"]
        if not len(self.sizes) or (self.sizes != self.sizes[0]).any():
            raise InputError("a custom set needs blocks of one size", self.key)
        if not getattr(self.user, "nu", 0) >= 1:
            raise InputError("a custom set needs the barrier's parameter nu, which is at least 1", self.key)
        inside = np.isfinite(self.barrier(self.interior_point())[0])
        self.require(inside, "the barrier must be finite at the interior point", "type")

    def interior_point(self) -> Array:
        point = np.asarray(self.user.interior_point(self.numbers), float)
        return np.broadcast_to(point, (len(self.sizes), self.sizes[0])).reshape(-1)

    def barrier(self, members: Array) -> tuple[Array, Array, Array]:
        with np.errstate(all="ignore"):
            value, gradient, hessian = self.user.barrier(members.reshape(len(self.sizes), -1), self.numbers)
        return np.asarray(value), np.reshape(gradient, -1), np.asarray(hessian)

    def usable(self, x: Array, multiplier: Array) -> tuple[Array, float]:
        """Nesterov's bound on max vᵀ(u − x) over the set, for v = t (∇F + e) with e of local norm β < 1.

        A normal that is farther than that from the gradient's direction is replaced by its part along it.
        """
        _, gradient, hessian = self.barrier(x[self.index])
        t = np.maximum(ratio(self.sums(multiplier * gradient), self.sums(gradient**2)), 0)
        error = (ratio(multiplier, self.spread(t)) - gradient).reshape(len(t), -1, 1)
        try:
            beta = np.sqrt((error * np.linalg.solve(hessian, error)).sum(axis=(1, 2)))
        except np.linalg.LinAlgError:
            beta = np.ones(len(t))
        near, nu = beta < USABLE_ERROR, self.user.nu
        beta = np.where(near, beta, 0.0)
        multiplier = np.where(self.spread(near), multiplier, self.spread(t) * gradient)
        return multiplier, float(t @ (nu + (beta + np.sqrt(nu)) * beta / (1 - beta)))

    def force_sizes(self, multiplier: Array) -> Array:
        return self.spread(self.norms(multiplier))

    def violation(self, x: Array) -> float:
        """It must hold exactly."""
        return 0.0 if np.isfinite(self.barrier(x[self.index])[0]).all() else np.inf
