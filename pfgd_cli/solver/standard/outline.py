"""What the forms along a path of penalties have in common."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")


class Outline:
    """The same object for forms that differ only in how large gamma is, where it is not 0."""

    def __init__(self) -> None:
        self._facts: dict[Hashable, Any] = {}

    def fact(self, name: Hashable, find: Callable[[], T]) -> T:
        """One that holds for all of them."""
        if name not in self._facts:
            self._facts[name] = find()
        return self._facts[name]
