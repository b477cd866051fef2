"""A result as pandas frames, with the columns of the joined files."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pfgd_cli.io.results import joined, solution_tables
from pfgd_cli.io.results.joined import TableLines
from pfgd_cli.io.tables.cells import arrow
from pfgd_cli.model.result import ResultData

WHOLE = r"|-?(0|[1-9]\d{0,17})"  # 007 is a code, and stays text
DECIMAL = r"|-?((0|[1-9]\d{0,14})(\.\d*)?|\.\d+)([eE][-+]?\d+)?|-?inf"


def solution_frame(result: ResultData, lines: TableLines | None) -> Any:
    if lines is None:
        return _pandas(solution_tables.solution_table(result).arrow())
    frame = lines.frame
    rows: Any = lines.frame_rows
    columns = [(header, _typed(header, cells, lines)) for header, cells in lines.columns]
    solution = _pandas(solution_tables.solution_table(result, replace(lines, read_columns=lambda: columns)).arrow())
    index = None if frame is None else frame.index_labels
    # So that a column of it can be assigned to the user's own frame, which may have been filtered or sorted.
    if index is not None and len(solution) and not any(index.names) and (np.diff(rows) > 0).all():
        solution.index = index[rows]
    return solution


def rows_frame(result: ResultData, sides: tuple[Any, Any], lines: TableLines | None) -> Any:
    table = solution_tables.rows_table(result, sides, lines).arrow()
    for i, header in enumerate(table.column_names):
        if lines is not None and header not in joined.ROW_COLUMNS:
            table = table.set_column(i, header, _typed(header, arrow.whole(table.column(i)), lines))
    return _pandas(table)


def _typed(header: str, cells: Any, lines: TableLines) -> Any:
    """Texts in the type of the frame's column, or else as numbers if they all plainly are."""
    own = None if lines.frame is None else lines.frame.cells.schema
    kind = own.field(header).type if own is not None and own.names.count(header) == 1 else None
    if cells.type != arrow.TEXT or kind in (pa.string(), pa.string_view(), arrow.TEXT):
        return cells
    texts = pc.coalesce(cells, arrow.texts([""])[0])
    if kind is None:
        plain = ((WHOLE, pa.int64()), (DECIMAL, pa.float64()))
        kind = next((number for pattern, number in plain if arrow.matches(texts, pattern).all()), arrow.TEXT)
    try:
        return pc.if_else(pc.equal(texts, ""), None, texts).cast(getattr(kind, "value_type", kind))
    except pa.ArrowException:  # such as a key that was given another spelling
        return cells


def _pandas(table: pa.Table) -> Any:
    try:
        import pandas  # noqa: F401
    except ImportError as error:
        raise ImportError("a result's frames need pandas: pip install pandas") from error
    for i, field in enumerate(table.schema):
        if pa.types.is_dictionary(field.type):  # Polars's codes are unsigned, which older Arrow cannot give to pandas
            signed = field.with_type(pa.dictionary(pa.int32(), field.type.value_type, field.type.ordered))
            table = table.set_column(i, signed, table.column(i).cast(signed.type))
    return table.to_pandas()
