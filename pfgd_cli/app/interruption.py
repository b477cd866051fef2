"""Signals as requests to stop. Imports no NumPy, so that it is in place before anything slow happens."""

import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

PIPE_CLOSED = 13  # SIGPIPE, which Python turns into an exception


class Aborted(BaseException):
    """Work was given up on a signal, with nothing to show for it."""


class Interruption:
    """While entered, notes the first signal in `number`. Ctrl-C once more, a second or more later, gives up."""

    def __init__(self) -> None:
        self.number = 0
        self._since = 0.0
        self._abortable = False
        self._handlers: dict[int, Any] = {}

    def __enter__(self) -> "Interruption":
        numbers = [signal.SIGINT, signal.SIGTERM]
        if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup ignores it
            numbers.append(signal.SIGHUP)
        self._handlers = {number: signal.signal(number, self._handle) for number in numbers}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler)

    def _handle(self, number: int, _: object) -> None:
        # timeout and make pass on a signal that the whole group got, so a quick second one is only an echo.
        insisted = number == signal.SIGINT and self.number and time.monotonic() - self._since > 1
        self.request(number)
        if self._abortable or insisted:
            self._abortable = False
            raise Aborted

    def request(self, number: int) -> None:
        if not self.number:
            self.number, self._since = int(number), time.monotonic()

    def requested(self) -> bool:
        return bool(self.number)

    @contextmanager
    def abortable(self) -> Iterator[None]:
        """A stretch that has nothing worth keeping yet, and that a signal ends at once with `Aborted`."""
        self._abortable = True
        try:
            if self.number:
                raise Aborted
            yield
        finally:
            self._abortable = False
