"""For polish: each block held on the part of its boundary where the answer is guessed to lie."""

from typing import Any

import numpy as np

from pfgd_cli.kernels.cones import Cones
from pfgd_cli.kernels.elementwise import ratio
from pfgd_cli.model.sets import LogSumExp
from pfgd_cli.solver.methods.interior_point.settings import SETTINGS
from pfgd_cli.support.arrays import Array

SOFTNESS = SETTINGS.barrier_left**2  # of a boundary that holds, and the curvature left along a direction that has none
BEYOND = 1 + SETTINGS.rough_polish


class Boundary:
    """Without a barrier, its Hessian is `diagonal` + Σ u uᵀ / E, with the rows that it has in the interior.

    `sizes` are what `shortfall` counts against. As it stands, it is a smooth cost.
    """

    def __init__(self, block: Any, cones: Cones, typical: Array, cost_scale: float) -> None:
        self.block = block
        self.index = block.index
        self.apex = np.zeros(len(block.index), bool)  # the variables that are held at the block's centre
        self.diagonal = np.zeros(len(block.index))
        self.u = np.zeros(len(cones.rows))
        self.E = self.sizes = np.ones(len(cones.softness))

    def linearize(self, x: Array) -> None:
        raise NotImplementedError

    def force(self, x: Array) -> Array:
        """At an apex it is the interior's, until polish adds what is left."""
        raise NotImplementedError

    def shortfall(self, x: Array) -> Array:
        """What each of its rows asks for."""
        return np.zeros(len(self.E))

    def advance(self, xi: Array) -> None:
        """Hears the prices of its rows."""

    def revise(self, x: Array, normal: Array) -> bool:
        """Mends the guess. Returns whether it was wrong."""
        return False


def boundary_of(block: Any, cones: Cones, typical: Array, cost_scale: float) -> Boundary:
    kind = SoftMaximum if isinstance(block, LogSumExp) else ConeBoundary if block.is_endless else NormBoundary
    return kind(block, cones, typical, cost_scale)


class SoftMaximum(Boundary):
    def linearize(self, x: Array) -> None:
        self.u = self.diagonal = self.force(x)
        self.E = -(1 + SOFTNESS) * self.block.weight

    def force(self, x: Array) -> Array:
        return self.block.exact_force(x, x)


class NormBoundary(Boundary):
    """A ball is `tight` or plays no part. A 2-norm is smooth where it is `tight`, and otherwise at its apex.

    Either way, a tight block pushes along its offset from the centre with a force of length `strength`.
    """

    def __init__(self, block: Any, cones: Cones, typical: Array, cost_scale: float) -> None:
        super().__init__(block, cones, typical, cost_scale)
        self._interior = cones.normal()
        offset, head = np.split(cones.primal, [cones.members])
        self._first_strength = block.weight if block.is_cost else block.norms(self._interior)
        if block.is_cost:
            self._hold(1 - block.norms(self._interior) / block.weight <= head / block.norms(typical[block.index]))
        else:
            self._hold(1 - block.norms(offset) / block.radius <= block.radius * self._first_strength / cost_scale)
        self.sizes = block.weight if block.is_cost else block.radius
        self.strength = self._first_strength

    def _hold(self, tight: Array) -> None:
        self.tight = tight
        self.apex = self.block.spread(~tight & self.block.is_cost)

    def linearize(self, x: Array) -> None:
        block = self.block
        direction, length = self._polar(x)
        self.strength = self._first_strength * self.tight
        curvature = ratio(self.strength, length)
        self.u = direction * block.spread(self.tight)
        self.diagonal = block.spread(curvature)
        self.E = np.where(self.tight, (-(1 + SOFTNESS) if block.is_cost else SOFTNESS) / curvature, 1.0)

    def force(self, x: Array) -> Array:
        return np.where(self.apex, self._interior, self._polar(x)[0] * self.block.spread(self.strength))

    def shortfall(self, x: Array) -> Array:
        if self.block.is_cost:
            return np.zeros(len(self.tight))
        return (self.block.radius - self._polar(x)[1]) * self.tight

    def advance(self, xi: Array) -> None:
        if not self.block.is_cost:
            self.strength = self.strength - xi * self.tight

    def revise(self, x: Array, normal: Array) -> bool:
        block = self.block
        offset = x[self.index] - block.center
        if block.is_cost:
            crossed_apex = block.sums(offset * self.u) <= 0
            wrong = np.where(self.tight, crossed_apex, block.norms(normal) > BEYOND * block.weight)
        else:
            wrong = np.where(self.tight, self.strength < 0, block.norms(offset) > BEYOND * block.radius)
        self._hold(self.tight ^ wrong)
        return bool(wrong.any())

    def _polar(self, x: Array) -> tuple[Array, Array]:
        offset = x[self.index] - self.block.center
        length = self.block.norms(offset)
        return ratio(offset, self.block.spread(length)), length


