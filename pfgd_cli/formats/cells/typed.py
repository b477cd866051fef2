"""Tables whose columns have types: Parquet files, and frames as Arrow tables."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pfgd_cli.arrays import Array
from pfgd_cli.formats.cells import arrow
from pfgd_cli.formats.cells.arrow import Texts
from pfgd_cli.formats.sources import library_errors, require_memory

PARQUET_MAGIC = b"PAR1"


def is_parquet(data: bytes) -> bool:
    return data.startswith(PARQUET_MAGIC + b"\x15")  # the start of a page's header, which no text has


def read_parquet(data: bytes) -> pa.Table:
    """The columns of a pandas index come first, as they do in a CSV file, and without a name if they had none."""
    import pyarrow.parquet

    with library_errors("Parquet"):
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
        require_memory(file.metadata.num_rows * file.metadata.num_columns)
        table = file.read()
        names = table.column_names
        index = [names.index(name) for name in index_names(table)]
        table = table.select(index + [i for i in range(len(names)) if i not in index])
        renamed = table.rename_columns(["" if name == "__index_level_0__" else name for name in table.column_names])
        return renamed.replace_schema_metadata(table.schema.metadata)


def index_names(table: pa.Table) -> list[str]:
    """The columns that hold a pandas index. A default index is only described, and has none."""
    described = (table.schema.pandas_metadata or {}).get("index_columns", ())
    return [name for name in described if isinstance(name, str)]


def is_number(kind: pa.DataType) -> bool:
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)


def as_texts(cells: Any, decimal: str | None) -> Texts:
    """Cells of any type as a text file would have them. A null or a NaN is empty, and a number loses no digit."""
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    kind = cells.type
    if kind == arrow.TEXT and not cells.null_count:
        return cells
    with library_errors(f"numbers or text (its type is {kind})"):
        texts = (cells.cast(pa.float64()) if pa.types.is_floating(kind) else cells).cast(arrow.TEXT)
    texts = pc.coalesce(texts, arrow.texts([""])[0])
    if pa.types.is_floating(kind):
        texts = arrow.replace(texts, ("^-?nan$", ""))
    if pa.types.is_boolean(kind):
        texts = pc.utf8_upper(texts)
    if pa.types.is_timestamp(kind) or pa.types.is_time(kind):
        texts = arrow.replace(texts, (r"\.0+($|[-+Z])", r"\1"))
        texts = arrow.replace(texts, (" 00:00:00$", "")) if arrow.matches(texts, "|.* 00:00:00").all() else texts
    return pc.replace_substring(texts, ".", ",") if decimal == "comma" and is_number(kind) else texts


def plain_numbers(columns: list[Any]) -> Array | None:
    """The columns side by side, if each cell is a number or a text that spells one in the plainest way."""
    values = np.empty((len(columns), len(columns[0])))
    for row, cells in zip(values, columns, strict=True):
        if cells.null_count or not (is_number(cells.type) or cells.type in (arrow.TEXT, pa.bool_())):
            return None
        try:
            row[:] = arrow.to_numpy(cells.cast(pa.float64(), safe=False))
        except pa.ArrowInvalid:
            return None
    return None if np.isnan(values).any() else np.ascontiguousarray(values.T)
