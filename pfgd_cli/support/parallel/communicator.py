"""The reductions that shards of the columns need. A serial run is the case of one shard."""

from collections.abc import Callable
from functools import reduce
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")


class Communicator:
    """Every shard must make the same calls in the same order. All get the same bits, and must not change them."""

    def __init__(self, rank: int = 0, size: int = 1) -> None:
        self.rank = rank
        self.size = size

    def gather(self, value: T) -> list[T]:
        """Every shard's value, by rank."""
        return [value]

    def exchange(self, values: list[T]) -> list[T]:
        """Sends each shard its value, and returns what each has sent."""
        return [sent[self.rank] for sent in self.gather(values)]

    def reduce(self, operation: np.ufunc, value: Any) -> Any:
        if self.size == 1:
            return value
        # A copy, since this shard may go on to change its array while another still reads it.
        return reduce(operation, self.gather(value.copy() if isinstance(value, np.ndarray) else value))

    def sum(self, value: Any) -> Any:
        return value if self.size == 1 else self.reduce(np.add, value)

    def max(self, value: Any) -> Any:
        return value if self.size == 1 else self.reduce(np.maximum, value)

    def min(self, value: Any) -> Any:
        return value if self.size == 1 else self.reduce(np.minimum, value)

    def any(self, value: Any) -> bool:
        found = value if value is True or value is False else bool(np.count_nonzero(value))
        return found if self.size == 1 else any(self.gather(found))

    def sums(self, *values: Any) -> Any:
        """Several scalars in one exchange. They come back as NumPy's, which overflow and divide by 0 quietly."""
        return tuple(map(np.float64, values)) if self.size == 1 else self.sum(np.array(values, float))

    def on_sum(self, work: Callable[[Any], T], array: Any) -> T:
        """work(the sum of the arrays), done by the first shard alone. The array may be overwritten."""
        return work(self.sum(array))
