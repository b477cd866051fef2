"""Text tables as people save them: their separator, their cells, and files of plain numbers."""

import csv
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from itertools import chain, groupby, islice
from pathlib import Path

import numpy as np

from pfgd_cli.arrays import Array
from pfgd_cli.formats.text import decode
from pfgd_cli.model.errors import InputError

Record = tuple[int, list[str]]  # the number of the line on which it starts, and its cells

SEPARATORS = "\t;|,"  # the comma comes last, so that it loses a tie: it may be a decimal mark
HEAD = 200  # the lines from which the layout is judged
_DECORATION = re.compile(r"[ \t]*(```\w*|\"?sep=.\"?[,;\t]*)[ \t]*(?=\n|$)", re.IGNORECASE)
_NO_VALUE = re.compile(r"[-+]?(nan|inf|infinity)|n/?a|null|none|#[a-z/0]+[!?]?|[-?.]+", re.IGNORECASE)
_NUMBER_LIKE = re.compile(r"[\W_]*\d[\d\W]*([ed][-+−]?\d+)?\W*", re.IGNORECASE)


def read_text(path: Path) -> str:
    """A file's text with plain line ends. A code fence and Excel's `sep=` line are left as empty lines."""
    try:
        data = path.read_bytes()
        text = decode(gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data)
    except InputError as error:
        raise InputError(error.cause, file=str(path)) from None
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', None) or error}", file=str(path)) from None
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    text = text.rstrip("\n \x1a").removesuffix("\n```")
    return text[found.end() :] if (found := _DECORATION.match(text)) else text


def head(text: str) -> str:
    end = -1
    for _ in range(HEAD):
        if (end := text.find("\n", end + 1)) < 0:
            return text
        if end > 2_000_000:
            break
    return text[:end]


def separator_of(text: str) -> str | None:
    """The mark that cuts the longest run of lines into equally many cells; None for a single column."""
    sample = head(text)

    def longest_run(mark: str) -> int:
        rows = csv.reader(io.StringIO(sample), delimiter=mark, skipinitialspace=True)
        try:
            widths = [len(row) for row in rows if "".join(row).strip()]
        except csv.Error:
            return 0
        return max((len(list(run)) for width, run in groupby(widths) if width > 1), default=0)

    runs = {mark: longest_run(mark) for mark in SEPARATORS if mark in sample}
    return max(runs, key=runs.__getitem__) if any(runs.values()) else None


def records(text: str, separator: str | None, path: Path) -> Iterator[Record]:
    """The lines that hold anything, split into cells. It copes with any layout, but is slow."""
    lines = chain(io.StringIO(text), ["\n", "\0"])  # the last one is swallowed only by a quote that stays open
    reader, line = csv.reader(lines, delimiter=separator or "\x1f", skipinitialspace=True), 1
    unclosed = "a quotation mark opens here and is never closed"
    try:
        for cells in reader:
            if cells == ["\0"]:
                return
            if cells and cells[-1].endswith("\0"):
                raise InputError(unclosed, file=str(path), line=line)
            if "".join(cells).strip():
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        cause = f"a cell is longer than {csv.field_size_limit()} characters, or {unclosed}"
        raise InputError(cause, file=str(path), line=line) from None


def read_numeric(path: Path) -> Array:
    """The two-dimensional array in a file of plain numbers. Titles, a header and # comments are passed over."""
    text = read_text(path)
    if "#" in text or "%" in text:
        text = re.sub(r"(?m)^[ \t]*(#(?![A-Z/0]+[!?]?(?:[,;\t]|$))|%).*", "", text)
    separator = _numeric_separator(text)
    if separator is None:
        text, separator = re.sub(r"(?<=\S) +(?=\S)", "\t", text), "\t"
    first = _first_numeric_line(list(islice(records(text, separator, path), 30)), path)
    if separator != ";":  # with semicolons, even 1.234 needs a closer look
        try:
            return np.loadtxt(io.StringIO(text), delimiter=separator, skiprows=first - 1, comments=None, ndmin=2)
        except ValueError:
            pass
    from pfgd_cli.formats.cells.sheet import numeric_cells

    return numeric_cells(path, text, separator, first)


def _numeric_separator(text: str) -> str | None:
    """None stands for runs of spaces."""
    lines = [line.strip() for line in head(text).split("\n") if re.match(r"\W*(\d|inf|nan)", line, re.IGNORECASE)]
    sample = "\n".join(lines)
    if re.fullmatch(r"([-+−]?\d+(,\d+([eE][-+]?\d+)?)?(\n|$))+", sample) and (
        re.search(r",0\d|[-−]0,", sample) or 0 < sample.count(",") < len(lines)
    ):
        return ";"  # one column with decimal commas: two columns of whole numbers would not look like this
    if re.fullmatch(r"([-+−]?\d+(,\d+)?( +|\n|$))+", sample) and " " in sample:
        return None
    return separator_of(sample or text)


def _first_numeric_line(top: list[Record], path: Path) -> int:
    """Lines with no number at all may stand above the data, and so may notes that an empty line sets apart."""

    def is_value(cell: str) -> bool:
        return bool(_NUMBER_LIKE.fullmatch(cell.strip()) or _NO_VALUE.fullmatch(cell.strip()))

    start = 0
    for i, (line, cells) in enumerate(top[:-1]):
        if is_value(cells[0]):
            break
        if top[i + 1][0] > line + 1 or start == i and not any(map(is_value, cells)):
            start = i + 1
    if not top:
        raise InputError("holds no numbers", file=str(path))
    return top[start][0]
