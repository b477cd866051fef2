"""The second-order, exponential and power cones."""

from collections.abc import Hashable
from typing import Any, ClassVar

import numpy as np

from pfgd_cli.kernels.elementwise import ratio, times
from pfgd_cli.kernels.gauges import nonsymmetric_gauges, nonsymmetric_mended, second_order_gauges
from pfgd_cli.linalg.accurate import EPSILON
from pfgd_cli.model.errors import InputError
from pfgd_cli.model.rounding import ROUNDING
from pfgd_cli.model.sets.blocks import Blocks, NormalLimit
from pfgd_cli.model.terms.base import Values
from pfgd_cli.model.values import Axis
from pfgd_cli.support.arrays import Array

ROUNDED = 2 * EPSILON  # of a gauge's parts: what computing it leaves of 0
NEARLY_INSIDE = 1e-3  # of them: within this, the gauge's tangent tells how to get back into the cone


class Cone(Blocks):
    """A set that holds every positive multiple of its points. Its normals are those of the dual cone, negated."""

    has_support = True
    has_limited_normals = True
    is_endless = True
    hessian_rank = 2
    face: ClassVar[tuple[Values, Values]] = 0.0, 0.0  # the bounds of a block's entries on its flat face

    def read_parameters(self, node: dict[str, Any], axis: Axis) -> None:
        """It has none."""

    @property
    def is_cone(self) -> bool:
        return True

    def likeness(self) -> Hashable:
        return self.type

    def gauges(self, members: Array, dual: bool = False) -> tuple[Array, Array, Array]:
        """As kernels/gauges.py has them: each block's value and size, and the gradient."""
        raise NotImplementedError

    def _all_mended(self, members: Array, dual: bool) -> Array:
        raise NotImplementedError

    def on_face(self, is_not_positive: Array) -> Array:
        """Which blocks are confined to their `face` if those entries cannot be positive."""
        raise NotImplementedError

    def axis(self) -> Array:
        """A point well inside both the cone and the dual cone."""
        raise NotImplementedError

    def shrunk(self, members: Array) -> Array:
        """Each block moved into the cone by the entries that the others bound."""
        raise NotImplementedError

    def curvature(self, members: Array) -> tuple[Array, Array]:
        """Units for the entries; and in those, each gauge's second derivative across its gradient and its ray."""
        raise NotImplementedError

    def on_edges(self, is_small: Array) -> Array:
        """Of the entries that are all but 0, those that can be so together on an edge or at the apex."""
        raise NotImplementedError

    def on_flats(self, is_small: Array) -> Array:
        """Which blocks those entries put on the curved boundary, at a place where that is all but flat."""
        return np.zeros(len(self.sizes), bool)

    def excess(self, members: Array, dual: bool = False) -> Array:
        """How far each block is outside, as a share of its own size; negative inside."""
        return ratio(*self.gauges(members, dual)[:2])

    def inside(self, members: Array, lower: Array, upper: Array) -> Array:
        """With the blocks that are outside moved onto the boundary, where the bounds allow that."""
        if not np.count_nonzero(outside := self.excess(members) > ROUNDING):
            return members
        for moved in (self._all_mended(members, False), self.shrunk(members)):
            fits = outside & ~self.maxima((moved < lower) | (moved > upper))
            members = np.where(self.spread(fits), moved, members)
            outside &= ~fits
        return members

    def violation(self, x: Array) -> float:
        return np.minimum(self.excess(x[self.index]).max(initial=0), 1.0)

    def usable(self, x: Array, multiplier: Array) -> tuple[Array, float]:
        if np.count_nonzero(outside := self.excess(-multiplier, dual=True) > ROUNDED):
            multiplier = np.where(self.spread(outside), -self._all_mended(-multiplier, True), multiplier)
        return multiplier, abs(self.sums(multiplier * x[self.index])).sum()

    def support(self, normal: Array) -> Array:
        return np.zeros(0)

    def far_values(self, ray: Array) -> Array:
        """A ray that is only just outside is for `certify.rays` to correct or refuse."""
        return np.where(self.excess(ray[self.index]) <= NEARLY_INSIDE, 0.0, np.inf)

    def absorbing(self, multiplier: Array) -> Array:
        """On an edge of the dual cone, an entry that is 0 must stay so."""
        gauges, sizes, _ = self.gauges(-multiplier, dual=True)
        return self.spread(gauges <= NEARLY_INSIDE * sizes) & (self.spread(sizes > 0) | (multiplier != 0))

    def normal_limit(self, multiplier: Array) -> NormalLimit:
        gauges, sizes, gradient = self.gauges(-multiplier, dual=True)
        return NormalLimit(np.where(sizes > 0, gauges / sizes, -1.0), sizes, -gradient)

    def largest_factor(self, multiplier: Array) -> float:
        return np.inf if self.excess(-multiplier, dual=True).max(initial=0) <= ROUNDED else 0.0


