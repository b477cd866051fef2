"""One problem in many cases: at the values of one key, or in the scenarios of a table."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pfgd_cli.app.batch import run_series
from pfgd_cli.app.interruption import Interruption
from pfgd_cli.app.job import Job, Record, Report, Watcher
from pfgd_cli.io.problems import problem_file
from pfgd_cli.io.problems.overrides import parse_setting
from pfgd_cli.model.errors import InputError

COLUMNS = ("status", "objective", "nonzeros", "iterations", "seconds", "solution")
MOST_VALUES = 100_000  # more is taken for a slip, before the list fills the memory
_TOKEN = re.compile(r""""(?:[^"\\]|\\.)*"|'[^']*'|.""", re.DOTALL)
_NUMBERED = re.compile(r"(?P<stem>[^\W\d][\w -]*?)(?P<first>[0-9]{1,9})\.\.(?P=stem)(?P<last>[0-9]{1,9})")


@dataclass(frozen=True)
class Case:
    name: str
    values: dict[str, str]  # by key, each as it would stand in --set

    @property
    def settings(self) -> list[str]:
        return [f"{key}={value}" for key, value in self.values.items()]


@dataclass(frozen=True)
class Sweep:
    keys: list[str]
    cases: list[Case]
    has_names: bool = False  # or else a case goes by its value
    warnings: tuple[str, ...] = ()  # about the table of scenarios

    @classmethod
    def parse(cls, text: str) -> "Sweep":
        """KEY=A,B,C, or KEY=log:FIRST:LAST:COUNT, or the same with lin. Among the values, w1..w9 stands for nine."""
        key, *rest = _split(text, "=")
        listed = "=".join(rest)
        if listed.startswith(("log:", "lin:")):
            values = _spaced(listed)
        else:
            values = [value for item in _split(listed, ",") for value in _counted_out(item)]
        if not key or not all(values):
            raise InputError(f"expected KEY=A,B,C or KEY=log:FIRST:LAST:COUNT, found {text!r}", ("--over",))
        return cls([key], [Case(value, {key: value}) for value in values])

    @classmethod
    def of_scenarios(cls, path: str, warnings: list[str]) -> "Sweep":
        from pfgd_cli.io.problems.scenarios import read_scenarios

        keys, scenarios = read_scenarios(path, MOST_VALUES, warnings)
        return cls(keys, [Case(name, values) for name, values in scenarios.items()], True, tuple(warnings))

    @property
    def leading_columns(self) -> list[str]:
        return ["name"] * self.has_names + self.keys

    @property
    def solver_keys(self) -> list[list[str]]:
        """The steps below `solver` of the keys that lie under it."""
        paths = (parse_setting(f"{key}=0").steps for key in self.keys)
        return [steps[1:] for steps in paths if steps[0] == "solver"]

    def label(self, i: int) -> str:
        return self.cases[i].name if self.has_names else self.cases[i].settings[0]

    def jobs(self, job: Job, folder: str | None) -> list[Job]:
        """With a folder, the solutions are kept there."""
        digits = len(str(len(self.cases) - 1))
        jobs = []
        for i, case in enumerate(self.cases):
            kept = [str(Path(folder, f"{problem_file.stem(job.path)}.{i:0{digits}}.solution.h5"))] if folder else []
            outputs = replace(job.outputs, solutions=kept, folder=folder, is_named_in_folder=bool(folder))
            jobs.append(replace(job, overrides=[*job.overrides, *case.settings], outputs=outputs))
        return jobs

    def run(
        self, jobs: list[Job], processes: int, watcher_of: Callable[[int], Watcher], interruption: Interruption
    ) -> Iterator[tuple[int, Report]]:
        """In the order of the cases. Of those that an interruption has stopped, only the first comes."""
        ended: dict[int, Report] = {}
        following = 0
        stopped = False
        for i, report in run_series(jobs, processes, watcher_of, interruption):
            ended[i] = report
            while following in ended:
                report = ended.pop(following)
                interrupted = report.result.status == "interrupted"
                if not (interrupted and stopped):
                    yield following, report
                stopped |= interrupted
                following += 1

    def record(self, i: int, report: Report) -> Record:
        """A case's line of the table."""
        case, result = self.cases[i], report.result
        record: Record = {"name": case.name} if self.has_names else {}
        record |= {key: _number_or_text(case.values[key]) if key in case.values else None for key in self.keys}
        cells = result.status, result.objective, report.nonzeros, result.iterations, result.seconds["solve"]
        record |= dict(zip(COLUMNS, (*cells, report.solution), strict=True))
        for group, names in report.entry_names.items():
            figures = getattr(result, group) if result.status == "optimal" else {}
            for name in names:
                needs_group = group == "parts" or name in (*record, "warnings")
                record[f"{group}.{name}" if needs_group else name] = figures.get(name)
        return record | {"warnings": [*self.warnings, *report.warnings]}


def _split(text: str, separator: str) -> list[str]:
    """Split where the separator stands outside brackets and quotes."""
    parts, depth = [""], 0
    for token in _TOKEN.findall(text):
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if token == separator and not depth:
            parts.append("")
        else:
            parts[-1] += token
    return [part.strip() for part in parts]


def _counted_out(text: str) -> list[str]:
    """rep08..rep10 is rep08, rep09 and rep10."""
    if not (match := _NUMBERED.fullmatch(text)):
        return [text]
    numbers = range(int(match["first"]), int(match["last"]) + 1)
    if not 1 <= len(numbers) <= MOST_VALUES:
        raise InputError(f"{text!r} must count upwards, over at most {MOST_VALUES:,} values", ("--over",))
    return [f"{match['stem']}{number:0{len(match['first'])}}" for number in numbers]


def _spaced(text: str) -> list[str]:
    kind, *fields = text.split(":")
    try:
        first, last, count = map(float, fields)
    except ValueError:
        raise InputError(f"expected {kind}:FIRST:LAST:COUNT, found {text!r}", ("--over",)) from None
    if not (count.is_integer() and 2 <= count <= MOST_VALUES):
        raise InputError(f"the count must be a whole number from 2 to {MOST_VALUES:,}, found {fields[2]}", ("--over",))
    if not math.isfinite(last - first) or kind == "log" and np.sign(first) * np.sign(last) <= 0:
        wanted = "finite, nonzero and of one sign" if kind == "log" else "finite"
        raise InputError(f"the ends of {text!r} must be {wanted}", ("--over",))
    values = (np.geomspace if kind == "log" else np.linspace)(first, last, int(count))
    return [f"{value:.12g}" for value in values]


def _number_or_text(text: str) -> float | str:
    try:
        return float(text) if math.isfinite(float(text)) else text
    except ValueError:
        return text
