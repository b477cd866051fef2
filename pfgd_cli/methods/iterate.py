"""What a method is given, and what it yields."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from pfgd_cli.arrays import Array
from pfgd_cli.model.options import Options
from pfgd_cli.standard.form import Point, Scaling, StandardForm


@dataclass
class Task:
    """A lifted form (see presolve/lift.py), or one share of it: all rows are equalities with b in `row_lower`."""

    form: StandardForm
    scaling: Scaling
    options: Options
    tol: float
    start: Point | None = None
    remarks: list[str] = field(default_factory=list)  # for the summary's message
    resting: Array | float = 0.0  # the totals of terms that were left out of the form


def note_dependence(task: Task, dependent: bool) -> None:
    """What a factorization has shown of the rows."""
    if dependent and not any("dependent" in remark for remark in task.remarks):
        where = " over the variables in play" * bool(task.start or np.ndim(task.resting))
        task.remarks.append(f"some rows are dependent{where}, so y is one valid choice of prices among many")


@dataclass
class Iterate:
    """The numbers are the method's own cheap estimates, for minimization, and alike in all shares.

    The arrays of `point` must not be changed later.
    """

    point: Point
    phase: str
    t: float
    objective: float
    bound: float
    gap: float
    residual: float
    step: float
    ready: bool  # worth the full test; if that fails, the method is simply asked for more
    suspect: bool = False  # the run looks as if the problem were infeasible or unbounded
    polish: Callable[[], Iterator[Point]] | None = None  # points with variables exactly on their bounds and kinks
    extras: dict[str, float] = field(default_factory=dict)  # for the trace


Method = Callable[[Task], Iterator[Iterate]]  # it returns when it can make no more progress
