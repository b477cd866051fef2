"""A file that holds one matrix of numbers, with its comments and the labels that R and pandas add."""

import re
from dataclasses import dataclass, field

import pyarrow as pa

from pfgd_cli.io.files.sources import located
from pfgd_cli.io.tables.cells import arrow, delimited, layout, parquet, totals
from pfgd_cli.io.tables.cells.column import Source, trimmed
from pfgd_cli.io.tables.cells.delimited import Record
from pfgd_cli.io.tables.cells.files import arrow_sheet
from pfgd_cli.io.tables.cells.layout import UNNAMED, counts_from, is_value
from pfgd_cli.io.tables.cells.sheet import Sheet
from pfgd_cli.model.errors import InputError
from pfgd_cli.support.arrays import Array

_MISTYPED = re.compile(r"[-+−]?(\d[\d.,]*[^\W\d][\d.,]*|[\d.,]*[^\W\d]\d*[.,]\d+|[.,]\d*[^\W\d]\d*|[OlI]\d+)")
_COMMENT = re.compile(r"(?m)^[ \t]*[#%].*")
_BANNER = re.compile(r"(?m)^#+\n(#.*[^#\n].*\n)+#+$")
# What spreadsheets save in place of a number, in any language: ####, #N/A, #WERT!, #¡DIV/0!, #Name?
_SPREADSHEET_ERROR = re.compile(r"#{2,}|#[¡¿]?[^\W\d_][\w/]*[!?]|#[A-ZÀ-ÞА-Я][A-ZÀ-ÞА-Я/.]+|#[Nn]/?[Aa]|#Error")
_YEAR = re.compile(r"(19|20)\d\d")


@dataclass
class Matrix:
    """`doubts` has an error for each dimension that may be one too long or short, unless other arrays bear it out."""

    values: Array
    row_names: list[str] | None = None
    column_names: list[str] | None = None
    has_named_index: bool = False  # an index without a header may only count the lines
    commented_header: list[str] | None = None  # the words of a comment right above the data, as numpy.savetxt writes
    doubts: dict[int, InputError] = field(default_factory=dict)
    may_lack_a_column: bool = False  # every line ends in a separator, and no header says whether a column follows


def read_matrix(
    content: bytes | pa.Table,
    source: Source,
    header: bool | None = None,
    encoding: str | None = None,
    total_lines: str | None = None,
) -> Matrix:
    """`header` says whether the first line is one."""
    with located(file=source.file):
        if not isinstance(content, bytes):
            return _matrix(arrow_sheet(content, source), len(parquet.index_names(content)), True, total_lines)
        return _matrix_in_text(delimited.table_text(content, source, encoding), source, header, total_lines)


def _matrix_in_text(whole: str, source: Source, has_header: bool | None, total_lines: str | None) -> Matrix:
    """A file of numbers needs no header, and may have comments."""
    has_comments = "#" in whole or "%" in whole
    text, source.separator = delimited.with_separator_of_numbers(_COMMENT.sub("", whole) if has_comments else whole)
    top = delimited.top_records(text, source.separator, layout.TITLE_LINES)
    if not top:
        raise InputError("holds no numbers")
    start = 0 if has_header is False else _first_data(top, text, source.separator, bool(has_header))
    first_line, first_cells = top[start]
    body, counts = delimited.split(text, source, first_line, [str(j + 1) for j in range(len(first_cells))])
    headers = _headers(top[start - 1], top, text, source.separator) if start else None
    width = len(first_cells)
    while arrow.is_empty(trimmed(body.cells[width - 1])).all():
        width -= 1
        if headers and headers[width]:
            raise InputError(f"the last column, {headers[width]!r}, is empty", line=first_line)
    _refuse_gaps(whole, top[start - 1][0] if headers else first_line, int(body.lines[-1]), width)
    comments = _comments(whole, source.separator, width) if has_comments else {}
    sheet = Sheet((headers or body.headers)[:width], body.cells[:width], body.lines, source)
    matrix = _matrix(sheet, 0, bool(headers), total_lines)
    if not headers:
        matrix.commented_header = comments.get(first_line - 1)
        matrix.may_lack_a_column = bool((counts > width).all())
        if has_header is None and _may_be_header(sheet):
            cause = "this line may be numbers or a header; say `header: false` or `header: true` beside `file`"
            matrix.doubts[0] = InputError(cause, (), source.file, int(sheet.lines[0]))
    return matrix


