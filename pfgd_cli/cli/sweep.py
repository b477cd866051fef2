"""pfgd sweep"""

from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pfgd_cli.app.interruption import Interruption
from pfgd_cli.app.streams import print_result, printable
from pfgd_cli.cli import flags
from pfgd_cli.cli.mpi import refuse_copies
from pfgd_cli.cli.text import duration, number
from pfgd_cli.model.errors import InputError

if TYPE_CHECKING:
    from pfgd_cli.app.job import Record
    from pfgd_cli.app.sweep import Sweep


@click.command(
    epilog=flags.example(
        "pfgd sweep plan.yaml --over b.0=100,110,120",
        "pfgd sweep fit.yaml --over gamma=log:1:1e-3:20 -o path.csv --out-dir path",
    )
)
@click.argument("problem", type=flags.FILE)
@click.option(
    "--over",
    required=True,
    multiple=True,
    metavar="KEY=VALUES",
    help="A key as for --set, and its values: A,B,C or log:FIRST:LAST:COUNT or lin:FIRST:LAST:COUNT.",
)
@click.option(
    "-o", "--output", type=flags.FILE, default="-", help="The table: .csv or .jsonl. Default: standard output."
)
@click.option("--json", "as_json", is_flag=True, help="Print the table as JSON Lines.")
@click.option("--out-dir", type=click.Path(), metavar="DIR", help="Keep the solutions, as DIR/STEM.N.solution.h5.")
@flags.overrides
@flags.warm_start
@flags.relax
@flags.quiet
@flags.verbose
@flags.solver
def sweep(
    problem: str,
    over: tuple[str, ...],
    output: str,
    as_json: bool,
    out_dir: str | None,
    overrides: tuple[str, ...],
    warm_start: str | None,
    relax: bool,
    quiet: bool,
    verbose: bool,
    **solver: Any,
) -> None:
    """Solve at many values of one key, each from the last solution.

    The table has a line for each value: status, objective, nonzeros, iterations and seconds. The exit code is that of
    a batch of these solves.
    """
    refuse_copies("start a sweep without mpiexec")
    if len(over) > 1:
        raise click.UsageError("a sweep is over one key; fix the others with --set")
    options = flags.given_options(solver)
    with Interruption() as interruption:
        from pfgd_cli.app.job import Job
        from pfgd_cli.app.outputs import Outputs
        from pfgd_cli.app.sweep import Sweep
        from pfgd_cli.cli import reports
        from pfgd_cli.cli.progress import Display

        plan = Sweep.parse(over[0])
        table = _Table(plan, None if output == "-" else Path(output), as_json)
        outputs = Outputs(written_by_caller=[] if output == "-" else [output])
        job = Job(problem, outputs, overrides, relax, options, warm_start=warm_start)
        statuses = []
        with Display(len(plan.values), quiet, verbose) as display:
            steps = plan.run(job, out_dir, lambda i: display.watch(i, plan.setting(i)), interruption)
            for i, (record, report) in enumerate(steps):
                display.finish(i)
                statuses.append(report.result.status)
                if statuses == ["invalid_input"]:  # most likely the file or the key, and so all the others too
                    raise InputError(report.result.message)
                reports.tell_failure(plan.setting(i), report, verbose)
                table.add(record)
                display.resume()
        table.save(whole="interrupted" not in statuses)
    sys.exit(reports.exit_code(statuses, interruption))


class _Table:
    """Goes to standard output line by line, or to its file at the end."""

    def __init__(self, plan: Sweep, path: Path | None, as_json: bool) -> None:
        from pfgd_cli.app.outputs import check_extension
        from pfgd_cli.formats import traces

        if path:
            check_extension(path, traces.EXTENSIONS, "a sweep's table")
        self.plan, self.path, self.as_json = plan, path, as_json
        self.records: list[Record] = []

    def add(self, record: Record) -> None:
        from pfgd_cli.formats import traces

        first, columns = not self.records, self.plan.columns
        self.records.append(record)
        if self.as_json:
            print_result([traces.line(".jsonl", columns, record)])
        elif not self.path and sys.stdout and sys.stdout.isatty():
            print_result([self._for_eyes(*columns[:-1]) * first, self._for_eyes(*self._cells(record))])
        elif not self.path:
            print_result([traces.header(".csv", columns) * first, traces.line(".csv", columns, record)])

    def _cells(self, record: Record) -> list[str]:
        value = record[self.plan.key]
        shown = value if isinstance(value, str) else number(value, ".7g")
        counts = [number(record[key], ",") for key in ("nonzeros", "iterations")]
        return [shown, record["status"], number(record["objective"], ".10g"), *counts, duration(record["seconds"])]

    def _for_eyes(self, *cells: str) -> str:
        widths = (max(len(self.plan.key), 11), 10, 16, 9, 10, 8)
        return " ".join(printable(cell).rjust(width) for cell, width in zip(cells, widths, strict=True)) + "\n"

    def save(self, whole: bool) -> None:
        from pfgd_cli.app.outputs import partial_path
        from pfgd_cli.formats import traces
        from pfgd_cli.formats.solutions import write_text

        if self.path:
            extension, columns = self.path.suffix.lower(), self.plan.columns
            lines = [traces.line(extension, columns, record) for record in self.records]
            write_text(self.path if whole else partial_path(self.path), [traces.header(extension, columns), *lines])
