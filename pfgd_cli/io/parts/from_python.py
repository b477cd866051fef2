"""Parts as Python users give them."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pfgd_cli.io.parts.keys import PARTS_KEYS
from pfgd_cli.io.parts.piece import Piece
from pfgd_cli.io.parts.reader import read_tree, shared_sides
from pfgd_cli.io.parts.results import lines_of
from pfgd_cli.io.parts.settings import is_inner, require_no_costs
from pfgd_cli.io.parts.sources import Place, has_parts, without_nulls
from pfgd_cli.io.parts.tree import Tree
from pfgd_cli.io.problems.overrides import Overrides, Setting
from pfgd_cli.io.problems.scalars import TABLE_KEYS, interpret
from pfgd_cli.io.tables.compiler.keys import TOP_KEYS
from pfgd_cli.io.tables.frames.reading import ABOUT_THE_FILE, read_changes, read_keys
from pfgd_cli.model.errors import InputError, check_keys
from pfgd_cli.model.problem import KEYS, ROW_SIDES, ValidProblem, data_of, keys_of, of_plain_keys, with_plain_keys
from pfgd_cli.model.recipe import Recipe


def joined_problem(keys: dict[str, Any]) -> ValidProblem:
    """Of keys that have `parts`."""
    place = Place(is_python=True)
    piece, parts = _tree(keys, (), place).joined
    own = {name: keys.get(name) for name in ("name", "solver")}
    problem = of_plain_keys(piece.keys() | own, Recipe(lines=lines_of(parts)))
    data_of(problem).parts = parts
    for warning in dict.fromkeys(place.warnings):
        warnings.warn(warning, stacklevel=3)
    return problem


def flat_changes(changes: dict[str, Any], problem: ValidProblem) -> dict[str, Any]:
    """For `replace`. Sides for just the shared rows become sides for all rows."""
    if given := [name for name in PARTS_KEYS if name in changes]:
        raise InputError("cannot be replaced; make a new Problem", (given[0],))
    data = data_of(problem)
    sides = {name: changes[name] for name in ROW_SIDES if changes.get(name) is not None}
    if not (sides and data.parts and data.parts.linking_rows) or _covers(sides, data.rows.size):
        return changes
    shared = data.parts.linking_rows
    lower, upper = shared_sides(sides, Place(is_python=True), data.parts.rows.bare[:shared].tolist())
    row_bounds = {
        "lower": np.append(lower, data.row_lower[shared:]),
        "upper": np.append(upper, data.row_upper[shared:]),
    }
    return changes | {"b": None, "row_bounds": row_bounds}


def _covers(node: Any, rows: int) -> bool:
    if isinstance(node, dict):
        return any(_covers(value, rows) for value in node.values())
    return isinstance(node, list | tuple) and len(node) == rows or getattr(node, "shape", ()) == (rows,)


def read_part(node: Any, place: Place, settings: Sequence[Setting]) -> Piece | Tree:
    """`node` is a problem, or its keys."""
    inner = list(filter(is_inner, settings))
    overrides = Overrides([_typed(setting) for setting in settings if not is_inner(setting)])
    is_built = isinstance(node, ValidProblem)
    if inner and (is_built or not has_parts(node)):
        raise InputError(f"{inner[0].text}: the problem has no `parts` that can be changed; give it as keys")
    if is_built:
        problem = _with_keys_replaced(node, overrides)
    elif has_parts(keys := overrides.replace_keys(dict(node))):
        tree = _tree(keys, inner, place)
        if not any(setting.entry for setting in overrides.settings):
            return tree
        require_no_costs(overrides.settings)
        piece, parts = tree.joined
        problem = of_plain_keys(piece.keys())
        data_of(problem).parts = parts
    else:
        problem = of_plain_keys(*read_keys(keys))
    if changes := _differences(keys_of(problem), overrides.replace_entries(keys_of(problem))):
        problem = with_plain_keys(problem, changes)
    return Piece.of(problem)


def _tree(keys: dict[str, Any], settings: Sequence[Setting], place: Place) -> Tree:
    check_keys(keys, (*KEYS, *TOP_KEYS, *PARTS_KEYS, *ABOUT_THE_FILE), ())
    own = {name: node for name, node in without_nulls(keys).items() if name not in ABOUT_THE_FILE}
    return read_tree(own, settings, place, lambda error: error)


def _typed(setting: Setting) -> Setting:
    """A setting's value is still text, as in a file, but the keys from Python are not."""
    if setting.steps[0] in TABLE_KEYS:
        return setting
    [value] = interpret({setting.steps[-1]: setting.value}, ()).values()
    return replace(setting, value=value)


def _with_keys_replaced(problem: ValidProblem, overrides: Overrides) -> ValidProblem:
    recipe = problem._recipe
    given = recipe.tree or keys_of(problem)
    if not (changes := _differences(given, overrides.replace_keys(given))):
        return problem
    changes = flat_changes(changes, problem)
    return with_plain_keys(problem, *read_changes(changes, keys_of(problem), problem.shape, recipe))


def _differences(before: dict[str, Any], after: dict[str, Any]) -> dict[str, Any]:
    return {name: after.get(name) for name in before | after if after.get(name) is not before.get(name)}