class ConeBoundary(Boundary):
    """A `tight` block keeps its gauge at 0, and pushes along the gauge's gradient with a `strength`.

    Any other is on an edge, at the apex or inside: each of its variables is held at 0, or else feels no force.
    """

    def __init__(self, block: Any, cones: Cones, typical: Array, cost_scale: float) -> None:
        super().__init__(block, cones, typical, cost_scale)
        self._slack = s = cones.primal.copy()
        self._interior = normal = cones.normal()
        is_held = abs(normal) * typical[block.index] ** 2 > abs(s) * cost_scale
        # Only where both lie on the curved boundary does their product cancel, and leave parts that are worth much.
        stakes = block.sums(abs(s * normal))
        cancels = block.sums(-s * normal) < stakes * np.minimum(SETTINGS.cancelled_product, stakes / cost_scale)
        self._zeros = block.on_edges(is_held)
        self._hold(cancels | block.on_flats(is_held))
        _, sizes, self._gradient = block.gauges(s)
        self._units, self._bend = block.curvature(s)
        along = self._gradient * self._units**2
        self._first_strength = self.strength = abs(block.sums(along * normal)) / block.sums(along * self._gradient)
        self.sizes = np.append(sizes + block.sums(abs(self._gradient) * typical[block.index]), np.ones(len(sizes)))

    def _hold(self, tight: Array) -> None:
        self.tight = tight
        self.apex = self._zeros & ~self.block.spread(tight)

    def linearize(self, x: Array) -> None:
        """In the cone's own units, it bends alike in all directions but the normal, and that of its ray."""
        block, on = self.block, self.block.spread(self.tight)
        units = self._units
        normal, ray = self._gradient * units, self._slack / units
        self.strength = self._first_strength * self.tight
        curvature = self.strength * self._bend
        self.diagonal = block.spread(curvature) / units**2
        self.u = np.append(self._gradient * on, ray / units * on)
        rows = SOFTNESS * block.sums(normal**2), -(1 + SOFTNESS) * block.sums(ray**2)
        self.E = np.where(self.tight, rows / curvature, 1.0).reshape(-1)

    def force(self, x: Array) -> Array:
        gradient = self.block.gauges(x[self.index])[2]
        return np.where(self.apex, self._interior, gradient * self.block.spread(self.strength))

    def shortfall(self, x: Array) -> Array:
        return np.append(np.where(self.tight, -self.block.gauges(x[self.index])[0], 0.0), np.zeros(len(self.tight)))

    def advance(self, xi: Array) -> None:
        self.strength = self.strength - xi[: len(self.tight)] * self.tight

    def revise(self, x: Array, normal: Array) -> bool:
        block, members = self.block, x[self.index]
        excess = np.maximum(block.excess(members), block.excess(-normal, dual=True))
        crossed_apex = block.sums(members * self._slack) <= 0
        wrong = np.where(self.tight, (self.strength < 0) | crossed_apex, excess > SETTINGS.rough_polish)
        self._zeros = np.where(block.spread(wrong & self.tight), block.spread(crossed_apex), self._zeros)
        self._hold(self.tight ^ wrong)
        return bool(wrong.any())
