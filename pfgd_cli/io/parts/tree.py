"""Parts that have been read but not yet joined, so that a tree's size is known before it is built."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

from pfgd_cli.io.parts.joining import Placed, Sharing, join
from pfgd_cli.io.parts.keys import require_fit
from pfgd_cli.io.parts.layout import Parts
from pfgd_cli.io.parts.piece import Piece
from pfgd_cli.model.errors import InputError, Key
from pfgd_cli.support.arrays import Array


@dataclass
class Branch:
    content: "Piece | Tree"
    positions: Array  # among the parts: one for a tree, and one for each copy of a piece
    key: Key


@dataclass
class Tree:
    branches: list[Branch]
    names: list[str]
    weights: Array
    sharing: Sharing
    locate: Callable[[InputError], InputError]

    def __post_init__(self) -> None:
        self.leaves: int = sum(leaves_of(branch.content) for branch in self.branches)
        self.size: int = sum(branch.content.size for branch in self.branches)
        require_fit(self.leaves, self.size, ("parts",))

    @property
    def sign(self) -> float:
        return self.branches[0].content.sign

    @cached_property
    def joined(self) -> tuple[Piece, Parts]:
        try:
            return join(list(map(self._placed, self.branches)), self.names, self.weights, self.sharing)
        except InputError as error:
            raise self.locate(error) from None

    def _placed(self, branch: Branch) -> Placed:
        with in_part(self.names[branch.positions[0]], branch.key):
            return Placed(piece_of(branch.content), branch.positions)


def leaves_of(content: Piece | Tree) -> int:
    return content.leaves if isinstance(content, Tree) else content.copies


def piece_of(content: Piece | Tree) -> Piece:
    return content.joined[0] if isinstance(content, Tree) else content


@contextmanager
def in_part(name: str, key: Key) -> Iterator[None]:
    """Gives an error the part's name, and its key unless the part has a file of its own."""
    try:
        yield
    except InputError as error:
        whole_key = error.key if error.file else (*key, *error.key)
        raise InputError(f"part {name!r}: {error.cause}", whole_key, error.file, error.line) from None
