"""A problem as one YAML, JSON or HDF5 file, which reads back to the same numbers; or as MPS."""

import json
import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
import yaml

from pfgd_cli.io.files.atomic import replacing
from pfgd_cli.io.files.sources import CONES_VERSION, FORMAT_VERSION
from pfgd_cli.io.problems.entries import FAR
from pfgd_cli.io.problems.scalars import WORD_KEYS
from pfgd_cli.io.programs.mps.writer import write_mps
from pfgd_cli.model import values
from pfgd_cli.model.errors import InputError, Key
from pfgd_cli.model.problem import KEYS, ValidProblem, data_of, is_operator, keys_of
from pfgd_cli.model.sets import Cone, LogSumExp
from pfgd_cli.model.values import Axis
from pfgd_cli.support.arrays import expand

KINDS = {".yaml": "YAML", ".yml": "YAML", ".json": "JSON", ".h5": "HDF5", ".hdf5": "HDF5", ".mps": "MPS", ".qps": "MPS"}
EMITTER = getattr(yaml, "CBaseDumper", yaml.BaseDumper)


def save(problem: ValidProblem, path: str | os.PathLike[str]) -> list[str]:
    """Write all of a problem's data to one file, whose extension picks the format. Tables become plain arrays.

    Returns a remark on each way in which the file differs from the problem.
    """
    path = Path(path)
    if (kind := KINDS.get(path.suffix.lower())) is None:
        raise InputError(f"a problem is written as {', '.join(KINDS)}; give one of these extensions", file=str(path))
    if is_operator(data_of(problem).A):
        raise InputError("an operator has no entries, so it cannot be written to a file", ("A",))
    with replacing(path) as temporary:
        try:
            if kind == "MPS":
                return write_mps(problem, temporary)
            tree = {"format_version": _version(problem), **plain_keys(problem, picks_by_name=kind != "HDF5")}
            {"YAML": _write_yaml, "JSON": _write_json, "HDF5": _write_hdf5}[kind](tree, temporary)
            return []
        except UnicodeError as error:
            raise InputError(f"a name is not valid Unicode: {error}", file=str(path)) from None


def _version(problem: ValidProblem) -> int:
    """The oldest that has all its types, so that older releases read what they can."""
    data = data_of(problem)
    is_conic = any(isinstance(block, Cone | LogSumExp) for block in (*data.blocks, *data.misfit_blocks))
    return CONES_VERSION if is_conic else FORMAT_VERSION


def plain_keys(problem: ValidProblem, picks_by_name: bool) -> dict[str, Any]:
    """The keys with nothing but mappings, lists, texts, flags, numbers, and dense or csc arrays."""
    keys, data = keys_of(problem), data_of(problem)
    tree: dict[str, Any] = {"name": problem.name}
    for name in KEYS:
        if name == "name" or name not in keys:
            continue
        axis = data.rows if name in ("misfit", "row_names") else data.variables
        if name == "A":
            tree[name] = data.A if data.A.shape[0] else sp.csc_array(data.A.shape)
        elif name.endswith("_names"):
            tree[name] = np.array(axis.names, object)
        elif name not in ("f", "sets", "misfit"):
            tree[name] = _plain(keys[name], (name,))
        elif not isinstance(keys[name], list | tuple):
            tree[name] = _plain_entry(keys[name], axis, (name,), picks_by_name)
        elif keys[name]:
            tree[name] = [_plain_entry(node, axis, (name, i), picks_by_name) for i, node in enumerate(keys[name])]
    return tree


def _plain_entry(node: Any, axis: Axis, key: Key, picks_by_name: bool) -> dict[str, Any]:
    if not isinstance(node, dict) or not isinstance(node["type"], str):
        raise InputError("a custom term or set is Python code, so it cannot be written to a file", key)
    picker = f"{axis.noun}s"
    choice = node.get(picker)
    if choice is None or isinstance(choice, dict):
        return _plain(node, key)
    picked = expand(axis.pick(choice, key))
    if picks_by_name and axis.names:  # in text, an index may also be another's name
        picked = np.array(axis.names, object)[picked]
    return _plain(node | {picker: 0}, key) | {picker: picked}


def _plain(node: Any, key: Key) -> Any:
    is_parameter = key[-2:-1] == ("parameters",)
    if key[-1] == "name" and not is_parameter:
        return str(node)
    if sp.issparse(node) or isinstance(node, dict) and key[-1] in ("A", "Q") and not is_parameter:
        return values.matrix(node.reshape(-1, 1) if getattr(node, "ndim", 2) == 1 else node, key)
    if isinstance(node, dict):
        if key[-2:-1] == ("Q",):
            return values.matrix(node, key)
        return {str(name): _plain(value, (*key, name)) for name, value in node.items() if value is not None}
    if isinstance(node, np.generic):
        node = node.item()
    if isinstance(node, bool | int | float) or isinstance(node, str) and key[-1] in (*WORD_KEYS, "expr"):
        return float(node) if isinstance(node, int) and abs(node) > 2**53 else node
    if key[-1] in ("Q", "x", "y") and isinstance(node, list) and not _is_block_of_numbers(node):
        return [_plain(item, (*key, i)) for i, item in enumerate(node)]
    array = values.numbers(node, key, FAR.get(str(key[-1])))
    if key[-1] == "block_sizes" and not is_parameter:
        array = array.astype(np.int64)
    return array if array.ndim else array.item()


