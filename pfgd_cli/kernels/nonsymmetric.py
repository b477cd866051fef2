"""Exponential and power cones, in the primal-dual scaling and with the corrector of Dahl and Andersen (2022).

H takes s to z, and the shadow of z to that of s. Across those two it is mu times the barrier's Hessian.
"""

import cython
import numpy as np
from cython.cimports.libc.math import copysign, fabs, log, sqrt
from cython.cimports.pfgd_cli.kernels.barriers import (
    barrier_at,
    barrier_value,
    hessian_factor,
    is_inside,
    repulsion,
    shadow,
    third_derivative,
)
from cython.cimports.pfgd_cli.kernels.common import Given, Positions, Reals, Size, expect
from cython.cimports.pfgd_cli.kernels.cones import Cones, ConeStep
from cython.cimports.pfgd_cli.kernels.triples import (
    Triple,
    applied,
    cross,
    dot,
    entrywise,
    load,
    normalized,
    plus,
    reciprocal,
    roots,
    scaled,
    solved,
    store,
    transposed,
    triple,
)

_ON_PATH = cython.declare(cython.double, 1e-5)  # below this, the two conditions on H are one but for rounding
_ORTHOGONAL = cython.declare(cython.double, 1e-28)  # a squared cosine
_SWEEPS = cython.declare(cython.int, 8)  # of Jacobi's rotations, of which three are usual
_BISECTIONS = cython.declare(cython.int, 16)  # of a step's length, once that is known to a factor of 2
_HALVINGS = cython.declare(cython.int, 200)
_CENTRED = cython.declare(cython.double, 0.1)  # Newton's decrement
_NEWTON_STEPS = cython.declare(cython.int, 200)


