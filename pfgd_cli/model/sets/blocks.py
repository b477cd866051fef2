"""Consecutive blocks of some variables, with sums over each."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from pfgd_cli.model.errors import Key
from pfgd_cli.model.terms.base import Values, require
from pfgd_cli.model.values import Axis, block_sizes, vector
from pfgd_cli.support.arrays import Array
from pfgd_cli.support.copying import copy_of


class NormalLimit(NamedTuple):
    """The one smooth limit on each block's multiplier, linearized at a multiplier."""

    excess: Array  # the share of `size` by which it is beyond that limit
    size: Array
    direction: Array  # in which it crosses the limit, over the variables
    is_equality: bool = False


class Blocks:
    """A set or term on blocks. `index` lists the variables, block after block."""

    type: ClassVar[str]
    parameters: ClassVar[tuple[str, ...]] = ()  # the keys that a user may give beside the choice of blocks
    by_block: ClassVar[tuple[str, ...]] = ()  # attributes with an entry for each block
    by_variable: ClassVar[tuple[str, ...]] = ()
    is_cost: ClassVar[bool] = False  # a term of the objective, not a set
    is_smooth: ClassVar[bool] = False  # its force is its `gradient`, so it needs no multiplier of its own
    has_barrier: ClassVar[bool] = False  # it is known only by a barrier function
    has_support: ClassVar[bool] = False  # a set whose `support` is known, so that it can take part in a conflict
    has_limited_normals: ClassVar[bool] = False  # it cannot exert every force, and so has a `normal_limit`
    is_endless: ClassVar[bool] = False  # a set that holds rays
    hessian_rank: ClassVar[int] = 1  # of a cone: how many outer products its Hessian has beside a diagonal
    warning: str | None = None  # a doubt about what the user gave
    name: str | None = None  # the user's, by which a result reports its value or its price

    def __init__(self, index: Array, sizes: Array, key: Key = (), **values: Any) -> None:
        self.index, self.sizes, self.key = index, sizes, key
        self.numbers = np.arange(len(sizes))  # what the user calls each block
        vars(self).update(values)

    @classmethod
    def read(cls, node: dict[str, Any], index: Array, axis: Axis, key: Key) -> Self:
        """What a user's mapping describes, on the picked entries of the axis."""
        blocks = cls(index, block_sizes(node, index, key), key)
        blocks.numbers = axis.block_numbers.get(key, blocks.numbers)
        blocks.read_parameters(node, axis)
        return blocks

    def read_parameters(self, node: dict[str, Any], axis: Axis) -> None:
        raise NotImplementedError

    @property
    def is_cone(self) -> bool:
        """Whether each block has a slack and a multiplier in a cone, for Newton's method."""
        return False

    def degree(self) -> int:
        """Of its cones' barriers together: on the path, slacks times multipliers add up to so many mu."""
        return len(self.sizes)

    def trivial(self) -> Array:
        """Which blocks have a radius or a weight of 0."""
        return np.zeros(len(self.sizes), bool)

    def values(self, x: Array) -> Array:
        """Each block's cost, at an x over all the variables."""
        return np.zeros(len(self.sizes))

    def gradient(self, x: Array) -> Array:
        """Of a smooth cost, over `index`."""
        return np.zeros(len(self.index))

    def hessian(self) -> Any:
        """Of a smooth cost, sparse over `index`; None if there is none."""
        return None

    def slopes(self, steps: Array) -> Values:
        """About the cost's slope in each variable, once that has moved so far from the centre."""
        return 0.0

    def landmark(self) -> Values:
        """A point that it singles out, which hints at the size of x; 0 if there is none."""
        return getattr(self, "center", 0.0)

    def length(self) -> Values:
        """How far each variable can move within the set; 0 if that is not known."""
        return 0.0

    @property
    def has_corners(self) -> bool:
        """Whether it tends to hold variables exactly on its landmark."""
        return False

    def multiplier(self, x: Array, normal: Array) -> Array:
        """What stands for it in a bound: its force, or the vector that its `hessian` turns into that."""
        return normal

    def exact_force(self, x: Array, normal: Array) -> Array:
        """The force nearest to `normal` that it exerts at x."""
        return self.gradient(x) if self.is_smooth else normal

    def usable(self, x: Array, multiplier: Array) -> tuple[Array, float]:
        """A multiplier near this one that it can exert, and at least what that leaves unused at x."""
        raise NotImplementedError

    def normal_limit(self, multiplier: Array) -> NormalLimit:
        raise NotImplementedError

    def absorbing(self, multiplier: Array) -> Array:
        """Which entries of a limited multiplier may change a little, as far as its `normal_limit` allows."""
        return np.ones(len(multiplier), bool)

    def takers(self, multiplier: Array, left: Array) -> Array:
        """Which entries of a limited multiplier can take up the force that is `left` on their variables."""
        able = self.absorbing(multiplier)
        return able & self.absorbing(multiplier + left * able) if np.count_nonzero(left) else able

    def largest_factor(self, multiplier: Array) -> float:
        """By which a limited multiplier may be scaled; 0 if that cannot be what it needs."""
        return 0.0

    def force_sizes(self, multiplier: Array) -> Array:
        """The magnitude to which the rounding of each variable's force is proportional."""
        return abs(multiplier)

    def support(self, normal: Array) -> Array:
        """Numbers whose sum is the greatest normalᵀu over the set."""
        raise NotImplementedError

    def reach(self, x: Array) -> Values:
        """At least how far the set lets each variable move from x."""
        return np.inf

    def violation(self, x: Array) -> float:
        """How far x is outside the set, relative to its size."""
        return 0.0

    def far_values(self, ray: Array) -> Array:
        """Each block's slope at infinity along a ray that its `hessian`, if it has one, maps to 0."""
        return np.zeros(len(self.sizes))

    def rounding(self, x: Array, steps: Array, share: float) -> Array:
        """What each block may cost in place of 0, if x is off by `steps` and sums by a `share` of their parts."""
        return np.zeros(len(self.sizes))

    def likeness(self) -> Hashable:
        """Entries for which this is equal, and not None, can be `joined`."""
        return None

    def joined(self, parts: Sequence[Self]) -> Self:
        """One entry with the blocks of entries like this one."""
        whole = copy_of(self)
        whole._forget_places()
        for name in ("index", "sizes", "numbers", *self.by_block, *self.by_variable):
            setattr(whole, name, np.concatenate([getattr(part, name) for part in parts]))
        return whole

    def whole(self) -> Self:
        """A copy whose attributes may be replaced."""
        return self.take(np.ones(len(self.sizes), bool))

    def renumbered(self, index: Array) -> Self:
        """A copy on other variables."""
        moved = self.whole()
        moved.index = index
        return moved

    def at_origin(self) -> Self:
        """A copy whose centre is 0."""
        moved = self.whole()
        vars(moved)["center"] = np.zeros(len(self.index))
        return moved

    def block_values(self, node: dict[str, Any], name: str, default: float | None) -> Array:
        values = vector(node.get(name, default), len(self.sizes), (*self.key, name), self.label, "block")
        return np.broadcast_to(values, len(self.sizes))

    def read_center(self, node: dict[str, Any], axis: Axis) -> Array:
        center = vector(node.get("center", 0.0), len(self.index), (*self.key, "center"), axis.labels(self.index))
        return np.broadcast_to(center, len(self.index))

    def require(self, holds: Array, cause: str, name: str) -> None:
        require(holds, cause, (*self.key, name), self.label)

    def label(self, block: int) -> str:
        return f"block {self.numbers[block]}"

    @cached_property
    def starts(self) -> Array:
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def edges(self) -> Array:
        """The starts, and then the end."""
        return np.append(self.starts, len(self.index)).astype(np.intp)

    def _forget_places(self) -> None:
        vars(self).pop("starts", None)
        vars(self).pop("edges", None)

    def sums(self, values: Array) -> Array:
        return np.add.reduceat(values, self.starts) if len(values) else values

    def maxima(self, values: Array) -> Array:
        return np.maximum.reduceat(values, self.starts) if len(values) else values

    def norms(self, values: Array) -> Array:
        return np.sqrt(self.sums(values * values))

    def spread(self, values: Array) -> Array:
        """Each block's value, for each of its variables."""
        return values.repeat(self.sizes)

    def within(self, columns: slice) -> Array:
        """Which blocks start in a range of columns."""
        first = self.index[self.starts]
        return (first >= columns.start) & (first < columns.stop)

    def take(self, kept: Array, shift: int = 0) -> Self:
        """The blocks that a mask keeps, with `shift` added to their variables' indices."""
        part, members = copy_of(self), self.spread(kept)
        part._forget_places()
        part.index = self.index[members] + shift
        vars(part).update({name: getattr(self, name)[kept] for name in ("sizes", "numbers", *self.by_block)})
        vars(part).update({name: getattr(self, name)[members] for name in self.by_variable})
        return part


