"""Newton's method on the dual itself, where every variable answers its price in closed form: raking, least squares.

Such costs are curved enough to need no barrier, so each x is exactly on its bounds, and only the rows are left to meet.
"""

from itertools import count

import numpy as np

from pfgd_cli.kernels.elementwise import ratio
from pfgd_cli.solver.certify.scale import gap_scale
from pfgd_cli.solver.kkt.system import Hessian, KKTSystem, SingularSystem, Solution, Tolerance
from pfgd_cli.solver.methods.iterate import Iterate, Iterates, Stop, Task
from pfgd_cli.solver.methods.shortcut_settings import MOST_TRIALS, SOLVE_ROUNDING
from pfgd_cli.solver.standard.form import Point, StandardForm
from pfgd_cli.solver.standard.structure import Structure
from pfgd_cli.support.arrays import Array

COLUMNS_PER_ROW = 10  # with fewer, too many rows lose all their free variables on the way
HELD = 1e-7  # of its own D, what a variable on a bound still counts for, so that a row of those has a price
GOOD_STEP = 0.15  # the most that a good step leaves of the error that it is to remove
REGULARIZATION = 1e-10  # so that dependent rows whose totals differ slightly do not drive the prices apart


def obstacle(structure: Structure) -> str | None:
    if structure.has_blocks or not 0 < COLUMNS_PER_ROW * structure.rows <= structure.columns:
        return "it needs many columns for each row, and no blocks"
    pieces = structure.form.pieces
    terms = np.zeros(pieces.size, np.int16)
    for index, _ in pieces.smooth:
        terms[index] += 1
    alone = not ((terms != 1) & (pieces.lower < pieces.upper)).any()
    if structure.form.comm.any(not (alone and all(term.inverts_slope() for _, term in pieces.smooth))):
        return "it needs just one smooth term on each variable, whose slope can be inverted"
    return None


class _Response:
    """Each variable's best x at the prices y. `price` is Aᵀ y."""

    def __init__(self, task: Task, y: Array, price: Array) -> None:
        self._task = task
        self.y = y
        self.price = price
        pieces = task.form.pieces
        self._v = pieces.lower.copy()
        self._theta = np.zeros(pieces.size)
        slopes = pieces.spread(price) - pieces.slope
        for index, term in pieces.smooth:
            self._v[index], self._theta[index] = term.at_slope(slopes[index])
        self.x = pieces.assemble(np.fmin(np.fmax(self._v, pieces.lower), pieces.upper))
        self.primal_residual = self.row_sizes = y[:0]
        self.residual = np.nan

    def moved(self, step: Solution, length: float) -> "_Response":
        return _Response(self._task, self.y + length * step.dy, self.price + length * step.price)

    def with_rows(self) -> "_Response":
        """Sets the `primal_residual`, and its largest relative entry."""
        form, scaling = self._task.form, self._task.scaling
        size = min(np.divide(*form.comm.sums(abs(self.x / scaling.columns).sum(), form.n)), 1.0)
        self.primal_residual = form.row_lower - form.activity(self.x)
        self.row_sizes = size * scaling.rows + abs(form.row_lower)
        self.residual = form.comm.max(ratio(abs(self.primal_residual), self.row_sizes).max(initial=0))
        return self

    def rates(self) -> Array:
        """D, the change of x with its price."""
        pieces = self._task.form.pieces
        free = (self._v >= pieces.lower) & (self._v <= pieces.upper)
        if free.all():
            return pieces.sums(self._theta)
        return pieces.sums(
            np.nan_to_num(self._theta, posinf=0) * np.maximum(free, HELD) * (pieces.lower < pieces.upper)
        )


def dual_newton(task: Task) -> Iterates:
    """An iteration is a factorization."""
    try:
        return (yield from _iterates(task, task.kkt()))
    except SingularSystem:
        return Stop.SINGULAR


def _iterates(task: Task, system: KKTSystem) -> Iterates:
    form = task.form
    y = task.start.y if task.start else np.zeros(form.m)
    at = _Response(task, y, form.matrix.tdot(y) if task.start else np.zeros(form.n)).with_rows()
    length = 0.0
    last_residual = np.inf
    for iteration in count():
        total, magnitude = form.totals(at.x)
        objective = total + form.constant
        if not np.isfinite(objective + at.residual):
            break
        priced = form.row_dot(abs(at.y), abs(at.primal_residual))
        gap = float(ratio(priced, gap_scale(total, magnitude, form.constant)))
        has_settled = at.residual > last_residual / 2 and max(gap, at.residual) <= task.tol
        ready = at.residual <= SOLVE_ROUNDING or has_settled
        numbers = objective, objective + form.row_dot(at.y, at.primal_residual), gap, at.residual, length
        yield Iterate(Point(at.x, at.y), "dual", 0.0, *numbers, ready, kkt=system.name, dependent=system.dependent)
        last_residual = at.residual
        system.update(Hessian(at.rates()), REGULARIZATION)
        if not iteration and (rescaled := _rescaled(task, system, at)):
            length = 1.0
            at = rescaled
            del rescaled
            continue
        before = np.inf
        while before == np.inf or SOLVE_ROUNDING < at.residual < GOOD_STEP * before:
            before = at.residual
            length, at = _searched(form, at, _step(system, at, at.primal_residual))
    return Stop.DIVERGED


def _step(system: KKTSystem, at: _Response, primal_rhs: Array) -> Solution:
    allowed = GOOD_STEP**2 * at.residual * at.row_sizes  # so that an iterative solver's error cannot spoil a good step
    return system.solve(None, primal_rhs, Tolerance(allowed, 1.0, lambda columns: at.x[columns], refine=False))


def _rescaled(task: Task, system: KKTSystem, at: _Response) -> _Response | None:
    """Weights of 1 may have to meet totals of millions. One step along an exponential does that; Newton's would not."""
    form = task.form

    def shortfall(point: _Response) -> float:
        """The logarithm of the factor by which all the rows together fall short."""
        activity = form.row_lower - point.primal_residual
        weighted = activity / task.scaling.rows**2
        return float(np.log(ratio(form.row_dot(weighted, form.row_lower), form.row_dot(weighted, activity))))

    length = shortfall(at)
    if not 1 < abs(length) < np.inf:  # within a factor of e, an exponential is near to its tangent
        return None
    moved = at.moved(_step(system, at, form.row_lower - at.primal_residual), length).with_rows()
    return moved if abs(shortfall(moved)) < GOOD_STEP * abs(length) else None


def _searched(form: StandardForm, start: _Response, step: Solution) -> tuple[float, _Response]:
    """A step after which the dual is nearly flat; failing that, the longest that rises."""
    slope = form.comm.sum(step.dx @ step.price)  # dy · residual, without what rounding leaves between dependent rows
    length = 1.0
    short = 0.0
    long = np.inf
    best = start
    for _ in range(MOST_TRIALS if slope > 0 else 0):
        trial = start.moved(step, length)
        left = 1 - form.comm.sum(step.price @ (trial.x - start.x)) / slope
        if abs(left) <= GOOD_STEP:
            return length, trial.with_rows()
        if left > 0:
            short = length
            best = trial
        else:
            long = length
        del trial  # its memory serves the next one
        length = 2 * length if long == np.inf else (short + long) / 2
    return short, best.with_rows()
