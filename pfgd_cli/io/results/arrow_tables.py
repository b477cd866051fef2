"""Writing an Arrow table as CSV or Parquet."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pfgd_cli.io.files.atomic import replacing
from pfgd_cli.io.files.records import AT_ONCE, csv_line
from pfgd_cli.io.programs.common import distinct_names
from pfgd_cli.io.tables.cells import arrow

# A spreadsheet would run the first kind of text, unless it is of the second: a number, however the user typed it.
FORMULA = r"(?s)'*\s*[-=+@].*"
TYPED_NUMBER = r"\s*[-+][$€£]?[\d.,' ]*([eE][-+]?\d+)?\s*[%$€£]?\s*"


def named_columns(columns: Iterable[tuple[str, Any]]) -> pa.Table:
    """A header that occurs again gets a number, since few programs read a table with two alike."""
    pairs = list(columns)
    return pa.Table.from_arrays([cells for _, cells in pairs], distinct_names([header for header, _ in pairs]))


def arrow_column(column: Any, size: int) -> Any:
    """The first cells of a column of texts, indices or numbers. Nulls if it is None."""
    if column is None:
        return pa.nulls(size, pa.float64())
    cells = column[:size]
    if isinstance(cells, pa.Array | pa.ChunkedArray):
        return cells
    if isinstance(cells, range):
        return arrow.to_arrow(np.arange(size))
    is_numeric = isinstance(cells, np.ndarray) and cells.dtype.kind not in "OU"
    return arrow.to_arrow(np.asarray(cells, float)) if is_numeric else arrow.texts(cells)


def write_table(path: Path, table: pa.Table) -> None:
    """As Parquet if the extension says so, and else as CSV."""
    with replacing(path) as temporary, temporary.open("wb") as file:
        if path.suffix.lower() == ".parquet":
            from pyarrow import parquet

            # Looking for repeats among a solution's numbers would take most of the time.
            texts = [field.name for field in table.schema if not pa.types.is_floating(field.type)]
            parquet.write_table(table, file, use_dictionary=texts)
        else:
            file.writelines(text.encode(errors="replace") for text in table_csv(table))


def table_csv(table: pa.Table) -> Iterator[str]:
    """Arrow's own writer quotes every text, and Python's takes eight times as long over the numbers."""
    yield csv_line(table.column_names)
    for batch in table.to_batches(max(AT_ONCE // table.num_columns, 1)):
        if batch.num_rows:
            yield "\n".join(arrow.join(list(map(_cells, batch.columns))).to_pylist()) + "\n"


def _cells(column: Any) -> arrow.Texts:
    """Numbers get the digits that read back exactly."""
    nothing, apostrophe, quote = arrow.texts(["", "'", '"'])
    cells = pc.coalesce(column.cast(arrow.TEXT), nothing)
    if column.type != arrow.TEXT:
        return cells
    if (would_run := arrow.matches(cells, FORMULA)).any():
        would_run = would_run & ~arrow.matches(cells, TYPED_NUMBER)
        cells = arrow.put(cells, would_run, arrow.join([apostrophe, _where(cells, would_run)], ""))
    if (special := arrow.to_numpy(pc.match_substring_regex(cells, '[",\r\n]'))).any():
        doubled = pc.replace_substring(_where(cells, special), '"', '""')
        cells = arrow.put(cells, special, arrow.join([quote, doubled, quote], ""))
    return cells


def _where(cells: arrow.Texts, mask: Any) -> arrow.Texts:
    return arrow.take(cells, np.flatnonzero(mask))
