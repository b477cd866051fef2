"""What a solve finds out about A alone, kept for the problems that `replace` makes from the same one."""

from collections.abc import Callable, Hashable
from contextvars import ContextVar
from typing import Any, TypeVar

from pfgd_cli.support.memo import same
from pfgd_cli.support.parallel.limits import Setting

T = TypeVar("T")
Findings = dict[Hashable, tuple[Any, Any]]  # by slot: the inputs, and what was made of them

_findings: ContextVar[tuple[Findings, Findings] | None] = ContextVar("findings", default=None)


class Analyses:
    """It keeps nothing until it `is_wanted`, and then only what the last solve used. Nobody may change a finding."""

    def __init__(self) -> None:
        self.is_wanted = False
        self._last: dict[Hashable, Findings] = {}

    def __reduce__(self) -> tuple[type, tuple]:
        return Analyses, ()

    def in_use(self, shard: Hashable) -> Setting:
        earlier = self._last.get(shard, {})
        found: Findings = {}
        self._last[shard] = found
        return Setting(_findings, (earlier, found) if self.is_wanted else None)


def recalled(slot: Hashable, inputs: Any) -> Any:
    """What the last solve made of the same inputs, or None."""
    earlier, found = _findings.get() or ({}, {})
    if slot not in earlier or not same(earlier[slot][0], inputs):
        return None
    found[slot] = earlier[slot]
    return found[slot][1]


def remember(slot: Hashable, inputs: Any, value: Any) -> None:
    if findings := _findings.get():
        findings[1][slot] = inputs, value


def once(slot: Hashable, inputs: Any, make: Callable[[], T]) -> T:
    if (value := recalled(slot, inputs)) is None:
        remember(slot, inputs, value := make())
    return value
