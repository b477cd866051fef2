"""Where the results of one solve go."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from pfgd_cli.app.streams import print_result
from pfgd_cli.io.files.atomic import is_stream
from pfgd_cli.io.results import solution_tables, solutions, traces
from pfgd_cli.io.results.solutions import NameColumns, Provenance
from pfgd_cli.model.errors import InputError
from pfgd_cli.model.problem import ProblemData
from pfgd_cli.model.result import ResultData

if TYPE_CHECKING:
    from pfgd_cli.io.results.joined import TableLines

STDOUT = "-"


@dataclass(frozen=True)
class Outputs:
    solutions: Sequence[str] = ()
    rows: str | None = None
    trace: str | None = None
    keep_partial: bool = False
    folder: str | None = None  # to be made if it is missing
    is_named_in_folder: bool = False  # whether pfgd has named the solution, in that folder
    join: bool = False
    x_header: str = "x"
    summary: str | None = None
    provenance: Provenance = Provenance()

    @property
    def trace_file(self) -> str | None:
        return None if self.trace == STDOUT else self.trace

    @property
    def main_solution(self) -> Path | None:
        """The first solution, if it is a whole one. It keeps the provenance."""
        return next(filter(_is_whole, _files(self.solutions[:1])), None)

    def files(self) -> list[Path]:
        """All that a solve may write, whichever way it ends."""
        return [*with_partials([*self.solutions, self.rows]), *_files([self.trace, self.summary])]

    def whole_solutions(self) -> list[Path]:
        return list(filter(_is_whole, with_partials(self.solutions)))

    def check_extensions(self) -> None:
        for path in _files(self.solutions):
            check_extension(path, (*solutions.EXTENSIONS, *solution_tables.EXTENSIONS), "a solution")
        for path in _files([self.trace]):
            check_extension(path, traces.EXTENSIONS, "a trace")

    def check_join(self, lines: "TableLines | None") -> None:
        if self.join and lines is None:
            raise InputError("the problem has no `table` to join the results onto", ("--join",))

    def write(
        self, result: ResultData, data: ProblemData, name_columns: NameColumns, lines: "TableLines | None"
    ) -> str | None:
        """Write everything but the trace, and return the file that the summary names."""
        in_place = result.status == "optimal" or self.keep_partial

        def targets(paths: Sequence[str | None]) -> list[Path]:
            files = _files(paths)
            beside = [partial_path(path) for path in files if result.status != "optimal" and not is_stream(path)]
            return beside + files if in_place else beside

        lines = lines if self.join else None
        variables = partial(solution_tables.solution_table, result, lines, self.x_header, name_columns)
        rows = partial(solution_tables.rows_table, result, (data.row_lower, data.row_upper), lines)
        # The solution is what make and --changed go by, so it comes last.
        for path in targets([self.rows]):
            rows().write(path)
        written = targets(self.solutions)
        for path in reversed(written):
            if _is_whole(path):
                made_from = self.provenance if path == self.main_solution else None
                solutions.write_solution(path, result, self.trace_file, made_from)
            else:  # a device or pipe has no extension, and gets CSV
                variables().write(path)
        if in_place and STDOUT in self.solutions:
            print_result(variables().csv())
        if in_place and self.rows == STDOUT:
            print_result(rows().csv())
        return str(written[0]) if written else None


def _files(paths: Iterable[str | None]) -> list[Path]:
    return [Path(path) for path in paths if path is not None and path != STDOUT]


def _is_whole(solution: Path) -> bool:
    return solution.suffix.lower() in solutions.EXTENSIONS


def with_partials(paths: Iterable[str | None]) -> list[Path]:
    files = _files(paths)
    return [*files, *(partial_path(path) for path in files if not is_stream(path))]


def partial_path(path: Path) -> Path:
    return path.with_name(f"{path.stem}.partial{path.suffix}") if path.name else path


def check_extension(path: Path, extensions: Sequence[str], what: str) -> None:
    if path.suffix.lower() not in extensions and not is_stream(path):
        raise InputError(f"the name of {what} must end in one of {', '.join(extensions)}", file=str(path))
