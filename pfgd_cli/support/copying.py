"""A shallow copy, several times faster than that of the `copy` module."""

from typing import TypeVar

T = TypeVar("T")


def copy_of(original: T) -> T:
    other = object.__new__(type(original))
    vars(other).update(vars(original))
    return other
