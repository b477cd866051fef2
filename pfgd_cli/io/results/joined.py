"""The lines of a problem's table, onto which a result is joined."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from pfgd_cli.io.tables.cells import arrow
from pfgd_cli.io.tables.cells.column import Column
from pfgd_cli.io.tables.frame import Frame
from pfgd_cli.support.arrays import Array

Columns = list[tuple[str, Any]]  # headers with their cells
ROW_COLUMNS = ("name", "constraint", "activity", "lower", "upper", "y")


@dataclass
class TableLines:
    """The cells are made into Arrow arrays only when they are wanted."""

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


def _spread(pieces: list[tuple[range, Any]], size: int) -> Any:
    chunks, end = [], 0
    for rows, cells in pieces:
        chunks += [pa.nulls(rows.start - end, arrow.TEXT), cells]
        end = rows.stop
    return pa.concat_arrays([*chunks, pa.nulls(size - end, arrow.TEXT)])
