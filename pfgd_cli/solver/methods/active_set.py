"""For a large dense A and a sparse answer: the working set of a regression, whose misfits are very heavy squares.

A variable that rests on its kink needs no column. Each round makes one product with Aᵀ, lets in the variables whose
KKT violations are largest, and solves for the working set exactly. The last step removes what the squares leave of the
rows' residual. It returns, for another method to take over, if the answer turns out not to be sparse.
"""

from collections.abc import Iterator

import numpy as np

from pfgd_cli.kernels.elementwise import ratio
from pfgd_cli.kernels.pricing import Pricing
from pfgd_cli.solver.certify.scale import gap_scale
from pfgd_cli.solver.methods.iterate import Iterate, Iterates, Stop, Task
from pfgd_cli.solver.methods.shortcut_settings import SOLVE_ROUNDING, TYPICAL_ITERATIONS
from pfgd_cli.solver.methods.working_set import WorkingSet, priced
from pfgd_cli.solver.standard.form import Point, StandardForm
from pfgd_cli.solver.standard.pieces import Pieces
from pfgd_cli.solver.standard.structure import Structure
from pfgd_cli.support import costs
from pfgd_cli.support.arrays import Array
from pfgd_cli.support.costs import Cost

LEAST_SECONDS = 0.3  # of the interior-point method's factorizations, from which this is tried first
FIRST_ENTERING = 1 / 12  # times the rows; more would mostly be wrong ones, which stay free until the last rounds
MOST_FREE = 2 / 3  # times the rows, beyond which an answer is not sparse
HEAVY = 1e9  # the weight of a row: its residual is then about one over this


def obstacle(structure: Structure) -> str | None:
    form = structure.form
    needs = (
        "one process, no sets, and either a smooth misfit on every row, "
        "or the entries of A and piecewise quadratic costs with a kink or bound at rest"
    )
    if form.comm.size > 1 or form.blocks or form.matrix.lacks_entries:
        return needs
    if not all(term.is_quadratic for _, term in form.pieces.smooth):
        return needs
    start = _own_minimizers(form.pieces)
    return None if np.isfinite(start).all() and _has_room(form, start) else needs


def is_promising(structure: Structure) -> bool:
    m, n = structure.form.matrix.dense_shape
    factorizations = costs.dense_gram(m, n).repeated(costs.NEWTON_ITERATIONS)
    return (
        n == structure.form.n > m == structure.form.m
        and factorizations.seconds > LEAST_SECONDS
        and not obstacle(structure)
    )


def estimate(structure: Structure) -> Cost:
    m = structure.form.m
    return structure.product.repeated(TYPICAL_ITERATIONS) + costs.dense_gram(MOST_FREE * m, m).repeated(2)


def _own_minimizers(pieces: Pieces) -> Array:
    slope, curvature = pieces.derivatives(np.zeros(pieces.size))
    return np.clip(-ratio(slope, curvature), pieces.lower, pieces.upper)


def _has_room(form: StandardForm, v: Array) -> bool:
    """Whether the free pieces of a start can still double."""
    return bool(2 * np.count_nonzero((v > form.pieces.lower) & (v < form.pieces.upper)) <= MOST_FREE * form.m)


class _HeavyRows:
    """The prices y are W (b − A x), but for a correction of their rounding."""

    def __init__(self, task: Task) -> None:
        self._form = form = task.form
        self._units = task.scaling.columns
        pieces = form.pieces
        v = _own_minimizers(pieces)
        self.x = pieces.assemble(v.copy())
        self._residual = form.row_lower - form.activity(self.x)
        self._row_units = task.scaling.rows
        self._first_norm = np.linalg.norm(self._residual / self._row_units) or 1.0
        cost_scale = np.mean(abs(pieces.derivatives(v)[0]) * pieces.spread(self._units)) or 1.0
        self._weights = HEAVY * cost_scale * form.n / np.sqrt(form.m) / self._first_norm / self._row_units**2
        if task.start and _has_room(form, v := pieces.nearest(task.start.x)):
            self._take_if_nearer(pieces.assemble(v))
        self.y = self._weights * self._residual
        entering = max(int(FIRST_ENTERING * form.m), 1)
        largest = int(MOST_FREE * form.m) + entering
        self.working_set = WorkingSet(task, np.arange(form.n), entering, largest, hard_rows=True)
        self._columns = np.zeros(0, int)

    def _take_if_nearer(self, x: Array) -> None:
        """The weights stay, since its residual may be too small to tell them."""
        residual = self._form.row_lower - self._form.activity(x)
        if np.linalg.norm(residual / self._row_units) < self._first_norm:
            self.x = x
            self._residual = residual

    @property
    def relative_residual(self) -> float:
        return float(np.linalg.norm(self._residual / self._row_units) / self._first_norm)

    def step(self, pricing: Pricing) -> None:
        step = self.working_set.step(self.x, pricing, self._weights, gap=0.0)
        self._columns = step.columns
        self.x = self.x.copy()
        self.x[step.columns] = step.target
        self._residual = self._residual - step.activity
        self.y = self._weights * self._residual
        # The weights magnify the rounding of x, so the prices get the Newton step that is too small for x to take.
        held = self._held()
        self.y -= self._weights * self.working_set.system.dot(self._solved(held, held.curvature, -held.reduced_cost))

    def polished(self) -> Iterator[Point]:
        """The rows met exactly, by the variables that would be free without the heavy squares too."""
        x = self.x.copy()
        if len(columns := self._columns):
            held = self._held()
            rhs = self.working_set.system.tdot(self._weights * self._residual)
            exact = x[columns] + self._solved(held, np.zeros(len(columns)), rhs)
            units = self._units[columns]
            noise = SOLVE_ROUNDING * abs(exact / units).max(initial=0, where=held.free) * units
            exact = np.where(exact - held.lower < noise, held.lower, exact)
            exact = np.where(held.upper - exact < noise, held.upper, exact)
            x[columns] = np.where(held.free, exact, x[columns])
        yield Point(x, self.y)

    def _held(self) -> Pricing:
        """Of the working set alone."""
        form = self._form
        columns = self._columns
        pieces = Pieces(form.costs.take(columns), form.lower[columns], form.upper[columns])
        return priced(pieces, self.x[columns], self.working_set.system.tdot(self.y))

    def _solved(self, held: Pricing, curvature: Array, rhs: Array) -> Array:
        """A move of the free variables; none, if their system is singular."""
        still = np.zeros(len(rhs))
        move = self.working_set.system.solve(curvature, rhs, held.free, still)
        return still if move is None else move


def support(task: Task) -> Iterates:
    form = task.form
    state = _HeavyRows(task)
    before = None
    while True:
        pricing = state.working_set.priced(state.x, state.y)
        total, magnitude = form.totals(state.x)
        objective = total + form.constant
        loss = state.working_set.loss(pricing)
        gap = float(ratio(loss, gap_scale(total, magnitude, form.constant)))
        if before is None:
            ready = not pricing.moving_count
        else:
            ready = not pricing.entering_count or np.array_equal(state.x, before)
        numbers = objective, objective - loss, gap, state.relative_residual, 1.0
        yield Iterate(Point(state.x, state.y), "support", 0.0, *numbers, ready, polish=state.polished)
        if ready:
            return Stop.EXHAUSTED
        if pricing.free_count > MOST_FREE * form.m:
            return Stop.UNSUITED
        before = state.x
        state.step(pricing)
