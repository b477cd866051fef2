"""One shard's run: the plan's stages in turn, until a verdict is certified or a limit is reached."""

from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from pfgd_cli.solver.certify.optimality import Measure, bound_prices
from pfgd_cli.solver.certify.repair.cleaning import best_measure
from pfgd_cli.solver.engine.approach import RUNNING_AWAY
from pfgd_cli.solver.engine.diagnosis import TOL, Diagnosis, Proof
from pfgd_cli.solver.engine.judge import Answer, Judge
from pfgd_cli.solver.engine.notes import Chosen, Ending, Note, Remark, TookOver
from pfgd_cli.solver.engine.plan import Plan, Stage
from pfgd_cli.solver.engine.vertex import require_linear, tilted_face
from pfgd_cli.solver.engine.watch import Watch
from pfgd_cli.solver.methods.iterate import Iterate, Stop
from pfgd_cli.solver.standard.form import Point, Scaling, StandardForm
from pfgd_cli.support.arrays import Array
from pfgd_cli.support.parallel.limits import Stopped

MOST_TILTS = 3  # of the optimal face, in search of a vertex


@dataclass(slots=True)
class Outcome:
    status: str
    method: str
    kkt: str | None
    iterations: int = 0
    measure: Measure | None = None
    bound_prices: tuple[Array, Array] | None = None
    proof: Proof | None = None
    notes: list[Note] = field(default_factory=list)
    ray: Array | None = None  # along which an optimum is only approached
    changes: Array | None = None  # to the rows' sides, with which the verdict holds


def run(plan: Plan, watch: Watch, start: Point | None) -> Outcome:
    """A conflict within the tolerance is repaired, and the problem with that repair is solved."""
    if plan.options.vertex:
        require_linear(plan.form)
    changes = np.zeros(plan.form.m)
    outcome = Run(plan, watch, start).outcome()
    for _ in ("sets", "rows"):
        if outcome.proof is None or outcome.proof.repair is None:
            break
        changes += outcome.proof.repair
        repaired = plan.form.with_sides_moved(outcome.proof.repair)
        plan = Plan(repaired, plan.options, plan.tuning, bool(start), plan.scaling)
        outcome = Run(plan, watch, start).outcome()
    if outcome.proof and outcome.proof.repair is not None:
        outcome = replace(outcome, status="numerical_error", proof=None)
    if outcome.status != "infeasible":
        outcome.changes = changes if outcome.changes is None else changes + outcome.changes
    outcome.iterations = watch.iterations
    return outcome


