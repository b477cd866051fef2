"""The primal-dual interior-point method (Mehrotra, 1992). docs/newton.md has its equations."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from pfgd_cli.solver.kkt.system import KKTSystem, SingularSystem
from pfgd_cli.solver.methods.interior_point.barrier import Barrier
from pfgd_cli.solver.methods.interior_point.direction import Directions
from pfgd_cli.solver.methods.interior_point.equations import ReducedSystem
from pfgd_cli.solver.methods.interior_point.jams import Jams
from pfgd_cli.solver.methods.interior_point.polish import polish, with_rows_met
from pfgd_cli.solver.methods.interior_point.progress import Errors, Progress
from pfgd_cli.solver.methods.interior_point.settings import CAREFUL, QUICK, SETTINGS, Strategy
from pfgd_cli.solver.methods.interior_point.start import cold_start, least_prices
from pfgd_cli.solver.methods.interior_point.state import Start, State, Step
from pfgd_cli.solver.methods.interior_point.step_length import step_along
from pfgd_cli.solver.methods.interior_point.warm import lifted_start, offset_of
from pfgd_cli.solver.methods.interior_point.waypoints import ColdPath, resumed
from pfgd_cli.solver.methods.iterate import Iterate, Iterates, Stop, Task
from pfgd_cli.solver.standard.form import Point
from pfgd_cli.support.retained import is_retaining


def interior_point(task: Task, strategy: Strategy = QUICK) -> Iterates:
    barrier = Barrier(task.structure, strategy)
    system = task.kkt()
    try:
        start = warm_start(barrier, task.start) if task.start else cold_start(barrier, system)
        return (yield from _follow_path(task, barrier, start, system)) if start else Stop.UNSUITED
    except SingularSystem:
        return Stop.SINGULAR


def careful_interior_point(task: Task) -> Iterates:
    """Steps jam if the answer is far beyond the start, so this one starts as far out as the last attempt got."""
    return interior_point(task, replace(CAREFUL, inflation=max(CAREFUL.inflation, task.growth)))


def warm_start(barrier: Barrier, point: Point) -> Start | None:
    if (offset := offset_of(barrier, point)) is None:
        return None
    return resumed(barrier, offset) or lifted_start(barrier, offset)


def _follow_path(task: Task, barrier: Barrier, start: Start, system: KKTSystem) -> Iterates:
    state = State(barrier, start)
    path = ColdPath() if is_retaining() and not (task.start or barrier.has_blocks) else None
    progress = Progress(task)
    directions = Directions(system, task)
    jams = Jams(start, 0.0 if task.start else barrier.strategy.cramped)
    step: Step | None = None
    dependent = system.dependent  # only the first factorization is of a matrix that the barrier has not yet skewed
    has_cones = barrier.has_cones
    while True:
        errors = progress.measure(state)
        if not math.isfinite(errors.gap + errors.residual):
            return Stop.DIVERGED
        if path:
            path.note(state, errors.gap)
        polished = partial(_polished, task.tol, state, directions.standing or system, progress, errors)
        yield _iterate(task, state, progress, errors, step, polished, system, dependent)
        if has_cones and max(errors.gap, errors.residual) <= SETTINGS.last_polish * task.tol and task.has_passed():
            return Stop.EXHAUSTED
        if step and progress.have_prices_drifted(errors, task.tol) and (y := least_prices(state, system)) is not None:
            state.replace_prices(y)
            errors = progress.measure(state)
        state.review_steps(errors.dual_error)
        direction = directions.at(state, errors, jams.cramped)
        if again := jams.new_start(state, system, directions.predicted, errors.residual):
            state = State(barrier, again)
            step = None
            progress = Progress(task)
            continue
        if not step and (task.start or not barrier.degree):
            dependent = system.dependent
        step = step_along(state, direction, errors.gap, errors.distance)
        state.advance(direction, step)
        jams.note(state, step)


def _polished(
    tol: float, state: State, system: KKTSystem | ReducedSystem, progress: Progress, errors: Errors
) -> Iterator[Point]:
    gain = SETTINGS.cone_polish_gain if state.barrier.has_cones else SETTINGS.polish_gain
    if not progress.may_guess_better(max(errors.gap, errors.residual), gain):
        return iter(())
    return polish(state, system, progress.earlier_stiffness(), errors.row_sizes, tol)


def _iterate(
    task: Task,
    state: State,
    progress: Progress,
    errors: Errors,
    step: Step | None,
    polished: Callable[[], Iterator[Point]],
    system: KKTSystem,
    dependent: bool,
) -> Iterate:
    error = max(errors.gap, errors.residual)
    return Iterate(
        state.point(),
        "newton",
        state.mu,
        errors.objective,
        errors.objective - errors.distance,
        errors.gap,
        errors.residual,
        step.primal if step else 0.0,
        ready=error <= task.tol,
        promising=error > task.tol and state.barrier.has_exact_polish and progress.is_promising(error),
        is_start=step is None,
        progress=(errors.shortfall, errors.dual_error + state.complementarity),
        polish=polished,
        with_rows_met=partial(with_rows_met, state, system),
        kkt=system.name,
        dependent=dependent,
    )
