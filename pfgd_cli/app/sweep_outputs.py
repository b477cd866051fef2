"""What a sweep writes: its table, and all its solutions side by side."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pfgd_cli.app.job import Record, SolutionColumn
from pfgd_cli.io.files.records import plain
from pfgd_cli.io.results import traces
from pfgd_cli.io.results.solution_tables import side_by_side
from pfgd_cli.io.results.solutions import write_text


def flat(record: Record) -> Record:
    """The prices of a set's several blocks share a cell, as JSON, and so do the warnings, as text."""
    record = record | {"warnings": " | ".join(record["warnings"])}
    return {key: json.dumps(value) if isinstance(value, list) else value for key, value in plain(record).items()}


def write_records(path: Path, records: Sequence[Record]) -> None:
    columns = list({key: None for record in records for key in record})
    extension = path.suffix.lower()
    if extension == ".parquet":
        from pfgd_cli.io.results.arrow_tables import named_columns, write_table

        lines = list(map(flat, records))
        write_table(path, named_columns((key, _typed([line.get(key) for line in lines])) for key in columns))
        return
    records = list(map(flat, records)) if extension == ".csv" else records
    write_text(path, [traces.header(extension, columns), *(traces.line(extension, columns, line) for line in records)])


def _typed(cells: list[Any]) -> Any:
    import pyarrow as pa

    has_text = any(isinstance(cell, str) for cell in cells)
    return pa.array([str(cell) if has_text and cell is not None else cell for cell in cells])


class Solutions:
    """A column for each case. Where the cases have different variables, each one gets a line."""

    def __init__(self, joined: bool) -> None:
        self._joined = joined
        self._leading: Any = None
        self._columns: list[tuple[str, Any, Any]] = []  # the header, the values, and their lines if not the first

    def add(self, header: str, column: SolutionColumn | None) -> None:
        """A case that was not solved gets an empty column."""
        if column is None:
            self._columns.append((header, np.zeros(0), None))
            return
        if self._leading is None:
            self._leading = column.leading
        same = self._leading.slice(0, len(column.x)).equals(column.leading)
        self._columns.append((header, column.x, None if same else self._lines_of(column.leading)))

    def _lines_of(self, leading: Any) -> Any:
        """Where some variables stand in the file. Those that are new go below the others."""
        import pyarrow as pa

        from pfgd_cli.io.tables.cells import arrow

        known = len(self._leading)
        parts = [
            part.cast(pa.schema((name, arrow.TEXT) for name in part.column_names)) for part in (self._leading, leading)
        ]
        both = pa.concat_tables(parts, promote_options="default")
        cells = (arrow.whole(column).fill_null("") for column in both.columns)
        codes = arrow.combine([arrow.encode(column)[0] for column in cells])
        # Lines of a table that has no names may be alike, and then go by their order.
        repeats = np.concatenate([_repeats(codes[:known]), _repeats(codes[known:])])
        lines = arrow.combine([codes, repeats])
        self._leading = arrow.take(both, arrow.firsts(lines))
        return lines[known:]

    def write(self, path: Path) -> None:
        import pyarrow as pa

        from pfgd_cli.io.results.arrow_tables import named_columns, write_table
        from pfgd_cli.io.tables.cells import arrow

        leading = [("name", arrow.texts([]))]
        if self._leading is not None:
            leading = list(zip(self._leading.column_names, self._leading.columns, strict=True))
        size = len(leading[0][1])
        added = []
        for header, values, lines in self._columns:
            column = pa.concat_arrays([arrow.to_arrow(values), pa.nulls(size - len(values), pa.float64())])
            if lines is not None:
                sources = np.full(size, size - 1)  # a null, if any line lacks a value
                sources[lines] = np.arange(len(lines))
                column = arrow.take(column, sources)
            added.append((header, column))
        write_table(path, named_columns(side_by_side(leading, added, self._joined)))


def _repeats(codes: Any) -> Any:
    """How often each code has occurred before."""
    order = np.argsort(codes, kind="stable")
    repeats = np.empty(len(codes), np.int64)
    repeats[order] = np.arange(len(codes)) - np.searchsorted(codes[order], codes[order])
    return repeats
