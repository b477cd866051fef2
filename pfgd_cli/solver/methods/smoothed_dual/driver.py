"""The path-following driver of gradient, fast, switching and lbfgs: the start, the box, the metric, and t."""

from dataclasses import replace

import numpy as np

from pfgd_cli.kernels.elementwise import ratio
from pfgd_cli.linalg.accurate import EPSILON
from pfgd_cli.solver.methods.iterate import Iterates, Stop, Task
from pfgd_cli.solver.methods.smoothed_dual.box import Box
from pfgd_cli.solver.methods.smoothed_dual.dual import Evaluation, SmoothedDual
from pfgd_cli.solver.methods.smoothed_dual.gauge import Gauge
from pfgd_cli.solver.methods.smoothed_dual.settings import SETTINGS
from pfgd_cli.solver.methods.smoothed_dual.steps import Steps
from pfgd_cli.solver.standard.decomposition import own_rows
from pfgd_cli.solver.standard.structure import Structure
from pfgd_cli.support.arrays import TINY


class Path:
    """A stage is a run of steps at one t. The iterates are suspect once the prices or the variables run away."""

    def __init__(self, task: Task, kind: type[Steps]) -> None:
        form = replace(task.form, is_local=own_rows(task.form))
        self._task = task = replace(task, structure=Structure(form, task.scaling))
        self._comm = task.form.comm
        self._box = Box(task.form, task.scaling, task.start.x if task.start else None)
        self._dual = SmoothedDual(task.form, task.scaling, self._box)
        self._gauge = Gauge(self._dual)
        self._steps = kind(self._dual)
        self._variables, dense_entries = self._comm.sums(task.form.n, task.form.matrix.dense_entries)
        self._is_sparse = not dense_entries
        self._aim = task.tol  # lowered whenever the full test is stricter than the gauge
        self._count = self._renewed = 0
        self._last_loss = np.inf
        self._sigma = 0.0
        self._has_diverged = False
        self._stage_start: Evaluation | None = None
        self._last_end: Evaluation | None = None

    def iterates(self) -> Iterates:
        gauge, steps = self._gauge, self._steps
        here = self._begin_stage(self._start())
        self._sigma = 0.0
        stuck = False
        last_t = np.inf
        while here.finite and self._has_digits_left(here):
            gauge.read(here, self._aim)
            extras = {"c_A": np.sqrt(here.t / steps.alpha), "sigma": self._sigma, "theta": steps.theta}
            suspect = self._has_diverged or self._box.growth >= SETTINGS.far
            # Where the steps get no further, a point with half the digits may still pass, or yield a proof.
            is_slow = stuck or self._is_renewal_due()
            ready = gauge.worst <= (np.sqrt(self._task.tol) if is_slow else self._aim)
            iterate = gauge.iterate(here, steps.phase, steps.length, ready, extras, suspect)
            iterate.is_start = here.t != last_t
            iterate.progress = iterate.error, iterate.error
            last_t = here.t
            yield iterate
            before = here
            here = self._adjusted(here, stuck)
            there = steps.step(here) if here.finite else None
            was_stuck_here = stuck and here is before
            stuck = there is None
            if stuck and was_stuck_here:
                return Stop.EXHAUSTED
            here = there or here
            self._count += 1
        return Stop.EXHAUSTED if here.finite else Stop.DIVERGED

    def _has_digits_left(self, here: Evaluation) -> bool:
        return here.t > TINY and self._aim > EPSILON * self._task.tol and not self._box.is_exhausted

    def _start(self) -> Evaluation:
        task, dual = self._task, self._dual
        y = np.where(task.form.is_local, 0.0, task.start.y) if task.start else np.zeros(task.form.m)
        here = dual.at(y, task.options.t0 or self._gauge.cost_scale or 1.0)
        # A local set may lie outside the box.
        while not here.finite and self._box.growth * SETTINGS.reach < SETTINGS.far and self._box.widen(dual.tied):
            here = self._refitted(here)
        return self._warmed(here) if task.start and here.finite and not task.options.t0 else here

    def _warmed(self, here: Evaluation) -> Evaluation:
        """The given prices, in a window around the given x, at the t for which they are best."""
        gauge, dual = self._gauge, self._dual
        best = here
        least = focus = np.inf
        allowed = SETTINGS.warm_error
        while min(least, allowed) > self._aim:
            gauge.read(here, np.inf)
            if gauge.worst < min(least / 2, allowed):  # unless a smaller t halves the error, the prices are the limit
                if self._comm.any(dual.window.confined(here.point.x)):
                    break
                best = here
                least = gauge.worst
                focus = dual.window.focus
            dual.window.narrow(SETTINGS.least_t_ratio)
            dual.fit(here.point.x)
            here = dual.at(here.y, SETTINGS.least_t_ratio * here.t)
            allowed *= SETTINGS.least_t_ratio
        dual.window.refocus(focus)
        return self._refitted(best)

    def _adjusted(self, here: Evaluation, stuck: bool) -> Evaluation:
        """The point from which to step, after any change of t, the box or the metric that is due."""
        gauge = self._gauge
        self._sigma = 0.0
        if self._diverges(here):
            if room := self._made_room(here):
                assert self._stage_start
                self._steps.forget()
                return self._begin_stage(self._refitted(self._stage_start, room))
            self._has_diverged = True
        if stuck:
            self._steps.forget()
        if rejected := gauge.worst <= self._aim:
            gauge.distrust()
            self._aim *= SETTINGS.least_t_ratio  # by what one more stage gains
        allowed = self._aim / 2  # the other half of the gap is for the imbalance
        # With the rows as good as met, whatever gap is left is due to t.
        rows_met = gauge.residual < SETTINGS.negligible * self._aim
        smooth_enough = (gauge.gap if rows_met else gauge.smoothing) <= allowed
        is_stage_over = not smooth_enough and (stuck or gauge.settled(self._aim))
        if rejected or is_stage_over:
            wanted = SETTINGS.most_t_ratio * min(float(ratio(allowed, gauge.smoothing)), 1)
            factor = 1.0 if smooth_enough else max(wanted, SETTINGS.least_t_ratio)
            return self._begin_stage(self._next_stage(here, factor))
        if stuck or self._is_renewal_due():
            room = self._made_room(here)
            return self._renew(self._refitted(here, room) if room else here)
        if self._is_sparse and self._count % SETTINGS.refresh_every == 0:
            self._steps.measure_by(self._dual.diagonal(here))
        return here

    def _is_renewal_due(self) -> bool:
        """Each fresh start within a stage waits as long as all the steps before it, so that they become rare."""
        return self._count - self._renewed >= max(SETTINGS.least_renewal, self._renewed)

    def _diverges(self, here: Evaluation) -> bool:
        """Whether the dual value dwarfs what any point of the box seems to cost, so that none may meet the rows."""
        costs = here.magnitude + here.t * abs(here.barrier) + self._variables * (self._gauge.cost_scale or here.t)
        return -here.slack > SETTINGS.diverging * costs

    def _made_room(self, here: Evaluation) -> float:
        """Loosens the window, and widens the box, where x is near a side that is not real.

        Returns the factor for t, which keeps pace with a box that grows as a whole, or 0 if nothing has changed.
        """
        box, window, x = self._box, self._dual.window, here.point.x
        if confined := window.focus < 1 and self._comm.any(window.confined(x)):
            window.loosen()
        as_a_whole = box.growth < SETTINGS.together
        if box.artificial and box.widen(box.pressed(x)):
            return SETTINGS.widening if as_a_whole else 1.0
        return float(confined)

    def _next_stage(self, here: Evaluation, factor: float) -> Evaluation:
        box, dual, x = self._box, self._dual, here.point.x
        loss = self._gauge.smoothing
        # Unless the loss falls with t, x still has far to go, and the window stays.
        is_closing_in = loss < min(SETTINGS.most_t_ratio * self._last_loss, 1)
        if room := self._made_room(here):
            factor = room
            self._last_end = None
        elif is_closing_in:
            # If t stays, a point has failed the full test: in a narrower window, the prices' rounding moves x less.
            dual.window.narrow(factor if factor < 1 else SETTINGS.least_t_ratio)
        if box.artificial:
            box.recentre(x)
            self._gauge.forget()
        dual.window.recentre(x)
        dual.fit(x)

        before = self._last_end
        self._last_end = here
        self._last_loss = loss
        self._sigma = 1 - factor
        t = factor * here.t
        there = dual.at(here.y, t)
        if before and before.t > here.t > t:
            ahead = dual.at(here.y + (t - here.t) / (here.t - before.t) * (here.y - before.y), t)
            return ahead if ahead.value < there.value else there
        return there

    def _refitted(self, here: Evaluation, factor: float = 1.0) -> Evaluation:
        self._gauge.forget()
        self._dual.fit(here.point.x)
        self._last_end = None
        self._sigma = 1 - factor
        return self._dual.at(here.y, factor * here.t)

    def _begin_stage(self, here: Evaluation) -> Evaluation:
        self._stage_start = here
        return self._renew(here)

    def _renew(self, here: Evaluation) -> Evaluation:
        if here.finite:
            self._steps.renew(here, self._dual.diagonal(here))
        self._renewed = self._count
        return here
