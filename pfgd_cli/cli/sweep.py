"""pfgd sweep"""

from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pfgd_cli.app.interruption import Aborted, Interruption
from pfgd_cli.app.streams import print_result, printable
from pfgd_cli.cli import flags
from pfgd_cli.cli.mpi import refuse_copies
from pfgd_cli.cli.text import complain, duration, number
from pfgd_cli.model.errors import InputError

if TYPE_CHECKING:
    from pfgd_cli.app.job import Record
    from pfgd_cli.app.sweep import Sweep

_WIDTHS = {"status": 10, "objective": 16, "nonzeros": 9, "iterations": 10, "seconds": 8}
_OTHER_WIDTH = 11  # holds most figures of seven digits


@click.command(
    epilog=flags.example(
        "pfgd sweep plan.yaml --over b.0=100,110,120",
        "pfgd sweep fit.yaml --over gamma=log:1:1e-3:20 -o path.csv --x coefficients.csv",
        "pfgd sweep survey.yaml --over table.columns.w=rep1..rep80 --x replicates.csv",
        "pfgd sweep grid.yaml --scenarios winters.csv -j 4 -o costs.csv",
    )
)
@click.argument("problem", type=flags.FILE)
@click.option(
    "--over",
    multiple=True,
    metavar="KEY=VALUES",
    help="A key as for --set, and its values: A,B,C or rep1..rep80 or log:FIRST:LAST:COUNT or lin:FIRST:LAST:COUNT.",
)
@click.option(
    "--scenarios", type=flags.FILE, help="In place of --over: a table with a line for each scenario, headed by keys."
)
@click.option(
    "-o",
    "--output",
    type=flags.FILE,
    default="-",
    help="The table: .csv, .jsonl or .parquet. Default: standard output.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the table as JSON Lines.")
@click.option("--x", "x_file", type=flags.FILE, help="All the solutions, a column for each: .csv or .parquet.")
@click.option("--join", is_flag=True, help="Start the file of --x with the table's own columns, not just the names.")
@click.option("--out-dir", type=click.Path(), metavar="DIR", help="Keep the solutions, as DIR/STEM.N.solution.h5.")
@click.option("--cold", is_flag=True, help="Start no solve from another's solution.")
@click.option("-j", "--jobs", type=click.IntRange(1), default=1, metavar="N", help="Run N solves at once.")
@flags.overrides
@flags.warm_start
@flags.relax
@flags.sampling
@flags.quiet
@flags.verbose
@flags.solver
def sweep(
    problem: str,
    over: tuple[str, ...],
    scenarios: str | None,
    output: str,
    as_json: bool,
    x_file: str | None,
    join: bool,
    out_dir: str | None,
    cold: bool,
    jobs: int,
    overrides: tuple[str, ...],
    warm_start: str | None,
    relax: bool,
    quiet: bool,
    verbose: bool,
    **solver: Any,
) -> None:
    """Solve at many values of one key, or in many scenarios, each from the last solution.

    The table has a line for each: status, objective, nonzeros, iterations, seconds, each named term's value and each
    named set's price. The exit code is that of a batch of these solves.
    """
    refuse_copies("start a sweep without mpiexec")
    if len(over) > 1:
        raise click.UsageError("a sweep is over one key; fix the others with --set, or change several with --scenarios")
    if bool(over) == bool(scenarios):
        raise click.UsageError("give either --over or --scenarios")
    if join and not x_file:
        raise click.UsageError("--join shapes the file of --x, which is not given")
    options = flags.given_options(solver)
    with Interruption() as interruption:
        with flags.unwatched_by_gc():
            from pfgd_cli.app import sweep_outputs
            from pfgd_cli.app.job import Job
            from pfgd_cli.app.outputs import Outputs, check_extension, partial_path, with_partials
            from pfgd_cli.app.preparation import prepared
            from pfgd_cli.cli import reports
            from pfgd_cli.cli.progress import Display
            from pfgd_cli.io.problems.named_files import located, stored_in
            from pfgd_cli.io.results import solution_tables, traces

        plan = _plan(over, scenarios, options)
        table_file = None if output == "-" else output
        if table_file:
            check_extension(Path(table_file), traces.TABLE_EXTENSIONS, "a sweep's table")
        if x_file:
            check_extension(Path(x_file), solution_tables.EXTENSIONS, "the file of --x")
        outputs = Outputs(join=join)
        follows = not cold and not plan.solver_keys
        job = Job(
            problem, outputs, overrides, relax, options, warm_start=warm_start, follows=follows, wants_x=bool(x_file)
        )
        also_read = stored_in(located(scenarios)) if scenarios else []
        work = plan.jobs(job, out_dir)
        try:
            with interruption.abortable():
                work = prepared(work, also_read, with_partials([table_file, x_file]))
        except Aborted:
            sys.exit(128 + interruption.number)
        printer = _Printer(as_json) if as_json or not table_file else None
        solutions = sweep_outputs.Solutions(join)
        records: list[Record] = []
        with Display(len(plan.cases), quiet, verbose) as display:
            label = plan.label if verbose else lambda i: plan.cases[i].name  # the live display has little room
            for i, report in plan.run(work, jobs, lambda i: display.watch(i, label(i)), interruption):
                if i == 0 and report.result.status == "invalid_input":  # most likely the file or a key, as for the rest
                    raise InputError(report.result.message)
                records.append(plan.record(i, report))
                solutions.add(plan.cases[i].name, report.x)
                if printer or report.result.status != "optimal":
                    with display.paused():
                        reports.tell_failure(plan.label(i), report, verbose)
                        if printer:
                            printer.add(records[-1])
        statuses = [record["status"] for record in records]
        place = partial_path if "interrupted" in statuses else Path
        if x_file:
            solutions.write(place(Path(x_file)))
        if table_file:
            sweep_outputs.write_records(place(Path(table_file)), records)
    sys.exit(reports.exit_code(statuses, interruption))


