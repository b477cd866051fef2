"""The live display of a terminal. It fits 80 columns."""

import math
import time
from contextlib import suppress

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from pfgd_cli.cli.tally import Solve, Tally
from pfgd_cli.cli.text import number


class LiveView:
    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self._console = Console(stderr=True)
        self._live: Live | None = None

    def start(self) -> None:
        self._live = Live(get_renderable=self._render, console=self._console, transient=True, redirect_stdout=False)
        with suppress(OSError):
            self._live.start(refresh=True)

    def stop(self) -> None:
        live, self._live = self._live, None
        if live:
            with suppress(OSError):  # the terminal may be gone
                live.stop()

    def _render(self) -> RenderableType:
        several = self._tally.total > 1
        table = Table(box=None, pad_edge=False, padding=(0, 1, 0, 0), header_style="dim")
        if several:
            table.add_column("problem", width=13, no_wrap=True)
        for title, width in {"iter": 6, "t": 7, "objective": 14, "gap": 7, "residual": 8}.items():
            table.add_column(title, width=width, justify="right", no_wrap=True)
        table.add_column("to tol" if several else "to the tolerance", width=10 if several else 24, no_wrap=True)
        table.add_column("time", width=6, justify="right", no_wrap=True)
        for solve in list(self._tally.running.values()):
            table.add_row(*([Text(solve.label)] if several else []), *_cells(solve))
        if not several:
            activities = [solve.activity for solve in list(self._tally.running.values()) if solve.activity]
            return Group(table, *(Text(activity, style="dim", no_wrap=True) for activity in activities))
        overall = Table.grid(padding=(0, 1))
        overall.add_row(ProgressBar(self._tally.total, self._tally.done, width=36), Text(str(self._tally)))
        return Group(table, overall)


def _cells(solve: Solve) -> list[RenderableType]:
    record = solve.record
    t, gap, residual = (number(record.get(key), ".1e") for key in ("t", "gap", "residual"))
    bar: RenderableType = "reading" if solve.tol is None else "preparing"
    if record and solve.tol:
        bar = ProgressBar(total=1, completed=closeness(record.get("gap"), record.get("residual"), solve.tol))
    elapsed = f"{time.monotonic() - solve.began:.0f} s"
    return [
        number(record.get("iteration"), "d"),
        t,
        number(record.get("objective"), ".8g"),
        gap,
        residual,
        bar,
        elapsed,
    ]


def closeness(gap: float | None, residual: float | None, tol: float) -> float:
    """The share of the tolerance's digits that the worse of the two has reached."""
    if gap is None or residual is None or not (gap < 1 and residual < 1):
        return 0.0
    return math.log(max(gap, residual, tol)) / math.log(tol)
