"""What all kinds of cones share in an interior-point iteration. docs/cones.md has the equations."""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import fabs
from cython.cimports.pfgd_cli.kernels.common import Given, Positions, Reals, Size, expect, worst


@cython.cclass
class ConeStep:
    """The changes of a slack and its multiplier. Until `Cones.follow`, the latter is the change if x stays."""

    def __init__(self, size: Size) -> None:
        self.ds = np.zeros(size)
        self.dz = np.zeros(size)


@cython.cclass
class Cones:
    """Blocks of the variables `index`, each with a slack s (`primal`) and a multiplier z (`dual`).

    s follows x − center, and is `lag` behind it. z pulls on x with `sign` z. A step has sign dz = r − H (dx + lag),
    with H = diagonal + Σ u uᵀ / E over `rank` rows for each block, so no block is ever dense. `rows` has the u and
    `softness` the E, layer by layer. Entries of s and z beyond the members belong to no variable.

    A kind of cone gives `_scale`, `_aim` and `_reach`, and sets the first s and z.
    """

    def __init__(
        self,
        index: Positions,
        starts: Positions,
        center: Given,
        unit: Given,
        rank: Size,
        extra: Size,
        least_curvature: float,
    ) -> None:
        """`unit` is each member's typical size. No eigenvalue of H is below `least_curvature` of its diagonal."""
        self.members = members = index.shape[0]
        self.blocks = blocks = starts.shape[0] - 1
        expect(blocks >= 0 and starts[0] == 0 and starts[blocks] == members == center.shape[0] == unit.shape[0])
        for b in range(blocks):
            expect(starts[b] < starts[b + 1])
        self.variables = 0
        for k in range(members):
            expect(index[k] >= 0)
            self.variables = max(self.variables, index[k] + 1)
        self.index = index
        self.starts = starts
        self.center = center
        self.unit = unit
        self.rank = rank
        self.sign = 1.0
        self.least_curvature = least_curvature
        self.primal = np.zeros(members + extra)
        self.dual = np.zeros(members + extra)
        self.rows = np.zeros(rank * members)
        self.softness = np.ones(rank * blocks)
        self.s = self.primal
        self.z = self.dual
        self.u = self.rows
        self.E = self.softness
        self.lag = np.zeros(members)
        self.diagonal = np.zeros(members)

    def linearize(self, x: Given, price: Reals, diagonal: Reals) -> None:
        """Finds the scaling and the errors at x, and adds the cones' part to the prices and the Hessian's diagonal."""
        expect(self.variables <= x.shape[0] == price.shape[0] == diagonal.shape[0])
        with cython.nogil:
            for k in range(self.members):
                self.lag[k] = x[self.index[k]] - self.center[k] - self.s[k]
            self._scale()
            self.complementarity = self.largest_lag = self.total_lag = self.priced_lag = 0.0
            for k in range(self.s.shape[0]):
                self.complementarity += self.s[k] * self.z[k]
            for k in range(self.members):
                j = self.index[k]
                price[j] += self.sign * self.z[k]
                diagonal[j] += self.diagonal[k]
                self.largest_lag = worst(self.largest_lag, fabs(self.lag[k]) / (self.unit[k] + fabs(x[j])))
                self.total_lag += fabs(self.lag[k]) / self.unit[k]
                self.priced_lag += fabs(self.lag[k] * self.z[k])

    def aim(self, target: float, predictor: ConeStep | None, pull: Reals) -> ConeStep:
        """At the path's point for that mu, with a predictor's second-order term. Adds r − H lag to `pull`."""
        is_corrector: cython.bint = predictor is not None
        expect(self.variables <= pull.shape[0] and (not is_corrector or predictor.ds.shape[0] == self.s.shape[0]))
        step = ConeStep(self.s.shape[0])
        with cython.nogil:
            self._aim(step, target, predictor, is_corrector)
            for layer in range(self.rank):
                first = layer * self.members
                for b in range(self.blocks):
                    along = 0.0
                    for k in range(self.starts[b], self.starts[b + 1]):
                        along += self.u[first + k] * self.lag[k]
                    along /= self.E[layer * self.blocks + b]
                    for k in range(self.starts[b], self.starts[b + 1]):
                        step.dz[k] -= along * self.u[first + k]
            for k in range(self.members):
                step.dz[k] -= self.diagonal[k] * self.lag[k]
                pull[self.index[k]] += step.dz[k]
        return step

    def follow(self, step: ConeStep, dx: Given, xi: Given, primal: float, dual: float) -> tuple[float, float]:
        """Completes the step. `xi` is −uᵀ dx / E, which the system gives more exactly than that product would.

        Returns one over the longest primal and dual steps that stay inside, or `primal` and `dual` if those are more.
        """
        expect(self.variables <= dx.shape[0] and xi.shape[0] == self.E.shape[0] and step.ds.shape[0] == self.s.shape[0])
        with cython.nogil:
            for layer in range(self.rank):
                for b in range(self.blocks):
                    for k in range(self.starts[b], self.starts[b + 1]):
                        step.dz[k] += xi[layer * self.blocks + b] * self.u[layer * self.members + k]
            for k in range(self.members):
                step.dz[k] = self.sign * (step.dz[k] - self.diagonal[k] * dx[self.index[k]])
            self._complete(step, dx, xi)
            primal = self._reach(self.s, step.ds, False, primal)
            dual = self._reach(self.z, step.dz, True, dual)
        return primal, dual

    def complementarity_after(self, step: ConeStep, primal: float, dual: float) -> float:
        expect(step.ds.shape[0] == self.s.shape[0])
        total = 0.0
        with cython.nogil:
            for k in range(self.s.shape[0]):
                total += (self.s[k] + primal * step.ds[k]) * (self.z[k] + dual * step.dz[k])
        return total

    def normal(self) -> Any:
        """The force with which the cones resist each member."""
        return -self.sign * self.dual[: self.members]

    def advance(self, step: ConeStep, primal: float, dual: float) -> None:
        expect(step.ds.shape[0] == self.s.shape[0])
        with cython.nogil:
            for k in range(self.s.shape[0]):
                self.s[k] += primal * step.ds[k]
                self.z[k] += dual * step.dz[k]

    def _scale(self):  # type: ignore[no-untyped-def]
        """Sets `diagonal`, `u` and `E`."""

    def _aim(self, step, target, predictor, is_corrector):  # type: ignore[no-untyped-def]
        """Writes r to the step's dz."""

    def _complete(self, step, dx, xi):  # type: ignore[no-untyped-def]
        """Sets the step's ds, and any entries beyond the members."""
        for k in range(self.members):
            step.ds[k] = dx[self.index[k]] + self.lag[k]

    def _reach(self, point, change, is_dual, so_far):  # type: ignore[no-untyped-def]
        """One over the longest step that stays inside, if that is more than `so_far`."""
        return so_far
