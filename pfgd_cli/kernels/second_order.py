"""Second-order cones in Nesterov and Todd's scaling: W z = W⁻¹ s, and H = W⁻².

W is η times the hyperbolic rotation by a point (w₀, w) with w₀² − ‖w‖² = 1. The barrier is −log(t² − ‖u‖²) / 2.
"""

import cython
import numpy as np
from cython.cimports.libc.math import hypot, log, sqrt
from cython.cimports.pfgd_cli.kernels.common import Given, Positions, Reals, Size, expect, ratio, worst
from cython.cimports.pfgd_cli.kernels.cones import Cones, ConeStep

# What a block's head t is: its first variable, a ball's radius, or the epigraph of a norm.
VARIABLE, RADIUS, EPIGRAPH = range(3)
_VARIABLE = cython.declare(cython.int, VARIABLE)
_RADIUS = cython.declare(cython.int, RADIUS)
_EPSILON = cython.declare(cython.double, np.finfo(float).eps)


@cython.cclass
class SecondOrderCones(Cones):
    """A head that is no variable stands after all the members. It is eliminated, which leaves one row of the two."""

    kind: cython.int
    heads: Positions
    tails: Positions  # where each begins
    w: Reals
    eta: Reals
    scaled: Reals  # W z
    primal_size: Reals  # √(t² − ‖u‖²)
    dual_size: Reals

    def __init__(
        self, index: Positions, starts: Positions, center: Given, unit: Given, least_curvature: float, kind: cython.int
    ) -> None:
        blocks = starts.shape[0] - 1
        is_variable = kind == _VARIABLE
        extra = 0 if is_variable else blocks
        Cones.__init__(self, index, starts, center, unit, 2 if is_variable else 1, extra, least_curvature)
        self.kind = kind
        firsts = np.asarray(starts)[:blocks]
        self.heads = firsts if is_variable else np.arange(self.members, self.members + blocks)
        self.tails = firsts + 1 if is_variable else firsts
        self.w = np.empty(self.s.shape[0])
        self.scaled = np.empty(self.s.shape[0])
        self.eta = np.empty(blocks)
        self.primal_size = np.empty(blocks)
        self.dual_size = np.empty(blocks)

    def smooth(self, point: Given, spread: Given) -> None:
        """Sets s to the minimizer of the barrier plus ‖(s − point) / spread‖² / 2. The head's spread is its block's."""
        expect(point.shape[0] == spread.shape[0] == self.s.shape[0])
        with cython.nogil:
            for k in range(point.shape[0]):
                self.s[k] = point[k]
            for b in range(self.blocks):
                head = self.heads[b]
                length = sqrt(_tail_dot(self, b, self.s, self.s))
                larger = _positive_root(point[head] + length, spread[head])
                smaller = _positive_root(point[head] - length, spread[head])
                self.s[head] = (larger + smaller) / 2
                for k in range(self.tails[b], self.starts[b + 1]):
                    self.s[k] *= (larger - smaller) / (2 * length) if length else 0.0

    def centre(self, mu: float) -> None:
        """Sets z to where it is on the path with s, at that mu."""
        with cython.nogil:
            for b in range(self.blocks):
                size = _size(self, b, self.s)
                level = mu / (size * size)
                self.z[self.heads[b]] = level * self.s[self.heads[b]]
                for k in range(self.tails[b], self.starts[b + 1]):
                    self.z[k] = -level * self.s[k]

    def barrier(self) -> float:
        total = 0.0
        with cython.nogil:
            for b in range(self.blocks):
                total -= log(_size(self, b, self.s))
        return total

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _scale(self) -> cython.void:
        for b in range(self.blocks):
            head = self.heads[b]
            self.primal_size[b] = of_s = _size(self, b, self.s)
            self.dual_size[b] = of_z = _size(self, b, self.z)
            product = self.s[head] * self.z[head] + _tail_dot(self, b, self.s, self.z)
            twice = sqrt(2 * (1 + max(product / (of_s * of_z), 1.0)))
            for k in range(self.tails[b], self.starts[b + 1]):
                self.w[k] = (self.s[k] / of_s - self.z[k] / of_z) / twice
            squares = _tail_dot(self, b, self.w, self.w)
            self.w[head] = sqrt(1 + squares)
            self.eta[b] = sqrt(of_s / of_z)
            _rotate(self, b, self.z, self.scaled, 1.0)
            for k in range(self.starts[b], self.starts[b + 1]):
                self.diagonal[k] = of_z / of_s
            if self.kind == _VARIABLE:
                _set_eigenvectors(self, b, sqrt(squares))
                continue
            for k in range(self.starts[b], self.starts[b + 1]):
                self.u[k] = self.w[k]
            self.E[b] = of_s / of_z / 2 * (1.0 if self.kind == _RADIUS else -1 - 2 * squares)

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _aim(self, step: ConeStep, target: float, predictor: ConeStep, is_corrector: cython.bint) -> cython.void:
        """r = W⁻¹ q − z, where (W z) ∘ q = target e − (W⁻¹ ds) ∘ (W dz) of the predictor. The step's ds is scratch."""
        for b in range(self.blocks):
            head = self.heads[b]
            wanted = target
            if is_corrector:
                _rotate(self, b, predictor.ds, step.ds, -1.0)
                _rotate(self, b, predictor.dz, step.dz, 1.0)
                wanted -= step.ds[head] * step.dz[head] + _tail_dot(self, b, step.ds, step.dz)
                for k in range(self.tails[b], self.starts[b + 1]):
                    step.ds[k] = -step.ds[head] * step.dz[k] - step.dz[head] * step.ds[k]
            step.ds[head] = self.scaled[head] * wanted - _tail_dot(self, b, self.scaled, step.ds)
            step.ds[head] /= self.primal_size[b] * self.dual_size[b]
            for k in range(self.tails[b], self.starts[b + 1]):
                step.ds[k] = (step.ds[k] - step.ds[head] * self.scaled[k]) / self.scaled[head]
            _rotate(self, b, step.ds, step.dz, -1.0)
            step.dz[head] -= self.z[head]
            w0 = self.w[head]
            of_head = 0.0 if self.kind == _VARIABLE or self.kind == _RADIUS else 2 * w0 / (2 * w0 * w0 - 1)
            for k in range(self.tails[b], self.starts[b + 1]):
                step.dz[k] += of_head * step.dz[head] * self.w[k] - self.z[k]

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _complete(self, step: ConeStep, dx: Given, xi: Given) -> cython.void:
        for k in range(self.members):
            step.ds[k] = dx[self.index[k]] + self.lag[k]
        for b in range(0 if self.kind == _VARIABLE else self.blocks):
            head = self.heads[b]
            w0 = self.w[head]
            if self.kind == _RADIUS:
                step.ds[head] = 0
                step.dz[head] += w0 * (_tail_dot(self, b, self.w, self.lag) / self.E[b] - xi[b])
            else:
                along = _tail_dot(self, b, self.w, step.ds)
                step.ds[head] = (step.dz[head] * self.eta[b] * self.eta[b] + 2 * w0 * along) / (2 * w0 * w0 - 1)
                step.dz[head] = 0

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _reach(self, point: Reals, change: Reals, is_dual: cython.bint, so_far: float) -> float:
        """By the rotation that takes the point to the cone's axis."""
        for b in range(self.blocks):
            head = self.heads[b]
            size = self.dual_size[b] if is_dual else self.primal_size[b]
            along = (point[head] * change[head] - _tail_dot(self, b, point, change)) / size
            factor = (along + change[head]) / (point[head] + size)
            squares = 0.0
            for k in range(self.tails[b], self.starts[b + 1]):
                across = change[k] - factor * point[k]
                squares += across * across
            so_far = worst(so_far, (sqrt(squares) - along) / size)
        return so_far


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _tail_dot(cones: SecondOrderCones, b: Size, left: Reals, right: Reals) -> float:
    total = 0.0
    for k in range(cones.tails[b], cones.starts[b + 1]):
        total += left[k] * right[k]
    return total


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _size(cones: SecondOrderCones, b: Size, point: Reals) -> float:
    head = point[cones.heads[b]]
    length = sqrt(_tail_dot(cones, b, point, point))
    return sqrt(max(head - length, _EPSILON * head) * (head + length))


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _rotate(cones: SecondOrderCones, b: Size, given: Reals, result: Reals, power: float) -> cython.void:
    """W or W⁻¹ times the given block."""
    head = cones.heads[b]
    along = _tail_dot(cones, b, cones.w, given)
    factor = cones.eta[b] if power > 0 else 1 / cones.eta[b]
    turn = power * given[head] + along / (1 + cones.w[head])
    result[head] = factor * (cones.w[head] * given[head] + power * along)
    for k in range(cones.tails[b], cones.starts[b + 1]):
        result[k] = factor * (given[k] + turn * cones.w[k])


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _set_eigenvectors(cones: SecondOrderCones, b: Size, length: float) -> cython.void:
    """H differs from its diagonal by the factors λ along (‖w‖, −w) and 1 / λ along (‖w‖, w), with √λ = w₀ + ‖w‖."""
    head = cones.heads[b]
    root = cones.w[head] + length
    stiff = sqrt(length * root) / cones.eta[b]
    soft = stiff / root
    cones.u[head] = stiff
    cones.u[cones.members + head] = soft
    for k in range(cones.tails[b], cones.starts[b + 1]):
        cones.u[k] = -stiff * ratio(cones.w[k], length)
        cones.u[cones.members + k] = soft * ratio(cones.w[k], length)
    cones.E[cones.blocks + b] = -1 - cones.least_curvature


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _positive_root(value: float, spread: float) -> float:
    """Of s − spread² / s = value."""
    root = hypot(value, 2 * spread)
    return (root + value) / 2 if value > 0 else 2 * spread * spread / (root - value)
