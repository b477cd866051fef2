"""The labels and sizes of the arrays that came from files of numbers, set against the rest of the problem."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pfgd_cli.io.problems.trees import at, replaced
from pfgd_cli.io.tables.labels.alignment import Alignment, Labels
from pfgd_cli.model.errors import InputError, Key
from pfgd_cli.model.problem import coupling_matrix
from pfgd_cli.model.sets import BLOCK_TERMS, SETS
from pfgd_cli.model.values import Axis
from pfgd_cli.support.arrays import Array, expand

A_KEY = ("A",)
ROW_KEYS = ("b", "row_bounds", "misfit")
ENTRY_KEYS = ("f", "sets", "misfit")
NOT_BY_NAME = {"b", "row_bounds", "block_sizes", "radius", "total", "variables", "rows"}  # within a term or set
NAMES_OF = {"row": "row_names", "variable": "variable_names"}
MADE_UP = (("", 0), ("", 1), ("V", 1), ("X", 1))  # the stems and first numbers of pandas and R


@dataclass
class FileLabels:
    """By dimension: the labels, and the error for a size that the file leaves open."""

    sides: dict[int, Labels] = field(default_factory=dict)
    doubts: dict[int, InputError] = field(default_factory=dict)
    is_comment: bool = False  # the header is one, and counts only if it holds a name


def labels_in(file: str, texts: list[str], may_count_lines: bool) -> Labels:
    counts = ([f"{stem}{first + i}" for i in range(len(texts))] for stem, first in MADE_UP)
    are_made_up = may_count_lines and texts in counts
    return Labels(texts, file, may_count_lines and all(map(str.isdecimal, texts)), are_made_up)


def with_labels(keys: dict[str, Any], found: dict[Key, FileLabels]) -> dict[str, Any]:
    """The keys with each labelled array in the order of the names. A's labels come first in giving those."""
    _require_known_sizes(keys, {key: one.doubts for key, one in found.items() if one.doubts})
    axes = {noun: Alignment(noun, _size_of_A(keys, noun), keys.get(name)) for noun, name in NAMES_OF.items()}
    for key in sorted(found, key=lambda key: (key != A_KEY, found[key].is_comment, _choice(keys, key) is not None)):
        if (array := at(keys, key)) is not None:
            keys = replaced(keys, key, _aligned(keys, key, array, found[key], axes))
    for key, array in _arrays(keys, ()):
        sides = found[key].sides if key in found else {}
        for dimension, noun in enumerate(_nouns(keys, key, array)):
            labels = sides.get(dimension)
            is_matrix = key[-1] in ("A", "Q")
            if noun and (labels is None or labels.are_default) and (not is_matrix or dimension and not sides):
                axes[noun].note_unlabelled(array.T if hasattr(array, "T") and not dimension else array, key, labels)
    for dimension, (noun, axis) in enumerate(axes.items()):
        axis.require_one_order()
        names = axis.found_names() or _made_up_names(found.get(A_KEY), dimension)
        if keys.get(NAMES_OF[noun]) is None and names and names != list(map(str, range(len(names)))):
            keys = keys | {NAMES_OF[noun]: names}
    return keys


def _made_up_names(of_A: FileLabels | None, dimension: int) -> list[str] | None:
    """Where nothing else gives names, those that R made up for a matrix with row names serve."""
    labels = of_A.sides.get(dimension) if of_A and 0 in of_A.sides else None
    return labels.texts if labels and labels.are_default else None


def _aligned(keys: dict[str, Any], key: Key, array: Any, found: FileLabels, axes: dict[str, Alignment]) -> Any:
    sides = found.sides
    real = [labels for labels in sides.values() if not labels.are_default]
    if key[-1] == "Q" and len(real) == 1 and len(set(np.shape(array))) == 1:
        sides = dict.fromkeys((0, 1), real[0])
    is_optional = found.is_comment or not np.ndim(array)  # one number may be meant for all
    for dimension, noun in enumerate(_nouns(keys, key, array)):
        if noun and dimension in sides and (labels := _heeded(sides[dimension], axes[noun], is_optional, key)):
            order = axes[noun].order(labels, _picked(keys, key, axes[noun]), key, spare_allowed=key[-1] == "Q")
            array = array if order is None else array.take(order, dimension)
    return array


