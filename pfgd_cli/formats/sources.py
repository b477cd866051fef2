"""Opening the files that a user names, with a message for each way in which that fails."""

import gzip
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pfgd_cli.model.errors import InputError, Key, suggestion

FORMAT_VERSION = 1
MAX_DEPTH = 32  # of mappings and lists inside one another
GZIP_MAGIC = b"\x1f\x8b"


def find(text: str, folder: Path) -> Path:
    """The file at a path as it was typed, perhaps on Windows."""
    if "\0" in text or not text.strip():
        raise InputError(f"{text!r} is not the name of a file")
    path = folder / os.path.expanduser(text)
    for candidate in (path, folder / text.replace("\\", "/")):
        if os.path.isdir(candidate):
            raise InputError(f"{candidate} is a folder, not a file")
        if os.path.exists(candidate):
            return candidate
    beside = os.listdir(path.parent) if os.path.isdir(path.parent) and os.access(path.parent, os.R_OK) else []
    near = suggestion(path.name, beside)
    raise InputError(f"there is no file {path}{near if 'did you mean' in near else ''}")


def suffix(path: Path) -> str:
    """The extension in lower case, under any .gz."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def read_bytes(path: Path) -> bytes:
    try:
        return unpacked(path.read_bytes())
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}") from None


def unpacked(data: bytes) -> bytes:
    """The content decides, since browsers unpack a download and keep its name."""
    try:
        return gzip.decompress(data) if data.startswith(GZIP_MAGIC) else data
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"the gzip data is damaged or cut short ({error})") from None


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


def check_version(version: object) -> None:
    key = ("format_version",)
    if isinstance(version, bool) or not isinstance(version, int | float) or not version >= 1:
        raise InputError(f"expected a whole number from 1, found {version!r}", key)
    if version > FORMAT_VERSION:
        raise InputError(f"is {version}, but this pfgd reads up to {FORMAT_VERSION}; upgrade pfgd", key)
