"""One problem from its file to its outputs: read, solve, write."""

import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from copy import copy
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pfgd_cli.app.digest import Digest, digest
from pfgd_cli.app.interruption import PIPE_CLOSED, Aborted, Interruption
from pfgd_cli.app.outputs import STDOUT, Outputs
from pfgd_cli.app.streams import print_result
from pfgd_cli.io.files.records import json_line
from pfgd_cli.io.problems import problem_file
from pfgd_cli.io.results.solution_reader import read_solution
from pfgd_cli.io.results.solution_tables import leading_table
from pfgd_cli.io.results.solutions import VECTORS, summary, write_text
from pfgd_cli.io.results.traces import TraceFile
from pfgd_cli.model.errors import InputError
from pfgd_cli.model.options import read_options
from pfgd_cli.model.problem import ProblemData, data_of
from pfgd_cli.model.result import ResultData
from pfgd_cli.solver import engine
from pfgd_cli.support.arrays import Array
from pfgd_cli.support.parallel.communicator import Communicator
from pfgd_cli.support.parallel.limits import listening
from pfgd_cli.support.parallel.memory import keep_freed_memory

if TYPE_CHECKING:
    from pfgd_cli.io.parts.layout import Parts
    from pfgd_cli.io.sharded.own_parts import RankParts

Record = dict[str, Any]
MOST_PART_COLUMNS = 20  # in a sweep's table, which more would drown


@dataclass(frozen=True)
class Job:
    path: str
    outputs: Outputs = field(default_factory=Outputs)
    overrides: Sequence[str] = ()
    relax: bool = False
    options: dict[str, Any] = field(default_factory=dict)  # these override the problem's own
    defaults: dict[str, Any] = field(default_factory=dict)  # the problem's own override these
    warm_start: str | None = None
    follows: bool = False  # whether it starts from the last optimal result of its series, if there is one
    only_if_changed: bool = False
    wants_digest: bool = False
    wants_x: bool = False

    def options_over(self, solver: dict[str, Any]) -> dict[str, Any]:
        return self.defaults | {key: value for key, value in solver.items() if value is not None} | self.options


class SolutionColumn(NamedTuple):
    leading: Any  # an Arrow table that says what each entry of x stands for
    x: Array


@dataclass
class Report:
    result: ResultData
    solution: str | None = None
    trace: str | None = None
    digest: Digest | None = None
    traceback: str | None = None  # of a fault in pfgd itself
    entry_names: dict[str, list[str]] = field(default_factory=dict)  # of `terms` and `set_prices`, even if it failed
    nonzeros: int | None = None
    x: SolutionColumn | None = None
    warnings: list[str] = field(default_factory=list)
    shared: dict[str, float] | None = None  # the variables that the parts share
    is_unchanged: bool = False  # whether it is that of an earlier run

    @property
    def summary(self) -> Record:
        return summary(self.result, self.solution, self.trace) | {"warnings": self.warnings}

    def warn(self, text: str, watcher: "Watcher") -> None:
        if text not in self.warnings:
            self.warnings.append(text)
            watcher.warned(text)

    def tell_by_part(self, result: ResultData, parts: "Parts | RankParts", data: ProblemData, x: Array | None) -> None:
        parts.complete(result, data, x)
        if x is not None and result.parts and parts.linking_columns:
            shared = slice(parts.linking_columns)
            self.shared = dict(zip(parts.variables.bare[shared], x[shared].tolist(), strict=True))

    def without_vectors(self) -> "Report":
        vars(self.result).update(dict.fromkeys((*VECTORS, "variable_names", "row_names")))
        return self


class Watcher:
    """Hears how a job is getting on. This one says nothing."""

    def started(self, name: str, shape: tuple[int, int], tol: float) -> None:
        """The problem has been read."""

    def iterated(self, record: Record) -> None:
        """May be called from any thread."""

    def busy(self, activity: str) -> None:
        """A long step has begun, or with "" ended."""

    def warned(self, text: str) -> None:
        """Something is odd, and the job goes on."""

    def ended(self) -> None:
        """Whichever way."""


def unsolved(job: Job, status: str, message: str = "") -> Report:
    return Report(ResultData(problem=problem_file.stem(job.path), status=status, message=message))


def run(job: Job, watcher: Watcher, interruption: Interruption, steps: Callable[..., None]) -> Report:
    """Whatever goes wrong ends in the report's status and message, so that a batch can go on."""
    report = unsolved(job, "interrupted")
    try:
        steps(job, watcher, interruption, report)
    except BrokenPipeError:
        interruption.request(PIPE_CLOSED)
    except Aborted:
        _fail(report, "interrupted", "stopped with no point to keep")
    except InputError as error:
        _fail(report, "invalid_input", str(error))
    except MemoryError as error:
        _fail(report, "numerical_error", f"out of memory. {error}".strip())
    except Exception as error:
        _fail(report, "numerical_error", f"internal error (-v shows where): {error!r}")
        report.traceback = traceback.format_exc()
    return report


