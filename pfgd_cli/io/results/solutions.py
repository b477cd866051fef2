"""Writing a whole result as HDF5, NumPy or JSON."""

import io
import json
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pfgd_cli.io.files.atomic import replacing
from pfgd_cli.io.files.records import plain
from pfgd_cli.io.files.sources import FORMAT_VERSION
from pfgd_cli.io.files.streamed import Streamed, pieces
from pfgd_cli.io.results.figure_records import FIGURES, to_records
from pfgd_cli.model.result import ResultData
from pfgd_cli.support.arrays import Array

EXTENSIONS = (".h5", ".hdf5", ".json", ".npz")
NUMBERS = ("objective", "bound", "gap", "residual", "tol")
VECTORS = ("x", "y", "z", "row_activity", "certificate", "local_prices")
NameColumns = Mapping[str, Sequence[str]] | None


class Provenance(NamedTuple):
    """What a solution was made from. A text is empty where that is not known."""

    source: str = ""  # the problem's file, seen from the solution's folder
    fingerprint: str = ""  # of the files and flags


def summary(result: ResultData, solution: str | None = None, trace: str | None = None) -> dict[str, Any]:
    """What `--json` prints, and every full solution holds."""
    keys = ("problem", "status", *NUMBERS, "attained", "iterations", "method", "kkt", "seconds")
    found = {key: getattr(result, key) for key in keys} | {"solution": solution, "trace": trace}
    found["message"] = result.message
    if result.conflict is not None or result.status == "infeasible":
        found["conflict"] = result.conflict or []
    if result.repairs:
        found["repairs"] = result.repairs
    found |= {key: figures for key in FIGURES if (figures := getattr(result, key)) is not None}
    return plain(found)


def write_solution(
    path: Path, result: ResultData, trace: str | None = None, made_from: Provenance | None = None
) -> None:
    extension = path.suffix.lower()
    contents = {"format_version": FORMAT_VERSION} | summary(result, str(path), trace)
    contents |= made_from._asdict() if made_from else {}
    contents["variable_names"] = _names_or_indices(result.variable_names, result.x)
    contents["row_names"] = _names_or_indices(result.row_names, result.row_activity)
    contents |= {key: getattr(result, key) for key in VECTORS}
    if extension == ".json":
        write_text(path, _json_pieces(contents))
        return
    with replacing(path) as temporary, temporary.open("wb+") as file:
        if extension == ".npz":
            _write_npz(file, contents)
        elif isinstance(result.x, Streamed):
            _write_hdf5(file, contents)
        else:  # in memory first, because the HDF5 library does not recover from a full disk
            _write_hdf5(image := io.BytesIO(), contents)
            file.write(image.getbuffer())


def write_text(path: Path, texts: Iterable[str]) -> None:
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", errors="replace", newline="") as file:
        file.writelines(texts)


def _names_or_indices(names: Sequence[str] | None, values: Array | None) -> Any:
    if names is not None:
        return names if isinstance(names, Streamed) else list(names)
    if values is None:
        return None
    kind = np.dtype(np.int32 if len(values) < 2**31 else np.int64)
    return Streamed(len(values), kind, lambda start, stop: np.arange(start, stop, dtype=kind))


def _json_pieces(contents: dict[str, Any]) -> Iterator[str]:
    """One key on a line, so that `head` shows the summary."""
    for i, (key, value) in enumerate(contents.items()):
        yield f'{"," if i else "{"}\n "{key}": '
        yield from (
            _json_list(value) if isinstance(value, np.ndarray | Streamed) else [json.dumps(value, allow_nan=False)]
        )
    yield "\n}\n"


def _json_list(vector: Array | Streamed) -> Iterator[str]:
    yield "["
    for span, piece in pieces(vector):
        if piece.dtype.kind == "f" and not (finite := np.isfinite(piece)).all():
            piece = np.where(finite, piece.astype(object), np.array(None))
        yield ", " * bool(span.start) + json.dumps(piece.tolist())[1:-1]
    yield "]"


def _typed(contents: dict[str, Any], text_type: Any) -> dict[str, Any]:
    """The contents as arrays and scalars. What is unknown is NaN for a number, empty for text, absent for an array."""
    typed: dict[str, Any] = {}
    for key, value in contents.items():
        if key in ("conflict", "repairs"):
            rows = [item["row"] for item in value]
            has_names = any(isinstance(row, str) for row in rows)
            named = _texts(list(map(str, rows)), text_type) if has_names else np.array(rows, np.int64)
            changes = np.array([item["change"] for item in value], float)
            typed[key] = np.rec.fromarrays([named, changes], [("row", named.dtype), ("change", float)])
        elif key in ("seconds", *FIGURES):
            typed[key] = to_records(key, value, lambda names: _texts(names, text_type))
        elif isinstance(value, list):
            typed[key] = _texts(value, text_type)
        elif isinstance(value, str):
            typed[key] = _storable(value)
        elif value is not None:
            typed[key] = value
        elif key not in (*VECTORS, "variable_names", "row_names"):
            typed[key] = np.nan if key in NUMBERS else ""
    return typed


def _texts(texts: list[str], text_type: Any) -> Array:
    joined = "".join(texts)
    return np.array(texts if _storable(joined) == joined else list(map(_storable, texts)), text_type)


def _storable(text: str) -> str:
    """HDF5 holds neither a NUL nor half a surrogate pair."""
    return text.replace("\0", "\\0").encode(errors="backslashreplace").decode()


def _stored_pieces(vector: Streamed, text_type: Any) -> Iterator[tuple[slice, Array]]:
    for span, piece in pieces(vector):
        yield span, _texts(piece.tolist(), text_type) if piece.dtype.hasobject else piece


def _write_hdf5(stream: Any, contents: dict[str, Any]) -> None:
    import h5py

    text = h5py.string_dtype()
    with h5py.File(stream, "w") as file:
        for key, value in _typed(contents, text).items():
            if isinstance(value, Streamed):
                dataset = file.create_dataset(key, len(value), text if value.dtype.hasobject else value.dtype)
                for span, piece in _stored_pieces(value, text):
                    dataset[span] = piece
            else:
                (file if isinstance(value, np.ndarray) else file.attrs)[key] = value


def _write_npz(stream: Any, contents: dict[str, Any]) -> None:
    with zipfile.ZipFile(stream, "w") as archive:
        for key, value in _typed(contents, str).items():
            with archive.open(f"{key}.npy", "w", force_zip64=True) as member:
                if not isinstance(value, Streamed):
                    np.save(member, value, allow_pickle=False)
                    continue
                kind = value.dtype
                if kind.hasobject:  # the longest name sets the width of all
                    kind = np.result_type(*{piece.dtype for _, piece in _stored_pieces(value, str)})
                header = {"descr": kind.str, "fortran_order": False, "shape": (len(value),)}
                np.lib.format.write_array_header_1_0(member, header)
                for _, piece in _stored_pieces(value, str):
                    member.write(piece.astype(kind).tobytes())
