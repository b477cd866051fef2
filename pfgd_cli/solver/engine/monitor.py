"""The one judge of whether a run still gets anywhere."""

from collections.abc import Iterator

import numpy as np

from pfgd_cli.solver.methods.iterate import Iterate, Iterates, Stop

# Iterations in which neither error has halved, after which:
SHORT_PATIENCE = 3  # a good point will do, and a stage with a safer one behind it gives way
SUSPECT_AFTER = 15  # the problem may be infeasible or unbounded
LONG_PATIENCE = 20  # any run of Newton's method has stalled
WAIT_GROWTH = 3
NEARLY = 1e3  # times the tolerance: the rows are all but met, and an idle run's point deserves the full test


class Monitor:
    """A method's iterates, until `patience` of them in a row are idle or `budget` is spent. `stop` then says why.

    A first-order method takes `pace` steps where Newton's takes one.
    """

    def __init__(self, iterates: Iterates, tol: float, patience: float, budget: float, pace: int = 1) -> None:
        self._iterates = iterates
        self._tol = tol
        self._patience = patience
        self._budget = budget
        self._pace = pace
        self._least_rows = self._least_gap = np.inf
        self._idle = 0
        self._next_test = 0
        self._wait = 1
        self.iterations = 0
        self.stop = Stop.EXHAUSTED
        self.has_paused = False  # more than a single step has gained nothing
        self.is_idle = False
        self.is_suspicious = False
        self.is_slow = False  # it has gone on for long, as it does while each step gains a fixed share on a limit
        self.is_at_milestone = True  # it has come as far again as one of Newton's steps

    def __iter__(self) -> Iterator[Iterate]:
        while True:
            try:
                iterate = next(self._iterates)
            except StopIteration as end:
                self.stop = end.value
                return
            self._note(iterate)
            self._assess(iterate.gap)
            if not iterate.ready and self._pace == 1 and self.is_idle and iterate.error <= NEARLY * self._tol:
                iterate.ready = self._deserves_test()
            yield iterate
            if self._idle >= self._patience:
                self.stop = Stop.STALLED
                return
            if self.iterations >= self._budget:
                self.stop = Stop.BUDGET
                return
            self.iterations += 1

    def _deserves_test(self) -> bool:
        """A test that fails costs many iterations, so each is followed by a longer wait. The last point gets one."""
        if self.iterations < self._next_test and self._idle < self._patience:
            return False
        self._wait *= WAIT_GROWTH
        self._next_test = self.iterations + self._wait
        return True

    def _assess(self, gap: float) -> None:
        """A conflict makes the gap large, which a first-order method need not wait long to see."""
        idle, pace = self._idle, self._pace
        self.has_paused = idle > 1
        self.is_idle = idle >= pace * SHORT_PATIENCE
        self.is_suspicious = idle >= (pace**0.5 if gap >= 1 else pace) * SUSPECT_AFTER
        self.is_slow = self.iterations >= pace * LONG_PATIENCE
        self.is_at_milestone = self.iterations % pace == 0

    def _note(self, iterate: Iterate) -> None:
        """While the rows are far from met, a smaller gap is no progress: it falls in an infeasible problem too."""
        rows, gap = iterate.progress or (iterate.residual, iterate.gap)
        rows_gained = self._tol / NEARLY < iterate.residual and rows < self._least_rows / 2
        gap_gained = iterate.residual <= NEARLY * self._tol and gap < self._least_gap / 2
        if rows_gained or iterate.is_start:
            self._least_rows = rows
        if rows_gained or gap_gained or iterate.is_start:
            self._least_gap = gap
            self._idle = 0
        else:
            self._idle += 1
