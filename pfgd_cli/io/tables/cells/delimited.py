"""Cutting a text table into cells: its separator, its first lines as records, and its body as columns."""

import csv
import io
import re
from collections import defaultdict
from itertools import accumulate, groupby
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from pfgd_cli.io.files.records import ESCAPED, unescaped
from pfgd_cli.io.files.text import NAME_THE_ENCODING, decode
from pfgd_cli.io.tables.cells import arrow
from pfgd_cli.io.tables.cells.arrow import Texts
from pfgd_cli.io.tables.cells.column import Source, trimmed
from pfgd_cli.io.tables.cells.sheet import Sheet
from pfgd_cli.model.errors import InputError
from pfgd_cli.support.arrays import Array

Record = tuple[int, list[str]]  # the number of the line on which it starts, and its cells

SEPARATORS = "\t;|,"  # the comma comes last, so that it loses a tie: it may be a decimal mark
NO_SEPARATOR = "\x1f"
HEAD_LINES = 200  # the layout is judged from these,
HEAD_CHARACTERS = 2_000_000  # or from fewer, if they are long
MAX_WIDTH = 2_000_000  # Arrow needs a kilobyte for each column
MAX_BLOCK = np.iinfo(np.int32).max  # Arrow's largest block, in one of which a record must fit
_DECORATION = re.compile(r"[ \t]*(```\w*|\"?sep=.\"?[,;\t]*)[ \t]*(?=\n|$)", re.IGNORECASE)
_GAP = r"(?<=\S) +(?=\S)"
_QUOTED_WORDS = re.compile(r'\s*"[^"\n]*"( "[^"\n]*")+ *\n')  # the header of R's write.table


def table_text(data: bytes, source: Source, encoding: str | None) -> str:
    """A code fence and Excel's `sep=` line are left as empty lines."""
    text = decode(data, source.warn, encoding, NAME_THE_ENCODING).rstrip("\n ").removesuffix("\n```")
    return text[found.end() :] if (found := _DECORATION.match(text)) else text


def head(text: str, lines: int = HEAD_LINES) -> str:
    end = -1
    for _ in range(lines):
        if (end := text.find("\n", end + 1)) < 0:
            return text
        if end > HEAD_CHARACTERS and text.count("\n", 0, end) > 1:
            break
    return text[:end]


def separator_of(text: str) -> str | None:
    """The mark that cuts the longest run of lines into equally many cells; None for a single column."""
    sample = head(text)

    def longest_run(mark: str) -> int:
        widths = (len(cells) for _, cells in _records(sample, mark))
        return max((len(list(run)) for width, run in groupby(widths) if width > 1), default=0)

    if _QUOTED_WORDS.match(sample):
        return " "
    runs = {mark: longest_run(mark) for mark in SEPARATORS if mark in sample}
    return max(runs, key=runs.__getitem__) if any(runs.values()) else None


def with_separator_of_numbers(text: str) -> tuple[str, str]:
    """For a file of numbers, whose own lines decide it. Runs of spaces between them become tabs."""
    lines = [line.strip() for line in head(text).split("\n") if re.match(r"\W*(\d|inf|nan)", line, re.IGNORECASE)]
    sample = "\n".join(lines)
    if re.fullmatch(r"([-+−]?\d+(,\d+([eE][-+]?\d+)?)?(\n|$))+", sample) and (
        re.search(r",0\d|[-−]0,", sample) or 0 < sample.count(",") < len(lines)
    ):
        return text, ";"  # one column with decimal commas: two columns of whole numbers would not look like this
    is_spaced = " " in sample and re.fullmatch(r"([-+−]?\d+(,\d+)?( +|\n|$))+", sample)
    if not is_spaced and (separator := separator_of(sample or text)) and separator != " ":
        return text, separator
    text = re.sub(r"(?m)\t[ \t]*$", "", text)
    if '"' in text:
        return re.sub(rf'("[^"\n]*")|{_GAP}', lambda found: found[1] or "\t", text), "\t"
    return re.sub(_GAP, "\t", text), "\t"


def top_records(text: str, separator: str | None, count: int) -> list[Record]:
    """The first records that hold anything."""
    records = _records(head(text), separator or NO_SEPARATOR)[:count]
    return [(line, list(map(unescaped, cells))) for line, cells in records]


def height(cells: list[str]) -> int:
    """The lines that a record takes up."""
    return 1 + "".join(cells).count("\n")


