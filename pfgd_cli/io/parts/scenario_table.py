"""One problem and a table of scenarios, as a part for each line.

Reading the problem anew for each line takes milliseconds. So it is read for a few lines, which show where the numbers
of each column land, and those of the other lines are put there at once.
"""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pfgd_cli.io.files.sources import located, warner
from pfgd_cli.io.parts.keys import SAMPLE_KEYS, require_fit
from pfgd_cli.io.parts.piece import Piece
from pfgd_cli.io.parts.probabilities import normalized
from pfgd_cli.io.parts.sources import Place, without_nulls
from pfgd_cli.io.parts.tree import Branch, Tree, leaves_of, piece_of
from pfgd_cli.io.problems import scenarios
from pfgd_cli.io.problems.overrides import ARRAY_KEYS, Setting, parse_setting
from pfgd_cli.io.problems.scalars import FLAG_KEYS
from pfgd_cli.io.tables.cells.column import Column
from pfgd_cli.io.tables.cells.sheet import Sheet, find
from pfgd_cli.io.tables.compiler.keys import READING_KEYS
from pfgd_cli.io.tables.compiler.library import Library, Use
from pfgd_cli.io.tables.frame import Frame
from pfgd_cli.io.tables.frames import kinds
from pfgd_cli.io.tables.frames.as_files import FileForms
from pfgd_cli.model.errors import InputError, check_keys
from pfgd_cli.model.sets import BLOCK_KEYS
from pfgd_cli.support.arrays import Array
from pfgd_cli.support.memo import same

KEY = ("parts", "scenarios")
TOTAL_NAMES = ("total", "totals", "grand total", "sum")
FIRST_PROBES = 4  # lines that are read in any case
# Under these, a number picks or computes something, and is not just put in a place.
NOT_COPIED = {*ARRAY_KEYS, *FLAG_KEYS, *BLOCK_KEYS, *SAMPLE_KEYS, "table", "parts", "variables", "shares", "norm"}

Read = Callable[[Sequence[Setting]], Piece | Tree]


def sheet_of(node: Any, place: Place) -> Sheet:
    """From a path, a frame, or a mapping with either under `file`."""
    reference = without_nulls(node) if isinstance(node, Mapping) else {"file": node}
    check_keys(reference, READING_KEYS, KEY)
    if kinds.is_frame(file := reference.get("file")):
        reference["file"] = _frame(file)
    elif isinstance(file, os.PathLike):
        reference["file"] = os.fspath(file)
    elif not isinstance(file, str):
        raise InputError("expected the path of a table, or in Python a frame", KEY)
    sheet = Library(place.folder, place.inputs, place.warnings).sheet(reference, KEY, ["name"], Use.KEYS)
    # A scenario may well be the mean of the others, so the usual search for totals would refuse too much.
    if "totals" not in reference and len(sheet) and find("name", sheet.headers):
        names = sheet.column("name", KEY)
        if names.text(-1).casefold() in TOTAL_NAMES:
            raise names.error(-1, "this line may be a total; remove it, or add `totals: keep` beside `file`", KEY)
    return sheet


def _frame(frame: Any) -> Frame:
    """A pandas index names the scenarios, unless a column does or it only counts lines."""
    if kinds.is_pandas_frame(frame):
        has_names = not kinds.counts_lines(frame.index) and "name" not in frame.columns
        frame = (frame.assign(name=kinds.texts_of(frame.index)) if has_names else frame).reset_index(drop=True)
    return Frame.of("the frame of scenarios", FileForms().of_keys({"table": frame})["table"]["file"].cells)


