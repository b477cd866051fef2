"""Writing strict JSON and CSV: what solutions, traces and sweeps have in common."""

import csv
import io
import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

AT_ONCE = 1 << 17  # cells, entries or bytes in one piece of a large file: little memory, and few Python calls
_FORMULA_START = re.compile(r"\0'*\s*[-=+@]")
_FORMULA = re.compile(r"(?![-+](\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\Z)'*\s*[-=+@]")
ESCAPED = r"^'('*\s*[-=+@])"  # a cell that was written with an apostrophe before it, and its own text


def plain(value: Any) -> Any:
    """The value in Python's own types, with None for a number that is not finite."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def json_line(record: Mapping[str, Any]) -> str:
    return json.dumps(plain(record), allow_nan=False) + "\n"


def unescaped(cell: str) -> str:
    return re.sub(ESCAPED, r"\1", cell) if cell.startswith("'") else cell


def csv_line(cells: Sequence[Any]) -> str:
    return _csv_lines([[cell] for cell in plain(cells)])


def csv_table(columns: Mapping[str, Any], size: int) -> Iterator[str]:
    """The header, then the lines, many at a time. Each column is an array, a range, a list of one type, or None."""
    yield csv_line(list(columns))
    lines = max(AT_ONCE // len(columns), 1)
    for start in range(0, size, lines):
        blank = [None] * min(lines, size - start)
        parts: list[Any] = [blank if column is None else column[start : start + lines] for column in columns.values()]
        yield _csv_lines([part.tolist() if hasattr(part, "tolist") else part for part in parts])


def _csv_lines(columns: list[Sequence[Any]]) -> str:
    """Numbers get the digits that read back exactly. Text that a spreadsheet would run gets a leading apostrophe."""
    has_return = False
    for i, column in enumerate(columns):
        if isinstance(column[0], str):
            joined = "\0" + "\0".join(column)
            has_return |= "\r" in joined  # which csv leaves unquoted when lines end in \n
            if _FORMULA_START.search(joined):
                columns[i] = [f"'{cell}" if _FORMULA.match(cell) else cell for cell in column]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC if has_return else csv.QUOTE_MINIMAL)
    writer.writerows(zip(*columns, strict=True))
    return text.getvalue()
