"""The working set of `regression` and `active_set`: the variables that are free, or nearest to leaving their rest.

The rows are replaced by a quadratic model, which projected Newton steps minimize over the working set, with the
variables' own costs and no pass over A.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from pfgd_cli.kernels.elementwise import ratio, sum_and_magnitude
from pfgd_cli.kernels.pricing import Pricing
from pfgd_cli.linalg.accurate import EPSILON, ROOT_EPSILON
from pfgd_cli.model.rounding import ROUNDING
from pfgd_cli.solver.kkt.working_system import WorkingSystem
from pfgd_cli.solver.methods.iterate import Task
from pfgd_cli.solver.methods.shortcut_settings import MOST_TRIALS, SOLVE_ROUNDING, TYPICAL_ITERATIONS
from pfgd_cli.solver.standard.form import StandardForm
from pfgd_cli.solver.standard.pieces import Costs, Pieces
from pfgd_cli.support import costs
from pfgd_cli.support.arrays import Array, Index, compact, where
from pfgd_cli.support.memo import same
from pfgd_cli.support.retained import retained

MOST_ROUNDS = 10  # of changing which variables are free, before their prices are brought up to date
SUFFICIENT_FALL = 1e-4  # Armijo's share of the predicted one
LOOSEST_CG = 0.1  # the reduction of the residual; nearer the optimum it is the root of the gap
LEAST_SLOPE = np.sqrt(np.finfo(float).tiny)  # so that violations against no slope still have an order


def priced(pieces: Pieces, x: Array, price: Array) -> Pricing:
    derivatives = pieces.derivatives(pieces.nearest(x))
    return Pricing(pieces.variable, pieces.lower, pieces.upper, *derivatives, x, price, LEAST_SLOPE, SOLVE_ROUNDING)


def _pieces_of(form: StandardForm, index: Index) -> tuple[Pieces, Index]:
    """Of some columns, and where they are among all."""
    is_taken = np.zeros(form.n, bool)
    is_taken[index] = True
    return Pieces(form.costs.take(index), form.lower[index], form.upper[index]), where(form.pieces.spread(is_taken))


@dataclass
class Step:
    columns: Array
    start: Array
    target: Array
    activity: Array  # A (target − start)
    predicted_fall: float  # with the rows' costs taken as linear


class WorkingSet:
    """At most `largest` of the given `columns`. Up to `first_entering` enter at once, or later as many as are free.

    The heavy squares that stand for `hard_rows` need exact solves. They also get a single step of the model for each
    pricing, since its true minimum would spend every column that it has on the residual.
    """

    def __init__(self, task: Task, columns: Array, first_entering: int, largest: int, hard_rows: bool = False) -> None:
        self._form = form = task.form
        self._columns = columns
        self._index = index = compact(columns)
        pieces, places = form.outline.fact(("working pieces", hard_rows), lambda: _pieces_of(form, index))
        self._pieces = pieces.with_slope(form.pieces.slope[places])
        self._units = task.scaling.columns[index]
        self._first_entering = first_entering
        self._largest = min(largest, len(columns))
        self._hard_rows = hard_rows
        self._has_stepped = False  # before that, many of a start's free variables may be about to leave
        make = partial(WorkingSystem, form.matrix, TYPICAL_ITERATIONS, exact=hard_rows)
        self.system = retained("working set", (form.matrix, columns, hard_rows), make)
        self.system.begin(task.is_overdue)

    def priced(self, x: Array, y: Array) -> Pricing:
        return priced(self._pieces, x[self._index], self._form.matrix.tdot(y)[self._index])

    def loss(self, pricing: Pricing) -> float:
        return pricing.loss(self._units)

    def step(self, x: Array, pricing: Pricing, weights: Array, gap: float, may_sample: bool = False) -> Step:
        """Towards the minimum of the model in which the rows have these curvatures."""
        needed, wanted = self._chosen(pricing)
        columns = self.system.update(needed, wanted, weights, may_sample)
        start = x[columns]
        pieces = self._pieces
        if self._hard_rows or not same(columns, self._columns):
            lower, upper = self._form.lower[columns], self._form.upper[columns]
            # Columns that the system has kept from earlier steps stay at rest, if they could make it singular.
            if self._hard_rows or len(columns) > len(weights):
                lower, upper = np.where(np.isin(columns, needed if self._hard_rows else wanted), [lower, upper], start)
            pieces = Pieces(self._form.costs.take(columns), lower, upper)
            pricing = priced(pieces, start, pricing.price[np.searchsorted(self._columns, columns)])
        reduction = min(math.sqrt(max(gap, EPSILON)), LOOSEST_CG)
        own = None if pieces.smooth.is_quadratic else self._form.costs.take(compact(columns))
        model = _Model(own, pieces, start, pricing, self.system, reduction)
        # By conjugate gradients a step costs as much as pricing all columns.
        target = model.minimizer(MOST_ROUNDS if self.system.is_direct and not self._hard_rows else 1)
        move = target - start
        return Step(columns, start, target, self.system.dot(move), pricing.price @ move + model.own_fall)

    def _chosen(self, pricing: Pricing) -> tuple[Array, Array]:
        """The columns that are free or entering; and those with the ones that are nearest to entering."""
        free = pricing.free_count
        entering = free if self._has_stepped else 0
        # More straight pieces than rows make the model singular, and nearly as many make its steps jam.
        if pricing.uncurved_count and not self._hard_rows:
            entering = min(entering, (self._form.m - pricing.uncurved_count) // 2)
        size = min(free + max(self._first_entering, entering), self._largest)
        self._has_stepped = True
        moving = min(pricing.moving_count, size)
        size = moving if self._hard_rows else self.system.worthwhile(moving, size, len(self._columns))
        if size == len(self._columns):
            return self._columns[pricing.moving], self._columns
        wanted = np.sort(np.argpartition(-pricing.kkt_violation, size - 1)[:size])
        return self._columns[wanted[pricing.moving[wanted]]], self._columns[wanted]


class _Model:
    """Of a move u from `start`: the variables' own costs, less price · u, plus uᵀ Aᵀ W A u / 2.

    `own` is None if they are piecewise quadratic, since a pricing then tells all of them.
    """

    def __init__(
        self, own: Costs | None, pieces: Pieces, start: Array, pricing: Pricing, system: WorkingSystem, reduction: float
    ) -> None:
        self._own = own
        self._pieces = pieces
        self._system = system
        self._reduction = reduction
        self._x = start
        self._first_pricing = pricing
        self._price = pricing.price  # at x
        self._own_values = own.values(start) if own else np.zeros(0)
        self.own_fall = 0.0  # of those costs, since the start
        self._is_settled = False  # whether x minimizes the model over the free variables
        self._exact_target: Array | None = None  # a point at which it would

    def minimizer(self, most_steps: int) -> Array:
        first_fall = 0.0
        for step in range(most_steps):
            pricing = priced(self._pieces, self._x, self._price) if step else self._first_pricing
            if not (pricing.entering_count if self._is_settled else pricing.moving_count):
                break
            fall = next(filter(None, (self._descend(pricing, target) for target in self._targets(pricing))), 0.0)
            first_fall = first_fall or fall
            # Newton's next fall would be about the square of this one.
            has_converged = fall <= ROOT_EPSILON * first_fall
            if self._system.is_overdue(costs.passes(self._pieces.size, costs.PASSES_PER_ITERATION)) or has_converged:
                break
        return self._x

    def _targets(self, pricing: Pricing) -> Iterator[Array]:
        """Newton's point with those that cross an end put on it; failing that, plain; and then the steepest way."""
        x = self._x
        target = x.copy()
        free = pricing.moving.copy()
        plain = None
        # An inexact solve is not repeated for a share of the variables that matters less than its own error.
        negligible_share = 0.0 if self._system.is_direct else self._reduction**2
        for _ in range(MOST_ROUNDS):
            move = self._system.solve(pricing.curvature, -pricing.reduced_cost, free, target - x, self._reduction)
            if move is None:
                break
            wanted, crossed, is_blocked = pricing.cut_off(move, target, free)
            if plain is None and not is_blocked:
                plain = wanted
            if crossed <= negligible_share * np.count_nonzero(free):
                self._exact_target = target if not crossed and self._system.is_exact and not self._own else None
                break
        yield target
        if plain is not None:
            yield plain
        yield x - ratio(pricing.reduced_cost, self._system.diagonal + pricing.curvature)

    def _descend(self, pricing: Pricing, target: Array) -> float:
        """Moves part of the way, within the pieces. Returns the model's fall."""
        x = self._x
        for halvings in range(MOST_TRIALS):
            point = x + (target - x) / 2**halvings if halvings else target
            reached, move, predicted, bend = pricing.within_pieces(point)
            if not predicted > 0:
                if np.array_equal(reached, target):
                    break
                continue
            image = self._system.times(move)
            paid = move @ self._price
            own_values, noise = self._own_values, 0.0
            if self._own:
                own_values = self._own.values(reached)
                noise = ROUNDING * sum_and_magnitude(self._own_values)[1]
                bend = predicted - paid - sum_and_magnitude(self._own_values - own_values)[0]
            fall = predicted - bend - move @ image / 2
            if fall >= SUFFICIENT_FALL * predicted - noise:
                self._x = reached
                self._own_values = own_values
                self.own_fall += predicted - bend - paid
                self._is_settled = target is self._exact_target and not halvings
                self._price = self._price - image
                return max(fall, SUFFICIENT_FALL * predicted)
        return 0.0
