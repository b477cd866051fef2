"""Cheap measures of each iterate."""

from dataclasses import dataclass

import numpy as np

from pfgd_cli.kernels.elementwise import sum_of_ratios
from pfgd_cli.kernels.interior import row_errors
from pfgd_cli.kernels.polish import has_undecided
from pfgd_cli.solver.certify.scale import gap_scale
from pfgd_cli.solver.methods.interior_point.settings import SETTINGS
from pfgd_cli.solver.methods.interior_point.state import State
from pfgd_cli.solver.methods.iterate import Task
from pfgd_cli.support.arrays import TINY, Array

DECADE = 10.0  # by which mu or the costs must fall before they count as changed
Record = tuple[float, Array]


@dataclass(slots=True)
class Errors:
    objective: float
    residual: float  # the largest of a row, over its size
    shortfall: float  # the sum over the rows, in sizes that stay the same
    row_sizes: Array
    priced: float  # Σ |y_i r_i|
    priced_sizes: float  # Σ |y_i| times the row's size
    dual_error: float
    distance: float  # those two and the complementarity: about the duality gap
    scale: float
    gap: float  # the distance over that


class Progress:
    def __init__(self, task: Task) -> None:
        self._form = task.form
        self._scaling = task.scaling
        self._resting = task.resting
        self._magnitude = 0.0
        self._norm = np.inf
        self._early_error = SETTINGS.early_error
        self._polished_error = np.inf
        self._has_drifted = False
        self._errors = np.inf, np.inf, np.inf  # of the last iterates
        self._row_sizes = task.scaling.rows
        # mu and z / s: when mu was last a decade larger, and at the last two iterates
        self._earlier: Record | None = None
        self._recent: list[Record] = []

    def measure(self, state: State) -> Errors:
        form, comm = self._form, self._form.comm
        row_sizes = self._sizes_of_rows(state)
        residual, *sums = row_errors(state.primal_residual, state.y, row_sizes, self._scaling.rows, form.counted.start)
        if state.coupled:
            residual, sums[0], sums[2] = state.coupled.with_lags(residual, sums[0], sums[2])
        residual = comm.max(residual)
        sums += (state.dual_error, *form.own_totals(state.x))
        priced, priced_sizes, shortfall, dual_error, total, magnitude = comm.sum(sums)
        total += self._resting[0]
        magnitude += self._resting[1]
        if state.barrier.is_curved and magnitude < self._magnitude / DECADE:
            self._magnitude = magnitude
            state.lower_cost_scale()
        self._magnitude = self._magnitude or magnitude
        self._remember(state)

        scale = max(gap_scale(total, magnitude, form.constant), SETTINGS.least_gap_scale * state.cost_scale, TINY)
        distance = state.complementarity + priced + dual_error
        objective = total + form.constant
        gap = distance / scale
        self._errors = *self._errors[1:], max(gap, residual)
        return Errors(objective, residual, shortfall, row_sizes, priced, priced_sizes, dual_error, distance, scale, gap)

    def earlier_stiffness(self) -> Array:
        """z / s when mu was much larger. By Tapia's indicator, a bound holds if that has grown since."""
        return (self._earlier or self._recent[0])[1]

    def is_promising(self, error: float) -> bool:
        """Whether polish is worth an early try. After one, the error must fall much further before the next."""
        if not (error <= self._early_error and self._is_decided()):
            return False
        self._early_error = SETTINGS.retry_share * error
        return True

    def may_guess_better(self, error: float, share: float) -> bool:
        """Whether the error has fallen to that share since this was last true, or two steps have not halved it."""
        has_stalled = self._errors[-1] > self._errors[0] / 2
        if is_due := error < share * self._polished_error or has_stalled:
            self._polished_error = error
        return is_due

    def have_prices_drifted(self, errors: Errors, tol: float) -> bool:
        """Whether the rows' rounding alone, at these prices, would keep the gap open. This is true only once."""
        if self._has_drifted:
            return False
        self._has_drifted = SETTINGS.drifted_rounding * errors.priced_sizes > tol * errors.scale
        return self._has_drifted

    def _is_decided(self) -> bool:
        """Whether that indicator is clear for every end."""
        (earlier_mu, earlier), (mu, stiffness) = self._earlier or self._recent[0], self._recent[-1]
        if not earlier_mu > DECADE * mu > 0:
            return False
        growth = (earlier_mu / mu) ** SETTINGS.decisive_growth
        return not self._form.comm.any(has_undecided(stiffness, earlier, growth))

    def _remember(self, state: State) -> None:
        for record in self._recent:
            if self._earlier is None or record[0] > DECADE * state.mu:
                self._earlier = record
        self._recent = [*self._recent[-1:], (state.mu, state.stiffness)]

    def _sizes_of_rows(self, state: State) -> Array:
        """Σ_j |A_ij x_j| + |b_i|, with a floor. A is gone through again only when x has changed much."""
        form, scaling = self._form, self._scaling
        norm = form.comm.sum(sum_of_ratios(state.x, scaling.columns))
        if not norm / 2 < self._norm < 2 * norm:
            self._norm = norm
            self._row_sizes = form.row_sizes(state.x) + abs(form.row_lower) + SETTINGS.least_row_size * scaling.rows
        return self._row_sizes
