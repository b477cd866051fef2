"""Cutting a table's text into columns, keeping the number of each row's line."""

from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from pfgd_cli.arrays import Array
from pfgd_cli.formats.cells import arrow, delimited
from pfgd_cli.formats.cells.arrow import Texts
from pfgd_cli.formats.cells.column import Source, trimmed
from pfgd_cli.formats.cells.delimited import Record
from pfgd_cli.model.errors import InputError

Cells = tuple[list[Texts], Array]  # the columns, and each row's line number


def split(path: Path, text: str, source: Source, first: int, width: int) -> Cells:
    """The cells from line `first` on. Arrow reads them, unless quotes are left open or follow a space."""
    separator = source.separator or "\x1f"
    body = text.split("\n", first - 1)[-1] + "\n"
    if f'{separator} "' not in body and (cells := _by_arrow(path, body, source, first, width)):
        return cells
    rows = [row for row in delimited.records(text, source.separator, path) if row[0] >= first]
    return transposed(rows, width, source)


def _by_arrow(path: Path, body: str, source: Source, first: int, width: int) -> Cells | None:
    odd: dict[int, str] = {}  # the records with another number of cells, by position

    def set_aside(row: Any) -> str:
        odd[row.number - 1] = row.text
        return "skip"

    names, quoted = list(map(str, range(width))), '"' in body
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(body.encode()),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 24),
            pyarrow.csv.ParseOptions(
                delimiter=source.separator or "\x1f",
                newlines_in_values=quoted,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, arrow.TEXT), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    if not table.num_rows:
        return None
    columns = [pa.concat_arrays(column.chunks) for column in table.columns]
    heights, full = np.ones(table.num_rows + len(odd), np.int32), np.ones(table.num_rows + len(odd), bool)
    full[list(odd)] = False
    heights[list(odd)] += np.array([record.count("\n") for record in odd.values()], np.int32)
    if heights.sum() != (total := body.count("\n")):
        heights[full] += sum(arrow.to_numpy(pc.count_substring(column, "\n")) for column in columns)
    if heights.sum() != total or any(record.count('"') % 2 for record in odd.values()):
        return None
    lines = (first + np.cumsum(heights) - heights).astype(np.int32)
    if not odd:
        return columns, lines
    rows = [(int(lines[i]), cells) for i in odd for _, cells in delimited.records(odd[i], source.separator, path)]
    extra, extra_lines = transposed(rows, width, source)
    lines = np.concatenate([lines[full], extra_lines])
    order = np.argsort(lines, kind="stable")
    return [arrow.take(pa.concat_arrays(pair), order) for pair in zip(columns, extra, strict=True)], lines[order]


def transposed(rows: list[Record], width: int, source: Source) -> Cells:
    lines = np.array([line for line, _ in rows], np.int32)
    counts = np.array([len(cells) for _, cells in rows], int)
    for row in np.flatnonzero(counts > width):
        if "".join(rows[row][1][width:]).strip():
            advice = "; a text or number with a comma in it needs quotes" if source.separator == "," else ""
            raise InputError(f"has {counts[row]} cells, not {width}{advice}", file=source.file, line=int(lines[row]))
    if (short := (counts < width) & (counts > 1)).any():
        cause = f"has {counts[short][0]} cells, not {width}; the last columns are read as empty"
        source.warn(cause, int(lines[short][0]))
    columns = list(map(arrow.texts, islice(zip_longest(*(cells for _, cells in rows), fillvalue=""), width)))
    return columns + [arrow.texts([""] * len(rows))] * (width - len(columns)), lines


def without_empty_rows(cells: Cells) -> Cells:
    columns, lines = cells
    empty = np.ones(len(lines), bool)
    for column in columns:
        empty &= arrow.is_empty(trimmed(column))
        if not empty.any():
            return cells
    return [arrow.take(column, np.flatnonzero(~empty)) for column in columns], lines[~empty]