def save_summary(job: Job, report: Report) -> None:
    """Left to the first process, since a job's own may have died."""
    try:
        if job.outputs.summary:
            write_text(Path(job.outputs.summary), [json_line(report.summary)])
    except InputError as error:
        _fail(report, "invalid_input", str(error))


def _fail(report: Report, status: str, message: str) -> None:
    report.result = ResultData(
        problem=report.result.problem, status=status, message=message, seconds=report.result.seconds
    )


class Series:
    """Jobs on one file, one after another. What they have in common is read once."""

    def __init__(self, first: Job) -> None:
        self._file = problem_file.ProblemFile(first.path, first.relax)
        self._given_start: ResultData | None = None
        self._last_optimal: ResultData | None = None
        self._leading: tuple[Any, Any] = (None, None)  # what the leading columns were last made from, and they

    def read_solve_write(self, job: Job, watcher: Watcher, interruption: Interruption, report: Report) -> None:
        start = time.perf_counter()
        with interruption.abortable():
            loaded = self._file.read(job.overrides)
            job.outputs.check_join(loaded.lines)
            warm_start = self._start_of(job)
        problem, data = loaded.problem, data_of(loaded.problem)
        report.result.problem = problem.name
        report.entry_names = {"terms": data.term_names, "set_prices": data.set_names}
        if data.parts and len(data.parts.names) <= MOST_PART_COLUMNS:
            report.entry_names["parts"] = data.parts.names
        report.result.seconds["read"] = reading = time.perf_counter() - start
        with solving(job, loaded.warnings, problem.shape, data, watcher, interruption, report) as arguments:
            try:
                result = engine.solve(problem, warm_start=warm_start, **arguments)
            except InputError as error:
                raise loaded.locate(error) from None

        if data.parts:
            report.tell_by_part(result, data.parts, data, result.x)
        start = time.perf_counter()
        report.result, result.seconds["read"] = result, reading
        report.solution = job.outputs.write(result, data, loaded.name_columns, loaded.lines)
        result.seconds["write"] = time.perf_counter() - start
        if result.status == "optimal" and result.x is not None:
            self._last_optimal = copy(result)  # a report drops its vectors
            report.nonzeros = int(np.count_nonzero(result.x))
            report.digest = digest(data, result, Communicator()) if job.wants_digest else None
            report.x = self._column(result, loaded, job.outputs.join) if job.wants_x else None

    def _start_of(self, job: Job) -> ResultData | None:
        if job.follows and self._last_optimal:
            return self._last_optimal
        if job.warm_start and not self._given_start:
            self._given_start = read_solution(job.warm_start)
        return self._given_start

    def _column(self, result: ResultData, loaded: problem_file.Loaded, join: bool) -> SolutionColumn:
        assert result.x is not None
        lines = loaded.lines if join else None
        source = lines or result.variable_names
        if source is None or source is not self._leading[0]:
            self._leading = source, leading_table(result, lines, loaded.name_columns).arrow()
        return SolutionColumn(self._leading[1], lines.on_lines(result.x) if lines else result.x)


@contextmanager
def solving(
    job: Job,
    warnings: Sequence[str],
    shape: tuple[int, int],
    data: ProblemData,
    watcher: Watcher,
    interruption: Interruption,
    report: Report,
) -> Iterator[dict[str, Any]]:
    """Announces a solve and keeps its trace open. Gives the engine's arguments, but for the warm start."""
    for text in warnings:
        report.warn(text, watcher)
    keep_freed_memory()
    options = job.options_over(data.solver)
    tol = read_options(options).tolerance
    watcher.started(report.result.problem, shape, tol)
    with _recorder(job.outputs.trace, watcher, interruption, report) as record, listening(watcher.busy):
        report.trace = job.outputs.trace_file
        yield {
            "on_iteration": lambda figures: record(figures | {"tol": tol}),
            "stop": interruption.requested,
            **options,
        }


@contextmanager
def _recorder(
    trace: str | None, watcher: Watcher, interruption: Interruption, report: Report
) -> Iterator[Callable[[Record], None]]:
    """What the engine calls at each iteration."""
    failed = False

    def to_stdout(record: Record) -> None:
        watcher.iterated(record)
        try:
            print_result([json_line(record)])
        except BrokenPipeError:
            interruption.request(PIPE_CLOSED)

    def to_file(record: Record) -> None:
        nonlocal failed
        watcher.iterated(record)
        try:
            if not failed:
                file.add(record)
        except InputError as error:  # the solution may still fit, or go to another disk
            failed = True
            report.warn(f"{error}; the trace ends here", watcher)

    if trace is None or trace == STDOUT:
        yield to_stdout if trace else watcher.iterated
        return
    with closing(TraceFile(Path(trace))) as file:
        yield to_file
