"""The objects of pandas, Polars and Arrow, as arrays with labels."""

import re
import sys
from functools import cached_property
from typing import Any

import numpy as np

from pfgd_cli.io.problems.references import is_reference
from pfgd_cli.io.tables.compiler import is_table_reference
from pfgd_cli.io.tables.labels import alignment
from pfgd_cli.io.tables.labels.arrays import Labelled, role_of
from pfgd_cli.model.errors import InputError, Key
from pfgd_cli.model.values import INLINE_SPARSE_KEYS

UNNAMED_COLUMN = re.compile(r"column_\d+")  # as Polars heads the columns of an array


def is_a(value: Any, library: str, *classes: str) -> bool:
    module = sys.modules.get(library)
    return module is not None and isinstance(value, tuple(getattr(module, name) for name in classes))


def is_series(value: Any) -> bool:
    return is_a(value, "pandas", "Series")


def is_pandas_frame(value: Any) -> bool:
    return is_a(value, "pandas", "DataFrame")


def is_frame(value: Any) -> bool:
    return (
        is_pandas_frame(value) or is_a(value, "polars", "DataFrame") or is_a(value, "pyarrow", "Table", "RecordBatch")
    )


def is_bare_column(value: Any) -> bool:
    """One that has no labels."""
    columns = ("pandas", "Index"), ("polars", "Series"), ("pyarrow", "Array", "ChunkedArray")
    return any(is_a(value, *kinds) for kinds in columns)


def text_of(label: Any) -> str:
    """The parts of a tuple are joined by commas, as those of a table's names are."""
    return ",".join(map(text_of, label)) if isinstance(label, tuple) else str(label)


def texts_of(labels: Any) -> list[str]:
    if is_a(labels, "pandas", "MultiIndex"):
        levels = (texts_of(labels.get_level_values(i)) for i in range(labels.nlevels))
        return list(map(",".join, zip(*levels, strict=True)))
    if is_a(labels, "pandas", "Index", "Series") and labels.dtype.kind == "M":
        labels = labels.astype(str)  # which leaves out a time that is always midnight
    return [label if type(label) is str else text_of(label) for label in as_list(labels)]


def as_list(values: Any) -> list[Any]:
    for method in ("to_pylist", "to_list"):
        if hasattr(values, method):
            return getattr(values, method)()
    return list(values)


def counts_lines(index: Any) -> bool:
    """Whether a pandas index is the default, or what filtering and sorting have left of it."""
    return index.nlevels == 1 and index.name is None and index.dtype.kind in "iu"


class Labels(alignment.Labels):
    """A pandas index, or a list. An index becomes texts only if it has to be matched."""

    def __init__(self, given: Any) -> None:
        is_count = not isinstance(given, list) and counts_lines(given)
        super().__init__(given, None, is_count, is_count and np.array_equal(given, np.arange(len(given))))

    @cached_property
    def texts(self) -> list[str]:
        return texts_of(self.given)

    def equals(self, other: alignment.Labels) -> bool:
        if isinstance(self.given, list) or isinstance(other.given, list):
            return super().equals(other)
        return self.given.dtype == other.given.dtype and bool(self.given.equals(other.given))


def labelled(node: Any, key: Key) -> Labelled | None:
    """Of what stands where an array does. A mapping is one, unless it refers to a file or is an inline matrix."""
    role = role_of(key)
    if type(node) is dict:
        is_inline = role in ("A", "Q") and node.keys() & set(INLINE_SPARSE_KEYS)
        if not node or is_inline or is_reference(node, key) or is_table_reference(node):
            return None
        items = (list(item) if role in ("x", "y") else item for item in node.values())
        return Labelled(np.fromiter(items, object, len(node)), Labels(list(node)))
    if is_series(node):
        return Labelled(node.to_numpy(), None if role in ("x", "y") else Labels(node.index))
    if not is_frame(node):
        return None
    array = _of_frame(node, key)
    if role in ("Q", "x", "y") or role == "A" == key[-1] or 1 not in array.values.shape:
        return array
    # A frame of one column, or of one line, serves as a list.
    return Labelled(array.values.reshape(-1), array.down if array.values.shape[1] == 1 else array.across)


def _of_frame(value: Any, key: Key) -> Labelled:
    if is_pandas_frame(value):
        return Labelled(_pandas_values(value), Labels(value.index), Labels(value.columns))
    headers = list(getattr(value, "column_names", None) or value.columns)
    if not headers:
        raise InputError("the frame has no columns", key)
    columns = [np.asarray(value[header]) for header in headers]
    down = None
    if len(columns) > 1 and len(columns[0]) and isinstance(columns[0][0], str):  # these frames have no index
        down = Labels(columns.pop(0).tolist())
        headers.pop(0)
    across = None if all(map(UNNAMED_COLUMN.fullmatch, headers)) else Labels(headers)
    return Labelled(np.column_stack(columns), down, across)


def _pandas_values(frame: Any) -> Any:
    kinds = set(frame.dtypes)
    if kinds and all(is_a(kind, "pandas", "SparseDtype") and kind.fill_value == 0 for kind in kinds):
        return frame.sparse.to_coo().tocsr()
    if all(kind.kind in "biuf" for kind in kinds):  # else a mix of them would become an array of objects
        return frame.to_numpy(float, na_value=np.nan) if len(kinds) > 1 else frame.to_numpy()
    return frame.to_numpy()
