"""A point strictly inside all bounds and sets, with its multipliers and residuals."""

from dataclasses import dataclass

import numpy as np

from pfgd_cli.kernels.cones import Cones, ConeStep
from pfgd_cli.kernels.interior import Interior, Move
from pfgd_cli.solver.methods.interior_point.barrier import Barrier
from pfgd_cli.solver.methods.interior_point.coupled import Coupled, damping_of
from pfgd_cli.solver.methods.interior_point.settings import SETTINGS
from pfgd_cli.solver.standard.form import Point
from pfgd_cli.support.arrays import Array


@dataclass(slots=True)
class Start:
    v: Array
    y: Array
    z: Array
    mu: float
    cost_scale: float  # a typical variable's part of the objective
    cones: list[Cones]


@dataclass(slots=True)
class Direction:
    dv: Array
    dx: Array
    dy: Array
    cones: list[ConeStep]
    error: float  # of the linear solve, over its tolerance
    move: Move  # of the ends
    target: float  # the mu at which it aims
    limits: tuple[float, float]  # the longest primal and dual steps that stay inside
    room: float  # the shorter of them


@dataclass(slots=True)
class Step:
    primal: float
    dual: float
    v: Array  # where it leads
    derivatives: tuple[Array, Array]  # there


class State:
    """`v` has the pieces. `outer_price` comes from rows that are not the form's, and `boxed`: all have ends.

    `s`, `z` and `theta`, each piece's inverse curvature, are overwritten by each step.
    """

    primal_residual: Array
    price: Array
    stiffness: Array  # z / s
    complementarity: float
    mu: float
    dual_error: float  # about what this shard's pieces could gain beyond what the barrier and the damping account for

    def __init__(self, barrier: Barrier, start: Start, outer_price: Array | None = None, boxed: bool = False) -> None:
        ends = barrier.bounds.ends
        self.barrier = barrier
        self.v = start.v
        self.y = start.y
        self.s = ends.distances(start.v)
        self.z = start.z
        self.theta = np.empty(ends.pieces)
        far = np.inf if boxed else SETTINGS.far
        self.interior = Interior(ends, start.v, self.s, self.z, self.theta, far, SETTINGS.damping)
        self.cost_scale = start.cost_scale
        self.x = barrier.pieces.assemble(start.v)
        self.coupled: Coupled | None = None
        if blocks := barrier.blocks:
            dampings = [0.0 if boxed else damping_of(block, barrier.scaling.columns, self.x) for block in blocks.cones]
            self.coupled = Coupled(blocks, start.cones, start.mu, dampings, len(self.x))
        self.gradient, self.curvature = barrier.derivatives(start.v)
        self.needs_equal_steps = barrier.is_curved
        self.least_mu = np.inf
        self._outer_price = outer_price
        self._measured_norm = np.nan
        self._price_parts = self.v
        self._linearize()

    def point(self) -> Point:
        if not (coupled := self.coupled):
            return Point(self.x, self.y, [])
        return Point(self.x, self.y, coupled.normals(self.barrier.form, self.x, coupled.cone_normals(self.least_mu)))

    def reprice(self, outer_price: Array) -> None:
        self._outer_price = outer_price
        self._linearize()

    def replace_prices(self, y: Array) -> None:
        self.y = y
        self._linearize()

    def raise_mu(self, factor: float) -> None:
        """By larger multipliers alone."""
        bounds = self.barrier.bounds
        self.z += (bounds.products_at(factor * self.mu) - bounds.products_at(self.mu)) / self.s
        self._linearize()

    def lower_cost_scale(self) -> None:
        """A steep cost has come down, and the floors must follow."""
        scale = self.barrier.cost_scale(self.gradient, self.curvature, self.barrier.unit)
        self.cost_scale = min(self.cost_scale, scale)

    def review_steps(self, dual_error: float) -> None:
        """Under curved costs, unequal steps add to the dual error. That does no harm until it leads the gap."""
        is_lagging = not dual_error < self.complementarity
        self.needs_equal_steps = self.barrier.has_blocks or self.barrier.is_curved and is_lagging

    def advance(self, direction: Direction, step: Step) -> None:
        self.v = step.v
        self.x = self.barrier.pieces.assemble(step.v)
        self.y = self.y + step.dual * direction.dy
        self.gradient, self.curvature = step.derivatives
        self.interior.advance(direction.move, step.primal, step.dual, step.v)
        if self.coupled:
            self.coupled.advance(direction.cones, direction.target, step.primal, step.dual)
        self._linearize()

    def _linearize(self) -> None:
        barrier = self.barrier
        self.primal_residual, self.price = barrier.form.residual_and_price(self.x, self.y)
        if self._outer_price is not None:
            self.price += self._outer_price
        complementarity = self.interior.complementarity()
        if self.coupled:
            self.coupled.linearize(self.x)
            self.price += self.coupled.price
            complementarity += self.coupled.complementarity()
        self.complementarity = barrier.comm.sum(complementarity)
        self.mu = self.complementarity / (barrier.degree or 1)
        self.least_mu = min(self.least_mu, self.mu)
        pull = self.coupled.pull(self.coupled.level, self.least_mu) if self.coupled else None
        self.stiffness, self.dual_error = self.interior.linearize(
            self.v, self.price, self.gradient, self.curvature, pull, self.proximal_level(), self.least_mu
        )

    def proximal_level(self) -> float:
        """For the pieces with no bound near them."""
        strategy = self.barrier.strategy
        return max(strategy.proximal * self.mu, strategy.least_proximal * self.cost_scale)

    def price_sizes(self, columns: Array) -> Array:
        """About Σ_i |A_ij y_i| + |price|. It is only a tolerance, so A is gone through only when y has changed much."""
        norm = abs(self.y) @ self.barrier.scaling.rows
        if not norm / 2 <= self._measured_norm <= 2 * norm:
            self._measured_norm = norm
            self._price_parts = self.barrier.form.matrix.abs_tdot(self.y)
        return self._price_parts[columns] + abs(self.price[columns])

    def sizes(self, columns: Array | slice = slice(None)) -> Array:
        return self.barrier.scaling.columns[columns] + abs(self.x[columns])
