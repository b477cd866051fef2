"""The columns by which a result's tables are told by part."""

from dataclasses import dataclass
from functools import partial

from pfgd_cli.io.parts.layout import Parts
from pfgd_cli.io.parts.names import Names
from pfgd_cli.io.results.joined import Columns, TableLines
from pfgd_cli.io.tables.cells import arrow


@dataclass(kw_only=True)
class PartLines(TableLines):
    """Stands in for the lines of a table: each variable's name, its part, and its name within that."""

    parts: Parts

    def row_columns(self, size: int) -> Columns:
        return _columns(self.parts.rows, "row")[1:]


def lines_of(parts: Parts) -> PartLines:
    return PartLines(partial(_columns, parts.variables, "variable"), None, [], parts=parts)


def _columns(names: Names, noun: str) -> Columns:
    columns = {"name": names.full(), "part": names.parts(), noun: names.bare}
    return [(header, arrow.texts(cells.tolist())) for header, cells in columns.items()]
