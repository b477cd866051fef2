"""What the sets and block terms add to the tests."""

from dataclasses import dataclass

import numpy as np

from pfgd_cli.arrays import Array, ratio
from pfgd_cli.model.form import Form
from pfgd_cli.model.sets import Ball, Norm2, QuadraticForm
from pfgd_cli.model.sets.custom import BarrierSet


@dataclass
class BlockForces:
    force: Array  # on each variable: the normals and the gradients of the block terms
    size: Array  # the sum of their magnitudes
    reach: Array  # how far a ball lets each variable move
    loss: float = 0.0


def block_forces(form: Form, x: Array, normals: list[Array]) -> BlockForces:
    """Any normals give a valid bound: each is first made one that its set or term can exert."""
    found = BlockForces(np.zeros(form.n), np.zeros(form.n), np.full(form.n, np.inf))
    for block, normal in zip(form.blocks, normals, strict=True):
        if not len(block.index):
            continue
        members, size = x[block.index], None
        if isinstance(block, QuadraticForm):
            normal, size = block.gradient(x), abs(block.Q) @ abs(members - block.center)
        elif isinstance(block, Norm2):
            normal = normal * block.spread(np.minimum(1, ratio(block.weight, block.norms(normal))))
            found.loss += abs(block.values(x) - block.sums(normal * (members - block.center))).sum()
            size = block.spread(block.weight)
        elif isinstance(block, Ball):
            offset = members - block.center
            found.loss += abs(block.radius * block.dual_lengths(normal) - block.sums(normal * offset)).sum()
            found.reach[block.index] = np.minimum(found.reach[block.index], block.spread(block.radius) + abs(offset))
        elif isinstance(block, BarrierSet):
            # A barrier's gradient g has gᵀ(u − x) ≤ ν for every u in the set.
            gradient = block.barrier(members)[1]
            level = np.maximum(ratio(block.sums(normal * gradient), block.sums(gradient**2)), 0)
            normal = block.spread(level) * gradient
            found.loss += block.user.nu * level.sum()
            size = block.spread(block.norms(normal))
        found.force[block.index] += normal
        found.size[block.index] += abs(normal) if size is None else size
    return found


def set_violation(form: Form, x: Array) -> float:
    """The worst violation of a ball, relative to its radius. A custom set must hold exactly."""
    worst = 0.0
    for block in form.blocks:
        if isinstance(block, Ball):
            worst = max(worst, (block.lengths(x[block.index] - block.center) / block.radius - 1).max(initial=0))
        elif isinstance(block, BarrierSet) and len(block.index):
            worst = max(worst, 0.0 if np.isfinite(block.barrier(x[block.index])[0]).all() else np.inf)
    return worst
