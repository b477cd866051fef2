"""What stands around a table's data: titles, the header, a line of labels, totals and notes."""

import re
from collections import Counter

import numpy as np
import pyarrow as pa

from pfgd_cli.arrays import Array
from pfgd_cli.formats.cells import arrow, numbers, typed
from pfgd_cli.formats.cells.column import trimmed
from pfgd_cli.formats.cells.delimited import Record
from pfgd_cli.formats.cells.sheet import SAMPLED_COLUMNS, SAMPLED_ROWS, Sheet, folded
from pfgd_cli.model.errors import InputError

TITLE_LINES = 30  # how far down the header is looked for, and how far up notes are
TOTAL = re.compile(r"(grand |sub)?totals?|sum|summe|gesamt|totaa?le?|all", re.IGNORECASE)
TOTAL_ROUNDING = 1e-3
_NOTE = re.compile(r"[#*]+ |(sources?|notes?|quelle)\s*:", re.IGNORECASE)
_LABEL = re.compile(r"(?!(?:nan?|null|none|n/a)$)(?!#).*[^\W\d_]{2}.*", re.IGNORECASE | re.DOTALL)


def header_of(top: list[Record], wanted: set[str]) -> Record:
    """The first line with the most wanted names; failing that, the first that is as full as the lines below."""
    if not top:
        raise InputError("is empty")
    filled = [sum(bool(cell.strip()) for cell in cells) for _, cells in top]
    usual = max(Counter(filled).items(), key=lambda item: item[::-1])[0]

    def merit(i: int) -> tuple[int, bool]:
        cells = top[i][1]
        corner = not cells[0].strip()  # a labelled matrix leaves it empty
        return len(wanted.intersection(map(folded, cells[:SAMPLED_ROWS]))), filled[i] + corner >= usual

    return top[max(range(len(top)), key=merit)]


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


def is_label(cell: str) -> bool:
    return bool(_LABEL.fullmatch(cell))


def without_labels(sheet: Sheet) -> Sheet:
    """Leave out a second header line: distinct words, also above the columns of numbers.

    One word among numbers may be a typo, so it takes two such columns, or a label that repeats its header.
    """
    labels = _row(sheet, 0)[:SAMPLED_COLUMNS]
    if len(sheet) < 2 or len(set(labels)) < len(labels) or not all(map(is_label, labels)):
        return sheet
    if numbers.readings(arrow.texts(labels)).valid.any():
        return sheet
    evidence = 0
    for header, label, cells in zip(sheet.headers, labels, sheet.cells, strict=False):
        below = trimmed(cells[1:SAMPLED_ROWS])
        if label in below.to_pylist():
            return sheet
        valid = numbers.readings(below).valid
        if valid.any() and (valid | numbers.is_missing(below)).all():
            evidence += 2 if folded(header) in folded(label).split() else 1
    if evidence < 2:
        return sheet
    sheet.source.warn("this line is read as labels for the columns, and is left out", int(sheet.lines[0]))
    return sheet.take(slice(1, None))


def without_notes(sheet: Sheet) -> Sheet:
    start = len(sheet)
    while start > 1 and len(sheet.headers) > 1 and not any(_row(sheet, start - 1)[1:]):
        start -= 1
        if len(sheet) - start > TITLE_LINES:
            return sheet
    for row in range(start, len(sheet)):
        text = _row(sheet, row)[0]
        apart = sheet.lines[row] > sheet.lines[row - 1] + 1
        if _NOTE.match(text) or apart and " " in text:
            sheet.source.warn(f"{text!r} is read as a note, and the table ends above it", int(sheet.lines[row]))
            return sheet.take(slice(row))
    return sheet


def without_totals(sheet: Sheet) -> Sheet:
    """Leave out a last or a first line that is called a total, and is one."""
    for row, others, place in ((-1, slice(None, -1), "above"), (0, slice(1, None), "below")):
        label = next(filter(None, _row(sheet, row)), "")
        named = [cell for cell in _row(sheet, row) if TOTAL.fullmatch(cell.rstrip(": "))]
        if len(sheet) <= 2 or not named:
            continue
        is_first = label == named[0]
        if (is_first or _stands_alone(sheet, row, named[0])) and _holds_a_sum(sheet, row, others):
            sheet.source.warn("this line holds the totals of the others, and is left out", int(sheet.lines[row]))
            sheet = sheet.take(others)
        elif is_first and _stands_alone(sheet, row, label):
            sheet.source.warn(
                f"{label!r} is read as data: it is not the sum of the lines {place}", int(sheet.lines[row])
            )
    return sheet


def _stands_alone(sheet: Sheet, row: int, label: str) -> bool:
    """Whether no other line has this label in that column, as it would if it were a group's name."""
    column = sheet.column_at(_row(sheet, row).index(label))
    return np.count_nonzero(column.codes == column.codes[row]) == 1


def _row(sheet: Sheet, row: int) -> list[str]:
    cells = (column[row].as_py() if _is_plain(column) else None for column in sheet.cells)
    return ["" if cell is None else str(cell).strip() for cell in cells]


def _is_plain(cells: pa.Array) -> bool:
    return not pa.types.is_temporal(cells.type) and not pa.types.is_nested(cells.type)


def _holds_a_sum(sheet: Sheet, row: int, others: slice) -> bool:
    def is_sum(values: Array) -> bool:
        total = values[row]
        return (
            np.isfinite(total) and total != 0 and abs(np.nansum(values[others]) - total) <= TOTAL_ROUNDING * abs(total)
        )

    countable = [i for i, cells in enumerate(sheet.cells) if cells.type == arrow.TEXT or typed.is_number(cells.type)]
    readings = (numbers.readings(trimmed(sheet.texts(i))) for i in countable)
    return any(is_sum(both.point) or is_sum(both.comma) for both in readings)
