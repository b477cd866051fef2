"""What the sets and block terms add to the tests."""

from dataclasses import dataclass

import numpy as np

from pfgd_cli.arrays import Array, ratio
from pfgd_cli.model.sets import Ball, Norm2, QuadraticForm
from pfgd_cli.model.sets.custom import BarrierSet
from pfgd_cli.standard.form import StandardForm


@dataclass
class BlockForces:
    force: Array  # on each variable: the normals and the gradients of the block terms
    size: Array  # the sum of their magnitudes
    reach: Array  # how far a ball lets each variable move
    loss: float = 0.0


def block_forces(form: StandardForm, x: Array, normals: list[Array], price: Array | None = None) -> BlockForces:
    """Any normals give a valid bound: each is first made one that its set or term can exert.

    Given the rows' `price`, a user's set takes up all the force that is left on its otherwise free variables.
    """
    found = BlockForces(np.zeros(form.n), np.zeros(form.n), np.full(form.n, np.inf))
    for block, normal in sorted(
        zip(form.blocks, normals, strict=True), key=lambda pair: isinstance(pair[0], BarrierSet)
    ):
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
            if price is not None:
                normal = _absorbing(form, x, price - found.force, block.index, normal)
            normal, loss = _barrier_loss(block, members, normal)
            found.loss += loss
            size = block.spread(block.norms(normal))
        found.force[block.index] += normal
        found.size[block.index] += abs(normal) if size is None else size
    return found


def _absorbing(form: StandardForm, x: Array, price: Array, index: Array, normal: Array) -> Array:
    pieces = form.pieces
    v = pieces.nearest(x)
    inside = (v == pieces.spread(x)) & (np.isinf(pieces.lower) | np.isinf(pieces.upper))
    left = price - pieces.sums(np.where(inside, pieces.derivatives(v)[0], 0.0))
    near = abs(left[index] - normal) <= 1e-3 * abs(left[index]) + 1e-6 * abs(normal).max()
    return np.where((pieces.sums(1.0 * inside)[index] == 1) & near, left[index], normal)


def _barrier_loss(block: BarrierSet, members: Array, normal: Array) -> tuple[Array, float]:
    """Nesterov's bound on max vᵀ(u − x) over the set, for v = t (∇F + e) with e of local norm β < 1.

    A normal that is farther than that from the gradient's direction is replaced by its part along it.
    """
    _, gradient, hessian = block.barrier(members)
    t = np.maximum(ratio(block.sums(normal * gradient), block.sums(gradient**2)), 0)
    error = (ratio(normal, block.spread(t)) - gradient).reshape(len(t), -1, 1)
    try:
        beta = np.sqrt((error * np.linalg.solve(hessian, error)).sum(axis=(1, 2)))
    except np.linalg.LinAlgError:
        beta = np.ones(len(t))
    usable, nu = beta < 0.5, block.user.nu
    beta = np.where(usable, beta, 0.0)
    normal = np.where(block.spread(usable), normal, block.spread(t) * gradient)
    return normal, float(t @ (nu + (beta + np.sqrt(nu)) * beta / (1 - beta)))


def set_violation(form: StandardForm, x: Array) -> float:
    """The worst violation of a ball, relative to its radius. A custom set must hold exactly."""
    worst = 0.0
    for block in form.blocks:
        if isinstance(block, Ball):
            worst = max(worst, (block.lengths(x[block.index] - block.center) / block.radius - 1).max(initial=0))
        elif isinstance(block, BarrierSet) and len(block.index):
            worst = max(worst, 0.0 if np.isfinite(block.barrier(x[block.index])[0]).all() else np.inf)
    return worst
