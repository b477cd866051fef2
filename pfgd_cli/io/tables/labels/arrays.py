"""What each of a problem's arrays runs along, and its entries in the order of the names, for files and frames."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from pfgd_cli.io.problems.trees import at
from pfgd_cli.io.tables.compiler.nodes import members
from pfgd_cli.io.tables.labels.alignment import Alignment, Labels
from pfgd_cli.model.errors import InputError, Key
from pfgd_cli.model.problem import ROW_SIDES, coupling_matrix
from pfgd_cli.model.sets import BLOCK_KEYS, BLOCK_TERMS, SETS
from pfgd_cli.model.sets.custom import CustomSet
from pfgd_cli.model.values import Axis, block_sizes
from pfgd_cli.support.arrays import Array, expand

Keys = dict[str, Any]
NAMES_OF = {"row": "row_names", "variable": "variable_names"}
OWN_ROW = "own row"  # of a polyhedron
ENTRY_KEYS = ("f", "sets", "misfit")
ARRAY_KEYS = ("A", "gamma", "bounds", *ROW_SIDES)
NO_ARRAYS = ("type", "name", "expr", "variables", "rows")


@dataclass
class Labelled:
    """An array, with the labels down it and across it."""

    values: Any
    down: Labels | None = None
    across: Labels | None = None

    @property
    def real_labels(self) -> list[Labels]:
        return [labels for labels in (self.down, self.across) if labels is not None and not labels.are_default]


@dataclass
class Aligner:
    """Without names, the first labelled array gives the order: A, and else the first that is given."""

    axes: dict[str, Alignment]
    labelled: Callable[[Any, Key], Labelled | None]  # of what stands at a key
    intercept: str | None = None  # the first variable's name, if `gamma` and the bounds may leave it out
    picks_by_index: bool = False  # whole numbers that pick stay indices, even if the labels are numbers too

    def aligned(self, keys: Keys, names: Iterable[str]) -> Keys:
        """The keys, with plain arrays under these names. Terms, sets and misfits that pick go last."""
        keys = keys | {name: list(keys[name]) for name in ENTRY_KEYS if isinstance(keys.get(name), list)}
        places: list[Key] = []
        for name in names:
            if name in ENTRY_KEYS:  # whatever is no typed mapping is left for `Problem` to judge
                places += [key for node, key in members(keys[name], (name,)) if type(node) is dict and "type" in node]
            elif name in ARRAY_KEYS:
                places.append((name,))
        for key in sorted(places, key=lambda key: (key != ("A",), choice_of(keys, key) is not None)):
            at(keys, key[:-1])[key[-1]] = _Scope(self, keys, key).aligned()
            if key == ("A",) and (shape := shape_of(keys["A"])):
                for noun, size in zip(NAMES_OF, shape, strict=True):
                    self.axes[noun].size = self.axes[noun].size or size
        return keys


class _Scope:
    """A term, a set or a misfit, or else one of the problem's own arrays, with what it covers."""

    def __init__(self, aligner: Aligner, keys: Keys, key: Key) -> None:
        self._aligner = aligner
        self._keys = keys
        self._key = key
        self._entry = _entry_of(keys, key)
        self._axes = aligner.axes | {OWN_ROW: Alignment("row", None)}
        self._axis = self._axes[_noun_of(key)]
        self._picker = f"{self._axis.noun}s"

    def aligned(self) -> Any:
        if not self._entry:
            return self._node(at(self._keys, self._key), self._key)
        names = sorted((name for name in self._entry if name not in NO_ARRAYS), key=lambda name: name != "A")
        entry = self._entry | {name: self._node(self._entry[name], (*self._key, name)) for name in names}
        return entry if self._axis.known is None or self._choice is None else entry | {self._picker: self._choice}

    @cached_property
    def _choice(self) -> Any:
        choice = self._entry.get(self._picker)
        items = choice if isinstance(choice, list | tuple | range | np.ndarray) else [choice]
        are_whole = (isinstance(item, Integral) and not isinstance(item, bool) for item in items)
        stay_indices = self._aligner.picks_by_index and not self._axis.is_named and all(are_whole)
        return np.array(items, int) if stay_indices else choice

    def _size(self) -> int:
        if self._axis.size is None:
            self._axis.size = coupling_matrix(self._keys).shape[self._axis.noun == "variable"]
        return self._axis.size

    @cached_property
    def _picked(self) -> Array | None:
        if self._choice is None:
            return None
        key = (*self._key, self._picker)
        names = self._axis.known if self._axis.is_named else self._axis.found_names()
        return expand(Axis(self._axis.noun, self._size(), names, key).pick(self._choice, key))

    @cached_property
    def _blocks(self) -> list[Any]:
        if all(self._entry.get(name) is None for name in BLOCK_KEYS):
            return [self._picked]
        index = np.arange(self._size()) if self._picked is None else self._picked
        return np.split(index, np.cumsum(block_sizes(self._entry, index, self._key))[:-1])

    def _node(self, node: Any, key: Key) -> Any:
        role = role_of(key)
        if key[-1] == role and role in ("bounds", "row_bounds", "parameters") and isinstance(node, dict):
            return {name: self._node(part, (*key, name)) for name, part in node.items()}
        if key[-1] == role and role in ("A", "Q") and isinstance(node, list) and any(map(_is_array, node)):
            return [self._node(part, (*key, i)) for i, part in enumerate(node)]
        if (array := self._aligner.labelled(node, key)) is None:
            self._note_unlabelled(node, key)
            return node
        if type(node) is dict and not any(nouns_of(self._keys, key, array.values)):
            return node  # its names could match nothing, so it is refused later
        if role == "Q":
            return self._quadratic_form(array, key)
        if role == "A":
            first, *others = (self._ordered(array, key, block) for block in self._blocks_of(array))
            if not all(np.array_equal(first, other) for other in others):
                raise InputError("is one matrix for all blocks, but their labels come in different orders", key)
            return first
        intercept = self._aligner.intercept if role in ("gamma", "bounds") else None
        if intercept and array.down is not None and intercept not in array.down.texts:
            return self._ordered(array, key, np.arange(1, self._size()))
        return self._ordered(array, key, self._picked)

    def _note_unlabelled(self, node: Any, key: Key) -> None:
        down, across = nouns_of(self._keys, key, node)
        if noun := across or down:
            self._axes[noun].note_unlabelled(node if across else getattr(node, "T", node), key)

    def _blocks_of(self, array: Labelled) -> list[Any]:
        """A frame that is one matrix for every block is matched with each. A file's matrix stays one."""
        return self._blocks if any(labels.file is None for labels in array.real_labels) else [self._picked]

    def _quadratic_form(self, array: Labelled, key: Key) -> Any:
        """It may hold more names than are picked. Labels on one side stand for both."""
        if np.ndim(array.values) != 2:
            raise InputError("expected a matrix, found labelled numbers", key)
        height, width = array.values.shape
        if len(array.real_labels) == 1:
            if height != width:
                return array.values  # its shape is refused later
            array = Labelled(array.values, *array.real_labels * 2)
        if isinstance(key[-1], int):
            if len(self._entry["Q"]) != len(self._blocks):
                raise InputError(f"has {len(self._entry['Q'])} matrices for {len(self._blocks)} blocks", key[:-1])
            return self._ordered(array, key, self._blocks[key[-1]])
        blocks = self._blocks_of(array)
        if len(blocks) == 1 or height >= sum(map(len, blocks)):
            return self._ordered(array, key, self._picked)
        return [self._ordered(array, key, block) for block in blocks]

    def _ordered(self, array: Labelled, key: Key, picked: Array | None) -> Any:
        values = array.values
        for dimension, noun in enumerate(nouns_of(self._keys, key, values)):
            if noun is None:
                continue
            axis, labels = self._axes[noun], array.across if dimension else array.down
            order = axis.order(labels, picked if axis is self._axis else None, key, spare_allowed=role_of(key) == "Q")
            if order is not None:
                values = values[:, order] if dimension else values[order]
            elif labels is None or labels.are_default:
                axis.note_unlabelled(values if dimension else values.T, key, labels)
        return values.tolist() if values.dtype == object else values


