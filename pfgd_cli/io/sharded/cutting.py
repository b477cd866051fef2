"""A problem's keys, cut to a range of columns. An array may be in memory or still in its HDF5 file."""

from bisect import bisect_left
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from pfgd_cli.io.arrays.hdf5_arrays import plain
from pfgd_cli.io.arrays.hdf5_columns import StoredByColumns
from pfgd_cli.io.files.sources import located
from pfgd_cli.io.problems.hdf5_problem import filled
from pfgd_cli.linalg.matrix.operators import column_range
from pfgd_cli.model import values
from pfgd_cli.model.errors import InputError, Key
from pfgd_cli.model.problem import ProblemData, coupling_matrix, entries_of
from pfgd_cli.model.sets import BLOCK_TERMS, SETS
from pfgd_cli.model.terms import SCALAR_TERMS
from pfgd_cli.support.arrays import Array, Index, compact, count, expand, ranges
from pfgd_cli.support.costs import ENTRIES_PER_COLUMN

BY_BLOCK = ("radius", "total", "weight", "exponent")
NOTHING = {"type": "zero", "variables": {"start": 0, "stop": 0}}


class Uncuttable(InputError):
    """The keys are wrong, or must be validated whole to be understood. The argument says which."""


@dataclass
class Cut:
    keys: dict[str, Any]
    first_column: int
    block_numbers: dict[Key, Array]
    scenarios: Array | None = None  # as `Parts.spans`

    def data(self) -> ProblemData:
        return ProblemData(self.keys, self.first_column, self.block_numbers)


class Cutter:
    def __init__(self, keys: dict[str, Any]) -> None:
        self._keys = keys = {name: value for name, value in keys.items() if value is not None}
        A = keys.get("A")
        as_it_is = isinstance(A, StoredByColumns) or getattr(A, "ndim", 0) == 2 and not sp.issparse(A)
        self._A = A if A is not None and as_it_is and A.shape[1] else coupling_matrix(keys)
        self.shape: tuple[int, int] = self._A.shape
        self._entries = {
            name: [_entry(node, key, self.shape[1]) for node, key in entries_of(keys, name)] for name in ("f", "sets")
        }
        self._blocks = [entry for group in self._entries.values() for entry in group if isinstance(entry, _OnBlocks)]

    def borders(self, ranks: int) -> list[slice]:
        """At most one range for each rank, balanced by entries, that cuts no block."""
        n, total = self.shape[1], self._work(self.shape[1])
        wanted = (bisect_left(range(n), total * rank / ranks, key=self._work) for rank in range(1, ranks))
        cuts = sorted({0, n, *map(self._nearest_border, wanted)})
        return [slice(start, stop) for start, stop in zip(cuts, cuts[1:], strict=False)]

    def _work(self, columns: int) -> float:
        if isinstance(self._A, StoredByColumns):
            entries = self._A.entries_before(columns)
        else:
            entries = self._A.indptr[columns] if sp.issparse(self._A) else self.shape[0] * columns
        return columns + entries / ENTRIES_PER_COLUMN

    def _nearest_border(self, column: int) -> int:
        found = []
        for side, furthest in enumerate((min, max)):
            at, before = column, -1
            while at != before:
                at, before = furthest([at, *(blocks.around(at)[side] for blocks in self._blocks)]), at
            found.append(at)
        return min(found, key=lambda at: (at in (0, self.shape[1]), abs(at - column)))

    def cut(self, columns: slice) -> Cut:
        keys, n = self._keys | {"A": self._matrix(columns)}, self.shape[1]
        if "gamma" in keys:
            keys["gamma"] = _part(keys["gamma"], n, columns, ("gamma",))
        if isinstance(keys.get("bounds"), dict):
            keys["bounds"] = {side: _part(node, n, columns, ("bounds", side)) for side, node in keys["bounds"].items()}
        if (names := keys.get("variable_names")) is not None:
            if (np.shape(names) if hasattr(names, "shape") else isinstance(names, list) and (len(names),)) != (n,):
                raise Uncuttable("variable_names")
            keys["variable_names"] = plain(names[columns])
        for name in self._entries.keys() & keys.keys():
            nodes = [entry.cut(columns) for entry in self._entries[name]]
            keys[name] = nodes if isinstance(keys[name], list) else nodes[0]
        numbers = {blocks.key: expand(blocks.within(columns)[0]) for blocks in self._blocks}
        return Cut(filled(keys), columns.start, numbers)

    def _matrix(self, columns: slice) -> Any:
        if not isinstance(self._A, StoredByColumns):
            return column_range(self._A, columns) if sp.issparse(self._A) else self._A[:, columns]
        with located(("A",)):
            return self._A.columns(columns)


