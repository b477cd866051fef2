"""Array types and index helpers that every layer uses."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pfgd_cli.kernels.indexing import compact as compact

Array: TypeAlias = NDArray[Any]
Index: TypeAlias = slice | Array  # distinct positions; a slice where they are consecutive, which spares a copy

TINY = 1e-300  # stands for 0 in a divisor or a logarithm
HUGE = 1e200  # stands for infinity where it may meet a 0, with room left for sums and products
TABLE_PER_KEY = 8  # entries, up to which a table of all possible keys is faster than sorting
CACHED_ENTRIES = 1 << 16  # a temporary of this many stays in a core's cache


def selection(positions: Array) -> dict[str, int] | Array:
    """The positions as a problem's `variables` or `rows` key takes them."""
    index = compact(positions)
    return {"start": index.start, "stop": index.stop} if isinstance(index, slice) else index


def where(mask: Array) -> Index:
    return slice(0, len(mask)) if np.count_nonzero(mask) == len(mask) else compact(mask.nonzero()[0])


def expand(index: Index) -> Array:
    return np.arange(index.start, index.stop) if isinstance(index, slice) else index


def count(index: Index) -> int:
    return index.stop - index.start if isinstance(index, slice) else len(index)


def filled(values: Array, size: int) -> Array:
    """A read-only vector from one or from a single number, without a copy. `np.broadcast_to` is 4 times slower."""
    vector = values.view() if values.ndim else np.ndarray(size, values.dtype, values, strides=0)
    vector.flags.writeable = False
    return vector


def ranges(starts: Array, lengths: Array) -> Array:
    """The concatenation of arange(start, start + length) over the pairs."""
    ends = np.cumsum(lengths)
    return np.repeat(starts - ends + lengths, lengths) + np.arange(ends[-1] if len(ends) else 0)


def numbered(lists: list[Array], limit: int) -> tuple[Array, list[Array]]:
    """The distinct keys of all lists, which are below `limit`, in order, and each key's place among them.

    The lists may be overwritten.
    """
    if limit > TABLE_PER_KEY * sum(map(len, lists)):
        distinct, places = _numbered_by_sorting(np.concatenate(lists))
        parts = np.split(places, np.cumsum([*map(len, lists)])[:-1])
        return distinct, [part.astype(keys.dtype, copy=False) for part, keys in zip(parts, lists, strict=True)]
    chunks = [keys[start : start + CACHED_ENTRIES] for keys in lists for start in range(0, len(keys), CACHED_ENTRIES)]
    used = np.zeros(limit, bool)
    for chunk in chunks:
        used[chunk.astype(np.intp, copy=False)] = True
    distinct, place = np.flatnonzero(used), np.empty(limit, np.int32)
    place[distinct] = np.arange(len(distinct), dtype=np.int32)
    for chunk in chunks:
        chunk[:] = place.take(chunk)
    return distinct, lists


def _numbered_by_sorting(keys: Array) -> tuple[Array, Array]:
    order = np.argsort(keys, kind="stable")  # fast on keys that are nearly in order
    ordered, places = keys[order], np.empty(len(keys), np.int32)
    first = np.append(True, ordered[1:] != ordered[:-1])[: len(keys)]
    places[order] = np.cumsum(first, dtype=np.int32) - 1
    return ordered[first], places
