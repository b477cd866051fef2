"""What stands around the data of a table: titles, the header and notes."""

import re
from collections import Counter

import numpy as np
import pyarrow.compute as pc

from pfgd_cli.io.tables.cells import arrow, delimited
from pfgd_cli.io.tables.cells.column import Source, trimmed
from pfgd_cli.io.tables.cells.delimited import Record
from pfgd_cli.io.tables.cells.sheet import SAMPLED, Sheet, folded
from pfgd_cli.model.errors import InputError
from pfgd_cli.support.arrays import Array

TITLE_LINES = 30  # how far down the header is looked for, and how far up notes are
UNNAMED = ("", "Unnamed: 0", "Unnamed: 0.1", "...1")  # what pandas and readr call the first after more round trips
ID_HEADER = re.compile(r"|unnamed: 0|(.*[_ ])?id|index|row|nr|no\.?", re.IGNORECASE)
_NOTE = re.compile(r"[#*]+ |(sources?|notes?|quelle)\s*:", re.IGNORECASE)
_LABEL = re.compile(r"(?!(?:nan?|null|none|n/a|true|false|inf)$)(?!#).*[^\W\d_]{2}.*", re.IGNORECASE | re.DOTALL)
_VALUE = re.compile(  # a number, or what stands in the place of one
    r"[\W_]*\d[\d\W]*([ed][-+−]?\d+)?\W*|[-+]?(nan|inf|infinity)|n/?a|null|none|true|false|#\S*|[-?.]+", re.IGNORECASE
)
EMPTY_LINE = "this empty line may be a missing value, or only a gap; fill it in, or remove it"


def table_in_text(text: str, source: Source, wanted: set[str]) -> Sheet:
    source.separator = delimited.separator_of(text)
    top = delimited.top_records(text, source.separator, TITLE_LINES)
    starts_as_in_r = top and has_row_names(top[0], top, text, source.separator)
    line, headers = header = top[0] if starts_as_in_r else header_of(top, wanted)
    if has_row_names(header, top, text, source.separator):
        headers = ["", *headers]
    if len(headers) == 1:  # then the commas below it are decimal marks, or part of a text
        source.separator = None
    start, end = line + delimited.height(headers), text.count("\n") + 2
    if start > end and len(top) == 1:
        raise InputError("a quotation mark opens here and is never closed", line=line)
    return table_under(line, *delimited.split(text, source, min(start, end), headers))


def table_under(line: int, body: Sheet, counts: Array) -> Sheet:
    """The body under a header on this line, without the columns that hold nothing at all and the notes below it.

    `counts` has the number of cells that were typed in each row.
    """
    if not len(body):
        raise InputError("has no lines of data under its header", line=line)
    headers = trimmed(arrow.texts(body.headers)).to_pylist()
    kept = [i for i, name in enumerate(headers) if name or not arrow.is_empty(trimmed(body.cells[i])).all()]
    sheet = _without_notes(Sheet(headers, body.cells, body.lines, body.source, line).select(kept))
    sheet.source.first_line = line + 1
    sheet.source.decimals_shown = sheet.decimals_shown
    counts = counts[: len(sheet)]
    if (short := counts <= kept[-1]).any():
        cause = f"has {counts[short][0]} of {len(headers)} cells, and any of them may be the one left out"
        raise InputError(f"{cause}; write a separator for each empty cell", line=int(sheet.lines[short][0]))
    first_cells = trimmed(sheet.cells[0])
    for row in np.flatnonzero(arrow.positions_in(first_cells, arrow.texts(sheet.headers[:1])) == 0)[:1].tolist():
        if len(kept) > 1 and sheet.row(row) == sheet.headers:
            raise InputError("this line repeats the header; remove it", line=int(sheet.lines[row]))
    if len(kept) == 1:
        heights = 1 + arrow.to_numpy(pc.count_substring(sheet.cells[0], "\n"))
        if (gap := np.diff(sheet.lines) > heights[:-1]).any():
            raise InputError(EMPTY_LINE, line=int(sheet.lines[1:][gap][0]) - 1)
    return sheet


def names_found(top: list[Record], wanted: set[str]) -> list[int]:
    return [len(wanted.intersection(map(folded, cells[:SAMPLED]))) for _, cells in top]