class Run:
    """`phase` names the run in the trace, if its problem is only a helping one."""

    def __init__(self, plan: Plan, watch: Watch, start: Point | None, phase: str | None = None) -> None:
        self._form = plan.form
        self._plan = plan
        self._watch = watch
        self._phase = phase
        self._tol = plan.options.tolerance
        self._given_start = start
        self._start = plan.presolved.forward(start) if start else None
        self._diagnosis = Diagnosis(plan, watch)
        self._judge = Judge(plan)
        self._stages = plan.stages()
        self._stage = self._stages[0]
        self._first: Iterate | None = None  # of the last stage
        self._last: Iterate | None = None
        self._notes: list[Note] = []
        self._conflict: Proof | None = None  # one that a method has asked for

    def outcome(self) -> Outcome:
        status, proof = "numerical_error", None
        try:
            proof = self._diagnosis.obvious() or self._follow_stages()
        except Stopped as stopped:
            status = stopped.args[0]
        if self._plan.options.method == "auto":
            first = self._stages[0]
            self._notes.insert(0, Chosen(first.method, first.reason))
        outcome = Outcome(status, self._stage.method, self._last.kkt if self._last else None, notes=self._notes)
        if proof:
            return replace(outcome, status=proof.status, proof=proof)
        self._judge.has_passed()
        answer = self._judge.answer or Answer(self._unfinished_point(), self._form)
        if answer.measure.error <= self._tol:
            outcome.status = self._finish(answer)
        else:
            self._remark_on_failure(answer.measure)
        outcome.bound_prices = bound_prices(answer.form, answer.measure)
        outcome.measure = answer.measure
        outcome.ray = answer.ray
        outcome.changes = answer.changes
        return outcome

    def _follow_stages(self) -> Proof | None:
        """Until a point has passed, something is proved, or no stage is left."""
        stages = self._stages
        for stage in stages:
            if stage.method != self._stage.method:
                self._notes.append(TookOver(self._stage.method, stage.method))
            self._stage = stage
            match self._follow(stage):
                case Proof() as proof:
                    return proof
                case None:
                    return None
                case Stop.BUDGET if stage is stages[-1]:
                    raise Stopped("iteration_limit")
        return None

    def _follow(self, stage: Stage) -> Proof | Stop | None:
        """A proof, or why the stage gave up; None once a point has passed."""
        judge, presolved, is_exact = self._judge, self._plan.presolved, stage.is_exact
        before = None
        monitor = self._plan.begin(stage, self._start, judge.has_passed, self._has_conflict, self._growth())
        for iterate in monitor:
            if self._conflict:
                break
            self._first = self._first if before else iterate
            self._last = iterate
            is_done = judge.is_satisfied_by(iterate, is_exact, monitor.is_idle)
            self._watch.record(iterate, self._phase, judge.answer.measure if is_done and judge.answer else None)
            if is_done:
                return None
            self._watch.check()
            is_suspect = iterate.suspect or monitor.is_suspicious
            if monitor.is_at_milestone:
                may_conflict = monitor.has_paused and not stage.prices_wander
                is_suspect = is_suspect or may_conflict and self._diagnosis.is_foreshadowed(before, iterate)
                before = iterate
            if is_suspect and not judge.has_passed():
                running_away = _is_running_away(presolved.form, presolved.scaling, iterate.point.x)
                if proof := self._diagnosis.prove(running_away):
                    return proof
            is_due = self._diagnosis.approach.is_due(iterate.objective, is_suspect or monitor.is_slow)
            if is_due and self._reach_limit(iterate):
                return None
        if self._conflict or judge.has_passed():
            return self._conflict
        self._watch.check_clock()
        if stage.is_decisive and (proof := self._diagnosis.prove(running_away=True)):
            return proof
        if stage.is_decisive and judge.best and self._reach_limit(judge.best):
            return None
        return monitor.stop

    def _has_conflict(self) -> bool:
        self._conflict = self._conflict or self._diagnosis.prove(running_away=False)
        return self._conflict is not None

    def _growth(self) -> float:
        """By what factor x has grown during the last stage, in typical sizes."""
        if self._first is None or self._last is None:
            return 1.0
        columns = self._plan.presolved.scaling.columns
        first, last = (
            self._form.comm.max((abs(it.point.x) / columns).max(initial=1)) for it in (self._first, self._last)
        )
        return last / first

    def _reach_limit(self, iterate: Iterate) -> bool:
        """Whether the optimum is only approached, and a point near enough to it has now passed."""
        if self._judge.has_passed():
            return False
        limit = self._diagnosis.approach.limit(lambda: self._plan.presolved.postsolve(iterate.point))
        if limit:
            self._judge.answer = Answer(limit.measure, self._form, ray=limit.ray)
        return limit is not None

    def _finish(self, answer: Answer) -> str:
        """Adds a vertex if that was asked for, or the ray of a limit. Returns the status."""
        if answer.ray is not None:
            return "optimal"
        if self._plan.options.vertex:
            try:
                self._move_to_vertex(answer)
            except Stopped as stopped:
                return stopped.args[0]
        with suppress(Stopped):  # the ray only explains a verdict that stands already
            answer.ray = self._diagnosis.approach.ray_beyond(answer.measure)
        if self._last and self._last.dependent:
            in_play = self._stage.phase == "screen" or self._stage.warm and self._start
            self._notes.append(Remark.DEPENDENT_IN_PLAY if in_play else Remark.DEPENDENT_ROWS)
        elif answer.is_degenerate:
            self._notes.append(Remark.DEGENERATE)
        return "optimal"

    def _move_to_vertex(self, answer: Answer) -> None:
        """The exact optimum of generic costs is one. An inexact one still lies in a smaller face."""
        scaling = self._plan.scaling
        for seed in range(MOST_TILTS):
            face = tilted_face(answer.form, scaling, answer.measure, seed)
            on_face = Run(self._plan.helping(face, scaling, min(self._tol, TOL)), self._watch, None, "vertex")
            on_face._follow_stages()
            if (tilted := on_face._judge.answer) is None:
                continue
            found = best_measure(answer.form, replace(answer.measure.point, x=tilted.measure.point.x), self._tol)
            if found.error <= self._tol:
                answer.measure = found
                if tilted.is_exact:
                    return
        self._notes.append(Remark.NO_VERTEX)

    def _remark_on_failure(self, found: Measure) -> None:
        if _is_running_away(self._form, self._plan.scaling, found.point.x):
            self._notes.append(Remark.RUNNING_AWAY)
        if self._last and self._last.ending:
            self._notes.append(Ending(self._last.ending))

    def _unfinished_point(self) -> Measure:
        """The best iterate; or the start, if the run ended before its first."""
        if self._judge.best:
            return self._judge.measured(self._judge.best.point)
        form = self._form
        point = self._given_start or Point(np.zeros(form.n), np.zeros(form.m), form.zero_normals())
        return best_measure(form, point, self._tol)


def _is_running_away(form: StandardForm, scaling: Scaling, x: Array) -> bool:
    is_endless = np.isinf(np.where(x > 0, form.upper, form.lower))
    return form.comm.any(is_endless & (abs(x) > RUNNING_AWAY * scaling.columns))
