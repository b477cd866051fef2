"""What one reading of a problem leaves for the next, so that a sweep redoes only what its key changes."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

T = TypeVar("T")


class Memo:
    def __init__(self, warnings: list[str] | None = None) -> None:
        """What making a value adds to `warnings` is added again whenever the value is reused."""
        self._kept: dict[Hashable, tuple[Any, Any, list[str]]] = {}
        self._warnings = [] if warnings is None else warnings

    def get(self, slot: Hashable, inputs: Any, make: Callable[[], T]) -> T:
        """make(), or the slot's last value if that came from the same inputs. Nobody may change a value."""
        if self.holds(slot, inputs):
            self._warnings += self._kept[slot][2]
        else:
            before = len(self._warnings)
            self._kept[slot] = inputs, make(), list(dict.fromkeys(self._warnings[before:]))
        return self._kept[slot][1]

    def holds(self, slot: Hashable, inputs: Any) -> bool:
        return slot in self._kept and same(self._kept[slot][0], inputs)

    def forget(self, slot: Hashable) -> None:
        self._kept.pop(slot, None)


def same(one: Any, other: Any) -> bool:
    """Whether two trees of mappings, lists, arrays and scalars are alike. Any other object is only like itself."""
    if one is other:
        return True
    if type(one) is not type(other):
        return False
    if isinstance(one, np.ndarray):
        return one.dtype == other.dtype and one.shape == other.shape and not np.count_nonzero(one != other)
    if isinstance(one, (list, tuple)):
        return len(one) == len(other) and all(map(same, one, other))
    if isinstance(one, (str, bytes, int, float)):
        return one == other
    if isinstance(one, dict):
        return list(one) == list(other) and all(map(same, one.values(), other.values()))
    return sp.issparse(one) and one.shape == other.shape and not (one != other).nnz
