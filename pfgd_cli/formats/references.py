"""`{file, dataset, transpose}`: an array that lies in another file."""

from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from pfgd_cli.formats.file_labels import FileLabels, at, with_labels
from pfgd_cli.formats.scalars import FLAGS, NAME_KEYS
from pfgd_cli.formats.sources import find, library_errors
from pfgd_cli.formats.sparse_parts import checked_shape, real
from pfgd_cli.memo import Memo
from pfgd_cli.model import values
from pfgd_cli.model.errors import InputError, Key, check_keys
from pfgd_cli.model.problem import coupling_matrix

REFERENCE_KEYS = ("file", "dataset", "transpose", "header", "encoding")
PICKERS = ("variables", "rows")


def is_reference(node: Any, key: Key) -> bool:
    """Whether a node stands for an array. A formula's parameters may have any names, so they never do."""
    if not isinstance(node, dict) or not key or "type" in node or key[-1] == "parameters":
        return False
    return any(name in node for name in ("file", "dataset", "shape"))


class References:
    """Reads arrays from the files in and around a folder, and lists those files in `inputs`."""

    def __init__(self, folder: Path, inputs: list[Path], warnings: list[str]) -> None:
        self._memo = Memo()
        self._labels: dict[Key, FileLabels] = {}
        self._width_in_doubt: str | None = None  # the file of an A whose last column may be empty
        self.folder = folder
        self.inputs = inputs
        self.warnings = warnings

    def resolve_all(self, node: Any, key: Key = ()) -> Any:
        if is_reference(node, key):
            return self.resolve(node, key)
        if isinstance(node, dict):
            keys = {name: self.resolve_all(value, (*key, name)) for name, value in node.items()}
            return keys if key else self.labelled(keys, node)
        if isinstance(node, list) and dict in set(map(type, node)):
            return [self.resolve_all(item, (*key, i)) for i, item in enumerate(node)]
        return node

    def resolve(self, node: dict[str, Any], key: Key) -> Any:
        """An array is read again only if the reference under its key has changed."""
        return self._memo.get(key, node, lambda: self._read(node, key))

    def labelled(self, keys: dict[str, Any], tree: dict[str, Any]) -> dict[str, Any]:
        """The keys that were resolved from the tree, once the names in its files are heeded."""
        if self._width_in_doubt and self._memo.holds(("A",), tree.get("A")):
            _require_known_width(keys, self._width_in_doubt)
        current = {key: labels for key, labels in self._labels.items() if self._memo.holds(key, at(tree, key))}
        return with_labels(keys, current, self.warnings) if current else keys

    def _read(self, node: dict[str, Any], key: Key) -> Any:
        self._labels.pop(key, None)
        if key == ("A",):
            self._width_in_doubt = None
        transpose = _flag(node, "transpose", key)
        array = self._inline(node, key) if "shape" in node and "file" not in node else self._stored(node, key)
        if transpose and not isinstance(array, list):
            return array.reshape(-1, 1) if array.ndim == 1 else array.T
        return array

    def _inline(self, node: dict[str, Any], key: Key) -> Any:
        parts = {name: self.resolve_all(part, (*key, name)) for name, part in node.items() if name != "transpose"}
        for name in ("rows", "columns", "values"):
            if getattr(parts.get(name), "ndim", 0) == 2 and 1 in parts[name].shape:
                parts[name] = parts[name].reshape(-1)
        try:
            checked_shape(values.numbers(parts["shape"], key))
        except InputError as error:
            raise InputError(error.cause, (*key, "shape")) from None
        return values.matrix(parts, key)

    def _stored(self, node: dict[str, Any], key: Key) -> Any:
        from pfgd_cli.formats.matrix_files import Request, read_matrix_file

        check_keys(node, REFERENCE_KEYS, key)
        file, dataset = node.get("file"), node.get("dataset")
        if not isinstance(file, str):
            raise InputError("a reference needs file, the path of a file", (*key, "file"))
        if not isinstance(dataset, str | None):
            raise InputError(f"expected the name of a dataset, found {dataset!r}", (*key, "dataset"))
        try:
            path = find(file, self.folder)
        except InputError as error:
            raise InputError(error.cause, (*key, "file")) from None
        if path not in self.inputs:
            self.inputs.append(path)
        encoding = None if node.get("encoding") is None else str(node["encoding"])
        request = Request(dataset, encoding, _flag(node, "header", key), names=key[-1] in NAME_KEYS)
        try:
            found = read_matrix_file(path, request, self.inputs, self.warnings)
            if hasattr(found, "row_names"):
                self._note_labels(found, file, key, bool(_flag(node, "transpose", key)))
                found = found.values
            return _shaped(found, key)
        except InputError as error:
            if error.file:
                raise InputError(error.cause, error.key or key, error.file, error.line) from None
            raise InputError(f"{file}: {error}", key) from None

    def _note_labels(self, found: Any, file: str, key: Key, transposed: bool) -> None:
        if key == ("A",) and found.may_lack_a_column:
            self._width_in_doubt = file
        sides = [found.row_names, found.column_names]
        if any(sides) and key[-1] not in (*PICKERS, *values.INLINE_SPARSE_KEYS):
            down, across = reversed(sides) if transposed else sides
            self._labels[key] = FileLabels(file, down, across, is_indexed=found.row_names is not None)


def _require_known_width(keys: dict[str, Any], file: str) -> None:
    """Anywhere but in A, a column that is lost shows as a wrong size."""
    try:
        coupling_matrix(keys | {"A": None})
    except InputError:
        cause = f"{file}: the last column is empty; if its lines only end in a separator, give `variable_names`"
        raise InputError(cause, ("A",)) from None


def _flag(node: dict[str, Any], name: str, key: Key) -> bool | None:
    given = node.get(name)
    flag = FLAGS.get(given.lower(), given) if isinstance(given, str) else given
    if getattr(flag, "ndim", 0) or flag not in (True, False, None):
        raise InputError(f"expected true or false, found {given!r}", (*key, name))
    return None if flag is None else bool(flag)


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
