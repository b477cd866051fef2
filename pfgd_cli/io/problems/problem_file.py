"""From a file of any kind to a validated `ValidProblem`."""

import io
import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pfgd_cli.io.arrays.matrix_files import HDF5_MAGIC, HDF5_SUFFIXES
from pfgd_cli.io.files.fields import utf8
from pfgd_cli.io.files.sources import (
    STANDARD_INPUT,
    check_version,
    find,
    read_bytes,
    suffix,
    unpacked_name,
    warner,
)
from pfgd_cli.io.files.text import decode
from pfgd_cli.io.parts.keys import PARTS_KEYS
from pfgd_cli.io.parts.settings import is_inner, is_sampling, require_no_costs
from pfgd_cli.io.parts.share import WHOLE, Share
from pfgd_cli.io.parts.sources import Place, has_parts, without_nulls
from pfgd_cli.io.problems.documents import Lines, parse
from pfgd_cli.io.problems.overrides import Overrides, Setting
from pfgd_cli.io.problems.references import References
from pfgd_cli.io.problems.scalars import interpret
from pfgd_cli.io.programs.smps.files import SMPS_SUFFIXES, STOCH_SUFFIXES, TIME_SUFFIXES
from pfgd_cli.io.tables.compiler.keys import TOP_KEYS
from pfgd_cli.model.errors import InputError, check_keys
from pfgd_cli.model.problem import (
    KEYS,
    KEYS_THAT_KEEP_PARTS,
    ROW_SIDES,
    ValidProblem,
    data_of,
    of_plain_keys,
    with_plain_keys,
)
from pfgd_cli.model.recipe import Recipe
from pfgd_cli.support.memo import Memo, same

if TYPE_CHECKING:
    from pfgd_cli.io.parts.layout import Parts
    from pfgd_cli.io.parts.piece import Piece
    from pfgd_cli.io.parts.tree import Tree
    from pfgd_cli.io.programs.smps.program import StochasticProgram
    from pfgd_cli.io.results.joined import TableLines

ABOUT_THE_FILE = ("format_version", "$schema")
FILE_KEYS = (*KEYS, *TOP_KEYS, *PARTS_KEYS, *ABOUT_THE_FILE)
MPS_SUFFIXES = (".mps", ".qps")
MPS_ROWS = re.compile(rb"[\r\n]ROWS[ \t]*[\r\n]")
LP_START = re.compile(rb"(?:\s++|\\.*+)*+(?:min|max)(?:imi[sz]e|imum)?\s", re.IGNORECASE)
DATA_SUFFIXES = (".csv", ".tsv", ".xlsx", ".mtx", ".mat", ".npy", ".npz", ".parquet")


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
    problem: ValidProblem
    inputs: list[Path]  # every file that was read
    warnings: list[str]
    locate: Callable[[InputError], InputError]  # adds the file and line to an error that turns up later
    recipe: Recipe
    name_columns: dict[str, list[str]] | None = None  # the parts of the variables' names, where a table gives several
    constraints: Sequence[tuple[str, range]] = ()  # the rows that each constraint made
    shares: dict[str, tuple[Any, Any]] = field(default_factory=dict)  # by constraint: the shares, and its sums' matrix
    lines: "TableLines | None" = None  # of its table, for the results to be joined onto


@dataclass
class OwnParts:
    """One rank's share of a problem's parts, joined."""

    piece: "Piece"
    parts: "Parts"
    keys: dict[str, Any]  # that stand beside the parts
    warnings: list[str]
    locate: Callable[[InputError], InputError]


def stem(path: str | os.PathLike[str]) -> str:
    if os.fspath(path) == "-":
        return "stdin"
    return unpacked_name(Path(path)).stem


def read(path: str | os.PathLike[str], *, relax: bool = False, overrides: Sequence[str] = ()) -> Loaded:
    return ProblemFile(path, relax).read(overrides)


class ProblemFile:
    """Reads one file under various overrides. Each problem shares with the last what those have not changed."""

    def __init__(self, path: str | os.PathLike[str], relax: bool = False) -> None:
        self._typed = os.fspath(path)
        self._relax = relax

    def read(self, overrides: Sequence[str]) -> Loaded:
        return self.document.read(overrides, stem(self._typed))

    @cached_property
    def document(self) -> "Document":
        is_file = self._typed != "-"
        path = find(self._typed, Path()) if is_file else STANDARD_INPUT
        place = Place(path.parent, relax=self._relax, inputs=[path] * is_file, within=(os.path.realpath(path),))
        return Document(place, path, self._typed if is_file else "standard input")