def _refuse_gaps(text: str, first: int, last: int, width: int) -> None:
    """Left out of one file, a line without values would shift it against the others."""
    pattern = re.compile(r'\n[,;|" \t]*(?=\n)' if width == 1 else r'\n(?:[,;|"]|\t(?=\t*\n))[,;|" \t]*(?=\n)')
    gap = pattern.search(text, len(delimited.head(text, first)))
    if gap and (line := text.count("\n", 0, gap.end()) + 1) < last:
        raise InputError(layout.EMPTY_LINE, line=line)


def _comments(text: str, separator: str, width: int) -> dict[int, list[str]]:
    """By their lines, the comments with a word for each column. One that may as well be data is refused."""
    text = _BANNER.sub(lambda found: "\n" * found[0].count("\n"), text)
    worded = {}
    line, seen = 1, 0
    for found in _COMMENT.finditer(text):
        line, seen = line + text.count("\n", seen, found.start()), found.start()
        mark = separator if separator in found[0] else None
        first, *rest = (cell.strip() for cell in found[0].strip().rstrip(separator).split(mark))
        is_lost_number = _SPREADSHEET_ERROR.fullmatch(first) or re.fullmatch(r"[#%][-+.\d]*\d", first)
        is_name = rest and not re.fullmatch(r"[#%]+(\s+[-+.\deE]+)?", first)
        if len(rest) == width - 1 and all(map(is_value, rest)) and (is_lost_number or is_name):
            cause = f"{first!r} is not a number, and may start a comment or a line of data"
            raise InputError(f"{cause}; remove the line, or put a name in quotation marks", line=line)
        if len(words := [word.strip() for word in found[0].lstrip("#% \t").split(mark)]) == width:
            worded[line] = words
    return worded


def _first_data(top: list[Record], text: str, separator: str, has_header: bool) -> int:
    """Lines with no number at all may stand above the data, and so may titles that an empty line sets apart."""
    start = 0
    for i, (line, cells) in enumerate(top[:-1]):
        first = cells[0].strip()
        below = top[i + 1][1]
        if first in UNNAMED and len(cells) == len(below) > 1 and below[0].strip():
            named_rows = not any(is_value(record[0]) for _, record in top[i + 1 :])
            if named_rows or counts_from(0, cells[1:]) or not all(map(is_value, filter(None, cells[1:]))):
                return i + 1
        if layout.has_row_names(top[i], top, text, separator):
            return i + 1
        if is_value(first) or _MISTYPED.fullmatch(first) and all(map(is_value, cells[1:])):
            break
        is_named_row = start and len(cells) == len(top[start - 1][1]) > 1 and all(map(is_value, cells[1:]))
        if is_named_row:
            break
        # One damaged line may have hidden the separator.
        parts = cells if len(cells) > 1 else re.split(f"[{delimited.SEPARATORS}]", first)
        if top[i + 1][0] > line + 1 or start == i and not any(map(is_value, parts)):
            start = i + 1
    is_adjacent = start and top[start][0] == top[start - 1][0] + 1
    if has_header and not is_adjacent and (not start or len(top[start - 1][1]) != len(top[start][1])):
        start += 1
    if start == len(top):
        raise InputError("has no lines of data under its header", line=top[-1][0])
    return start


def _headers(record: Record, top: list[Record], text: str, separator: str) -> list[str] | None:
    """A name for each column, if the line above the data has one."""
    headers = [cell.strip() for cell in record[1]]
    if layout.has_row_names(record, top, text, separator):
        return ["", *headers]
    line, cells = next(below for below in top if below[0] > record[0])
    if line > record[0] + 1 and headers[0] not in UNNAMED and any(map(is_value, headers[1:])):
        return None  # a title such as Year,2024
    named, filled = (max(j + 1 for j, cell in enumerate(row) if cell.strip()) for row in (headers, cells))
    above = next((other for number, other in top if number == record[0] - 1), [])
    if len(above) == len(headers) and all(cell.strip() for cell in above[1:named]) and named >= filled > 1:
        cause = "this line or the one above it may be the header"
        raise InputError(f"{cause}; remove a line of units, or put an empty line under a title", line=record[0])
    if filled <= named <= len(cells):
        return (headers + [""] * len(cells))[: len(cells)]
    if named > 1 and line == record[0] + 1 and (separator != "\t" or filled > 1):
        cause = f"this line has {named} cells above {filled} columns of numbers, and may be a title or a header"
        raise InputError(f"{cause}; put an empty line under a title, or give each column a header", line=record[0])
    return None


