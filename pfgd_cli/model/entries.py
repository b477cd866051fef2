"""The entries under `f`, `sets` and `misfit`, each read as a term or as blocks."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pfgd_cli.model.errors import InputError, Key, suggestion
from pfgd_cli.model.rounding import is_everywhere, narrowed
from pfgd_cli.model.sets import BLOCK_KEYS, Ball, Blocks
from pfgd_cli.model.sets.custom import CustomSet
from pfgd_cli.model.sets.ellipsoid import Ellipsoid
from pfgd_cli.model.terms import MISFITS, SCALAR_TERMS, Term
from pfgd_cli.model.terms.custom import CustomTerm, UserCurve
from pfgd_cli.model.values import Axis
from pfgd_cli.support.arrays import Array, Index, count, expand


def entries_of(keys: dict[str, Any], name: str) -> Iterator[tuple[dict[str, Any], Key]]:
    """The mappings under a key that takes one or a list."""
    given = keys.get(name, [])
    several = isinstance(given, list | tuple)
    for i, node in enumerate(given if several else [given]):
        key: Key = (name, i) if several else (name,)
        node = {"type": node} if isinstance(node, CustomTerm | CustomSet) else node
        if not isinstance(node, dict) or "type" not in node:
            raise InputError("expected a mapping with a type", key)
        yield node, key


def kind_of(node: dict[str, Any], kinds: dict[str, Any], key: Key) -> Any:
    name = node["type"]
    if isinstance(name, CustomTerm) and SCALAR_TERMS.keys() <= kinds.keys():
        return UserCurve
    if isinstance(name, str) and name in MISFITS and name not in kinds:
        raise InputError(f"{name} compares A x with b, so it belongs under `misfit`", (*key, "type"))
    if not isinstance(name, str) or name not in kinds:
        raise InputError(f"unknown type {name!r}{suggestion(name, kinds)}", (*key, "type"))
    return kinds[name]


def picked_by(node: dict[str, Any], allowed: tuple[str, ...], axis: Axis, key: Key) -> Index:
    picker = f"{axis.noun}s"
    for name in node:
        if name not in ("type", "name", picker, *allowed):
            cause = f"{node['type']} has no parameter {name!r}{suggestion(name, ('name', picker, *allowed))}"
            raise InputError(cause, (*key, name))
    return axis.pick(node.get(picker), (*key, picker))


def read_term(kind: type[Term], node: dict[str, Any], axis: Axis, key: Key) -> tuple[Index, Term]:
    index = picked_by(node, tuple(kind.parameters), axis, key)
    term = kind.read(node, count(index), key, axis.labels(index))
    term.name = name_of(node, key)
    return index, term


def read_blocks(kind: type[Blocks], node: dict[str, Any], axis: Axis, key: Key) -> Blocks:
    kind = Ellipsoid if kind is Ball and node.get("Q") is not None else kind
    blocks = kind.read(node, expand(picked_by(node, (*BLOCK_KEYS, *kind.parameters), axis, key)), axis, key)
    blocks.name = name_of(node, key)
    return blocks


def name_of(node: dict[str, Any], key: Key) -> str | None:
    name = node.get("name")
    if name is not None and (not isinstance(name, str | int) or name == ""):
        raise InputError("expected a text", (*key, "name"))
    return None if name is None else str(name)


def entry_names(keys: dict[str, Any]) -> tuple[list[str], list[str]]:
    """Those of the terms and misfits, which have values; and of the sets and the misfits' balls, which have prices."""
    is_set: dict[str, bool] = {}
    for group in ("f", "sets", "misfit"):
        for node, key in entries_of(keys, group):
            if (name := name_of(node, key)) in is_set:
                raise InputError(f"another term, set or misfit is named {name!r}", (*key, "name"))
            if name is not None:
                is_set[name] = group == "sets" or node["type"] == "ball"
    return [name for name in is_set if not is_set[name]], [name for name in is_set if is_set[name]]


def convex_terms(
    terms: list[tuple[Index, Term, Key]],
    lower: Array,
    upper: Array,
    sign: float,
    axis: Axis,
    sides: Sequence[Array] = (),
) -> list[tuple[Index, Term]]:
    """The terms times sign, each checked within the bounds and all the domains, to which the bounds are narrowed."""
    for index, term, key in terms:
        if is_everywhere(domain := term.domain()):
            continue
        lower[index], upper[index] = narrowed(lower[index], upper[index], *domain, (lower, upper, *sides))
        if (empty := lower[index] > upper[index]).any():
            label = axis.labels(index)(int(empty.argmax()))
            raise InputError(f"the bounds of {label} lie outside the domain of its {term.type} term", key)
    for index, term, key in terms:
        term.check_curvature(lower[index], upper[index], sign, key, axis.labels(index))
        if np.count_nonzero(fixed := lower[index] == upper[index]):
            with np.errstate(all="ignore"):
                infinite = np.isinf(term.take(np.flatnonzero(fixed)).value(lower[index][fixed]))
            if infinite.any():
                label = axis.labels(index)(np.flatnonzero(fixed)[infinite][0])
                raise InputError(f"the bounds fix {label} where its {term.type} term is infinite", key)
    return [(index, term if sign > 0 else term.scaled(sign)) for index, term, _ in terms if count(index)]
