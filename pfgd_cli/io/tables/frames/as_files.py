"""Keys as Python users give them, in the forms that a file has: a `Frame` for each frame that stands for a file."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from pfgd_cli.io.files.sources import MAX_DEPTH
from pfgd_cli.io.problems.references import PICKERS
from pfgd_cli.io.problems.scalars import NAME_KEYS
from pfgd_cli.io.tables.compiler import is_design, is_table_reference
from pfgd_cli.io.tables.frame import Frame
from pfgd_cli.io.tables.frames import kinds
from pfgd_cli.io.tables.labels.arrays import role_of
from pfgd_cli.model.errors import InputError, Key

SCALARS = {int, float, str, bool, type(None), np.float64, np.int64, np.str_}
VALUE = "value"  # heads a Series that has no name


class FileForms:
    def __init__(self, table: Any = None) -> None:
        """`table` is the problem's, in its file's form, if the keys to come have none."""
        self._table = table
        self._frames: dict[tuple[int, str], tuple[Frame, Any]] = {}

    def of_keys(self, keys: dict[str, Any]) -> dict[str, Any]:
        if "table" in keys:
            self._table = self._of_table(keys["table"])
        return {name: self._table if name == "table" else self._of(node, (name,)) for name, node in keys.items()}

    def _of_table(self, node: Any) -> Any:
        """An index names the variables if nothing else does, unless it only counts lines."""
        if node is None:
            return None
        node = self._of(node if isinstance(node, Mapping) else {"file": node}, ("table",))
        index = index_of(node)
        names_lines = index is not None and not kinds.counts_lines(index)
        if names_lines and not node.keys() & {"names", "variable_by", "wide", "for_each"} and index.is_unique:
            node["names"] = _index_headers(index, wide=False)
        return node

    def _of(self, node: Any, key: Key) -> Any:
        if len(key) > MAX_DEPTH:
            raise InputError(f"has more than {MAX_DEPTH} lists and mappings inside one another", key[:1])
        if sp.issparse(node):
            return sp.csc_array(node) if isinstance(node, dict) else node  # a dok_matrix is no mapping of keys
        if isinstance(node, Mapping):
            return self._of_mapping(node, key)
        if isinstance(node, list | tuple):
            if set(map(type, node)) <= SCALARS:
                return list(node)
            return (
                kinds.texts_of(node)
                if key[-1] in NAME_KEYS and isinstance(node[0], tuple)
                else self._of_items(node, key)
            )
        if kinds.is_pandas_frame(node) and key[-1] == role_of(key) and key[-1] in ("bounds", "row_bounds"):
            return {side: node[side] for side in node.columns}
        if kinds.is_a(node, "polars", "LazyFrame"):
            raise InputError("is a lazy frame; collect it first", key)
        if kinds.is_series(node) and key[0] == "constraints" and key[-2:-1] != ("where",):
            return self._in_constraint(node, key)
        if kinds.is_bare_column(node) or kinds.is_series(node) or isinstance(node, range | type({}.keys())):
            return _of_column(node, key)
        return node

    def _of_items(self, items: Any, key: Key) -> list[Any]:
        done = [self._of(item, (*key, i)) for i, item in enumerate(items)]
        # NumPy drops the masks of a list's rows, and None is as missing as a masked entry.
        return [item.tolist() if np.ma.is_masked(item) else item for item in done]

    def _of_mapping(self, node: Mapping[Any, Any], key: Key) -> Any:
        file = node.get("file") if key[-1] != "parameters" else None
        is_frame = kinds.is_frame(file) or kinds.is_series(file)
        if is_frame and key[0] != "table" and not is_table_reference(dict(node)) and not is_design(dict(node)):
            return _plain_reference(node, key)
        done = {}
        for name, value in node.items():
            if value is file and (is_frame or isinstance(file, os.PathLike)):
                done[name] = self._frame(node, key) if is_frame else os.fspath(file)
            else:
                word = kinds.text_of(name) if isinstance(name, tuple) else name
                done[word] = value if type(value) in SCALARS else self._of(value, (*key, word))
        return done

    def _frame(self, node: Mapping[str, Any], key: Key) -> Frame:
        given = node["file"]
        use = "wide" if "wide" in node or "labels" in node else "design" if is_design(dict(node)) else "lines"
        if (id(given), use) not in self._frames:
            title = f"the frame of {'.'.join(map(str, key))}"
            index = given.index if kinds.is_series(given) or kinds.is_pandas_frame(given) else None
            self._frames[id(given), use] = Frame.of(title, _cells(given, use, node), index), given
        return self._frames[id(given), use][0]

    def _in_constraint(self, series: Any, key: Key) -> Any:
        """A target for each group, or a coefficient for each of the table's lines."""
        if key[-1] == "coefficients":
            lines = index_of(self._table)
            labels = kinds.Labels(series.index)
            if labels.are_default or lines is not None and labels.equals(kinds.Labels(lines)):
                return series.to_numpy()
            if lines is not None and kinds.counts_lines(lines) and labels.are_line_numbers:
                raise InputError("its index is not that of the table", key)
        elif key[-1] not in ("equals", "lower", "upper", "shares") and "misfit" not in key[:-1]:
            return kinds.as_list(series)
        headers = _index_headers(series.index, wide=False)
        column = VALUE if VALUE not in headers else f"{VALUE}s"
        node = {"file": series.rename(column).rename_axis(headers), "key": headers, "column": column}
        return node | {"file": self._frame(node, key)}


