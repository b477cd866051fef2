"""The text of an MPS file: its sections, and their lines as arrays of fields."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import repeat
from typing import Any

import numpy as np

from pfgd_cli.io.files.fields import fields_per_line, pieces
from pfgd_cli.model.errors import InputError, suggestion
from pfgd_cli.support.arrays import Array

SPACE_IN_NAME = b"\x01"
UNSUPPORTED = ("SOS", "SETS", "QCMATRIX", "CSECTION", "INDICATORS", "USERCUTS", "GENCONS", "PWLOBJ")
SECTIONS = ("ROWS", "LAZYCONS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "QUADOBJ", "QMATRIX", "ENDATA")
_TITLED = rb"NAME\b.*|(?:OBJSEN(?:SE?)?|OBJNAME|QSECTION|QCMATRIX)(?:[ \t]+\S+)?|CSECTION\b.*"
_TITLED += rb"|(?:RHS|RANGES|BOUNDS)[ \t]+[A-Z]\S*"  # some writers repeat the set's name there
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

    def error(self, wrong: Array, cause: str) -> InputError:
        """On the first of the cards that are wrong."""
        return InputError(cause, (self.section,), line=int(self.line[wrong.argmax()]))

    def refuse(self, wrong: Array, cause: str, position: Any = 0) -> None:
        """A {} in the cause stands for the field at the position."""
        if wrong.any():
            raise self.error(wrong, cause.format(shown(self.field(position)[wrong.argmax()])))

    def require(self, holds: Array, expected: str) -> None:
        if holds.all():
            return
        at = int(holds.argmin())
        found = shown(b" ".join(self.words[self.first[at] : self.first[at] + self.count[at]]))[:80]
        if self.count[at] == 1 and found.isalpha():
            raise self.error(~holds, f"unknown section {found!r}{suggestion(found, SECTIONS)}")
        raise self.error(~holds, f"expected {expected}, found {found!r}")

    def pairs(self, skip: Any) -> tuple[Array, "Cards"]:
        """The one or two pairs of name and number after `skip` fields: each one's card, and they as cards."""
        card = np.repeat(np.arange(len(self.first)), (self.count - skip) // 2)
        second = np.append(False, card[1:] == card[:-1])[: len(card)]
        first = (self.first + skip)[card] + 2 * second
        return card, Cards(self.section, self.words, first, np.broadcast_to(2, len(card)), self.line[card])

    def positions(self, known: dict[bytes, int], noun: str) -> Array:
        """Of the names in the first field."""
        found = lookup(names := self.field(0), known)
        if (unknown := found < 0).any():
            name = shown(names[unknown.argmax()])
            raise self.error(unknown, f"there is no {noun} {name!r}{suggestion(name, map(shown, known))}")
        return found

    def numbers(self, may_be_infinite: bool = False) -> Array:
        """In the last field."""
        words = self.field(self.count - 1)
        try:
            values = np.fromiter(map(float, words.tolist()), float, len(words))
        except ValueError:
            respelled = b" ".join(words).lower().replace(b"d", b"e").replace("−".encode(), b"-")
            values = np.fromiter(map(_number_or_nan, respelled.split()), float, len(words))
        if (bad := np.isnan(values)).any():
            raise self.error(bad, f"expected a number, found {shown(words[bad.argmax()])[:40]!r}")
        if not may_be_infinite:
            self.refuse(np.isinf(values), "a coefficient must be finite")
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
        return (replace(self, body=text, line=line).cards(fixed) for text, line in pieces(self.body, self.line))

    def cards(self, fixed: bool) -> Cards:
        text = _freed(self.body) if fixed else self.body
        count = fields_per_line(text)
        used = np.flatnonzero(count)
        words: Any = text.split()
        words = np.fromiter(words, object, len(words))
        return Cards(self.name, words, (np.cumsum(count) - count)[used], count[used], self.line + used)


def split_sections(data: bytes, warnings: list[str]) -> list[Section]:
    """The sections before ENDATA, without comments."""
    data = _without_dollar_comments(re.sub(rb"\n\*.*", b"\n", b"\n" + data + b"\n"))
    headers = _headers(data)
    if data[: headers[0].start()].strip():
        raise unknown_text(data.lstrip()[:100], data.count(b"\n", 0, len(data) - len(data.lstrip())))
    sections: list[Section] = []
    line = start = 0
    for header, following in zip(headers, [*headers[1:], None], strict=True):
        line += data.count(b"\n", start, header.end())
        start = header.end()
        word, *title = header[1].split(None, 1)
        name = word.decode().upper()
        body = data[start : following.start() if following else None]
        if name != "ENDATA":
            sections.append(Section(name, b"".join(title).strip(), body, line))
            continue
        # Some programs put the quadratic part after the end of the linear one.
        goes_on = any(later[1].upper().startswith(b"Q") and later.start() > start for later in headers)
        if (body if goes_on else data[start:]).strip():
            warnings.append(f"line {line}: the text after ENDATA is left out")
        if not goes_on:
            return sections
    raise InputError("ENDATA is missing, so the file may be cut short", line=data.rstrip().count(b"\n"))


def _headers(data: bytes) -> list[re.Match[bytes]]:
    """Below ROWS an indented word may be a name, so it starts a section only in a file that indents them all."""
    indented = re.compile(rb"\n[ \t]*" + _HEADER, re.IGNORECASE)
    if not (rows := next((found for found in indented.finditer(data) if found[1].upper() == b"ROWS"), None)):
        raise InputError("not an MPS file: it has no ROWS section")
    below = list(re.compile(rb"\n(?=[A-Z])" + _HEADER, re.IGNORECASE).finditer(data, rows.start()))
    if not {b"ROWS", b"ENDATA"} <= {header[1].upper() for header in below}:
        below = list(indented.finditer(data, rows.start()))
    return [*indented.finditer(data, 0, rows.start() + 1), *below]


def _without_dollar_comments(data: bytes) -> bytes:
    """From the third field on, a $ starts a comment. Names may start with one too, and those occur in the first two."""
    if b"$" not in data:
        return data
    data = re.sub(rb"[ \t]\$[ \t].*", b"", data)
    names = {
        name for line in re.finditer(rb"\n[ \t]*+(\S++)[ \t]++(\S++)", data) for name in line.groups() if b"$" in name
    }

    def without_comment(line: re.Match[bytes]) -> bytes:
        for word in re.finditer(rb"(?<!\S)([-+]?[\d.]+(?:[eEdD][-+]?\d+)?)?\$\S*", line[2]):
            if word[0] not in names:
                return line[1] + line[2][: word.start()] + (word[1] or b"")
        return line[0]

    return re.sub(rb"(\n[ \t]*+\S++[ \t]++\S++)(?=[^\n$]*+\$)(.*)", without_comment, data)


def unknown_text(text: bytes, line: int) -> InputError:
    """Above ROWS it may well be meant to set the sense."""
    word = shown(text.split()[0])[:40]
    hint = suggestion(word, ("NAME", "OBJSENSE", "OBJNAME", "ROWS"))
    return InputError(f"unknown section {word!r}{hint}", line=line)


def _freed(text: bytes) -> bytes:
    """Lines in the fixed format, whose names may hold spaces, as lines in the free one."""
    grid = np.array(text.split(b"\n"), f"S{FIXED_WIDTH + 1}").view(np.uint8).reshape(-1, FIXED_WIDTH + 1)
    grid[grid == 0] = ord(" ")
    for start, _ in FIXED_NAMES[1:]:
        grid[grid[:, start] == ord("$"), start:] = ord(" ")  # a comment
    used = grid != ord(" ")
    if used[:, FIXED_GAPS].any() or used[:, FIXED_WIDTH - 2 : FIXED_WIDTH].any():
        raise NotFixed
    for start, stop in FIXED_NAMES:
        name = used[:, start:stop]
        within = np.logical_or.accumulate(name, 1) & np.logical_or.accumulate(name[:, ::-1], 1)[:, ::-1]
        grid[:, start:stop][within & ~name] = ord(SPACE_IN_NAME)
    grid[:, -1] = ord("\n")
    return grid.tobytes()


class NotFixed(Exception):
    """A line's fields are off the columns of the fixed format."""
