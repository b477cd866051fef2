"""`table`: its lines after `wide` and `for_each`, the variables that they stand for, and `where`."""

from collections.abc import Callable, Hashable, Iterable
from functools import cache, partial
from typing import Any, TypeVar

import numpy as np

from pfgd_cli.io.tables.cells import arrow, totals
from pfgd_cli.io.tables.cells.column import Column, Source
from pfgd_cli.io.tables.cells.sheet import Sheet, find
from pfgd_cli.io.tables.compiler import nodes
from pfgd_cli.io.tables.compiler.derived import KEY as DERIVED_KEY
from pfgd_cli.io.tables.compiler.derived import DerivedColumns
from pfgd_cli.io.tables.compiler.keys import FOR_EACH_KEYS, TABLE_KEYS, WIDE_KEYS
from pfgd_cli.io.tables.compiler.library import Library
from pfgd_cli.io.tables.compiler.where import LineFinder
from pfgd_cli.io.tables.frame import Frame
from pfgd_cli.io.tables.labels import matching
from pfgd_cli.model.errors import InputError, Key, check_keys, suggestion
from pfgd_cli.support.arrays import Array
from pfgd_cli.support.memo import Memo

MAX_LINES = 100_000_000
KEY = ("table",)
T = TypeVar("T")


class Table:
    """`size` lines with named columns, and `count` variables. A problem without a table has one with no columns."""

    def __init__(self, size: int, library: Library) -> None:
        self.size = self.count = size
        self.library = library  # of the files that are matched with it
        self.headers: list[str] = []
        self.source = Source()
        self.header_line: int | None = None
        self.exact: bool | None = None  # whether keys match only as they are spelled, if the problem says
        self.variable: Array | None = None  # each line's variable, where lines share one
        self.first_lines: Array | None = None  # and then each variable's first line
        self.name_keys: list[Column] = []  # the parts of the names, a cell for each variable
        self.frame: Frame | None = None  # if that is its file
        self.frame_rows: Array | None = None  # and then each line's place in it
        self._loaders: list[Callable[[], Column]] = []
        self._derived = DerivedColumns(self.headers, size, self.source)
        self._finder = LineFinder(size, None)
        self._memo = Memo(library.warnings)
        self._derived_read: dict[str, Column] = {}  # since `remembered` began to watch

    @classmethod
    def read(cls, node: Any, library: Library, wanted: Iterable[str], memo: Memo) -> "Table":
        """The table of the last reading serves again if just its `columns` differ."""
        node = {"file": node} if isinstance(node, str) else node
        check_keys(node, TABLE_KEYS, KEY)
        given = node.get("exact_keys")
        library.exact = None if given is None else nodes.flag(given, (*KEY, "exact_keys"))
        table = memo.get(KEY, node | {"columns": None}, partial(cls._with_lines, node, library, wanted))
        table._derived.define(node.get("columns"))
        for name in table._derived.expressions:
            table.column(name, DERIVED_KEY)  # a wrong one is refused even if nothing reads it
        naming = table.remembered("naming", None, partial(table._naming, node))
        table.variable, table.first_lines, table.count, table.name_keys = naming
        return table

    @classmethod
    def _with_lines(cls, node: dict[str, Any], library: Library, wanted: Iterable[str]) -> "Table":
        sheet = library.sheet(node, KEY, wanted)
        table = cls(len(sheet), library)
        table.source, table.header_line = sheet.source, sheet.header_line
        table.exact = library.exact
        if isinstance(node["file"], Frame):
            table.frame = node["file"]
            table.frame_rows = sheet.lines - 1
        table.headers = list(sheet.headers)
        table._loaders = [partial(sheet.column_at, i) for i in range(len(sheet.headers))]
        if node.get("wide") is not None:
            table._melt(sheet, node["wide"], (*KEY, "wide"), node.get("totals"))
        for each, key in nodes.members(node.get("for_each"), (*KEY, "for_each")):
            table._repeat(each, key)
        table._derived = DerivedColumns(table.headers, table.size, table.source)
        table._finder = LineFinder(table.size, table.exact)
        return table

    def remembered(self, slot: Hashable, inputs: Any, make: Callable[[], T]) -> T:
        """make(), or its value from the last reading unless the inputs or a derived column that it read differ."""

        def watched() -> tuple[T, dict[str, Column]]:
            self._derived_read = {}
            value = make()
            return value, dict(self._derived_read)

        inputs = inputs, list(self._derived.expressions)
        value, read = self._memo.get(slot, inputs, watched)
        if any(self.column(name, DERIVED_KEY) is not column for name, column in read.items()):
            self._memo.forget(slot)
            value, _ = self._memo.get(slot, inputs, watched)
        return value

    def own_columns(self) -> list[tuple[str, Any]]:
        """The headers, each with its cells as Arrow texts, or in the type that a frame gave them."""
        typed = {} if self.frame is None else self.frame.columns_at(self.frame_rows, self.headers)
        pairs = zip(self.headers, self._loaders, strict=True)
        return [(header, typed[header] if header in typed else load().cells()) for header, load in pairs]

    def has(self, name: str) -> bool:
        return bool(find(name, [*self.headers, *self._derived.expressions]))

    def column(self, name: str, key: Key) -> Column:
        if not self.headers:
            raise InputError(f"there is no `table` to have a column {name!r}", key)
        headers = [*self.headers, *self._derived.expressions]
        found = find(name, headers)
        if len(found) > 1:
            raise InputError(f"has {len(found)} columns named {name!r}", key, self.source.file, self.header_line)
        if not found:
            cause = f"{self.source.file} has no column {name!r}{suggestion(name, filter(None, headers))}"
            raise InputError(cause, key)
        if found[0] < len(self.headers):
            return self._loaders[found[0]]()
        name = headers[found[0]]
        self._derived_read[name] = column = self._derived.column(name, self.column)
        return column

    def variables_of(self, lines: Array) -> Array:
        return lines if self.variable is None else self.variable[lines]

    def where(self, node: Any, key: Key) -> Array:
        """The lines whose cells hold the given values, in order."""
        return self._finder.lines(node, key, self.column)

    def _add(self, name: str, column: Callable[[], Column], key: Key) -> None:
        if self.has(name):
            raise InputError(f"the table already has a column {name!r}", key)
        self.headers.append(name)
        self._loaders.append(cache(column))

    def _repeat_lines(self, times: int, key: Key) -> None:
        if self.size * times > MAX_LINES:
            raise InputError(f"{self.size:,} lines times {times:,} is more than the limit of {MAX_LINES:,}", key)
        lines = np.repeat(np.arange(self.size, dtype=np.int32), times)
        self._loaders = [cache(partial(_taken, load, lines)) for load in self._loaders]
        self.size = len(lines)
        self.frame_rows = None if self.frame_rows is None else self.frame_rows[lines]

    def _melt(self, sheet: Sheet, node: Any, key: Key, total_columns: str | None) -> None:
        check_keys(node, WIDE_KEYS, key)
        across, values = (nodes.text(node.get(name), (*key, name)) for name in ("columns_to", "values_to"))
        names = nodes.texts(node.get("id"), (*key, "id"))
        if not names:
            raise InputError("is needed: the column that names the rows", (*key, "id"))
        if not sheet.headers[0] and not self.has(names[0]):  # the corner of a matrix is often left empty
            self.headers[0] = sheet.column_at(0).name = names[0]
        ids = [self.headers.index(self.column(name, (*key, "id")).name) for name in names]
        cells = [i for i in range(len(self.headers)) if i not in ids]
        cells = totals.without_columns(sheet, cells, total_columns, is_matrix=False)
        if not cells:
            raise InputError("has no columns beside the id", key, sheet.source.file, sheet.header_line)
        headers = sheet.header_cells(cells, across).filled(key)
        matching.require_distinct([headers], "header", key)
        self.headers, self._loaders = [self.headers[i] for i in ids], [self._loaders[i] for i in ids]
        self._repeat_lines(len(cells), key)
        self._add(across, partial(headers.take, np.tile(np.arange(len(cells)), len(sheet))), (*key, "columns_to"))
        self._add(values, partial(sheet.melted, cells, values), (*key, "values_to"))

    def _repeat(self, node: Any, key: Key) -> None:
        check_keys(node, FOR_EACH_KEYS, key)
        name = nodes.text(node.get("column"), (*key, "column"))
        column = self.library.sheet(node, key, [name]).column(name, (*key, "column")).filled(key)
        column = matching.unified(column, self.exact)
        values = arrow.firsts(arrow.combine([column.codes]))
        copies = self.size
        self._repeat_lines(len(values), key)
        self._add(column.name, partial(column.take, np.tile(values, copies)), (*key, "column"))

    def _naming(self, node: dict[str, Any]) -> tuple[Array | None, Array | None, int, list[Column]]:
        self.variable = self.first_lines = None
        self.count = self.size
        self.name_keys = []
        key = (*KEY, "variable_by")
        if sharing := [self.column(name, key).filled(key) for name in nodes.texts(node.get("variable_by"), key)]:
            sharing = [matching.unified(column, self.exact) for column in sharing]
            self.variable = arrow.combine([column.codes for column in sharing])
            self.first_lines = arrow.firsts(self.variable)
            self.count = len(self.first_lines)
            self.name_keys = [column.take(self.first_lines) for column in sharing]
        key = (*KEY, "names")
        if naming := [self.column(name, key).filled(key) for name in nodes.texts(node.get("names"), key)]:
            if sharing:
                naming = [matching.unified(column, self.exact) for column in naming]
                for column in naming:
                    self.per_variable(column.codes, np.arange(self.size), column, key)
            self.name_keys = [column.take(self.first_lines) for column in naming]
            advice = "; name the variables by more columns, or let lines share one with `variable_by`"
            matching.require_distinct(self.name_keys, "name", key, advice)
        return self.variable, self.first_lines, self.count, self.name_keys

    def per_variable(self, values: Array, lines: Array, column: Column | None, key: Key) -> tuple[Array, Array]:
        """The variables of some lines, and the value on which each one's lines must agree."""
        variables = self.variables_of(lines)
        groups = arrow.combine([variables])
        firsts = arrow.firsts(groups)
        if clash := matching.first_disagreement(values, groups, firsts):
            at, first = (int(lines[position]) for position in clash)
            shown = [f"{values[i]:.15g}" for i in clash]
            if column is not None:
                shown = [f"{column.name} is {column.text(at)!r}", repr(column.text(first))]
            column = column or self._loaders[0]()
            name = matching.spelled(self.name_keys, int(variables[clash[0]]))
            cause = f"the lines of variable {name!r} disagree: {shown[0]}, but {shown[1]} on line {column.lines[first]}"
            raise InputError(cause, key, column.source.file, int(column.lines[at]))
        return variables[firsts], values[firsts]


def _taken(load: Callable[[], Column], lines: Array) -> Column:
    return load().take(lines)
