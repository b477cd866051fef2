"""Opening the files that a user names, with a message for each way in which that fails."""

import bz2
import gzip
import io
import os
import re
import stat
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pfgd_cli.io.files.records import AT_ONCE
from pfgd_cli.model.errors import InputError, Key, suggestion

FORMAT_VERSION = 1  # of solutions, and of problems that need no later one
CONES_VERSION = 2  # of problems with a cone or log_sum_exp
MAX_DEPTH = 32  # of mappings and lists inside one another
PACKED_SUFFIXES = (".gz", ".bz2")
UNPACKED_ALLOWANCE = 64_000_000  # a file may unpack to this many bytes,
UNPACKED_FACTOR = 200  # plus this multiple of its size
STANDARD_INPUT = Path("-")
_PACKINGS: dict[str, tuple[re.Pattern[bytes], Callable[..., Any]]] = {
    "gzip": (re.compile(rb"\x1f\x8b"), gzip.open),
    "bzip2": (re.compile(rb"BZh[1-9](1AY&SY|\x17rE8P)"), bz2.open),
}
_piped: dict[object, bytes] = {}  # a pipe can be read only once, but several references or a sweep may name it


def find(text: str, folder: Path, or_parts: bool = False) -> Path:
    """The file at a path as it was typed, perhaps on Windows. With `or_parts` it may be a folder of Parquet files."""
    if "\0" in text or not text.strip():
        raise InputError(f"{text!r} is not the name of a file")
    if text == "-" and not (folder / text).exists():
        return STANDARD_INPUT
    path = folder / os.path.expanduser(text)
    for candidate in (path, folder / text.replace("\\", "/")):
        if os.path.isdir(candidate) and not (or_parts and parts_in(candidate)):
            raise InputError(f"{candidate} is a folder, not a file")
        if os.path.exists(candidate):
            return candidate
    beside = os.listdir(path.parent) if os.path.isdir(path.parent) and os.access(path.parent, os.R_OK) else []
    near = suggestion(path.name, beside)
    raise InputError(f"there is no file {path}{near if 'did you mean' in near else ''}")


def parts_in(folder: Path) -> list[Path]:
    """The files of a Parquet data set, with part 2 before part 10; none if the folder is not one."""
    if (folder / "_delta_log").exists():
        raise InputError(f"{folder} is a Delta table, whose folder also holds deleted lines; export it as Parquet")
    parts = []
    for path in folder.rglob("*"):
        if path.is_file() and not any(step.startswith(("_", ".")) for step in path.relative_to(folder).parts):
            with library_errors("a folder of Parquet files"), path.open("rb") as file:
                if file.read(4) != b"PAR1":
                    return []
            parts.append(path)
    return sorted(
        parts, key=lambda path: [int(step) if step.isdecimal() else step for step in re.split(r"(\d+)", str(path))]
    )


def note_input(path: Path, inputs: list[Path]) -> None:
    inputs += [file for file in (parts_in(path) if path.is_dir() else [path]) if file not in inputs]


def unpacked_name(path: Path) -> Path:
    return Path(path.stem) if path.suffix.lower() in PACKED_SUFFIXES else Path(path.name)


def suffix(path: Path) -> str:
    """The extension in lower case, under any .gz or .bz2."""
    return unpacked_name(path).suffix.lower()


def is_pipe(path: Path) -> bool:
    return path is STANDARD_INPUT or stat.S_ISFIFO(path.stat().st_mode)


def read_bytes(path: Path) -> bytes:
    """A file's content, unpacked."""
    try:
        if not is_pipe(path):
            return unpacked(path.read_bytes())
        pipe = sys.stdin if path is STANDARD_INPUT else path.resolve()
        if pipe not in _piped:
            _piped[pipe] = unpacked(_standard_input() if path is STANDARD_INPUT else path.read_bytes())
        return _piped[pipe]
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}") from None


def forget_pipes() -> None:
    """A named pipe may be filled anew between two calls from Python."""
    for pipe in [pipe for pipe in _piped if pipe is not sys.stdin]:
        del _piped[pipe]


def _standard_input() -> bytes:
    with library_errors("text"):
        return sys.stdin.buffer.read() if hasattr(sys.stdin, "buffer") else sys.stdin.read().encode()


def is_packed(head: bytes) -> bool:
    return any(magic.match(head) for magic, _ in _PACKINGS.values())


def unpacked(data: bytes) -> bytes:
    """The content decides, since browsers unpack a download and keep its name."""
    packing = next((name for name, (magic, _) in _PACKINGS.items() if magic.match(data)), None)
    if packing is None:
        return data
    content = io.BytesIO()
    try:
        with _PACKINGS[packing][1](io.BytesIO(data)) as stream:
            while piece := stream.read(AT_ONCE):
                content.write(piece)
                require_unpacked_size(content.tell(), len(data))
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"the {packing} data is damaged or cut short ({error})") from None
    return content.getvalue()


def require_unpacked_size(size: int, packed_size: int) -> None:
    if size > (limit := UNPACKED_ALLOWANCE + UNPACKED_FACTOR * packed_size):
        raise InputError(
            f"unpacks to more than {limit / 1e6:,.0f} MB, the limit for its size; if that is right, unpack it first"
        )


def warner(warnings: list[str], file: str | None) -> Callable[[str], None]:
    return lambda cause: warnings.append(str(InputError(cause, file=file)))


@contextmanager
def library_errors(kind: str, key: Key = ()) -> Iterator[None]:
    """Other people's readers raise all sorts of exceptions on a damaged file."""
    try:
        yield
    except InputError:
        raise
    except MemoryError:
        raise InputError("does not fit in memory", key) from None
    except Exception as error:
        raise InputError(f"cannot be read as {kind}: {error}", key) from None


def require_memory(numbers: float, key: Key = ()) -> None:
    """Refuse a declared size that cannot be held, before anything is allocated for it."""
    if hasattr(os, "sysconf") and 8 * numbers > (memory := os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")):
        raise InputError(f"needs {8 * numbers / 1e9:.3g} GB of memory, and there is {memory / 1e9:.3g} GB", key)


def check_version(version: object, newest: int = CONES_VERSION) -> None:
    key = ("format_version",)
    if isinstance(version, bool) or not isinstance(version, int | float) or not version >= 1:
        raise InputError(f"expected a whole number from 1, found {version!r}", key)
    if version > newest:
        raise InputError(f"is {version}, but this pfgd reads up to {newest}; upgrade pfgd", key)


@contextmanager
def located(key: Key = (), file: str | None = None) -> Iterator[None]:
    """Gives an error the key and the file, where it has none."""
    try:
        yield
    except InputError as error:
        raise InputError(error.cause, error.key or key, error.file or file, error.line) from None