def _matrix(sheet: Sheet, index_columns: int, has_header: bool, total_lines: str | None) -> Matrix:
    corner = sheet.headers[0]
    is_wide = has_header and len(sheet.headers) > 1
    if is_wide and not index_columns:
        index_columns = int(corner in UNNAMED or not any(map(is_value, sheet.texts(0).to_pylist())))
    inner = list(range(index_columns, len(sheet.headers)))
    if has_header and (unnamed := [j for j in inner if layout.lacks_header(sheet, j)]):
        cause = f"column {unnamed[0] + 1} has no header of its own, and may hold numbers or names"
        raise InputError(f"{cause}; give it a header, or put the names first")
    if not inner:
        raise InputError("holds no numbers")
    sheet = totals.without_lines(sheet, total_lines, is_matrix=True) if index_columns else sheet
    inner = totals.without_columns(sheet, inner, total_lines, is_matrix=True)
    try:
        matrix = Matrix(sheet.matrix(inner, ()), has_named_index=corner not in UNNAMED)
    except InputError as error:
        first = sheet.column_at(0).text(0)
        if error.line == sheet.lines[0] and repr(first) in error.cause and not is_value(first):
            error.cause += "; a table with names needs `column` or `labels: true`, and a header `header: true`"
        raise
    if index_columns:
        matrix.row_names = arrow.join([sheet.column_at(j).filled(()).cells() for j in range(index_columns)]).to_pylist()
        if len(inner) > 1 and _may_be_a_level(sheet, inner[0], matrix.row_names):
            cause = f"column {sheet.headers[inner[0]]!r} may hold numbers, or a second part of the rows' names"
            advice = "join the names in one column, or give `variable_names`"
            matrix.doubts[1] = InputError(f"{cause}; {advice}", (), sheet.source.file)
    elif is_wide and _may_name_the_rows(sheet):
        cause = (
            f"column {corner!r} may hold numbers or the rows' names; add `except: []` or `labels: true` beside `file`"
        )
        matrix.doubts[1] = InputError(cause, (), sheet.source.file)
    matrix.column_names = [sheet.headers[j] for j in inner] if has_header else None
    return matrix


def _may_be_header(sheet: Sheet) -> bool:
    """Whether the first line counts the columns as pandas does, lists years, or alone has no decimals."""
    first = sheet.row(0)
    if len(sheet) < 2 or not all(map(str.isdecimal, first)) or len(set(first)) < len(first):
        return False
    if counts_from(0, first) or all(map(_YEAR.fullmatch, first)):
        return True
    counts_from_one = counts_from(1, first)
    has_decimals = (not cell.lstrip("-").isdecimal() for cell in sheet.row(1))
    return len(first) > 1 and (any if counts_from_one else all)(has_decimals)


def _may_be_a_level(sheet: Sheet, position: int, names: list[str]) -> bool:
    """Whether whole numbers may go with the names before them, as pandas saves an index of two levels in CSV."""
    cells = sheet.texts(position).to_pylist()
    is_needed = len(set(names)) < len(names) or all(map(_YEAR.fullmatch, cells))
    return sheet.headers[0] not in UNNAMED and is_needed and all(map(str.isdecimal, cells))


def _may_name_the_rows(sheet: Sheet) -> bool:
    """Two lines that count up may do so by chance."""
    cells = sheet.texts(0).to_pylist()
    counts_up = len(cells) > 2 and cells[0].isdecimal() and counts_from(int(cells[0]), cells)
    return counts_up or bool(layout.ID_HEADER.fullmatch(sheet.headers[0]))
