"""A section of an LP file as arrays of tokens. Each kind of token is a letter, so a grammar is a regular expression."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pfgd_cli.io.files.fields import pieces
from pfgd_cli.io.programs.common import numbered
from pfgd_cli.io.programs.lp.sections import Section
from pfgd_cli.model.errors import InputError
from pfgd_cli.support.arrays import Array

# The other kinds are their own characters: + - * ^ / [ ] < > =, and : for a row's name with its colon.
NAME = ord("v")
NUMBER = ord("n")
LAST_NUMBER = ord("N")  # it ends a line, or stands before a row's name
FREE = ord("f")
STRAY = ord("?")
LABEL = ord(":")
INFINITIES = (b"inf", b"infinity")

_IN_NAME = rb"[^\s+\-*^<>=:\[\]"
_TOKEN = re.compile(
    rb"[ \t]*+("
    rb"[-+\n*^/\[\]:]"
    rb"|(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?(?![.,])"
    # Within a name's own brackets, as in flow(a-b) or x[-1], an operator is part of the name.
    rb"|(?![\d,]|\.\d)(?:%b(]++|\([^\s()]{0,255}+\)|\()(?:%b(]++|\([^\s()]{0,255}+\)|\[[^\s\[\]]{0,255}+\]|\()*+"
    rb"|[<>]=?|=[<>=]?|\S+)" % (_IN_NAME, _IN_NAME)
)
_SYMBOLS = np.frombuffer(b"+-*^/[]<>=:\n", np.uint8)
_KIND_OF_FIRST = np.full(256, NAME, np.uint8)
_KIND_OF_FIRST[_SYMBOLS] = _SYMBOLS
_KIND_OF_FIRST[np.frombuffer(b"0123456789", np.uint8)] = NUMBER
_KIND_OF_FIRST[ord(",")] = STRAY


@dataclass
class Tokens:
    """`values` has each number, and for each name the column of its variable."""

    section: Section
    kinds: Array
    values: Array
    lines: Array
    labels: list[bytes]

    @cached_property
    def letters(self) -> bytes:
        return self.kinds.tobytes()

    @cached_property
    def is_number(self) -> Array:
        return (self.kinds == NUMBER) | (self.kinds == LAST_NUMBER)

    @cached_property
    def signs(self) -> Array:
        """What the run of signs before each token comes to."""
        minus = self.kinds == ord("-")
        others = np.flatnonzero(~minus & (self.kinds != ord("+")))
        odd = np.logical_xor.accumulate(minus)[others]
        signs = np.ones(len(minus), np.int8)
        signs[others[odd != np.append(False, odd[:-1])]] = -1
        return signs

    def at(self, places: Array) -> Array:
        """The kinds at some places, which may lie outside."""
        inside = (places >= 0) & (places < len(self.kinds))
        return np.where(inside, self.kinds.take(places, mode="clip"), 0)

    def signed(self, places: Array) -> Array:
        return self.signs[places] * self.values[places]

    def refuse(self, places: Array, cause: str) -> None:
        """The first of the places, if there are any."""
        if len(places):
            raise self.error(places[0], cause)

    def error(self, place: int, cause: str) -> InputError:
        line = int(self.lines[min(place, len(self.lines) - 1)])
        text = self.section.body.split(b"\n", line - self.section.line + 1)[line - self.section.line]
        return InputError(f"{cause}, in {text.strip().decode()[:80]!r}", (self.section.name,), line=line)


def tokenize(section: Section, columns: dict[bytes, int]) -> Tokens:
    """New names are added to `columns`."""
    text, labels = _without_labels(section)
    parts = [_tokens_of(*piece, columns, section.name == "bounds") for piece in pieces(text + b"\n", section.line)]
    kinds, values, lines = map(np.concatenate, zip(*parts, strict=True))
    return Tokens(section, kinds, values, lines, labels)


def _without_labels(section: Section) -> tuple[bytes, list[bytes]]:
    """The word before a colon names a row, whatever characters it holds."""
    parts = section.body.split(b":")
    labels = []
    for i, part in enumerate(parts[:-1]):
        part = part.rstrip(b" \t")
        if not part or part[-1:].isspace():
            line = section.line + b"".join(parts[: i + 1]).count(b"\n")
            raise InputError("expected a name before the colon", (section.name,), line=line)
        labels.append(part.rsplit(None, 1)[-1])
        parts[i] = part[: -len(labels[-1])]
    return b":".join(parts), labels


def _tokens_of(text: bytes, line: int, columns: dict[bytes, int], has_free: bool) -> tuple[Array, Array, Array]:
    found = _TOKEN.findall(text)
    words = np.fromiter(found, object, len(found))
    starts = np.array(found, f"S{len(b'infinity') + 1}")
    first, second = starts.view(np.uint8).reshape(len(found), -1)[:, :2].T
    kinds = _KIND_OF_FIRST[first]
    kinds[(first == ord(".")) & (_KIND_OF_FIRST[second] == NUMBER)] = NUMBER
    turned = (first == ord("=")) & (second != 0)  # =< and =>
    kinds[turned] = second[turned]
    special = np.flatnonzero((first | 32 == ord("i")) & (second | 32 == ord("n")) | (first | 32 == ord("f")) & has_free)
    spelled = np.strings.lower(starts[special])
    kinds[special[np.isin(spelled, INFINITIES)]] = NUMBER
    is_free = (spelled == b"free") & (kinds[special - 1] == NAME)
    kinds[special[is_free]] = FREE

    values = np.zeros(len(kinds))
    numbers, names = np.flatnonzero(kinds == NUMBER), np.flatnonzero(kinds == NAME)
    try:
        values[numbers] = np.fromiter(map(float, words[numbers].tolist()), float, len(numbers))
    except ValueError:
        kinds[numbers[[not _is_float(word) for word in words[numbers]]]] = STRAY
    values[names] = numbered(words[names], columns)
    is_break = kinds == ord("\n")
    kinds[:-1][(kinds[:-1] == NUMBER) & (is_break | (kinds == LABEL))[1:]] = LAST_NUMBER
    lines = line + np.cumsum(is_break, dtype=np.int32)
    return kinds[~is_break], values[~is_break], lines[~is_break]


def _is_float(word: bytes) -> bool:
    return bool(re.fullmatch(rb"(?i)(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity", word))
