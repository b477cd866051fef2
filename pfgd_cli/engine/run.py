"""One share's run: the plan's stages in turn, until a verdict is certified or a limit is reached."""

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from pfgd_cli.arrays import Array
from pfgd_cli.certify.optimality import Measure, bound_prices, variables_gap
from pfgd_cli.engine.diagnosis import Diagnosis, Proof
from pfgd_cli.engine.notes import Chosen, Ending, Note, Remark, TookOver
from pfgd_cli.engine.plan import Stage
from pfgd_cli.engine.setup import Setup
from pfgd_cli.engine.watch import Watch
from pfgd_cli.methods.iterate import Iterate
from pfgd_cli.parallel.limits import Stopped
from pfgd_cli.repair.cleaning import best_measure
from pfgd_cli.standard.form import Point

POLISH_TRIES = 5  # iterations spent on an exact point before an inexact one will do
TRIES_BEFORE_RAW = 2  # polish has so many chances before the raw point is judged
EXACT = 1e-11  # a residual that is only rounding
SLOW_NEWTON = 30  # iterations: each gains only a fixed share on a limit that is never reached
RUNNING_AWAY = 1e5  # typical sizes


@dataclass
class Outcome:
    status: str
    method: str
    kkt: str | None
    iterations: int
    measure: Measure | None = None
    bound_prices: tuple[Array, Array] | None = None
    proof: Proof | None = None
    notes: list[Note] = field(default_factory=list)
    ray: Array | None = None  # along which an optimum is only approached