class ScenarioTable:
    def __init__(self, sheet: Sheet, warnings: list[str]) -> None:
        self._sheet = sheet
        if not len(sheet):
            raise InputError("has no line under its header", KEY, sheet.source.file)
        require_fit(len(sheet), 0, KEY, "scenarios")
        self.names = scenarios.scenario_names(sheet, KEY)
        self.weights = self._weights(warnings)
        self._numbers: dict[str, Array] = {}  # by header, with NaN for an empty cell
        self._texts: dict[str, list[str]] = {}
        columns = scenarios.key_columns(sheet, KEY, ("name", "weight"))
        self._steps = {header: parse_setting(f"{header}=0").steps for header in columns}
        for header, column in columns.items():
            if NOT_COPIED.isdisjoint(self._steps[header]) and _is_numeric(column):
                self._numbers[header] = np.where(column.empty, np.nan, column.numbers(KEY, default=0.0))
            else:
                self._texts[header] = scenarios.cell_values(column, KEY)

    def _weights(self, warnings: list[str]) -> Array:
        sheet = self._sheet
        if not find("weight", sheet.headers):
            return np.full(len(sheet), 1 / len(sheet))
        column = sheet.column("weight", KEY).filled(KEY)
        weights = column.numbers(KEY)
        if (weights < 0).any():
            raise column.error(int(weights.argmin()), f"the probability {weights.min():g} is negative", KEY)
        with located(KEY, sheet.source.file):
            return normalized(weights, "the column 'weight'", warner(warnings, sheet.source.file))

    def branches(self, read: Read, own: slice) -> list[Branch]:
        """Of some lines, which are counted from their first."""
        first = self._read_line(read, 0)
        require_fit(len(self.names) * leaves_of(first), len(self.names) * first.size, KEY)
        branches = []
        size = 0
        for lines in self._alike_lines(own):
            for piece, positions in self._pieces(read, lines):
                branches.append(Branch(piece, positions - own.start, KEY))
                size += piece.size
                require_fit(len(self.names), size, KEY)  # a line may name a larger problem than the first
        return branches

    def _alike_lines(self, own: slice) -> list[Array]:
        """Groups of lines that differ only in numbers."""
        marks = [np.isnan(numbers).tolist() for numbers in self._numbers.values() if np.isnan(numbers).any()]
        groups: dict[tuple[Any, ...], list[int]] = {}
        for line, *cells in list(zip(range(len(self.names)), *marks, *self._texts.values(), strict=True))[own]:
            groups.setdefault(tuple(cells), []).append(line)
        return list(map(np.array, groups.values()))

    def _pieces(self, read: Read, lines: Array) -> Iterator[tuple[Piece, Array]]:
        varying = [numbers[lines] for numbers in self._numbers.values() if _varies(numbers[lines])]
        cells = np.reshape(varying, (len(varying), len(lines))).T
        probes = _telling_lines(cells)
        probed = {at: self._piece(read, lines[at]) for at in probes}
        if len(probes) < len(lines) and (piece := _stacked(list(probed.values()), cells[probes], cells)):
            yield piece, lines
            return
        for at, line in enumerate(lines):
            yield probed.get(at) or self._piece(read, line), lines[at : at + 1]

    def _piece(self, read: Read, line: int) -> Piece:
        return piece_of(self._read_line(lambda settings: piece_of(read(settings)), line))

    def _read_line(self, read: Read, line: int) -> Piece | Tree:
        try:
            return read(list(self._settings(line)))
        except InputError as error:
            cause = f"scenario {self.names[line]!r}: {error}".replace("--set ", "")
            raise InputError(cause, KEY, self._sheet.source.file, int(self._sheet.lines[line]) or None) from None

    def _settings(self, line: int) -> Iterator[Setting]:
        for header, steps in self._steps.items():
            if header in self._texts:
                if text := self._texts[header][line]:
                    yield parse_setting(f"{header}={text}")
            elif not np.isnan(number := float(self._numbers[header][line])):
                yield Setting(f"{header}={number:.15g}", steps, number)


def _is_numeric(column: Column) -> bool:
    return bool((column.vocabulary.readings.valid[column.codes] | column.empty).all())


def _varies(numbers: Array) -> bool:
    return not np.isnan(numbers[0]) and bool((numbers != numbers[0]).any())


def _telling_lines(cells: Array) -> list[int]:
    """Lines on which each column varies, and on which any two columns differ that are not equal throughout."""
    probes = list(dict.fromkeys(np.linspace(0, len(cells) - 1, FIRST_PROBES).astype(int).tolist()))
    for is_odd in (cells < 0, cells == 0, cells > 0, np.isinf(cells)):  # a key may refuse these, with its own message
        for column in is_odd.T:
            if column.any() and not column[probes].any():
                probes.append(int(column.argmax()))
    while True:
        seen: dict[bytes, Array] = {}
        for column in cells.T:
            is_flat = (column[probes] == column[0]).all()
            lookalike = column[0] if is_flat else seen.setdefault(_signature(column[probes]), column)
            if (differs := column != lookalike).any():
                probes.append(int(differs.argmax()))
                break
        else:
            return probes


def _signature(numbers: Array) -> bytes:
    return (numbers + 0.0).tobytes()  # without a negative zero


def _stacked(probed: list[Piece], probed_cells: Array, cells: Array) -> Piece | None:
    """A copy for each line of `cells`. None unless the numbers that vary are just those of the columns."""
    if not all(same(_shape(probed[0]), _shape(other)) for other in probed[1:]):
        return None
    probed = _on_one_pattern(probed)
    column_of = {_signature(column): at for at, column in enumerate(probed_cells.T)}
    stack = probed[0].tiled(len(cells))
    shown = set()
    for target, *arrays in zip(stack.numbers(), *(piece.numbers() for piece in probed), strict=True):
        found = np.reshape(arrays, (len(probed), -1))
        places = np.flatnonzero((found != found[0]).any(axis=0))
        columns = [column_of.get(_signature(found[:, place]), -1) for place in places]
        if -1 in columns:
            return None
        if columns:
            target.reshape(len(cells), -1)[:, places] = cells[:, columns]
        shown.update(columns)
    return stack if len(shown) == len(column_of) else None


def _shape(piece: Piece) -> list[Any]:
    """All but its numbers and the pattern of A."""
    names = [(names.bare, names.owner, names.owners) for names in (piece.variables, piece.rows)]
    return [piece.sign, names, [(entry.likeness(), entry.index, entry.sizes, entry.Q) for entry in piece.entries]]


def _on_one_pattern(pieces: list[Piece]) -> list[Piece]:
    """A cell of 0 leaves an entry out of A."""
    width = len(pieces[0].variables)
    codes = [piece.entry_rows.astype(np.int64) * width + piece.entry_columns for piece in pieces]
    pattern = np.unique(np.concatenate(codes))
    rows, columns = np.divmod(pattern, width)
    filled = (
        np.bincount(np.searchsorted(pattern, own), piece.coefficients, len(pattern))
        for own, piece in zip(codes, pieces, strict=True)
    )
    return [
        replace(piece, entry_rows=rows, entry_columns=columns, coefficients=coefficients)
        for piece, coefficients in zip(pieces, filled, strict=True)
    ]
