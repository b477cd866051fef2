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
from pfgd_cli.methods.screening import Screen, newton_cost
from pfgd_cli.model.form import Form, Point, Units

LEAST_COST = 2.5e6  # nanoseconds for an iteration, below which screening is no faster
MOST_KEPT = 0.7  # of the columns
ROUNDS = 2


def on_working_set(method: Method, task: Task) -> Iterator[Iterate]:
    """The method's iterates for the whole task. One that is not wide, sparse and separable goes to it as it is."""
    if _is_wide(task.form):
        yield from _rounds(method, task)
    yield from method(task)


def _is_wide(form: Form) -> bool:
    rows, apart = form.counted.stop - form.counted.start, bool(form.blocks or form.matrix.head)
    columns, rows, apart = form.comm.sums(form.n, rows, apart)
    return bool(columns >= 3 * rows > 0 and not apart and newton_cost(form) >= LEAST_COST)


def _rounds(method: Method, task: Task) -> Iterator[Iterate]:
    form, remarks, screen = task.form, len(task.remarks), Screen(task)
    if not (yield from screen.stages()):
        return
    # A rough point is a worse start than none, until its active pieces have all but settled.
    settled = screen.flips <= (0.12 if screen.gives_start else 1e-3) * screen.active
    start = Point(screen.x, screen.y) if settled else None
    keep = form.pieces.sums(screen.nearest(screen.margins, screen.wanted), np.logical_or)
    for _ in range(ROUNDS):
        kept, columns = form.comm.sums(np.count_nonzero(keep), form.n)
        if not 0 < kept <= MOST_KEPT * columns:
            break
        end = yield from _on_columns(method, replace(task, start=start), screen, keep)
        del task.remarks[remarks:]
        if end is None:
            break
        margins = screen.margins_at(end.point.y)
        if _strays(screen, keep, margins):
            keep = keep | form.pieces.sums(screen.nearest(margins, 2 * kept), np.logical_or)
        elif start is None:
            break
        start = end.point if start and end.gap < 1e-3 and not end.suspect else None


def _on_columns(method: Method, task: Task, screen: Screen, keep: Array) -> Generator[Iterate, None, Iterate | None]:
    """Returns the iterate at which the method stalled, or at which a resting variable was found to want to move."""
    kept, last = np.flatnonzero(keep), None

    def whole(point: Point) -> Point:
        x = screen.x.copy()
        x[kept] = point.x
        return Point(x, point.y)

    def polished(iterate: Iterate) -> Iterator[Point]:
        return map(whole, iterate.polish() if iterate.polish else ())

    for iterate in method(_part(task, screen.x, keep)):
        last = replace(iterate, point=whole(iterate.point), polish=iterate.polish and partial(polished, iterate))
        late = iterate.ready or iterate.gap < 1e-4  # earlier prices often overshoot for a step or two
        if iterate.suspect or late and _strays(screen, keep, screen.margins_at(iterate.point.y)):
            break
        yield last
    return last


def _strays(screen: Screen, keep: Array, margins: Array) -> bool:
    return screen.form.comm.any((margins < 0) & ~screen.form.pieces.spread(keep))


def _part(task: Task, x: Array, keep: Array) -> Task:
    """The task on some columns, with the others fixed at x."""
    form, kept = task.form, np.flatnonzero(keep)
    b = form.row_lower - form.activity(x * ~keep)
    part = replace(form, matrix=form.matrix.columns(kept), costs=form.costs.take(kept), row_lower=b, row_upper=b)
    part.lower, part.upper = form.lower[kept], form.upper[kept]
    return replace(
        task,
        form=part,
        units=Units(task.units.columns[kept], task.units.rows),
        start=task.start and Point(task.start.x[kept], task.start.y),
        resting=np.subtract(form.totals(x), part.totals(x[kept])),
    )
