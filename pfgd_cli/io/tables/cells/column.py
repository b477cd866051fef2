"""A column of cells, read as text, numbers or keys, with errors that say where a cell is."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pfgd_cli.io.tables.cells import arrow, dates, numbers
from pfgd_cli.io.tables.cells.arrow import Texts
from pfgd_cli.model.errors import InputError, Key
from pfgd_cli.support.arrays import Array

UNCOMPUTED = "#UNCOMPUTED!"  # stands for a workbook's formula that was saved without its value
UNITS = "%$€£¥₹"


@dataclass
class Source:
    """Where cells come from, and what is known of the way it writes numbers and dates."""

    file: str | None = None
    separator: str | None = ","
    decimal: str | None = None
    dates: str | None = None
    first_line: int | None = None  # the line right under the header, where units may stand
    typed_numbers: Texts | None = None  # a workbook's, which mean the same under any decimal mark
    decimals_shown: Callable[[], set[str]] = set
    warnings: list[str] = field(default_factory=list)

    def warn(self, cause: str, line: int | None = None, key: Key = ()) -> None:
        self.warnings.append(str(InputError(cause, key, self.file, line)))


def trimmed(cells: Texts) -> Texts:
    return pc.utf8_trim(cells, " \t\n\u00a0\u2007\u2009\u202f\u3000\u200b\ufeff")


class Vocabulary:
    """The distinct texts of a column, and their meanings."""

    def __init__(self, texts: Texts, source: Source) -> None:
        self.texts, self.source = texts, source

    @cached_property
    def empty(self) -> Array:
        return arrow.is_empty(self.texts)

    @cached_property
    def missing(self) -> Array:
        return numbers.is_missing(self.texts)

    @cached_property
    def readings(self) -> numbers.Readings:
        found = numbers.readings(self.texts)
        if self.source.typed_numbers is not None:
            found.comma = np.where(
                arrow.positions_in(self.texts, self.source.typed_numbers) < 0, found.comma, found.point
            )
        return found

    @cached_property
    def units(self) -> Array:
        """Each text's place in `UNITS`, from 1; 0 for one that shows none."""
        units = np.zeros(len(self.texts), np.int8)
        if pc.any(pc.match_substring_regex(self.texts, f"[{UNITS}]")).as_py():
            for number, sign in enumerate(UNITS, 1):
                units[arrow.to_numpy(pc.match_substring(self.texts, sign))] = number
        return units

    @cached_property
    def sole_marks(self) -> tuple[Array, Array]:
        """Which texts are numbers only with a decimal point, and which only with a comma."""
        return self.readings.only("point"), self.readings.only("comma")

    @cached_property
    def dates(self) -> list[Array]:
        """No reading, one, or two of the texts as dates."""
        filled = np.flatnonzero(~self.empty)
        found = dates.readings(arrow.take(self.texts, filled), self.source.dates)
        spread = np.full((len(found), len(self.texts)), np.nan)
        spread[:, filled] = np.reshape(found, (len(found), len(filled)))
        return list(spread)

    @cached_property
    def loose(self) -> Texts:
        """One form for all spellings of a key: its case, accents' encoding, spacing, 12.0 for 12, a date's layout."""
        if len(self.dates) == 1:
            seconds = self.dates[0][~self.empty]
            if len(np.unique(rounded := np.round(seconds))) == len(np.unique(seconds)):
                seconds = rounded  # hours that a spreadsheet filled down drift by milliseconds
            stamps = arrow.to_arrow(seconds).cast(arrow.TEXT)
            return arrow.put(self.texts, ~self.empty, arrow.replace(stamps, ("(.+)", r"date \1")))
        loose = self.texts
        if not arrow.to_numpy(pc.string_is_ascii(loose)).all():
            loose = arrow.replace(pc.utf8_normalize(loose, "NFKC"), ("−", "-"))
        loose = pc.utf8_lower(loose)
        if not (odd := arrow.to_numpy(pc.match_substring_regex(loose, r"[\s.,'+]|e-"))).any():
            return loose
        loose = arrow.replace(loose, (r"\s+", " "))
        spelled = odd & arrow.matches(loose, r"[-+]?(0|[1-9][\d ']*)([.,]\d+)*(e[-+]\d+)?")
        both = numbers.readings(arrow.take(loose, np.flatnonzero(spelled)))
        comma = self.source.decimal == "comma" or self.source.decimal is None and self.source.separator == ";"
        values = np.where(both.only("comma") | comma & both.ambiguous, both.comma, both.point)
        spelled[spelled] = exact = abs(values) < 1e15
        values = values[exact]
        whole = values == np.round(values)
        integers = arrow.to_arrow(values[whole].astype(np.int64)).cast(arrow.TEXT)
        return arrow.put(loose, spelled, arrow.put(arrow.to_arrow(values).cast(arrow.TEXT), whole, integers))

    @cached_property
    def classes(self) -> Array:
        """A number for each text, shared by the spellings of one key."""
        return arrow.encode(self.loose)[0]


