"""The smoothed dual function g(y; t) = max (Ax − b)ᵀy − ψ(x) − t F(x), which is convex and smooth in y."""

from dataclasses import dataclass, replace

import numpy as np

from pfgd_cli.kernels.elementwise import ratio
from pfgd_cli.solver.certify.blocks import block_forces
from pfgd_cli.solver.certify.losses import piece_losses
from pfgd_cli.solver.methods.smoothed_dual.box import Box
from pfgd_cli.solver.methods.smoothed_dual.centring import Centring, local_form, tied_columns
from pfgd_cli.solver.methods.smoothed_dual.intervals import Intervals
from pfgd_cli.solver.methods.smoothed_dual.settings import HUGE, SETTINGS
from pfgd_cli.solver.methods.smoothed_dual.window import Window
from pfgd_cli.solver.standard.form import Point, Scaling, StandardForm
from pfgd_cli.support.arrays import Array, count, where


@dataclass
class Evaluation:
    """The numbers are alike in all shards. `y` and `gradient` are 0 on the local rows, whose prices `point` has."""

    y: Array
    t: float
    point: Point
    price: Array  # Aᵀy
    gradient: Array  # A x − b
    cost: float  # ψ(x)
    magnitude: float  # of its terms
    barrier: float  # F(x)
    slack: float  # yᵀ∇g
    imbalance: float  # Σ |y_i ∇g_i|, in which nothing cancels
    norm: float  # λ = ‖∇g‖

    @property
    def value(self) -> float:
        return self.slack - self.cost - self.t * self.barrier

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.value + self.norm))


class SmoothedDual:
    """The form's rows are equalities. The local ones stay in the subproblems, and the others are priced by y."""

    def __init__(self, form: StandardForm, scaling: Scaling, box: Box) -> None:
        self.form = form
        self.scaling = scaling
        self.box = box
        self.window = Window(box)
        self.tied = tied_columns(form)
        self._alone, self._together = where(~self.tied), where(self.tied)
        self._local_rows = np.flatnonzero(form.is_local)
        self._costs = form.costs.take(self._alone)
        self._blocks = local_form(form, self._together) if count(self._together) else None
        self._boxed, self.intervals, self._centring = self._subproblems(box.anchor)

    def fit(self, x: Array) -> None:
        """Takes up the box and the window as they now are. The next subproblems start from x."""
        self._boxed, self.intervals, self._centring = self._subproblems(x)

    def _subproblems(self, x: Array) -> tuple[StandardForm, Intervals, Centring | None]:
        lower, upper = self.window.sides()
        alone, together = self._alone, self._together
        boxed = replace(self.form, lower=self.box.lower, upper=self.box.upper) if self.box.artificial else self.form
        intervals = Intervals(self._costs, lower[alone], upper[alone], self.scaling.columns[alone], x[alone])
        centring = None
        if self._blocks:
            scaling = Scaling(self.scaling.columns[together], self.scaling.rows[self._local_rows])
            centring = Centring(replace(self._blocks, lower=lower[together], upper=upper[together]), scaling)
        return boxed, intervals, centring

    def at(self, y: Array, t: float) -> Evaluation:
        form = self.form
        price = form.matrix.tdot(y)
        x, barrier = self.intervals.solve(price[self._alone], t)
        point = Point(x, y, form.zero_normals())
        if self._centring:
            inner, more = self._centring.solve(price[self._together], t)
            barrier += more
            point = Point(np.empty(form.n), y.copy(), inner.normals)
            point.x[self._alone] = x
            point.x[self._together] = inner.x
            point.y[self._local_rows] = inner.y
        gradient = form.activity(point.x) - form.row_lower
        gradient[self._local_rows] = 0
        cost, magnitude = form.totals(point.x)
        mine = gradient[form.counted]
        priced = y[form.counted] * mine
        barrier, slack, imbalance, square = form.comm.sums(barrier, priced.sum(), abs(priced).sum(), mine @ mine)
        return Evaluation(y, t, point, price, gradient, cost, magnitude, barrier, slack, imbalance, np.sqrt(square))

    def dots(self, *pairs: tuple[Array, Array]) -> Array:
        """Inner products over the rows, in one exchange."""
        counted = self.form.counted
        return self.form.comm.sum(np.array([u[counted] @ v[counted] for u, v in pairs]))

    def diagonal(self, here: Evaluation) -> Array:
        """About the diagonal of g's Hessian A D Aᵀ. It is 0 on the rows whose prices move nothing."""
        d = np.empty(self.form.n)
        d[self._alone] = self.intervals.inverse_curvature(here.point.x[self._alone], here.t)
        if self._centring:
            if not self._centring.is_at(here.point.x[self._together]):
                self._centring.solve(here.price[self._together], here.t)
            d[self._together] = self._centring.sensitivities()
        diagonal = self.form.combined(self.form.matrix.gram_diagonal(np.nan_to_num(d)))
        diagonal[self._local_rows] = 0
        return diagonal

    def smoothing_loss(self, here: Evaluation) -> float:
        """At least ψ(x) + g(y; 0) − yᵀ∇g, the part of the duality gap that t causes, and near it."""
        form = self._boxed
        point, price = here.point, here.price
        loss = 0.0
        if self._centring:
            blocks = block_forces(form, point.x, point.normals)
            price = price + form.matrix.sparse.T @ (point.y - here.y) - blocks.force
            loss = blocks.loss
        return float(form.comm.sum(loss + piece_losses(form, point.x, price)[1].sum()))

    def cost_scale(self) -> float:
        """The mean change of a variable's cost over a quarter of its box: a t at which the barrier dominates."""
        form, box = self.form, self.box
        quarter = np.minimum(box.upper - box.lower, SETTINGS.far * box.size) / 4
        # Measured near the anchor and drawn out linearly, since an exponential is astronomical across a wide box.
        step = np.minimum(box.size, quarter)
        # The probes stay a step clear of the sides, where a cost may be infinite.
        base = np.clip(box.anchor, box.lower + 2 * step, box.upper - 2 * step)
        middle = form.costs.values(base)
        slope = ratio(np.fmax(*(abs(form.costs.values(base + side * step) - middle) for side in (-1, 1))), step)
        for block in form.blocks:
            slope[block.index] += block.slopes(step[block.index])
        change = slope * quarter
        change = change[(change != 0) & (quarter > 0)]
        change = np.nan_to_num(change, nan=HUGE, posinf=HUGE)
        total, logs, costly, movable = form.comm.sums(
            change.sum(), np.log(change).sum(), len(change), np.count_nonzero(quarter)
        )
        return float(min(total / movable, SETTINGS.steepest * np.exp(logs / costly))) if costly else 0.0
