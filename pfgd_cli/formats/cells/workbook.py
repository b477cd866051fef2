"""A workbook's sheet as text cells."""

from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any

from pfgd_cli.formats.cells.column import Source
from pfgd_cli.formats.cells.delimited import Record
from pfgd_cli.model.errors import InputError, suggestion


def is_workbook(path: Path) -> bool:
    """By its first bytes, since programs save text as .xls, and people rename workbooks to .csv."""
    try:
        with path.open("rb") as file:
            return file.read(4) in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
    except OSError:
        return False


def records(path: Path, sheet: str | None, source: Source) -> list[Record]:
    """The rows that hold anything, of the named sheet or else the first visible one."""
    import python_calamine as calamine

    try:
        with path.open("rb") as file:
            book = calamine.CalamineWorkbook.from_filelike(file)
        visible = [one.name for one in book.sheets_metadata if one.visible == calamine.SheetVisibleEnum.Visible]
        named = [name for name in book.sheet_names if name.strip().casefold() == (sheet or "").strip().casefold()]
        if not (choices := visible if sheet is None else named):
            raise InputError(f"has no sheet {sheet!r}{suggestion(sheet, book.sheet_names)}", file=source.file)
        if len(choices) > 1:
            source.warn(f"the first of its sheets, {choices[0]!r}, is read; `sheet` picks another")
        rows = book.get_sheet_by_name(choices[0]).to_python(skip_empty_area=False)
    except (calamine.CalamineError, OSError) as error:
        raise InputError(f"cannot be read as a workbook: {error}", file=source.file) from None
    texts = ((line, list(map(_text, row))) for line, row in enumerate(rows, 1))
    return [(line, cells) for line, cells in texts if "".join(cells).strip()]


def _text(cell: Any) -> str:
    if isinstance(cell, bool):
        return str(cell).upper()
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e16:
        return str(int(cell))
    if isinstance(cell, datetime) and cell.time() == time():
        return str(cell.date())
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(cell)