class Document:
    """A problem as it was written: in a file of its own, or as a part within another's."""

    def __init__(self, place: Place, content: Path | dict[str, Any], title: str | None = None) -> None:
        self._place = place
        self._content = content
        self._title = title or (str(content) if isinstance(content, Path) else "")
        self._warnings: list[str] = []  # of the last reading
        self._memo = Memo(self._warnings)
        self._last: tuple[dict[str, Any], ValidProblem] | None = None  # the keys, and the problem made of them

    def read(self, settings: Sequence[str | Setting], name: str) -> Loaded:
        with self._reading() as origin:
            loaded = self._loaded(self._content_under(settings, origin), origin, name)
        loaded.warnings = list(dict.fromkeys([*self._place.warnings, *loaded.warnings]))  # first those of its parts
        return loaded

    def part(self, settings: Sequence[Setting]) -> "Piece | Tree":
        """Its own parts are not yet joined, if that can wait."""
        from pfgd_cli.io.parts.piece import Piece

        with self._reading() as origin:
            content = self._content_under(settings, origin)
            found: Piece | Tree | None = content.tree
            if found is None or any(setting.entry for setting in origin.overrides.settings):
                found = Piece.of(self._loaded(content, origin, "").problem)
        self._place.warnings.extend(self._warnings)
        return found

    def own_parts(self, given: Sequence[str], share: Share) -> "OwnParts | None":
        """None if it has no parts, or a setting needs the whole problem."""
        with self._reading() as origin:
            settings = Overrides(given).settings
            raw, origin.lines = self._raw()
            keys = {}
            if not isinstance(raw, dict) and all(map(is_sampling, settings)):
                piece, parts = raw.joined(settings, share)
            elif isinstance(raw, dict) and has_parts(raw) and all(map(is_inner, settings)):
                content = self._with_parts(raw, list(settings), origin, share)
                assert content.tree
                (piece, parts), keys = content.tree.joined, content.keys
            else:
                return None
        warnings = filter(None, [*self._place.warnings, *self._warnings, parts.remark])
        return OwnParts(piece, parts, keys, list(dict.fromkeys(warnings)), origin.locate)

    @contextmanager
    def _reading(self) -> Iterator[Origin]:
        self._warnings.clear()
        origin = Origin(self._title)
        try:
            yield origin
        except InputError as error:
            raise origin.locate(error) from None
        except MemoryError:
            raise InputError("the problem does not fit in memory", file=origin.file) from None

    def _content_under(self, given: Sequence[str | Setting], origin: Origin) -> "_Content":
        settings = Overrides(given).settings
        sampling = list(filter(is_sampling, settings))
        inner = list(filter(is_inner, settings))
        origin.overrides = Overrides([one for one in settings if not is_sampling(one) and not is_inner(one)])
        raw, origin.lines = self._memo.get("file", None, self._raw)
        parts = None
        if not isinstance(raw, dict):
            told = [setting.text for setting in sampling]
            raw, parts = self._memo.get("equivalent", told, partial(_equivalent, raw, sampling, self._warnings))
        elif sampling:
            raise InputError("--sample and --seed need a stochastic program in SMPS")
        keys = origin.overrides.replace_keys(raw)
        if has_parts(keys):
            return self._with_parts(keys, inner, origin)
        if inner:
            raise InputError(f"--set {inner[0].text}: the problem has no `parts`")
        keeps_parts = all(setting.steps[0] in KEYS_THAT_KEEP_PARTS for setting in origin.overrides.settings)
        return _Content(keys, parts=parts if keeps_parts else None)

    def _raw(self) -> tuple[Any, Callable[[], Lines]]:
        """The keys or the stochastic program, and what gives the keys' lines."""
        place, content = self._place, self._content
        if not isinstance(content, Path):
            return content, dict
        if suffix(content) in SMPS_SUFFIXES:
            from pfgd_cli.io.programs.smps.program import StochasticProgram

            return StochasticProgram(content, place.relax, place.inputs, self._warnings), dict
        tree, lines = _raw_tree(content, place, self._title, self._warnings)
        if tree is None:
            raise InputError("is empty")
        if not isinstance(tree, dict):
            raise InputError("not a problem: expected keys such as A, b and f, each with a colon and a space", line=1)
        return tree, lines

    def _with_parts(
        self, raw: dict[str, Any], inner: list[Setting], origin: Origin, share: Share = WHOLE
    ) -> "_Content":
        from pfgd_cli.io.parts.reader import read_tree

        require_no_costs(origin.overrides.settings)
        keys = without_nulls(raw)
        about = interpret({name: keys[name] for name in ("name", "solver", *ABOUT_THE_FILE) if name in keys}, ())
        own = _checked(keys | about)
        tree = read_tree(own, inner, self._place, origin.locate, share)
        return _Content({name: own[name] for name in ("name", "solver") if name in own}, tree)

    def _loaded(self, content: "_Content", origin: Origin, default_name: str) -> Loaded:
        memo, warnings = self._memo, self._warnings
        folder, inputs = self._place.folder, self._place.inputs
        raw, parts = content.keys, content.parts
        if content.tree:
            piece, parts = content.tree.joined
            raw = piece.keys() | raw
        tree: dict[str, Any] = {}
        for name, node in raw.items():
            tree |= memo.get(("typed", name), node, partial(interpret, {name: node}, ()))
        tree = problem_tree(tree)
        references = memo.get("references", None, partial(References, folder, inputs, warnings))
        keys, compiler = references.compiled(tree, memo)
        keys = origin.overrides.replace_entries(keys)
        problem = self._problem(keys | {"name": default_name if keys.get("name") is None else keys["name"]})
        data = data_of(problem)
        data.parts = parts
        for doubt in data.doubts:
            warner(warnings, origin.file)(doubt)
        loaded = Loaded(problem, inputs, warnings, origin.locate, Recipe(folder=folder.absolute()))
        if compiler:
            loaded.recipe.tree = {name: node for name, node in tree.items() if node is not None}
            loaded.name_columns, loaded.constraints = compiler.name_columns, compiler.constraints
            loaded.shares = compiler.shares
            loaded.lines = loaded.recipe.lines = compiler.lines
        elif parts:
            from pfgd_cli.io.parts.results import lines_of

            loaded.lines = loaded.recipe.lines = lines_of(parts)
        return loaded

    def _problem(self, keys: dict[str, Any]) -> ValidProblem:
        if self._last is None:
            problem = of_plain_keys(keys)
        else:
            before, problem = self._last
            changed = {name for name in keys | before if not same(keys.get(name), before.get(name))}
            changed |= set(ROW_SIDES) if changed.intersection(ROW_SIDES) else set()  # or one would displace the other
            problem = with_plain_keys(problem, {name: keys.get(name) for name in changed})
        self._last = keys, problem
        return problem


