"""A workbook's sheet as text cells."""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from typing import Any
from xml.etree import ElementTree

from pfgd_cli.formats.cells.column import UNCOMPUTED, Source
from pfgd_cli.formats.cells.delimited import Record
from pfgd_cli.formats.sources import library_errors, require_unpacked_size
from pfgd_cli.model.errors import InputError, suggestion

Fault = tuple[int, int, str]  # a cell's row and column, from 0, and the text that stands for it

ZIP_MAGIC = b"PK\x03\x04"
XLS_MAGIC = b"\xd0\xcf\x11\xe0"
_ERROR_OR_FORMULA = re.compile(rb"""t=["']e["']|<(?:\w+:)?f[ />]""")


def is_workbook(data: bytes) -> bool:
    """By its first bytes, since programs save text as .xls, and people rename workbooks to .csv."""
    return data.startswith((ZIP_MAGIC, XLS_MAGIC))


def records(data: bytes, sheet: str | None, source: Source) -> list[Record]:
    """The rows that hold anything, of the named sheet or else the first visible one."""
    import python_calamine as calamine

    with library_errors("a workbook"):
        if data.startswith(ZIP_MAGIC):
            members = zipfile.ZipFile(io.BytesIO(data)).infolist()
            require_unpacked_size(sum(member.file_size for member in members), len(data))
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        visible = [one.name for one in book.sheets_metadata if one.visible == calamine.SheetVisibleEnum.Visible]
        named = [name for name in book.sheet_names if name.strip().casefold() == (sheet or "").strip().casefold()]
        if not (choices := visible if sheet is None else named):
            raise InputError(f"has no sheet {sheet!r}{suggestion(sheet, book.sheet_names)}")
        if len(choices) > 1:
            source.warn(f"the first of its sheets, {choices[0]!r}, is read; `sheet` picks another")
        values = book.get_sheet_by_name(choices[0]).to_python(skip_empty_area=False)
        rows = {i: [_text(cell, source.decimal) for cell in row] for i, row in enumerate(values)}
        for i, j, text in _faults(data, choices[0], source):
            cells = rows.setdefault(i, [])
            cells += [""] * (j + 1 - len(cells))
            cells[j] = text
    return [(i + 1, rows[i]) for i in sorted(rows) if "".join(rows[i]).strip()]


def _text(cell: Any, decimal: str | None) -> str:
    if isinstance(cell, bool):
        return str(cell).upper()
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e16:
        return str(int(cell))
    if isinstance(cell, float) and decimal == "comma":  # which is meant for the cells that hold text
        return str(cell).replace(".", ",")
    if isinstance(cell, datetime) and cell.time() == time():
        return str(cell.date())
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(cell)


def _faults(data: bytes, sheet: str, source: Source) -> Iterator[Fault]:
    """The error cells, and the formulas without a value. Calamine gives both as empty cells."""
    if data.startswith(XLS_MAGIC):
        yield from _xls_faults(data, sheet)
        return
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" in archive.namelist():
            yield from _xlsx_faults(archive, sheet)
        elif "content.xml" in archive.namelist():
            yield from _ods_faults(archive, sheet)
        else:
            source.warn("in this kind of workbook a cell with an error is read as empty; save it as .xlsx")


def _xls_faults(data: bytes, name: str) -> Iterator[Fault]:
    import xlrd

    sheet = xlrd.open_workbook(file_contents=data, on_demand=True, logfile=io.StringIO()).sheet_by_name(name)
    for i in range(sheet.nrows):
        for j, kind in enumerate(sheet.row_types(i)):
            if kind == xlrd.XL_CELL_ERROR:
                yield i, j, xlrd.error_text_from_code[sheet.cell_value(i, j)]


def _xlsx_faults(archive: zipfile.ZipFile, name: str) -> Iterator[Fault]:
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    sheet = next(sheet for sheet in book.iterfind(".//{*}sheet") if sheet.get("name") == name)
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(link.attrib["Target"] for link in links if link.get("Id") == _attribute(sheet, "id"))
    content = archive.read(posixpath.join("xl", target).lstrip("/"))
    if not _ERROR_OR_FORMULA.search(content):
        return
    # XlsxWriter stores 0 for every formula, and asks for all to be computed when the file is opened.
    stale = any(one.get("fullCalcOnLoad") in ("1", "true") for one in book.iterfind("{*}calcPr"))
    line = 0
    for row in _elements(content, "row"):
        line = int(row.get("r", line + 1))
        column = 0
        for cell in row:
            column = _column_number(cell.attrib["r"]) if "r" in cell.attrib else column + 1
            parts = {_local(part.tag): part.text or "" for part in cell}
            value = parts.get("v")
            lacks_value = "is" not in parts and (value is None or not value and cell.get("t") != "str")
            if cell.get("t") == "e":
                yield line - 1, column - 1, value or "#ERROR!"
            elif "f" in parts and (lacks_value or stale and value == "0"):
                yield line - 1, column - 1, UNCOMPUTED


def _ods_faults(archive: zipfile.ZipFile, name: str) -> Iterator[Fault]:
    content = archive.read("content.xml")
    if b":formula=" not in content:
        return
    table = next(table for table in _elements(content, "table") if _attribute(table, "name") == name)
    i = 0
    for row in table.iterfind(".//{*}table-row"):
        j = 0
        for cell in row:
            types = [value for key, value in cell.attrib.items() if _local(key) == "value-type"]
            shown = "".join(cell.itertext())
            repeats = int(_attribute(cell, "number-columns-repeated") or 1)
            if "error" in types:
                yield from ((i, j + k, shown or "#ERROR!") for k in range(repeats))
            elif _attribute(cell, "formula") and not types and not len(cell):
                yield from ((i, j + k, UNCOMPUTED) for k in range(repeats))
            j += repeats
        i += int(_attribute(row, "number-rows-repeated") or 1)


def _elements(content: bytes, name: str) -> Iterator[ElementTree.Element]:
    for _, element in ElementTree.iterparse(io.BytesIO(content)):
        if _local(element.tag) == name:
            yield element
            element.clear()


def _local(name: str) -> str:
    return name.rpartition("}")[2]


def _attribute(element: ElementTree.Element, name: str) -> str | None:
    return next((value for key, value in element.attrib.items() if _local(key) == name), None)


def _column_number(address: str) -> int:
    """3 for C7, and 27 for AA1."""
    number = 0
    for letter in address.rstrip("0123456789").upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number
