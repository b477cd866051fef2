"""A problem in one HDF5 file. `outline` walks its tree and reads no array, so a caller may read just a part of each."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pfgd_cli.io.arrays.hdf5_arrays import checked_member, is_array, opened, plain, read_array
from pfgd_cli.io.arrays.hdf5_storage import Storage
from pfgd_cli.io.files.sources import MAX_DEPTH, check_version, located
from pfgd_cli.io.problems.documents import TOO_DEEP
from pfgd_cli.io.problems.scalars import TABLE_KEYS
from pfgd_cli.model.errors import InputError, Key

KEYED_BY_VALUE = ("equals", "shares", "lower", "upper", "where")  # in these, 0 and 1 are groups of a table's lines
MAX_VISITS = 1000  # of one group, through links


def read_tree(source: Any, inputs: list[Path]) -> dict[str, Any]:
    with opened(source) as file:
        return filled(outline(file, inputs))


def outline(file: h5py.File, inputs: list[Path]) -> dict[str, Any]:
    """The tree of keys, with h5py's datasets and sparse groups in place of the arrays."""
    if "format_version" in file.attrs:  # first, since nothing else in a newer file can be trusted
        check_version(plain(np.ravel(file.attrs["format_version"])[0]))
    return _group(file, (), {}, Storage(inputs))


def _group(group: h5py.Group, key: Key, visits: dict[Any, int], storage: Storage) -> Any:
    visits[group.id] = visits.get(group.id, 0) + 1
    if len(key) > MAX_DEPTH or visits[group.id] > MAX_VISITS:
        raise InputError(f"{TOO_DEEP}, or links repeat a group more than {MAX_VISITS} times", key[:1])
    names = [*group.attrs, *group]
    is_mapping = not key or key[0] == "constraints" and key[-1] in KEYED_BY_VALUE
    is_list = not is_mapping and bool(names) and all(name.isdecimal() for name in names)
    if is_list and set(names) != set(map(str, range(len(names)))):
        raise InputError(f"the members of a list must be 0, 1, …, not {', '.join(names[:10])}", key)
    members = {}
    for name in names:
        here = (*key, int(name) if is_list else name)
        if name in members:
            raise InputError("is repeated: it is both an attribute and a member", here)
        members[name] = _member(group, name, here, visits, storage)
    return [members[str(i)] for i in range(len(names))] if is_list else members


def _member(group: h5py.Group, name: str, key: Key, visits: dict[Any, int], storage: Storage) -> Any:
    if name in group.attrs:
        value = plain(group.attrs[name])
        # R and Julia have no scalars, and write an attribute as an array of one.
        one = isinstance(value, np.ndarray) and value.shape == (1,) and not name.endswith("_names")
        return plain(value[0]) if one else value
    with located(key):
        item = checked_member(group, name, storage)
    if item is None:
        raise InputError("is a link to something that is not there", key)
    if isinstance(item, h5py.Dataset) and not item.shape:
        return read_array(item)
    if isinstance(item, h5py.Dataset) and item.shape == (1,) and name in ("name", "sense", "type", "expr", "method"):
        return plain(item[0])
    return item if is_array(item) else _group(item, key, visits, storage)


def filled(node: Any, read: Callable[[Any, Key], Any] = lambda item, _: read_array(item), key: Key = ()) -> Any:
    """An outline with `read(item, key)` in place of each stored array."""
    if isinstance(node, dict):
        return {name: filled(value, read, (*key, name)) for name, value in node.items()}
    if isinstance(node, list):
        return [filled(item, read, (*key, i)) for i, item in enumerate(node)]
    if isinstance(node, h5py.HLObject):
        with located(key):
            node = read(node, key)
    if isinstance(node, np.ndarray):
        if node.dtype.kind in "OU" or any(name in TABLE_KEYS for name in key) or node.shape == (0,):
            return node.tolist()
        if node.dtype.kind not in "biufc":
            raise InputError("expected numbers or text, found records", key)
    return node
