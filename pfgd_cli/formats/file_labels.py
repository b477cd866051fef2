"""The names on an array that R or pandas saved: they name the variables and rows, or are matched with their names."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from pfgd_cli.arrays import expand
from pfgd_cli.model.errors import InputError, Key
from pfgd_cli.model.values import Axis

ROW_KEYS = ("b", "row_bounds", "misfit")
ENTRY_KEYS = ("f", "sets", "misfit")
NAMES_OF = {"row": "row_names", "variable": "variable_names"}
_MADE_UP = re.compile(r"[VX]?\d+")  # by R and pandas, where the user gave none


@dataclass
class FileLabels:
    """`is_indexed` says that the rows have names. A header alone names nothing, but its order is heeded."""

    file: str
    down: list[str] | None
    across: list[str] | None
    is_indexed: bool


def with_labels(keys: dict[str, Any], found: dict[Key, FileLabels], warnings: list[str]) -> dict[str, Any]:
    """The keys with each labelled array in the order of the names. A's labels come first in giving those."""
    known: dict[str, Any] = {noun: keys.get(name) for noun, name in NAMES_OF.items()}
    if ("b",) in found and keys.get("b") is None:  # constraints have made two sides of it
        found = found | {("row_bounds", side): found["b",] for side in ("lower", "upper")}
    for key in sorted(found, key=lambda key: key != ("A",)):
        if (array := at(keys, key)) is None or not np.ndim(array):
            continue
        for dimension, noun, labels in _sides(key, array, found[key]):
            choice = _choice(keys, key, noun)
            if known[noun] is None:
                if found[key].is_indexed and choice is None and (key == ("A",) or not _are_made_up(labels)):
                    known[noun] = labels if len(set(labels)) == len(labels) and all(labels) else None
                continue
            axis = Axis(noun, len(known[noun]), known[noun], (NAMES_OF[noun],))
            names = [str(known[noun][i]) for i in expand(axis.pick(choice, key))]
            order = _order(labels, names, found[key], key, warnings)
            if order is not None:
                array = _reordered(array, order, dimension)
                keys = _with(keys, key, array)
    for noun, names in known.items():
        if keys.get(NAMES_OF[noun]) is None and names is not None and names != list(map(str, range(len(names)))):
            keys = keys | {NAMES_OF[noun]: names}
    return keys


def _sides(key: Key, array: Any, found: FileLabels) -> list[tuple[int, str, list[str]]]:
    """Each labelled dimension that runs along the rows or the variables."""
    own = "row" if key[0] in ROW_KEYS else "variable"
    nouns: tuple[str | None, ...] = (
        (None, own) if np.shape(array)[0] == 1 and key[-1] not in ("x", "y") else (own, None)
    )
    if key[-1] in ("A", "Q"):
        nouns = ("row" if key == ("A",) else own if key[-1] == "Q" else None), own
    elif key[0] in ("f", "sets") and {"b", "row_bounds", "block_sizes", "radius", "total"} & set(key):
        nouns = ()
    sides = enumerate(zip(nouns, (found.down, found.across), strict=False))
    return [(i, noun, labels) for i, (noun, labels) in sides if noun and labels and i < np.ndim(array)]


def _choice(keys: dict[str, Any], key: Key, noun: str) -> Any:
    """What the term, set or misfit picks."""
    if key[0] not in ENTRY_KEYS:
        return None
    return at(keys, (*key[: 2 if isinstance(key[1], int) else 1], f"{noun}s"))


def _are_made_up(labels: list[str]) -> bool:
    return all(map(_MADE_UP.fullmatch, labels))


def _order(labels: list[str], names: list[str], found: FileLabels, key: Key, warnings: list[str]) -> list[int] | None:
    """None if the array is to stay as it is."""
    if labels == names[: len(labels)]:
        return None
    places = {label.casefold(): i for i, label in enumerate(labels)}
    if len(places) < len(set(labels)):
        places = {label: i for i, label in enumerate(labels)}
    order = [places.get(name, places.get(name.casefold(), -1)) for name in names]
    if sorted(order) == list(range(len(labels))):
        return order
    if _are_made_up(labels) or max(order, default=-1) < 0 and not found.is_indexed:
        return None
    label, name = next((pair for pair in zip(labels, names, strict=False) if pair[0] != pair[1]), (labels[-1], ""))
    cause = f"the labels of {found.file} are not the names: {label!r} stands in the place of {name!r}"
    if found.is_indexed and max(order, default=-1) >= 0:
        raise InputError(f"{cause}; `labels: true`, or `key` and `column`, can pick some of them", key)
    if (warning := str(InputError(f"{cause}; its entries are taken in their order", key))) not in warnings:
        warnings.append(warning)
    return None


def _reordered(array: Any, order: list[int], dimension: int) -> Any:
    """Constraints may have added rows under the labelled ones."""
    whole = [*order, *range(len(order), array.shape[dimension])]
    array = sp.csc_array(array) if sp.issparse(array) else array
    return array[:, whole] if dimension else array[whole]


def at(node: Any, key: Key) -> Any:
    for step in key:
        if isinstance(node, list) and isinstance(step, int):
            node = node[step] if step < len(node) else None
        else:
            node = node.get(step) if isinstance(node, dict) else None
    return node


def _with(node: Any, key: Key, value: Any) -> Any:
    if not key:
        return value
    copy = node.copy()
    copy[key[0]] = _with(node[key[0]], key[1:], value)
    return copy