def _is_block_of_numbers(items: list[Any]) -> bool:
    if any(isinstance(item, dict) or sp.issparse(item) for item in items):
        return False
    return len(set(map(np.shape, items))) <= 1


def _inline(matrix: Any) -> dict[str, Any]:
    entries = sp.coo_array(matrix)
    return {"shape": np.array(matrix.shape), "rows": entries.row, "columns": entries.col, "values": entries.data}


def _write_hdf5(tree: dict[str, Any], path: Path) -> None:
    import h5py

    def write(group: Any, members: dict[str, Any]) -> None:
        for name, node in members.items():
            is_text = isinstance(node, str) or isinstance(node, np.ndarray) and node.dtype.kind == "O"
            if is_text and "\0" in "".join(node):
                raise InputError("HDF5 cannot hold a name with a NUL character", (name,))
            if sp.issparse(node):
                parts = {"data": node.data, "indices": node.indices, "indptr": node.indptr}
                write(group.create_group(name), parts | {"format": "csc", "shape": node.shape})
            elif isinstance(node, dict):
                write(group.create_group(name, track_order=True), node)
            elif isinstance(node, list):
                write(group.create_group(name), {str(i): item for i, item in enumerate(node)})
            elif isinstance(node, np.ndarray):
                group.create_dataset(name, data=node, dtype=h5py.string_dtype() if is_text else None)
            else:
                group.attrs[name] = str(node) if is_text else node

    # Through a Python file, a full disk is a plain OSError and leaves no half-closed HDF5 handle.
    with path.open("wb+") as stream, h5py.File(stream, "w", track_order=True) as file:
        write(file, tree)


def _write_json(tree: dict[str, Any], path: Path) -> None:
    def strict(node: Any) -> Any:
        if sp.issparse(node):
            return strict(_inline(node))
        if isinstance(node, dict):
            return {name: strict(value) for name, value in node.items()}
        if isinstance(node, list):
            return list(map(strict, node))
        if isinstance(node, np.ndarray):  # only a bound can be infinite, and there null says so
            return (np.where(np.isinf(node), np.array(None), node) if node.dtype.kind == "f" else node).tolist()
        return None if isinstance(node, float) and math.isinf(node) else node

    members = (f"  {json.dumps(name)}: {json.dumps(strict(node), allow_nan=False)}" for name, node in tree.items())
    path.write_text("{\n" + ",\n".join(members) + "\n}\n", encoding="ascii")


def _write_yaml(tree: dict[str, Any], path: Path) -> None:
    def events() -> Iterator[yaml.Event]:
        yield from (yaml.StreamStartEvent(), yaml.DocumentStartEvent())
        yield from _events(tree, "")
        yield from (yaml.DocumentEndEvent(), yaml.StreamEndEvent())

    with path.open("w", encoding="utf-8", newline="\n") as file:
        yaml.emit(events(), file, EMITTER, width=110, allow_unicode=True)


def _events(node: Any, name: str) -> Iterator[yaml.Event]:
    """A stream of events holds no tree of nodes in memory, as `yaml.dump` would."""
    if sp.issparse(node):
        node = _inline(node)
    if isinstance(node, dict):
        yield yaml.MappingStartEvent(None, None, True, flow_style=False)
        for member, value in node.items():
            yield _scalar(member, quoted=not member.isidentifier())
            yield from _events(value, member)
        yield yaml.MappingEndEvent()
    elif isinstance(node, list | np.ndarray):
        flat = isinstance(node, np.ndarray) and node.ndim == 1
        yield yaml.SequenceStartEvent(None, None, True, flow_style=flat)
        if isinstance(node, np.ndarray) and flat:
            yield from map(_scalar, node.tolist())
        else:
            for item in node:
                yield from _events(item, name)
        yield yaml.SequenceEndEvent()
    else:
        yield _scalar(node, quoted=name not in WORD_KEYS)


def _scalar(value: Any, quoted: bool = True) -> yaml.ScalarEvent:
    if isinstance(value, str):
        return yaml.ScalarEvent(None, None, (True, True), str(value), style='"' if quoted else "")
    text = str(value).lower().replace("inf", ".inf")
    if isinstance(value, float) and "." not in text:
        text = text.replace("e", ".0e")  # YAML 1.1 readers take 1e-06 for text
    return yaml.ScalarEvent(None, None, (True, True), text, style="")
