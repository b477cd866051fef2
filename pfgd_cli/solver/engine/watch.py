"""The limits, and the record of each iteration."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pfgd_cli.model.options import Options
from pfgd_cli.solver.certify.optimality import Measure
from pfgd_cli.solver.methods.iterate import Iterate
from pfgd_cli.support.parallel.communicator import Communicator
from pfgd_cli.support.parallel.limits import Stopped, limited_by

STOPS = ("", "iteration_limit", "time_limit", "interrupted")  # a later one prevails


@dataclass(slots=True)
class Watch:
    """Each shard has its own copy. Only the first one reports."""

    options: Options
    sign: float
    on_iteration: Callable[[dict[str, Any]], None] | None
    stop: Callable[[], bool] | None
    began: float
    comm: Communicator = field(default_factory=Communicator)
    records: int = 0
    _reached: str = ""

    @property
    def iterations(self) -> int:
        return max(self.records - 1, 0)  # the first record is the starting point

    def record(self, iterate: Iterate, phase: str | None = None, answer: Measure | None = None) -> None:
        """`phase` names a helping problem, whose objective is not the user's. The last record shows the `answer`."""
        if self.on_iteration and self.comm.rank == 0:
            figures = {
                name: float(getattr(answer or iterate, name)) for name in ("objective", "bound", "gap", "residual")
            }
            values = {"t": float(iterate.t), **figures, "step": float(iterate.step)}
            for name in ("objective", "bound"):
                values[name] = np.nan if phase else self.sign * values[name]
            head = {
                "iteration": self.records,
                "seconds": time.perf_counter() - self.began,
                "phase": phase or iterate.phase,
            }
            self.on_iteration(head | values | {"kkt": iterate.kkt} | iterate.extras)
        self.records += 1

    def limiting(self) -> AbstractContextManager:
        """Within it, long steps heed the clock and the user's wish to stop."""
        return limited_by(self._clock_or_wish)

    def _clock_or_wish(self) -> str:
        seconds = self.options.time_limit
        if self.stop and self.stop():
            self._reached = "interrupted"
        elif seconds is not None and not self._reached and time.perf_counter() - self.began >= seconds:
            self._reached = "time_limit"
        return self._reached

    def check(self) -> None:
        """Raises `Stopped` in all shards if any sees a limit."""
        counted_out = self.options.max_iter is not None and self.iterations >= self.options.max_iter
        self._stop_for(self._clock_or_wish() or "iteration_limit" * counted_out)

    def check_clock(self) -> None:
        """Likewise, if a long step has seen one: its method may have given up for no other reason."""
        self._stop_for(self._reached)

    def _stop_for(self, status: str) -> None:
        if self.comm.size > 1:
            status = STOPS[self.comm.max(STOPS.index(status))]
        if status:
            raise Stopped(status)
