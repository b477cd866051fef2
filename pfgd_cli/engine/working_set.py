"""A stage of the plan: first-order steps find the columns that matter, and the interior-point method gets only those.

The others rest on a bound or kink. Their prices are watched, and if one stops holding its variable, the method starts
again with more columns. If that does not help, the stage ends, and the next one has them all.
"""

from collections.abc import Generator, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from pfgd_cli.arrays import Array
from pfgd_cli.kkt.choice import KKTChoice
from pfgd_cli.methods.interior_point.loop import interior_point
from pfgd_cli.methods.interior_point.settings import QUICK
from pfgd_cli.methods.iterate import Iterate, Task
from pfgd_cli.methods.pdhg.rough import RoughPoint
from pfgd_cli.methods.pdhg.screening import Screening
from pfgd_cli.presolve.working_set import WorkingSet
from pfgd_cli.standard.form import Point
from pfgd_cli.standard.structure import Structure

MOST_KEPT = 0.7  # of the columns
ROUNDS = 2
FEW_STRAYS = 0.02  # another round follows only if the last missed at most this share of its columns
IMPATIENT = replace(QUICK, jammed_after=2)  # a jam here means that the rows need a column that was left out
SETTLED_GAP = 1e-4  # earlier prices often overshoot for a step or two


def on_working_sets(task: Task) -> Iterator[Iterate]:
    screening, rough = Screening(task.structure), RoughPoint(task)
    if rough.can_move and (yield from screening.stages(rough, bool(task.start))):
        start = Point(rough.x, rough.y) if screening.is_good_start(rough) else None
        keep = rough.with_each_rows_nearest(screening.kept(rough))
        yield from in_rounds(replace(task, start=start), rough, task.form.pieces.sums(keep, np.logical_or))


def in_rounds(task: Task, rough: RoughPoint, keep: Array) -> Iterator[Iterate]:
    """`keep` is a mask of the columns of the first round."""
    form = task.form
    for _ in range(ROUNDS):
        kept, columns = form.comm.sums(np.count_nonzero(keep), form.n)
        if not 0 < kept <= MOST_KEPT * columns:
            return
        end = yield from _on_columns(task, rough, keep)
        if end is None or end.suspect:
            return
        margins = rough.margins_at(end.point.y)
        if not 0 < _strays(rough, keep, margins) <= FEW_STRAYS * kept:
            return
        keep = keep | form.pieces.sums(rough.nearest(margins, 2 * kept), np.logical_or)
        task = replace(task, start=task.start and end.point)


def _on_columns(task: Task, rough: RoughPoint, keep: Array) -> Generator[Iterate, None, Iterate | None]:
    """Returns the iterate at which the method stalled, or at which a resting variable was found to want to move."""
    part = WorkingSet(task.form, task.scaling, rough.x, keep)
    structure = Structure(part.form, part.scaling)
    kkt = KKTChoice(structure, task.options.kkt).system
    start = task.start and part.forward(task.start)
    extras: dict[str, float] = {"columns": int(structure.columns)}
    last = None

    def polished(iterate: Iterate) -> Iterator[Point]:
        return map(part.backward, iterate.polish() if iterate.polish else ())

    for iterate in interior_point(
        replace(task, structure=structure, kkt=kkt, start=start, resting=part.resting), IMPATIENT
    ):
        last = replace(
            iterate, point=part.backward(iterate.point), polish=iterate.polish and partial(polished, iterate)
        )
        last.extras = extras
        settled = iterate.ready or iterate.gap < SETTLED_GAP
        if iterate.suspect or settled and _strays(rough, keep, rough.margins_at(iterate.point.y)):
            break
        yield last
    return last


def _strays(rough: RoughPoint, keep: Array, margins: Array) -> int:
    """How many of the pieces that were left out would move."""
    return rough.form.comm.sum(np.count_nonzero((margins < 0) & ~rough.form.pieces.spread(keep)))
