"""`{file, dataset, transpose}`: an array that lies in another file."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from pfgd_cli.io.arrays.sparse_parts import checked_shape, real
from pfgd_cli.io.files.sources import find, library_errors, located, note_input
from pfgd_cli.io.problems.scalars import NAME_KEYS
from pfgd_cli.io.problems.trees import at
from pfgd_cli.io.tables.compiler import is_table_reference, nodes, uses_tables
from pfgd_cli.io.tables.compiler.keys import TOTALS
from pfgd_cli.io.tables.labels.file_labels import FileLabels, labels_in, with_labels
from pfgd_cli.model import values
from pfgd_cli.model.errors import InputError, Key, check_keys
from pfgd_cli.support.memo import Memo

if TYPE_CHECKING:
    from pfgd_cli.io.tables.compiler.tables import Tables

Reader = Callable[[dict[str, Any], Key], Any]
REFERENCE_KEYS = ("file", "dataset", "transpose", "header", "encoding", "totals", "by_position")
PICKERS = ("variables", "rows")


def is_reference(node: Any, key: Key) -> bool:
    """Whether a node stands for an array. A formula's parameters may have any names, so they never do."""
    if not isinstance(node, dict) or not key or "type" in node or key[-1] == "parameters":
        return False
    return any(name in node for name in ("file", "dataset", "shape"))


class References:
    """Reads arrays from the files in and around a folder, and lists those files in `inputs`."""

    def __init__(self, folder: Path, inputs: list[Path], warnings: list[str]) -> None:
        self._memo = Memo(warnings)
        self._labels: dict[Key, FileLabels] = {}
        self.folder = folder
        self.inputs = inputs
        self.warnings = warnings

    def compiled(self, tree: dict[str, Any], memo: Memo) -> "tuple[dict[str, Any], Tables | None]":
        """The plain keys of a problem, and what compiled its tables if it has any."""
        if not uses_tables(tree):
            return self.labelled(self.resolve_all(tree), tree), None
        from pfgd_cli.io.tables.compiler.tables import Tables

        tables = Tables(tree, self, memo)
        return tables.compile(), tables

    def resolve_all(self, node: Any, key: Key = (), from_table: Reader | None = None) -> Any:
        """The node with an array in place of each reference. One is read again only if its reference has changed."""
        if from_table and is_table_reference(node) and key[-1] != "parameters":
            return from_table(node, key)
        if is_reference(node, key):
            return self._memo.get(key, node, lambda: self._read(node, key))
        if isinstance(node, dict):
            return {name: self.resolve_all(value, (*key, name), from_table) for name, value in node.items()}
        if isinstance(node, list) and dict in set(map(type, node)):
            items = [self.resolve_all(item, (*key, i), from_table) for i, item in enumerate(node)]
            return _as_points(items, key) if key[-1] in ("x", "y") and any(map(is_table_reference, node)) else items
        return node

    def labelled(self, keys: dict[str, Any], tree: dict[str, Any]) -> dict[str, Any]:
        """The keys that were resolved from the tree, once the names in its files are heeded."""
        current = {key: labels for key, labels in self._labels.items() if self._memo.holds(key, at(tree, key))}
        return with_labels(keys, current) if current else keys

    def _read(self, node: dict[str, Any], key: Key) -> Any:
        self._labels.pop(key, None)
        transpose = nodes.flag(node.get("transpose"), (*key, "transpose"))
        array = self._inline(node, key) if "shape" in node and "file" not in node else self._stored(node, key)
        if transpose and not isinstance(array, list):
            return array.reshape(-1, 1) if array.ndim == 1 else array.T
        return array

    def _inline(self, node: dict[str, Any], key: Key) -> Any:
        parts = {name: self.resolve_all(part, (*key, name)) for name, part in node.items() if name != "transpose"}
        for name in ("rows", "columns", "values"):
            if getattr(parts.get(name), "ndim", 0) == 2 and 1 in parts[name].shape:
                parts[name] = parts[name].reshape(-1)
        with located((*key, "shape")):
            checked_shape(values.numbers(parts["shape"], ()))
        return values.matrix(parts, key)

    def _stored(self, node: dict[str, Any], key: Key) -> Any:
        from pfgd_cli.io.arrays.matrix_files import Request, read_matrix_file

        check_keys(node, REFERENCE_KEYS, key)
        file, dataset = node.get("file"), node.get("dataset")
        if not isinstance(file, str):
            raise InputError("a reference needs file, the path of a file", (*key, "file"))
        if not isinstance(dataset, str | None):
            raise InputError(f"expected the name of a dataset, found {dataset!r}", (*key, "dataset"))
        with located((*key, "file")):
            path = find(file, self.folder, or_parts=True)
        note_input(path, self.inputs)
        header = None if node.get("header") is None else nodes.flag(node["header"], (*key, "header"))
        totals = nodes.choice(node.get("totals"), TOTALS, (*key, "totals"))
        request = Request(dataset, nodes.optional(node, "encoding", key), header, totals, names=key[-1] in NAME_KEYS)
        try:
            found = read_matrix_file(path, request, self.inputs, self.warnings)
            if hasattr(found, "row_names"):
                self._note_labels(found, str(path), node, key)
                found = found.values
            return _shaped(found, key)
        except InputError as error:
            if error.file:
                raise InputError(error.cause, error.key or key, error.file, error.line) from None
            raise InputError(f"{file}: {error}", key) from None

    def _note_labels(self, found: Any, file: str, node: dict[str, Any], key: Key) -> None:
        if key[-1] in (*PICKERS, *values.INLINE_SPARSE_KEYS):
            return
        down, across = (1, 0) if nodes.flag(node.get("transpose"), (*key, "transpose")) else (0, 1)
        noted = FileLabels(doubts={(down, across)[dimension]: error for dimension, error in found.doubts.items()})
        if key == ("A",) and found.may_lack_a_column:
            cause = "the last column is empty; if its lines only end in a separator, give `variable_names`"
            noted.doubts[across] = InputError(cause, file=file)
        if not nodes.flag(node.get("by_position"), (*key, "by_position")):
            is_for_all = found.values.size == 1 and key[-1] not in ("A", "Q")
            are_optional = is_for_all or found.commented_header is not None
            if found.row_names:
                noted.sides[down] = labels_in(file, found.row_names, not found.has_named_index, are_optional)
            if header := found.column_names or found.commented_header:
                noted.sides[across] = labels_in(file, header, may_count_lines=True, are_optional=are_optional)
        if noted.sides or noted.doubts:
            self._labels[key] = noted