def _entry(node: dict[str, Any], key: Key, n: int) -> "_OnVariables":
    kind = node["type"]
    on_blocks = isinstance(kind, str) and kind in (SETS if key[0] == "sets" else BLOCK_TERMS)
    return (_OnBlocks if on_blocks else _OnVariables)(node, key, n)


class _OnVariables:
    """A scalar term."""

    def __init__(self, node: dict[str, Any], key: Key, n: int) -> None:
        self.node, self.key = node, key
        if not isinstance(choice := node.get("variables"), dict | np.ndarray | None):
            raise Uncuttable("variables that are picked by name")
        self.index = values.Axis("variable", n).pick(choice, (*key, "variables"))

    def _picks(self, members: Index, columns: slice) -> Any:
        """`variables` for some of the picked variables, counted from the first of the columns."""
        if not count(members):
            return NOTHING["variables"]
        if isinstance(self.index, slice) and isinstance(members, slice):
            shift = self.index.start - columns.start
            return {"start": members.start + shift, "stop": members.stop + shift}
        return expand(self.index)[members] - columns.start

    def cut(self, columns: slice) -> dict[str, Any]:
        index, size, kind = self.index, count(self.index), self.node["type"]
        if not isinstance(kind, str) or kind not in SCALAR_TERMS:
            return {"type": kind}  # which validation refuses
        if isinstance(index, slice):
            members: Index = slice(*(min(max(end - index.start, 0), size) for end in (columns.start, columns.stop)))
        else:
            members = compact(np.flatnonzero((index >= columns.start) & (index < columns.stop)))
        if not count(members):
            return NOTHING | {"name": self.node.get("name")}
        node = self.node | {"variables": self._picks(members, columns)}
        for name in (name for name in SCALAR_TERMS[kind].parameters if name in node):
            value, key = node[name], (*self.key, name)
            if name == "parameters" and isinstance(value, dict):
                node[name] = {word: _part(array, size, members, (*key, word)) for word, array in value.items()}
            elif name in ("x", "y"):
                one_for_each = isinstance(value, list) and np.ndim(value[:1]) == 2 or getattr(value, "ndim", 0) == 2
                node[name] = _items(value, size, members, key) if one_for_each and len(value) != 1 else value
            elif name != "expr":
                node[name] = _part(value, size, members, key)
        return node


