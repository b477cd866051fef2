"""Which of a run's points is the answer: the first exact one that passes the test, or else the best that passes."""

from dataclasses import dataclass, replace

import numpy as np

from pfgd_cli.solver.certify.correction import Effort
from pfgd_cli.solver.certify.optimality import Measure
from pfgd_cli.solver.certify.repair.cleaning import best_measure
from pfgd_cli.solver.certify.repair.sides import are_needed, rounded_sides
from pfgd_cli.solver.engine.plan import Plan
from pfgd_cli.solver.methods.exactness import inexactness
from pfgd_cli.solver.methods.iterate import Iterate
from pfgd_cli.solver.standard.form import Point, StandardForm
from pfgd_cli.support.arrays import Array

EXACT = 1e-11  # a residual or a gap that is only rounding
FIRST_PROJECTIONS = 2  # to correct a point's prices, while the next iterate may need none; it doubles if it is spent
AMPLE = 1e-3  # of the tolerance: an error that is not worth another iteration


@dataclass(slots=True)
class Answer:
    """A point that has passed, on `form`: the problem with its sides moved by `changes`, if there are any."""

    measure: Measure
    form: StandardForm
    changes: Array | None = None
    is_exact: bool = False
    has_exact_x: bool = False  # if perhaps not its prices
    is_degenerate: bool = False
    ray: Array | None = None  # along which the optimum is only approached


@dataclass(slots=True)
class _Candidate:
    point: Point  # of the presolved form
    iterate: Iterate
    inexactness: float


class Judge:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._tol = plan.options.tolerance
        self.answer: Answer | None = None
        self._best: Iterate | None = None
        self._nearest: _Candidate | None = None  # to being exact, of those that have not faced the test
        self._has_untested = False
        self._projections = FIRST_PROJECTIONS

    @property
    def best(self) -> Iterate | None:
        """By the method's own estimates."""
        return self._best

    def is_satisfied_by(self, iterate: Iterate, wants_exact: bool, is_idle: bool) -> bool:
        """Hears of each iterate. True once there is an answer, and no reason to look for a better one."""
        if self._best is None or iterate.error <= self._best.error:
            self._best = iterate
            self._has_untested = iterate.ready
        if wants_exact and (iterate.ready or iterate.promising) and self._finds_exact(iterate):
            return True
        if is_idle and iterate.ready and iterate.with_rows_met and not self.has_passed():
            for point in iterate.with_rows_met():
                self._offer(self._passing(self.measured(point)))
        return (is_idle or not wants_exact) and self.has_passed()

    def has_passed(self) -> bool:
        """Tests the best points so far as they are, without waiting for an exact one."""
        if self._nearest:
            self._offer(self._tested(self._nearest))
            self._nearest = None
        if self._best and self._has_untested and not (self.answer and self.answer.measure.error <= EXACT):
            self._offer(self._passing(self.measured(self._best.point)))
        self._has_untested = False
        return self.answer is not None

    def measured(self, point: Point, exact: bool = False, effort: Effort | None = None) -> Measure:
        return best_measure(self._plan.form, self._plan.presolved.postsolve(point, exact), self._tol, effort)

    def _finds_exact(self, iterate: Iterate) -> bool:
        presolved = self._plan.presolved
        for point in iterate.polish() if iterate.polish else [iterate.point]:
            candidate = _Candidate(point, iterate, inexactness(presolved.form, presolved.scaling, point, self._tol))
            if candidate.inexactness > 1:
                is_nearer = self._nearest is None or candidate.inexactness <= self._nearest.inexactness
                if iterate.ready and is_nearer:
                    self._nearest = candidate
                continue
            answer = self._tested(candidate, effort := Effort(self._projections))
            if effort.is_spent and answer is None:
                self._nearest = candidate
                self._projections *= 2
            if answer and answer.is_exact and (answer.changes is None or are_needed(self._plan.form, answer.changes)):
                self.answer = answer
                self._nearest = None
                self._has_untested = False
                return True
            self._offer(answer)
        return False

    def _tested(self, candidate: _Candidate, effort: Effort | None = None) -> Answer | None:
        iterate, is_polished = candidate.iterate, candidate.iterate.polish is not None
        if iterate is self._best and not is_polished:
            self._has_untested = False
        found = self.measured(candidate.point, is_polished, effort)
        has_exact_x = candidate.inexactness <= 1
        if effort and effort.is_spent and found.error > self._tol:
            return None
        if is_polished and found.residual <= self._tol < found.gap:
            # Pinning can leave the prices undetermined. Those of the interior are then the better ones.
            found = self.measured(replace(iterate.point, x=candidate.point.x))
            candidate.inexactness = np.inf
        answer = self._passing(found)
        is_beyond_doubt = candidate.inexactness <= 1 and found.residual <= max(EXACT, AMPLE * self._tol)
        if answer is None or is_polished and not is_beyond_doubt and self._is_spoilt(answer.measure, iterate):
            return None
        answer.is_exact = candidate.inexactness <= 1
        answer.has_exact_x = has_exact_x
        answer.is_degenerate = is_polished and self._is_degenerate(candidate.point)
        return answer

    def _passing(self, found: Measure) -> Answer | None:
        form, tol = self._plan.form, self._tol
        if found.error <= tol:
            return Answer(found, form)
        if found.residual <= tol or (rounded := rounded_sides(form, found.point.x, tol)) is None:
            return None
        x, changes = rounded
        form = form.with_sides_moved(changes)
        found = best_measure(form, Point(x, found.point.y, found.point.normals), tol)
        return Answer(found, form, changes) if found.error <= tol else None

    def _is_spoilt(self, polished: Measure, iterate: Iterate) -> bool:
        """Whether polish has made the point worse. On a wrong guess it can miss the rows and still pass."""
        if polished.residual <= EXACT and polished.gap <= max(iterate.gap, EXACT, AMPLE * self._tol):
            return False
        raw = self.measured(iterate.point)
        return raw.error <= self._tol and (polished.residual > max(raw.residual, EXACT) or polished.gap > raw.gap)

    def _offer(self, answer: Answer | None) -> None:
        if answer and (self.answer is None or _rank(answer) < _rank(self.answer)):
            self.answer = answer

    def _is_degenerate(self, point: Point) -> bool:
        """Fewer variables lie between their bounds and kinks than there are rows."""
        form = self._plan.presolved.form
        v = form.pieces.nearest(point.x)
        free = np.count_nonzero((v > form.pieces.lower) & (v < form.pieces.upper))
        return bool(form.comm.sum(free - (form.counted.stop - form.counted.start)) < 0)


def _rank(answer: Answer) -> tuple[bool, bool, bool, float]:
    return answer.changes is not None, not answer.is_exact, not answer.has_exact_x, answer.measure.error
