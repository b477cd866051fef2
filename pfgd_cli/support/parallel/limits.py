"""How a long step learns that the solve is to stop, and says what it is doing."""

import atexit
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from typing import TypeVar

from pfgd_cli.support.parallel.communicator import Communicator

T = TypeVar("T")

LONG_STEP_SECONDS = 0.2  # a step predicted to take longer is announced, and waited for with an eye on the limits
POLL_SECONDS = 0.05  # too short a wait for a person to notice
AWAITED = "pfgd: a library's call"

_SILENCE = nullcontext()
_limit: ContextVar[Callable[[], str]] = ContextVar("limit", default=lambda: "")
_listener: ContextVar[Callable[[str], None]] = ContextVar("listener", default=lambda text: None)


class Stopped(Exception):
    """A limit is reached. The argument is the status."""


class Setting:
    """A context variable's value, within a `with`."""

    def __init__(self, variable: ContextVar[T], value: T) -> None:
        self._variable = variable
        self._value = value

    def __enter__(self) -> None:
        self._token = self._variable.set(self._value)

    def __exit__(self, *_: object) -> None:
        self._variable.reset(self._token)


def limited_by(limit: Callable[[], str]) -> Setting:
    """`limit()` is the status with which to stop, or "". Once it has given one, it must keep to it."""
    return Setting(_limit, limit)


def listening(listener: Callable[[str], None]) -> Setting:
    """`listener` hears of each long step as it begins, and "" as it ends."""
    return Setting(_listener, listener)


def limit_reached() -> str:
    """In this shard. A step that sees a limit may return anything, as its caller then asks all shards."""
    return _limit.get()()


def heed_limits(comm: Communicator) -> None:
    """Raises `Stopped` in all shards if any has reached a limit."""
    if status := max(comm.gather(limit_reached())):
        raise Stopped(status)


def activity(seconds: float, text: str, *details: str) -> AbstractContextManager:
    """Announces a step, with the `details` in the text's braces, if it is a long one."""
    return _SILENCE if seconds < LONG_STEP_SECONDS else _announced(text.format(*details))


@contextmanager
def _announced(text: str) -> Iterator[None]:
    _listener.get()(text)
    try:
        yield
    finally:
        _listener.get()("")


def settle(outcome: Future[T], work: Callable[[], T]) -> None:
    """Hands what work() returns or raises to the thread that waits for it."""
    try:
        outcome.set_result(work())
    except BaseException as error:
        outcome.set_exception(error)


def awaited(work: Callable[[], T], seconds: float, cancel: Callable[[], object] = lambda: None) -> T | None:
    """work(), a library's call that releases the interpreter's lock. None if a limit comes first."""
    if seconds < LONG_STEP_SECONDS:
        return work()
    if limit_reached():
        return None
    outcome: Future[T] = Future()
    thread = threading.Thread(target=settle, args=(outcome, work), name=AWAITED, daemon=True)
    thread.start()
    try:
        while not limit_reached():
            with suppress(TimeoutError):
                return outcome.result(POLL_SECONDS)
        return None
    finally:
        if not outcome.done():
            cancel()
            atexit.register(thread.join)  # a call that goes on or returns while the interpreter ends would crash it


def has_abandoned_call() -> bool:
    """Whether one that a limit has ended for us is still running."""
    return any(thread.name == AWAITED for thread in threading.enumerate())
