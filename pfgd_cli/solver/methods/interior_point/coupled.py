"""The blocks' part of the state: the cones' slacks and multipliers, and the level of the users' barriers."""

import numpy as np

from pfgd_cli.kernels.cones import Cones, ConeStep
from pfgd_cli.solver.standard.curvature import BlockTerms
from pfgd_cli.solver.standard.form import StandardForm
from pfgd_cli.support.arrays import Array


class Coupled:
    """`level` is the mu at which the users' barriers stand; they have no multipliers of their own."""

    def __init__(self, blocks: BlockTerms, cones: list[Cones], mu: float) -> None:
        self.blocks = blocks
        self.level = mu
        self.cones = cones  # for each of `blocks.cones`
        self.price = np.zeros(0)  # the blocks' pull on each variable
        self.repulsion = np.zeros(0)  # less the gradient of the users' barriers
        self.diagonal = np.zeros(0)  # of the Hessian
        self.curvature = blocks.pattern  # the rest of it

    def linearize(self, x: Array) -> None:
        self.price = -self.blocks.gradient(x)
        self.diagonal = np.zeros(len(x))
        self.repulsion = np.zeros(len(x))
        for cones in self.cones:
            cones.linearize(x, self.price, self.diagonal)
        hessians = []
        for block in self.blocks.barriers:
            _, gradient, hessian = block.barrier(x[block.index])
            self.repulsion[block.index] -= gradient
            hessians.append(self.level * hessian.reshape(-1))
        rows = [cones.rows for cones in self.cones]
        self.curvature = self.blocks.curvature(rows, [cones.softness for cones in self.cones], hessians)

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

    def normals(self, form: StandardForm, x: Array, of_cones: list[Array] | None = None) -> list[Array]:
        """For each of the form's blocks. Those of the cones may be given."""
        found = dict(zip(map(id, self.blocks.cones), of_cones or [cones.normal() for cones in self.cones], strict=True))
        for block in self.blocks.barriers:
            found[id(block)] = self.level * block.barrier(x[block.index])[1]
        return [found[id(block)] if id(block) in found else np.zeros(len(block.index)) for block in form.blocks]
