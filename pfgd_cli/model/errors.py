"""The one exception for bad input."""

from collections.abc import Iterable
from difflib import get_close_matches

Key = tuple[str | int, ...]


class InputError(ValueError):
    """Bad input: its `cause`, the path of the `key` that holds it and, where known, the `file` and `line`."""

    def __init__(self, cause: str, key: Key = (), file: str | None = None, line: int | None = None) -> None:
        super().__init__(cause)
        self.cause, self.key, self.file, self.line = cause, key, file, line

    def __str__(self) -> str:
        place = ", ".join(filter(None, [self.file, f"line {self.line}" if self.line else None]))
        return ": ".join(filter(None, [place, ".".join(map(str, self.key)), self.cause]))


def suggestion(word: object, known: Iterable[object]) -> str:
    """The end of a message that offers the nearest right spelling, or all of a few choices."""
    choices = {str(choice).casefold(): str(choice) for choice in known}
    if near := get_close_matches(str(word).casefold(), list(choices)[:20_000], n=1):
        return f"; did you mean {choices[near[0]]!r}?"
    return f"; the choices are {', '.join(choices.values())}" if 0 < len(choices) <= 20 else ""


def check_keys(given: object, known: Iterable[str], key: Key) -> None:
    """Refuse anything but a mapping whose keys are all known."""
    known = list(known)
    if not isinstance(given, dict):
        raise InputError(f"expected a mapping with keys among {', '.join(known)}", key)
    for name in given:
        if name not in known:
            raise InputError(f"unknown key {name!r}{suggestion(name, known)}", (*key, name))