def header_of(top: list[Record], wanted: set[str]) -> Record:
    """The first line with the most wanted names; failing that, the first that is as full as the lines below."""
    if not top:
        raise InputError("is empty")
    filled = [sum(bool(cell.strip()) for cell in cells) for _, cells in top]
    usual = max(Counter(filled).items(), key=lambda item: item[::-1])[0]

    found = names_found(top, wanted)

    def merit(i: int) -> tuple[int, bool]:
        corner = not top[i][1][0].strip()  # a labelled matrix leaves it empty
        return found[i], filled[i] + corner >= usual

    def shape(cells: list[str]) -> list[bool]:
        return [is_value(cell) for cell in cells if cell.strip()]

    at = max(range(len(top)), key=merit)
    line, cells = top[at - 1]
    is_adjacent = at and line + 1 == top[at][0]
    if is_adjacent and filled[at - 1] >= filled[at] and any(shape(cells) == shape(below) for _, below in top[at + 1 :]):
        cause = "this line above the header may be a title or data"
        raise InputError(f"{cause}; put an empty line under a title, and data under the header", line=line)
    return top[at]


def has_row_names(header: Record, top: list[Record], text: str, separator: str | None) -> bool:
    """Whether the lines start with a name that has no header, as R's write.table saves them.

    A decimal comma or an unquoted comma gives a line one cell too many as well, so the names must look like R's.
    """
    line, headers = header
    below = [(number, cells) for number, cells in top if number > line]
    names = [cells[0] for _, cells in below]
    if {len(cells) for _, cells in below} != {len(headers) + 1} or len(set(names)) < len(names):
        return False
    if not any(cells[-1].strip() for _, cells in below):  # only a separator after each line
        return False
    typed_lines = text.split("\n", below[-1][0])
    if all(typed_lines[number - 1].startswith('"') for number in (line, *(number for number, _ in below))):
        return True
    if separator != ",":
        return len(headers) > 1 and (separator == "\t" or names == list(map(str, range(1, len(names) + 1))))
    halves = (
        all(re.fullmatch(r"-?\d+,\d+", ",".join(cells[j : j + 2])) for _, cells in below)
        for j in range(1, len(headers))
    )
    return len(headers) > 1 and names == list(map(str, range(1, len(names) + 1))) and not any(halves)


def lacks_header(sheet: Sheet, position: int) -> bool:
    """Also if its header was made up when the file was read and saved again, as R's read.csv makes up X."""
    if sheet.headers[position] == "X" and position == 1 and not sheet.headers[0]:
        return counts_from(1, sheet.texts(position).to_pylist())
    return sheet.headers[position] in UNNAMED


def is_label(cell: str) -> bool:
    return bool(_LABEL.fullmatch(cell))


def is_value(cell: str) -> bool:
    return bool(_VALUE.fullmatch(cell.strip()))


def starts_with_labels(sheet: Sheet) -> bool:
    """Whether the first line may be a second header: distinct words, also above a column of numbers."""
    labels = sheet.select(range(min(len(sheet.headers), SAMPLED))).row(0)
    if len(sheet) < 2 or len(set(labels)) < len(labels) or not all(map(is_label, labels)):
        return False
    below = sheet.take(slice(1, SAMPLED))
    columns = (below.column_at(i).vocabulary for i in range(len(labels)))
    return any(one.readings.valid.any() and (one.readings.valid | one.missing).all() for one in columns)


def _without_notes(sheet: Sheet) -> Sheet:
    """Below the data, a lone text is a note if it is marked as one, or is set apart and unlike any name above."""
    start = len(sheet)
    while start > 1 and len(sheet.headers) > 1 and not any(sheet.row(start - 1)[1:]):
        start -= 1
        if len(sheet) - start > TITLE_LINES:
            return sheet
    for row in range(start, len(sheet)):
        text, line = sheet.row(row)[0], int(sheet.lines[row])
        is_marked = _NOTE.match(text)
        if is_marked or line > sheet.lines[row - 1] + 1 and " " in text:
            if not is_marked and arrow.matches(trimmed(sheet.cells[0][:row]), ".* .*").any():
                cause = f"{text!r} may be a note, or a name with empty cells"
                raise InputError(
                    f"{cause}; start a note with `Note:`, or remove the empty line above a name", line=line
                )
            sheet.source.warn(f"{text!r} is read as a note, and the table ends above it", line)
            return sheet.take(slice(row))
    return sheet


def counts_from(start: int, cells: list[str]) -> bool:
    return [cell.strip() for cell in cells] == list(map(str, range(start, start + len(cells))))
