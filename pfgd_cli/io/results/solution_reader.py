"""Reading a stored solution back into a result."""

import json
import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from pfgd_cli.io.files.records import plain
from pfgd_cli.io.files.sources import FORMAT_VERSION, check_version, library_errors, located, require_memory
from pfgd_cli.io.files.streamed import Streamed
from pfgd_cli.io.results.figure_records import FIGURES, from_stored
from pfgd_cli.io.results.solutions import NUMBERS, VECTORS, Provenance
from pfgd_cli.model.errors import InputError
from pfgd_cli.model.result import ResultData
from pfgd_cli.support.arrays import Array

_ARRAYS = (*VECTORS, *FIGURES, "variable_names", "row_names", "seconds", "conflict", "repairs")
_LONG = ("x", "z", "variable_names", "certificate", "local_prices")


def read_solution(path: str | Path, lazily: bool = False) -> ResultData:
    """`lazily`: of an HDF5 file, the vectors that grow with the variables are read only as they are sliced."""
    with _contents(Path(path), lazily) as contents:
        return _result(contents)


def read_provenance(path: str | Path) -> Provenance:
    with _contents(Path(path), lazily=True) as contents:
        return Provenance(*(str(contents.get(key, "")) for key in Provenance._fields))


@contextmanager
def _contents(path: Path, lazily: bool) -> Iterator[dict[str, Any]]:
    from_hdf5 = partial(_from_hdf5, left=_LONG if lazily else ())
    readers: dict[str, Any] = {".h5": from_hdf5, ".hdf5": from_hdf5, ".npz": _from_npz, ".json": _from_json}
    with located(file=str(path)), library_errors("a solution"):
        if path.suffix.lower() not in readers:
            raise InputError("expected a solution as .h5, .json or .npz; a CSV solution lacks the prices and status")
        try:
            path.open("rb").close()
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}") from None
        yield readers[path.suffix.lower()](path)


def _from_json(path: Path) -> dict[str, Any]:
    return dict(json.loads(path.read_bytes()))


def _from_npz(path: Path) -> dict[str, Any]:
    with zipfile.ZipFile(path) as archive:
        require_memory(sum(member.file_size for member in archive.infolist()) / 8)
    with np.load(path, allow_pickle=False) as file:
        return {key: file[key] if key in _ARRAYS else file[key].item() for key in file}


def _from_hdf5(path: Path, left: tuple[str, ...]) -> dict[str, Any]:
    import h5py

    with h5py.File(path) as file:
        contents = dict(file.attrs)
        for key in _ARRAYS:
            if not isinstance(item := file.get(key), h5py.Dataset):
                continue
            if key in left and item.ndim == 1 and (key == "variable_names" or item.dtype.kind == "f"):
                contents[key] = Streamed(len(item), item.dtype, partial(_stored_part, path, key))
            else:
                require_memory(item.nbytes / 8, (key,))
                contents[key] = _values(item, ())
    return contents


def _stored_part(path: Path, key: str, start: int, stop: int) -> Array:
    import h5py

    with library_errors("a warm start"), h5py.File(path) as file:
        return _values(file[key], slice(start, stop))


def _values(dataset: Any, part: Any) -> Array:
    return dataset.asstr()[part] if dataset.dtype.kind in "OS" else dataset[part]


def _result(contents: dict[str, Any]) -> ResultData:
    version = plain(contents.get("format_version"))
    if not isinstance(contents.get("status"), str) or not isinstance(version, Real):
        raise InputError("is not a solution: it lacks a status or a format_version")
    check_version(version, FORMAT_VERSION)
    seconds, conflict = contents.get("seconds"), contents.get("conflict")
    result = ResultData(
        problem=str(contents.get("problem", "")),
        status=contents["status"],
        message=str(contents.get("message") or ""),
        iterations=int(_number(contents, "iterations") or 0),
        method=contents.get("method") or None,
        kkt=contents.get("kkt") or None,
        repairs=[_change(item) for item in contents["repairs"]] if "repairs" in contents else None,
        conflict=None if conflict is None else [_change(item) for item in conflict],
        variable_names=_names(contents.get("variable_names")),
        row_names=_names(contents.get("row_names")),
    )
    if seconds is not None:
        result.seconds = {key: float(seconds[key]) for key in result.seconds}
    vars(result).update({key: _number(contents, key) for key in NUMBERS})
    vars(result).update({key: _vector(contents, key) for key in VECTORS})
    vars(result).update({key: from_stored(key, contents.get(key)) for key in FIGURES})
    if result.status == "optimal":  # a file without the key tells by its ray
        result.attained = bool(contents.get("attained", result.certificate is None))
    for keys in (("x", "z", "variable_names"), ("y", "row_activity", "row_names")):
        sizes = {key: len(value) for key in keys if (value := getattr(result, key)) is not None}
        if len(set(sizes.values())) > 1:
            raise InputError("the lengths differ: " + ", ".join(f"{key} has {size}" for key, size in sizes.items()))
    return result


def _number(contents: dict[str, Any], key: str) -> float | None:
    value = contents.get(key)
    if value is not None and not isinstance(value, Real):
        raise InputError(f"expected a number, found {value!r}", (key,))
    return None if value is None or not math.isfinite(value) else float(value)


def _vector(contents: dict[str, Any], key: str) -> Array | Streamed | None:
    if isinstance(contents.get(key), Streamed | None):
        return contents.get(key)
    try:
        if (values := np.asarray(contents[key], float)).ndim == 1:
            return values
    except (ValueError, TypeError, OverflowError):
        pass
    raise InputError("expected a list of numbers", (key,))


def _names(stored: Any) -> Any:
    """None for the indices that stand in for names."""
    if stored is None or not len(stored) or not isinstance(stored[:1][0], str):
        return None
    if isinstance(stored, Streamed):
        return stored
    return list(map(str, stored.tolist() if isinstance(stored, np.ndarray) else stored))


def _change(item: Any) -> dict[str, Any]:
    row = plain(item["row"])
    return {"row": row.decode() if isinstance(row, bytes) else row, "change": plain(item["change"])}
