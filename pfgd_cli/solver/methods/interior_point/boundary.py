"""For polish: each second-order cone held on the part of its boundary where the answer is guessed to lie."""

from typing import Any

import numpy as np

from pfgd_cli.kernels.elementwise import ratio
from pfgd_cli.solver.methods.interior_point.cones import Cones
from pfgd_cli.solver.methods.interior_point.settings import SETTINGS
from pfgd_cli.support.arrays import Array


class ConeBoundary:
    """A ball is `tight` or plays no part. A 2-norm is smooth where it is `tight`, and otherwise at its apex.

    Either way, a tight block pushes along its offset from the centre with a force of length `strength`.
    """

    def __init__(self, cone: Cones, typical: Array, cost_scale: float) -> None:
        self.block: Any = cone.block
        self.index = cone.index
        block = self.block
        self._interior = -cone.m[1]
        self._first_strength = block.weight if block.is_cost else block.norms(cone.m[1])
        if block.is_cost:
            self.tight = 1 - block.norms(cone.m[1]) / block.weight <= cone.s[0] / block.norms(typical[cone.index])
        else:
            stake = block.radius * self._first_strength / cost_scale
            self.tight = 1 - block.norms(cone.s[1]) / block.radius <= stake
        self.sizes = block.weight if block.is_cost else block.radius  # against which `shortfall` counts
        self.strength = self._first_strength
        self.u = self.diagonal = np.zeros(len(cone.index))
        self.E = np.ones(len(block.sizes))

    @property
    def apex(self) -> Array:
        """The variables that are held at their centre."""
        return self.block.spread(~self.tight & self.block.is_cost)

    def linearize(self, x: Array) -> None:
        """The Hessian is `diagonal` I + u uᵀ / E, as for the interior."""
        block = self.block
        direction, length = self._polar(x)
        self.strength = self._first_strength * self.tight
        curvature = ratio(self.strength, length)
        self.u = direction * block.spread(self.tight)
        self.diagonal = block.spread(curvature)
        softness = -(1 + SETTINGS.barrier_left**2) if block.is_cost else SETTINGS.barrier_left**2
        self.E = np.where(self.tight, softness / curvature, 1.0)

    def force(self, x: Array) -> Array:
        """At an apex it is the interior's, until `normal` adds what is left."""
        return np.where(self.apex, self._interior, self._polar(x)[0] * self.block.spread(self.strength))

    def shortfall(self, x: Array) -> Array:
        """How far each tight ball's variables are inside it."""
        if self.block.is_cost:
            return np.zeros(len(self.tight))
        return (self.block.radius - self._polar(x)[1]) * self.tight

    def advance(self, xi: Array) -> None:
        if not self.block.is_cost:
            self.strength = self.strength - xi * self.tight

    def wrong_guesses(self, x: Array, normal: Array) -> Array:
        block = self.block
        offset = x[self.index] - block.center
        beyond = 1 + SETTINGS.rough_polish
        if block.is_cost:
            crossed_apex = block.sums(offset * self.u) <= 0
            return np.where(self.tight, crossed_apex, block.norms(normal) > beyond * block.weight)
        return np.where(self.tight, self.strength < 0, block.norms(offset) > beyond * block.radius)

    def _polar(self, x: Array) -> tuple[Array, Array]:
        offset = x[self.index] - self.block.center
        length = self.block.norms(offset)
        return ratio(offset, self.block.spread(length)), length
