"""w log Σ exp(x), as the most that Σ z (x − log(z / w)) can be over z ≥ 0 with Σ z = w.

The z are multipliers with a barrier, whose slacks are s = τ − x + log(z / w). So a share that is all but 0 keeps some
curvature, and Newton's steps need no line search.
"""

import cython
from cython.cimports.libc.math import log
from cython.cimports.pfgd_cli.kernels.common import Given, Positions, Reals, worst
from cython.cimports.pfgd_cli.kernels.cones import Cones, ConeStep


@cython.cclass
class SoftMaxima(Cones):
    """The first z must add up to each block's weight, which every step keeps. H is h − h hᵀ / Σ h, h = z / (1 + s)."""

    def __init__(self, index: Positions, starts: Positions, center: Given, unit: Given, least_curvature: float) -> None:
        Cones.__init__(self, index, starts, center, unit, 1, 0, least_curvature)
        self.sign = -1.0

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _scale(self) -> cython.void:
        """τ is whatever leaves the least lag."""
        for b in range(self.blocks):
            total = mean = 0.0
            for k in range(self.starts[b], self.starts[b + 1]):
                self.u[k] = self.diagonal[k] = self.z[k] / (1 + self.s[k])
                self.lag[k] += 2 * self.s[k] - log(self.z[k])
                total += self.u[k]
                mean += self.u[k] * self.lag[k]
            for k in range(self.starts[b], self.starts[b + 1]):
                self.lag[k] -= mean / total
            self.E[b] = -total * (1 + self.least_curvature)

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _aim(self, step: ConeStep, target: float, predictor: ConeStep, is_corrector: cython.bint) -> cython.void:
        """The step's ds is left with the slack's change if z stays."""
        for b in range(self.blocks):
            mean = 0.0
            for k in range(self.starts[b], self.starts[b + 1]):
                wanted = target - predictor.ds[k] * predictor.dz[k] if is_corrector else target
                step.ds[k] = wanted / self.z[k] - self.s[k]
                mean -= self.u[k] * step.ds[k] / self.E[b]
            for k in range(self.starts[b], self.starts[b + 1]):
                step.dz[k] = self.u[k] * (mean - step.ds[k])

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _complete(self, step: ConeStep, dx: Given, xi: Given) -> cython.void:
        """What the linear solve has left in a block's sum is taken out, since no later step would."""
        for b in range(self.blocks):
            total = 0.0
            for k in range(self.starts[b], self.starts[b + 1]):
                total += step.dz[k]
            for k in range(self.starts[b], self.starts[b + 1]):
                step.dz[k] += total * self.u[k] / self.E[b]
                step.ds[k] -= self.s[k] * step.dz[k] / self.z[k]

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _reach(self, point: Reals, change: Reals, is_dual: cython.bint, so_far: float) -> float:
        for k in range(self.members):
            so_far = worst(so_far, -change[k] / point[k])
        return so_far