def _heeded(labels: Labels, axis: Alignment, is_optional: bool, key: Key) -> Labels | None:
    """Optional labels, and R's 1, 2, …, count if they hold a name. pandas's 0, 1, … do not, as in a frame."""
    if not is_optional and not labels.are_default:
        return labels
    names = [] if axis.known is None else [str(name).casefold() for name in axis.known]
    if set(names).isdisjoint(map(str.casefold, labels.texts)):
        return None if is_optional else labels
    if labels.texts[0] != "0":
        return replace(labels, are_default=False)
    if axis.is_named and names != labels.texts and set(names) == set(labels.texts):
        cause = "the labels 0, 1, … may be the names, or only count the lines"
        raise InputError(f"{cause}; add `key` and `column`, or `by_position: true`", key, labels.file)
    return labels


def _nouns(keys: dict[str, Any], key: Key, array: Any) -> tuple[str | None, ...]:
    """What each dimension runs along."""
    own = "row" if key[0] in ROW_KEYS else "variable"
    if key[-1] in ("A", "Q"):
        return ("row" if key == A_KEY else own if key[-1] == "Q" else None), own
    is_per_block = key[-1] in ("weight", "exponent") and str(at(keys, (*key[:-1], "type"))) in SETS | BLOCK_TERMS
    is_own = key[0] in ENTRY_KEYS and "parameters" not in key and NOT_BY_NAME.intersection(key)
    if key[0] == "constant" or is_per_block or is_own:
        return None, None
    is_2d = getattr(array, "ndim", 1) == 2
    if key[-1] in ("x", "y") and "parameters" not in key:
        return own if is_2d else None, None
    return (None, own) if is_2d and array.shape[0] == 1 < array.shape[1] else (own, None)


def _choice(keys: dict[str, Any], key: Key) -> Any:
    """What the term, set or misfit picks."""
    if key[0] not in ENTRY_KEYS or len(key) == 1:
        return None
    return at(keys, (*key[: 2 if isinstance(key[1], int) else 1], "rows" if key[0] == "misfit" else "variables"))


def _picked(keys: dict[str, Any], key: Key, axis: Alignment) -> Array | None:
    if (choice := _choice(keys, key)) is None:
        return None
    axis.size = axis.size or coupling_matrix(keys).shape[axis.noun == "variable"]
    names = axis.known if axis.is_named else axis.found_names()
    return expand(Axis(axis.noun, axis.size, names, key).pick(choice, key))


def _size_of_A(keys: dict[str, Any], noun: str) -> int | None:
    array: Any = keys.get("A")
    if isinstance(array, list) and array and isinstance(array[0], list):
        return len(array) if noun == "row" else len(array[0])
    return array.shape[noun == "variable"] if getattr(array, "ndim", 0) == 2 else None


def _arrays(node: Any, key: Key) -> Iterator[tuple[Key, Any]]:
    """The plain arrays that may run along the variables or the rows."""
    if isinstance(node, dict):
        for name, value in node.items():
            if key or name in ("A", "gamma", "bounds", *ROW_KEYS, *ENTRY_KEYS):
                yield from _arrays(value, (*key, name))
    elif isinstance(node, list) and node and isinstance(node[0], dict):
        for i, item in enumerate(node):
            yield from _arrays(item, (*key, i))
    elif isinstance(node, np.ndarray) or isinstance(node, list) and (key == A_KEY or list not in map(type, node)):
        yield key, node


def _require_known_sizes(keys: dict[str, Any], doubts: dict[Key, dict[int, InputError]]) -> None:
    """A line or a column that may not be data is data if the problem has no other size without it."""
    sure = keys
    for key in doubts:
        sure = replaced(sure, key, None if key == A_KEY else 0.0) if at(keys, key) is not None else sure
    for key, errors in doubts.items():
        array = at(keys, key)
        for dimension, error in errors.items() if np.ndim(array) == 2 else ():
            noun = _nouns(keys, key, array)[dimension]
            is_square = key[-1] == "Q" and len(set(array.shape)) == 1
            if is_square or noun and _choice(keys, key) is not None:
                continue
            A_is_sure = noun and ("row", "variable").index(noun) not in doubts.get(A_KEY, {})
            size = noun and (A_is_sure and _size_of_A(keys, noun) or _size_without_A(sure, noun))
            if size != array.shape[dimension]:
                raise InputError(error.cause, key, error.file, error.line)


def _size_without_A(keys: dict[str, Any], noun: str) -> int | None:
    if noun == "row":
        arrays = (at(keys, key) for key in [("row_names",), ("b",), ("row_bounds", "lower"), ("row_bounds", "upper")])
        return next((len(array) for array in arrays if isinstance(array, list) or np.ndim(array)), None)
    try:
        return coupling_matrix(keys | {"A": None}).shape[1]
    except InputError:
        return None
