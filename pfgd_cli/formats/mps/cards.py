"""The text of an MPS file: its sections, and their lines as arrays of fields."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import repeat
from typing import Any

import numpy as np

from pfgd_cli.arrays import Array
from pfgd_cli.formats.fields import fields_per_line
from pfgd_cli.model.errors import InputError, suggestion

PIECE = 1 << 20  # bytes split into fields at a time, which bounds the memory
SPACE_IN_NAME = b"\x01"
UNSUPPORTED = ("SOS", "SETS", "QCMATRIX", "CSECTION", "INDICATORS", "LAZYCONS", "USERCUTS", "GENCONS", "PWLOBJ")
SECTIONS = ("ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "QUADOBJ", "QMATRIX", "ENDATA")
_TITLED = rb"NAME\b.*|(?:OBJSENSE|OBJSENS|OBJNAME|QSECTION|QCMATRIX)(?:[ \t]+\S+)?|CSECTION\b.*"
_HEADER = rb"(%b|%b)[ \t]*(?=\n)" % (_TITLED, "|".join(SECTIONS + UNSUPPORTED).encode())
FIXED_NAMES = ((4, 12), (14, 22), (39, 47))  # the columns of the name fields
FIXED_GAPS = (0, 3, 12, 13, 22, 23, 37, 38, 47, 48)
FIXED_WIDTH = 72  # a punched card's number may follow


def shown(name: bytes) -> str:
    return name.replace(SPACE_IN_NAME, b" ").decode(errors="replace")


@dataclass
class Cards:
    """The lines that are not blank: where each starts among `words`, how many it has, and its number in the file."""

    section: str
    words: Array
    first: Array
    count: Array
    line: Array

    def take(self, kept: Array) -> "Cards":
        return Cards(self.section, self.words, self.first[kept], self.count[kept], self.line[kept])

    def field(self, position: Any) -> Array:
        return self.words[self.first + position]

    def require(self, holds: Array, expected: str) -> None:
        if holds.all():
            return
        at = int(holds.argmin())
        found = shown(b" ".join(self.words[self.first[at] : self.first[at] + self.count[at]]))[:80]
        cause = f"expected {expected}, found {found!r}"
        if self.count[at] == 1 and found.isalpha():
            cause = f"unknown section {found!r}{suggestion(found, SECTIONS)}"
        raise InputError(cause, (self.section,), line=int(self.line[at]))

    def pairs(self, skip: Any) -> tuple[Array, Array]:
        """For the one or two pairs of name and number after `skip` fields: each one's card, and its name's place."""
        card = np.repeat(np.arange(len(self.first)), (self.count - skip) // 2)
        second = np.append(False, card[1:] == card[:-1])[: len(card)]
        return card, (self.first + skip)[card] + 2 * second

    def positions(self, names: Array, known: dict[bytes, int], noun: str, lines: Array) -> Array:
        found = lookup(names, known)
        if (found < 0).any():
            name = shown(names[at := found.argmin()])
            cause = f"there is no {noun} {name!r}{suggestion(name, map(shown, known))}"
            raise InputError(cause, (self.section,), line=int(lines[at]))
        return found

    def numbers(self, words: Array, lines: Array) -> Array:
        try:
            values = np.fromiter(map(float, words.tolist()), float, len(words))
        except ValueError:
            respelled = b" ".join(words).lower().replace(b"d", b"e").replace("−".encode(), b"-")
            values = np.fromiter(map(_number_or_nan, respelled.split()), float, len(words))
        if (bad := np.isnan(values)).any():
            cause = f"expected a number, found {shown(words[bad.argmax()])[:40]!r}"
            raise InputError(cause, (self.section,), line=int(lines[bad.argmax()]))
        return values


def lookup(names: Array, known: dict[bytes, int]) -> Array:
    return np.fromiter(map(known.get, names.tolist(), repeat(-1)), np.int64, len(names))


def _number_or_nan(word: bytes) -> float:
    try:
        return float(word)
    except ValueError:
        return np.nan


@dataclass
class Section:
    name: str
    title: bytes  # what follows the name on its line
    body: bytes  # from the end of that line
    line: int

    def pieces(self, fixed: bool) -> Iterator[Cards]:
        start, line = 0, self.line
        while start < len(self.body):
            stop = self.body.find(b"\n", start + PIECE) + 1 or len(self.body)
            yield self._cards(text := self.body[start:stop], line, fixed)
            start, line = stop, line + text.count(b"\n")

    def cards(self, fixed: bool) -> Cards:
        return self._cards(self.body, self.line, fixed)

    def _cards(self, text: bytes, line: int, fixed: bool) -> Cards:
        text = _freed(text, line) if fixed else text
        count = fields_per_line(text)
        used = np.flatnonzero(count)
        words: Any = text.split()
        words = np.fromiter(words, object, len(words))
        return Cards(self.name, words, (np.cumsum(count) - count)[used], count[used], line + used)


def split_sections(data: bytes) -> list[Section]:
    """The sections before ENDATA, without comments."""
    data = re.sub(rb"\n\*.*", b"\n", b"\n" + data + b"\n")
    if b"$" in data:
        data = re.sub(rb"[ \t]\$[ \t].*", b"", data)
    for indent in (rb"(?=[A-Z])", rb"[ \t]*"):
        headers = list(re.finditer(rb"\n" + indent + _HEADER, data, re.IGNORECASE))
        if {b"ROWS", b"ENDATA"} <= {header[1].upper() for header in headers}:
            break
    sections: list[Section] = []
    line = start = 0
    for header, following in zip(headers, [*headers[1:], None], strict=True) if headers else ():
        line, start = line + data.count(b"\n", start, header.end()), header.end()
        word, *title = header[1].split(None, 1)
        if (name := word.decode().upper()) == "ENDATA":
            # Some programs put the quadratic part after the end of the linear one.
            if any(later[1].upper().startswith(b"Q") and later.start() > start for later in headers):
                continue
            return sections
        body = data[start : following.start() if following else None]
        sections.append(Section(name, b"".join(title).strip(), body, line))
    if not any(section.name == "ROWS" for section in sections):
        raise InputError("not an MPS file: it has no ROWS section")
    raise InputError("ENDATA is missing, so the file may be cut short", line=data.rstrip().count(b"\n"))


def _freed(text: bytes, line: int) -> bytes:
    """Lines in the fixed format, whose names may hold spaces, as lines in the free one."""
    grid = np.array(text.split(b"\n"), f"S{FIXED_WIDTH + 1}").view(np.uint8).reshape(-1, FIXED_WIDTH + 1)
    grid[grid == 0] = ord(" ")
    for start, _ in FIXED_NAMES[1:]:
        grid[grid[:, start] == ord("$"), start:] = ord(" ")  # a comment
    used = grid != ord(" ")
    if (astray := used[:, FIXED_GAPS].any(axis=1) | used[:, FIXED_WIDTH - 2 : FIXED_WIDTH].any(axis=1)).any():
        raise NotFixed(line + int(astray.argmax()))
    for start, stop in FIXED_NAMES:
        name = used[:, start:stop]
        within = np.logical_or.accumulate(name, 1) & np.logical_or.accumulate(name[:, ::-1], 1)[:, ::-1]
        grid[:, start:stop][within & ~name] = ord(SPACE_IN_NAME)
    grid[:, -1] = ord("\n")
    return grid.tobytes()


class NotFixed(Exception):
    """A line's fields are off the columns of the fixed format."""
