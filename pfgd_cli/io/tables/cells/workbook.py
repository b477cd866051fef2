"""A workbook's sheets as text cells. The reader of each kind tells merged cells and errors itself."""

import io
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import datetime, time, timedelta
from decimal import Decimal
from functools import partial
from typing import Any

from pfgd_cli.io.files.sources import library_errors, require_unpacked_size
from pfgd_cli.io.tables.cells import arrow
from pfgd_cli.io.tables.cells.column import UNCOMPUTED, Source
from pfgd_cli.io.tables.cells.delimited import Record
from pfgd_cli.model.errors import InputError, suggestion

ZIP_MAGIC = b"PK\x03\x04"
XLS_MAGIC = b"\xd0\xcf\x11\xe0"


@dataclass
class Page:
    """The values by row and column, and the rows and columns of each merged range. All count from 0."""

    rows: dict[int, dict[int, Any]] = field(default_factory=dict)
    merged: list[tuple[range, range]] = field(default_factory=list)

    def put(self, row: int, column: int, value: Any) -> None:
        if value is not None and value != "":
            self.rows.setdefault(row, {})[column] = value


Tab = tuple[str, bool, Callable[[], Page]]  # a sheet's name, whether it is visible, and what reads it


def is_workbook(data: bytes) -> bool:
    """By its first bytes, since programs save text as .xls, and people rename workbooks to .csv."""
    return data.startswith((ZIP_MAGIC, XLS_MAGIC))


def sheets(data: bytes, name: str | None, source: Source) -> dict[str, list[Record]]:
    """The rows that hold anything, of the named sheet or else of each visible one."""
    with library_errors("a workbook"):
        tabs = list(_tabs(data))
        if name is None:
            pages = {title: read() for title, is_visible, read in tabs if is_visible}
        else:
            pages = {title: read() for title, _, read in tabs if title.strip().casefold() == name.casefold()}
    if not pages:
        raise InputError(f"has no sheet {name!r}{suggestion(name, [title for title, _, _ in tabs])}")
    values = (value for page in pages.values() for row in page.rows.values() for value in row.values())
    source.typed_numbers = arrow.texts([_text(value) for value in values if isinstance(value, float | Decimal)])
    return {title: _records(page) for title, page in pages.items()}


def _records(page: Page) -> list[Record]:
    """A merged range's value stands in each of its cells, unless it is a title or a note: alone in its row."""
    alone = {i for i, row in page.rows.items() if len(row) == 1}
    for rows, columns in page.merged:
        value = page.rows.get(rows[0], {}).get(columns[0])
        for i in rows if value is not None else ():
            if i in page.rows:
                page.rows[i] |= dict.fromkeys(columns[:1] if rows[0] in alone else columns, value)
    records = ((i + 1, [_text(row.get(j, "")) for j in range(max(row) + 1)]) for i, row in sorted(page.rows.items()))
    return [(line, cells) for line, cells in records if "".join(cells).strip()]


def _text(cell: Any) -> str:
    if isinstance(cell, bool):
        return str(cell).upper()
    if isinstance(cell, float | Decimal):
        return repr(float(cell)).removesuffix(".0")
    if isinstance(cell, datetime) and cell.time() == time():
        return str(cell.date())
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(cell)


def _to_the_second(value: Any) -> Any:
    """Times that were filled down drift by milliseconds from what the sheet shows."""
    if isinstance(value, time):
        return _to_the_second(datetime.combine(datetime.min, value)).time()
    return (value + timedelta(seconds=0.5)).replace(microsecond=0) if isinstance(value, datetime) else value


def _tabs(data: bytes) -> Iterator[Tab]:
    if data.startswith(XLS_MAGIC):
        return _xls_tabs(data)
    archive = zipfile.ZipFile(io.BytesIO(data))
    require_unpacked_size(sum(member.file_size for member in archive.infolist()), len(data))
    if "xl/workbook.bin" in archive.namelist():
        raise InputError("an .xlsb workbook is not read; save it as .xlsx")
    return _ods_tabs(data) if "content.xml" in archive.namelist() else _xlsx_tabs(data)


def _xlsx_tabs(data: bytes) -> Iterator[Tab]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, keep_links=False)
    for sheet in book.worksheets:
        yield sheet.title, sheet.sheet_state == "visible", partial(_xlsx_page, book, sheet)


def _xlsx_page(book: Any, sheet: Any) -> Page:
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

    # XlsxWriter stores 0 for every formula, and asks for all to be computed when the file is opened.
    is_stale = book.calculation is not None and book.calculation.fullCalcOnLoad

    class Parser(WorkSheetParser):
        def parse_cell(self, element: Any) -> dict[str, Any]:
            cell = super().parse_cell(element)
            is_formula = element.find(FORMULA_TAG) is not None and element.get("t") != "str"
            if is_formula and (cell["value"] is None or is_stale and cell["value"] == 0):
                cell["value"] = UNCOMPUTED
            elif cell["data_type"] == "d" and "s.0" not in ReadOnlyCell(sheet, **cell).number_format:
                cell["value"] = _to_the_second(cell["value"])
            return cell

    page = Page()
    with sheet._get_source() as content:
        parser = Parser(content, sheet._shared_strings, True, book.epoch, book._date_formats, book._timedelta_formats)
        for line, cells in parser.parse():
            for cell in cells:
                page.put(line - 1, cell["column"] - 1, cell["value"])
    for area in parser.merged_cells.mergeCell if parser.merged_cells else ():
        page.merged.append((range(area.min_row - 1, area.max_row), range(area.min_col - 1, area.max_col)))
    return page


def _xls_tabs(data: bytes) -> Iterator[Tab]:
    import xlrd

    book = xlrd.open_workbook(file_contents=data, formatting_info=True, logfile=io.StringIO())
    meanings: dict[int, Callable[[Any], Any]] = {
        xlrd.XL_CELL_ERROR: xlrd.error_text_from_code.get,
        xlrd.XL_CELL_BOOLEAN: bool,
        xlrd.XL_CELL_DATE: lambda days: (
            timedelta(days) if days < 1 else _to_the_second(xlrd.xldate_as_datetime(days, book.datemode))
        ),
    }

    def page_of(sheet: Any) -> Page:
        page = Page(merged=[(range(*area[:2]), range(*area[2:])) for area in sheet.merged_cells])
        for i, row in enumerate(sheet.get_rows()):
            for j, cell in enumerate(row):
                page.put(i, j, meanings[cell.ctype](cell.value) if cell.ctype in meanings else cell.value)
        return page

    for sheet in book.sheets():
        yield sheet.name, not sheet.visibility, partial(page_of, sheet)


def _ods_tabs(data: bytes) -> Iterator[Tab]:
    import odfdo

    document = odfdo.Document(io.BytesIO(data))
    for table in document.body.tables:
        yield table.name or "", document.get_table_displayed(table), partial(_ods_page, table)


def _ods_page(table: Any) -> Page:
    page = Page()
    table.rstrip(aggressive=True)  # a sheet may end in a million repeats of an empty row
    for i, row in enumerate(table.iter_rows()):
        for j, cell in enumerate(row.iter_cells()):
            if cell.get_attribute_string("calcext:value-type") == "error":
                page.put(i, j, cell.inner_text.strip() or "#ERROR!")
            elif cell.formula and not cell.type and not cell.children:
                page.put(i, j, UNCOMPUTED)
            else:
                page.put(i, j, _to_the_second(cell.value))
            if cell.is_spanned(covered=False):
                width, height = cell.span_area()
                page.merged.append((range(i, i + max(height, 1)), range(j, j + max(width, 1))))
    return page
