"""Files that hold one matrix of numbers, perhaps with a header, and with the row names that R and pandas add."""

import re
from dataclasses import dataclass

import numpy as np

from pfgd_cli.arrays import Array
from pfgd_cli.formats.cells import arrow, delimited, layout, typed
from pfgd_cli.formats.cells.column import Source, trimmed
from pfgd_cli.formats.cells.delimited import Record
from pfgd_cli.formats.cells.sheet import Sheet
from pfgd_cli.model.errors import InputError

_NO_VALUE = re.compile(r"[-+]?(nan|inf|infinity)|n/?a|null|none|#\S*|[-?.]+", re.IGNORECASE)
_NUMBER_LIKE = re.compile(r"[\W_]*\d[\d\W]*([ed][-+−]?\d+)?\W*", re.IGNORECASE)
_MISTYPED = re.compile(r"[-+−]?(\d[\d.,]*[^\W\d][\d.,]*|[\d.,]*[^\W\d]\d*[.,]\d+|[.,]\d*[^\W\d]\d*|[OlI]\d+)")
_REMARK = re.compile(r"(?m)^[ \t]*[#%].*")
_CELL_BREAK = re.compile(r'[\s,;|"]+')
# What spreadsheets save in place of a number, in any language: ####, #N/A, #WERT!, #¡DIV/0!, #Name?
_SPREADSHEET_ERROR = re.compile(r"#{2,}|#[¡¿]?[^\W\d_][\w/]*[!?]|#[A-ZÀ-ÞА-Я][A-ZÀ-ÞА-Я/.]+|#[Nn]/?[Aa]|#Error")
_EMPTY_CELLS = re.compile(r'\n[,;|"][,;|" ]*(?=\n)')
_GAP = re.compile(r'("[^"\n]*")|(?<=\S) +(?=\S)')
_UNNAMED = ("", "Unnamed: 0")  # the second is what pandas calls the first after one more round trip
_COUNTERS = ("index", "id", "row")
HEADER_ADVICE = "say `header: true` or `header: false` beside `file`"


@dataclass
class Numeric:
    values: Array
    row_names: list[str] | None = None
    column_names: list[str] | None = None
    may_lack_a_column: bool = False  # every line ends in a separator, and no header says whether a column follows


def read_numeric(data: bytes, source: Source, header: bool | None = None, encoding: str | None = None) -> Numeric:
    """`header` says whether the first line is one. Titles and comments are passed over."""
    try:
        if typed.is_parquet(data):
            return _from_parquet(data, source)
        text = delimited.table_text(data, source, encoding)
        found = _from_text(_without_comments(text), source, header)
        _warn_of_data_in_comments(text, found, source)
        return found
    except InputError as error:
        raise InputError(error.cause, (), source.file, error.line) from None


def _from_parquet(data: bytes, source: Source) -> Numeric:
    table = typed.read_parquet(data)
    if not table.num_rows:
        raise InputError("holds no numbers")
    source.decimal = "point"
    sheet = Sheet(table.column_names, list(map(arrow.whole, table.columns)), np.arange(1, len(table) + 1), source)
    return _numeric(sheet, len(typed.index_names(table)), has_header=True)


def _from_text(text: str, source: Source, has_header: bool | None) -> Numeric:
    source.separator = _separator(text)
    if source.separator is None:
        source.separator = "\t"
        text = re.sub(r"(?m)\t[ \t]*$", "", text)
        text = _GAP.sub(lambda found: found[1] or "\t", text) if '"' in text else re.sub(r"(?<=\S) +(?=\S)", "\t", text)
    top = delimited.top_records(text, source.separator, layout.TITLE_LINES)
    if not top:
        raise InputError("holds no numbers")
    start = 0 if has_header is False else _first_data(top, text, source, bool(has_header))
    first_line, first_cells = top[start]
    grid = delimited.split(text, source, first_line, len(first_cells))
    headers = _headers(top[start - 1], top, text, source) if start else None
    columns = grid.columns
    while arrow.is_empty(trimmed(columns[-1])).all():
        if headers and headers[len(columns) - 1]:
            raise InputError(f"the last column, {headers[len(columns) - 1]!r}, is empty", line=first_line)
        columns = columns[:-1]
    if gap := _EMPTY_CELLS.search(text, len(delimited.head(text, first_line))):
        source.warn("this line has only empty cells, and is left out", text.count("\n", 0, gap.end()) + 1)
    names = headers[: len(columns)] if headers else [str(j + 1) for j in range(len(columns))]
    sheet = Sheet(names, columns, grid.lines, source)
    has_index = len(columns) > 1 and names[0] in _UNNAMED
    if len(columns) > 1 and not has_index and "" in names:
        source.warn(f"column {names.index('') + 1} has no header, and is read as numbers; row names go first")
    if has_header is None and not start and len(columns) > 1 and _counts_up(first_cells):
        source.warn(f"this line is read as numbers, but may number the columns; {HEADER_ADVICE}", first_line)
    if len(columns) > 1 and names[0].lower() in _COUNTERS:
        source.warn(f"column {names[0]!r} is read as numbers; if it names the rows, add `labels: true` beside `file`")
    found = _numeric(sheet, int(has_index), has_header=headers is not None)
    found.may_lack_a_column = headers is None and bool((grid.counts > len(columns)).all())
    return found