class SecondOrderCone(Cone):
    """‖u‖ ≤ t, for a block (t, u)."""

    type = "second_order_cone"

    def gauges(self, members: Array, dual: bool = False) -> tuple[Array, Array, Array]:
        return second_order_gauges(members, self.edges)

    def _all_mended(self, members: Array, dual: bool) -> Array:
        mended = members.copy()
        mended[self.starts] = 0
        mended[self.starts] = self.gauges(mended)[0]
        return mended

    def curvature(self, members: Array) -> tuple[Array, Array]:
        return np.ones(len(members)), 1 / members[self.starts]

    def on_edges(self, is_small: Array) -> Array:
        return self.spread(is_small[self.starts])

    def on_face(self, is_not_positive: Array) -> Array:
        return is_not_positive[self.starts]

    def axis(self) -> Array:
        axis = np.zeros(len(self.index))
        axis[self.starts] = 1
        return axis

    def shrunk(self, members: Array) -> Array:
        heads = np.maximum(members[self.starts], 0)
        shrunk = members * self.spread(np.minimum(ratio(heads, self._all_mended(members, False)[self.starts]), 1))
        shrunk[self.starts] = heads
        return shrunk + 0.0

    def force_sizes(self, multiplier: Array) -> Array:
        return self.spread(self.norms(multiplier))


class NonsymmetricCone(Cone):
    """On blocks (x, y, z)."""

    by_block: ClassVar[tuple[str, ...]] = ("exponent",)
    exponent: Array  # 0 for the exponential cone, as the kernels have it

    def read_parameters(self, node: dict[str, Any], axis: Axis) -> None:
        if (wrong := self.sizes[self.sizes != 3]).size:
            name = "block_sizes" if node.get("block_sizes") is not None else "block_size"
            raise InputError(f"must be 3 for {self.type}, but a block has {wrong[0]} variables", (*self.key, name))
        self.exponent = np.zeros(len(self.sizes))

    def degree(self) -> int:
        return len(self.index)

    def gauges(self, members: Array, dual: bool = False) -> tuple[Array, Array, Array]:
        return nonsymmetric_gauges(members, self.exponent, dual)

    def _all_mended(self, members: Array, dual: bool) -> Array:
        return nonsymmetric_mended(members, self.exponent, dual)


class ExponentialCone(NonsymmetricCone):
    """y exp(x / y) ≤ z with y > 0, and its closure."""

    type = "exponential_cone"
    face = np.array([-np.inf, 0, 0]), np.array([0, 0, np.inf])

    def curvature(self, members: Array) -> tuple[Array, Array]:
        """In the units (y, y, z), the ray is (r, 1, 1).

        The gradient is (1, 1 − r, −1) and the Hessian (0, 1, −1)², both times y or, where x < 0, times z.
        """
        x, y, z = members.reshape(-1, 3).T
        r = np.log(z / y)
        return np.column_stack([y, y, z]).reshape(-1), np.where(x < 0, z, y) * (r**2 + 2) / (2 + (1 - r) ** 2)

    def on_edges(self, is_small: Array) -> Array:
        return is_small & self.spread(is_small[1::3])

    def on_face(self, is_not_positive: Array) -> Array:
        return is_not_positive[1::3] | is_not_positive[2::3]

    def axis(self) -> Array:
        return np.tile([-1.0, 1.0, 1.0], len(self.sizes))

    def shrunk(self, members: Array) -> Array:
        x, y, z = np.maximum(members.reshape(-1, 3), [-np.inf, 0, 0]).T
        y = y * (z > 0)
        return np.column_stack([np.minimum(x, times(y, np.log(z / y))), y, z]).reshape(-1)

    def on_flats(self, is_small: Array) -> Array:
        return is_small[2::3] & ~is_small[1::3]


class PowerCone(NonsymmetricCone):
    """x^a y^(1−a) ≥ |z| with x, y ≥ 0."""

    type = "power_cone"
    parameters = ("exponent",)
    face = np.zeros(3), np.array([np.inf, np.inf, 0])

    def read_parameters(self, node: dict[str, Any], axis: Axis) -> None:
        super().read_parameters(node, axis)
        if node.get("exponent") is None:
            raise InputError("a power_cone needs an exponent", (*self.key, "exponent"))
        self.exponent = self.block_values(node, "exponent", None)
        self.require((self.exponent > 0) & (self.exponent < 1), "must lie strictly between 0 and 1", "exponent")

    def curvature(self, members: Array) -> tuple[Array, Array]:
        """In the units (x, y, p), the ray is (1, 1, ±1), the gradient p (−a, −b, ±1), the Hessian a b p (1, −1, 0)²."""
        x, y, _ = members.reshape(-1, 3).T
        a, b = self.exponent, 1 - self.exponent
        p = x**a * y**b
        return np.column_stack([x, y, p]).reshape(-1), 3 * a * b * p / (1 + a**2 + b**2)

    def on_face(self, is_not_positive: Array) -> Array:
        return is_not_positive[::3] | is_not_positive[1::3]

    def axis(self) -> Array:
        return np.tile([1.0, 1.0, 0.0], len(self.sizes))

    def shrunk(self, members: Array) -> Array:
        x, y, z = np.maximum(members.reshape(-1, 3), [0, 0, -np.inf]).T
        p = x**self.exponent * y ** (1 - self.exponent)
        return np.column_stack([x, y, z.clip(-p, p)]).reshape(-1)

    def on_edges(self, is_small: Array) -> Array:
        x, y, _ = is_small.reshape(-1, 3).T
        return np.column_stack([x, y, x | y]).reshape(-1)
