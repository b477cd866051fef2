"""A term, set or misfit as flat arrays, so that those of many parts can be laid end to end."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from pfgd_cli.model import values
from pfgd_cli.model.entries import entries_of, name_of
from pfgd_cli.model.errors import Key
from pfgd_cli.model.sets import BLOCK_TERMS, SETS, Polyhedron, QuadraticForm
from pfgd_cli.model.sets.blocks import block_diagonal
from pfgd_cli.model.terms import MISFITS, SCALAR_TERMS
from pfgd_cli.model.terms.piecewise import PiecewiseLinear
from pfgd_cli.model.values import Axis
from pfgd_cli.support.arrays import Array, expand, ranges, selection

GROUPS = ("f", "sets", "misfit")
FORMULA_PREFIX = "parameters."
POINTS = ("x", "y")  # of a piecewise linear term


@dataclass
class Entry:
    """Its members are variables or, for a misfit, rows. They may repeat. A scalar term has a block for each."""

    group: str
    common: dict[str, Any]  # the keys that hold for all its blocks, such as `type`
    index: Array
    sizes: Array | None = None  # None for a scalar term
    by_block: dict[str, Array] = field(default_factory=dict)
    by_member: dict[str, Array] = field(default_factory=dict)
    Q: Any = None  # block diagonal over the members
    stride: int = 0  # the blocks of each use of a custom term or set, whose code counts them from 0

    @property
    def blocks(self) -> int:
        return len(self.index if self.sizes is None else self.sizes)

    @property
    def is_cost(self) -> bool:
        return "weight" in self.by_block

    @cached_property
    def starts(self) -> Array:
        return np.arange(self.blocks) if self.sizes is None else np.cumsum(self.sizes) - self.sizes

    def likeness(self) -> Hashable:
        """Entries for which this is equal can be `concatenated`."""
        shapes = tuple((name, array.shape[1:]) for name, array in (self.by_block | self.by_member).items())
        return self.group, _frozen(self.common), shapes, self.Q is None, self.stride

    def weighted(self, factors: Array) -> "Entry":
        """With a factor for each block. A set stays as it is."""
        if not self.is_cost:
            return self
        return replace(self, by_block=self.by_block | {"weight": self.by_block["weight"] * factors})

    def tiled(self, count: int, spacing: int) -> "Entry":
        """Copies whose members lie `spacing` apart."""
        return replace(
            self,
            index=(spacing * np.arange(count)[:, None] + self.index).reshape(-1),
            sizes=None if self.sizes is None else np.tile(self.sizes, count),
            by_block={name: _repeated(array, count) for name, array in self.by_block.items()},
            by_member={name: _repeated(array, count) for name, array in self.by_member.items()},
            Q=None if self.Q is None else sp.csc_array(sp.kron(sp.eye_array(count), self.Q, "csc")),
        )

    def take(self, blocks: Array) -> "Entry":
        members = blocks if self.sizes is None else ranges(self.starts[blocks], self.sizes[blocks])
        return replace(
            self,
            index=self.index[members],
            sizes=None if self.sizes is None else self.sizes[blocks],
            by_block={name: array[blocks] for name, array in self.by_block.items()},
            by_member={name: array[members] for name, array in self.by_member.items()},
            Q=None if self.Q is None else _diagonal_blocks(self.Q, members),
        )

    def uses(self) -> list["Entry"]:
        """Itself or, for a custom term or set, each use of it."""
        if not self.stride:
            return [self]
        return [self.take(blocks) for blocks in np.arange(self.blocks).reshape(-1, self.stride)]

    def node(self) -> dict[str, Any]:
        """As a problem's keys have it. Its members must be distinct."""
        node = self.common | {"rows" if self.group == "misfit" else "variables": selection(self.index)}
        if self.sizes is not None:
            is_even = (self.sizes == self.sizes[0]).all()
            node |= {"block_size": int(self.sizes[0])} if is_even else {"block_sizes": self.sizes}
        for name, array in (self.by_block | self.by_member).items():
            if name.startswith(FORMULA_PREFIX):
                node.setdefault("parameters", {})[name.removeprefix(FORMULA_PREFIX)] = compacted(array)
            else:
                node[name] = _without_padding(array, self.by_block["x"]) if array.ndim > 1 else compacted(array)
        return node if self.Q is None else node | {"Q": self.Q}


def compacted(array: Array) -> Any:
    """One number, if that says it all."""
    return float(array[0]) if len(array) and (array == array[0]).all() else array


def concatenated(entries: Sequence[Entry]) -> Entry:
    first = entries[0]
    if len(entries) == 1:
        return first
    return replace(
        first,
        index=np.concatenate([entry.index for entry in entries]),
        sizes=None if first.sizes is None else np.hstack([entry.sizes for entry in entries if entry.sizes is not None]),
        by_block={name: np.concatenate([entry.by_block[name] for entry in entries]) for name in first.by_block},
        by_member={name: np.concatenate([entry.by_member[name] for entry in entries]) for name in first.by_member},
        Q=None if first.Q is None else block_diagonal([entry.Q for entry in entries]),
    )


