"""Progress on standard error: plain lines here, and the live display of a terminal in `live`."""

import time
from typing import Any

from pfgd_cli.app.job import Record, Watcher
from pfgd_cli.app.streams import printable, say
from pfgd_cli.cli.text import complain, counted, number, on_terminal

_SECONDS_BETWEEN_LINES = 2.0


class Progress(Watcher):
    """What is known of one running solve."""

    def __init__(self, display: "Display", label: str) -> None:
        self.display, self.label = display, printable(label)
        self.tol: float | None = None  # None while the problem is being read
        self.record: Record = {}
        self.began = self._last_line = time.monotonic()

    def started(self, name: str, shape: tuple[int, int], tol: float) -> None:
        self.tol = tol
        if self.display.total == 1 and not self.display.quiet:
            say(f"{printable(name)}: {counted(shape[0], 'row')}, {counted(shape[1], 'variable')}")

    def iterated(self, record: Record) -> None:
        self.record, now = record, time.monotonic()
        if self.display.verbose or self.display.wants_lines and now - self._last_line > _SECONDS_BETWEEN_LINES:
            self._last_line = now
            say(f"{self.label}: {_line(record)}" if self.display.total > 1 else _line(record))

    def warned(self, text: str) -> None:
        self.display.warn(text)


def _line(record: Record) -> str:
    t, gap, residual = (number(record.get(key), ".1e") for key in ("t", "gap", "residual"))
    objective = number(record.get("objective"), ".8g")
    return f"iter {record['iteration']:>4}  t {t:<7}  objective {objective:<14}  gap {gap:<7}  residual {residual}"


class Display:
    """Follows `total` solves, of which several may run at once."""

    def __init__(self, total: int, quiet: bool = False, verbose: bool = False, live: bool = True) -> None:
        self.total, self.quiet, self.verbose = total, quiet, verbose and not quiet
        self.running: dict[int, Progress] = {}
        self.done = 0
        self._warnings: set[str] = set()
        self._live: Any = None
        if live and on_terminal() and not quiet and not verbose:
            from pfgd_cli.cli.live import LiveView

            self._live = LiveView(self)
        self.wants_lines = not quiet and self._live is None

    def __enter__(self) -> "Display":
        if self._live:
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.pause()

    def watch(self, key: int, label: str) -> Progress:
        self.running[key] = Progress(self, label)
        return self.running[key]

    def finish(self, key: int) -> None:
        """Take a solve off the display, and the display off the screen until `resume`, to let results be printed."""
        self.running.pop(key, None)
        self.done += 1
        self.pause()

    def pause(self) -> None:
        if self._live:
            self._live.stop()

    def resume(self) -> None:
        if self._live and self.done < self.total:
            self._live.start()

    def warn(self, text: str) -> None:
        if text not in self._warnings:  # a sweep reads its file many times
            self._warnings.add(text)
            complain("warning", text)
