"""The files that reading a problem may open, found without reading its data.

Whatever is wrong with a file is passed over here, since reading the problem reports it better.
"""

import io
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from pfgd_cli.io.arrays.matrix_files import HDF5_MAGIC, HDF5_SUFFIXES, HEAD
from pfgd_cli.io.files.sources import STANDARD_INPUT, find, is_pipe, parts_in, read_bytes, suffix
from pfgd_cli.io.files.text import decode
from pfgd_cli.io.problems.documents import parse
from pfgd_cli.io.problems.overrides import parse_setting
from pfgd_cli.io.problems.problem_file import DATA_SUFFIXES, MPS_SUFFIXES
from pfgd_cli.io.problems.trees import mappings
from pfgd_cli.io.programs.smps.files import SMPS_SUFFIXES, program_files
from pfgd_cli.model.errors import InputError

DATA_KEYS = ("file", "table", "scenarios")  # the last two stand for their `file` if they hold a text
KEYS = (*DATA_KEYS, "problem")
_UNREADABLE = (InputError, OSError, MemoryError)


def named_files(problem: str, settings: Iterable[str] = ()) -> list[Path]:
    """The problem's file, those that it or any of the settings name, and those that their HDF5 links lead to."""
    files: list[Path] = []
    waiting = [(located(problem), list(_trees_of_settings(settings)))]
    seen = set()
    while waiting:
        path, changes = waiting.pop(0)
        if (visit := (os.path.realpath(path), str(changes))) in seen:
            continue
        seen.add(visit)
        files.append(path)
        own = None
        with suppress(*_UNREADABLE):
            own = _tree_of_file(path, files)
        for table in _names_in([*changes, own], ("scenarios",)):
            changes = [*changes, *_trees_of_settings(_settings_in(located(table, path.parent)))]
        trees = [*changes, own]
        for name in _names_in(trees, DATA_KEYS):
            files += stored_in(located(name, path.parent))
        # A path in a setting that reaches into a part starts at that part's folder.
        handed_down = [{"file": name} for name in sorted(_names_in(changes, DATA_KEYS))]
        waiting += [(located(name, path.parent), handed_down) for name in _names_in(trees, ("problem",))]
    return list(dict.fromkeys(files))


def _settings_in(table: Path) -> list[str]:
    """Those of a table of scenarios that may name files."""
    from pfgd_cli.io.problems.scenarios import settings_with_text

    with suppress(*_UNREADABLE):
        return settings_with_text(table)
    return []


def located(name: str, folder: Path = Path()) -> Path:
    """A file that is missing still counts, since an output might take its place."""
    try:
        return find(name, folder, or_parts=True)
    except InputError:
        return folder / os.path.expanduser(name.replace("\0", ""))


def stored_in(path: Path) -> list[Path]:
    """A data file with those that it links to, or a folder with its parts."""
    files = [path]
    with suppress(*_UNREADABLE):
        if path.is_dir():
            parts = parts_in(path)
            return [path, *parts] if parts else []
        if _is_hdf5(path):
            from pfgd_cli.io.arrays.hdf5_arrays import add_linked_files

            add_linked_files(path, files)
    return files


def _is_hdf5(path: Path) -> bool:
    if path is STANDARD_INPUT or not path.is_file():
        return False
    with path.open("rb") as file:
        return path.suffix.lower() in HDF5_SUFFIXES or HDF5_MAGIC in file.read(HEAD)


def _tree_of_file(path: Path, files: list[Path]) -> Any:
    if _is_hdf5(path):
        return _tree_of_hdf5(path, files)
    if suffix(path) in SMPS_SUFFIXES:
        files += program_files(path, lambda _: None)
        return None
    can_be_read_twice = is_pipe(path) or path.is_file()
    if not can_be_read_twice or suffix(path) in (*MPS_SUFFIXES, *DATA_SUFFIXES, ".lp"):
        return None
    data = read_bytes(path)
    if data.startswith(HDF5_MAGIC):
        return _tree_of_hdf5(io.BytesIO(data), files)
    text = decode(data, lambda _: None)
    # A problem with its data inline is long, and is not parsed twice.
    return parse(text)[0] if _may_name_a_file(text) else None


def _tree_of_hdf5(source: Any, files: list[Path]) -> Any:
    from pfgd_cli.io.arrays.hdf5_arrays import opened
    from pfgd_cli.io.problems.hdf5_problem import outline

    with opened(source) as file:
        return outline(file, files)


def _may_name_a_file(text: str) -> bool:
    return any(key in text for key in KEYS)


def _trees_of_settings(texts: Iterable[str]) -> Iterator[Any]:
    for text in dict.fromkeys(filter(_may_name_a_file, texts)):
        with suppress(InputError):
            setting = parse_setting(text)
            yield {setting.steps[-1]: setting.value}


def _names_in(tree: Any, keys: Sequence[str]) -> list[str]:
    names = []
    for node, _ in mappings(tree):
        for key in keys:
            name = node.get(key)
            name = name.get("file") if key == "scenarios" and isinstance(name, dict) else name
            names += [str(name)] if isinstance(name, str | int) else []
    return list(dict.fromkeys(filter(str.strip, names)))
