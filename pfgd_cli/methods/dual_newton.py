"""Newton's method on the dual itself, where every variable answers its price in closed form: raking, least squares.

Such costs are curved enough to need no barrier, so each x is exactly on its bounds, and only the rows are left to meet.
"""

from collections.abc import Iterator

import numpy as np

from pfgd_cli.arrays import Array, count, ratio
from pfgd_cli.certify.optimality import gap_scale
from pfgd_cli.kkt.system import NewtonSystem
from pfgd_cli.methods.iterate import Iterate, Task, note_dependence
from pfgd_cli.standard.form import Point, StandardForm

LEAST_COLUMNS = 5000
MOST_ITERATIONS, MOST_TRIALS = 20, 40
HELD = 1e-7  # of its own D, what a variable on a bound still counts for, so that a row of those can be priced
EXACT = 1e-12  # a residual that is all but rounding


def suits_dual_newton(form: StandardForm) -> bool:
    """Many columns for each row, and on every piece that can move just one term whose slope can be inverted."""
    pieces, unfit = form.pieces, bool(form.blocks)
    terms = np.zeros(pieces.size, np.int16)
    for index, term in pieces.smooth:
        unfit = unfit or not term.inverts_slope()
        terms[index] += 1
    unfit = unfit or bool(((terms != 1) & (pieces.lower < pieces.upper)).any())
    columns, rows, misfits = form.comm.sums(form.n, count(form.counted), unfit)
    return bool(columns >= max(10 * rows, LEAST_COLUMNS) and rows and not misfits)


class _Response:
    """Each variable's best x at the prices y. `price` is Aᵀ y."""

    def __init__(self, task: Task, y: Array, price: Array) -> None:
        self._task, self.y, self.price, pieces = task, y, price, task.form.pieces
        self._v, self._theta = pieces.lower.copy(), np.zeros(pieces.size)
        slopes = pieces.spread(price) - pieces.slope
        for index, term in pieces.smooth:
            self._v[index], self._theta[index] = term.at_slope(slopes[index])
        self.x = pieces.assemble(np.fmin(np.fmax(self._v, pieces.lower), pieces.upper))

    def moved(self, dy: Array, force: Array, length: float) -> "_Response":
        return _Response(self._task, self.y + length * dy, self.price + length * force)

    def with_rows(self) -> "_Response":
        """Sets the rows' `rest`, and its largest relative entry."""
        form, scaling = self._task.form, self._task.scaling
        size = min(np.divide(*form.comm.sums(abs(self.x / scaling.columns).sum(), form.n)), 1.0)
        self.rest = form.row_lower - form.activity(self.x)
        self.residual = form.comm.max(ratio(abs(self.rest), size * scaling.rows + abs(form.row_lower)).max(initial=0))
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


def dual_newton(task: Task) -> Iterator[Iterate]:
    """An iteration is a factorization. Returns once the rows stop getting closer, as they do if they cannot be met."""
    form, system = task.form, NewtonSystem(task.form.matrix, task.form.shared, task.form.comm)
    y = task.start.y if task.start else np.zeros(form.m)
    at = _Response(task, y, form.matrix.tdot(y) if task.start else np.zeros(form.n)).with_rows()
    length, earlier, remarks = 0.0, [np.inf] * 4, len(task.remarks)
    for iteration in range(MOST_ITERATIONS):
        total, magnitude = form.totals(at.x)
        objective, stuck = total + form.constant, at.residual > earlier[-1] / 2
        if not np.isfinite(objective + at.residual):
            return
        gap = float(ratio(form.row_dot(abs(at.y), abs(at.rest)), gap_scale(total, magnitude, form.constant)))
        ready = at.residual <= EXACT or stuck and max(gap, at.residual) <= task.tol
        bound = objective + form.row_dot(at.y, at.rest)
        yield Iterate(Point(at.x, at.y), "dual", 0.0, objective, bound, gap, at.residual, length, ready)
        if ready and stuck or not at.residual < earlier[-4] / 2:
            return
        earlier.append(at.residual)
        system.factor(d := at.rates(), None, 1e-10)
        del task.remarks[remarks:]  # only the last factorization tells of the answer
        note_dependence(task, system.dependent)
        if not iteration and (rescaled := _rescaled(task, system, at)):
            length, at = 1.0, rescaled
            continue
        before = np.inf
        while before == np.inf or EXACT < at.residual < before / 10:  # the factor serves as long as it does so well
            before, (length, at) = at.residual, _searched(form, at, system.prices(at.rest), d)


def _rescaled(task: Task, system: NewtonSystem, at: _Response) -> _Response | None:
    """Weights of 1 may have to meet totals of millions. One step along an exponential does that; Newton's would not."""
    form = task.form

    def shortfall(point: _Response) -> float:
        """The logarithm of the factor by which all the rows together fall short."""
        activity = form.row_lower - point.rest
        weighted = activity / task.scaling.rows**2
        return float(np.log(ratio(form.row_dot(weighted, form.row_lower), form.row_dot(weighted, activity))))

    if not 0.7 < abs(length := shortfall(at)) < np.inf:
        return None
    dy = system.prices(form.row_lower - at.rest)
    moved = at.moved(dy, form.matrix.tdot(dy), length).with_rows()
    return moved if abs(shortfall(moved)) < abs(length) / 4 else None


def _searched(form: StandardForm, start: _Response, dy: Array, d: Array) -> tuple[float, _Response]:
    """A step after which the dual's slope is at most a fifth of what it was; failing that, the longest that rises."""
    force = form.matrix.tdot(dy)
    slope = form.comm.sum(force * d @ force)  # dy · rest, without what rounding leaves between dependent rows
    length, short, long, best = 1.0, 0.0, np.inf, start
    for _ in range(MOST_TRIALS if slope > 0 else 0):
        trial = start.moved(dy, force, length)
        left = 1 - form.comm.sum(force @ (trial.x - start.x)) / slope
        if abs(left) <= 0.2:
            return length, trial.with_rows()
        if left > 0:
            short, best = length, trial
        else:
            long = length
        length = 2 * length if long == np.inf else (short + long) / 2 if short else length / 4
    return short, best.with_rows()
