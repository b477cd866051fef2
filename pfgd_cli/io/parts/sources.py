"""Where a part's problem comes from: a file, keys within a file, or keys or a `Problem` from Python."""

import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pfgd_cli.io.files.sources import MAX_DEPTH, find, note_input
from pfgd_cli.io.parts.keys import PARTS_KEYS
from pfgd_cli.io.problems.documents import is_null
from pfgd_cli.io.problems.overrides import Setting
from pfgd_cli.model.errors import InputError
from pfgd_cli.model.problem import ValidProblem
from pfgd_cli.support.memo import Memo

if TYPE_CHECKING:
    from pfgd_cli.io.parts.piece import Piece
    from pfgd_cli.io.parts.tree import Tree


class Source:
    """A problem that is read once, however many parts have it under the same settings."""

    def __init__(self, read: Callable[[Sequence[Setting]], "Piece | Tree"]) -> None:
        self._read = read
        self._memo = Memo()

    def read(self, settings: Sequence[Setting]) -> "Piece | Tree":
        told = [(setting.steps, setting.value) for setting in settings]
        return self._memo.get(None, told, partial(self._read, settings))


@dataclass(frozen=True)
class Place:
    """Where the keys of some parts stand, and what is collected while they are read."""

    folder: Path = Path()
    is_python: bool = False  # or else they are text
    relax: bool = False
    inputs: list[Path] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    within: tuple[Hashable, ...] = ()  # the files and mappings that include them
    sources: dict[Hashable, tuple[Source, Any]] = field(default_factory=dict)  # each with the object behind its id

    def source(self, node: Any) -> Source:
        if isinstance(node, str | os.PathLike):
            path = find(os.fspath(node), self.folder)
            identity: Hashable = os.path.realpath(path)
            title = str(path)
        elif isinstance(node, Mapping | ValidProblem):
            identity = id(node)
            title = "the problem"
        else:
            raise InputError("expected the path of a problem's file, or the keys of a problem")
        if identity in self.within:
            raise InputError(f"{title} includes itself")
        if len(self.within) > MAX_DEPTH:
            raise InputError(f"parts are nested more than {MAX_DEPTH} deep")
        if identity not in self.sources:
            inside = replace(self, within=(*self.within, identity))
            source = inside._file(path) if isinstance(node, str | os.PathLike) else inside.inline(node)
            self.sources[identity] = source, node
        return self.sources[identity][0]

    def inline(self, node: Any) -> Source:
        if self.is_python:
            from pfgd_cli.io.parts.from_python import read_part

            return Source(partial(read_part, node, self))
        from pfgd_cli.io.problems.problem_file import Document

        return Source(Document(self, node).part)

    def _file(self, path: Path) -> Source:
        from pfgd_cli.io.problems.problem_file import Document

        note_input(path, self.inputs)
        return Source(Document(replace(self, folder=path.parent, is_python=False), path).part)


def without_nulls(node: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in node.items() if not is_null(value)}


def has_parts(keys: Mapping[str, Any]) -> bool:
    return any(not is_null(keys.get(name)) for name in PARTS_KEYS)
