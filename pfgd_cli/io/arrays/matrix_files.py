"""Arrays in the files of other programs: HDF5, MATLAB, NumPy, MatrixMarket, Parquet and plain text."""

import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from pfgd_cli.io.arrays.sparse_parts import checked_shape, compressed
from pfgd_cli.io.files.records import unescaped
from pfgd_cli.io.files.sources import is_packed, is_pipe, library_errors, read_bytes, suffix, warner
from pfgd_cli.io.files.text import NAME_THE_ENCODING, decode
from pfgd_cli.model.errors import InputError, suggestion

HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
HDF5_SUFFIXES = (".h5", ".hdf5", ".hdf", ".h5ad")
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".ods", ".xls")
HEAD = 520  # MATLAB puts 512 bytes of its own before HDF5's mark


@dataclass(frozen=True)
class Request:
    """What a reference says beside `file`. With `names`, plain text has a name on each line."""

    dataset: str | None = None
    encoding: str | None = None
    header: bool | None = None
    totals: str | None = None
    names: bool = False


def read_matrix_file(path: Path, request: Request, inputs: list[Path], warnings: list[str]) -> Any:
    """The array in a file, whose first bytes tell its kind. A table of numbers comes as a `Matrix`."""
    if path.is_dir():
        return _table_of_numbers(path, request, warnings)
    source: Any = path
    with library_errors("a file"):
        head = b"" if is_pipe(path) else _head(path)
    if not head or is_packed(head):
        source = io.BytesIO(read_bytes(path))
        head = source.getvalue()[:HEAD]
    kind = suffix(path)
    if HDF5_MAGIC in (head[:8], head[512:]) or kind in HDF5_SUFFIXES:
        from pfgd_cli.io.arrays.hdf5_arrays import read_dataset

        return read_dataset(source, request.dataset, inputs, request.encoding)
    if head.startswith(b"MATLAB") or kind == ".mat":
        return _matlab(source, request.dataset)
    if kind in WORKBOOK_SUFFIXES and head.startswith((b"PK", b"\xd0")):
        raise InputError("a workbook is read as a table: add `column`, or `labels: true`")
    if kind == ".npz" or head.startswith(b"PK\x03\x04"):
        return _npz(source, request.dataset)
    if request.dataset is not None:
        raise InputError("holds one array, so leave out dataset")
    if head.startswith(b"\x93NUMPY") or kind == ".npy":
        with library_errors("a .npy file"):
            return np.load(source, allow_pickle=False)
    if b"%matrixmarket" in head.lower() or kind in (".mtx", ".mm"):
        from pfgd_cli.io.arrays.matrix_market import read_matrix_market

        return read_matrix_market(read_bytes(path), request.encoding)
    if request.names:
        lines = decode(read_bytes(path), warner(warnings, str(path)), request.encoding, NAME_THE_ENCODING).split("\n")
        return [unescaped(line.strip()) for line in lines if line.strip()][bool(request.header) :]
    return _table_of_numbers(path, request, warnings)


def _table_of_numbers(path: Path, request: Request, warnings: list[str]) -> Any:
    from pfgd_cli.io.tables.cells.column import Source
    from pfgd_cli.io.tables.cells.matrix import read_matrix
    from pfgd_cli.io.tables.cells.parquet import content

    source = Source(str(path), warnings=warnings)
    return read_matrix(content(path), source, request.header, request.encoding, request.totals)


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(HEAD)


def _chosen(name: str | None, names: list[str]) -> str:
    if name is None and len(names) == 1:
        return names[0]
    if name is None:
        raise InputError(f"say which array to read with dataset; there are {', '.join(names[:20]) or 'none'}")
    if name.lstrip("/") not in names:
        raise InputError(f"has no variable {name!r}{suggestion(name, names)}")
    return name.lstrip("/")


def _matlab(source: Any, dataset: str | None) -> Any:
    from scipy.io import loadmat, whosmat

    with library_errors("a MATLAB file (save it with -v7)"):
        source = str(source) if isinstance(source, Path) else source
        first, *fields = (dataset or "").strip("/").replace(".", "/").split("/")
        name = _chosen(first or None, [variable for variable, _, _ in whosmat(source, appendmat=False)])
        value = loadmat(source, appendmat=False, variable_names=[name], spmatrix=False)[name]
        for field in fields:
            if sp.issparse(value) or not value.dtype.names or value.size != 1:
                raise InputError(f"{name} is not a single struct, so it has no field {field!r}")
            name, value = field, value[_chosen(field, list(value.dtype.names))].item()
    if sp.issparse(value):
        value = value.tocsc()
        return compressed("csc", value.shape, value.data, value.indices, value.indptr)
    if value.dtype.names:
        raise InputError(f"{name} is a struct; pick one of its fields, as in {name}/{value.dtype.names[0]}")
    if value.dtype.kind == "O" and all(getattr(cell, "shape", 0) == (1,) for cell in value.flat):
        return np.array([str(cell[0]) for cell in value.flat])  # a cell array of names
    return value


def _npz(source: Any, dataset: str | None) -> Any:
    with library_errors("a .npz file"):
        with np.load(source, allow_pickle=False) as archive:
            if dataset is not None or not {"format", "shape", "data"} <= set(archive.files):
                return archive[_chosen(dataset, archive.files)]
            layout, shape = archive["format"].astype(str).item(), archive["shape"]
            if layout in ("csc", "csr"):
                return compressed(layout, shape, archive["data"], archive["indices"], archive["indptr"])
            checked_shape(shape)
        if isinstance(source, io.BytesIO):
            source.seek(0)
        matrix = sp.load_npz(source)  # coo and dia check their own indices
        if layout == "bsr":
            matrix.check_format(full_check=True)
        return matrix
