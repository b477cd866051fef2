"""One share's run: the methods in turn, until a verdict is certified or a limit is reached."""

from dataclasses import dataclass, field

import numpy as np

from pfgd_cli.arrays import Array
from pfgd_cli.certify.optimality import Measure, bound_prices, variables_gap
from pfgd_cli.engine.diagnosis import Diagnosis, Proof
from pfgd_cli.engine.watch import Stopped, Watch
from pfgd_cli.methods.choice import method_named
from pfgd_cli.methods.iterate import Iterate, Task
from pfgd_cli.model.options import Options
from pfgd_cli.presolve.lift import lift
from pfgd_cli.repair.cleaning import best_measure
from pfgd_cli.standard.form import Point, StandardForm
from pfgd_cli.standard.scaling import scaling_of

MOST_ITERATIONS = {"newton": 500}
MOST_GRADIENT_ITERATIONS = 200_000
TRIAL_ITERATIONS = 3000  # for one of those under auto, which has another method to try
POLISH_TRIES = 5  # iterations spent on an exact point before an inexact one will do
EXACT = 1e-11  # a residual that is only rounding


@dataclass
class Outcome:
    status: str
    method: str
    iterations: int
    measure: Measure | None = None
    bound_prices: tuple[Array, Array] | None = None
    proof: Proof | None = None
    remarks: list[str] = field(default_factory=list)


class Run:
    def __init__(self, form: StandardForm, options: Options, watch: Watch, start: Point | None) -> None:
        self._form, self._options, self._watch, self._tol = form, options, watch, options.tolerance
        self._scaling = scaling_of(form)
        self._lifted = lift(form, self._scaling, presolved=not options.literal)
        self._start = self._lifted.embed(start) if start else None
        self._diagnosis = Diagnosis(form, self._scaling, options, watch)
        self._best: Iterate | None = None
        self._passed: Measure | None = None
        self._remarks: list[str] = []

    def outcome(self, methods: list[str]) -> Outcome:
        status, proof, name = "numerical_error", self._diagnosis.obvious(), methods[0]
        attempts = [(methods[0], self._start)] * bool(self._start) + [(method, None) for method in methods]
        try:
            for method, start in attempts:
                if proof or self._passed:
                    break
                if method != name:
                    self._remarks.append(f"{name} did not finish, so {method} took over")
                name = method
                proof = self._follow(name, start, only=len(methods) == 1)
        except Stopped as stopped:
            status = stopped.args[0]
        found = self._passed
        if proof:
            status, found = proof.status, None
        elif found is None and self._best:
            found = self._measured(self._best.point)
        if found and found.error <= self._tol:
            status = "optimal"
        else:
            self._remarks[:] = [remark for remark in self._remarks if "prices" not in remark]
            if found and self._running_away(found.point.x):
                self._remarks.append("some variables keep growing, so the optimum may be approached but never reached")
        prices = bound_prices(self._form, found, variables_gap(self._form, found)) if found else None
        return Outcome(status, name, self._watch.iterations, found, prices, proof, self._remarks)

    def _follow(self, name: str, start: Point | None, only: bool) -> Proof | None:
        """Runs a method until a point has passed, something is proved, or the method gives up."""
        tries, budget = 0, MOST_ITERATIONS.get(name, MOST_GRADIENT_ITERATIONS if only else TRIAL_ITERATIONS)
        task = Task(self._lifted.form, self._lifted.scaling, self._options, self._tol, start, self._remarks)
        for count, iterate in enumerate(method_named(name)(task)):
            self._watch.record(iterate)
            if self._best is None or _error(iterate) <= _error(self._best):
                self._best = iterate
            tries += iterate.ready or self._passed is not None
            # The raw point is judged only once polish has had a few chances.
            if iterate.ready and self._judge(iterate, tries > 2 or not iterate.polish):
                return None
            if self._passed and tries > POLISH_TRIES:
                return None
            self._watch.check()
            if count >= budget and (self._options.max_iter is None or not only):
                if only:
                    raise Stopped("iteration_limit")
                break
            suspect = iterate.suspect and not self._passed
            if suspect and (proof := self._diagnosis.prove(self._running_away(iterate.point.x))):
                return proof
        if self._best and self._best.ready and not self._passed:
            found = self._measured(self._best.point)
            self._passed = found if found.error <= self._tol else None
        # That a warm start or support gives up says nothing of the problem.
        return None if self._passed or start or name == "support" else self._diagnosis.prove(running_away=True)

    def _running_away(self, x: Array) -> bool:
        return self._form.comm.any(abs(x) > 1e5 * self._lifted.scaling.columns[: len(x)])

    def _judge(self, iterate: Iterate, raw_too: bool) -> bool:
        """Keeps the best point that passes. True if there is no reason to look for a better one."""
        raw = None
        for point in iterate.polish() if iterate.polish else ():
            polished = self._measured(point, exact=True)
            if polished.error > self._tol:
                continue
            if polished.residual > EXACT or polished.gap > max(iterate.gap, EXACT):
                raw = raw or self._measured(iterate.point)
                if raw.error <= self._tol and (polished.residual > max(raw.residual, EXACT) or polished.gap > raw.gap):
                    continue
            self._passed = polished
            if not any("prices" in remark for remark in self._remarks) and self._degenerate(point):
                self._remarks.append("the optimum is degenerate, so y may be one valid choice of prices among many")
            return True
        if not raw_too:
            return False
        raw = raw or self._measured(iterate.point)
        if raw.error <= (self._passed.error if self._passed else self._tol):
            self._passed = raw
        return self._passed is not None and iterate.polish is None

    def _degenerate(self, point: Point) -> bool:
        """Fewer variables lie between their bounds and kinks than there are rows."""
        form = self._lifted.form
        v = form.pieces.nearest(point.x)
        free = np.count_nonzero((v > form.pieces.lower) & (v < form.pieces.upper))
        return bool(form.comm.sum(free - (form.counted.stop - form.counted.start)) < 0)

    def _measured(self, point: Point, exact: bool = False) -> Measure:
        return best_measure(self._form, self._lifted.restore(point, exact), self._tol)


def _error(iterate: Iterate) -> float:
    return max(iterate.gap, iterate.residual) if iterate.gap + iterate.residual >= 0 else np.inf
