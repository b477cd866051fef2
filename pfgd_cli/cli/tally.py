"""What is known of the solves of one call, for the displays to show."""

import time
from dataclasses import dataclass, field

from pfgd_cli.app.job import Record


@dataclass
class Solve:
    """One that is running."""

    label: str
    tol: float | None = None  # None while the problem is being read
    record: Record = field(default_factory=dict)
    activity: str = ""  # a long step that is under way
    began: float = field(default_factory=time.monotonic)


@dataclass
class Tally:
    total: int
    done: int = 0
    running: dict[int, Solve] = field(default_factory=dict)
    began: float = field(default_factory=time.monotonic)

    def __str__(self) -> str:
        counts = f"{self.done:,} of {self.total:,} done"
        if not 0 < self.done < self.total:
            return counts
        left = (time.monotonic() - self.began) * (self.total / self.done - 1)
        return f"{counts}, about {left:,.0f} s left"
