"""A stage of the plan: first-order steps find the columns that matter, and the interior-point method gets only those.

The others rest on a bound or kink. Their prices are watched, and if one stops holding its variable, the method starts
again with more columns. If that does not help, the stage ends, and the next one has them all.
"""

from collections.abc import Callable, Generator, Iterator
from dataclasses import replace

import numpy as np

from pfgd_cli.solver.methods.interior_point.loop import interior_point
from pfgd_cli.solver.methods.iterate import Iterate, Iterates, Stop, Task
from pfgd_cli.solver.methods.pdhg.rough import RoughPoint
from pfgd_cli.solver.methods.pdhg.screening import Screening
from pfgd_cli.solver.presolve.working_set import WorkingSet
from pfgd_cli.solver.standard.form import Point
from pfgd_cli.solver.standard.structure import Structure
from pfgd_cli.support.arrays import Array

MOST_KEPT = 0.7  # of the columns
FEW_STRAYS = 0.02  # another round follows only if the last missed at most this share of its columns
FARTHEST_START = 0.1  # in both the gap and the rows: steps from there settle on the wrong columns
SETTLED_GAP = 1e-4  # earlier prices often overshoot for a step or two


def on_working_sets(task: Task) -> Iterates:
    screening = Screening(task.structure)
    rough = RoughPoint(task)
    is_screened = False
    if task.start and rough.can_move:
        if rough.active > MOST_KEPT * rough.size:
            return Stop.UNSUITED
        is_near = not min((first := rough.iterate()).gap, first.residual) > FARTHEST_START
        is_screened = is_near and (yield from screening.stages(rough, warm=True))
        if not is_screened:
            task = replace(task, start=None)
            rough = RoughPoint(task)
    if not (is_screened or rough.can_move and (yield from screening.stages(rough, warm=False))):
        return Stop.UNSUITED
    start = Point(rough.x, rough.y) if screening.is_good_start(rough) else None
    keep = rough.with_each_rows_nearest(screening.kept(rough))
    return (yield from in_rounds(replace(task, start=start), rough, task.form.pieces.sums(keep, np.logical_or)))


def in_rounds(task: Task, rough: RoughPoint, keep: Array) -> Iterates:
    """`keep` is a mask of the columns of the first round. Each later one has twice as many."""
    form = task.form
    while 0 < (kept := form.comm.sum(np.count_nonzero(keep))) <= MOST_KEPT * task.structure.columns:
        end = yield from _on_columns(task, rough, keep)
        if end is None:
            break
        margins = rough.margins_at(end.point.y)
        if not 0 < _strays(rough, keep, margins) <= FEW_STRAYS * kept:
            break
        keep = keep | form.pieces.sums((margins < 0) | rough.nearest(margins, 2 * kept), np.logical_or)
        task = replace(task, start=task.start and end.point)
    return Stop.UNSUITED


def _on_columns(task: Task, rough: RoughPoint, keep: Array) -> Generator[Iterate, None, Iterate | None]:
    """Returns the iterate at which a resting variable was found to want to move, if there was one."""
    part = WorkingSet(task.form, task.scaling, rough.x, keep)
    structure = Structure(part.form, part.scaling)
    start = task.start and part.forward(task.start)
    extras: dict[str, float] = {"columns": int(structure.columns)}

    def whole_points(points: Callable[[], Iterator[Point]] | None) -> Callable[[], Iterator[Point]]:
        return lambda: map(part.backward, points() if points else ())

    for iterate in interior_point(replace(task, structure=structure, start=start, resting=part.resting)):
        whole = replace(iterate, point=part.backward(iterate.point), extras=extras)
        whole.polish = whole_points(iterate.polish)
        whole.with_rows_met = whole_points(iterate.with_rows_met)
        is_settled = iterate.ready or iterate.gap < SETTLED_GAP
        if is_settled and _strays(rough, keep, rough.margins_at(iterate.point.y)):
            return whole
        yield whole
    return None


def _strays(rough: RoughPoint, keep: Array, margins: Array) -> int:
    """How many of the pieces that were left out would move."""
    return rough.form.comm.sum(np.count_nonzero((margins < 0) & ~rough.form.pieces.spread(keep)))
