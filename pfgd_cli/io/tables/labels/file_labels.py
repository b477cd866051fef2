"""The labels and sizes of the arrays that came from files of numbers, set against the rest of the problem."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pfgd_cli.io.problems.trees import at, replaced
from pfgd_cli.io.tables.labels.alignment import Alignment, Labels
from pfgd_cli.io.tables.labels.arrays import NAMES_OF, Aligner, Keys, Labelled, choice_of, nouns_of, role_of, shape_of
from pfgd_cli.model.errors import InputError, Key
from pfgd_cli.model.problem import coupling_matrix

A_KEY = ("A",)
MADE_UP = (("", 0), ("", 1), ("V", 1), ("X", 1))  # the stems and first numbers of pandas and R


@dataclass
class FileLabels:
    """By dimension: the labels, and the error for a size that the file leaves open."""

    sides: dict[int, Labels] = field(default_factory=dict)
    doubts: dict[int, InputError] = field(default_factory=dict)


def labels_in(file: str, texts: list[str], may_count_lines: bool, are_optional: bool) -> Labels:
    counts = ([f"{stem}{first + i}" for i in range(len(texts))] for stem, first in MADE_UP)
    are_made_up = may_count_lines and texts in counts
    return Labels(texts, file, may_count_lines and all(map(str.isdecimal, texts)), are_made_up, are_optional)


def with_labels(keys: Keys, found: dict[Key, FileLabels]) -> Keys:
    """The keys with each labelled array in the order of the names. A's labels come first in giving those."""
    _require_known_sizes(keys, {key: one.doubts for key, one in found.items() if one.doubts})

    def labelled(array: Any, key: Key) -> Labelled | None:
        sides = found[key].sides if key in found and array is not None else {}
        return Labelled(array, sides.get(0), sides.get(1)) if sides else None

    axes = {noun: Alignment(noun, None, keys.get(name)) for noun, name in NAMES_OF.items()}
    aligner = Aligner(axes, labelled)
    if any(labels.are_optional for one in found.values() for labels in one.sides.values()):
        aligner.aligned(keys, keys)  # a trial, to learn the names that those may hold
    keys = aligner.aligned(keys, keys)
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


def _require_known_sizes(keys: Keys, doubts: dict[Key, dict[int, InputError]]) -> None:
    """A line or a column that may not be data is data if the problem has no other size without it."""
    sure = keys
    for key in doubts:
        sure = replaced(sure, key, None if key == A_KEY else 0.0) if at(keys, key) is not None else sure
    sizes = {
        noun: size
        for dimension, (noun, size) in enumerate(zip(NAMES_OF, shape_of(keys.get("A")) or (), strict=False))
        if dimension not in doubts.get(A_KEY, {})
    }
    for key, errors in doubts.items():
        array = at(keys, key)
        for dimension, error in errors.items() if np.ndim(array) == 2 else ():
            noun = nouns_of(keys, key, array)[dimension]
            is_square = role_of(key) == "Q" and len(set(array.shape)) == 1
            if is_square or noun in NAMES_OF and choice_of(keys, key) is not None:
                continue
            if noun not in NAMES_OF or (sizes.get(noun) or _size_without_A(sure, noun)) != array.shape[dimension]:
                raise InputError(error.cause, key, error.file, error.line)


def _size_without_A(keys: Keys, noun: str) -> int | None:
    if noun == "row":
        arrays = (at(keys, key) for key in [("row_names",), ("b",), ("row_bounds", "lower"), ("row_bounds", "upper")])
        return next((len(array) for array in arrays if isinstance(array, list) or np.ndim(array)), None)
    try:
        return coupling_matrix(keys | {"A": None}).shape[1]
    except InputError:
        return None
