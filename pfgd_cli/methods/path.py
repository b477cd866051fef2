"""The path-following driver of gradient, fast, switching and lbfgs: the start, the box, the metric, and t."""

from collections.abc import Iterator

import numpy as np

from pfgd_cli.arrays import ratio
from pfgd_cli.blocks.box import Box
from pfgd_cli.blocks.dual import Evaluation, SmoothedDual
from pfgd_cli.methods.gauge import Gauge
from pfgd_cli.methods.iterate import Iterate, Task
from pfgd_cli.methods.steps import Steps

LEAST_RATIO = 0.2  # of one t to the one before
REFRESH = 5  # steps between updates of the metric, where one costs no more than a product
SUSPECT_AFTER = 2000  # steps without progress
SUSPECT_GROWTH, MOST_GROWTH = 1e5, 1e14  # of the box
MOST_FAILURES = 14  # of the full test, or of the steps to move


class Path:
    """A stage is a run of steps at one t. `patience` is the number of steps without progress that ends the method."""

    def __init__(self, task: Task, kind: type[Steps], patience: int) -> None:
        self._task, self._patience = task, patience
        self._box = Box(task.form, task.units, task.start.x if task.start else None)
        self._dual = SmoothedDual(task.form, task.units, self._box)
        self._gauge, self._steps = Gauge(self._dual), kind(self._dual)
        self._sparse = not task.form.comm.any(task.form.matrix.head is not None)
        self._aim = task.tol  # lowered whenever the full test is stricter than the gauge
        self._count = self._renewed = self._improved = self._failures = 0
        self._best_error, self._sigma, self._suspect = np.inf, 0.0, False
        self._last_end: Evaluation | None = None

    def __iter__(self) -> Iterator[Iterate]:
        gauge, steps, here, stuck = self._gauge, self._steps, self._start(), False
        if not here.finite:
            return
        self._begin_stage(here)
        while here.finite and self._failures < MOST_FAILURES and self._box.growth < MOST_GROWTH:
            gauge.read(here, self._aim)
            if gauge.error < 0.5 * self._best_error:
                self._best_error, self._improved = gauge.error, self._count
            idle, worst = self._count - self._improved, max(gauge.gap, gauge.residual)
            ready = worst <= self._aim or (stuck or idle % 500 == 499) and worst <= 10 * self._task.tol
            c_A = np.sqrt(here.t / steps.alpha)
            theta = steps.theta if steps.phase == "fast" else np.nan
            iterate = gauge.iterate(here, steps.phase, steps.length, ready, c_A=c_A, sigma=self._sigma, theta=theta)
            iterate.suspect = self._suspect or idle >= SUSPECT_AFTER or self._box.growth >= SUSPECT_GROWTH
            yield iterate
            if idle >= self._patience + self._improved:
                return
            here = self._adjusted(here, stuck)
            there = steps.step(here) if here.finite else None
            here, stuck, self._count = there or here, there is None, self._count + 1

    def _start(self) -> Evaluation:
        task, dual = self._task, self._dual
        y = np.where(task.form.is_local, 0.0, task.start.y) if task.start else np.zeros(task.form.m)
        here = dual.at(y, task.options.t0 or self._gauge.worth or 1.0)
        for _ in range(3):  # a local set may lie outside the artificial box
            if not here.finite and self._box.widen(dual.tied):
                here = self._refitted(here)
        return self._warmed(here) if task.start and here.finite and not task.options.t0 else here

    def _warmed(self, here: Evaluation) -> Evaluation:
        """The given prices, at the t for which they are best."""
        best, least = here, np.inf
        for _ in range(12):
            self._gauge.read(here, np.inf)
            if (error := max(self._gauge.gap, self._gauge.residual)) < least:
                best, least = here, error
            if self._gauge.smoothing < max(least / 10, self._aim / 2):
                break
            here = self._dual.at(here.y, here.t / 10)
        return best

    def _adjusted(self, here: Evaluation, stuck: bool) -> Evaluation:
        """The point from which to step, after any change of t, the box or the metric that is due."""
        gauge, box, x, self._sigma = self._gauge, self._box, here.point.x, 0.0
        if self._diverges(here):
            if box.widen(box.pressed(x, 0.25)):
                self._steps.forget()
                return self._begin_stage(self._refitted(self._stage_start))
            self._suspect = True
        if stuck:
            self._steps.forget()
            self._failures += 1
        rejected = max(gauge.gap, gauge.residual) <= self._aim
        if rejected:
            self._aim, self._failures = self._aim * (0.3 if self._failures else 0.7), self._failures + 1
        smooth_enough = (gauge.gap if gauge.residual < self._aim / 1000 else gauge.smoothing) <= self._aim / 2
        if rejected or not smooth_enough and (stuck or gauge.settled(self._aim)):
            t = here.t if smooth_enough else here.t * np.clip(ratio(0.4 * self._aim, gauge.smoothing), LEAST_RATIO, 0.8)
            return self._begin_stage(self._next_stage(here, t, rejected))
        if stuck or self._count - self._renewed >= max(20, self._count // 2):
            if box.artificial and box.widen(box.pressed(x, 0.01)):
                here = self._refitted(here)
            self._renew(here)
        elif self._sparse and self._count % REFRESH == 0:
            self._steps.measure_by(self._dual.diagonal(here))
        return here

    def _diverges(self, here: Evaluation) -> bool:
        """Whether the dual value dwarfs what any point of the box seems to cost, so that none may meet the rows."""
        if -here.slack < 100 * (here.magnitude + here.t * here.barrier):
            return False
        return -here.slack > 100 * self._task.form.comm.sum(self._task.form.n) * max(self._gauge.worth, here.t)

    def _next_stage(self, here: Evaluation, t: float, rejected: bool) -> Evaluation:
        box, dual, x = self._box, self._dual, here.point.x
        if box.artificial:
            widened = box.widen(box.pressed(x, 0.25) | box.binds(x) & rejected)
            if box.recentre(x) or widened:
                self._gauge.forget()
                dual.fit(x)
            if widened:
                t, self._last_end = here.t, None
        before, self._last_end, self._sigma = self._last_end, here, 1 - t / here.t
        there = dual.at(here.y, t)
        if before and before.t > here.t > t:
            ahead = dual.at(here.y + (t - here.t) / (here.t - before.t) * (here.y - before.y), t)
            return ahead if ahead.value < there.value else there
        return there

    def _refitted(self, here: Evaluation) -> Evaluation:
        self._gauge.forget()
        self._dual.fit(here.point.x)
        self._last_end = None
        return self._dual.at(here.y, here.t)

    def _begin_stage(self, here: Evaluation) -> Evaluation:
        self._stage_start, self._best_error, self._improved = here, np.inf, self._count
        self._renew(here)
        return here

    def _renew(self, here: Evaluation) -> None:
        if here.finite:
            self._steps.renew(here, self._dual.diagonal(here))
        self._renewed = self._count
