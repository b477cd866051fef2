"""Which three files make up a stochastic program."""

from pathlib import Path

from pfgd_cli.io.files.sources import PACKED_SUFFIXES, find, read_bytes, suffix, unpacked_name
from pfgd_cli.io.files.text import Warn, decode
from pfgd_cli.model.errors import InputError

CORE_SUFFIXES = (".cor", ".core")
TIME_SUFFIXES = (".tim", ".time")
STOCH_SUFFIXES = (".sto", ".stoch")
SMPS_SUFFIXES = (".smps", *CORE_SUFFIXES)


def program_files(path: Path, warn: Warn) -> list[Path]:
    """The core, time and stoch files of a .smps or .cor file."""
    if suffix(path) in CORE_SUFFIXES:
        return [path, *_beside(path)]
    lines = enumerate(map(str.strip, decode(read_bytes(path), warn).split("\n")), 1)
    named = [(line, text) for line, text in lines if text and not text.startswith(("*", "#"))]
    if len(named) != 3:
        raise InputError(f"expected three lines, which name the core, time and stoch files; found {len(named)}")
    files = []
    for line, text in named:
        try:
            files.append(find(text, path.parent))
        except InputError as error:
            raise InputError(error.cause, line=line) from None
    return files


def _beside(core: Path) -> list[Path]:
    stem = unpacked_name(core).stem
    found = []
    for suffixes in (TIME_SUFFIXES, STOCH_SUFFIXES):
        endings = (kind + packing for packing in ("", *PACKED_SUFFIXES) for kind in suffixes)
        candidates = (core.with_name(stem + spelled) for ending in endings for spelled in (ending, ending.upper()))
        if (file := next(filter(Path.exists, candidates), None)) is None:
            cause = f"a core file needs {stem}.tim and {stem}.sto beside it, and there is no {stem}{suffixes[0]}"
            raise InputError(f"{cause}; to solve the core alone, as a deterministic problem, name it {stem}.mps")
        found.append(file)
    return found