def _plan(over: tuple[str, ...], scenarios: str | None, options: dict[str, Any]) -> Sweep:
    from pfgd_cli.app.sweep import Sweep

    warnings: list[str] = []
    plan = Sweep.of_scenarios(scenarios, warnings) if scenarios else Sweep.parse(over[0])
    for text in warnings:
        complain("warning", text)
    for steps in plan.solver_keys:
        if steps and steps[0] in options:
            raise click.UsageError(f"--{steps[0].replace('_', '-')} would override each value of solver.{steps[0]}")
    return plan


class _Printer:
    """The table on standard output, line by line. The first line settles the columns."""

    def __init__(self, as_json: bool) -> None:
        self._as_json = as_json
        self._columns: list[str] = []

    def add(self, record: Record) -> None:
        from pfgd_cli.app.sweep_outputs import flat
        from pfgd_cli.io.results import traces

        first = not self._columns
        columns = self._columns = self._columns or list(record)
        if self._as_json:
            print_result([traces.line(".jsonl", columns, record)])
        elif sys.stdout and sys.stdout.isatty():
            cells = {key: _shown(key, flat(record).get(key)) for key in columns if key not in ("solution", "warnings")}
            print_result([_for_eyes({key: key for key in cells}) * first, _for_eyes(cells)])
        else:
            print_result([traces.header(".csv", columns) * first, traces.line(".csv", columns, flat(record))])


def _shown(key: str, value: Any) -> str:
    if isinstance(value, str):
        return value
    if key == "seconds":
        return duration(value)
    return number(value, {"objective": ".10g", "nonzeros": ",", "iterations": ","}.get(key, ".7g"))


def _for_eyes(cells: dict[str, str]) -> str:
    widths = (_WIDTHS.get(key, max(len(key), _OTHER_WIDTH)) for key in cells)
    return " ".join(printable(cell).rjust(width) for cell, width in zip(cells.values(), widths, strict=True)) + "\n"