class WeightedBlocks(Blocks):
    """A cost that is not smooth, or is not taken so: a weight times a function of each block's offset."""

    parameters = ("center", "weight")
    by_block = ("weight",)
    by_variable = ("center",)
    is_cost = True
    has_limited_normals = True
    center: Array
    weight: Array

    def read_parameters(self, node: dict[str, Any], axis: Axis) -> None:
        self.center = self.read_center(node, axis)
        self.weight = self.block_values(node, "weight", 1.0)

    def orient(self, sign: float) -> None:
        """Turn the term into a cost to minimize, and refuse it if that is not convex."""
        self.weight = sign * self.weight
        wanted = "positive, for the term to be convex" if sign > 0 else "negative, for the term to be concave"
        self.require(self.weight >= 0, f"the weight of {self.type} must be {wanted}", "weight")

    @property
    def is_cone(self) -> bool:
        return True

    def likeness(self) -> Hashable:
        return self.type

    def trivial(self) -> Array:
        return self.weight == 0

    def force_sizes(self, multiplier: Array) -> Array:
        return self.spread(self.weight)


def block_diagonal(matrices: Sequence[Any]) -> Any:
    """Of sparse matrices by columns. SciPy's own takes 0.1 ms for each, more than a solve spends on a small one."""
    tops = np.cumsum([0, *(matrix.shape[0] for matrix in matrices)])
    rows = np.concatenate([matrix.indices + top for matrix, top in zip(matrices, tops, strict=False)])
    starts = np.concatenate([[0], *(matrix.indptr[1:] - matrix.indptr[:-1] for matrix in matrices)]).cumsum()
    entries = np.concatenate([matrix.data for matrix in matrices])
    kind = np.int32 if max(tops[-1], len(entries)) < 2**31 else np.int64
    return sp.csc_array((entries, rows.astype(kind), starts.astype(kind)), shape=(tops[-1], len(starts) - 1))
