"""The text of a time or stoch file, as sections of lines of words."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from math import isfinite

from pfgd_cli.model.errors import InputError, suggestion

Line = tuple[int, list[str]]  # its number, and its words


@dataclass
class Section:
    name: str
    options: list[str]  # the other words of its header, in capitals
    line: int
    body: list[str]

    def lines(self) -> Iterator[Line]:
        for line, text in enumerate(self.body, self.line + 1):
            if not text.startswith("*") and (words := text.split()):
                yield line, words

    def error(self, cause: str, line: int | None = None) -> InputError:
        return InputError(cause, (self.name,), line=line or self.line)

    def unexpected(self, expected: str, line: int, words: list[str]) -> InputError:
        return self.error(f"expected {expected}, found {' '.join(words)[:80]!r}", line)

    @contextmanager
    def located(self, line: int | None = None) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise self.error(error.cause, error.line or line) from None


def sections_of(text: str, title: str, known: Sequence[str]) -> list[Section]:
    """Those between the title and ENDATA. A header starts in the first column, and a line of data does not."""
    lines = text.split("\n")
    starts = [at for at, line in enumerate(lines) if line[:1].strip() and not line.startswith("*")]
    sections = []
    for start, stop in zip(starts, [*starts[1:], len(lines)], strict=False):
        name, *options = lines[start].upper().split()
        sections.append(Section(name, options, start + 1, lines[start + 1 : stop]))
    above = Section(title, [], 0, lines[: starts[0]] if starts else lines)
    found: list[Section] = []
    for section in (above, *sections):
        if section.name == "ENDATA":
            return found
        if section.name in known:
            found.append(section)
        elif section.name not in (title, "NAME"):
            hint = suggestion(section.name, known) if len(section.options) < 3 else "; a line of data is indented"
            cause = f"the section {section.name[:40]} is not supported in a {title.lower()} file{hint}"
            raise InputError(cause, line=section.line)
        else:
            for line, words in islice(section.lines(), 1):
                raise section.unexpected(f"the header {' or '.join(known)}, which is not indented", line, words)
    raise InputError("ENDATA is missing, so the file may be cut short", line=text.rstrip().count("\n") + 1)


def number(word: str, line: int, may_be_infinite: bool = False) -> float:
    try:
        value = float(word)
    except ValueError:
        value = _respelled(word)
    if not (isfinite(value) or may_be_infinite and value == value):
        raise InputError(f"expected a finite number, found {word[:40]!r}", line=line)
    return value


def _respelled(word: str) -> float:
    """Fortran writes 1D3."""
    try:
        return float(word.lower().replace("d", "e").replace("−", "-"))
    except ValueError:
        return float("nan")


def probability(word: str, line: int) -> float:
    if not 0 <= (value := number(word, line)) <= 1:
        raise InputError(f"a probability is from 0 to 1, found {word[:40]}", line=line)
    return value
