"""x(y; t) for variables that local rows, sets or block terms tie together: Newton's centring, all blocks at once."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pfgd_cli.linalg.matrix.operators import ConstraintMatrix
from pfgd_cli.model.rounding import ROUNDING
from pfgd_cli.solver.kkt.choice import KKTChoice
from pfgd_cli.solver.kkt.system import SingularSystem, Tolerance
from pfgd_cli.solver.methods.interior_point.barrier import Barrier
from pfgd_cli.solver.methods.interior_point.cones import potential
from pfgd_cli.solver.methods.interior_point.direction import barrier_target
from pfgd_cli.solver.methods.interior_point.equations import NewtonEquations
from pfgd_cli.solver.methods.interior_point.start import cold_start
from pfgd_cli.solver.methods.interior_point.state import Direction, State
from pfgd_cli.solver.methods.interior_point.step_length import trusted_step
from pfgd_cli.solver.methods.smoothed_dual.settings import SETTINGS
from pfgd_cli.solver.standard.form import Point, Scaling, StandardForm
from pfgd_cli.solver.standard.structure import Structure
from pfgd_cli.support.arrays import Array, Index, expand


def tied_columns(form: StandardForm) -> Array:
    tied = np.zeros(form.n, bool)
    if form.is_local.any():
        tied = abs(form.matrix.sparse).T @ (1.0 * form.is_local) > 0
    for block in form.blocks:
        tied[block.index] = True
    return tied


def local_form(form: StandardForm, columns: Index) -> StandardForm:
    """The local rows on their columns. It needs no other shard."""
    rows, position = np.flatnonzero(form.is_local), np.zeros(form.n, np.int64)
    position[columns] = np.arange(len(expand(columns)))
    blocks = [block.renumbered(position[block.index]) for block in form.blocks]
    matrix = ConstraintMatrix(sp.csc_array(form.matrix.sparse[:, columns][rows]).sorted_indices())
    b, lower, upper = form.row_lower[rows], form.lower[columns], form.upper[columns]
    costs = form.costs.take(columns)
    return StandardForm(matrix, b, b, lower, upper, costs, blocks, 0.0, form.is_local[rows], form.row_ids[rows])


class Centring:
    """The form's bounds are finite. Kinks and norms have barriers of their own here, which count as part of F."""

    def __init__(self, form: StandardForm, scaling: Scaling) -> None:
        structure = Structure(form, scaling)
        self._form = form
        self._barrier = Barrier(structure)
        self._system = KKTChoice(structure, "normal").system()
        self._state: State | None = None

    def is_at(self, x: Array) -> bool:
        return self._state is not None and np.array_equal(self._state.x, x)

    def solve(self, price: Array, t: float) -> tuple[Point, float]:
        """The point, and F there. That is NaN if no centre is found, as when a set is empty."""
        state, self._state = self._state, None
        with suppress(SingularSystem):
            if state:
                state.reprice(price)
            self._state = state if state and self._centre(state, t) else self._descend(price, t)
        if self._state is None:
            return Point(self._form.lower, np.zeros(self._form.m), self._form.zero_normals()), np.nan
        return self._state.point(), _barrier_value(self._state, t)

    def _factored(self, state: State) -> tuple[NewtonEquations, Tolerance]:
        form = self._form
        sizes = form.row_sizes(state.x) + abs(form.row_lower) + SETTINGS.least_row_size * self._barrier.scaling.rows
        # A row that is met but for rounding is left alone, which gives a set without an interior a thin one.
        residual = np.where(abs(state.primal_residual) < ROUNDING * sizes, 0.0, state.primal_residual)
        equations = NewtonEquations(state, self._system, residual)
        return equations, equations.tolerance(sizes, ROUNDING / 2)

    def _centre(self, state: State, t: float) -> bool:
        """Newton's steps at t. They are given up when a change of prices has left them too short."""
        before = np.inf
        for _ in range(SETTINGS.warm_steps):
            equations, tolerance = self._factored(state)
            direction = equations.direction(t, tolerance)
            size = _size(state, direction)
            length = _take(state, direction)
            is_last = size < np.sqrt(ROUNDING)  # the error that a Newton step leaves is about its square
            is_rounding = before / 2 < size < SETTINGS.rounding_step
            if length == 1 and (is_last or is_rounding):
                return True
            if not length > 1 - SETTINGS.fraction:
                return False
            before = size
        return False

    def _descend(self, price: Array, t: float) -> State | None:
        """From a fresh start, down the path to t."""
        state = State(self._barrier, cold_start(self._barrier, self._system, price), price, boxed=True)
        for _ in range(SETTINGS.most_newton_steps):
            equations, tolerance = self._factored(state)
            if not np.isfinite(state.mu):
                return None
            if self._barrier.has_barriers:
                target = barrier_target(state, state.dual_error)
                direction = equations.direction(max(target, t), tolerance)
            else:
                predictor = equations.direction(0.0, replace(tolerance, refine=False))
                reach = min(1.0, predictor.room)
                target = state.mu * max((1 - reach) ** 2, 1 - SETTINGS.fraction)
                direction = equations.direction(max(target, t), tolerance, predictor if target > t else None)
                if target > t and direction.room < reach / 2:
                    direction = equations.direction(target, tolerance)  # the second-order term misleads
            is_full_step = _take(state, direction) == 1
            if is_full_step and target <= t and self._centre(state, t):
                return state
        return None

    def sensitivities(self) -> Array:
        """About the diagonal of dx / dprice: the variance of x when the prices' variance is the Hessian's diagonal."""
        if (state := self._state) is None:
            return np.zeros(self._form.n)
        rng, d, coupled = np.random.default_rng(0), self._barrier.pieces.sums(state.theta), state.coupled
        if coupled:
            d = d / (1 + d * coupled.diagonal)
        spread = np.sqrt(d * (1 + d * coupled.curvature.Q.diagonal()) if coupled else d)
        forces = (spread * rng.choice([-1.0, 1.0], len(d)) for _ in range(SETTINGS.probes))
        return np.mean([self._system.solve(force, np.zeros(self._form.m)).dx ** 2 for force in forces], axis=0)


def _take(state: State, direction: Direction) -> float:
    length = min(1.0, SETTINGS.fraction * direction.room)
    step = trusted_step(state, direction, length, length)
    state.advance(direction, step)
    return step.primal


def _size(state: State, direction: Direction) -> float:
    near = direction.move.largest_change()
    size = max(near, (abs(direction.dx) / state.sizes()).max(), np.reciprocal(direction.room))
    if state.coupled and state.barrier.has_barriers:
        size = max(size, abs(state.coupled.level / direction.target - 1))
    return float(size)


def _barrier_value(state: State, t: float) -> float:
    pieces, x = state.barrier.pieces, state.x
    value = -np.log(2 * state.s / state.barrier.bounds.pick(pieces.upper - pieces.lower)).sum()
    if pieces.layers:  # what the pieces cost beyond ψ(x), as they are not filled in order
        filled = pieces.nearest(x)
        surplus = pieces.smooth.values(state.v) - pieces.smooth.values(filled) + pieces.slope * (state.v - filled)
        value += surplus.sum() / t
    for block, cones in zip(state.coupled.blocks.cones, state.coupled.cones, strict=True) if state.coupled else ():
        value += potential(block, cones, x, state.barrier.scaling.columns, t)
    for custom in state.coupled.blocks.barriers if state.coupled else ():
        value += custom.barrier(x[custom.index])[0].sum()
    return float(value)
