"""Each kind of block as cones of the kernels, and where its slacks and multipliers start."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pfgd_cli.kernels.cones import Cones
from pfgd_cli.kernels.log_sum_exp import SoftMaxima
from pfgd_cli.kernels.nonsymmetric import NonsymmetricCones
from pfgd_cli.kernels.second_order import EPIGRAPH, RADIUS, VARIABLE, SecondOrderCones
from pfgd_cli.model.sets import Ball, LogSumExp, Norm2, SecondOrderCone
from pfgd_cli.solver.methods.interior_point.barrier import Barrier
from pfgd_cli.solver.methods.interior_point.settings import SETTINGS
from pfgd_cli.solver.standard.curvature import BlockTerms
from pfgd_cli.support.arrays import TINY, Array


class StartingCones:
    """A start first places the slacks of the endless cones, which x then follows; and all else once mu is known."""

    def __init__(self, barrier: Barrier) -> None:
        assert barrier.blocks
        self._barrier = barrier
        self._pairs = [(block, _cones_of(block, barrier.scaling.columns)) for block in barrier.blocks.cones]

    def inside(self, v: Array, near: Array, spreads: Array, normals: Sequence[Array] = (), mu: float = 1.0) -> Array:
        """The pieces, with each cone's variables about `spreads` inside it and `near` a point.

        Given the `normals` of the form's blocks, the multipliers on the path at that mu are near those too.
        """
        pieces = self._barrier.pieces
        pressing = dict(zip(map(id, self._barrier.form.blocks), normals, strict=False))
        for block, cones in self._pairs:
            if block.is_endless:
                own = _block_spreads(block, spreads)
                cones.smooth(near[block.index] + own**2 / mu * pressing.get(id(block), 0.0), own)
                x = np.full(pieces.variables, np.nan)
                x[block.index] = cones.primal
                v = np.where(np.isnan(nearest := pieces.nearest(x)), v, nearest)
        return v

    def centred(self, x: Array, mu: float) -> list[Cones]:
        return centred(self._barrier, [cones for _, cones in self._pairs], x, mu)


def centred(barrier: Barrier, entries: list[Any], x: Array, mu: float) -> list[Cones]:
    """In place, with the multipliers of the path at that mu."""
    for block, cones in zip(barrier.blocks.cones if barrier.blocks else (), entries, strict=True):
        if isinstance(block, LogSumExp):
            _centre_soft_maxima(block, cones, x, mu)
        elif block.is_endless:
            cones.centre(mu)
        else:
            _centre_norms(block, cones, x, mu)
    return entries


def even_shares(blocks: BlockTerms, size: int) -> Array:
    """The slopes of the soft maxima, before it is known which of their entries are the largest."""
    slopes = np.zeros(size)
    for block in blocks.cones:
        if isinstance(block, LogSumExp):
            slopes[block.index] += block.spread(block.weight / block.sizes)
    return slopes


def potential(block: Any, cones: Any, x: Array, typical: Array, t: float) -> float:
    """The barrier in typical sizes, plus what smoothing at t adds to a cost, over t. For the paper's methods."""
    if isinstance(block, LogSumExp):
        shares = cones.dual / block.spread(block.weight)
        return np.log(shares * block.spread(block.sizes)).sum() - block.usable(x, cones.dual)[1] / t
    if isinstance(block, Ball):
        return cones.barrier() + np.log(block.radius).sum()
    value = cones.barrier() + block.degree() / cones.blocks * np.log(block.norms(typical[block.index])).sum()
    if block.is_cost:
        offset, head = np.split(cones.primal, [cones.members])
        value += block.weight @ (head - block.norms(offset)) / t
    return value


def _block_spreads(block: Any, spreads: Array) -> Array:
    """The entries of a second-order cone have one unit."""
    own = spreads[block.index]
    return block.spread(block.norms(own)) if isinstance(block, SecondOrderCone) else own


def _cones_of(block: Any, typical: Array) -> Any:
    index, least = block.index.astype(np.intp), SETTINGS.least_cone_curvature
    center = np.zeros(len(index)) + block.landmark()
    if isinstance(block, LogSumExp):  # its lag is no distance between points
        return SoftMaxima(index, block.edges, center, np.full(len(index), np.inf), least)
    if isinstance(block, Ball | Norm2 | SecondOrderCone):
        head = VARIABLE if block.is_endless else EPIGRAPH if block.is_cost else RADIUS
        return SecondOrderCones(index, block.edges, center, typical[index], least, head)
    return NonsymmetricCones(index, block.edges, center, typical[index], least, block.exponent)


def _centre_norms(block: Any, cones: SecondOrderCones, x: Array, mu: float) -> None:
    """A ball's slack starts within half its radius. A norm's multiplier must have the weight as its head."""
    offset = x[block.index] - block.center
    length = block.norms(offset)
    if block.is_cost:
        share = np.maximum(mu / block.weight, SETTINGS.widest_margin * length)
        head = (share + np.hypot(share, 2 * length)) / 2
        level = block.weight / head
    else:
        head = block.radius
        offset = offset * block.spread(np.minimum(1, head / 2 / np.maximum(length, TINY)))
        level = mu / (head**2 - block.norms(offset) ** 2)
    cones.primal[:] = np.append(offset, head)
    cones.dual[:] = np.append(-block.spread(level) * offset, level * head)


def _centre_soft_maxima(block: LogSumExp, cones: SoftMaxima, x: Array, mu: float) -> None:
    """On the path, a share that x makes tiny is about mu over how far its entry lies below the others."""
    logs, weights = block.log_shares(x), block.spread(block.weight)
    shares = np.exp(logs) + mu / weights / (1 - logs)
    cones.dual[:] = weights * shares / block.spread(block.sums(shares))
    cones.primal[:] = mu / cones.dual
