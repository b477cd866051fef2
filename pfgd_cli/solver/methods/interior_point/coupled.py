"""The blocks' part of the state: the cones' slacks and multipliers, and the level of the users' barriers."""

from typing import Any

import numpy as np

from pfgd_cli.kernels.cones import Cones, ConeStep
from pfgd_cli.solver.methods.interior_point.settings import SETTINGS
from pfgd_cli.solver.standard.curvature import BlockTerms
from pfgd_cli.solver.standard.form import StandardForm
from pfgd_cli.support.arrays import Array


def damping_of(block: Any, typical: Array, x: Array) -> Array | float:
    """Times mu, a cost that pushes back from infinity, as a piece with one end has. Every ray of a cone pays it."""
    if not block.is_endless:
        return 0.0
    return SETTINGS.damping * block.axis() / block.spread(block.norms(typical[block.index] + abs(x[block.index])))


class Coupled:
    """`level` is the mu at which the users' barriers stand; they have no multipliers of their own."""

    def __init__(
        self, blocks: BlockTerms, cones: list[Cones], mu: float, dampings: list[Array | float], size: int
    ) -> None:
        self.blocks = blocks
        self.level = mu
        self.cones = cones  # for each of `blocks.cones`
        self._dampings = dampings
        self._push = np.zeros(size)
        for block, damping in zip(blocks.cones, dampings, strict=True):
            self._push[block.index] -= damping
        self.price = np.zeros(0)  # the blocks' pull on each variable
        self.repulsion = np.zeros(size)  # less the gradient of the users' barriers
        self.diagonal = np.zeros(0)  # of the Hessian
        self.curvature = blocks.pattern  # the rest of it

    def linearize(self, x: Array) -> None:
        self.price = -self.blocks.gradient(x)
        self.diagonal = np.zeros(len(x))
        for cones in self.cones:
            cones.linearize(x, self.price, self.diagonal)
        hessians = []
        if self.blocks.barriers:
            self.repulsion = np.zeros(len(x))
        for block in self.blocks.barriers:
            _, gradient, hessian = block.barrier(x[block.index])
            self.repulsion[block.index] -= gradient
            hessians.append(self.level * hessian.reshape(-1))
        rows = [cones.rows for cones in self.cones]
        self.curvature = self.blocks.curvature(rows, [cones.softness for cones in self.cones], hessians)

    def pull(self, level: float, mu: float) -> Array:
        """Of the users' barriers at that level, and of the damping at that mu."""
        return level * self.repulsion + mu * self._push if self.blocks.barriers else mu * self._push

    def complementarity(self) -> float:
        return sum([cones.complementarity for cones in self.cones]) + self.blocks.nu * self.level

    def with_lags(self, residual: float, priced: float, shortfall: float) -> tuple[float, float, float]:
        """The rows' errors, with those of x − center = s, which is as a row to each cone."""
        for cones in self.cones:
            residual = max(residual, cones.largest_lag)
            priced += cones.priced_lag
            shortfall += cones.total_lag
        return residual, priced, shortfall

    def advance(self, steps: list[ConeStep], target: float, primal: float, dual: float) -> None:
        self.level += primal * (target - self.level)
        for cones, step in zip(self.cones, steps, strict=True):
            cones.advance(step, primal, dual)

    def cone_normals(self, mu: float) -> list[Array]:
        """With the damping at that mu, which is no cost of the problem's."""
        return [cones.normal() + mu * damping for cones, damping in zip(self.cones, self._dampings, strict=True)]

    def normals(self, form: StandardForm, x: Array, of_cones: list[Array]) -> list[Array]:
        """For each of the form's blocks."""
        found = dict(zip(map(id, self.blocks.cones), of_cones, strict=True))
        for block in self.blocks.barriers:
            found[id(block)] = self.level * block.barrier(x[block.index])[1]
        return [found[id(block)] if id(block) in found else np.zeros(len(block.index)) for block in form.blocks]
