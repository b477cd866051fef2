"""A data frame in the place of a file."""

from typing import Any


class Frame(str):
    """It stands under `file`, and its text is what messages call it. Like a file, it is only the same as itself."""

    cells: Any  # an Arrow table
    index_labels: Any  # of a pandas frame

    @classmethod
    def of(cls, title: str, cells: Any, index: Any = None) -> "Frame":
        frame = cls(title)
        frame.cells = cells
        frame.index_labels = index
        return frame

    def columns_at(self, rows: Any, headers: list[str]) -> dict[str, Any]:
        """Some rows of the columns that have one of these headers to themselves."""
        from pfgd_cli.io.tables.cells import arrow

        own = [name.strip() for name in self.cells.column_names]
        places = {header: own.index(header) for header in headers if own.count(header) == 1}
        return {header: arrow.take(arrow.whole(self.cells.column(i)), rows) for header, i in places.items()}

    def __eq__(self, other: object) -> bool:
        return self is other

    def __ne__(self, other: object) -> bool:
        return self is not other

    __hash__ = str.__hash__
