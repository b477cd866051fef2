"""A result's variables and rows as tables: by name, or joined onto the lines of the problem's table."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pfgd_cli.io.files.records import csv_table
from pfgd_cli.io.results.solutions import NameColumns, write_text
from pfgd_cli.model.result import ResultData
from pfgd_cli.support.arrays import Array

if TYPE_CHECKING:
    from pfgd_cli.io.results.joined import Columns, TableLines

EXTENSIONS = (".csv", ".parquet")


@dataclass
class Table:
    """A column that is not known is None. Only the header is left where there is no point."""

    columns: "Columns"
    size: int
    is_joined: bool  # if not, its CSV needs no Arrow, and is written piece by piece

    def arrow(self) -> Any:
        from pfgd_cli.io.results.arrow_tables import arrow_column, named_columns

        return named_columns((header, arrow_column(column, self.size)) for header, column in self.columns)

    def csv(self) -> Iterator[str]:
        if self.is_joined:
            from pfgd_cli.io.results.arrow_tables import table_csv

            return table_csv(self.arrow())
        return csv_table(dict(self.columns), self.size)

    def write(self, path: Path) -> None:
        """As Parquet if the extension says so, and else as CSV."""
        if path.suffix.lower() == ".parquet":
            from pfgd_cli.io.results.arrow_tables import write_table

            write_table(path, self.arrow())
        else:
            write_text(path, self.csv())


def solution_table(
    result: ResultData, lines: "TableLines | None" = None, x_header: str = "x", name_columns: NameColumns = None
) -> Table:
    """The variables' names, or else the table's lines; then x and z."""
    leading = leading_table(result, lines, name_columns)
    added = [(x_header, result.x), ("z", result.z)]
    if lines:
        added = [(header, None if values is None else lines.on_lines(values[:])) for header, values in added]
    size = 0 if result.x is None else leading.size
    return Table(side_by_side(leading.columns, added, leading.is_joined), size, leading.is_joined)


def leading_table(result: ResultData, lines: "TableLines | None", name_columns: NameColumns) -> Table:
    """What each entry of x stands for."""
    names = name_columns or {"name": _names(result.variable_names, result.x)}
    columns = lines.columns if lines else list(names.items())
    return Table(columns, len(columns[0][1]), bool(lines))


def side_by_side(leading: "Columns", added: "Columns", joined: bool) -> "Columns":
    """The added columns keep their headers, and one of the user's gives way."""
    taken = {header for header, _ in added}
    suffix = "_input" if joined else "_name"
    return [*((header + suffix * (header in taken), cells) for header, cells in leading), *added]


def rows_table(result: ResultData, sides: tuple[Any, Any], lines: "TableLines | None" = None) -> Table:
    """With the table's lines, each row also has its `constraint` and its cells of `group_by`."""
    activity = result.row_activity
    leading = [("name", _names(result.row_names, activity))]
    if lines:
        leading += lines.row_columns(len(sides[0]))
    vectors = {"activity": activity, "lower": sides[0], "upper": sides[1], "y": result.y}
    return Table([*leading, *vectors.items()], 0 if activity is None else len(activity), bool(lines))


def _names(names: Sequence[str] | None, values: Array | None) -> Sequence[Any]:
    return range(0 if values is None else len(values)) if names is None else names
