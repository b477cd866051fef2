"""From a file of any kind to a validated `Problem`."""

import io
import os
import warnings as python_warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pfgd_cli.formats import tables
from pfgd_cli.formats.documents import Lines, json_lines, parse_json, parse_yaml
from pfgd_cli.formats.fields import utf8
from pfgd_cli.formats.matrix_files import HDF5_MAGIC, HDF5_SUFFIXES
from pfgd_cli.formats.overrides import Overrides
from pfgd_cli.formats.references import References
from pfgd_cli.formats.scalars import interpret
from pfgd_cli.formats.sources import (
    STANDARD_INPUT,
    check_version,
    find,
    forget_pipes,
    read_bytes,
    suffix,
    unpacked_name,
    warner,
)
from pfgd_cli.formats.tables.keys import TOP_KEYS
from pfgd_cli.formats.text import decode
from pfgd_cli.model.errors import InputError, check_keys
from pfgd_cli.model.problem import KEYS, Problem

FILE_KEYS = (*KEYS, *TOP_KEYS, "format_version", "$schema")
MPS_SUFFIXES = (".mps", ".qps")
DATA_SUFFIXES = (".csv", ".tsv", ".xlsx", ".mtx", ".mat", ".npy", ".npz", ".parquet", ".lp")


@dataclass
class Origin:
    """Where a problem's keys were written: in a file, or after --set."""

    file: str
    lines: Callable[[], Lines] = dict
    overrides: Overrides = field(default_factory=Overrides)

    def locate(self, error: InputError) -> InputError:
        if error.file:
            return error
        if setting := self.overrides.behind(error.key):
            return InputError(f"{error.cause} (from --set {setting})", error.key, self.file)
        line = error.line
        if not line and error.key:
            lines = self.lines()
            line = next((lines[part] for n in range(len(error.key), 0, -1) if (part := error.key[:n]) in lines), None)
        return InputError(error.cause, error.key, self.file, line)


@dataclass
class Loaded:
    problem: Problem
    inputs: list[Path]  # every file that was read
    warnings: list[str]
    name_columns: dict[str, list[str]] | None  # the parts of the variables' names, where a table gives several
    constraints: list[tuple[str, range]]  # the rows that each constraint made
    locate: Callable[[InputError], InputError]  # adds the file and line to an error that turns up later
    shares: dict[str, tuple[Any, Any]] = field(default_factory=dict)  # by constraint: the shares, and its sums' matrix


def load(path: str | os.PathLike[str], *, relax: bool = False, overrides: Sequence[str] = ()) -> Problem:
    """The problem in a YAML, JSON, HDF5, MPS or QPS file; "-" is standard input.

    `relax` drops an MPS file's integer marks, and `overrides` are texts such as "gamma=0.5". Raises `InputError`.
    """
    forget_pipes()
    loaded = read(path, relax=relax, overrides=overrides)
    for warning in loaded.warnings:
        python_warnings.warn(warning, stacklevel=2)
    return loaded.problem


def stem(path: str | os.PathLike[str]) -> str:
    if os.fspath(path) == "-":
        return "stdin"
    return unpacked_name(Path(path)).stem


def read(path: str | os.PathLike[str], *, relax: bool = False, overrides: Sequence[str] = ()) -> Loaded:
    typed = os.fspath(path)
    inputs = [] if typed == "-" else [find(typed, Path())]
    origin = Origin(typed if inputs else "standard input")
    folder = inputs[0].parent if inputs else Path()
    warnings: list[str] = []
    try:
        origin.overrides = Overrides([overrides] if isinstance(overrides, str) else overrides)
        tree = _raw_tree(inputs, relax, origin, warnings)
        tree = problem_tree(interpret(origin.overrides.replace_keys(tree), (), warnings))
        references, name_columns, constraints, shares = References(folder, inputs, warnings), None, [], {}
        if tables.uses_tables(tree):
            compiler = tables.Tables(tree, folder, inputs, warnings)
            tree = compiler.compile(references.resolve)
            name_columns, constraints, shares = compiler.name_columns, compiler.constraints, compiler.shares
        keys = origin.overrides.replace_entries(references.resolve_all(tree))
        problem = Problem(**keys | {"name": stem(typed) if keys.get("name") is None else keys["name"]})
    except InputError as error:
        doubts = "".join(f" ({warning})" for warning in warnings[:3] if "two numbers" in warning)
        raise origin.locate(InputError(error.cause + doubts, error.key, error.file, error.line)) from None
    except MemoryError:
        raise InputError("the problem does not fit in memory", file=origin.file) from None
    return Loaded(problem, inputs, warnings, name_columns, constraints, origin.locate, shares)


def _raw_tree(inputs: list[Path], relax: bool, origin: Origin, warnings: list[str]) -> dict[str, Any]:
    path = inputs[0] if inputs else STANDARD_INPUT
    kind = suffix(path)
    warn = warner(warnings, origin.file)
    if kind in DATA_SUFFIXES:
        raise InputError(f"a {kind} file is not a problem file: those are YAML, JSON, HDF5, MPS or QPS")
    on_disk = path.suffix.lower() in HDF5_SUFFIXES
    data = b"" if on_disk else read_bytes(path)
    if on_disk or data.startswith(HDF5_MAGIC):
        from pfgd_cli.formats.hdf5_problem import read_tree
        from pfgd_cli.formats.hdf5_storage import Storage

        return read_tree(path if on_disk else io.BytesIO(data), Storage(inputs, warn))
    if kind in MPS_SUFFIXES or kind not in (".yaml", ".yml", ".json") and _looks_like_mps(data):
        from pfgd_cli.formats.mps import read_mps

        tree, lines = read_mps(utf8(data, warn), relax, warnings)
    else:
        text = decode(data, warn)
        if (tree := _json(text, required=kind == ".json")) is not None:
            origin.lines = lambda: json_lines(text)
            return _mapping(tree)
        tree, lines = parse_yaml(text)
    origin.lines = lambda: lines
    return _mapping(tree)


def _looks_like_mps(data: bytes) -> bool:
    return b"ROWS" in map(bytes.rstrip, data[:20_000].splitlines())


def _json(text: str, required: bool) -> Any:
    """The tree if the text is JSON, whose reader is many times faster than YAML's."""
    if not text.strip() or not required and not text.lstrip().startswith("{"):
        return None
    try:
        return parse_json(text)
    except InputError:
        if required:
            raise
        return None


def _mapping(tree: Any) -> dict[str, Any]:
    if tree is None:
        raise InputError("is empty")
    if not isinstance(tree, dict):
        raise InputError("not a problem: expected keys such as A, b and f, each with a colon and a space", line=1)
    return tree


def problem_tree(tree: dict[str, Any]) -> dict[str, Any]:
    """The tree without the keys that describe the file."""
    if tree.get("format_version") is not None:
        check_version(tree["format_version"])
    if "status" in tree and "x" in tree:
        raise InputError("this is a solution, not a problem")
    check_keys(tree, FILE_KEYS, ())
    if isinstance(tree.get("name"), dict | list):
        raise InputError("expected a text", ("name",))
    return {name: node for name, node in tree.items() if name not in ("format_version", "$schema")}
