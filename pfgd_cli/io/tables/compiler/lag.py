"""`lag`, and the order in which it steps through a column's values."""

import re
from typing import Any

import numpy as np

from pfgd_cli.io.tables.cells import arrow
from pfgd_cli.io.tables.cells.column import Column
from pfgd_cli.io.tables.cells.dates import MONTHS
from pfgd_cli.io.tables.cells.sheet import find
from pfgd_cli.io.tables.compiler import nodes
from pfgd_cli.io.tables.compiler.keys import LAG_FIRSTS, LAG_KEYS
from pfgd_cli.io.tables.labels import matching
from pfgd_cli.model.errors import InputError, Key, check_keys
from pfgd_cli.support.arrays import Array

WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")


class Lag:
    """It steps through the values that one of the `group_by` columns has on some lines."""

    def __init__(self, node: Any, key: Key, columns: list[Column], lines: Array) -> None:
        check_keys(node, LAG_KEYS, key)
        name = nodes.text(node.get("column"), (*key, "column"))
        if not (found := find(name, [column.name for column in columns])):
            raise InputError(f"{name!r} must be one of the `group_by` columns", (*key, "column"))
        self.position = found[0]
        self.first = nodes.choice(node.get("first"), LAG_FIRSTS, (*key, "first"))
        if self.first is None:
            raise InputError("needs `first`, which says what becomes of the first row: wrap, keep or drop", key)
        self._lines = columns[self.position].filled_among(lines)
        self._order = nodes.texts(node.get("order"), (*key, "order"))
        self._key = key

    def following(self, column: Column, offset: int) -> tuple[Array, int]:
        """For each code, a cell that holds the next value, with the first after the last; and the first value's code.

        The table's lines start at `offset` in the column.
        """
        cells = offset + self._lines
        cells = cells[arrow.firsts(arrow.combine([column.codes[cells]]))]
        cells = cells[_in_sequence(column.take(cells), self._order, self._key)]
        following = np.zeros(len(column.vocabulary.texts), np.int64)
        following[column.codes[cells]] = np.roll(cells, -1)
        return following, int(column.codes[cells[0]]) if len(cells) else -1


def _in_sequence(column: Column, given: list[str], key: Key) -> Array:
    """Positions that sort distinct cells: as given, by their type's order, by size, or else as they stand."""
    if given:
        return np.argsort(matching.order_of(column, Column.of("", given), "value", (*key, "order"), None, None))
    if column.own_order is not None:
        ranks = arrow.positions_in(column.cells(), column.own_order)
        if (ranks >= 0).all():
            return np.argsort(ranks)
    if column.vocabulary.readings.valid[column.codes].all():
        return np.argsort(column.numbers(key), kind="stable")
    if not column.vocabulary.dates:  # perhaps only because of a cell on some other line
        column = Column(column.name, column.cells(), column.source, column.lines)
    orders = [np.argsort(seconds[column.codes], kind="stable") for seconds in column.vocabulary.dates]
    if len(orders) == 2 and not np.array_equal(orders[0], orders[1]):
        raise column.ambiguous_dates(key)
    if not orders:
        _require_natural_order(column, key)
    return orders[0] if orders else np.arange(len(column))


def _require_natural_order(column: Column, key: Key) -> None:
    """Months, weekdays and the likes of t1, t2 may start anywhere in their cycle, but must then follow it."""
    words = [text.casefold() for text in column.cells().to_pylist()]
    cycle = next((names for names in (MONTHS, WEEKDAYS) if all(word[:3] in names for word in words)), None)
    if cycle:
        ranks = [[cycle.index(word[:3])] for word in words]
    elif len({re.sub(r"\d+", "0", word) for word in words}) == 1:
        ranks = [list(map(int, re.findall(r"\d+", word))) for word in words]
    else:
        return
    falls = [i for i in range(len(ranks)) if ranks[i] < ranks[i - 1]]
    if len(falls) > 1:
        at = falls[-1]
        cause = f"{column.text(at)!r} comes after {column.text(at - 1)!r}, so the lag may follow the lines or the names"
        raise column.error(at, f"{cause}; sort the lines, or list the values under `order`", key)
