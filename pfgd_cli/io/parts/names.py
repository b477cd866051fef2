"""The names of a flat problem's variables or rows, each with the part that it belongs to."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pfgd_cli.model.values import Axis
from pfgd_cli.support.arrays import Array


@dataclass
class Names:
    bare: Array  # of objects: each as its part calls it
    owner: Array  # each one's place in `owners`
    owners: list[str]  # paths of parts, such as 2.1; the first is empty, for what belongs to the whole

    @classmethod
    def unowned(cls, names: Sequence[str]) -> "Names":
        return cls(np.array(names, object), np.zeros(len(names), np.int32), [""])

    @classmethod
    def of_axis(cls, axis: Axis) -> "Names":
        return cls.unowned(axis.names or [str(index) for index in range(axis.size)])

    def __len__(self) -> int:
        return len(self.bare)

    def parts(self) -> Array:
        return np.array(self.owners, object)[self.owner]

    def full(self) -> Array:
        """PART.NAME, or the bare name of one that is shared."""
        return np.array([f"{owner}." if owner else "" for owner in self.owners], object)[self.owner] + self.bare


def matching(pattern: str, names: Sequence[str]) -> list[str]:
    """A * stands for any text. Brackets, which names often have, stand for themselves."""
    first, *others = map(re.escape, pattern.split("*"))
    # Atomic groups, so that many stars take no longer than one.
    middle = "".join(f"(?>.*?{text})" for text in others[:-1])
    expression = re.compile(first + middle + f".*{others[-1]}" if others else first, re.DOTALL)
    return list(filter(expression.fullmatch, names))
