"""A table whose lines are scenarios, and whose headers are keys as for --set."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pfgd_cli.io.problems.overrides import parse_setting
from pfgd_cli.io.tables.cells import arrow
from pfgd_cli.io.tables.cells.column import Column
from pfgd_cli.io.tables.cells.sheet import Sheet, find
from pfgd_cli.io.tables.compiler.library import Library, Use
from pfgd_cli.io.tables.labels import matching
from pfgd_cli.model.errors import InputError, Key

KEY = ("--scenarios",)


def read_scenarios(path: str, most: int, warnings: list[str]) -> tuple[list[str], dict[str, dict[str, str]]]:
    """The keys, and by each scenario's name the values that it gives them. Without names they count from 1."""
    try:
        sheet = Library(Path(), [], warnings).sheet({"file": path}, KEY, ["name"], Use.KEYS)
    except InputError as error:
        raise InputError(error.cause, KEY, error.file, error.line) from None
    if not 1 <= len(sheet) <= most:
        raise InputError(f"needs from 1 to {most:,} lines under its header", KEY, path)
    names = scenario_names(sheet, KEY)
    values = {header: cell_values(column, KEY) for header, column in key_columns(sheet, KEY, ("name",)).items()}
    return list(values), {
        name: {key: cells[i] for key, cells in values.items() if cells[i]} for i, name in enumerate(names)
    }


def settings_with_text(path: Path) -> list[str]:
    """Each distinct KEY=VALUE of a table whose value is no number."""
    sheet = Library(Path(), [], []).sheet({"file": str(path)}, KEY, ["name"], Use.KEYS)
    return [
        f"{header}={text}"
        for header, column in key_columns(sheet, KEY, ("name", "weight")).items()
        for text in arrow.take(column.vocabulary.texts, np.flatnonzero(~column.vocabulary.readings.valid)).to_pylist()
    ]


def scenario_names(sheet: Sheet, key: Key) -> list[str]:
    if not find("name", sheet.headers):
        return [str(number + 1) for number in range(len(sheet))]
    column = sheet.column("name", key).filled(key)
    matching.require_distinct([column], "name", key)
    return column.cells().to_pylist()


def key_columns(sheet: Sheet, key: Key, reserved: Sequence[str]) -> dict[str, Column]:
    """By their headers, all columns but the reserved ones."""
    passed_over = [position for name in reserved for position in find(name, sheet.headers)]
    columns: dict[str, Column] = {}
    for position, header in enumerate(sheet.headers):
        column = sheet.column_at(position)
        if position in passed_over or not header and column.empty.all():
            continue
        if header in columns or not _is_key(header):
            cause = (
                f"two columns set {header}" if header in columns else f"column {position + 1}, {header!r}, is no key"
            )
            choices = ", ".join(f"`{name}`" for name in reserved)
            advice = f"; each header is {choices} or a key as for --set, such as gamma or constraints.demand.equals"
            raise InputError(cause + advice, key, sheet.source.file, sheet.header_line)
        columns[header] = column
    if not columns:
        raise InputError("has no column that is headed by a key", key, sheet.source.file, sheet.header_line)
    return columns


def _is_key(header: str) -> bool:
    try:
        return parse_setting(f"{header}=0").value == "0"
    except InputError:
        return False


def cell_values(column: Column, key: Key) -> list[str]:
    """The cells as they were typed, but numbers such as 1,5 and 12% as a problem file spells them."""
    cells = column.cells().to_pylist()
    for at, cell in enumerate(cells):
        if cell.startswith("#"):  # YAML would take a spreadsheet's error for a comment, and the key for null
            raise column.error(at, f"{cell!r} is not a value; a text that starts with # goes in quotes", key)
    numeric = np.flatnonzero(column.vocabulary.readings.valid[column.codes])
    for at, number in zip(numeric.tolist(), column.take(numeric).numbers(key).tolist(), strict=True):
        if not cells[at].isdecimal() and not cells[at].isalpha():  # 2030 or 007 may be a name, and true a flag
            cells[at] = repr(number).removesuffix(".0")
    return cells
