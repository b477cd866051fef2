"""The limits, and the record of each iteration."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pfgd_cli.methods.iterate import Iterate
from pfgd_cli.model.options import Options
from pfgd_cli.parallel.communicator import Communicator

STOPS = ("", "iteration_limit", "time_limit", "interrupted")


class Stopped(Exception):
    """A limit is reached. The argument is the status."""


@dataclass
class Watch:
    """Each share has its own copy. Only the first one reports."""

    options: Options
    sign: float
    on_iteration: Callable[[dict[str, Any]], None] | None
    stop: Callable[[], bool] | None
    began: float
    comm: Communicator = field(default_factory=Communicator)
    records: int = 0

    @property
    def iterations(self) -> int:
        return max(self.records - 1, 0)  # the first record is the starting point

    def record(self, iterate: Iterate, phase: str | None = None) -> None:
        """`phase` names a helping problem, whose objective is not the user's."""
        if self.on_iteration and self.comm.rank == 0:
            values = {
                name: float(getattr(iterate, name)) for name in ("t", "objective", "bound", "gap", "residual", "step")
            }
            for name in ("objective", "bound"):
                values[name] = np.nan if phase else self.sign * values[name]
            head = {
                "iteration": self.records,
                "seconds": time.perf_counter() - self.began,
                "phase": phase or iterate.phase,
            }
            self.on_iteration(head | values | iterate.extras)
        self.records += 1

    def check(self) -> None:
        """Raises `Stopped` in all shares if any sees a limit."""
        limit = self.options.max_iter
        seconds = np.inf if self.options.time_limit is None else self.options.time_limit
        reached = [True, limit is not None and self.iterations >= limit, time.perf_counter() - self.began >= seconds]
        reached.append(bool(self.stop and self.stop()))
        if status := STOPS[self.comm.max(max(i for i, holds in enumerate(reached) if holds))]:
            raise Stopped(status)