class Column:
    """Cells as `codes` into a vocabulary. `lines` and `headers` say where each one stands in its file."""

    def __init__(self, name: str, cells: Texts, source: Source, lines: Array | None = None) -> None:
        self.name, self.source = name, source
        self.codes, texts = arrow.encode(trimmed(cells))
        self.vocabulary = Vocabulary(texts, source)
        self.lines = np.zeros(len(cells), np.int32) if lines is None else lines
        self.headers: Column | None = None  # for cells that come from several columns of the file
        self.own_order: Texts | None = None  # the values of an ordered category

    @classmethod
    def of(cls, name: str, items: Sequence[str]) -> "Column":
        """Texts that are not from a table's file."""
        return cls(name, arrow.texts(items), Source(separator=None))

    @classmethod
    def stacked(cls, columns: Sequence["Column"]) -> "Column":
        """The cells of several columns of one table, one column after another."""
        if len(columns) == 1 and columns[0].headers is None:
            return columns[0]
        whole = copy(columns[0])
        whole.lines, whole.headers = np.concatenate([column.lines for column in columns]), None
        if all(column.vocabulary is whole.vocabulary for column in columns):
            whole.codes = np.concatenate([column.codes for column in columns])
        else:
            whole.codes, texts = arrow.encode(pa.concat_arrays([column.cells() for column in columns]))
            whole.vocabulary = Vocabulary(texts, whole.source)
        return whole

    def __len__(self) -> int:
        return len(self.codes)

    def take(self, positions: Array | None) -> "Column":
        if positions is None:
            return self
        part = copy(self)
        part.codes, part.lines = self.codes[positions], self.lines[positions]
        part.headers = None if self.headers is None else self.headers.take(positions)
        return part

    def cells(self) -> Texts:
        return arrow.take(self.vocabulary.texts, self.codes)

    def text(self, position: int) -> str:
        return self.vocabulary.texts[int(self.codes[position])].as_py()

    @property
    def empty(self) -> Array:
        return self.vocabulary.empty[self.codes]

    def filled_among(self, positions: Array) -> Array:
        return positions[~self.vocabulary.empty[self.codes[positions]]]

    def error(self, position: int, cause: str, key: Key) -> InputError:
        name = self.name if self.headers is None else self.headers.text(position)
        cause = f"column {name!r}: {cause}" if self.source.file and name else cause
        return InputError(cause, key, self.source.file, int(self.lines[position]) or None)

    def filled(self, key: Key, advice: str = "") -> "Column":
        if (empty := self.empty).any():
            others = f", and {empty.sum() - 1} more are" if empty.sum() > 1 else ""
            raise self.error(int(empty.argmax()), f"the cell is empty{others}{advice}{self._units(empty)}", key)
        return self

    def computed(self) -> "Column":
        if (code := arrow.positions_in(arrow.texts([UNCOMPUTED]), self.vocabulary.texts)[0]) >= 0:
            cause = "the formula was never computed; open the workbook in a spreadsheet program, and save it"
            raise self.error(int((self.codes == code).argmax()), cause, ())
        return self

    def _units(self, bad: Array) -> str:
        return (
            "; if this line holds units or labels, remove it"
            if (self.lines[bad] == self.source.first_line).all()
            else ""
        )

    def numbers(self, key: Key, default: float | None = None, advice: str = "") -> Array:
        """The cells' values. `default` stands for an empty cell or an NA, which is otherwise an error."""
        values = getattr(self.vocabulary.readings, self._decimal(key))[self.codes]
        if default is not None:
            values[self.vocabulary.missing[self.codes]] = default
        if (bad := np.isnan(values)).any():
            at = int(bad.argmax())
            if not self.text(at):
                self.filled(key, advice)
            if self.text(at) in numbers.MISSING:
                raise self.error(at, f"the number is missing ({self.text(at)}){advice}", key)
            raise self.error(at, f"{self.text(at)!r} is not a number{self._units(bad)}", key)
        self._check_units(values, key)
        return values

    def _check_units(self, values: Array, key: Key) -> None:
        """A column has one currency, or percentages throughout. Those of a matrix may differ from each other."""
        if not self.vocabulary.units.any():
            return
        units = self.vocabulary.units[self.codes]
        columns = np.zeros(len(self), int) if self.name or self.headers is None else self.headers.codes
        amounts = (values != 0) & np.isfinite(values) & ~self.vocabulary.missing[self.codes]
        marked = np.flatnonzero(amounts & (units > 0))[::-1]
        firsts = np.full(columns.max(initial=0) + 1, -1)
        firsts[columns[marked]] = marked
        models = firsts[columns]
        is_percent = units[models] == UNITS.index("%") + 1
        if (odd := amounts & (models >= 0) & (units != units[models]) & (is_percent | (units > 0))).any():
            at = int(odd.argmax())
            own, other = self.text(at), self.text(models[at])
            if not units[at]:
                raise self.error(at, f"{own!r} has no percent sign, though {other!r} has one", key)
            raise self.error(at, f"{own!r} and {other!r} are in different units; convert them to one", key)

    def _decimal(self, key: Key) -> str:
        if self.source.decimal:
            return self.source.decimal
        readings = self.vocabulary.readings
        point, comma = self.vocabulary.sole_marks
        if point[self.codes].any() and comma[self.codes].any():
            first, at = sorted(int(mask[self.codes].argmax()) for mask in (point, comma))
            cause = f"{self.text(at)!r} and {self.text(first)!r} (line {self.lines[first]}) use different decimal marks"
            raise self.error(at, cause, key)
        for shown in (comma[self.codes], point[self.codes]), (comma, point):
            if shown[0].any() != shown[1].any():
                return "comma" if shown[0].any() else "point"
        if not (ambiguous := readings.ambiguous[self.codes]).any():
            return "point"
        at = int(ambiguous.argmax())
        if decimal := numbers.usual_decimal(self.text(at), self.source.separator, self.source.decimals_shown()):
            return decimal
        point, comma = readings.point[self.codes[at]], readings.comma[self.codes[at]]
        referred = key and self.source.file  # a reference to a table, which can say how to read it
        advice = "add `decimal: point` or `decimal: comma` beside `file`" if referred else "write it another way"
        raise self.error(at, f"{self.text(at)!r} may mean {point:g} or {comma:g}; {advice}", key)

    def ambiguous_dates(self, key: Key) -> InputError:
        first, second = self.vocabulary.dates
        at = int(np.argmax(abs(first - second)[self.codes] > 0))
        advice = "add `dates: day_first` or `dates: month_first` beside `file`"
        return self.error(at, f"in {self.text(at)!r} either the day or the month comes first; {advice}", key)
