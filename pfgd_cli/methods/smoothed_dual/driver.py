"""The path-following driver of gradient, fast, switching and lbfgs: the start, the box, the metric, and t."""

from collections.abc import Iterator

import numpy as np

from pfgd_cli.arrays import ratio
from pfgd_cli.methods.iterate import Iterate, Task
from pfgd_cli.methods.smoothed_dual.box import TOGETHER, WIDENING, Box
from pfgd_cli.methods.smoothed_dual.dual import Evaluation, SmoothedDual
from pfgd_cli.methods.smoothed_dual.gauge import Gauge
from pfgd_cli.methods.smoothed_dual.steps import Steps

RATIOS = 0.2, 0.8  # the range of one t over the one before
REFRESH = 5  # steps between updates of the metric, where one costs no more than a product
SUSPECT_AFTER = 3000  # steps without progress; a tenth of that if the prices' term outweighs the costs
SUSPECT_GROWTH, MOST_GROWTH = 1e4, 1e14  # of the box
MOST_FAILURES = 15  # of the full test, or of the steps to move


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
        self._best_error, self._last_loss, self._sigma, self._suspect = np.inf, np.inf, 0.0, False
        self._last_end: Evaluation | None = None

    def __iter__(self) -> Iterator[Iterate]:
        gauge, steps, stuck = self._gauge, self._steps, False
        here = self._begin_stage(self._start())
        least_t, self._sigma = 1e-40 * here.t, 0.0
        while here.finite and here.t > least_t and self._failures < MOST_FAILURES and self._box.growth < MOST_GROWTH:
            gauge.read(here, self._aim)
            if gauge.error < 0.5 * self._best_error:
                self._best_error, self._improved = gauge.error, self._count
            idle = self._count - self._improved
            ready = gauge.worst <= (10 * self._task.tol if stuck or idle % 500 == 499 else self._aim)
            extras = {"c_A": np.sqrt(here.t / steps.alpha), "sigma": self._sigma}
            iterate = gauge.iterate(here, steps.phase, steps.length, ready, theta=steps.theta, **extras)
            wait = SUSPECT_AFTER / (10 if -here.slack > here.magnitude else 1)
            iterate.suspect = self._suspect or idle >= wait or self._box.growth >= SUSPECT_GROWTH
            yield iterate
            if idle >= self._patience + self._improved:
                return
            here = self._adjusted(here, stuck)
            there = steps.step(here) if here.finite else None
            here, stuck, self._count = there or here, there is None, self._count + 1

    def _start(self) -> Evaluation:
        task, dual = self._task, self._dual
        y = np.where(task.form.is_local, 0.0, task.start.y) if task.start else np.zeros(task.form.m)
        here = dual.at(y, task.options.t0 or self._gauge.cost_scale or 1.0)
        for _ in range(3):  # a local set may lie outside the artificial box
            if not here.finite and self._box.widen(dual.tied):
                here = self._refitted(here)
        return self._warmed(here) if task.start and here.finite and not task.options.t0 else here

    def _warmed(self, here: Evaluation) -> Evaluation:
        """The given prices, in a window around the given x, at the t for which they are best."""
        gauge, dual, best, least, focus = self._gauge, self._dual, here, np.inf, np.inf
        for decade in range(8):
            gauge.read(here, np.inf)
            # Prices that are off take very many steps to mend at a t far below their error.
            if gauge.worst < min(least / 2, 10.0 ** (2 - decade)):
                if self._comm.any(dual.window.confined(here.point.x, 0.1)):
                    break
                best, least, focus = here, gauge.worst, dual.window.focus
            if least <= self._aim:
                break
            dual.window.narrow(0.1**0.5)
            dual.fit(here.point.x)
            here = dual.at(here.y, here.t / 10)
        dual.window.focus = focus
        return self._refitted(best)

    def _adjusted(self, here: Evaluation, stuck: bool) -> Evaluation:
        """The point from which to step, after any change of t, the box or the metric that is due."""
        gauge, self._sigma = self._gauge, 0.0
        if self._diverges(here):
            if room := self._made_room(here, 0.1):
                self._steps.forget()
                return self._begin_stage(self._refitted(self._stage_start, room))
            self._suspect = True
        if stuck:
            self._steps.forget()
            self._failures += 1
        if rejected := gauge.worst <= self._aim:
            gauge.distrust()
            self._aim, self._failures = self._aim * (0.1 if self._failures else 0.5), self._failures + 1
        # With the rows as good as met, whatever gap is left is due to t.
        smooth_enough = (gauge.gap if gauge.residual < self._aim / 1000 else gauge.smoothing) <= self._aim / 2
        if rejected or not smooth_enough and (stuck or gauge.settled(self._aim)):
            factor = 1.0 if smooth_enough else float(np.clip(ratio(0.4 * self._aim, gauge.smoothing), *RATIOS))
            return self._begin_stage(self._next_stage(here, factor))
        if stuck or self._count - self._renewed >= max(20, self._count // 2):
            room = self._made_room(here, 0.01)
            return self._renew(self._refitted(here, room) if room else here)
        if self._sparse and self._count % REFRESH == 0:
            self._steps.measure_by(self._dual.diagonal(here))
        return here

    def _diverges(self, here: Evaluation) -> bool:
        """Whether the dual value dwarfs what any point of the box seems to cost, so that none may meet the rows."""
        costs = here.magnitude + here.t * abs(here.barrier) + self._variables * (self._gauge.cost_scale or here.t)
        return -here.slack > 100 * costs

    def _made_room(self, here: Evaluation, margin: float) -> float:
        """Loosens the window, and widens the box, where x is within a margin of a side that is not real.

        Returns the factor for t, which keeps pace with a box that grows as a whole, or 0 if nothing has changed.
        """
        box, window, x = self._box, self._dual.window, here.point.x
        if confined := window.focus < 1 and self._comm.any(window.confined(x, margin)):
            window.loosen()
        as_a_whole = box.growth < TOGETHER
        if box.artificial and box.widen(box.pressed(x, 2.5 * margin)):  # earlier, so that the window fits in
            return WIDENING if as_a_whole else 1.0
        return float(confined)

    def _next_stage(self, here: Evaluation, factor: float) -> Evaluation:
        box, dual, x, loss = self._box, self._dual, here.point.x, self._gauge.smoothing
        if room := self._made_room(here, 0.1):
            factor, self._last_end = room, None
        elif loss < min(0.8 * self._last_loss, 1):  # otherwise x still has far to go, and t falls alone
            dual.window.narrow(factor**0.5)
        if box.artificial:
            box.recentre(x)
            self._gauge.forget()
        dual.window.centre = x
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
