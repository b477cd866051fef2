"""x(y; t) for variables that local rows, sets or block terms tie together: Newton's centring, all blocks at once."""

import numpy as np
import scipy.sparse as sp

from pfgd_cli.arrays import Array, Index, expand
from pfgd_cli.kkt.system import SingularSystem
from pfgd_cli.linalg.operators import ConstraintMatrix
from pfgd_cli.methods.interior_point.start import cold_start
from pfgd_cli.methods.interior_point.state import Direction, Interior
from pfgd_cli.model.sets import Norm2
from pfgd_cli.standard.form import Point, Scaling, StandardForm

WARM_STEPS, COLD_STEPS = 12, 120
LAST_STEP = 1e-6  # relative to the distance from the boundary
MET = 1e-12  # a local row this near is left alone, which gives a set without an interior a thin one
PROBES = 8


def tied_columns(form: StandardForm) -> Array:
    tied = np.zeros(form.n, bool)
    if form.is_local.any():
        tied = abs(form.matrix.sparse).T @ (1.0 * form.is_local) > 0
    for block in form.blocks:
        tied[block.index] = True
    return tied


def local_form(form: StandardForm, columns: Index) -> StandardForm:
    """The local rows on their columns. It needs no other share."""
    rows, position = np.flatnonzero(form.is_local), np.zeros(form.n, np.int64)
    position[columns] = np.arange(len(expand(columns)))
    blocks = [block.take(np.ones(len(block.sizes), bool)) for block in form.blocks]
    for block in blocks:
        block.index = position[block.index]
    matrix = ConstraintMatrix(sp.csc_array(form.matrix.sparse[:, columns][rows]).sorted_indices())
    b, lower, upper = form.row_lower[rows], form.lower[columns], form.upper[columns]
    costs = form.costs.take(columns)
    return StandardForm(matrix, b, b, lower, upper, costs, blocks, 0.0, form.is_local[rows], form.row_ids[rows])


class Centring(Interior):
    """The form's bounds are finite. Kinks and norms have barriers of their own here, which count as part of F."""

    def __init__(self, form: StandardForm, scaling: Scaling) -> None:
        super().__init__(form, scaling)
        self._warm = False

    def inverse_curvature(self, curvature: Array, stiffness: Array) -> Array:
        """Without a proximal term, which a box makes needless."""
        total = self.bounds.add(curvature.copy(), stiffness, np.add)
        total[self.bounds.fixed] = np.inf
        return 1 / total

    def solve(self, price: Array, t: float) -> tuple[Point, float]:
        """The point, and F there. That is NaN if no centre is found, as when a set is empty."""
        self.offset = price
        try:
            self._warm = self._warm and self._centre(t) or self._descend(t)
        except SingularSystem:
            self._warm = False
        if not self._warm:
            return Point(self.form.lower, np.zeros(self.form.m), self.form.zero_normals()), np.nan
        self.linearize()
        return self.point(), self._barrier(t)

    def _prepare(self) -> Array:
        """Factors the system, and returns the error that may remain in its rows."""
        self.linearize()
        sizes = self.form.row_sizes(self.x) + abs(self.form.row_lower) + 1e-4 * self.scaling.rows
        self.rest[abs(self.rest) < MET * sizes] = 0
        self.factor()
        return 1e-2 * MET * sizes

    def _take(self, direction: Direction) -> float:
        length = min(1.0, 0.99 * min(direction.limits))
        return self.advance(direction, length, length)

    def _centre(self, t: float, steps: int = WARM_STEPS) -> bool:
        """Newton's steps at t. They are given up when a change of prices has left them too short."""
        before = np.inf
        for _ in range(steps):
            direction = self.direction(t, self._prepare())
            size = self._size(direction)
            length = self._take(direction)
            if length == 1 and (size < LAST_STEP or 0.5 * before < size < 1e-2):  # the second: only rounding is left
                return True
            if not length > 0.01:
                return False
            before = size
        return False

    def _size(self, direction: Direction) -> float:
        near = max(abs(direction.bounds.primal).max(initial=0), abs(direction.bounds.dual).max(initial=0))
        moved = (abs(direction.dx) / (self.scaling.columns + abs(self.x))).max()
        size = max(near, moved, 1 / min(direction.limits))
        if self.coupled and self.has_barriers:
            size = max(size, abs(self.coupled.level / direction.target - 1))
        return float(size)

    def _descend(self, t: float) -> bool:
        """From a fresh start, down the path to t."""
        cold_start(self)
        for _ in range(COLD_STEPS):
            allowed = self._prepare()
            if not np.isfinite(self.t):
                return False
            if self.has_barriers:
                target = self.t * (0.1 if self.dual_error() < 0.1 * self.excess else 1.0)
                direction = self.direction(max(target, t), allowed)
            else:
                predictor = self.direction(0.0, None)
                reach = min(1.0, *predictor.limits)
                target = self.t * max((1 - reach) ** 2, 0.01)
                direction = self.direction(max(target, t), allowed, predictor if target > t else None)
                if target > t and min(direction.limits) < max(reach / 2, 0.1):  # the second-order term misleads
                    direction = self.direction(target, allowed)
            if self._take(direction) > 0.5 and target <= t and self._centre(t, COLD_STEPS // 4):
                return True
        return False

    def _barrier(self, t: float) -> float:
        pieces, x = self.pieces, self.x
        barrier = -np.log(2 * self.bounds.s / self.bounds.pick(pieces.upper - pieces.lower)).sum()
        if pieces.layers:  # what the pieces cost beyond ψ(x), as they are not filled in order
            filled = pieces.nearest(x)
            surplus = pieces.smooth.values(self.v) - pieces.smooth.values(filled) + pieces.slope * (self.v - filled)
            barrier += surplus.sum() / t
        for cone in self.coupled.cones if self.coupled else ():
            block, (first, offset) = cone.block, cone.s
            length, size = block.norms(offset), first
            if isinstance(block, Norm2):
                size = block.norms(self.scaling.columns[block.index])
                barrier += block.weight @ (first - length) / t
            barrier -= np.log(np.maximum(first - length, 1e-16 * first) * (first + length) / size**2).sum() / 2
        for custom in self.coupled.barriers if self.coupled else ():
            barrier += custom.barrier(x[custom.index])[0].sum()
        return float(barrier)

    def sensitivities(self) -> Array:
        """About the diagonal of dx / dprice: the variance of x when the prices' variance is the Hessian's diagonal."""
        rng, d = np.random.default_rng(0), self.pieces.sums(self.theta)
        if self.coupled:
            d = d / (1 + d * self.coupled.diagonal)
        spread = np.sqrt(d * (1 + d * self.coupled.curvature.Q.diagonal()) if self.coupled else d)
        pushes = (spread * rng.choice([-1.0, 1.0], len(d)) for _ in range(PROBES))
        return np.mean([self.system.solve(push, np.zeros(self.form.m)).dx ** 2 for push in pushes], axis=0)
