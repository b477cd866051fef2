"""The regression method, `primal` in traces: Newton's steps on x alone, where a smooth misfit takes up what x leaves.

Each iteration prices all columns, minimizes the misfits' quadratic model over a working set, and searches along that
step. There is no barrier.
"""

import math

import numpy as np

from pfgd_cli.kernels.elementwise import clip, ratio
from pfgd_cli.kernels.pricing import Pricing
from pfgd_cli.model.rounding import ROUNDING
from pfgd_cli.solver.certify.scale import gap_scale
from pfgd_cli.solver.kkt.working_system import WorkingSystem
from pfgd_cli.solver.methods.iterate import Iterate, Iterates, Stop, Task
from pfgd_cli.solver.methods.shortcut_settings import MOST_TRIALS, TYPICAL_ITERATIONS
from pfgd_cli.solver.methods.working_set import SUFFICIENT_FALL, WorkingSet
from pfgd_cli.solver.standard.form import Point
from pfgd_cli.solver.standard.structure import Structure
from pfgd_cli.support import costs
from pfgd_cli.support.arrays import Array, compact
from pfgd_cli.support.costs import Cost

FIRST_ENTERING = 200  # columns, whose factorization costs about as much as an iteration's calls
MOST_UNCURVED = 2.0  # times the rows: among more free variables without curvature, the model is too singular
READY = 1e-2  # times tol, the estimated gap from which a point faces the full test
FAR = 0.1  # a gap from which a start may be worse than none
SAMPLED_FALL = 1e-2  # of the objective: a step that gains less ends the sampling of rows


def obstacle(structure: Structure) -> str | None:
    form = structure.form
    if form.comm.size > 1 or structure.has_blocks or form.matrix.lacks_entries:
        return "it needs the entries of A, no sets, and one process"
    if not form.m or structure.misfits is None:
        return "it needs a smooth misfit on every row"
    pieces = form.pieces
    if pieces.smooth.is_quadratic or np.isfinite(pieces.smooth.derivatives(pieces.nearest(np.zeros(form.n)))).all():
        return None
    return "it needs finite slopes and curvatures at the start"


def estimate(structure: Structure) -> Cost:
    """If the first working set is about the last."""
    form = structure.form
    system = WorkingSystem.estimate(form.matrix, min(form.n - form.m, 2 * FIRST_ENTERING))
    each = system + structure.product.repeated(2) + costs.passes(form.n, costs.PASSES_PER_ITERATION)
    return each.repeated(TYPICAL_ITERATIONS)


class _Columns:
    """The misfit of each row, with its entry there and its cost; and the other columns."""

    def __init__(self, structure: Structure) -> None:
        places = structure.misfits
        self.misfits = compact(structure.singletons.columns[places])
        self.entries = structure.singletons.values[places]
        self.costs = structure.form.costs.take(self.misfits)
        self.is_quadratic = all(term.is_quadratic for _, term in self.costs)
        is_other = np.ones(structure.form.n, bool)
        is_other[self.misfits] = False
        self.others = is_other.nonzero()[0]
        self._linear = structure.form.pieces.slope[self.misfits]
        self._weights: Array | None = None

    def prices(self, x: Array) -> tuple[Array, Array]:
        """Of the rows, and their curvatures."""
        slope, curvature = self.costs.derivatives(x[self.misfits], self._linear)
        if self._weights is None or not self.is_quadratic:
            self._weights = curvature / self.entries**2
        return slope / self.entries, self._weights


class _Regression:
    """x has all the variables. The misfits' follow the others, so the rows always hold."""

    def __init__(self, task: Task) -> None:
        self._form = form = task.form
        self._columns = columns = form.outline.fact("misfits", lambda: _Columns(task.structure))
        self._misfits = columns.misfits
        self._entries = columns.entries
        others = columns.others
        self.working_set = WorkingSet(task, others, min(FIRST_ENTERING, form.m // 2 + 1), largest=len(others))
        self.x, self.total, self.magnitude = self._completed(task.start.x if task.start else np.zeros(form.n))
        self.y = self._weights = np.zeros(0)
        self.is_stuck = False
        self._tol = task.tol
        # Far from the optimum, Newton's model of a misfit whose curvature changes is no better than a sample's.
        self._may_sample = not task.start and not columns.is_quadratic

    def _completed(self, x: Array) -> tuple[Array, float, float]:
        """With the misfits that meet the rows, and with its totals."""
        form = self._form
        x = clip(x, form.lower, form.upper)
        x[self._misfits] = 0
        activity = form.activity(x) if np.count_nonzero(x) else 0
        x[self._misfits] = (form.row_lower - activity) / self._entries
        return x, *form.totals(x)

    def is_worse_than_zero(self) -> bool:
        return self._completed(np.zeros(self._form.n))[1] < self.total

    def priced(self) -> Pricing:
        self.y, self._weights = self._columns.prices(self.x)
        return self.working_set.priced(self.x, self.y)

    def feasible_prices(self, pricing: Pricing) -> Array:
        """y, shrunk just enough that no penalty is outbid over an endless piece. The check then need not mend it."""
        least, largest = pricing.outbidding()
        shrinking = largest + ROUNDING
        return self.y * (1 - shrinking) if least >= 0 and largest > 0 and shrinking < self._tol else self.y

    def step(self, pricing: Pricing, gap: float) -> float:
        """Returns its length, which is 0 if the objective does not fall."""
        is_sampled = self._may_sample
        step = self.working_set.step(self.x, pricing, self._weights, gap, is_sampled)
        for halvings in range(MOST_TRIALS):
            length = 1 / 2**halvings
            x = self.x.copy()
            x[step.columns] = step.start + length * (step.target - step.start) if halvings else step.target
            x[self._misfits] -= length * step.activity / self._entries
            total, magnitude = self._form.totals(x)
            fall = self.total - total
            self._may_sample &= fall > SAMPLED_FALL * abs(self.total)
            if fall >= SUFFICIENT_FALL * length * step.predicted_fall - ROUNDING * self.magnitude:
                # A step that gains nothing may still make x exact, but only once the gap is closed.
                self.is_stuck = fall <= ROUNDING * self.magnitude and gap > self._tol and not is_sampled
                self.x = x
                self.total = total
                self.magnitude = magnitude
                return length
        self.is_stuck = not is_sampled
        return 0.0


def regression(task: Task) -> Iterates:
    """Returns once nothing can move, the working set outgrows the rows, or the work outgrows the plan's budget."""
    form = task.form
    state = _Regression(task)
    system = state.working_set.system
    length = 0.0
    fall = np.inf
    while math.isfinite(state.total):
        pricing = state.priced()
        loss = state.working_set.loss(pricing)
        gap = float(ratio(loss, gap_scale(state.total, state.magnitude, form.constant)))
        objective = state.total + form.constant
        ready = gap <= READY * task.tol or fall <= ROUNDING * state.magnitude
        point = Point(state.x, state.feasible_prices(pricing) if ready else state.y)
        yield Iterate(point, "primal", 0.0, objective, objective - loss, gap, 0.0, length, ready, kkt=system.name)
        if task.start and not length and gap > FAR and state.is_worse_than_zero():
            return Stop.UNSUITED
        is_overdue = not ready and system.is_overdue()
        if is_overdue or pricing.uncurved_count > MOST_UNCURVED * form.m:
            return Stop.UNSUITED
        if state.is_stuck or not pricing.moving_count:
            return Stop.EXHAUSTED
        before = state.total
        length = state.step(pricing, gap)
        fall = before - state.total
    return Stop.DIVERGED
