"""The path-following driver of gradient, fast, switching and lbfgs: the start, the box, the metric, and t."""

from collections.abc import Iterator

import numpy as np

from pfgd_cli.arrays import ratio
from pfgd_cli.methods.iterate import Iterate, Task
from pfgd_cli.methods.smoothed_dual.box import Box
from pfgd_cli.methods.smoothed_dual.dual import Evaluation, SmoothedDual
from pfgd_cli.methods.smoothed_dual.gauge import Gauge
from pfgd_cli.methods.smoothed_dual.settings import SETTINGS
from pfgd_cli.methods.smoothed_dual.steps import Steps


class Path:
    """A stage is a run of steps at one t. `patience` is the number of steps without progress that ends the method."""

    def __init__(self, task: Task, kind: type[Steps], patience: int) -> None:
        self._task, self._patience, self._comm = task, patience, task.form.comm
        self._box = Box(task.form, task.scaling, task.start.x if task.start else None)
        self._dual = SmoothedDual(task.form, task.scaling, self._box)
        self._gauge, self._steps = Gauge(self._dual), kind(self._dual)
        self._variables, heads = self._comm.sums(task.form.n, task.form.matrix.dense_entries)
        self._sparse = not heads
        self._aim = task.tol  # lowered whenever the full test is stricter than the gauge
        self._count = self._renewed = self._improved = self._failures = 0
        self._best_error = self._last_loss = np.inf
        self._sigma = 0.0
        self._suspect = False
        self._stage_start: Evaluation | None = None
        self._last_end: Evaluation | None = None

    def __iter__(self) -> Iterator[Iterate]:
        gauge, steps, stuck = self._gauge, self._steps, False
        here = self._begin_stage(self._start())
        least_t = SETTINGS.least_t * here.t
        self._sigma = 0.0
        while here.finite and here.t > least_t and not self._is_exhausted():
            gauge.read(here, self._aim)
            if gauge.error < SETTINGS.progress * self._best_error:
                self._best_error, self._improved = gauge.error, self._count
            idle = self._count - self._improved
            stalled = stuck or (idle + 1) % SETTINGS.try_stalled_every == 0
            ready = gauge.worst <= (SETTINGS.nearly * self._task.tol if stalled else self._aim)
            extras = {"c_A": np.sqrt(here.t / steps.alpha), "sigma": self._sigma, "theta": steps.theta}
            wait = SETTINGS.suspect_after / (SETTINGS.suspect_sooner_divisor if -here.slack > here.magnitude else 1)
            suspect = self._suspect or idle >= wait or self._box.growth >= SETTINGS.suspect_growth
            yield gauge.iterate(here, steps.phase, steps.length, ready, extras, suspect)
            if idle >= self._patience + self._improved:
                return
            here = self._adjusted(here, stuck)
            there = steps.step(here) if here.finite else None
            here, stuck, self._count = there or here, there is None, self._count + 1

    def _is_exhausted(self) -> bool:
        return self._failures >= SETTINGS.most_failures or self._box.growth >= SETTINGS.most_growth

    def _start(self) -> Evaluation:
        task, dual = self._task, self._dual
        y = np.where(task.form.is_local, 0.0, task.start.y) if task.start else np.zeros(task.form.m)
        here = dual.at(y, task.options.t0 or self._gauge.cost_scale or 1.0)
        for _ in range(SETTINGS.start_widenings):
            if not here.finite and self._box.widen(dual.tied):
                here = self._refitted(here)
        return self._warmed(here) if task.start and here.finite and not task.options.t0 else here

    def _warmed(self, here: Evaluation) -> Evaluation:
        """The given prices, in a window around the given x, at the t for which they are best."""
        gauge, dual, best, least, focus = self._gauge, self._dual, here, np.inf, np.inf
        for decade in range(SETTINGS.warm_decades):
            gauge.read(here, np.inf)
            # Prices that are off take very many steps to mend at a t far below their error.
            if gauge.worst < min(SETTINGS.warm_progress * least, 10.0 ** (SETTINGS.warm_error_decades - decade)):
                if self._comm.any(dual.window.confined(here.point.x, SETTINGS.stage_margin)):
                    break
                best, least, focus = here, gauge.worst, dual.window.focus
            if least <= self._aim:
                break
            dual.window.narrow(0.1**0.5)
            dual.fit(here.point.x)
            here = dual.at(here.y, here.t / 10)
        dual.window.refocus(focus)
        return self._refitted(best)

    def _adjusted(self, here: Evaluation, stuck: bool) -> Evaluation:
        """The point from which to step, after any change of t, the box or the metric that is due."""
        gauge, self._sigma = self._gauge, 0.0
        if self._diverges(here):
            if room := self._made_room(here, SETTINGS.stage_margin):
                assert self._stage_start
                self._steps.forget()
                return self._begin_stage(self._refitted(self._stage_start, room))
            self._suspect = True
        if stuck:
            self._steps.forget()
            self._failures += 1
        if rejected := gauge.worst <= self._aim:
            gauge.distrust()
            self._aim *= SETTINGS.later_tightening if self._failures else SETTINGS.first_tightening
            self._failures += 1
        # With the rows as good as met, whatever gap is left is due to t.
        rows_met = gauge.residual < self._aim / SETTINGS.rows_met_divisor
        smooth_enough = (gauge.gap if rows_met else gauge.smoothing) <= SETTINGS.smoothing_share * self._aim
        if rejected or not smooth_enough and (stuck or gauge.settled(self._aim)):
            wanted = ratio(SETTINGS.smoothing_target * self._aim, gauge.smoothing)
            factor = 1.0 if smooth_enough else float(np.clip(wanted, SETTINGS.least_t_ratio, SETTINGS.most_t_ratio))
            return self._begin_stage(self._next_stage(here, factor))
        if stuck or self._count - self._renewed >= max(SETTINGS.least_renewal, self._count // SETTINGS.renewal_divisor):
            room = self._made_room(here, SETTINGS.step_margin)
            return self._renew(self._refitted(here, room) if room else here)
        if self._sparse and self._count % SETTINGS.refresh_every == 0:
            self._steps.measure_by(self._dual.diagonal(here))
        return here

    def _diverges(self, here: Evaluation) -> bool:
        """Whether the dual value dwarfs what any point of the box seems to cost, so that none may meet the rows."""
        costs = here.magnitude + here.t * abs(here.barrier) + self._variables * (self._gauge.cost_scale or here.t)
        return -here.slack > SETTINGS.diverging * costs

    def _made_room(self, here: Evaluation, margin: float) -> float:
        """Loosens the window, and widens the box, where x is within a margin of a side that is not real.

        Returns the factor for t, which keeps pace with a box that grows as a whole, or 0 if nothing has changed.
        """
        box, window, x = self._box, self._dual.window, here.point.x
        if confined := window.focus < 1 and self._comm.any(window.confined(x, margin)):
            window.loosen()
        as_a_whole = box.growth < SETTINGS.together
        if box.artificial and box.widen(box.pressed(x, SETTINGS.box_margins * margin)):
            return SETTINGS.widening if as_a_whole else 1.0
        return float(confined)

    def _next_stage(self, here: Evaluation, factor: float) -> Evaluation:
        box, dual, x, loss = self._box, self._dual, here.point.x, self._gauge.smoothing
        if room := self._made_room(here, SETTINGS.stage_margin):
            factor, self._last_end = room, None
        elif loss < min(
            SETTINGS.narrowing_progress * self._last_loss, 1
        ):  # otherwise x still has far to go, and t falls alone
            dual.window.narrow(factor**0.5)
        if box.artificial:
            box.recentre(x)
            self._gauge.forget()
        dual.window.recentre(x)
        dual.fit(x)

        before, t = self._last_end, factor * here.t
        self._last_end, self._last_loss, self._sigma = here, loss, 1 - factor
        there = dual.at(here.y, t)
        if before and before.t > here.t > t:
            ahead = dual.at(here.y + (t - here.t) / (here.t - before.t) * (here.y - before.y), t)
            return ahead if ahead.value < there.value else there
        return there

    def _refitted(self, here: Evaluation, factor: float = 1.0) -> Evaluation:
        self._gauge.forget()
        self._dual.fit(here.point.x)
        self._last_end, self._sigma = None, 1 - factor
        return self._dual.at(here.y, factor * here.t)

    def _begin_stage(self, here: Evaluation) -> Evaluation:
        self._stage_start, self._best_error, self._improved = here, np.inf, self._count
        return self._renew(here)

    def _renew(self, here: Evaluation) -> Evaluation:
        if here.finite:
            self._steps.renew(here, self._dual.diagonal(here))
        self._renewed = self._count
        return here
