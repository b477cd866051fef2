"""The stoch file: which numbers of the core are random, and their values."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from pfgd_cli.io.parts.probabilities import normalized
from pfgd_cli.io.programs.smps.core import BOUND_KINDS, Core, Element, Kind
from pfgd_cli.io.programs.smps.periods import Periods
from pfgd_cli.io.programs.smps.text import Section, number, probability, sections_of
from pfgd_cli.model.errors import InputError
from pfgd_cli.support.arrays import Array

ROOT = -1  # as a scenario's parent: the core
OPERATIONS: dict[str, Callable[[float, float], float] | None] = {
    "REPLACE": None,
    "ADD": float.__add__,
    "MULTIPLY": float.__mul__,
}


@dataclass(slots=True)
class Outcome:
    """A scenario, or one of the values of a block or of a single number."""

    probability: float
    line: int
    values: dict[int, float] = field(default_factory=dict)  # by the element's number
    name: str = ""
    parent: int = ROOT  # the outcome whose values it has, where it gives none
    stage: int = 0  # of a scenario: the first in which it is not its parent


@dataclass
class Factor:
    """Outcomes that are independent of all others."""

    title: str
    section: str
    stage: int | None = None  # in which its outcome becomes known
    outcomes: list[Outcome] = field(default_factory=list)
    elements: list[int] = field(default_factory=list)
    probabilities: Array = field(default_factory=lambda: np.ones(0))

    def error(self, cause: str, outcome: int = 0) -> InputError:
        return InputError(cause, (self.section,), line=self.outcomes[outcome].line)

    def table(self, core_values: Array) -> Array:
        """A row for each outcome, and a column for each of its elements."""
        columns = {element: column for column, element in enumerate(self.elements)}
        table = np.empty((len(self.outcomes) + 1, len(columns)))
        table[ROOT] = core_values[self.elements]
        for row, outcome in zip(table, self.outcomes, strict=False):
            row[:] = table[outcome.parent]
            row[list(map(columns.__getitem__, outcome.values))] = list(outcome.values.values())
        return table[:ROOT]


class Stoch:
    def __init__(self, text: str, core: Core, periods: Periods, warn: Callable[[str], None]) -> None:
        self._core = core
        self._periods = periods
        self._factors: dict[tuple[object, ...], Factor] = {}
        self._numbers: dict[Element, int] = {}
        self._named: dict[tuple[str, ...], list[int]] = {}  # the elements' numbers, by the words that name them
        self._core_values: list[float] = []
        self._scenarios: dict[str, int] = {}
        readers = {"INDEP": self._read_independent, "BLOCKS": self._read_blocks, "SCENARIOS": self._read_scenarios}
        for section in sections_of(text, "STOCH", tuple(readers)):
            self._operation = _operation_of(section)
            with section.located():
                readers[section.name](section)
        self.elements = list(self._numbers)
        self.core_values = np.array(self._core_values)
        self.stages = np.array(list(map(periods.of_element, self.elements)), int)
        self.factors = list(self._factors.values())
        self.has_scenarios = bool(self._scenarios)
        self._settle(warn)

    def _read_independent(self, section: Section) -> None:
        for line, words in section.lines():
            width = self._name_width(words)
            if len(words) - width not in (2, 3):
                raise section.unexpected("a column, a row, a value, perhaps a period, and a probability", line, words)
            outcome = Outcome(probability(words[-1], line), line)
            self._note(outcome, tuple(words[:width]), words[width], line)
            if elements := tuple(outcome.values):
                factor = self._factors.setdefault(elements, Factor(repr(" ".join(words[:width])), section.name))
                self._add(factor, outcome, words[width + 1 : -1], section)

    def _read_blocks(self, section: Section) -> None:
        for line, words, outcome in self._headed(section, "BL"):
            if len(words) not in (3, 4):
                raise section.unexpected("BL, a block's name, its period and a probability", line, words)
            factor = self._factors.setdefault(("BL", words[1]), Factor(f"the block {words[1]!r}", section.name))
            outcome.probability = probability(words[-1], line)
            outcome.parent = 0 if factor.outcomes else ROOT
            self._add(factor, outcome, words[2:-1], section)

    def _read_scenarios(self, section: Section) -> None:
        for line, words, outcome in self._headed(section, "SC"):
            if len(words) != 5:
                raise section.unexpected("SC, a scenario's name, its parent, a probability and a period", line, words)
            _, outcome.name, parent, chance, period = words
            if outcome.name in self._scenarios:
                raise section.error(f"two scenarios are named {outcome.name!r}", line)
            if parent not in self._scenarios and parent.strip("'").upper() != "ROOT":
                raise section.error(f"the parent {parent!r} is neither ROOT nor a scenario further up", line)
            outcome.parent = self._scenarios.get(parent, ROOT)
            outcome.probability = probability(chance, line)
            with section.located(line):
                outcome.stage = self._periods.position(period)
            self._scenarios[outcome.name] = len(self._scenarios)
            self._factors.setdefault(("SC",), Factor("the scenarios", section.name)).outcomes.append(outcome)

    def _headed(self, section: Section, mark: str) -> Iterator[tuple[int, list[str], Outcome]]:
        """Each line that starts an outcome. The lines below it are then read into that."""
        outcome = None
        for line, words in section.lines():
            if words[0].upper() == mark and not self._is_entry(words):
                yield line, words, (outcome := Outcome(0.0, line))
                continue
            width = self._name_width(words)
            if outcome is None:
                raise section.unexpected(f"a line that starts with {mark}", line, words)
            if len(words) != width + 1 and (width, len(words)) != (2, 5):
                raise section.unexpected("a column, and one or two pairs of row and number", line, words)
            self._note(outcome, tuple(words[:width]), words[width], line)
            if len(words) == 5:
                self._note(outcome, (words[0], words[3]), words[4], line)

    def _is_entry(self, words: list[str]) -> bool:
        """A column may be named like a mark."""
        return words[0] in self._core.columns and len(words) > 1 and words[1] in self._core.rows_above

    def _name_width(self, words: list[str]) -> int:
        """A bound is named by its type, perhaps its set, and its column; any other number by a column and a row."""
        is_bound = words[0].upper() in BOUND_KINDS and not self._is_entry(words)
        if is_bound and len(words) > 3 and (words[2] in self._core.columns or words[1] not in self._core.columns):
            return 3
        return 2

    def _note(self, outcome: Outcome, names: tuple[str, ...], word: str, line: int) -> None:
        if (elements := self._named.get(names)) is None:
            try:
                elements = self._named[names] = list(map(self._number, self._elements(names)))
            except InputError as error:
                raise InputError(error.cause, line=line) from None
        value = number(word, line, may_be_infinite=names[0] in BOUND_KINDS)
        for element in elements:
            own = self._operation(self._core_values[element], value) if self._operation else value
            if outcome.values.setdefault(element, own) != own:
                raise InputError(f"{' '.join(names)!r} has a second, different value", line=line)

    def _elements(self, names: tuple[str, ...]) -> list[Element]:
        if names[0].upper() in BOUND_KINDS and not self._is_entry(list(names)):
            return [Element(kind, -1, self._core.column(names[-1])) for kind in BOUND_KINDS[names[0].upper()]]
        element = self._core.element(*names)
        if element and element.kind == Kind.ENTRY:
            self._periods.require_staircase(np.array([element.row]), np.array([element.column]), self._core)
        return [element] if element else []

    def _number(self, element: Element) -> int:
        if element not in self._numbers:
            self._numbers[element] = len(self._numbers)
            self._core_values.append(float(self._core.value(element)))
        return self._numbers[element]

    def _add(self, factor: Factor, outcome: Outcome, period: list[str], section: Section) -> None:
        factor.outcomes.append(outcome)
        if period:
            with section.located(outcome.line):
                stage = self._periods.position(period[0])
            if factor.stage not in (None, stage):
                raise section.error(f"{factor.title} is in two periods", outcome.line)
            factor.stage = stage

    def _settle(self, warn: Callable[[str], None]) -> None:
        if not self.factors:
            raise InputError("nothing is random: it has no line under INDEP, BLOCKS or SCENARIOS")
        if self.has_scenarios and len(self.factors) > 1:
            raise self.factors[1].error("SCENARIOS cannot be combined with INDEP or BLOCKS")
        owners: dict[int, Factor] = {}
        for factor in self.factors:
            factor.elements = sorted(set().union(*(outcome.values for outcome in factor.outcomes)))
            for element in factor.elements:
                if (owner := owners.setdefault(element, factor)) is not factor:
                    raise factor.error(f"{self.label(element)} is random in both {owner.title} and {factor.title}")
            try:
                given = np.array([outcome.probability for outcome in factor.outcomes])
                factor.probabilities = normalized(given, factor.title, warn)
            except InputError as error:
                raise factor.error(error.cause) from None
            if not self.has_scenarios:
                self._settle_stage(factor)

    def _settle_stage(self, factor: Factor) -> None:
        names = self._periods.names
        stages = self.stages[factor.elements]
        earliest = int(stages.min(initial=len(names) - 1))
        if factor.stage is None:
            factor.stage = earliest
        if len(factor.outcomes) == 1:
            factor.stage = 0
        elif not earliest or earliest < factor.stage:
            label = self.label(factor.elements[stages.argmin()])
            raise factor.error(f"{label} is needed in {names[earliest]}, before {factor.title} is known")
        else:
            factor.stage = max(factor.stage, 1)  # the first decisions are made once

    def label(self, element: int) -> str:
        return self._core.label(self.elements[element])


def _operation_of(section: Section) -> Callable[[float, float], float] | None:
    for option in section.options:
        if option != "DISCRETE" and option not in OPERATIONS:
            raise section.error(f"{section.name} {option[:40]} is not supported: only DISCRETE distributions are")
    return next((OPERATIONS[option] for option in section.options if option in OPERATIONS), None)