def nouns_of(keys: Keys, key: Key, array: Any) -> tuple[str | None, str | None]:
    """What the array at a key runs along, down it and across it. Blocks and points have no names."""
    role, noun, entry = role_of(key), _noun_of(key), _entry_of(keys, key)
    shape: Any = getattr(array, "shape", ())
    if role == "Q" or role == "A" == key[-1] and len(shape) == 2:
        return (noun if role == "Q" else OWN_ROW if entry else "row"), noun
    if role in ("x", "y"):
        is_for_each = len(shape) == 2 or getattr(array, "dtype", None) == np.dtype(object)
        return noun if is_for_each else None, None
    kind = entry.get("type")
    if entry and role in ROW_SIDES:
        noun = OWN_ROW
    elif role not in ("A", "center") and (isinstance(kind, CustomSet) or str(kind) in SETS | BLOCK_TERMS):
        return None, None
    return (None, noun) if len(shape) == 2 and shape[0] == 1 < shape[1] else (noun, None)


def role_of(key: Key) -> str | None:
    """The name right under a term, a set or a misfit, or else the problem's own key."""
    return next((step for step in key[key[0] in ENTRY_KEYS :] if isinstance(step, str)), None)


def choice_of(keys: Keys, key: Key) -> Any:
    """What the term, set or misfit around a key picks."""
    return _entry_of(keys, key).get(f"{_noun_of(key)}s")


def shape_of(A: Any) -> tuple[int, ...] | None:
    if hasattr(A, "shape"):
        return (1, *A.shape)[-2:] if len(A.shape) else None
    if not isinstance(A, list | tuple) or not A:
        return None
    return (len(A), len(A[0])) if isinstance(A[0], list | tuple) or np.ndim(A[0]) else (1, len(A))


def _noun_of(key: Key) -> str:
    return "row" if key[0] in (*ROW_SIDES, "misfit") else "variable"


def _entry_of(keys: Keys, key: Key) -> Keys:
    """The term, set or misfit around a key; empty if there is none."""
    entry = at(keys, key[: 2 if isinstance(keys.get(str(key[0])), list) else 1]) if key[0] in ENTRY_KEYS else None
    return entry if isinstance(entry, dict) else {}


def _is_array(item: Any) -> bool:
    return isinstance(item, dict) or bool(getattr(item, "shape", ()))
