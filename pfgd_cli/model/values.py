"""Turning what a user wrote into checked arrays, with errors that name the entry."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from pfgd_cli.model.errors import InputError, Key, check_keys, suggestion
from pfgd_cli.model.rounding import crossed_by_rounding
from pfgd_cli.support.arrays import Array, Index, compact, count, expand, filled

INDEX_DIGITS = len(str(np.iinfo(np.int64).max))  # anything so long can only be a name
INFINITE = 1e20  # a bound of this magnitude or more is no bound
Label = Callable[[int], str]


class BareName(str):
    """Unquoted text such as 010 or 7: an index, unless it can only be a name."""


class Axis:
    """The variables or the rows: how many, what they are called, and how some are picked."""

    def __init__(self, noun: str, size: int, names: Any = None, key: Key = (), first: int = 0) -> None:
        self.noun, self.size, self.first = noun, size, first  # first: the index of entry 0, in a rank's shard
        self.block_numbers: dict[Key, Array] = {}  # likewise, by the key of a set or block term
        self.names: Sequence[str] | None = None
        if names is None:
            return
        if not isinstance(names, list | tuple | np.ndarray) or getattr(names, "ndim", 1) != 1:
            raise InputError("expected a list of names", key)
        if len(names) != size:
            raise InputError(f"{len(names)} names for {size} {noun}s", key)
        self.names = list(map(str, names.tolist() if isinstance(names, np.ndarray) else names))
        if len(set(self.names)) < size:
            raise InputError(f"the name {Counter(self.names).most_common(1)[0][0]!r} occurs more than once", key)

    @cached_property
    def positions(self) -> dict[str, int]:
        return dict(zip(self.names or (), range(self.size), strict=False))

    def name(self, position: int | np.integer) -> str | int:
        return self.names[int(position)] if self.names else self.first + int(position)

    def label(self, position: int) -> str:
        return f"{self.noun} {self.name(position)!r}"

    def labels(self, index: Index) -> Label:
        """Labels by position among the picked entries."""
        return partial(self._picked_label, index)  # a term keeps it, and a lambda cannot be pickled

    def _picked_label(self, index: Index, position: int) -> str:
        return self.label(expand(index)[position])

    def pick(self, choice: Any, key: Key) -> Index:
        if choice is None:
            return slice(0, self.size)
        if isinstance(choice, dict):
            check_keys(choice, ("start", "stop"), key)
            start = whole(choice.get("start", 0), (*key, "start"))
            stop = whole(choice.get("stop", self.size), (*key, "stop"))
            if not 0 <= start <= stop <= self.size:
                raise InputError(f"{start} to {stop} is not a range within the {self.size} {self.noun}s", key)
            return slice(start, stop)
        if isinstance(choice, np.ndarray) and choice.dtype.kind in "iuf" and choice.ndim == 1:
            if (choice != np.round(choice)).any():
                raise InputError("indices must be whole numbers", key)
            picked = choice.astype(np.int64)
        else:
            items = choice if isinstance(choice, list | tuple | range | np.ndarray) else [choice]
            picked = np.array([self.position(item, key) for item in items], np.int64)
        if (outside := (picked < 0) | (picked >= self.size)).any():
            raise InputError(f"index {picked[outside][0]} is outside the {self.size} {self.noun}s (0-based)", key)
        if (repeats := np.bincount(picked, minlength=1)).max() > 1:
            raise InputError(f"{self.label(int(repeats.argmax()))} is picked more than once", key)
        return compact(picked)

    def position(self, item: Any, key: Key) -> int:
        is_index = isinstance(item, BareName) and item.isdecimal() and len(item) < INDEX_DIGITS
        if is_index and (str(int(item)) == item or item not in self.positions):
            item = int(item)
        if isinstance(item, str):
            if item not in self.positions:
                raise InputError(f"no {self.noun} is named {str(item)[:200]!r}{suggestion(item, self.positions)}", key)
            return self.positions[item]
        index = whole(item, key)
        if self.positions.get(str(index), index) != index:
            raise InputError(f'{index} is an index, but also the name of another {self.noun}; write "{index}"', key)
        return index


def whole(value: Any, key: Key) -> int:
    integral = isinstance(value, Integral) or isinstance(value, float) and value.is_integer()
    if isinstance(value, bool) or not integral or abs(value) >= 2**62:
        raise InputError(f"expected a whole number, found {value!r}", key)
    return int(value)


def numbers(value: Any, key: Key, null: float | None = None) -> Array:
    """A float array of any shape. `null` is what None stands for, where it may occur."""
    if type(value) is np.ndarray and value.dtype == float:
        return value
    if sp.issparse(value):
        value = value.toarray()
    if isinstance(value, dict):
        raise InputError("expected numbers, found a mapping", key)
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        if null is None:
            place = np.argwhere(np.atleast_1d(np.ma.getmaskarray(value)))[0]
            raise InputError(f"a value is missing (masked, at index {', '.join(map(str, place))})", key)
        return np.where(np.ma.getmaskarray(value), null, numbers(np.ma.filled(value, 0), key, null))
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError("the lists are not all of one length", key) from None
    if array.dtype.kind in "iuf" or array.dtype.kind == "b" and isinstance(value, np.ndarray):
        return array.astype(float, copy=False)
    if array.dtype.kind == "c":
        raise InputError("complex numbers are not supported", key)
    items = np.asarray(value, object)
    return np.array([_number(item, key, null) for item in items.flat], float).reshape(items.shape)


def _number(item: Any, key: Key, null: float | None) -> float:
    if item is None and null is not None:
        return null
    if item is None:
        raise InputError("a value is missing (null)", key)
    try:
        if not isinstance(item, bool):
            return float(item)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"expected a number, found {item!r}", key)


def vector(value: Any, size: int, key: Key, label: Label, noun: str = "variable", null: float | None = None) -> Array:
    """One number (0-d) or `size` of them. Infinite values are allowed just where `null` is."""
    if type(value) in (float, int, np.float64) and abs(value) < INFINITE:
        return np.array(value, float)
    array = numbers(value, key, null)
    if array.ndim == 2 and 1 in array.shape:
        array = array.reshape(-1)
    if array.ndim > 1:
        raise InputError(f"expected one number or {size}, found an array of shape {array.shape}", key)
    if array.ndim == 1 and len(array) != size:
        raise InputError(f"has {len(array)} entries for {size} {noun}s", key)
    bad = np.isnan(array) if null is not None else ~np.isfinite(array)
    if np.count_nonzero(bad):
        at = int(np.argmax(bad))
        raise InputError(f"is {_spelled(array.flat[at])}" + (f" for {label(at)}" if array.ndim else ""), key)
    return array


def _spelled(value: float) -> str:
    return "NaN" if np.isnan(value) else "infinite"


class Sides(NamedTuple):
    lower: Array
    upper: Array
    uncrossed: Array  # the positions at which the given ones crossed by rounding


def sides(node: Any, axis: Axis, key: Key, nearby: Sequence[Array] = ()) -> Sides:
    """The full-length sides of `{lower, upper}`. Rounding is judged beside them and the `nearby` data."""
    node = {} if node is None else node
    check_keys(node, ("lower", "upper"), key)
    found = []
    for side, far in (("lower", -np.inf), ("upper", np.inf)):
        values = vector(node.get(side), axis.size, (*key, side), axis.label, axis.noun, null=far)
        if np.count_nonzero(is_far := abs(values) >= INFINITE):
            values = np.where(is_far, np.copysign(np.inf, values), values)
            if np.count_nonzero(wrong := filled(values, axis.size) == -far):
                cause = f"is {-far} for {axis.label(int(wrong.argmax()))}, which nothing can meet"
                raise InputError(cause, (*key, side))
        found.append(filled(values, axis.size))
    lower, upper = found
    if not np.count_nonzero(lower > upper):
        return Sides(lower, upper, np.zeros(0, int))
    rounded = crossed_by_rounding(lower, upper, (lower, upper, *nearby))
    if (crossed := (lower > upper) & ~rounded).any():
        j = int(crossed.argmax())
        raise InputError(f"the bounds of {axis.label(j)} cross: lower {lower[j]:.15g} > upper {upper[j]:.15g}", key)
    if rounded.any():
        lower, upper = (np.where(rounded, np.clip(0, upper, lower), side) for side in found)
    return Sides(lower, upper, np.flatnonzero(rounded))


def row_sides(node: dict[str, Any], rows: Axis, key: Key) -> Sides:
    """The sides that a mapping gives by `b` or by `row_bounds`."""
    b, limits = node.get("b"), node.get("row_bounds")
    if b is not None and limits is not None:
        raise InputError("give b or row_bounds, not both", (*key, "row_bounds"))
    if b is None and limits is None and rows.size:
        raise InputError("the rows of A need b or row_bounds", (*key, "A"))
    if b is None:
        return sides(limits, rows, (*key, "row_bounds"))
    values = filled(vector(b, rows.size, (*key, "b"), rows.label, "row"), rows.size)
    return Sides(values, values, np.zeros(0, int))


def matrix(value: Any, key: Key) -> Any:
    """A dense float matrix, or a sparse one by columns. The entries are not yet checked."""
    if type(value) is np.ndarray and value.ndim == 2:
        return numbers(value, key)
    if isinstance(value, dict) and not sp.issparse(value):  # a dok_matrix is both
        return _inline_sparse(value, key)
    if not sp.issparse(value):
        dense = numbers(value, key)
        if dense.ndim not in (1, 2):
            raise InputError(f"expected a matrix, found an array of shape {dense.shape}", key)
        return np.atleast_2d(dense)
    if value.dtype.kind == "c":
        raise InputError("complex numbers are not supported", key)
    sparse = sp.csc_array(value, dtype=float)
    if not sparse.has_canonical_format or not sparse.data.all():
        sparse = sparse.copy()
        sparse.sum_duplicates()
        sparse.eliminate_zeros()
    return sparse


INLINE_SPARSE_KEYS = ("shape", "rows", "columns", "values")


def _inline_sparse(node: dict[str, Any], key: Key) -> Any:
    check_keys(node, INLINE_SPARSE_KEYS, key)
    if missing := [name for name in INLINE_SPARSE_KEYS if name not in node]:
        raise InputError(f"an inline sparse matrix needs {' and '.join(missing)}", key)
    shape, rows, columns = (np.atleast_1d(numbers(node[name], (*key, name))) for name in INLINE_SPARSE_KEYS[:3])
    if shape.shape != (2,) or not ((shape >= 0) & (shape < 2**31) & (shape == np.round(shape))).all():
        raise InputError("expected [rows, columns], each a whole number below 2^31", (*key, "shape"))
    for name, index, size in (("rows", rows, shape[0]), ("columns", columns, shape[1])):
        if index.shape != (len(rows),):
            raise InputError(f"expected a list of {len(rows)} indices", (*key, name))
        if (bad := ~((index >= 0) & (index < size) & (index == np.round(index)))).any():
            raise InputError(f"{index[bad][0]:g} is not an index below {size:g} (0-based)", (*key, name))
    values = numbers(node["values"], (*key, "values"))
    if values.shape not in ((), rows.shape):
        raise InputError(f"has {values.size} entries for {len(rows)} positions", (*key, "values"))
    entries = (np.broadcast_to(values, rows.shape), (rows.astype(int), columns.astype(int)))
    return matrix(sp.coo_array(entries, shape=tuple(shape.astype(int))), key)


def check_entries(A: Any, key: Key, row: Label, column: Label) -> None:
    entries = A if isinstance(A, np.ndarray) else A.data
    with np.errstate(all="ignore"):
        if (
            math.isfinite(np.add.reduce(entries, None)) or np.isfinite(entries).all()
        ):  # the sum needs no temporary array
            return
    at = int(np.argmax(~np.isfinite(entries)))
    i, j = (A.indices[at], np.searchsorted(A.indptr, at, "right") - 1) if sp.issparse(A) else divmod(at, A.shape[1])
    raise InputError(f"the entry in {row(int(i))}, {column(int(j))} is {_spelled(entries.flat[at])}", key)


def block_sizes(node: dict[str, Any], index: Index, key: Key) -> Array:
    """The sizes of the consecutive blocks into which a set or block term cuts its variables."""
    total, even, uneven = count(index), node.get("block_size"), node.get("block_sizes")
    if even is not None and uneven is not None:
        raise InputError("give block_size or block_sizes, not both", (*key, "block_sizes"))
    if uneven is not None:
        sizes = numbers(uneven, (*key, "block_sizes")).reshape(-1)
        if not ((sizes >= 1) & (sizes == np.round(sizes))).all():
            raise InputError("expected positive whole numbers", (*key, "block_sizes"))
        if sizes.sum() != total:
            raise InputError(f"add up to {sizes.sum():g}, but {total} variables are picked", (*key, "block_sizes"))
        return sizes.astype(np.int64)
    size = max(total, 1) if even is None else whole(even, (*key, "block_size"))
    if size < 1 or total % size:
        raise InputError(f"{size} does not divide the {total} picked variables", (*key, "block_size"))
    return np.full(total // size, size)
