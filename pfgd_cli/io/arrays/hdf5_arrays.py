"""One array of an HDF5 file, as h5py, AnnData or MATLAB stores it."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pfgd_cli.io.arrays.hdf5_conventions import is_encoded, meant_values
from pfgd_cli.io.arrays.hdf5_storage import Storage
from pfgd_cli.io.arrays.sparse_parts import compressed, real
from pfgd_cli.io.files.sources import library_errors, require_memory
from pfgd_cli.io.files.text import NAME_THE_ENCODING, decoded
from pfgd_cli.model.errors import InputError, suggestion

SPARSE_PARTS = ("data", "indices", "indptr")
MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")


@contextmanager
def opened(source: Any) -> Iterator[h5py.File]:
    with library_errors("HDF5"), h5py.File(source, "r", locking="best-effort") as file:
        yield file


def read_dataset(source: Path | Any, name: str | None, inputs: list[Path], encoding: str | None) -> Any:
    with opened(source) as file:
        names = [name] if name else _array_names(file)
        if len(names) != 1:
            raise InputError(f"say which array to read with dataset; there are {', '.join(names[:20]) or 'none'}")
        name = names[0]
        item = checked_member(file, name, Storage(inputs))
        if item is None:
            raise InputError(f"has no dataset {name!r}{suggestion('/' + name.lstrip('/'), _array_names(file))}")
        if not is_array(item):
            raise InputError(f"{name} is a group, but not a sparse matrix with data, indices and indptr")
        return read_array(item, encoding)


def _array_names(file: h5py.File) -> list[str]:
    names = ["/"] if is_sparse(file) else []

    def note(name: str, item: Any) -> None:
        if is_array(item) and not is_sparse(item.parent) and not name.startswith("#"):  # MATLAB's own groups
            names.append("/" + name)

    file.visititems(note)
    return names


def is_array(item: Any) -> bool:
    return isinstance(item, h5py.Dataset) or is_sparse(item)


def is_sparse(item: Any) -> bool:
    return isinstance(item, h5py.Group) and ("indptr" in item and "indices" in item or "MATLAB_sparse" in item.attrs)


def checked_member(group: h5py.Group, name: str, storage: Storage) -> Any:
    """The dataset or group at a path, or None. If it is an array, all its values are there."""
    item = storage.member(group, name)
    for part in [storage.member(item, part) for part in item] if is_sparse(item) else [item]:
        if isinstance(part, h5py.Dataset):
            storage.check(part)
    return item


def add_linked_files(path: Path, files: list[Path]) -> None:
    """Those in which any of a file's values lie. A member that cannot be read is passed over."""
    storage = Storage(files)
    with opened(path) as file:
        waiting, seen = [file], {file.id}
        while waiting:
            group = waiting.pop()
            for name in group:
                with suppress(InputError, OSError, MemoryError):
                    item = storage.member(group, name)
                    if isinstance(item, h5py.Dataset):
                        storage.check(item)
                    elif isinstance(item, h5py.Group) and item.id not in seen:
                        seen.add(item.id)
                        waiting.append(item)


def read_array(item: Any, encoding: str | None = None) -> Any:
    """A dataset or a sparse group, whole."""
    if "MATLAB_class" in item.attrs:
        return _matlab(item)
    if isinstance(item, h5py.Dataset):
        return _values(item, encoding)
    if "data" not in item:
        raise InputError(f"the sparse matrix {item.name} has no dataset data")
    return compressed(*sparse_layout(item), *(np.asarray(_values(item[name])) for name in SPARSE_PARTS))


def sparse_layout(group: h5py.Group) -> tuple[str, Any]:
    """csc or csr, and the shape."""

    def described(*names: str) -> Any:
        for name in names:
            if name in group.attrs or name in group:
                return plain(group.attrs[name]) if name in group.attrs else _values(group[name])
        raise InputError(f"the sparse matrix {group.name} needs the attribute {names[0]}")

    layout = str(np.ravel(described("format", "encoding-type", "h5sparse_format"))[0])
    if (short := layout.lower().removesuffix("_matrix").removesuffix("_array")) not in ("csc", "csr"):
        raise InputError(f"the format of the sparse matrix {group.name} must be csc or csr, not {layout!r}")
    return short, described("shape", "h5sparse_shape")


def _values(dataset: h5py.Dataset, encoding: str | None = None) -> Any:
    require_memory(dataset.size or 0)
    return plain(meant_values(dataset) if is_encoded(dataset) else dataset[()], encoding)


def plain(value: Any, encoding: str | None = None) -> Any:
    """Python's own type for a scalar, and `str` for text, which is UTF-8 by HDF5's standard."""
    if isinstance(value, bytes):
        return decoded(value, encoding or "utf-8", NAME_THE_ENCODING)
    if isinstance(value, h5py.Empty):
        return None
    if isinstance(value, np.ndarray) and value.ndim:
        if value.dtype.kind not in "SO":
            return value
        texts = [plain(item, encoding) for item in value.reshape(-1).tolist()]
        if value.ndim == 1 and not all(isinstance(text, str) for text in texts[:1]):
            return texts  # rows of different lengths
        return np.array(texts, object).reshape(value.shape)
    value = value.item() if isinstance(value, np.generic | np.ndarray) else value
    return plain(value, encoding) if isinstance(value, bytes) else value


def _matlab(item: Any) -> Any:
    kind = plain(item.attrs["MATLAB_class"])
    if not kind.startswith(MATLAB_NUMBERS):
        raise InputError(f"{item.name} is a MATLAB {kind}, not an array of numbers")
    if isinstance(item, h5py.Group):
        indptr = _values(item["jc"])
        data, indices = (_values(item[name]) if name in item else np.zeros(0) for name in ("data", "ir"))
        used = slice(int(indptr[-1]))  # MATLAB may store spare room
        return compressed("csc", (item.attrs["MATLAB_sparse"], len(indptr) - 1), data[used], indices[used], indptr)
    if item.attrs.get("MATLAB_empty"):
        return np.zeros(tuple(_values(item)))  # the dataset holds the shape
    return real(_values(item)).T