def by_likeness(entries: Iterable[Entry]) -> list[list[int]]:
    """The positions of the entries that are alike."""
    groups: dict[Hashable, list[int]] = {}
    for position, entry in enumerate(entries):
        groups.setdefault(entry.likeness(), []).append(position)
    return list(groups.values())


def entries_in(keys: dict[str, Any], variables: Axis, rows: Axis) -> Iterator[Entry]:
    """Of keys that have been validated."""
    for group in GROUPS:
        axis = rows if group == "misfit" else variables
        for node, key in entries_of(keys, group):
            index = expand(axis.pick(node.get(f"{axis.noun}s"), key))
            if not len(index) or node["type"] == "zero":
                continue
            entry = Entry(group, {"type": node["type"]}, index)
            if (name := name_of(node, key)) is not None:
                entry.common["name"] = name
            if group == "sets" or isinstance(node["type"], str) and node["type"] in SETS | BLOCK_TERMS:
                _read_blocks(entry, node, axis, key)
            else:
                _read_scalar(entry, node, key)
            entry.stride = 0 if isinstance(node["type"], str) else entry.blocks
            yield entry


def _read_scalar(entry: Entry, node: dict[str, Any], key: Key) -> None:
    kinds: dict[Any, Any] = SCALAR_TERMS | MISFITS
    defaults = kinds[node["type"]].parameters if isinstance(node["type"], str) else {"weight": 1.0}
    for name, default in defaults.items():
        given = node.get(name, default)
        if name == "expr":
            entry.common[name] = given
        elif name == "parameters":
            for word in sorted(given or {}):
                entry.by_block[FORMULA_PREFIX + word] = _filled(given[word], entry.blocks)
        elif name not in POINTS:
            entry.by_block[name] = _filled(given, entry.blocks)
    if node["type"] == PiecewiseLinear.type:
        term = PiecewiseLinear.read(node, entry.blocks, key, str)
        entry.by_block |= {"x": term.x, "y": term.y}


def _read_blocks(entry: Entry, node: dict[str, Any], axis: Axis, key: Key) -> None:
    entry.sizes = values.block_sizes(node, entry.index, key)
    if not isinstance(node["type"], str):
        return
    kind = (SETS | BLOCK_TERMS)[node["type"]]
    if kind is Polyhedron:
        rows = Polyhedron.read(node, entry.index, axis, key)
        entry.common |= {"A": rows.A, "row_bounds": {"lower": rows.lower, "upper": rows.upper}}
        return
    if kind.is_cost:
        entry.by_block["weight"] = _filled(node.get("weight", 1.0), entry.blocks)
    for name in (name for name in kind.parameters if node.get(name) is not None and name != "weight"):
        if name == "Q":
            form = QuadraticForm(entry.index, entry.sizes, key)
            form.read_parameters({"Q": node["Q"]}, axis)
            entry.Q = form.Q
        elif name in kind.by_block:
            entry.by_block[name] = _filled(node[name], entry.blocks)
        elif name in kind.by_variable:
            entry.by_member[name] = _filled(node[name], len(entry.index))
        else:
            entry.common[name] = node[name]


def _filled(given: Any, size: int) -> Array:
    return np.broadcast_to(values.numbers(given, ()).reshape(-1), size)


def _repeated(array: Array, count: int) -> Array:
    return np.tile(array, (count, *[1] * (array.ndim - 1)))


def _diagonal_blocks(Q: Any, members: Array) -> Any:
    """Q[members][:, members] for whole blocks, in a time that does not depend on the size of Q."""
    lengths = Q.indptr[members + 1] - Q.indptr[members]
    kept = ranges(Q.indptr[members], lengths)
    rows = Q.indices[kept] - np.repeat(members - np.arange(len(members)), lengths)
    return sp.csc_array((Q.data[kept], rows, np.append(0, lengths.cumsum())), shape=(len(members),) * 2)


def _without_padding(points: Array, x: Array) -> Any:
    """A shorter list of points was padded by repeating its last."""
    lengths = 1 + (np.diff(x) > 0).sum(axis=1)
    if (lengths == x.shape[1]).all():
        return points
    return [row[:length] for row, length in zip(points, lengths, strict=True)]


def _frozen(value: Any) -> Hashable:
    if isinstance(value, dict):
        return tuple((name, _frozen(item)) for name, item in value.items())
    if sp.issparse(value):
        return value.shape, _frozen(value.indptr), _frozen(value.indices), _frozen(value.data)
    if isinstance(value, np.ndarray):
        return value.tobytes()
    return value if np.isscalar(value) else id(value)
