"""A value for each of a constraint's groups: from a number, a mapping, a file or the table itself."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pfgd_cli.io.tables.cells.column import Column, Source
from pfgd_cli.io.tables.cells.numbers import last_digit
from pfgd_cli.io.tables.cells.sheet import find
from pfgd_cli.io.tables.compiler import nodes
from pfgd_cli.io.tables.compiler.references import FileColumn, on_lines, refuse_misspelling
from pfgd_cli.io.tables.compiler.table import Table
from pfgd_cli.io.tables.labels import matching
from pfgd_cli.io.tables.labels.matching import Keys
from pfgd_cli.model.errors import InputError, Key
from pfgd_cli.support.arrays import Array

DEFAULT = "default"
LEAST_ROUNDING = 0.001  # how far shares may be from their whole, however many digits they have,
MOST_ROUNDING = 0.03  # and however few


@dataclass
class Groups:
    """The rows of a constraint, before their targets."""

    name: str
    keys: list[Column]  # a cell for each group; none for a single row
    made: Array  # which groups get a row: `lag` may drop the first
    lines: Array  # the table's lines that count in their own group, without a lag
    line_groups: Array

    def __len__(self) -> int:
        return int(self.made.sum())

    def label(self, group: int) -> str:
        return f"{self.name}[{matching.spelled(self.keys, group)}]" if self.keys else self.name

    def made_keys(self) -> list[Column]:
        return self.keys if self.made.all() else [column.take(np.flatnonzero(self.made)) for column in self.keys]

    def row_names(self) -> list[str]:
        if not self.keys:
            return [self.name]
        return [f"{self.name}[{inner}]" for inner in matching.joined(self.made_keys()).to_pylist()]


class Target:
    """What stands under `equals`, `lower`, `upper` or `shares`. `null` is the value of a side that is not there."""

    def __init__(self, node: Any, key: Key, width: int, table: Table, null: float | None) -> None:
        self.node, self.key, self.table, self.null = node, key, table, null
        self.file: FileColumn | None = None
        self.keys: Keys = []
        self.default: float | None = None
        if nodes.is_list(node):
            raise InputError("expected a number, a mapping from groups to numbers, or a file with a key", key)
        if isinstance(node, dict) and "file" in node and not _is_number(node["file"]):
            self.file = FileColumn(node, key, table.library, null)
            self.keys, self.column, self.default = self.file.keys, self.file.column, self.file.default
        elif isinstance(node, dict) and not self._is_from_table:
            self._read_mapping(width)

    @property
    def _is_from_table(self) -> bool:
        return any(name in self.node and not _is_number(self.node[name]) for name in ("column", "expr"))

    def _read_mapping(self, width: int) -> None:
        if not width:
            raise InputError("a mapping of targets needs `group_by`", self.key)
        entries = list(_flattened(self.node, ()))
        if any(path == (DEFAULT,) for path, _ in entries):
            self.default = nodes.default(self.node, self.key, self.null)
            entries = [entry for entry in entries if entry[0] != (DEFAULT,)]
        parts = [",".join(path).split(",") if len(path) < width else list(path) for path, _ in entries]
        for (path, value), cells in zip(entries, parts, strict=True):
            if len(cells) != width:
                raise InputError(f"expected a key of {width} parts, one for each `group_by`", (*self.key, *path))
            if value is None and self.null is None:
                raise InputError("a value is missing (null)", (*self.key, *path))
        values = [str(self.null) if value is None else nodes.text(value, (*self.key, *path)) for path, value in entries]
        self.keys = [Column.of("", [cells[i] for cells in parts]) for i in range(width)]
        self.column = Column.of("", values)

    def values(self, groups: Groups) -> Array:
        """A value for each row that is made."""
        if self.default is not None and not self.file and _has_group(groups, DEFAULT):
            self._read_default_as_group()
        if self.keys:
            values = self._by_key(groups)
        elif self.file:
            values = self.file.values(self.file.in_order(len(groups), "groups"))
        elif isinstance(self.node, dict):
            values = self._from_table(groups)
        else:
            values = np.full(len(groups), self.null if self.node is None else nodes.number(self.node, self.key))
        if (wrong := np.isinf(values) & (values != self.null)).any():
            label = groups.label(int(np.flatnonzero(groups.made)[wrong.argmax()]))
            raise InputError(f"is {values[wrong][0]} for {label}, which nothing can meet", self.key)
        return values

    def _read_default_as_group(self) -> None:
        """As among loans that are paid, late or in default."""
        self.keys = [Column.of("", [*self.keys[0].cells().to_pylist(), DEFAULT])]
        self.column = Column.of("", [*self.column.cells().to_pylist(), repr(self.default)])
        self.default = None

    def _wanted(self, groups: Groups) -> Keys:
        """The groups' columns in the order of the target's key, which may also use just some of them."""
        if not groups.keys:
            return [Column.of("", [groups.name])]
        headers = [column.name for column in groups.keys]
        named = [find(column.name, headers) for column in self.keys]
        if self.file and all(named):
            return [groups.keys[found[0]] for found in named]
        return groups.keys if len(self.keys) == len(groups.keys) else [matching.as_one(groups.keys)]

    def _by_key(self, groups: Groups) -> Array:
        wanted = self._wanted(groups)
        if len(wanted) != len(self.keys):
            raise InputError(f"has {len(self.keys)} columns, but `group_by` has {len(groups.keys)}", (*self.key, "key"))
        found = matching.match(wanted, self.keys, self.key, self.table.exact)
        spare = matching.spare_of(found, len(self.column))
        place = f" in {self.file.file}" if self.file else ""
        if (lacking := (found < 0) & groups.made).any() and self.default is None:
            at = int(lacking.argmax())
            others = f" and {lacking.sum() - 1} more groups have" if lacking.sum() > 1 else " has"
            hint = matching.unmatched(matching.spelled(wanted, at), self.keys, spare)
            raise InputError(f"{groups.label(at)}{others} no target{place}{hint}", self.key)
        if self.file:
            spare = self.file.unexplained(spare)
        unused = self.column.take(spare).numbers(self.key, 0.0) if groups.keys else np.zeros(0)
        if (stray := (unused != 0) & (np.isfinite(unused) | (self.file is None))).any():
            at = int(spare[stray.argmax()])
            text = matching.spelled(self.keys, at)
            cause = f"{text!r} has the target {self.column.text(at)}, but no line of the table is in that group"
            raise self.keys[0].error(at, cause + matching.nearest(text, wanted), self.key)
        if lacking.any():
            spare = spare[self.column.take(spare).numbers(self.key, self.default) != self.default]
            refuse_misspelling(self.keys, spare, matching.spelled(wanted, int(lacking.argmax())), self.key)
        found = found[groups.made]
        values = np.full(len(found), np.nan if self.default is None else self.default)
        values[found >= 0] = self.column.take(found[found >= 0]).numbers(self.key, self.default)
        return values

    def _from_table(self, groups: Groups) -> Array:
        kept = groups.made[groups.line_groups]
        owners = groups.line_groups[kept]
        given = on_lines(self.node, self.key, self.table, groups.lines[kept], self.null)
        values = np.full(len(groups.made), np.nan)
        values[owners] = given
        if (clash := values[owners] != given).any():
            at = int(clash.argmax())
            cause = f"the lines of {groups.label(owners[at])} disagree: {given[at]:.15g} and {values[owners[at]]:.15g}"
            raise InputError(cause, self.key)
        if (lacking := np.isnan(values) & groups.made).any():
            raise InputError(f"{groups.label(int(lacking.argmax()))} has no line of its own to give a target", self.key)
        return values[groups.made]

    def shares(self, groups: Groups) -> Array:
        """The values as fractions that add up to 1."""
        values = self.values(groups)
        if (values < 0).any():
            raise InputError(f"must not be negative, found {values.min():g}", self.key)
        total = values.sum()
        whole = 100.0 if total > 10 else 1.0
        rounding = np.clip(len(values) / 2 * last_digit(values) / whole, LEAST_ROUNDING, MOST_ROUNDING)
        if abs(total / whole - 1) > rounding * (1 + 1e-9):
            raise InputError(f"the shares add up to {total:.10g}, not to 1 or 100", self.key)
        if abs(total / whole - 1) > 1e-9:
            cause = f"the shares add up to {total:.10g}, and are scaled to {whole:g}"
            Source(warnings=self.table.library.warnings).warn(cause, key=self.key)
        return values / total


def _has_group(groups: Groups, name: str) -> bool:
    return len(groups.keys) == 1 and bool(find(name, groups.keys[0].cells().to_pylist()))


def _is_number(node: Any) -> bool:
    """It tells a group that is called file, column or expr from a reference."""
    return not isinstance(node, str) or node.strip().rstrip("%").lstrip("+-").replace(".", "", 1).isdecimal()


def _flattened(node: dict[Any, Any], path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    for name, value in node.items():
        here = (*path, nodes.text(name, path))
        if isinstance(value, dict):
            yield from _flattened(value, here)
        else:
            yield here, value
