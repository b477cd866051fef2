"""The route of a solve, decided here alone: the presolve, and the stages to try in turn."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pfgd_cli.model.errors import InputError
from pfgd_cli.model.options import PAPER_METHODS, Options
from pfgd_cli.solver.engine.monitor import LONG_PATIENCE, SHORT_PATIENCE, Monitor
from pfgd_cli.solver.engine.working_set import on_working_sets
from pfgd_cli.solver.kkt.cg import PATIENCE
from pfgd_cli.solver.kkt.choice import KKTChoice
from pfgd_cli.solver.kkt.system import KKTSystem
from pfgd_cli.solver.methods import active_set, dual_newton, regression, semismooth
from pfgd_cli.solver.methods.interior_point.loop import careful_interior_point, interior_point
from pfgd_cli.solver.methods.interior_point.waypoints import keep_path
from pfgd_cli.solver.methods.iterate import Iterates, Method, Task
from pfgd_cli.solver.methods.pdhg import screening
from pfgd_cli.solver.methods.shortcut_settings import TYPICAL_ITERATIONS
from pfgd_cli.solver.presolve.stack import Presolved
from pfgd_cli.solver.standard.form import Point, Scaling, StandardForm
from pfgd_cli.solver.standard.scaling import scaling_of
from pfgd_cli.solver.standard.structure import Structure
from pfgd_cli.support import costs
from pfgd_cli.support.copying import copy_of
from pfgd_cli.support.costs import Cost
from pfgd_cli.support.lazy import lazy
from pfgd_cli.support.parallel.memory import available_bytes
from pfgd_cli.support.retained import retained

NEWTON_BUDGET = 500  # iterations
GRADIENT_BUDGET = 200_000
GRADIENT_PATIENCE = 30_000  # on a linear program it may take thousands of steps to halve the error
GRADIENT_PACE = 200  # steps that do about as much as one of Newton's
BYTES_PER_ENTRY = 60  # of A, with the copies that a solve makes
WARM_PATIENCE = 5  # iterations; a cold start would take several times as many to come as far
WARM_SAYS_NOTHING = "a warm start that stalls says nothing of the problem"
SCREENING_PRICE = 8  # its set-up, beside another shortcut's
SHORTCUTS = ("primal", "support", "dual", "screen", "semismooth")
UNSHARDED = ("primal", "augmented", "support")  # linear systems and shortcuts that need all the columns in one shard


class NeedsOneShard(Exception):
    """Raised in all shards by the stage that goes on with the whole problem in one."""


@dataclass(frozen=True, slots=True)
class Tuning:
    """The sizes from which a way of working pays. Tests lower them to reach those ways with small problems."""

    shortcuts: tuple[str, ...] = SHORTCUTS  # those that the plan may use
    min_columns_per_worker: int = 140_000  # with fewer, threads mostly wait for each other
    least_seconds: float = 0.0003  # of an interior-point iteration, below which a shortcut cannot repay its set-up
    time_fraction: float = 0.25  # of the interior-point method's predicted cost, after which a shortcut gives way
    least_reduced_entries: int = 8000  # below which an iteration's time is in its calls, whatever presolve removes
    may_regroup: bool = True  # whether a run on several shards may go on in one


@dataclass
class Stage:
    method: str  # as the user names it
    phase: str  # as the trace does
    reason: str
    run: Method
    cost: Callable[[], Cost]  # of the whole stage
    patience: float = SHORT_PATIENCE  # idle iterations
    budget: float = NEWTON_BUDGET
    warm: bool = True  # whether it takes the user's start, if there is one
    uses_kkt: bool = False
    is_decisive: bool = False  # whether its failure is reason to ask if the problem has an optimum at all
    prices_wander: bool = False  # whether its prices may leap, so that their moves say nothing of a conflict

    @property
    def is_exact(self) -> bool:
        """Whether its steps can make each variable right on its own scale, as first-order ones cannot."""
        return self.method in ("newton", "support")


def fits_in_one_shard(form: StandardForm) -> bool:
    needed = BYTES_PER_ENTRY * form.matrix.entries + costs.BYTES_PER_COLUMN * form.n
    return bool(form.comm.sum(needed) < form.comm.min(available_bytes()))


def _shortcut(structure: Structure, options: Options, tuning: Tuning, slacks: int = 0) -> str | None:
    """The method without a barrier that is tried first, if the structure allows one."""
    # A working set must hold each slack that is free, which the interior-point method eliminates for nothing.
    has_few_slacks = 2 * slacks <= structure.columns - structure.rows
    if structure.newton_passes.seconds >= tuning.least_seconds and not dual_newton.obstacle(structure):
        name = "dual"
    elif options.kkt == "auto" and has_few_slacks and not regression.obstacle(structure):
        name = "primal"
    elif options.kkt == options.method == "auto" and active_set.is_promising(structure):
        name = "support"
    else:
        return None
    return name if name in tuning.shortcuts else None


def shortcut_before_presolve(form: StandardForm, options: Options, tuning: Tuning) -> str | None:
    """Where all rows are equalities, presolve changes nothing that a shortcut asks of a form."""
    if form.comm.size > 1 or np.count_nonzero(form.row_lower < form.row_upper):
        return None
    return _shortcut(Structure(form, Scaling(np.zeros(0), np.zeros(0))), options, tuning)


def _scaled_structure(form: StandardForm) -> Structure:
    """The last solve's serves for the same outline, with what that solve went on to find out."""
    earlier = retained("structure", form.outline, lambda: [Structure(form, scaling_of(form))])
    earlier[0] = earlier[0].of(form)
    return earlier[0]


