"""What stands around the data of a table or a file of numbers: titles, comments, the header and notes."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from pfgd_cli.io.tables.cells import arrow, delimited
from pfgd_cli.io.tables.cells.column import Source, trimmed
from pfgd_cli.io.tables.cells.delimited import Grid, Record
from pfgd_cli.io.tables.cells.sheet import SAMPLED, Sheet, folded
from pfgd_cli.model.errors import InputError

TITLE_LINES = 30  # how far down the header is looked for, and how far up notes are
UNNAMED = ("", "Unnamed: 0", "Unnamed: 0.1", "...1")  # what pandas and readr call the first after more round trips
ID_HEADER = re.compile(r"|unnamed: 0|(.*[_ ])?id|index|row|nr|no\.?", re.IGNORECASE)
_NOTE = re.compile(r"[#*]+ |(sources?|notes?|quelle)\s*:", re.IGNORECASE)
_LABEL = re.compile(r"(?!(?:nan?|null|none|n/a|true|false|inf)$)(?!#).*[^\W\d_]{2}.*", re.IGNORECASE | re.DOTALL)
_VALUE = re.compile(  # a number, or what stands in the place of one
    r"[\W_]*\d[\d\W]*([ed][-+−]?\d+)?\W*|[-+]?(nan|inf|infinity)|n/?a|null|none|true|false|#\S*|[-?.]+", re.IGNORECASE
)
_MISTYPED = re.compile(r"[-+−]?(\d[\d.,]*[^\W\d][\d.,]*|[\d.,]*[^\W\d]\d*[.,]\d+|[.,]\d*[^\W\d]\d*|[OlI]\d+)")
_COMMENT = re.compile(r"(?m)^[ \t]*[#%].*")
_BANNER = re.compile(r"(?m)^#+\n(#.*[^#\n].*\n)+#+$")
# What spreadsheets save in place of a number, in any language: ####, #N/A, #WERT!, #¡DIV/0!, #Name?
_SPREADSHEET_ERROR = re.compile(r"#{2,}|#[¡¿]?[^\W\d_][\w/]*[!?]|#[A-ZÀ-ÞА-Я][A-ZÀ-ÞА-Я/.]+|#[Nn]/?[Aa]|#Error")
_EMPTY_LINE = "this empty line may be a missing value, or only a gap; fill it in, or remove it"


@dataclass
class NumbersLayout:
    sheet: Sheet
    has_header: bool
    commented_header: list[str] | None  # the words of a comment right above the data, as numpy.savetxt writes a header
    ends_in_separators: bool


def table_in_text(text: str, source: Source, wanted: set[str]) -> Sheet:
    source.separator = delimited.separator_of(text)
    top = delimited.top_records(text, source.separator, TITLE_LINES)
    starts_as_in_r = top and _has_row_names(top[0], top, text, source.separator)
    line, headers = header = top[0] if starts_as_in_r else header_of(top, wanted)
    if _has_row_names(header, top, text, source.separator):
        headers = ["", *headers]
    if len(headers) == 1:  # then the commas below it are decimal marks, or part of a text
        source.separator = None
    start, end = line + delimited.height(headers), text.count("\n") + 2
    if start > end and len(top) == 1:
        raise InputError("a quotation mark opens here and is never closed", line=line)
    return table_under((line, headers), delimited.split(text, source, min(start, end), len(headers)), source)


def table_under(header: Record, grid: Grid, source: Source) -> Sheet:
    """The cells without the columns that hold nothing at all, and without the notes below them."""
    line, headers = header
    if not len(grid.lines):
        raise InputError("has no lines of data under its header", line=line)
    headers = trimmed(arrow.texts(headers)).to_pylist()
    kept = [i for i, name in enumerate(headers) if name or not arrow.is_empty(trimmed(grid.columns[i])).all()]
    sheet = _without_notes(Sheet(headers, grid.columns, grid.lines, source, line).select(kept))
    source.first_line = line + 1
    source.decimals_shown = sheet.decimals_shown
    counts = grid.counts[: len(sheet)]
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
            raise InputError(_EMPTY_LINE, line=int(sheet.lines[1:][gap][0]) - 1)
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


def _has_row_names(header: Record, top: list[Record], text: str, separator: str | None) -> bool:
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


def numbers_in_text(whole: str, source: Source, has_header: bool | None) -> NumbersLayout:
    """A file of numbers needs no header, and may have comments."""
    has_comments = "#" in whole or "%" in whole
    text, source.separator = delimited.with_separator_of_numbers(_COMMENT.sub("", whole) if has_comments else whole)
    top = delimited.top_records(text, source.separator, TITLE_LINES)
    if not top:
        raise InputError("holds no numbers")
    start = 0 if has_header is False else _first_data(top, text, source.separator, bool(has_header))
    first_line, first_cells = top[start]
    grid = delimited.split(text, source, first_line, len(first_cells))
    headers = _headers(top[start - 1], top, text, source.separator) if start else None
    columns = grid.columns
    while arrow.is_empty(trimmed(columns[-1])).all():
        if headers and headers[len(columns) - 1]:
            raise InputError(f"the last column, {headers[len(columns) - 1]!r}, is empty", line=first_line)
        columns = columns[:-1]
    width = len(columns)
    _refuse_gaps(whole, top[start - 1][0] if headers else first_line, int(grid.lines[-1]), width)
    comments = _comments(whole, source.separator, width) if has_comments else {}
    sheet = Sheet(headers[:width] if headers else [str(j + 1) for j in range(width)], columns, grid.lines, source)
    return NumbersLayout(sheet, bool(headers), comments.get(first_line - 1), bool((grid.counts > width).all()))


def _refuse_gaps(text: str, first: int, last: int, width: int) -> None:
    """Left out of one file, a line without values would shift it against the others."""
    pattern = re.compile(r'\n[,;|" \t]*(?=\n)' if width == 1 else r'\n(?:[,;|"]|\t(?=\t*\n))[,;|" \t]*(?=\n)')
    gap = pattern.search(text, len(delimited.head(text, first)))
    if gap and (line := text.count("\n", 0, gap.end()) + 1) < last:
        raise InputError(_EMPTY_LINE, line=line)


def _comments(text: str, separator: str, width: int) -> dict[int, list[str]]:
    """By their lines, the comments with a word for each column. One that may as well be data is refused."""
    text = _BANNER.sub(lambda found: "\n" * found[0].count("\n"), text)
    worded = {}
    line, seen = 1, 0
    for found in _COMMENT.finditer(text):
        line, seen = line + text.count("\n", seen, found.start()), found.start()
        mark = separator if separator in found[0] else None
        first, *rest = (cell.strip() for cell in found[0].strip().rstrip(separator).split(mark))
        is_lost_number = _SPREADSHEET_ERROR.fullmatch(first) or re.fullmatch(r"[#%][-+.\d]*\d", first)
        is_name = rest and not re.fullmatch(r"[#%]+(\s+[-+.\deE]+)?", first)
        if len(rest) == width - 1 and all(map(is_value, rest)) and (is_lost_number or is_name):
            cause = f"{first!r} is not a number, and may start a comment or a line of data"
            raise InputError(f"{cause}; remove the line, or put a name in quotation marks", line=line)
        if len(words := [word.strip() for word in found[0].lstrip("#% \t").split(mark)]) == width:
            worded[line] = words
    return worded


def counts_from(start: int, cells: list[str]) -> bool:
    return [cell.strip() for cell in cells] == list(map(str, range(start, start + len(cells))))


def _first_data(top: list[Record], text: str, separator: str, has_header: bool) -> int:
    """Lines with no number at all may stand above the data, and so may titles that an empty line sets apart."""
    start = 0
    for i, (line, cells) in enumerate(top[:-1]):
        first = cells[0].strip()
        below = top[i + 1][1]
        if first in UNNAMED and len(cells) == len(below) > 1 and below[0].strip():
            named_rows = not any(is_value(record[0]) for _, record in top[i + 1 :])
            if named_rows or counts_from(0, cells[1:]) or not all(map(is_value, filter(None, cells[1:]))):
                return i + 1
        if _has_row_names(top[i], top, text, separator):
            return i + 1
        if is_value(first) or _MISTYPED.fullmatch(first) and all(map(is_value, cells[1:])):
            break
        is_named_row = start and len(cells) == len(top[start - 1][1]) > 1 and all(map(is_value, cells[1:]))
        if is_named_row:
            break
        # One damaged line may have hidden the separator.
        parts = cells if len(cells) > 1 else re.split(f"[{delimited.SEPARATORS}]", first)
        if top[i + 1][0] > line + 1 or start == i and not any(map(is_value, parts)):
            start = i + 1
    is_adjacent = start and top[start][0] == top[start - 1][0] + 1
    if has_header and not is_adjacent and (not start or len(top[start - 1][1]) != len(top[start][1])):
        start += 1
    if start == len(top):
        raise InputError("has no lines of data under its header", line=top[-1][0])
    return start


def _headers(record: Record, top: list[Record], text: str, separator: str) -> list[str] | None:
    """A name for each column, if the line above the data has one."""
    headers = [cell.strip() for cell in record[1]]
    if _has_row_names(record, top, text, separator):
        return ["", *headers]
    line, cells = next(below for below in top if below[0] > record[0])
    if line > record[0] + 1 and headers[0] not in UNNAMED and any(map(is_value, headers[1:])):
        return None  # a title such as Year,2024
    named, filled = (max(j + 1 for j, cell in enumerate(row) if cell.strip()) for row in (headers, cells))
    above = next((other for number, other in top if number == record[0] - 1), [])
    if len(above) == len(headers) and all(cell.strip() for cell in above[1:named]) and named >= filled > 1:
        cause = "this line or the one above it may be the header"
        raise InputError(f"{cause}; remove a line of units, or put an empty line under a title", line=record[0])
    if filled <= named <= len(cells):
        return (headers + [""] * len(cells))[: len(cells)]
    if named > 1 and line == record[0] + 1 and (separator != "\t" or filled > 1):
        cause = f"this line has {named} cells above {filled} columns of numbers, and may be a title or a header"
        raise InputError(f"{cause}; put an empty line under a title, or give each column a header", line=record[0])
    return None
