"""The cells of a text table or a workbook's sheet, under their header."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa

from pfgd_cli.arrays import Array
from pfgd_cli.formats.cells import arrow, delimited, numbers, workbook
from pfgd_cli.formats.cells.arrow import Texts
from pfgd_cli.formats.cells.column import Column, Source, trimmed
from pfgd_cli.formats.cells.delimited import Record
from pfgd_cli.formats.cells.splitting import split, transposed, without_empty_rows
from pfgd_cli.model.errors import InputError, Key, suggestion

TOTAL = re.compile(r"(grand |sub)?totals?|sum|summe|gesamt|totaa?le?|all", re.IGNORECASE)
_NOTE = re.compile(r"[#*]+ |(sources?|notes?|quelle)\s*:", re.IGNORECASE)
_TITLE_LINES = 30  # how far down the header is looked for


def folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def find(name: str, headers: Sequence[str]) -> list[int]:
    """The headers that a name means: as it is spelled, or else in another case or spacing."""
    exact = [i for i, header in enumerate(headers) if header == name]
    return exact or [i for i, header in enumerate(headers) if folded(header) == folded(name)]


class Sheet:
    """A table in a file. `wanted` names columns that it probably has, which tells its header from any titles."""

    def __init__(self, path: Path, source: Source, sheet: str | None, wanted: Iterable[str]) -> None:
        self.source, wanted = source, set(map(folded, wanted))
        if workbook.is_workbook(path):
            rows = workbook.records(path, sheet, source)
            self.header_line, headers = _header(rows[:_TITLE_LINES], wanted, source)
            cells = transposed([row for row in rows if row[0] > self.header_line], len(headers), source)
        elif sheet is not None:
            raise InputError("only a workbook has sheets", file=source.file)
        else:
            text = delimited.read_text(path)
            source.separator = delimited.separator_of(text)
            top = list(islice(delimited.records(text, source.separator, path), _TITLE_LINES))
            self.header_line, headers = _header(top, wanted, source)
            if len(headers) == 1:  # then the commas below it are decimal marks, or part of a text
                source.separator = None
            first = next((line for line, _ in top if line > self.header_line), None)
            cells = split(path, text, source, first, len(headers)) if first else ([], np.empty(0, int))
        columns, self.lines = without_empty_rows(cells)
        if not len(self.lines):
            raise InputError("has no lines of data under its header", file=source.file, line=self.header_line)
        headers = trimmed(arrow.texts(headers)).to_pylist()
        kept = [i for i, name in enumerate(headers) if name or not arrow.is_empty(trimmed(columns[i])).all()]
        self.headers: list[str] = [headers[i] for i in kept]
        self._cells = [columns[i] for i in kept]
        self._columns: dict[int, Column] = {}
        source.first_line, source.decimals_shown = self.header_line + 1, self._decimals_shown
        self._drop_footer()

    def __len__(self) -> int:
        return len(self.lines)

    def position(self, name: str, key: Key) -> int:
        found = find(name, self.headers)
        if len(found) != 1:
            cause = f"has {len(found)} columns named {name!r}" if found else f"has no column {name!r}"
            hint = "" if found else suggestion(name, filter(None, self.headers))
            raise InputError(cause + hint, key, self.source.file, self.header_line)
        return found[0]

    def column(self, name: str, key: Key) -> Column:
        return self.column_at(self.position(name, key))

    def column_at(self, position: int) -> Column:
        if position not in self._columns:
            self._columns[position] = Column(self.headers[position], self._cells[position], self.source, self.lines)
        return self._columns[position]

    def header_cells(self, positions: Sequence[int], name: str) -> Column:
        headers = arrow.texts([self.headers[i] for i in positions])
        return Column(name, headers, self.source, np.full(len(positions), self.header_line))

    def melted(self, positions: Sequence[int], name: str) -> Column:
        """The cells of some columns, row by row."""
        headers = self.header_cells(positions, name)
        return _melted([self._cells[i] for i in positions], self.lines, headers, name)

    def _decimals_shown(self) -> set[str]:
        """The decimal marks of the columns that hold only numbers."""
        shown = set()
        for cells in self._cells[:200]:
            top = trimmed(cells[:1000])
            both = numbers.readings(top)
            if (arrow.is_empty(top) | ~np.isnan(np.fmax(both.point, both.comma))).all():
                shown |= {decimal for decimal in ("point", "comma") if both.only(decimal).any()}
        return shown

    def _drop_footer(self) -> None:
        """Leave out notes under the data, and a last line of totals."""
        start = len(self)
        while start > 1 and len(self._cells) > 1 and not any(self._row(start - 1)[1:]):
            start -= 1
            if len(self) - start > _TITLE_LINES:
                return
        for row in range(start, len(self)):
            text, apart = self._row(row)[0], self.lines[row] > self.lines[row - 1] + 1
            if _NOTE.match(text) or apart and " " in text:
                self.source.warn(f"{text!r} is read as a note, and the table ends above it", int(self.lines[row]))
                self._truncate(row)
                break
        label = next(filter(None, self._row(len(self) - 1)))
        if len(self) > 2 and TOTAL.fullmatch(label.rstrip(": ")):
            if any(map(_ends_with_its_sum, self._cells)):
                self.source.warn("this line holds the totals of the others, and is left out", int(self.lines[-1]))
                self._truncate(len(self) - 1)
            else:
                self.source.warn(
                    f"{label!r} is read as data: it is not the sum of the lines above", int(self.lines[-1])
                )

    def _row(self, row: int) -> list[str]:
        return [cells[row].as_py().strip() for cells in self._cells]

    def _truncate(self, rows: int) -> None:
        self._cells, self.lines = [cells[:rows] for cells in self._cells], self.lines[:rows]


def _ends_with_its_sum(cells: Texts) -> bool:
    both = numbers.readings(trimmed(cells))
    sums = ((np.nansum(values[:-1]), values[-1]) for values in (both.point, both.comma) if np.isfinite(values[-1]))
    return any(last != 0 and abs(above - last) <= 1e-3 * abs(last) for above, last in sums)


def _header(top: list[Record], wanted: set[str], source: Source) -> Record:
    """The first line with the most wanted names; failing that, the first that is as full as the lines below."""
    if not top:
        raise InputError("is empty", file=source.file)
    filled = [sum(bool(cell.strip()) for cell in cells) for _, cells in top]
    usual = max(Counter(filled).items(), key=lambda item: item[::-1])[0]

    def merit(i: int) -> tuple[int, bool]:
        cells = top[i][1]
        corner = not cells[0].strip()  # a labelled matrix leaves it empty
        return len(wanted.intersection(map(folded, cells[:1000]))), filled[i] + corner >= usual

    return top[max(range(len(top)), key=merit)]


def _melted(columns: list[Texts], lines: Array, headers: Column, name: str) -> Column:
    row, column = np.divmod(np.arange(len(lines) * len(columns)), len(columns))
    melted = Column(name, arrow.take(pa.concat_arrays(columns), column * len(lines) + row), headers.source, lines[row])
    melted.headers = headers.take(column)
    return melted


def numeric_cells(path: Path, text: str, separator: str, first: int) -> Array:
    """The numbers of a file without a header, from line `first` on, in any spelling."""
    source = Source(str(path), separator)
    width = next(len(cells) for line, cells in delimited.records(text, separator, path) if line >= first)
    columns, lines = without_empty_rows(split(path, text, source, first, width))
    while arrow.is_empty(trimmed(columns[-1])).all():
        columns.pop()
    headers = Column("", arrow.texts([str(i + 1) for i in range(len(columns))]), source)
    try:
        return _melted(columns, lines, headers, "").numbers(()).reshape(len(lines), -1)
    except InputError as error:
        cause = error.cause
        if error.line == lines[0] and cause.startswith("column '1'") and len(columns) > 1:
            cause += "; a table with names needs `column` or `labels: true`"
        raise InputError(cause, (), error.file, error.line) from None
