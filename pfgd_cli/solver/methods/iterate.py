"""What a method is given, and what it yields."""

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field
from enum import Enum, auto

from pfgd_cli.model.options import Options
from pfgd_cli.solver.kkt.system import KKTSystem
from pfgd_cli.solver.standard.form import Point, Scaling, StandardForm
from pfgd_cli.solver.standard.structure import Structure


@dataclass(slots=True)
class Task:
    """A presolved form, or one shard of it: all rows are equalities with b in `row_lower`."""

    structure: Structure
    options: Options
    tol: float
    system_for: Callable[[Structure], KKTSystem]  # as the plan chooses it
    start: Point | None = None
    resting: tuple[float, float] = (0.0, 0.0)  # the totals of terms that were left out of the form
    is_overdue: Callable[[float], bool] = lambda seconds: False  # whether a shortcut that has spent so much should stop
    has_passed: Callable[[], bool] = lambda: False  # whether the last iterate would do, if no better one came
    has_conflict: Callable[[], bool] = lambda: False  # whether a search proves one, which then ends the stage
    growth: float = 1.0  # of x, in the stage before this one
    analysis: Callable[[], object] = object  # the same object in two solves only if `kkt()` has the same workspaces

    def kkt(self) -> KKTSystem:
        return self.system_for(self.structure)

    @property
    def form(self) -> StandardForm:
        return self.structure.form

    @property
    def scaling(self) -> Scaling:
        return self.structure.scaling


@dataclass(slots=True)
class Iterate:
    """The numbers are the method's own cheap estimates, for minimization, and alike in all shards.

    The arrays of `point` must not be changed later.
    """

    point: Point
    phase: str
    t: float  # the barrier's weight, mu
    objective: float
    bound: float
    gap: float
    residual: float
    step: float
    ready: bool  # good enough for the full test; if that fails, the method is simply asked for more
    promising: bool = False  # not ready, but polish is likely to find the answer from it
    suspect: bool = False  # the method has seen signs that the problem is infeasible or unbounded
    is_start: bool = False  # it begins anew, so earlier errors say nothing of its progress
    progress: tuple[float, float] | None = None  # errors of the rows and prices that fall more steadily than these
    polish: Callable[[], Iterator[Point]] | None = None  # points with variables exactly on their bounds and kinks
    with_rows_met: Callable[[], Iterator[Point]] | None = None  # for when no point passes, and only until the next
    kkt: str | None = None  # the solver that took the step
    dependent: bool = False  # whether a factorization has shown rows to be dependent
    ending: str = ""  # why the method would stop here, for the user if it does
    extras: dict[str, float] = field(default_factory=dict)  # for the trace
    error: float = field(init=False)

    def __post_init__(self) -> None:
        self.error = max(self.gap, self.residual) if self.gap + self.residual >= 0 else math.inf


class Stop(Enum):
    """Why a method's run has ended. The last two are the monitor's."""

    EXHAUSTED = auto()  # it has nothing better to offer
    UNSUITED = auto()  # the problem has turned out not to be of its kind, or to cost it too much
    SINGULAR = auto()  # its linear system cannot be factored
    DIVERGED = auto()  # its numbers are no longer finite
    STALLED = auto()
    BUDGET = auto()


Iterates = Generator[Iterate, None, Stop]
Method = Callable[[Task], Iterates]
