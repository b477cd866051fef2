"""Where the results of one solve go."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from pfgd_cli.app.streams import print_result
from pfgd_cli.formats import solution_tables, solutions, traces
from pfgd_cli.formats.atomic import check_writable, is_stream, write_errors
from pfgd_cli.formats.solutions import NameColumns
from pfgd_cli.model.errors import InputError
from pfgd_cli.model.problem import ProblemData
from pfgd_cli.model.result import Result

if TYPE_CHECKING:
    from pfgd_cli.formats.joined import TableLines

STDOUT = "-"


@dataclass(frozen=True)
class Outputs:
    solutions: Sequence[str] = ()
    rows: str | None = None
    trace: str | None = None
    keep_partial: bool = False
    folder: str | None = None  # to be made if it is missing
    protected: Sequence[str] = ()  # the other problems of a batch
    written_by_caller: Sequence[str] = ()  # checked like the rest
    join: bool = False
    x_header: str = "x"

    @property
    def trace_file(self) -> str | None:
        return None if self.trace == STDOUT else self.trace

    def prepare(self) -> None:
        """Refuse what could not be written after the solve."""
        if self.folder:
            with write_errors(self.folder):
                Path(self.folder).mkdir(parents=True, exist_ok=True)
        for path in _files(self.solutions):
            check_extension(path, (*solutions.EXTENSIONS, *solution_tables.EXTENSIONS), "a solution")
        for path in _files([self.trace]):
            check_extension(path, traces.EXTENSIONS, "a trace")
        seen = set()
        for path in self._paths():
            check_writable(path)
            if (real := os.path.realpath(path)) in seen and not is_stream(path):
                raise InputError("is named for two outputs", file=str(path))
            seen.add(real)

    def spare(self, inputs: Iterable[str | Path]) -> None:
        refuse_overwriting(self._paths(), [*inputs, *self.protected])

    def check_join(self, lines: "TableLines | None") -> None:
        if self.join and lines is None:
            raise InputError("the problem has no `table` to join the results onto", ("--join",))

    def _paths(self) -> list[Path]:
        results = _files([*self.solutions, self.rows, *self.written_by_caller])
        return [*results, *(partial_path(path) for path in results if not is_stream(path)), *_files([self.trace])]

    def write(
        self, result: Result, data: ProblemData, name_columns: NameColumns, lines: "TableLines | None"
    ) -> str | None:
        """Write everything but the trace, and return the file that the summary names."""
        in_place = result.status == "optimal" or self.keep_partial

        def targets(paths: Sequence[str | None]) -> list[Path]:
            files = _files(paths)
            beside = [partial_path(path) for path in files if result.status != "optimal" and not is_stream(path)]
            return beside + files if in_place else beside

        lines = lines if self.join else None
        variables = solution_tables.SolutionTable(result, name_columns, lines, self.x_header)
        rows = solution_tables.RowsTable(result, data, lines)
        # The solution is what make waits for, so it comes last.
        for path in targets([self.rows]):
            solution_tables.write(path, rows)
        written = targets(self.solutions)
        for path in reversed(written):
            if path.suffix.lower() in solutions.EXTENSIONS:
                solutions.write_solution(path, result, self.trace_file)
            else:  # a device or pipe has no extension, and gets CSV
                solution_tables.write(path, variables)
        if in_place and STDOUT in self.solutions:
            print_result(variables.csv())
        if in_place and self.rows == STDOUT:
            print_result(rows.csv())
        return str(written[0]) if written else None


def _files(paths: Iterable[str | None]) -> list[Path]:
    return [Path(path) for path in paths if path is not None and path != STDOUT]


def partial_path(path: Path) -> Path:
    return path.with_name(f"{path.stem}.partial{path.suffix}") if path.name else path


def check_extension(path: Path, extensions: Sequence[str], what: str) -> None:
    if path.suffix.lower() not in extensions and not is_stream(path):
        raise InputError(f"the name of {what} must end in one of {', '.join(extensions)}", file=str(path))


def refuse_overwriting(outputs: Iterable[Path], inputs: Sequence[str | Path]) -> None:
    for output in filter(os.path.exists, outputs):
        if any(os.path.exists(given) and output.samefile(given) for given in inputs):
            raise InputError("is an input, so it cannot be an output as well", file=str(output))
