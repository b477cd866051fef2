"""The time file: the stage of each column and row of the core."""

from dataclasses import dataclass

import numpy as np

from pfgd_cli.io.programs.smps.core import Core, Element, Kind
from pfgd_cli.io.programs.smps.text import Section, sections_of
from pfgd_cli.model.errors import InputError, suggestion
from pfgd_cli.support.arrays import Array


@dataclass
class Periods:
    names: list[str]
    of_columns: Array
    of_rows: Array

    def position(self, name: str) -> int:
        if name not in self.names:
            raise InputError(f"the time file has no period {name!r}{suggestion(name, self.names)}")
        return self.names.index(name)

    def of_element(self, element: Element) -> int:
        """The objective's constant counts as late as can be."""
        if element.kind == Kind.CONSTANT:
            return len(self.names) - 1
        return int(self.of_columns[element.column] if element.row < 0 else self.of_rows[element.row])

    def require_staircase(self, rows: Array, columns: Array, core: Core) -> None:
        for at in np.flatnonzero(self.of_columns[columns] > self.of_rows[rows])[:1]:
            row = f"the row {core.piece.rows.bare[rows[at]]!r} of {self.names[self.of_rows[rows[at]]]}"
            column = f"{core.piece.variables.bare[columns[at]]!r} of {self.names[self.of_columns[columns[at]]]}"
            raise InputError(f"{row} has the column {column}, which is decided later")


def read_periods(text: str, core: Core) -> Periods:
    sections: dict[str, Section] = {}
    for section in sections_of(text, "TIME", ("PERIODS", "ROWS", "COLUMNS")):
        if sections.setdefault(section.name, section) is not section:
            raise section.error(f"a second section; the first is on line {sections[section.name].line}")
    if "PERIODS" not in sections:
        raise InputError("the section PERIODS is missing")
    listed = sections["PERIODS"]
    names = [words[-1] for _, words in listed.lines()]
    if len(set(names)) < max(len(names), 2):
        raise listed.error("needs two or more periods, each with a name of its own")
    periods = Periods(names, np.full(len(core.columns), -1), np.full(len(core.rows), -1))
    if len(sections) > 1 or "EXPLICIT" in listed.options:
        _read_explicit(sections, core, periods)
    else:
        _read_implicit(listed, core, periods)
    periods.require_staircase(core.piece.entry_rows, core.piece.entry_columns, core)
    return periods


def _read_implicit(section: Section, core: Core, periods: Periods) -> None:
    """Each period has the columns and rows from those that its line names."""
    last_column = last_row = 0
    for stage, (line, words) in enumerate(section.lines()):
        if len(words) != 3:
            raise section.unexpected("a period's first column, its first row and its name", line, words)
        with section.located(line):
            column = core.column(words[0])
            core.require_row(words[1])
        row = core.rows_above[words[1]]
        if not stage:  # whatever stands above them, such as the objective, belongs to the first too
            column = row = 0
        elif column <= last_column or row < last_row:
            raise section.error(f"in the core, {words[2]} must start below {periods.names[stage - 1]}", line)
        periods.of_columns[column:] = stage
        periods.of_rows[row:] = stage
        last_column, last_row = column, row


def _read_explicit(sections: dict[str, Section], core: Core, periods: Periods) -> None:
    for name, known, stages in (("ROWS", core.rows, periods.of_rows), ("COLUMNS", core.columns, periods.of_columns)):
        noun = name.lower().removesuffix("s")
        section = sections.get(name, Section(name, [], sections["PERIODS"].line, []))
        for line, words in section.lines():
            if len(words) != 2:
                raise section.unexpected(f"a {noun} and its period", line, words)
            with section.located(line):
                (core.require_row if noun == "row" else core.column)(words[0])
                if words[0] in known:
                    stages[known[words[0]]] = periods.position(words[1])
        if (stages < 0).any():
            raise section.error(f"the {noun} {list(known)[stages.argmin()]!r} has no period")