def _as_points(items: list[Any], key: Key) -> Any:
    """A list of columns as a list of points for each variable."""
    try:
        return np.column_stack(np.broadcast_arrays(*(values.numbers(item, key) for item in items)))
    except ValueError as error:
        raise error if isinstance(error, InputError) else InputError("the columns differ in length", key) from None


def _shaped(array: Any, key: Key) -> Any:
    """The array as its key needs it: MATLAB, MatrixMarket and text files have no flat lists and no scalars."""
    is_list = key[-1] in NAME_KEYS or key[-1] in PICKERS
    if isinstance(array, list) or sp.issparse(array):
        return array
    array = np.asarray(array)
    if is_list and array.ndim == 2 and 1 in array.shape:
        array = array.reshape(-1)
    if is_list and array.dtype.kind in "OSU":
        with library_errors("names in UTF-8"):
            return (np.char.decode(array, "utf-8") if array.dtype.kind == "S" else array).tolist()
    if key[-1] in NAME_KEYS:
        whole = array.dtype.kind == "f" and (abs(array) < 2**53).all() and (array == np.round(array)).all()
        return array.astype(np.int64) if whole else array
    array = real(array)
    if array.ndim == 2 and len(array) > 1 and array.shape[1] == 2 and key[-1] not in ("A", "Q", "x", "y"):
        raise InputError("has two columns, not one; if its commas are decimal marks, save it with points")
    if key[-1] in ("x", "y") and array.ndim == 2 and array.shape[1] == 1:
        return array.reshape(-1)
    return array.reshape(()) if array.shape == (1, 1) and not is_list and key[-1] not in ("A", "Q") else array
