"""What the sets and block terms add to the tests."""

from dataclasses import dataclass

import numpy as np

from pfgd_cli.model.sets import Cone
from pfgd_cli.solver.certify.tolerances import SLIGHT
from pfgd_cli.solver.standard.form import StandardForm
from pfgd_cli.support.arrays import Array

ABSORBED = 1e-3  # of its normal: the most force that a custom set takes up for a variable


@dataclass
class BlockForces:
    multipliers: list[Array]  # as used
    force: Array  # on each variable: the normals and the gradients of the block terms
    loss: float = 0.0


def block_forces(form: StandardForm, x: Array, normals: list[Array]) -> BlockForces:
    return exerted(form, x, multipliers_of(form, x, normals))


def multipliers_of(form: StandardForm, x: Array, normals: list[Array]) -> list[Array]:
    return [block.multiplier(x, normal) for block, normal in zip(form.blocks, normals, strict=True)]


def exerted(form: StandardForm, x: Array, multipliers: list[Array], price: Array | None = None) -> BlockForces:
    """Any multipliers give a valid bound: each is first made one that its set or term can exert.

    Given the rows' `price`, a user's set takes up all the force that is left on its otherwise free variables.
    """
    found = BlockForces(list(multipliers), np.zeros(form.n))
    for place, block in sorted(enumerate(form.blocks), key=lambda pair: pair[1].has_barrier):
        if not len(block.index):
            continue
        multiplier = multipliers[place]
        if block.has_barrier and price is not None:
            multiplier = _absorbing(form, x, price - found.force, block.index, multiplier)
        multiplier, loss = block.usable(x, multiplier)
        found.multipliers[place] = multiplier
        found.force[block.index] += block.hessian() @ multiplier if block.is_smooth else multiplier
        found.loss += loss
    return found


def _absorbing(form: StandardForm, x: Array, price: Array, index: Array, normal: Array) -> Array:
    pieces = form.pieces
    v = pieces.nearest(x)
    inside = (v == pieces.spread(x)) & (np.isinf(pieces.lower) | np.isinf(pieces.upper))
    left = (price - pieces.sums(np.where(inside, pieces.derivatives(v)[0], 0.0)))[index]
    near = abs(left - normal) <= ABSORBED * abs(left) + SLIGHT * abs(normal).max()
    return np.where((pieces.sums(1.0 * inside)[index] == 1) & near, left, normal)


def into_cones(form: StandardForm, x: Array) -> Array:
    """In place. A cone holds as exactly as a bound, or else a point far out could miss it by much and pass."""
    for block in form.blocks:
        if isinstance(block, Cone):
            x[block.index] = block.inside(x[block.index], form.lower[block.index], form.upper[block.index])
    return x


def set_violation(form: StandardForm, x: Array) -> float:
    return max((block.violation(x) for block in form.blocks if len(block.index)), default=0.0)


def set_reach(form: StandardForm, x: Array) -> Array:
    """How far the sets let each variable move from x."""
    reach = np.full(form.n, np.inf)
    for block in form.blocks:
        reach[block.index] = np.minimum(reach[block.index], block.reach(x))
    return reach
