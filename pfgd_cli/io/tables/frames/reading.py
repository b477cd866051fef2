"""From the keys that Python users give to plain ones, through the same tables and references as a file's."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from pfgd_cli.io.files.sources import check_version
from pfgd_cli.io.problems.problem_file import ABOUT_THE_FILE
from pfgd_cli.io.problems.references import References, is_reference
from pfgd_cli.io.problems.scalars import FLAGS
from pfgd_cli.io.problems.trees import mappings
from pfgd_cli.io.tables import compiler as tables
from pfgd_cli.io.tables.compiler import nodes
from pfgd_cli.io.tables.compiler.keys import TOP_KEYS
from pfgd_cli.io.tables.frame import Frame
from pfgd_cli.io.tables.frames import kinds
from pfgd_cli.io.tables.frames.as_files import FileForms, index_of
from pfgd_cli.io.tables.labels.alignment import Alignment
from pfgd_cli.io.tables.labels.arrays import ARRAY_KEYS, ENTRY_KEYS, NAMES_OF, Aligner, Keys
from pfgd_cli.model.errors import check_keys
from pfgd_cli.model.problem import KEYS, ROW_SIDES
from pfgd_cli.model.recipe import Recipe
from pfgd_cli.support.memo import Memo, same

SHAPING_KEYS = ("table", "A", "variable_names", "row_names")  # they settle which variables there are
ROW_KEYS = ("constraints", "A", "row_names", "misfit", *ROW_SIDES)  # a constraint adds to each of the others
PLAIN_KEYS = set(KEYS) - set(NAMES_OF.values())
PLAIN_TYPES = {float, int, str, np.float64, sp.csc_array, sp.csr_array, sp.csc_matrix, sp.csr_matrix}
SIDES = {"lower", "upper"}


def read_keys(given: Keys) -> tuple[Keys, Recipe]:
    if given.keys() <= PLAIN_KEYS and all(map(_is_plain, given.values())):
        return given, Recipe()
    tree = {name: node for name, node in _in_file_forms(given, None).items() if node is not None}
    reading = _Reading(Recipe(), given)
    keys = reading.plain(tree)
    return keys, reading.finished(reading.tree if tables.uses_tables(tree) else None)


def _is_plain(node: Any, depth: int = 2) -> bool:
    """Whether it is only numbers, words and bare arrays, in terms, sets and sides. There is then nothing to read."""
    if type(node) is np.ndarray:
        return node.dtype.kind in "iuf"
    if type(node) is dict and depth and ("type" in node or node.keys() <= SIDES):
        return "file" not in node and all(_is_plain(value, depth - 1) for value in node.values())
    if type(node) is list and depth == 2:
        return all(type(item) is dict and _is_plain(item, depth) for item in node)
    return type(node) in PLAIN_TYPES


def read_changes(given: Keys, keys: Keys, shape: tuple[int, int], recipe: Recipe) -> tuple[Keys, Recipe]:
    """The plain keys that change, with None for one that goes, in a problem of these keys. Its names stay."""
    is_plain = given.keys() <= PLAIN_KEYS and all(map(_is_plain, given.values()))
    if is_plain and recipe.tree is None and not any(labels is not None for labels in recipe.labels.values()):
        return given, recipe
    changes = _in_file_forms(given, (recipe.tree or {}).get("table"))
    if any(changes.get(name) is not None for name in ROW_SIDES):
        changes = dict.fromkeys(ROW_SIDES) | changes
    tree = {name: node for name, node in ((recipe.tree or keys) | changes).items() if node is not None}
    is_stale = "A" in changes or _names_a_path(changes)  # an array or a file may have changed in place
    reading = _Reading(replace(recipe, memo=None) if is_stale else recipe, given)
    if not tables.uses_tables(tree):
        return reading.plain_changes(changes, keys, shape), reading.finished(None)

    # With no A of its own, a table's b is that of the rows that its constraints made, until those change.
    sides: Keys = {}
    if "constraints" in tree and "A" not in tree:
        tree = {name: node for name, node in tree.items() if name not in ROW_SIDES}
        sides = {name: changes.pop(name) for name in ROW_SIDES if name in changes}
    kept_sides = sides or ({} if "constraints" in changes else recipe.sides)
    plain = _recompiled(reading, tree, set(changes), keys) if changes else {}
    if sides or kept_sides and "table" in changes:
        plain |= reading.plain_changes(kept_sides, keys | plain, shape)
    return plain, replace(reading.finished(tree | reading.tree), sides=kept_sides)


def _recompiled(reading: "_Reading", tree: Keys, changed: set[str], keys: Keys) -> Keys:
    """What was passed is read again in any case, since its arrays may have changed in place."""
    affected = _affected(changed, tree)
    needed = {*affected, *SHAPING_KEYS, *(ROW_KEYS if affected & set(ROW_KEYS) else ())}
    compiled = reading.plain({name: node for name, node in tree.items() if name in needed}, "constraints" in needed)
    affected |= {name for name in NAMES_OF.values() if name not in keys}
    plain = {name: compiled.get(name) for name in affected - set(TOP_KEYS)}
    return {name: node for name, node in plain.items() if name in changed or not same(node, keys.get(name))}


def _in_file_forms(given: Keys, table: Any) -> Keys:
    check_keys(given, (*KEYS, *TOP_KEYS, *ABOUT_THE_FILE), ())
    if given.get("format_version") is not None:
        check_version(given["format_version"])
    return FileForms(table).of_keys({name: node for name, node in given.items() if name not in ABOUT_THE_FILE})


def _affected(changed: set[str], tree: Keys) -> set[str]:
    """The keys that tables may compile to something else, once some have changed."""
    has_rows = "constraints" in tree or "constraints" in changed
    if changed & {"table", "variable_names"} or "A" in changed and "table" not in tree:
        return {*KEYS, "constraints"} - {"name", "sense", "solver"} | changed
    if changed & {"constraints", "A", "row_names"} and has_rows:
        return changed | set(ROW_KEYS)
    return changed


def _names_a_path(keys: Keys) -> bool:
    files = (node.get("file") for node, _ in mappings(keys))
    return any(isinstance(file, str) and not isinstance(file, Frame) for file in files)


class _Reading:
    def __init__(self, recipe: Recipe, given: Keys) -> None:
        self._recipe = replace(recipe, memo=recipe.memo or Memo())
        self._given = given
        self._warnings: list[str] = self._recipe.memo.get("warnings", None, list)
        self._warnings.clear()
        self._axes: dict[str, Alignment] = {}
        self.tree: Keys = {}  # as it was given, with the names that its labels gave

    def plain(self, tree: Keys, keeps_lines: bool = True) -> Keys:
        """Labels are matched before the tables are compiled, but those of a term only once its lines are picked."""
        known = tree
        if _is_compiled(tree):
            shaping = {name: tree[name] for name in SHAPING_KEYS if name in tree}
            if not isinstance(shaping.get("A"), dict) or not _is_compiled({"A": shaping["A"]}):
                shaping.pop("A", None)
            known = self._compiled(shaping, False)
        aligner = self._aligner(known, tree)
        keys = aligner.aligned(tree, [name for name in tree if name in ARRAY_KEYS])
        if _is_compiled(tree):
            self.tree = self._named(tree)
            keys = self._compiled(self._named(keys), keeps_lines)
            for noun, axis in self._axes.items():  # constraints add rows, and a file's labels may give names
                if nodes.is_list(keys.get(NAMES_OF[noun])):
                    axis.take_names(keys[NAMES_OF[noun]])
        keys = aligner.aligned(keys, [name for name in keys if name in ENTRY_KEYS])
        self.tree = self._named(self.tree)
        return self._named(keys)

    def plain_changes(self, changes: Keys, keys: Keys, shape: tuple[int, int]) -> Keys:
        """Of keys that refer to no table."""
        labelled = self._references().labelled(keys | self._references().resolve_all(changes), changes)
        done = {name: node for name, node in labelled.items() if name in changes or name not in keys}
        names = {name: (keys | done).get(name) for name in NAMES_OF.values()}
        aligner = self._aligner(names, self._recipe.tree or {})
        for axis, size in zip(self._axes.values(), shape, strict=True):
            axis.size = axis.size or (None if "A" in done else size)
            axis.resume(self._recipe.labels.get(axis.noun))
        aligned = aligner.aligned(keys | done, sorted(done, key=lambda name: name in ENTRY_KEYS))
        return self._named({name: aligned[name] for name in done if name not in TOP_KEYS})

    def _aligner(self, known: Keys, tree: Keys) -> Aligner:
        table = tree.get("table") or {}
        exact = FLAGS.get(str(table.get("exact_keys")).lower(), False) if isinstance(table, dict) else False
        shape = () if kinds.is_frame(known.get("A")) else getattr(known.get("A"), "shape", ())
        sizes = dict(zip(("row", "variable"), shape, strict=True)) if len(shape) == 2 else {}
        for noun, key in NAMES_OF.items():
            axis = self._axes[noun] = Alignment(noun, sizes.get(noun) or None, known.get(key), exact)
            index = index_of(table if noun == "variable" else tree.get("A"))
            index = self._given[key].index if kinds.is_series(self._given.get(key)) else index
            axis.lines = None if index is None else kinds.Labels(index)
            if "table" not in self._given:
                axis.resume(self._recipe.labels.get(noun))
        A: Any = tree.get("A")
        has_intercept = tables.is_design(A) and "classes" not in A and FLAGS.get(str(A.get("intercept")).lower(), False)
        return Aligner(self._axes, kinds.labelled, "intercept" if has_intercept else None, picks_by_index=True)

    def _named(self, keys: Keys) -> Keys:
        found = {NAMES_OF[noun]: axis.found_names() for noun, axis in self._axes.items()}
        return keys | {key: names for key, names in found.items() if names is not None and keys.get(key) is None}

    def _references(self) -> References:
        recipe = self._recipe
        return recipe.memo.get("references", None, lambda: References(recipe.folder, [], self._warnings))

    def _compiled(self, tree: Keys, keeps_lines: bool) -> Keys:
        keys, compiler = self._references().compiled(tree, self._recipe.memo)
        if compiler and keeps_lines:
            self._recipe.lines = compiler.lines
        return keys

    def finished(self, tree: Keys | None) -> Recipe:
        for axis in self._axes.values():
            axis.require_one_order()
        for warning in dict.fromkeys(self._warnings):
            warnings.warn(warning, stacklevel=4)
        labels = {noun: axis.known for noun, axis in self._axes.items() if not axis.is_named}
        return replace(self._recipe, tree=tree, labels=labels, memo=self._recipe.memo if tree else None)


def _is_compiled(tree: Keys) -> bool:
    return tables.uses_tables(tree) or any(is_reference(node, key) for node, key in mappings(tree))
