"""`{column}`, `{expr}`, `{file, key, column}` and `{file, labels}`: arrays that are read from tables."""

from typing import Any

import numpy as np

from pfgd_cli.io.tables.cells import arrow, totals
from pfgd_cli.io.tables.cells.column import Column
from pfgd_cli.io.tables.cells.layout import is_label, lacks_header
from pfgd_cli.io.tables.cells.sheet import SAMPLED
from pfgd_cli.io.tables.compiler import nodes
from pfgd_cli.io.tables.compiler.derived import evaluated
from pfgd_cli.io.tables.compiler.keys import COLUMN_KEYS, EXPR_KEYS, FILE_COLUMN_KEYS, LABELLED_KEYS, UNMATCHED
from pfgd_cli.io.tables.compiler.library import Library, Use
from pfgd_cli.io.tables.compiler.table import Table
from pfgd_cli.io.tables.labels import matching
from pfgd_cli.io.tables.labels.matching import Keys
from pfgd_cli.model.errors import InputError, Key, check_keys
from pfgd_cli.model.formulas.expressions import ARITHMETIC, parse
from pfgd_cli.support.arrays import Array

DEFAULT_ADVICE = "; `default` gives empty cells a value"


class FileColumn:
    """`{file, column}` with its `key` columns, if it has any."""

    def __init__(self, node: dict[str, Any], key: Key, library: Library, null: float | None = None) -> None:
        check_keys(node, FILE_COLUMN_KEYS, key)
        name = nodes.text(node.get("column"), (*key, "column"))
        self.key, self.key_names = key, nodes.texts(node.get("key"), (*key, "key"))
        self.by_position = nodes.flag(node.get("by_position"), (*key, "by_position"))
        if self.by_position and self.key_names:
            raise InputError("give key or by_position, not both", (*key, "by_position"))
        self.skips_unmatched = nodes.choice(node.get("unmatched"), UNMATCHED, (*key, "unmatched")) is not None
        self.sheet = sheet = library.sheet(
            node, key, [name, *self.key_names], Use.KEYS if self.key_names else Use.LINES
        )
        self.file, self.column = sheet.source.file, sheet.column(name, (*key, "column"))
        self.keys = [sheet.column(name, (*key, "key")) for name in self.key_names]
        for column in self.keys:
            if column.empty.any():
                column.take(self.among_data(np.flatnonzero(column.empty))).filled(key)
        self.default = nodes.default(node, key, null)

    def among_data(self, unmatched: Array) -> Array:
        """Those of some lines that are neither a total nor a second header, which has a word in place of its number."""
        if not len(unmatched):
            return unmatched
        asides = [total.place for total in totals.in_lines(self.sheet)]
        if self.column.lines[0] == self.column.source.first_line and is_label(self.column.text(0)):
            asides.append(0)
        return np.setdiff1d(unmatched, asides)

    def unexplained(self, spare: Array) -> Array:
        """Those of the lines that match nothing which `unmatched: skip` does not cover, and which are data."""
        return self.among_data(spare[:0] if self.skips_unmatched else spare)

    def in_order(self, size: int | None, noun: str, needs_consent: bool = True) -> Column:
        if needs_consent and not self.by_position:
            cause = f"nothing says how the lines of {self.file} go with the {noun}: add `key`, or `by_position: true`"
            raise InputError(cause, self.key)
        if size is not None and len(self.column) != size:
            raise InputError(f"{self.file} has {len(self.column)} lines for {size} {noun}", self.key)
        return self.column

    def values(self, column: Column) -> Array:
        return column.numbers(self.key, self.default, DEFAULT_ADVICE)

    def looked_up(self, wanted: Keys, exact: bool | None, picked: Array | None = None) -> Array:
        """The value for each of the wanted keys, or for the picked ones among them."""
        offered = self.keys if len(wanted) == len(self.keys) else [matching.as_one(self.keys)]
        known = wanted if len(wanted) == len(offered) else [matching.as_one(wanted)]
        wanted = [column.take(picked) for column in known]
        found = matching.match(wanted, offered, self.key, exact)
        hits = np.flatnonzero(found >= 0)
        spellings = arrow.combine([column.codes[hits] for column in wanted]).max(initial=-1) + 1
        for column in wanted if spellings > np.count_nonzero(np.bincount(found[hits])) else ():
            matching.unified(column.take(hits), exact)  # which may refuse
        values = np.full(len(found), np.nan if self.default is None else self.default)
        values[hits] = self.values(self.column.take(found[hits]))
        if (found >= 0).all():
            return values
        spare = matching.spare_of(matching.match(known, offered, self.key, exact), len(self.column))
        lacking = matching.spelled(wanted, int(found.argmin()))
        if self.default is None:
            cause = f"{self.file} has no line for {','.join(self.key_names)} {lacking!r}, and there is no `default`"
            raise InputError(cause + matching.unmatched(lacking, offered, spare), self.key)
        spare = self.unexplained(spare)
        refuse_misspelling(offered, spare[self.values(self.column.take(spare)) != self.default], lacking, self.key)
        return values


