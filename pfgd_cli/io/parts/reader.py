"""From the keys `parts`, `shared_variables` and `shared_rows` to a tree of parts."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from pfgd_cli.io.parts.joining import Sharing
from pfgd_cli.io.parts.keys import LISTED_PART_KEYS, PARTS_KEYS, SCENARIO_TABLE_KEYS
from pfgd_cli.io.parts.settings import belongs_in_a_part, settings_by_part
from pfgd_cli.io.parts.share import WHOLE, Share
from pfgd_cli.io.parts.sources import Place, without_nulls
from pfgd_cli.io.parts.tree import Branch, Tree, in_part, piece_of
from pfgd_cli.io.problems.overrides import Setting
from pfgd_cli.io.problems.scalars import interpret
from pfgd_cli.model import values
from pfgd_cli.model.errors import InputError, Key, check_keys
from pfgd_cli.model.problem import ROW_SIDES, SENSES
from pfgd_cli.support.arrays import Array

OWN_KEYS = (*PARTS_KEYS, *ROW_SIDES, "name", "sense", "solver")  # what may stand beside `parts`


def read_tree(
    keys: dict[str, Any],
    settings: Sequence[Setting],
    place: Place,
    locate: Callable[[InputError], InputError],
    share: Share = WHOLE,
) -> Tree:
    """`keys` has no nulls, and `settings` are those that reach into the parts."""
    if "parts" not in keys:
        raise InputError("needs `parts`", (next(name for name in PARTS_KEYS if name in keys),))
    if strays := [name for name in keys if name not in OWN_KEYS]:
        raise belongs_in_a_part(strays[0])
    sharing = Sharing(_patterns(keys, "shared_variables"), _patterns(keys, "shared_rows"))
    if sides := {name: keys[name] for name in ROW_SIDES if name in keys}:
        if not sharing.rows:
            raise InputError("beside `parts` it gives the sides of `shared_rows`, and there are none", (min(sides),))
        sharing.sides = partial(shared_sides, {"b": 0} if share.rank else sides, place)  # they add up
    read_branches = _of_table if isinstance(keys["parts"], Mapping) else _of_list
    tree = Tree(*read_branches(keys["parts"], settings, place, share), sharing, locate)
    sense = SENSES[tree.sign < 0]
    if "sense" in keys and interpret({"sense": keys["sense"]}, ())["sense"] != sense:
        raise InputError(f"is not that of the parts, {sense}; each part has its own `sense`", ("sense",))
    return tree


def shared_sides(sides: dict[str, Any], place: Place, names: list[str]) -> tuple[Array, Array]:
    """They are read as those of a problem with just these rows, so files and labels work as they do anywhere."""
    rows = {"A": sp.csc_array((len(names), 1)), "row_names": names}
    piece = piece_of(place.inline(rows | sides).read(()))
    return piece.row_lower, piece.row_upper


def _patterns(keys: dict[str, Any], name: str) -> list[str]:
    given = keys.get(name, [])
    is_list = isinstance(given, list | tuple | range) or getattr(given, "ndim", 0) == 1
    return [_name(item, (name, at)) for at, item in enumerate(given if is_list else [given])]


def _name(given: Any, key: Key) -> str:
    if not isinstance(given, str | int | np.integer) or given == "":
        raise InputError("expected a name; one with brackets, a colon or a leading * goes in quotes", key)
    return str(given)


def _of_list(
    listed: Any, settings: Sequence[Setting], place: Place, share: Share
) -> tuple[list[Branch], list[str], Array]:
    if not isinstance(listed, list | tuple) or not listed:
        raise InputError("expected a list of {problem, name, weight}, or {problem, scenarios}", ("parts",))
    parts = [_members(node, LISTED_PART_KEYS, ("problem",), ("parts", at)) for at, node in enumerate(listed)]
    names = [_name(part.get("name", at + 1), ("parts", at, "name")) for at, part in enumerate(parts)]
    name, uses = Counter(names).most_common(1)[0]
    if uses > 1:
        second = names.index(name, names.index(name) + 1)
        raise InputError(f"two parts are named {name!r}", ("parts", second, "name"))
    weights = np.empty(len(parts))
    branches = []
    mine = share.of(len(parts))
    for at, (part, own) in list(enumerate(zip(parts, settings_by_part(settings, parts), strict=True)))[mine]:
        with in_part(names[at], ("parts", at)):
            weights[at] = _weight(part.get("weight", 1.0))
        key = ("parts", at, "problem")
        with in_part(names[at], key):
            branches.append(Branch(place.source(part["problem"]).read(own), np.array([at - mine.start]), key))
    return branches, names[mine], weights[mine]


def _weight(given: Any) -> float:
    key = ("weight",)
    weight = values.vector(interpret(given, key) if isinstance(given, str) else given, 1, key, str, "number").item()
    if weight < 0:
        raise InputError(f"must not be negative, found {weight:g}", key)
    return weight


def _of_table(
    node: Any, settings: Sequence[Setting], place: Place, share: Share
) -> tuple[list[Branch], list[str], Array]:
    from pfgd_cli.io.parts.scenario_table import ScenarioTable, sheet_of

    members = _members(node, SCENARIO_TABLE_KEYS, SCENARIO_TABLE_KEYS, ("parts",))
    [common] = settings_by_part(settings, None)
    try:
        source = place.source(members["problem"])
    except InputError as error:
        raise InputError(
            error.cause, error.key if error.file else ("parts", "problem"), error.file, error.line
        ) from None
    table = ScenarioTable(sheet_of(members["scenarios"], place), place.warnings)
    mine = share.of(len(table.names))
    return table.branches(lambda own: source.read([*common, *own]), mine), table.names[mine], table.weights[mine]


def _members(node: Any, known: Sequence[str], needed: Sequence[str], key: Key) -> dict[str, Any]:
    check_keys(dict(node) if isinstance(node, Mapping) else node, known, key)
    members = without_nulls(node)
    if missing := [name for name in needed if name not in members]:
        raise InputError(f"needs `{missing[0]}`", key)
    return members