def index_of(node: Any) -> Any:
    """The pandas index of the frame that a mapping's `file` is."""
    file = node.get("file") if isinstance(node, dict) else None
    return file.index_labels if isinstance(file, Frame) else None


def _of_column(node: Any, key: Key) -> Any:
    if key[-1] in NAME_KEYS:
        return kinds.texts_of(node)
    if key[-1] in PICKERS:
        items = kinds.as_list(node)
        return [kinds.text_of(item) if isinstance(item, tuple) else item for item in items]
    if key[0] == "table" or "where" in key or key[-1] in ("columns", "except", "group_by", "key"):
        return kinds.as_list(node)
    return node if kinds.is_series(node) else np.asarray(kinds.as_list(node) if isinstance(node, range) else node)


def _plain_reference(node: Mapping[str, Any], key: Key) -> Any:
    """{file: frame} is the frame."""
    if others := node.keys() - {"file", "transpose"}:
        raise InputError("does not apply to a frame without `column` or `labels`", (*key, min(others)))
    if not node.get("transpose"):
        return node["file"]
    if not kinds.is_pandas_frame(node["file"]):
        raise InputError("needs a pandas frame, or `labels`", (*key, "transpose"))
    return node["file"].T


def _cells(frame: Any, use: str, node: Mapping[str, Any]) -> Any:
    """The frame as an Arrow table. The levels of a pandas index come first, as they do in a CSV file."""
    import pyarrow as pa

    from pfgd_cli.io.tables.cells.typed import from_pandas, with_printed_ranges

    if kinds.is_series(frame):
        frame = frame.to_frame(VALUE if frame.name is None else frame.name)
    if not kinds.is_pandas_frame(frame):
        return with_printed_ranges(frame.to_arrow() if hasattr(frame, "to_arrow") else pa.table(frame))
    headers = kinds.texts_of(frame.columns)
    columns = [frame.iloc[:, i] for i in range(len(headers))]
    index = frame.index
    # In a matrix with no column of labels, even a default index holds them.
    needs_labels = "labels" in node and all(column.dtype.kind == "f" for column in columns)
    if use != "design" and (not kinds.counts_lines(index) or needs_labels):
        levels = dict(
            zip(_index_headers(index, use == "wide"), map(index.get_level_values, range(index.nlevels)), strict=True)
        )
        added = {header: level for header, level in levels.items() if header not in headers}
        headers = [*added, *headers]
        columns = [*added.values(), *columns]
    return pa.Table.from_arrays(list(map(from_pandas, columns)), names=headers)


def _index_headers(index: Any, wide: bool) -> list[str]:
    """As pandas calls levels that have no name, but for the corner of a matrix."""
    unnamed = [f"level_{i}" for i in range(index.nlevels)] if index.nlevels > 1 else ["" if wide else "index"]
    return [stand_in if name is None else str(name) for name, stand_in in zip(index.names, unnamed, strict=True)]
