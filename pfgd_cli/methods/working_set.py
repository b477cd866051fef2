"""A method's steps on just the columns that screening has left in play.

The others rest on a bound or kink. Their prices are watched, and if one stops holding its variable, the method starts
again with more columns: in the end, with all.
"""

from collections.abc import Generator, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from pfgd_cli.arrays import Array
from pfgd_cli.methods.iterate import Iterate, Method, Task
from pfgd_cli.methods.pdhg.rough import RoughPoint
from pfgd_cli.methods.pdhg.screening import Screening
from pfgd_cli.standard.form import Point, Scaling

MOST_KEPT = 0.7  # of the columns
ROUNDS, FEW = 2, 0.02  # a second round follows only if the first missed at most this share of its columns


def on_working_set(method: Method, task: Task) -> Iterator[Iterate]:
    """The method's iterates for the whole task. One that is not wide, sparse and separable goes to it as it is."""
    if (screening := Screening(task.form)).suits:
        yield from _rounds(method, task, screening)
    yield from method(task)


def _rounds(method: Method, task: Task, screening: Screening) -> Iterator[Iterate]:
    form, remarks, rough = task.form, len(task.remarks), RoughPoint(task)
    if not rough.can_move or not (yield from screening.stages(rough, bool(task.start))):
        return
    start = Point(rough.x, rough.y) if screening.is_good_start(rough) else None
    keep = form.pieces.sums(screening.kept(rough), np.logical_or)
    for _ in range(ROUNDS):
        kept, columns = form.comm.sums(np.count_nonzero(keep), form.n)
        if not 0 < kept <= MOST_KEPT * columns:
            break
        end = yield from _on_columns(method, replace(task, start=start), rough, keep)
        del task.remarks[remarks:]
        if end is None or end.suspect:
            break
        margins = rough.margins_at(end.point.y)
        if not 0 < _strays(rough, keep, margins) <= FEW * kept:
            break
        keep = keep | form.pieces.sums(rough.nearest(margins, 2 * kept), np.logical_or)
        start = start and end.point


def _on_columns(method: Method, task: Task, rough: RoughPoint, keep: Array) -> Generator[Iterate, None, Iterate | None]:
    """Returns the iterate at which the method stalled, or at which a resting variable was found to want to move."""
    kept, last = np.flatnonzero(keep), None

    def whole(point: Point) -> Point:
        x = rough.x.copy()
        x[kept] = point.x
        return Point(x, point.y)

    def polished(iterate: Iterate) -> Iterator[Point]:
        return map(whole, iterate.polish() if iterate.polish else ())

    for iterate in method(_part(task, rough.x, keep)):
        last = replace(iterate, point=whole(iterate.point), polish=iterate.polish and partial(polished, iterate))
        late = iterate.ready or iterate.gap < 1e-4  # earlier prices often overshoot for a step or two
        if iterate.suspect or late and _strays(rough, keep, rough.margins_at(iterate.point.y)):
            break
        yield last
    return last


def _strays(rough: RoughPoint, keep: Array, margins: Array) -> int:
    """How many of the pieces that were left out would move."""
    return rough.form.comm.sum(np.count_nonzero((margins < 0) & ~rough.form.pieces.spread(keep)))


def _part(task: Task, x: Array, keep: Array) -> Task:
    """The task on some columns, with the others fixed at x."""
    form, kept = task.form, np.flatnonzero(keep)
    b = form.row_lower - form.activity(x * ~keep)
    part = replace(form, matrix=form.matrix.columns(kept), costs=form.costs.take(kept), row_lower=b, row_upper=b)
    part.lower, part.upper = form.lower[kept], form.upper[kept]
    return replace(
        task,
        form=part,
        scaling=Scaling(task.scaling.columns[kept], task.scaling.rows),
        start=task.start and Point(task.start.x[kept], task.start.y),
        resting=np.subtract(form.totals(x), part.totals(x[kept])),
    )