def _numeric(sheet: Sheet, index_columns: int, has_header: bool) -> Numeric:
    inner = range(index_columns, len(sheet.headers))
    if not inner:
        raise InputError("holds no numbers")
    try:
        values = sheet.matrix(inner, ())
    except InputError as error:
        first = sheet.column_at(0).text(0)
        if error.line == sheet.lines[0] and repr(first) in error.cause and not _is_value(first):
            error.cause += "; a table with names needs `column` or `labels: true`, and a header `header: true`"
        raise
    index = [sheet.column_at(j).filled(()).cells() for j in range(index_columns)]
    row_names = arrow.join(index).to_pylist() if index else None
    return Numeric(values, row_names, sheet.headers[index_columns:] if has_header else None)


def _without_comments(text: str) -> str:
    """A line that starts with # or % is a comment, unless it is data whose first cell is a spreadsheet's error."""

    def is_data(line: str) -> bool:
        first, *rest = _CELL_BREAK.split(line.strip())
        return bool(_SPREADSHEET_ERROR.fullmatch(first)) and all(not cell or _is_value(cell) for cell in rest)

    def blanked(found: re.Match[str]) -> str:
        if not is_data(found[0]):
            return ""
        if found[0].strip("# \t"):
            return found[0]
        # Hashes alone are a rule if they frame a comment, or if the data have more columns than one.
        before = text[text.rfind("\n", 0, max(found.start() - 1, 0)) + 1 : found.start()].strip()
        after = text[found.end() + 1 : found.end() + delimited.HEAD_LINES].partition("\n")[0].strip()
        frames = any(_REMARK.match(line) and not is_data(line) for line in (before, after))
        return "" if frames or is_wide else found[0]

    if "#" not in text and "%" not in text:
        return text
    bare = _REMARK.sub("", delimited.head(text))
    separator = _separator(bare) or " "
    is_wide = any(separator in line.strip() for line in bare.split("\n") if re.match(r"\W*\d", line))
    return _REMARK.sub(blanked, text)


def _warn_of_data_in_comments(text: str, found: Numeric, source: Source) -> None:
    """A row may be named #1 or % change, and a # before a line of numbers may be a slip of the hand."""
    if "#" not in text and "%" not in text:
        return
    is_indexed = found.row_names is not None
    for remark in _REMARK.finditer(text):
        line = remark[0].strip()
        cells = line.split(source.separator) if is_indexed else _CELL_BREAK.split(line[1:])
        values = cells[is_indexed:]
        if len(values) == found.values.shape[1] and all(map(_NUMBER_LIKE.fullmatch, values)):
            source.warn("this line looks like data, but is read as a comment", text.count("\n", 0, remark.start()) + 1)
            return


def _separator(text: str) -> str | None:
    """None stands for runs of spaces."""
    top = delimited.head(text).split("\n")
    lines = [line.strip() for line in top if re.match(r"\W*(\d|inf|nan)", line, re.IGNORECASE)]
    sample = "\n".join(lines)
    if re.fullmatch(r"([-+−]?\d+(,\d+([eE][-+]?\d+)?)?(\n|$))+", sample) and (
        re.search(r",0\d|[-−]0,", sample) or 0 < sample.count(",") < len(lines)
    ):
        return ";"  # one column with decimal commas: two columns of whole numbers would not look like this
    if re.fullmatch(r"([-+−]?\d+(,\d+)?( +|\n|$))+", sample) and " " in sample:
        return None
    separator = delimited.separator_of(sample or text)
    return None if separator == " " else separator


def _is_value(cell: str) -> bool:
    return bool(_NUMBER_LIKE.fullmatch(cell.strip()) or _NO_VALUE.fullmatch(cell.strip()))


def _counts_up(cells: list[str]) -> bool:
    return [cell.strip() for cell in cells] == list(map(str, range(len(cells))))


def _first_data(top: list[Record], text: str, source: Source, has_header: bool) -> int:
    """Lines with no number at all may stand above the data, and so may titles that an empty line sets apart."""
    start = 0
    for i, (line, cells) in enumerate(top[:-1]):
        first = cells[0].strip()
        below = top[i + 1][1]
        if first in _UNNAMED and len(cells) > 1 and len(cells) == len(below) and below[0].strip():
            named_rows = not any(_is_value(record[0]) for _, record in top[i + 1 :])
            if named_rows or _counts_up(cells[1:]) or not all(map(_is_value, filter(None, cells[1:]))):
                return i + 1
        if layout.has_row_names(top[i], top, text, source.separator):
            return i + 1
        if _is_value(first) or _MISTYPED.fullmatch(first) and all(map(_is_value, cells[1:])):
            break
        if top[i + 1][0] > line + 1:
            start = i + 1
            if len(cells) > 1 and all(map(_is_value, cells[1:])):
                source.warn("this line is read as a title, and is left out", line)
        elif start == i and not any(map(_is_value, cells)):
            start = i + 1
    is_adjacent = start and top[start][0] == top[start - 1][0] + 1
    if has_header and not is_adjacent and (not start or len(top[start - 1][1]) != len(top[start][1])):
        start += 1
    if start == len(top):
        raise InputError("has no lines of data under its header", line=top[-1][0])
    return start


def _headers(record: Record, top: list[Record], text: str, source: Source) -> list[str] | None:
    """A name for each column, if the line above the data has one."""
    headers = [cell.strip() for cell in record[1]]
    if layout.has_row_names(record, top, text, source.separator):
        return ["", *headers]
    cells = next(cells for line, cells in top if line > record[0])
    if any(headers[len(cells) :]) and source.separator != "\t":  # between spaces, a title has many cells
        cause = f"this line has {len(headers)} cells, but the numbers under it have only {len(cells)} columns"
        source.warn(cause, record[0])
        return None
    if any(cell.strip() for cell in cells[len(headers) :]) or any(headers[len(cells) :]):
        return None
    return (headers + [""] * len(cells))[: len(cells)]
