"""A `Sheet` from a text table, a workbook, a Parquet file or an Arrow table."""

from collections.abc import Iterable
from itertools import zip_longest
from pathlib import Path

import numpy as np
import pyarrow as pa

from pfgd_cli.io.tables.cells import arrow, delimited, layout, parquet, workbook
from pfgd_cli.io.tables.cells.column import Source
from pfgd_cli.io.tables.cells.delimited import Record
from pfgd_cli.io.tables.cells.sheet import Sheet, folded
from pfgd_cli.model.errors import InputError


def read_sheet(path: Path, source: Source, wanted: Iterable[str], sheet: str | None, encoding: str | None) -> Sheet:
    """`wanted` names columns that the table probably has, which tells its header from titles."""
    names = set(map(folded, wanted))
    content = parquet.content(path)
    if isinstance(content, bytes) and workbook.is_workbook(content):
        return _workbook_sheet(_only_table(workbook.sheets(content, sheet, source), names), source, names)
    if sheet is not None:
        raise InputError("only a workbook has sheets")
    if isinstance(content, bytes):
        return layout.table_in_text(delimited.table_text(content, source, encoding), source, names)
    return arrow_sheet(content, source)


def arrow_sheet(table: pa.Table, source: Source) -> Sheet:
    """Its rows count as lines from 1."""
    if not table.num_rows or not table.num_columns:
        raise InputError("has no lines of data", file=source.file)
    source.decimal = source.decimal or "point"
    headers = [name.strip() for name in table.column_names]
    lines = np.arange(1, table.num_rows + 1, dtype=np.int32)
    return Sheet(headers, list(map(arrow.whole, table.columns)), lines, source)


def _only_table(sheets: dict[str, list[Record]], wanted: set[str]) -> list[Record]:
    """The one sheet that has most of the wanted columns."""
    found = {name: max(layout.names_found(rows[: layout.TITLE_LINES], wanted)) for name, rows in sheets.items() if rows}
    best = [name for name, count in found.items() if count == max(found.values())]
    if len(best) > 1:
        raise InputError(
            f"the table may be on the sheet {best[0]!r} or {best[1]!r}; name one with `sheet` beside `file`"
        )
    return sheets[best[0]] if best else []


def _workbook_sheet(rows: list[Record], source: Source, wanted: set[str]) -> Sheet:
    source.separator = None
    line, headers = layout.header_of(rows[: layout.TITLE_LINES], wanted)
    body = [row for row in rows if row[0] > line]
    padded, *cells = zip(*zip_longest(headers, *(cells for _, cells in body), fillvalue=""), strict=True)
    columns = [arrow.texts(column) for column in zip(*cells, strict=True)]
    lines = np.array([number for number, _ in body], np.int32)
    return layout.table_under(line, Sheet(list(padded), columns, lines, source), np.full(len(lines), len(columns)))
