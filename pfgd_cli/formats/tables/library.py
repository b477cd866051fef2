"""The files of tables that a problem names, each read once."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from pfgd_cli.formats.cells.column import Source
from pfgd_cli.formats.cells.files import arrow_sheet, read_sheet
from pfgd_cli.formats.cells.layout import without_totals
from pfgd_cli.formats.cells.sheet import Sheet
from pfgd_cli.formats.frame import Frame
from pfgd_cli.formats.sources import find, read_bytes
from pfgd_cli.formats.tables import nodes
from pfgd_cli.formats.tables.keys import DATE_ORDERS, DECIMALS
from pfgd_cli.formats.tables.where import lines_where
from pfgd_cli.model.errors import InputError, Key


class Library:
    def __init__(self, folder: Path, inputs: list[Path], warnings: list[str]) -> None:
        self.folder, self.inputs, self.warnings = folder, inputs, warnings
        self._sheets: dict[tuple[Any, ...], Sheet] = {}

    def sheet(self, node: dict[str, Any], key: Key, wanted: Iterable[str]) -> Sheet:
        """The table that a mapping's `file` names, as the keys beside it say."""
        decimal = nodes.choice(node.get("decimal"), DECIMALS, (*key, "decimal"))
        dates = nodes.choice(node.get("dates"), DATE_ORDERS, (*key, "dates"))
        if isinstance(frame := node.get("file"), Frame):
            source = Source(str(frame), decimal=decimal, dates=dates, warnings=self.warnings)
            return _lines_wanted(_sheet_of_frame(frame, source, node, key), node, key)
        name = nodes.text(node.get("file"), (*key, "file"))
        try:
            path = find(name, self.folder)
        except InputError as error:
            raise InputError(error.cause, (*key, "file")) from None
        sheet = None if node.get("sheet") is None else nodes.text(node["sheet"], (*key, "sheet"))
        encoding = None if node.get("encoding") is None else nodes.text(node["encoding"], (*key, "encoding"))
        if path not in self.inputs:
            self.inputs.append(path)
        if (reading := (path, sheet, encoding, decimal, dates)) not in self._sheets:
            source = Source(str(path), decimal=decimal, dates=dates, warnings=self.warnings)
            filtered = node["where"] if isinstance(node.get("where"), dict) else ()
            try:
                self._sheets[reading] = read_sheet(read_bytes(path), source, [*wanted, *filtered], sheet, encoding)
            except InputError as error:
                raise InputError(error.cause, key, str(path), error.line) from None
        return _lines_wanted(self._sheets[reading], node, key)


def _sheet_of_frame(frame: Frame, source: Source, node: dict[str, Any], key: Key) -> Sheet:
    for name in ("sheet", "encoding"):
        if node.get(name) is not None:
            raise InputError("does not apply to a frame", (*key, name))
    if (reading := (source.decimal, source.dates)) not in frame.sheets:
        frame.sheets[reading] = arrow_sheet(frame.cells, source)
    frame.sheets[reading].source.warnings = source.warnings
    return frame.sheets[reading]


def _lines_wanted(sheet: Sheet, node: dict[str, Any], key: Key) -> Sheet:
    if node.get("where") is None:
        return sheet
    exact = nodes.flag(node.get("exact_keys"), (*key, "exact_keys"))
    kept = lines_where(node["where"], (*key, "where"), sheet.column, len(sheet), exact)
    if not kept.any():
        raise InputError(f"no line of {sheet.source.file} has all these values", (*key, "where"))
    return without_totals(sheet.take(np.flatnonzero(kept)))