class Run:
    def __init__(self, setup: Setup, watch: Watch, start: Point | None) -> None:
        self._setup = setup
        self._form = setup.form
        self._plan = setup.plan
        self._watch = watch
        self._tol = setup.plan.options.tolerance
        self._given_start = start
        self._start = setup.presolved.forward(start) if start else None
        self._diagnosis = Diagnosis(setup, watch)
        self._best: Iterate | None = None
        self._kkt: str | None = None
        self._ending = ""
        self._passed: Measure | None = None
        self._ray: Array | None = None
        self._remark: Remark | None = None  # on the prices of the point that passed

    def outcome(self) -> Outcome:
        stages = self._plan.stages
        status, proof, last = "numerical_error", self._diagnosis.obvious(), stages[0]
        notes: list[Note] = []
        try:
            for number, stage in enumerate(stages):
                if proof or self._passed:
                    break
                notes += [TookOver(last.method, stage.method)] * (stage.method != last.method)
                last = stage
                proof = self._follow(stage, stages[number + 1 :])
        except Stopped as stopped:
            status = stopped.args[0]
        if self._plan.options.method == "auto":
            notes.insert(0, Chosen(stages[0].method, stages[0].reason))
        if proof:
            return Outcome(proof.status, last.method, self._kkt, self._watch.iterations, proof=proof, notes=notes)
        found = self._passed or (self._measured(self._best.point) if self._best else self._starting_point())
        if found.error <= self._tol:
            status = "optimal"
            self._seek_ray_beyond(found)
            notes += [self._remark] if self._remark else []
        elif self._is_running_away(found.point.x, self._setup.scaling.columns):
            notes.append(Remark.RUNNING_AWAY)
        notes += [Ending(self._ending)] * (bool(self._ending) and status != "optimal")
        prices = bound_prices(self._form, found, variables_gap(self._form, found))
        return Outcome(status, last.method, self._kkt, self._watch.iterations, found, prices, None, notes, self._ray)

    def _follow(self, stage: Stage, later: list[Stage]) -> Proof | None:
        """Runs a stage until a point has passed, something is proved, or its method gives up."""
        tries, out_of_budget = 0, False
        for count, iterate in enumerate(self._plan.iterates(stage, self._tol, self._start, self._has_passed)):
            self._watch.record(iterate)
            self._kkt = iterate.kkt
            self._ending = iterate.ending
            if self._best is None or _error(iterate) <= _error(self._best):
                self._best = iterate
            tries += iterate.ready or self._passed is not None
            if iterate.ready and self._judge(iterate, stage, raw_too=tries > TRIES_BEFORE_RAW or not iterate.polish):
                return None
            if self._passed and tries > POLISH_TRIES:
                return None
            self._watch.check()
            if out_of_budget := count >= stage.budget and (self._plan.options.max_iter is None or bool(later)):
                break
            if iterate.suspect and not self._passed:
                running_away = self._is_running_away(iterate.point.x, self._setup.presolved.scaling.columns)
                if proof := self._diagnosis.prove(running_away):
                    return proof
            near_zero = self._diagnosis.approach.is_near_zero(iterate.objective)
            slow = stage.method == "newton" and count >= SLOW_NEWTON
            if (iterate.suspect or near_zero or slow) and not self._passed and self._reach_limit(iterate):
                return None
        self._has_passed()
        self._watch.check_clock()
        # That an earlier stage gives up says nothing of the problem, and no more does an active set that outgrows it.
        if self._passed or not all(other.is_rescue for other in later) or stage.method == "support":
            return None
        if proof := self._diagnosis.prove(running_away=True):
            return proof
        if self._best and self._reach_limit(self._best) or later or not out_of_budget:
            return None
        raise Stopped("iteration_limit")

    def _has_passed(self) -> bool:
        """Judges the best point as it is, without waiting for polish."""
        if self._best and self._best.ready and not self._passed:
            found = self._measured(self._best.point)
            self._passed = found if found.error <= self._tol else None
        return self._passed is not None

    def _reach_limit(self, iterate: Iterate) -> bool:
        """Whether the optimum is only approached, and a point near enough to it has now passed."""
        limit = self._diagnosis.approach.limit(lambda: self._setup.presolved.postsolve(iterate.point))
        if limit:
            self._passed = limit.measure
            self._ray = limit.ray
            self._remark = None
        return limit is not None

    def _seek_ray_beyond(self, found: Measure) -> None:
        """It only explains a verdict that stands already, so a limit may cut it short."""
        if self._ray is None:
            with suppress(Stopped):
                self._ray = self._diagnosis.approach.ray_beyond(found)

    def _is_running_away(self, x: Array, typical: Array) -> bool:
        return self._form.comm.any(abs(x) > RUNNING_AWAY * typical)

    def _judge(self, iterate: Iterate, stage: Stage, raw_too: bool) -> bool:
        """Keeps the best point that passes. True if there is no reason to look for a better one."""
        raw = None
        in_play = stage.phase == "screen" or stage.warm and self._start
        dependence = Remark.DEPENDENT_IN_PLAY if in_play else Remark.DEPENDENT_ROWS
        self._remark = dependence if iterate.dependent else None
        for point in iterate.polish() if iterate.polish else ():
            polished = self._measured(point, exact=True)
            if polished.error > self._tol:
                continue
            if polished.residual > EXACT or polished.gap > max(iterate.gap, EXACT):
                raw = raw or self._measured(iterate.point)
                if raw.error <= self._tol and (polished.residual > max(raw.residual, EXACT) or polished.gap > raw.gap):
                    continue
            self._passed = polished
            if not self._remark and self._is_degenerate(point):
                self._remark = Remark.DEGENERATE
            return True
        if not raw_too:
            return False
        raw = raw or self._measured(iterate.point)
        if raw.error <= (self._passed.error if self._passed else self._tol):
            self._passed = raw
        return self._passed is not None and iterate.polish is None

    def _is_degenerate(self, point: Point) -> bool:
        """Fewer variables lie between their bounds and kinks than there are rows."""
        form = self._setup.presolved.form
        v = form.pieces.nearest(point.x)
        free = np.count_nonzero((v > form.pieces.lower) & (v < form.pieces.upper))
        return bool(form.comm.sum(free - (form.counted.stop - form.counted.start)) < 0)

    def _measured(self, point: Point, exact: bool = False) -> Measure:
        return best_measure(self._form, self._setup.presolved.postsolve(point, exact), self._tol)

    def _starting_point(self) -> Measure:
        """For a run that ends before its first iterate."""
        form = self._form
        point = self._given_start or Point(np.zeros(form.n), np.zeros(form.m), form.zero_normals())
        return best_measure(form, point, self._tol)


def _error(iterate: Iterate) -> float:
    return max(iterate.gap, iterate.residual) if iterate.gap + iterate.residual >= 0 else np.inf