@dataclass
class _Content:
    """A document once whole keys are set."""

    keys: dict[str, Any]  # still as typed
    tree: "Tree | None" = None  # which gives the other keys
    parts: "Parts | None" = None  # of keys that are joined already


def _equivalent(
    program: "StochasticProgram", sampling: list[Setting], warnings: list[str]
) -> tuple[dict[str, Any], "Parts"]:
    piece, parts = program.joined(sampling)
    warnings += filter(None, [parts.remark])
    return piece.keys(), parts


def _raw_tree(path: Path, place: Place, title: str, warnings: list[str]) -> tuple[Any, Callable[[], Lines]]:
    kind = suffix(path)
    warn = warner(warnings, title)
    if kind in DATA_SUFFIXES:
        raise InputError(f"a {kind} file is not a problem file: those are YAML, JSON, HDF5, LP, MPS, QPS or SMPS")
    if kind in (*TIME_SUFFIXES, *STOCH_SUFFIXES):
        raise InputError("is one of the three files of a stochastic program; name its .smps or .cor file")
    on_disk = path.suffix.lower() in HDF5_SUFFIXES
    data = b"" if on_disk else read_bytes(path)
    if on_disk or data.startswith(HDF5_MAGIC):
        from pfgd_cli.io.problems.hdf5_problem import read_tree

        return read_tree(path if on_disk else io.BytesIO(data), place.inputs), dict
    if kind in MPS_SUFFIXES or kind not in (".yaml", ".yml", ".json") and MPS_ROWS.search(b"\n" + data):
        from pfgd_cli.io.programs.mps.reader import read_mps

        tree, lines, _ = read_mps(utf8(data, warn), place.relax, warnings)
    elif kind == ".lp" or kind not in (".yaml", ".yml", ".json") and LP_START.match(data):
        from pfgd_cli.io.programs.lp.reader import read_lp

        tree, lines = read_lp(utf8(data, warn), place.relax, warnings)
    else:
        return parse(decode(data, warn), is_json=kind == ".json")
    return tree, lambda: lines


def problem_tree(tree: dict[str, Any]) -> dict[str, Any]:
    """The tree without the keys that describe the file. It has no parts."""
    if has_parts(tree):
        raise InputError("cannot be read a few columns at a time; `pfgd convert` writes the problem flat", ("parts",))
    return {name: node for name, node in _checked(tree).items() if name not in PARTS_KEYS}


def _checked(tree: dict[str, Any]) -> dict[str, Any]:
    if tree.get("format_version") is not None:
        check_version(tree["format_version"])
    if "status" in tree and "x" in tree:
        raise InputError("this is a solution, not a problem")
    check_keys(tree, FILE_KEYS, ())
    if isinstance(tree.get("name"), dict | list):
        raise InputError("expected a text", ("name",))
    return {name: node for name, node in tree.items() if name not in ABOUT_THE_FILE}
