"""One problem at many values of one key, each solve started from the last."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pfgd_cli.app.interruption import Interruption
from pfgd_cli.app.job import Job, Record, Report, Watcher, run
from pfgd_cli.formats import problem_file
from pfgd_cli.model.errors import InputError

COLUMNS = ("status", "objective", "nonzeros", "iterations", "seconds", "solution")
MOST_VALUES = 100_000
_TOKEN = re.compile(r""""(?:[^"\\]|\\.)*"|'[^']*'|.""", re.DOTALL)


@dataclass(frozen=True)
class Sweep:
    key: str
    values: list[str]  # each as it would stand in --set

    @classmethod
    def parse(cls, text: str) -> "Sweep":
        """KEY=A,B,C, or KEY=log:FIRST:LAST:COUNT, or the same with lin."""
        key, *rest = _split(text, "=")
        listed = "=".join(rest)
        values = _spaced(listed) if listed.startswith(("log:", "lin:")) else _split(listed, ",")
        if not key or not all(values):
            raise InputError(f"expected KEY=A,B,C or KEY=log:FIRST:LAST:COUNT, found {text!r}", ("--over",))
        return cls(key, values)

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.key, *COLUMNS)

    def setting(self, i: int) -> str:
        return f"{self.key}={self.values[i]}"

    def solution_files(self, path: str, folder: str) -> list[str]:
        digits = len(str(len(self.values) - 1))
        names = (f"{problem_file.stem(path)}.{i:0{digits}}.solution.h5" for i in range(len(self.values)))
        return [str(Path(folder, name)) for name in names]

    def run(
        self, job: Job, folder: str | None, watcher_of: Callable[[int], Watcher], interruption: Interruption
    ) -> Iterator[tuple[Record, Report]]:
        """Each value's line of the table and its report. With a folder, the solutions are kept there."""
        files = self.solution_files(job.path, folder) if folder else []
        start = job.warm_start
        for i, value in enumerate(self.values):
            outputs = replace(job.outputs, solutions=files[i : i + 1], folder=folder)
            step = replace(job, overrides=[*job.overrides, self.setting(i)], outputs=outputs, warm_start=start)
            report = run(step, watcher_of(i), interruption)
            result = report.result
            optimal = result.status == "optimal"
            start = result if optimal else start
            nonzeros = int(np.count_nonzero(result.x)) if optimal and result.x is not None else None
            cells = (
                result.status,
                result.objective,
                nonzeros,
                result.iterations,
                result.seconds["solve"],
                report.solution,
            )
            yield dict(zip(self.columns, (_number_or_text(value), *cells), strict=True)), report
            if result.status == "interrupted":
                return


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