@cython.cclass
class NonsymmetricCones(Cones):
    """Blocks of three. An `exponent` of 0 marks an exponential cone."""

    exponent: Given
    repulsions: Reals

    def __init__(
        self, index: Positions, starts: Positions, center: Given, unit: Given, least_curvature: float, exponent: Given
    ) -> None:
        Cones.__init__(self, index, starts, center, unit, 2, 0, least_curvature)
        expect(exponent.shape[0] == self.blocks)
        for b in range(self.blocks):
            expect(starts[b + 1] == 3 * b + 3 and 0 <= exponent[b] < 1)
        self.exponent = exponent
        self.repulsions = np.empty(self.members)

    def smooth(self, point: Given, spread: Given) -> None:
        """Sets s to about the minimizer of the barrier plus ‖(s − point) / spread‖² / 2."""
        expect(point.shape[0] == spread.shape[0] == self.members)
        with cython.nogil:
            for b in range(self.blocks):
                k = 3 * b
                near = triple(point[k], point[k + 1], point[k + 2])
                _set(self.s, b, _smoothed(near, triple(spread[k], spread[k + 1], spread[k + 2]), self.exponent[b]))

    def centre(self, mu: float) -> None:
        """Sets z to where it is on the path with s, at that mu."""
        with cython.nogil:
            for b in range(self.blocks):
                _set(self.z, b, scaled(mu, repulsion(barrier_at(_get(self.s, b), self.exponent[b]))))

    def barrier(self) -> float:
        total = 0.0
        with cython.nogil:
            for b in range(self.blocks):
                total += barrier_value(_get(self.s, b), self.exponent[b])
        return total

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _scale(self) -> cython.void:
        """H is a sum of three outer products. Where the Hessian is I, the last is of a unit vector."""
        for b in range(self.blocks):
            s = _get(self.s, b)
            z = _get(self.z, b)
            F = barrier_at(s, self.exponent[b])
            R = hessian_factor(F, triple(0, 0, 0))
            of_s = repulsion(F)
            of_z = shadow(z, self.exponent[b])
            _set(self.repulsions, b, of_s)
            mu = dot(s, z) / 3
            off_path = mu * dot(of_s, of_z) / 3 - 1
            local = applied(R, s)
            if off_path > _ON_PATH:
                second = scaled(1 / sqrt(3 * mu * off_path), plus(z, -mu, of_s))
                across = normalized(cross(local, applied(R, plus(s, -mu, of_z))))
            else:
                across = normalized(cross(local, triple(0, 0, 1) if fabs(local.z) < 1 else triple(1, 0, 0)))
                second = scaled(sqrt(mu), transposed(R, normalized(cross(local, across))))
            _split(self, b, scaled(1 / sqrt(3 * mu), z), second, scaled(sqrt(mu), transposed(R, across)))

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _aim(self, step: ConeStep, target: float, predictor: ConeStep, is_corrector: cython.bint) -> cython.void:
        for b in range(self.blocks):
            r = plus(scaled(target, _get(self.repulsions, b)), -1, _get(self.z, b))
            if is_corrector:
                F = barrier_at(_get(self.s, b), self.exponent[b])
                of_dz = solved(hessian_factor(F, triple(0, 0, 0)), _get(predictor.dz, b))
                r = plus(r, 0.5, third_derivative(F, _get(predictor.ds, b), of_dz))
            _set(step.dz, b, r)

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _reach(self, point: Reals, change: Reals, is_dual: cython.bint, so_far: float) -> float:
        """By bisection, for just those blocks that allow less than all before them. `so_far` must be positive."""
        length = 1 / so_far
        for b in range(self.blocks):
            here = _get(point, b)
            way = _get(change, b)
            a = self.exponent[b]
            if is_inside(plus(here, length, way), a, is_dual):
                continue
            for _ in range(_HALVINGS):
                length /= 2
                if is_inside(plus(here, length, way), a, is_dual):
                    break
            width = length
            for _ in range(_BISECTIONS):
                width /= 2
                if is_inside(plus(here, length + width, way), a, is_dual):
                    length += width
        return 1 / length


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _get(values: Reals, b: Size) -> Triple:
    return load(cython.address(values[3 * b]))


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _set(values: Reals, b: Size, block: Triple) -> cython.void:
    store(cython.address(values[3 * b]), block)


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _orthogonalize(longer: cython.pointer(Triple), shorter: cython.pointer(Triple)) -> cython.bint:  # type: ignore[valid-type]
    """Jacobi's rotation, which keeps the sum of their outer products, and sorts them. Returns whether it was needed."""
    one, other = longer[0], shorter[0]
    first, second, overlap = dot(one, one), dot(other, other), dot(one, other)
    if first < second:
        one, other, first, second = other, one, second, first
        longer[0], shorter[0] = one, other
    elif not overlap * overlap > _ORTHOGONAL * first * second:
        return False
    half = (first - second) / 2
    tangent = copysign(1.0, overlap) if half == 0 else overlap / (half + sqrt(half * half + overlap * overlap))
    cosine = 1 / sqrt(1 + tangent * tangent)
    longer[0] = scaled(cosine, plus(one, tangent, other))
    shorter[0] = scaled(cosine, plus(other, -tangent, one))
    return True


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _split(cones: NonsymmetricCones, b: Size, first: Triple, second: Triple, third: Triple) -> cython.void:
    """With its diagonal scaled to 1, H is its middle eigenvalue, plus one outer product, less another."""
    squares = plus(plus(entrywise(first, first), 1, entrywise(second, second)), 1, entrywise(third, third))
    lengths = roots(squares)
    inverse = reciprocal(lengths)
    first, second, third = entrywise(first, inverse), entrywise(second, inverse), entrywise(third, inverse)
    for _ in range(_SWEEPS):
        turned = _orthogonalize(cython.address(first), cython.address(second))
        turned |= _orthogonalize(cython.address(first), cython.address(third))
        turned |= _orthogonalize(cython.address(second), cython.address(third))
        if not turned:
            break
    middle = dot(second, second)
    stiff = scaled(sqrt(max(1 - middle / dot(first, first), 0.0)), first)
    soft = scaled(sqrt(max(middle - dot(third, third), 0.0)), normalized(cross(first, second)))
    _set(cones.diagonal, b, scaled(middle, squares))
    _set(cones.u, b, entrywise(stiff, lengths))
    _set(cones.u, cones.blocks + b, entrywise(soft, lengths))
    cones.E[cones.blocks + b] = -1 - cones.least_curvature


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _smoothed(point: Triple, spread: Triple, a: float) -> Triple:
    """Damped Newton steps, while the spread comes down from one so wide that the point does not matter."""
    inverse = reciprocal(spread)
    wider = max(sqrt(dot(entrywise(point, inverse), entrywise(point, inverse))), 1.0)
    s = scaled(wider, spread)
    s = triple(s.y * log(s.z / s.y) - s.x, s.y, s.z) if a == 0 else triple(s.x, s.y, 0)
    for _ in range(_NEWTON_STEPS):
        stiffness = scaled(1 / (wider * wider), entrywise(inverse, inverse))
        F = barrier_at(s, a)
        force = plus(repulsion(F), 1, entrywise(stiffness, plus(point, -1, s)))
        change = solved(hessian_factor(F, stiffness), force)
        decrement = sqrt(fabs(dot(change, force)))
        s = plus(s, 1 / (1 + decrement), change)
        if wider == 1 and decrement < _CENTRED:
            break
        if decrement < 1:
            wider = max(wider / 2, 1.0)
    return s
