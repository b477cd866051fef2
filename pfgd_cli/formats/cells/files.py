"""A `Sheet` from a text table, a workbook, a Parquet file or an Arrow table."""

from collections.abc import Iterable
from itertools import zip_longest

import numpy as np
import pyarrow as pa

from pfgd_cli.formats.cells import arrow, delimited, layout, typed, workbook
from pfgd_cli.formats.cells.column import Source, trimmed
from pfgd_cli.formats.cells.delimited import Grid, Record
from pfgd_cli.formats.cells.sheet import Sheet, folded
from pfgd_cli.model.errors import InputError


def read_sheet(
    data: bytes, source: Source, wanted: Iterable[str] = (), sheet: str | None = None, encoding: str | None = None
) -> Sheet:
    """The table in a file's bytes. `wanted` names columns that it probably has, which tells its header from titles."""
    names = set(map(folded, wanted))
    try:
        if workbook.is_workbook(data):
            return _trimmed_sheet(*_workbook_cells(data, source, names, sheet), source)
        if sheet is not None:
            raise InputError("only a workbook has sheets")
        if typed.is_parquet(data):
            return arrow_sheet(typed.read_parquet(data), source)
        return _trimmed_sheet(*_text_cells(delimited.table_text(data, source, encoding), source, names), source)
    except InputError as error:
        raise InputError(error.cause, error.key, source.file, error.line) from None


def arrow_sheet(table: pa.Table, source: Source) -> Sheet:
    """Its rows count as lines from 1."""
    if not table.num_rows or not table.num_columns:
        raise InputError("has no lines of data", file=source.file)
    source.decimal = source.decimal or "point"
    headers = [name.strip() for name in table.column_names]
    lines = np.arange(1, table.num_rows + 1, dtype=np.int32)
    return layout.without_totals(Sheet(headers, list(map(arrow.whole, table.columns)), lines, source))


def _text_cells(text: str, source: Source, wanted: set[str]) -> tuple[Record, Grid]:
    source.separator = delimited.separator_of(text)
    top = delimited.top_records(text, source.separator, layout.TITLE_LINES)
    header = layout.header_of(top, wanted)
    if header != top[0] and layout.has_row_names(top[0], top, text, source.separator):
        header = top[0]
    line, headers = header
    if layout.has_row_names(header, top, text, source.separator):
        source.warn("the header is one cell short, so the first cell of each line is read as its name", line)
        headers = ["", *headers]
    if len(headers) == 1:  # then the commas below it are decimal marks, or part of a text
        source.separator = None
    start = text.count("\n") + 2
    if (following := line + delimited.height(headers)) <= start:
        start = following
    elif len(top) == 1:
        raise InputError("a quotation mark opens here and is never closed", line=line)
    return (line, headers), delimited.split(text, source, start, len(headers))


def _workbook_cells(data: bytes, source: Source, wanted: set[str], sheet: str | None) -> tuple[Record, Grid]:
    rows = workbook.records(data, sheet, source)
    line, headers = layout.header_of(rows[: layout.TITLE_LINES], wanted)
    body = [row for row in rows if row[0] > line]
    padded, *cells = zip(*zip_longest(headers, *(cells for _, cells in body), fillvalue=""), strict=True)
    columns = [arrow.texts(column) for column in zip(*cells, strict=True)]
    lines = np.array([number for number, _ in body], np.int32)
    return (line, list(padded)), Grid(columns, lines, np.full(len(lines), len(columns))).without_empty_rows()


def _trimmed_sheet(header: Record, grid: Grid, source: Source) -> Sheet:
    """The cells without the columns that hold nothing at all, and without the lines that are not data."""
    line, headers = header
    if not len(grid.lines):
        raise InputError("has no lines of data under its header", line=line)
    headers = trimmed(arrow.texts(headers)).to_pylist()
    kept = [i for i, name in enumerate(headers) if name or not arrow.is_empty(trimmed(grid.columns[i])).all()]
    sheet = Sheet(headers, grid.columns, grid.lines, source, line).select(kept)
    sheet = layout.without_totals(layout.without_notes(layout.without_labels(sheet)))
    source.first_line = line + 1
    source.decimals_shown = sheet.decimals_shown
    short = np.flatnonzero(grid.counts <= kept[-1])
    if len(short := short[np.isin(grid.lines[short], sheet.lines)]):
        cause = f"has {grid.counts[short[0]]} of {len(headers)} cells; the last columns are read as empty"
        source.warn(cause, int(grid.lines[short[0]]))
    return sheet
