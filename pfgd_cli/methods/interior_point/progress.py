"""Newton's cheap measures of each iterate, and whether they still improve."""

from collections import deque

import numpy as np

from pfgd_cli.arrays import Array
from pfgd_cli.certify.optimality import gap_scale
from pfgd_cli.methods.interior_point.state import Interior
from pfgd_cli.methods.iterate import Task


class Progress:
    """`measure` sets the attributes; `idle` counts the iterations without progress."""

    def __init__(self, task: Task) -> None:
        self._task, self.idle, self._magnitude = task, 0, 0.0
        self.large = task.form.comm.sum(task.form.matrix.entries) > 200_000
        self.restart()

    def restart(self) -> None:
        """After a new start."""
        self._best, self._norm = np.full(2, np.inf), np.inf
        self._history: deque[tuple[float, Array]] = deque()

    def measure(self, state: Interior) -> None:
        form, task = state.form, self._task
        self._update_row_sizes(state)
        total, magnitude = np.add(task.resting, form.totals(state.x))
        if state.curved and magnitude < self._magnitude / 10:  # a steep cost has come down, and the floors must follow
            self._magnitude = magnitude
            state.worth = min(state.worth, state.worth_at(state.gradient, state.curvature, state.unit))
        self._magnitude = self._magnitude or magnitude
        rest = abs(state.rest)
        self.residual = form.comm.max((rest / self.row_sizes).max(initial=0))
        counted = form.counted
        self.dual_error, self.priced, shortfall = form.comm.sums(
            state.dual_error(), abs(state.y[counted]) @ rest[counted], (rest / task.scaling.rows)[counted].sum()
        )
        self.distance = state.excess + self.priced + self.dual_error
        # Where all terms vanish at the optimum, the gap is never small beside them.
        self.scale = max(gap_scale(total, magnitude, form.constant), 1e-4 * state.worth)
        self.gap, self.objective = self.distance / self.scale, total + form.constant

        now = np.array([shortfall * (self.residual > 1e-2 * task.tol), self.dual_error + state.excess])
        better = now < 0.9 * self._best
        self.idle = 0 if better[0] or better[1] and self.residual <= 1e-5 else self.idle + 1
        self._best = np.where(better | better[0], now, self._best)

        history = self._history
        history.append((state.t, state.stiffness))
        while len(history) > 2 and (history[1][0] > 10 * state.t or len(history) > 4):
            history.popleft()

    def holding_bounds(self) -> Array:
        """Those whose z / s has grown since t was much larger."""
        return self._history[-1][1] > self._history[0][1]

    def _update_row_sizes(self, state: Interior) -> None:
        """Σ_j |A_ij x_j| + |b_i|, with a floor. A large matrix is gone through again only when x has changed much."""
        form, scaling = state.form, state.scaling
        norm = form.comm.sum((abs(state.x) / scaling.columns).sum()) if self.large else np.nan
        if not 0.5 * norm < self._norm < 2 * norm:
            self._norm, self.row_sizes = norm, form.row_sizes(state.x) + abs(form.row_lower) + 1e-2 * scaling.rows