class _OnBlocks(_OnVariables):
    """A set or a block term. Equal blocks over a range are found by arithmetic, so that they take no memory."""

    def __init__(self, node: dict[str, Any], key: Key, n: int) -> None:
        super().__init__(node, key, n)
        total, even = count(self.index), node.get("block_size")
        self._size = max(total, 1) if even is None else values.whole(even, (*key, "block_size"))
        divides = self._size > 0 and total % self._size == 0
        if isinstance(self.index, slice) and node.get("block_sizes") is None and divides:
            self._start, self._sizes, self.blocks = self.index.start, None, total // self._size
            return
        self._sizes = values.block_sizes(node, self.index, key)
        self._starts, self.blocks = np.cumsum(self._sizes) - self._sizes, len(self._sizes)
        if isinstance(self.index, slice):
            self._first = self.index.start + self._starts
            last = self._first + self._sizes - 1
        else:
            self._first, last = (ends.reduceat(self.index, self._starts) for ends in (np.minimum, np.maximum))
        order = np.argsort(self._first)
        first, reach = self._first[order], np.maximum.accumulate(last[order] + 1)
        apart = first[1:] >= reach[:-1]
        self._spans = np.append(first[:1], first[1:][apart]), np.append(reach[:-1][apart], reach[-1:])

    def around(self, column: int) -> tuple[int, int]:
        """The nearest places on either side where a cut would spare these blocks."""
        if self._sizes is None:
            block, offset = divmod(column - self._start, self._size)
            inside = offset and 0 <= block < self.blocks
            return (column - offset, column - offset + self._size) if inside else (column, column)
        starts, stops = self._spans
        span = np.searchsorted(starts, column) - 1
        return (int(starts[span]), int(stops[span])) if span >= 0 and column < stops[span] else (column, column)

    def within(self, columns: slice) -> tuple[Index, Index]:
        """The blocks in the columns, and their members' places among the picked variables."""
        if self._sizes is None:
            ends = (columns.start, columns.stop)
            start, stop = (min(max((end - self._start) // self._size, 0), self.blocks) for end in ends)
            return slice(start, stop), slice(start * self._size, stop * self._size)
        blocks = np.flatnonzero((self._first >= columns.start) & (self._first < columns.stop))
        return compact(blocks), compact(ranges(self._starts[blocks], self._sizes[blocks]))

    def cut(self, columns: slice) -> dict[str, Any]:
        blocks, members = self.within(columns)
        node = {name: value for name, value in self.node.items() if name not in ("block_size", "block_sizes")}
        node |= {"block_size": self._size} if self._sizes is None else {"block_sizes": self._sizes[blocks]}
        node["variables"] = self._picks(members, columns)
        for name in (name for name in (SETS | BLOCK_TERMS)[node["type"]].parameters if node.get(name) is not None):
            if name in BY_BLOCK:
                node[name] = _part(node[name], self.blocks, blocks, (*self.key, name), "block")
            elif name == "center":
                node[name] = _part(node[name], count(self.index), members, (*self.key, name))
            elif name == "Q":
                node[name] = self._matrices(node[name], blocks, members)
        return node

    def _matrices(self, Q: Any, blocks: Index, members: Index) -> Any:
        key = (*self.key, "Q")
        if not count(blocks):
            return sp.csc_array((0, 0))
        if getattr(Q, "ndim", 0) == 3 or isinstance(Q, list) and Q and getattr(Q[0], "ndim", 0) == 2:
            return _items(Q, self.blocks, blocks, key)
        Q = values.matrix(filled(Q), key)
        if self.blocks == 1:
            return Q
        if Q.shape != (count(self.index),) * 2:
            if Q.shape != (self._size if self._sizes is None else self._sizes[blocks][0],) * 2:
                raise Uncuttable("Q")
            return Q
        strip = sp.csc_array(Q)[:, members]
        if (square := strip[members]).nnz != strip.nnz:
            raise Uncuttable("Q")
        return square


def _part(array: Any, size: int, picks: Index, key: Key, noun: str = "variable") -> Any:
    """Some of the entries of what is one number or `size` of them."""
    array = array.toarray() if sp.issparse(array) else np.array(array, object) if isinstance(array, list) else array
    shape = getattr(array, "shape", ())
    if not shape:
        return array
    if len(shape) == 1 and shape != (size,):
        raise InputError(f"has {shape[0]} entries for {size} {noun}s", key)
    if shape not in ((size,), (size, 1), (1, size)):
        raise Uncuttable(str(key[-1]))
    span, rest = _span(picks)
    return (array[0, span] if shape == (1, size) else array[span]).reshape(-1)[rest]


def _items(array: Any, size: int, picks: Index, key: Key) -> Any:
    """Some of `size` lists or matrices."""
    if len(array) != size:
        raise Uncuttable(str(key[-1]))
    if isinstance(array, list):
        return [array[i] for i in expand(picks)]
    span, rest = _span(picks)
    return array[span][rest]


def _span(picks: Index) -> tuple[slice, Index]:
    """A range around rising positions, which HDF5 reads fast, and their places in it."""
    return (picks, slice(None)) if isinstance(picks, slice) else (slice(picks[0], picks[-1] + 1), picks - picks[0])