def refuse_misspelling(keys: Keys, spare: Array, lacking: str, key: Key) -> None:
    """`spare` match nothing, and would have given the key that is lacking another value than the default."""
    if len(spare):
        cause = f"{matching.spelled(keys, spare[0])!r} matches nothing, and {lacking!r} would get the default"
        advice = ", or say `unmatched: skip` beside `file`" if keys[0].source.file else ", or remove it"
        raise keys[0].error(spare[0], f"{cause}: it may be misspelled, or not be needed; correct it{advice}", key)


def on_lines(node: dict[str, Any], key: Key, table: Table, lines: Array, null: float | None) -> Array:
    """What a reference gives on some of the table's lines."""
    if "expr" in node:
        check_keys(node, EXPR_KEYS, key)
        return _computed(nodes.text(node["expr"], (*key, "expr")), key, table, lines)
    if "file" not in node:
        check_keys(node, COLUMN_KEYS, key)
        column = table.column(nodes.text(node.get("column"), (*key, "column")), (*key, "column"))
        return column.take(lines).numbers(key, nodes.default(node, key, null), DEFAULT_ADVICE)
    given = FileColumn(node, key, table.library, null)
    if not given.keys:
        if len(given.column) == table.count:
            return given.values(given.in_order(None, "table's lines").take(table.variables_of(lines)))
        return given.values(given.in_order(table.size, "table's lines").take(lines))
    if all(map(table.has, given.key_names)):
        return given.looked_up([table.column(name, key) for name in given.key_names], table.exact, lines)
    if not table.name_keys:
        absent = next(name for name in given.key_names if not table.has(name))
        raise InputError(f"the variables have no names, and no table has a column {absent!r} to match", (*key, "key"))
    return given.looked_up(table.name_keys, table.exact, table.variables_of(lines))


def _computed(text: str, key: Key, table: Table, lines: Array) -> Array:
    key_of_text = (*key, "expr")
    columns = {name: table.column(name, key_of_text).take(lines) for name in parse(text, ARITHMETIC, key_of_text).names}
    return evaluated(text, columns, len(lines), key, table.source, finite=key[-1] not in ("lower", "upper"))


class Labelled:
    """A matrix with names down its first column and along its header."""

    def __init__(self, node: dict[str, Any], key: Key, library: Library, names: Column | None) -> None:
        """`names` are those of its columns, if they are known, and tell its header from titles."""
        check_keys(node, LABELLED_KEYS, key)
        hints = [] if names is None or node.get("transpose") else names.vocabulary.texts[:SAMPLED].to_pylist()
        sheet = library.sheet(node, key, hints, Use.MATRIX)
        if len(sheet.headers) < 2:
            raise InputError("needs a column of labels and columns of numbers", key, sheet.source.file)
        self.key = key
        corner = len(sheet.headers) - 1 if sheet.headers[0] and not sheet.headers[-1] else 0
        filters = [sheet.position(str(name), key) for name in node.get("where") or ()]
        if corner in filters and len(nodes.texts(node["where"].get(sheet.headers[corner]), key)) == 1:
            corner = next((i for i in range(len(sheet.headers)) if i not in filters), corner)  # one of several matrices
        inner = [i for i in range(len(sheet.headers)) if i != corner and i not in filters]
        inner = totals.without_columns(sheet, inner, node.get("totals"), is_matrix=True)
        if not inner:
            raise InputError("needs a column of labels and columns of numbers", key, sheet.source.file)
        if stray := [sheet.headers[i] for i in inner if sheet.headers[i] and lacks_header(sheet, i)]:
            cause = f"column {stray[0]!r} may hold old row numbers; remove it, or rename it"
            raise InputError(cause, key, sheet.source.file)
        self.rows = sheet.column_at(corner).filled(key)
        self.columns = sheet.header_cells(inner, "").filled(key)
        self._cells = sheet.melted(inner, "")
        self._places = np.arange(len(self._cells)).reshape(len(self.rows), -1)
        if nodes.flag(node.get("transpose"), (*key, "transpose")):
            self.rows, self.columns, self._places = self.columns, self.rows, self._places.T
        for labels in (self.rows, self.columns):
            matching.require_distinct([labels], "label", key)

    def values(self, rows: Column | None, columns: Column | None, exact: bool | None, spare_allowed: bool) -> Array:
        """The numbers for some names of rows and of columns. None takes a side's labels as they stand."""
        places = self._places
        for axis, (side, names, labels) in enumerate([("row", rows, self.rows), ("column", columns, self.columns)]):
            if names is not None:
                order = matching.order_of(names, labels, side, self.key, exact, None if spare_allowed else ())
                places = places.take(order, axis)
        return self._cells.take(places.reshape(-1)).numbers(self.key).reshape(places.shape)