class Plan:
    """For one shard. `form` and `scaling` are those before presolve."""

    def __init__(
        self,
        form: StandardForm,
        options: Options,
        tuning: Tuning,
        has_start: bool = False,
        scaling: Scaling | None = None,
    ) -> None:
        self.form = form
        self.options = options
        self.tuning = tuning
        self.has_start = has_start
        given = Structure(form, scaling) if scaling else _scaled_structure(form)
        self.scaling = given.scaling
        self.presolved = presolved = self._presolved(given)
        self.structure = given if presolved.form is form else Structure(presolved.form, presolved.scaling)

    def _presolved(self, given: Structure) -> Presolved:
        form, options = self.form, self.options
        # A regression's rows force nothing, and its method needs each row to keep its misfit.
        is_regression = not regression.obstacle(given) and not np.count_nonzero(form.row_lower < form.row_upper)
        fixing = not options.literal and not is_regression
        rebasing = options.is_newton and form.comm.size == 1
        reducing = fixing and rebasing and form.matrix.entries >= self.tuning.least_reduced_entries
        return Presolved(form, self.scaling, fixing, reducing, rebasing)

    def helping(self, form: StandardForm, scaling: Scaling, tol: float) -> "Plan":
        """The plan for a problem that helps with this one, on the same shards."""
        return Plan(form, Options(tol=tol), replace(self.tuning, may_regroup=False), scaling=scaling)

    def stages(self) -> list[Stage]:
        """They refer to the plan, which therefore must not keep them: a cycle would delay freeing its factors."""
        stages = self._stages()
        if self.options.max_iter is not None:
            stages[-1].budget = np.inf
        return stages

    def _stages(self) -> list[Stage]:
        options = self.options
        if options.literal and options.method not in PAPER_METHODS:
            raise InputError(f"needs one of the paper's methods: {', '.join(PAPER_METHODS)}", ("solver", "literal"))
        if options.kkt != "auto" and not options.is_newton:
            raise InputError(f"is for newton, and {options.method} solves no such system", ("solver", "kkt"))
        if options.method == "support":
            return self._warm_then_cold(self._support())
        if not options.is_newton:
            return self._warm_then_cold(self._gradient(options.method, "it was asked for"))
        if options.method == options.kkt == "auto" and self.form.matrix.lacks_entries:
            return self._warm_then_cold(self._gradient("lbfgs", "A is an operator, which offers only products"))
        self.kkt  # noqa: B018  (a solver that cannot take the problem is refused at once)
        return [*self._shortcuts(), *self._interior_point()]

    @lazy
    def kkt(self) -> KKTChoice:
        make = partial(KKTChoice, self.structure, self.options.kkt)
        if self.form.comm.size > 1:  # its solvers hold this solve's communicator
            return make()
        return retained(("kkt", self.presolved.form.matrix.shape), (self.structure.pattern(), self.options.kkt), make)

    def begin(
        self,
        stage: Stage,
        start: Point | None = None,
        has_passed: Callable[[], bool] = lambda: False,
        has_conflict: Callable[[], bool] = lambda: False,
        growth: float = 1.0,
    ) -> Monitor:
        """The stage's iterates, under a monitor."""
        tol = self.options.tolerance
        start = start if stage.warm else None
        task = Task(self.structure, self.options, tol, partial(self._system_for, is_warm=bool(start)), start)
        task.has_passed = has_passed
        task.has_conflict = has_conflict
        task.growth = growth
        task.analysis = lambda: self.kkt
        if stage.method == "newton":
            task.is_overdue = self._is_overdue
        return Monitor(stage.run(task), tol, stage.patience, stage.budget, 1 if stage.is_exact else GRADIENT_PACE)

    def describe(self) -> list[dict[str, Any]]:
        """For `pfgd info`. This analyses the linear system, which a solve does only when a stage needs it."""
        described = []
        for stage in self.stages():
            cost = stage.cost()
            solver = self.kkt.first if stage.uses_kkt else None
            described.append(
                {
                    "method": stage.method,
                    "phase": stage.phase,
                    "kkt": solver.name if solver else "primal" if stage.phase == "primal" else None,
                    "factorization": solver.description if solver else None,
                    "reason": stage.reason,
                    "seconds": float(cost.seconds),
                    "bytes": int(cost.bytes),
                }
            )
        return described

    def _system_for(self, structure: Structure, is_warm: bool) -> KKTSystem:
        """For the whole problem, or a working set of its columns."""
        return (self.kkt if structure is self.structure else KKTChoice(structure, self.options.kkt)).system(is_warm)

    def _shortcuts(self) -> Iterator[Stage]:
        structure = self.structure
        slacks = int(np.count_nonzero(self.form.row_lower < self.form.row_upper))
        if name := _shortcut(structure, self.options, self.tuning, slacks):
            yield from self._warm_then_cold(self._without_barrier(name))
        least_seconds = SCREENING_PRICE * self.tuning.least_seconds
        screens = "screen" in self.tuning.shortcuts and screening.is_promising(structure, least_seconds)
        if not name and "semismooth" in self.tuning.shortcuts and not semismooth.obstacle(structure):
            yield from self._semismooth(resumes=self.has_start and not screens)
        if screens:
            reason = "the problem is wide, and first-order steps can tell which columns matter"
            cost = partial(screening.estimate, structure)
            yield Stage("newton", "screen", reason, on_working_sets, cost, 2 * SHORT_PATIENCE, uses_kkt=True)

    def _without_barrier(self, name: str) -> Stage:
        if name == "dual":
            reason = "each variable answers its price in closed form, so steps on the prices need no barrier"
            return Stage("newton", "dual", reason, dual_newton.dual_newton, self._dual_cost, uses_kkt=True)
        if name == "primal":
            reason = "every row has a smooth misfit, so Newton's steps on the variables in play need no barrier"
            cost = partial(regression.estimate, self.structure)
            return Stage("newton", "primal", reason, regression.regression, cost, LONG_PATIENCE)
        reason = "A is large and dense, and kinks or bounds may leave few variables free"
        cost = partial(active_set.estimate, self.structure)
        return Stage("support", "support", reason, active_set.support, cost, LONG_PATIENCE)

    def _semismooth(self, resumes: bool) -> list[Stage]:
        needs_no_start = semismooth.is_well_curved(self.structure)
        if not ((needs_no_start or resumes) and self.kkt.first.is_direct):
            return []
        reason = "the start may tell which bounds hold"
        if needs_no_start:
            reason = "each row has several variables with quadratic costs, so the prices can tell which bounds hold"
        stage = Stage("newton", "semismooth", reason, semismooth.semismooth, self._dual_cost, LONG_PATIENCE)
        stage.uses_kkt = True
        stage.prices_wander = True
        return self._warm_then_cold(stage) if needs_no_start else [stage]

    def _interior_point(self) -> Iterator[Stage]:
        reason = "the interior-point method takes every problem"
        newton = partial(Stage, "newton", "newton", cost=self._newton_cost, uses_kkt=True)
        if self.has_start:
            keep_path(self.structure.form)
            yield newton(reason, interior_point, patience=WARM_PATIENCE)
            reason = WARM_SAYS_NOTHING
        cold = partial(newton, warm=False, is_decisive=True)
        yield cold(reason, interior_point, patience=LONG_PATIENCE)
        reason = "if its steps jam, it starts again far inside the bounds, and solves more accurately"
        yield cold(reason, careful_interior_point, patience=2 * LONG_PATIENCE)
        if self.form.comm.size > 1 and self.tuning.may_regroup and fits_in_one_shard(self.form):
            yield cold("one shard has more accurate linear solvers", _in_one_shard)

    def _warm_then_cold(self, stage: Stage) -> list[Stage]:
        if not self.has_start:
            return [stage]
        cold = copy_of(stage)
        cold.warm = False
        cold.reason = WARM_SAYS_NOTHING
        stage.is_decisive = False
        return [stage, cold]

    def _support(self) -> Stage:
        structure = self.structure
        if not regression.obstacle(structure):
            phase, run, cost = "primal", regression.regression, regression.estimate
        elif not active_set.obstacle(structure):
            phase, run, cost = "support", active_set.support, active_set.estimate
        else:
            raise InputError(f"support needs {active_set.obstacle(structure)}", ("solver", "method"))
        return Stage("support", phase, "it was asked for", run, partial(cost, structure), LONG_PATIENCE)

    def _gradient(self, method: str, reason: str) -> Stage:
        from pfgd_cli.solver.methods.smoothed_dual import variants

        structure = self.structure
        step = structure.product.repeated(2) + costs.passes(structure.columns, costs.PASSES_PER_ITERATION)
        cost = step.repeated(GRADIENT_PACE * TYPICAL_ITERATIONS) + self._vectors()
        run = getattr(variants, method)
        patience = np.inf if self.options.literal else GRADIENT_PATIENCE
        return Stage(method, method, reason, run, lambda: cost, patience, GRADIENT_BUDGET, is_decisive=True)

    def _vectors(self) -> Cost:
        return Cost(0, costs.BYTES_PER_COLUMN * self.structure.columns)

    def _newton_cost(self) -> Cost:
        iteration = self.structure.newton_passes + self.kkt.first.cost
        return iteration.repeated(costs.NEWTON_ITERATIONS) + self._vectors()

    def _dual_cost(self) -> Cost:
        return self._newton_cost().repeated(TYPICAL_ITERATIONS / costs.NEWTON_ITERATIONS)

    def _is_overdue(self, spent: float) -> bool:
        """The linear system is analysed only once that costs less than was spent. A hoped-for cost may be far off."""
        rival = spent / self.tuning.time_fraction
        passes = self.structure.newton_passes.repeated(costs.NEWTON_ITERATIONS)
        if rival < passes.seconds or spent < costs.ordering(0, self.structure.sparse_entries).seconds:
            return False
        if rival < costs.NEWTON_ITERATIONS * self.kkt.least_seconds:
            return False
        return rival > self._newton_cost().seconds * (1 if self.kkt.first.is_direct else PATIENCE)


def _in_one_shard(task: Task) -> Iterates:
    raise NeedsOneShard
