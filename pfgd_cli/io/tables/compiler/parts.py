"""The parts of a constraint's sum, and the groups and entries that they make together."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from pfgd_cli.io.tables.cells import arrow
from pfgd_cli.io.tables.cells.column import Column
from pfgd_cli.io.tables.compiler import is_table_reference, nodes
from pfgd_cli.io.tables.compiler.keys import COUNTS, MISSINGS, PART_KEYS
from pfgd_cli.io.tables.compiler.lag import Lag
from pfgd_cli.io.tables.compiler.references import on_lines
from pfgd_cli.io.tables.compiler.table import Table
from pfgd_cli.io.tables.compiler.targets import Groups
from pfgd_cli.io.tables.labels import matching
from pfgd_cli.model import values
from pfgd_cli.model.errors import InputError, Key, check_keys
from pfgd_cli.support.arrays import Array

Setting = tuple[Any, Key]  # a part's own or inherited value, and where it was written


class Part:
    """The lines that one part counts, with their coefficients."""

    def __init__(self, settings: dict[str, Setting], shared: Array, table: Table) -> None:
        def word(name: str, choices: tuple[str, ...]) -> str | None:
            return nodes.choice(settings[name][0], choices, settings[name][1])

        self.key = settings["group_by"][1]
        self.columns = [table.column(name, self.key) for name in nodes.texts(*settings["group_by"])]
        self.once = word("count", COUNTS) == "variables"
        self.lines = shared
        if settings["where"][0] is not None:
            own = table.where(*settings["where"])
            self.lines = own if len(shared) == table.size else np.intersect1d(shared, own, assume_unique=True)
        for column in self.columns:
            if word("missing", MISSINGS):
                self.lines = column.filled_among(self.lines)
            elif column.vocabulary.empty.any():
                column.take(self.lines).filled(self.key, "; `missing: skip` leaves such lines out")
        self.lag = None if settings["lag"][0] is None else Lag(*settings["lag"], self.columns, shared)
        self.coefficients_key = settings["coefficients"][1]
        self.coefficients = self._coefficients(*settings["coefficients"], table)

    def _coefficients(self, node: Any, key: Key, table: Table) -> Array:
        if is_table_reference(node):
            given = on_lines(node, key, table, self.lines, None)
        elif isinstance(node, dict):
            raise InputError("expected a number, or a reference with `column` or `expr`", key)
        elif nodes.is_list(node):
            given = values.vector(node, table.size, key, lambda line: f"entry {line}", "line")[self.lines]
        else:
            given = np.full(len(self.lines), 1.0 if node is None else nodes.number(node, key))
        if np.isinf(given).any():
            line = self.lines[np.isinf(given).argmax()]
            name = matching.spelled(table.name_keys, int(table.variables_of(line))) or str(table.variables_of(line))
            raise InputError(f"is infinite for variable {name!r}", key)
        return given


def read_parts(node: dict[str, Any], key: Key, table: Table) -> list[Part]:
    shared = table.where(node.get("where"), (*key, "where"))
    given = nodes.members(node.get("sum"), (*key, "sum"))
    if node.get("sum") is not None and not given:
        raise InputError("has no parts", (*key, "sum"))
    parts = []
    for own, own_key in given or [({}, key)]:
        check_keys(own, PART_KEYS, own_key)
        settings = {name: (node.get(name), (*key, name)) for name in PART_KEYS} | {"where": (None, key)}
        settings |= {name: (value, (*own_key, name)) for name, value in own.items()}
        parts.append(Part(settings, shared, table))
        if len(parts[-1].columns) != len(parts[0].columns):
            counts = f"{len(parts[-1].columns)} columns, but the first part by {len(parts[0].columns)}"
            raise InputError(f"groups by {counts}", own_key)
    if not any(len(part.lines) for part in parts):
        raise InputError("no line of the table counts in this constraint", (*key, "where"))
    return parts


def assemble(name: str, parts: list[Part], table: Table, exact: bool | None) -> tuple[Groups, Any]:
    """The groups that the parts' lines fall into, and the matrix with a row for each one that is made."""
    width = len(parts[0].columns)
    # All parts' columns share one vocabulary, so that `from` and `to` can name the same node.
    columns = [Column.stacked([part.columns[i] for part in parts]) for i in range(width)]
    columns = [matching.unified(column, exact) for column in columns]
    cells: list[list[Array]] = []  # for each part and column: where in the stack each line finds its key
    counted, dropped = [], []
    for number, part in enumerate(parts):
        offset = number * table.size
        cells.append([offset + part.lines] * width)
        counted.append(np.ones(len(part.lines), bool))
        if lag := part.lag:
            column = columns[lag.position]
            following, start = lag.following(column, offset)
            cells[-1][lag.position] = following[column.codes[offset + part.lines]]
            if lag.first != "wrap":
                counted[-1] = column.codes[cells[-1][lag.position]] != start
            if lag.first == "drop":
                dropped.append((lag.position, start))
    places = [np.concatenate([own[i][kept] for own, kept in zip(cells, counted, strict=True)]) for i in range(width)]
    sizes = [int(kept.sum()) for kept in counted]
    codes = [column.codes[place] for column, place in zip(columns, places, strict=True)]
    rows = arrow.combine(codes) if width else np.zeros(sum(sizes), np.int64)
    firsts = arrow.firsts(rows)
    keys = [column.take(place[firsts]) for column, place in zip(columns, places, strict=True)]
    made = np.ones(len(firsts), bool)
    for position, start in dropped:
        made &= keys[position].codes != start

    entries, own_lines, own_rows = [], [rows[:0]], [rows[:0]]
    for part, kept, its_rows in zip(parts, counted, np.split(rows, np.cumsum(sizes)[:-1]), strict=True):
        entries.append(_entries(part, kept, its_rows, table))
        if not part.lag:
            own_lines.append(part.lines)
            own_rows.append(its_rows)
    data, row, variable = map(np.concatenate, zip(*entries, strict=True))
    groups = Groups(name, keys, made, np.concatenate(own_lines), np.concatenate(own_rows))
    if not made.all():
        kept = made[row]
        data, row, variable = data[kept], (np.cumsum(made) - 1)[row[kept]], variable[kept]
    return groups, sp.coo_array((data, (row.astype(np.int32), variable.astype(np.int32))), (len(groups), table.count))


def _entries(part: Part, kept: Array, rows: Array, table: Table) -> tuple[Array, Array, Array]:
    coefficients, variables = part.coefficients[kept], table.variables_of(part.lines[kept])
    if not part.once or table.variable is None:
        return coefficients, rows, variables
    pairs = arrow.combine([rows, variables])
    firsts = arrow.firsts(pairs)
    if clash := matching.first_disagreement(coefficients, pairs, firsts):
        name, both = matching.spelled(table.name_keys, variables[clash[0]]), coefficients[list(clash)]
        cause = f"variable {name!r} counts once, but its lines disagree: {both[1]:.15g} and {both[0]:.15g}"
        raise InputError(cause, part.coefficients_key)
    return coefficients[firsts], rows[firsts], variables[firsts]