def split(text: str, source: Source, first: int, headers: list[str]) -> tuple[Sheet, Array]:
    """The rows that hold anything, from line `first` on, and the number of cells that each had.

    Short ones are filled up, and long ones are an error.
    """
    width = len(headers)
    mark = source.separator or NO_SEPARATOR
    body = _quotes_first((text + "\n").split("\n", first - 1)[-1], mark) + "\n"
    columns, others = _parsed(body, mark, width)
    size = len(columns[0]) + len(others)
    counts = np.full(size, width)
    overfull = np.zeros(size, bool)
    if others:
        places = [np.setdiff1d(np.arange(size), [row.number - 1 for row in others])]
        parts = [columns]
        by_width = defaultdict(list)
        for row in others:
            by_width[row.actual_columns].append(row)
        for count, group in by_width.items():
            rows = np.array([row.number - 1 for row in group])
            cells, _ = _parsed("".join(row.text + "\n" for row in group), mark, count)
            counts[rows] = count
            for surplus in cells[width:]:
                overfull[rows] |= ~arrow.is_empty(trimmed(surplus))
            places.append(rows)
            parts.append(cells[:width] + [arrow.texts([""] * len(rows))] * (width - count))
        order = np.argsort(np.concatenate(places))
        columns = [arrow.take(pa.concat_arrays(pieces), order) for pieces in zip(*parts, strict=True)]
    heights = np.ones(size, np.int32)
    if size != body.count("\n"):
        heights += sum(arrow.to_numpy(pc.count_substring(column, "\n")) for column in columns)
    lines = (first + np.cumsum(heights) - heights).astype(np.int32)
    if overfull[:-1].any():
        at = overfull.argmax()
        advice = "; a text or number with a comma in it needs quotes" if mark == "," else ""
        raise InputError(f"has {counts[at]} cells, not {width}{advice}", line=int(lines[at]))
    if heights[-1] > 1 or overfull[-1]:  # only an open quote swallows the empty line that was added
        raise InputError("a quotation mark opens here and is never closed", line=int(lines[-1]))
    _refuse_swallowed_lines(columns, np.flatnonzero(heights > 1), lines, mark)
    if "'" in body:
        columns = [arrow.replace(column, (ESCAPED, r"\1")) for column in columns]
    kept = _filled_rows([column[:-1] for column in columns])
    return Sheet(headers, columns, lines, source).take(kept), counts[kept]


def _filled_rows(columns: list[Texts]) -> Array | slice:
    empty = np.ones(len(columns[0]), bool)
    for column in columns:
        empty &= arrow.is_empty(trimmed(column))
        if not empty.any():
            return slice(len(empty))
    return np.flatnonzero(~empty)


def _refuse_swallowed_lines(columns: list[Texts], tall: Array, lines: Array, mark: str) -> None:
    """Two stray quotation marks make one cell of lines that would have just the right number of cells without them."""
    width = len(columns)
    for j, column in enumerate(columns if width > 1 else ()):
        for line, cell in zip(lines[tall], arrow.take(column, tall).to_pylist(), strict=True):
            marks = [part.count(mark) for part in cell.split("\n")]
            if marks == [width - 1 - j, *[width - 1] * (len(marks) - 2), j] and len(marks) > 1:
                cause = "a quoted cell starts here, which may be one text or further lines of the table"
                raise InputError(f"{cause}; remove its quotation marks, or its line breaks", line=int(line))


def _quotes_first(text: str, mark: str) -> str:
    """Arrow takes a quotation mark for one only at the very start of a cell, so the spaces before it must go."""
    if ' "' not in text or f"{mark} " not in text and "\n " not in text and not text.startswith(" "):
        return text
    return re.sub(rf'(?<![^{re.escape(mark)}\n]) *("[^"]*(?:""[^"]*)*")', r"\1", text)


def _parsed(text: str, mark: str, width: int) -> tuple[list[Texts], list[Any]]:
    """The columns of the records that have `width` cells or none, and Arrow's description of each other record."""
    if width > MAX_WIDTH:
        raise InputError(f"a line has {width:,} cells, more than the limit of {MAX_WIDTH:,}")
    others = []

    def set_aside(row: Any) -> str:
        others.append(row)
        return "skip"

    names = list(map(str, range(width)))
    data = text.encode()
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=min(len(data) + 1, MAX_BLOCK)),
            pyarrow.csv.ParseOptions(
                delimiter=mark, newlines_in_values='"' in text, ignore_empty_lines=False, invalid_row_handler=set_aside
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, arrow.TEXT), check_utf8=False),
        )
    except pa.ArrowInvalid as error:
        raise InputError(f"cannot be read as a table: {error}") from None
    return [arrow.whole(column) for column in table.columns], others


def _records(text: str, mark: str) -> list[Record]:
    """Those that hold anything, in a few lines of any widths. Arrow would have to be told the width."""
    usual_limit = csv.field_size_limit(MAX_BLOCK)  # under the wrong mark, a whole line is one cell
    try:
        rows = list(csv.reader(io.StringIO(_quotes_first(text, mark).removesuffix("\n") + "\n"), delimiter=mark))
    finally:
        csv.field_size_limit(usual_limit)
    lines = accumulate(map(height, rows), initial=1)
    return [(line, cells) for line, cells in zip(lines, rows, strict=False) if "".join(cells).strip()]
