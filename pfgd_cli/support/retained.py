"""What one solve leaves for the next of a like problem: matrices, orders, analyses, factors and workspaces."""

from collections.abc import Callable, Hashable
from contextvars import ContextVar
from typing import Any, TypeVar

from pfgd_cli.support.memo import same

T = TypeVar("T")
Findings = dict[Hashable, tuple[Any, Any, list[Hashable]]]  # by slot: inputs, their result, and the slots that it used

_in_use: ContextVar["_Use | None"] = ContextVar("retained", default=None)


class Retained:
    """It keeps nothing until it `is_wanted`, and then only what the last solve used."""

    def __init__(self, is_wanted: bool = False) -> None:
        self.is_wanted = is_wanted
        self.by_shard: dict[Hashable, Findings] = {}

    def __reduce__(self) -> tuple[type, tuple]:
        return Retained, (self.is_wanted,)

    def in_use(self, shard: Hashable) -> "_Use":
        return _Use(self, shard)


class _Use:
    """A solve takes the findings away while it runs, so that one in another thread cannot write to its workspaces."""

    def __init__(self, retained: Retained, shard: Hashable) -> None:
        self._retained = retained
        self._shard = shard
        self.earlier = retained.by_shard.pop(shard, {})
        self.found: Findings = {}

    def __enter__(self) -> None:
        self._token = _in_use.set(self if self._retained.is_wanted else None)

    def __exit__(self, kind: type | None, *_: object) -> None:
        _in_use.reset(self._token)
        if kind is None and self.found:
            self._retained.by_shard[self._shard] = self.found


def is_retaining() -> bool:
    return _in_use.get() is not None


def recalled(slot: Hashable, inputs: Any) -> Any:
    """What the last solve made of the same inputs, or None. What it made of others is let go."""
    if (use := _in_use.get()) is None or (finding := use.earlier.pop(slot, None)) is None:
        return None
    if not same(finding[0], inputs):
        use.found.pop(slot, None)
        return None
    use.found[slot] = finding
    for inner in finding[2]:  # they are needed again once these inputs change
        if inner in use.earlier:
            use.found[inner] = use.earlier.pop(inner)
    return finding[1]


def keep(slot: Hashable) -> None:
    """What the last solve left there stays for the next, unless this one replaces it or finds it outdated."""
    if (use := _in_use.get()) and slot in use.earlier:
        use.found[slot] = use.earlier[slot]


def retain(slot: Hashable, inputs: Any, value: Any) -> None:
    if use := _in_use.get():
        use.found[slot] = inputs, value, []


def retained(slot: Hashable, inputs: Any, make: Callable[[], T]) -> T:
    if (use := _in_use.get()) is None:
        return make()
    if (value := recalled(slot, inputs)) is None:
        before = len(use.found)
        value = make()
        use.found[slot] = inputs, value, list(use.found)[before:]
    return value


def retain_nothing() -> None:
    """For a solve that was cut short, since its analyses may be."""
    if use := _in_use.get():
        use.found.clear()
