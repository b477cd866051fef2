"""The files of tables that a problem names, each read once."""

from collections.abc import Iterable
from enum import Enum, auto
from pathlib import Path
from typing import Any

from pfgd_cli.io.files.sources import find, located, note_input
from pfgd_cli.io.tables.cells import totals
from pfgd_cli.io.tables.cells.column import Source
from pfgd_cli.io.tables.cells.files import arrow_sheet, read_sheet
from pfgd_cli.io.tables.cells.layout import starts_with_labels
from pfgd_cli.io.tables.cells.sheet import Sheet
from pfgd_cli.io.tables.compiler import nodes
from pfgd_cli.io.tables.compiler.keys import DATE_ORDERS, DECIMALS, TOTALS
from pfgd_cli.io.tables.compiler.where import LineFinder
from pfgd_cli.io.tables.frame import Frame
from pfgd_cli.model.errors import InputError, Key
from pfgd_cli.support.memo import Memo


class Use(Enum):
    """What a table is read for, which says what may become of a line that is not data."""

    LINES = auto()
    MATRIX = auto()
    KEYS = auto()  # a line counts only if its key is asked for


class Library:
    def __init__(self, folder: Path, inputs: list[Path], warnings: list[str]) -> None:
        self.folder, self.inputs, self.warnings = folder, inputs, warnings
        self.exact: bool | None = None  # the problem's `exact_keys`
        self._memo = Memo(warnings)

    def sheet(self, node: dict[str, Any], key: Key, wanted: Iterable[str], use: Use = Use.LINES) -> Sheet:
        """The table that a mapping's `file` names, as the keys beside it say."""
        whole = self._whole(node, key, wanted)
        choices = [whole, self.exact, *(node.get(name) for name in ("header_lines", "where", "totals"))]
        with located(key):
            return self._memo.get((whole.source.file, use), choices, lambda: self._lines_of_data(whole, node, key, use))

    def _whole(self, node: dict[str, Any], key: Key, wanted: Iterable[str]) -> Sheet:
        decimal = nodes.choice(node.get("decimal"), DECIMALS, (*key, "decimal"))
        dates = nodes.choice(node.get("dates"), DATE_ORDERS, (*key, "dates"))
        if isinstance(frame := node.get("file"), Frame):
            if unfit := [name for name in ("sheet", "encoding") if node.get(name) is not None]:
                raise InputError("does not apply to a frame", (*key, unfit[0]))
            source = Source(str(frame), decimal=decimal, dates=dates, warnings=self.warnings)
            return self._memo.get((source.file, decimal, dates), frame, lambda: arrow_sheet(frame.cells, source))
        with located((*key, "file")):
            path = find(nodes.text(node.get("file"), ()), self.folder, or_parts=True)
        note_input(path, self.inputs)
        sheet, encoding = (nodes.optional(node, name, key) for name in ("sheet", "encoding"))
        source = Source(str(path), decimal=decimal, dates=dates, warnings=self.warnings)
        names = [*wanted, *(node["where"] if isinstance(node.get("where"), dict) else ())]
        reading = path, sheet, encoding, decimal, dates
        with located(key, str(path)):
            return self._memo.get(reading, None, lambda: read_sheet(path, source, names, sheet, encoding))

    def _lines_of_data(self, sheet: Sheet, node: dict[str, Any], key: Key, use: Use) -> Sheet:
        if node.get("header_lines") is not None:
            count = nodes.number(node["header_lines"], (*key, "header_lines"))
            if count not in range(1, len(sheet) + 1):
                raise InputError(f"expected a whole number from 1 to {len(sheet)}", (*key, "header_lines"))
            sheet = sheet.take(slice(int(count) - 1, None))
        elif use is not Use.KEYS and node.get("where") is None and starts_with_labels(sheet):
            cause = "this line may be data, or labels for the columns"
            advice = "say `header_lines: 1` or `header_lines: 2` beside `file`"
            raise InputError(f"{cause}; {advice}", key, sheet.source.file, int(sheet.lines[0]))
        if node.get("where") is not None:
            kept = LineFinder(len(sheet), self.exact).lines(node["where"], (*key, "where"), sheet.column)
            if not len(kept):
                raise InputError(f"no line of {sheet.source.file} has all these values", (*key, "where"))
            sheet = sheet.take(kept)
        choice = nodes.choice(node.get("totals"), TOTALS, (*key, "totals"))
        return totals.without_lines(sheet, choice or ("keep" if use is Use.KEYS else None), use is Use.MATRIX)
