"""A result as Arrow tables: by name, or joined onto the lines of the problem's table."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from pfgd_cli.io.results.arrow_tables import named_columns
from pfgd_cli.io.results.solutions import NameColumns
from pfgd_cli.io.tables.cells import arrow
from pfgd_cli.io.tables.cells.column import Column
from pfgd_cli.io.tables.frame import Frame
from pfgd_cli.model.result import ResultData
from pfgd_cli.support.arrays import Array

Columns = list[tuple[str, Any]]  # headers and Arrow arrays
ROW_COLUMNS = ("name", "constraint", "activity", "lower", "upper", "y")


@dataclass
class TableLines:
    """What a result is joined onto. The cells are made into columns only when they are wanted."""

    read_columns: Callable[[], Columns]  # the table's own, as they were typed
    variable: Array | None  # each line's, where lines share one
    constraints: list[tuple[str, range, list[Column]]]  # the name, the rows, and their cells of `group_by`
    frame: Frame | None = None  # if the table is one, its columns keep their types
    frame_rows: Array | None = None  # and these are each line's place in it

    @cached_property
    def columns(self) -> Columns:
        return self.read_columns()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"columns": self.columns, "read_columns": None}

    def on_lines(self, values: Array) -> Array:
        return values if self.variable is None else values[self.variable]

    def row_columns(self, size: int) -> Columns:
        """Constraints that group by the same column share it. A row that has no such cell has a null."""
        parts: dict[str, list[tuple[range, Any]]] = {"constraint": []}
        for name, rows, keys in self.constraints:
            parts["constraint"].append((rows, arrow.take(arrow.texts([name]), np.zeros(len(rows), np.int64))))
            for header, column in {column.name: column for column in keys}.items():
                parts.setdefault(header + "_input" * (header in ROW_COLUMNS), []).append((rows, column.cells()))
        return [(header, _spread(pieces, size)) for header, pieces in parts.items()]


def solution_table(
    result: ResultData, lines: TableLines | None = None, x_header: str = "x", name_columns: NameColumns = None
) -> pa.Table:
    """The variables' names, or else the table's lines; then x and z."""
    leading = leading_columns(result, lines, name_columns)
    size = 0 if result.x is None else len(leading[0][1])
    vectors = [result.x, result.z]
    if lines:
        vectors = [None if values is None else lines.on_lines(values[:]) for values in vectors]
    added = [(header, _numbers(values, size)) for header, values in zip((x_header, "z"), vectors, strict=True)]
    return side_by_side([(header, cells[:size]) for header, cells in leading], added, joined=bool(lines))


def leading_columns(result: ResultData, lines: TableLines | None, name_columns: NameColumns) -> Columns:
    if lines:
        return lines.columns
    if name_columns:
        return [(header, arrow.texts(cells)) for header, cells in name_columns.items()]
    return [("name", _names(result.variable_names, result.x))]


def side_by_side(leading: Columns, added: Columns, joined: bool) -> pa.Table:
    """The added columns keep their headers, and one of the user's gives way."""
    taken = {header for header, _ in added}
    suffix = "_input" if joined else "_name"
    return named_columns([*((header + suffix * (header in taken), cells) for header, cells in leading), *added])


def rows_table(result: ResultData, sides: tuple[Any, Any], lines: TableLines | None = None) -> pa.Table:
    """With the table's lines, each row also has its `constraint` and its cells of `group_by`."""
    activity = result.row_activity
    size = 0 if activity is None else len(activity)
    leading = [("name", _names(result.row_names, activity))]
    if lines:
        leading += lines.row_columns(len(sides[0]))
    vectors = {"activity": activity, "lower": sides[0], "upper": sides[1], "y": result.y}
    columns = [*leading, *((header, _numbers(values, size)) for header, values in vectors.items())]
    return named_columns((header, cells[:size]) for header, cells in columns)


def _spread(pieces: list[tuple[range, Any]], size: int) -> Any:
    chunks, end = [], 0
    for rows, cells in pieces:
        chunks += [pa.nulls(rows.start - end, arrow.TEXT), cells]
        end = rows.stop
    return pa.concat_arrays([*chunks, pa.nulls(size - end, arrow.TEXT)])


def _names(names: Any, values: Array | None) -> Any:
    if names is None:
        return arrow.to_arrow(np.arange(0 if values is None else len(values)))
    return arrow.texts(names[:])


def _numbers(values: Any, size: int) -> Any:
    return pa.nulls(size, pa.float64()) if values is None else arrow.to_arrow(np.asarray(values[:], float))
