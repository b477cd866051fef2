"""The files of tables that a problem names, each read once."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pfgd_cli.formats.cells.column import Source
from pfgd_cli.formats.cells.sheet import Sheet
from pfgd_cli.formats.sources import find
from pfgd_cli.formats.tables import nodes
from pfgd_cli.formats.tables.keys import DATE_ORDERS, DECIMALS
from pfgd_cli.model.errors import InputError, Key


class Library:
    def __init__(self, folder: Path, inputs: list[Path], warnings: list[str]) -> None:
        self.folder, self.inputs, self.warnings = folder, inputs, warnings
        self._sheets: dict[tuple[Any, ...], Sheet] = {}

    def sheet(self, node: dict[str, Any], key: Key, wanted: Iterable[str]) -> Sheet:
        """The table that a mapping's `file` and `sheet` name."""
        name = nodes.text(node.get("file"), (*key, "file"))
        try:
            path = find(name, self.folder)
        except InputError as error:
            raise InputError(error.cause, (*key, "file")) from None
        sheet = None if node.get("sheet") is None else nodes.text(node["sheet"], (*key, "sheet"))
        decimal = nodes.choice(node.get("decimal"), DECIMALS, (*key, "decimal"))
        dates = nodes.choice(node.get("dates"), DATE_ORDERS, (*key, "dates"))
        if path not in self.inputs:
            self.inputs.append(path)
        if (reading := (path, sheet, decimal, dates)) not in self._sheets:
            source = Source(str(path), decimal=decimal, dates=dates, warnings=self.warnings)
            try:
                self._sheets[reading] = Sheet(path, source, sheet, wanted)
            except InputError as error:
                raise InputError(error.cause, key, error.file, error.line) from None
        return self._sheets[reading]
