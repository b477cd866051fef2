"""pfgd solve"""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pfgd_cli.app.interruption import PIPE_CLOSED, Interruption
from pfgd_cli.app.streams import print_result, printable
from pfgd_cli.cli import flags
from pfgd_cli.cli.mpi import join_ranks, refuse_copies
from pfgd_cli.cli.text import complain
from pfgd_cli.io.files.atomic import is_stream

if TYPE_CHECKING:
    from pfgd_cli.app.job import Job, Report
    from pfgd_cli.app.preparation import Work


@click.command(
    epilog=flags.example(
        "pfgd solve plan.yaml -o plan.csv --rows prices.csv",
        "pfgd solve plan.yaml --set gamma=0.5 --warm-start plan.solution.h5",
        "pfgd solve problems/ --changed --out-dir results --jobs 4 --json | jq .objective",
        "mpiexec -n 8 pfgd solve big.h5 --mpi",
    )
)
@click.argument("problems", metavar="PROBLEM...", nargs=-1, required=True, type=flags.FILE)
@click.option(
    "-o",
    "--output",
    multiple=True,
    type=flags.FILE,
    help="The solution: .h5, .json, .npz, .csv or .parquet, or - for CSV on standard output. May be repeated. "
    "Default: STEM.solution.h5.",
)
@click.option(
    "--rows", type=flags.FILE, help="Each row's activity, sides and price: CSV or .parquet; - is standard output."
)
@click.option(
    "--join",
    is_flag=True,
    help="Give a CSV or Parquet solution the table's own lines and columns, and --rows the columns of group_by.",
)
@click.option("--as", "x_header", metavar="NAME", help="The header of the column x.")
@click.option(
    "--trace",
    type=flags.FILE,
    help="A record for each iteration: .csv or .jsonl, or - for JSON Lines on standard output. "
    "Default: STEM.trace.csv, beside the solution.",
)
@click.option("--out-dir", type=click.Path(), metavar="DIR", help="Where the default files go.")
@click.option("--no-save", is_flag=True, help="Write no default files.")
@click.option("--summaries", is_flag=True, help="Write each problem's summary to STEM.summary.json, beside its trace.")
@click.option("--changed", is_flag=True, help="Pass over a problem whose solution is from the same files and flags.")
@click.option("--keep-partial", is_flag=True, help="Write a result that is not optimal to the paths given, too.")
@click.option("--json", "as_json", is_flag=True, help="Print each problem's summary as a line of JSON.")
@flags.overrides
@flags.warm_start
@click.option("-j", "--jobs", type=click.IntRange(1), default=1, metavar="N", help="Solve N problems at once.")
@click.option("--mpi", is_flag=True, help="Share the columns among the ranks of mpiexec or srun.")
@flags.relax
@flags.sampling
@flags.quiet
@flags.verbose
@flags.solver
def solve(
    problems: tuple[str, ...],
    output: tuple[str, ...],
    rows: str | None,
    join: bool,
    x_header: str | None,
    trace: str | None,
    out_dir: str | None,
    no_save: bool,
    summaries: bool,
    changed: bool,
    keep_partial: bool,
    as_json: bool,
    overrides: tuple[str, ...],
    warm_start: str | None,
    jobs: int,
    mpi: bool,
    relax: bool,
    quiet: bool,
    verbose: bool,
    **solver: Any,
) -> None:
    """Solve problems, and write their solutions and traces.

    A PROBLEM is YAML, JSON, HDF5, LP, MPS, QPS or SMPS; - reads one from standard input, and a folder stands for
    the problems in it. A result that is not optimal goes to a file with .partial before its extension.

    Exit codes: 0 optimal, 1 numerical error, 2 invalid input, 3 infeasible, 4 unbounded, 5 a limit was reached,
    128 + the signal.
    """
    claims = [("-o", path) for path in output] + [("--rows", rows), ("--trace", trace)]
    _check_standard_output(claims, as_json)
    _check_columns(output, rows, join, x_header)
    if not mpi:
        refuse_copies("add --mpi")
    elif jobs > 1:
        raise click.UsageError("with --mpi, all ranks work on one problem at a time; leave out --jobs")
    options = flags.given_options(solver)
    with Interruption() as interruption:
        with flags.unwatched_by_gc():
            from pfgd_cli.app.batch import distinct_stems, problems_in, run_all
            from pfgd_cli.app.job import Job, Watcher
            from pfgd_cli.app.outputs import Outputs
            from pfgd_cli.app.preparation import work_of

        paths = [path for given in problems for path in problems_in(given)]
        if all(map(os.path.isdir, paths)):
            raise click.UsageError(f"the folder {printable(paths[0])} has no problem file directly in it")
        _check_count(len(paths), claims)
        shaped = partial(Outputs, rows=rows, keep_partial=keep_partial, join=join, x_header=x_header or "x")

        def outputs(stem: str) -> Outputs:
            has_own_folder = output and output[0] != "-" and not is_stream(output[0])
            folder = Path(output[0]).parent if has_own_folder else Path(out_dir or "")
            summary = str(folder / f"{stem}.summary.json") if summaries else None
            if no_save or "-" in output:
                return shaped(output, trace=trace, summary=summary, folder=out_dir if summaries else None)
            return shaped(
                output or [str(folder / f"{stem}.solution.h5")],
                trace=trace or str(folder / f"{stem}.trace.csv"),
                summary=summary,
                folder=out_dir,
                is_named_in_folder=bool(out_dir) and not output,
            )

        stems = distinct_stems(paths)
        job_of = partial(Job, overrides=overrides, relax=relax, options=options, warm_start=warm_start)
        alone = len(paths) == 1
        work = [
            job_of(path, outputs(stem), only_if_changed=changed, wants_digest=alone and not quiet)
            for path, stem in zip(paths, stems, strict=True)
        ]
        if changed and not work[0].outputs.main_solution:
            raise click.UsageError("--changed goes by the first solution, which must be a .h5, .json or .npz file")
        settle = partial(work_of, work, interruption)
        run: Callable[..., Iterator[tuple[int, Report]]] = partial(run_all, processes=jobs)
        if mpi:
            ranks = join_ranks(interruption)
            from pfgd_cli.app.ranks import decided_by_first, run_on_ranks

            settle = partial(decided_by_first, settle, ranks)
            run = partial(run_on_ranks, ranks=ranks)
            if ranks.rank:  # the first rank tells the outcome, and a launcher takes its exit code for the job's
                list(run(list(settle().to_run.values()), watcher_of=lambda _: Watcher(), interruption=interruption))
                return
        code = _run(work, settle(), stems, run, interruption, as_json, quiet, verbose)
    sys.exit(code)


def _check_standard_output(claims: Sequence[tuple[str, str | None]], as_json: bool) -> None:
    printing = [f"{flag} -" for flag, path in claims if path == "-"] + ["--json"] * as_json
    if len(printing) > 1:
        raise click.UsageError(f"{printing[0]} and {printing[1]} both claim standard output")


def _check_count(problems: int, claims: Sequence[tuple[str, str | None]]) -> None:
    for flag, path in claims:
        if path is not None and problems > 1:
            raise click.UsageError(f"{flag} names one file, but there are {problems} problems; use --out-dir")


def _check_columns(output: Sequence[str], rows: str | None, join: bool, x_header: str | None) -> None:
    has_table = any(path == "-" or path.lower().endswith((".csv", ".parquet")) or is_stream(path) for path in output)
    if x_header is not None and x_header.strip() in ("", "z"):
        raise click.UsageError("--as needs a name, and z is that of the bounds' prices")
    if x_header and not has_table or join and not has_table and not rows:
        flag = "--as" if x_header else "--join"
        raise click.UsageError(f"{flag} shapes a CSV or Parquet file; name one, as in -o solution.csv")


def _run(
    jobs: Sequence[Job],
    work: Work,
    labels: Sequence[str],
    run: Callable[..., Iterator[tuple[int, Report]]],
    interruption: Interruption,
    as_json: bool,
    quiet: bool,
    verbose: bool,
) -> int:
    from pfgd_cli.app.job import save_summary
    from pfgd_cli.cli import reports
    from pfgd_cli.cli.progress import Display
    from pfgd_cli.io.files.records import json_line

    ended: dict[int, Report] = {}

    def note(i: int, report: Report) -> None:
        ended[i] = report
        try:
            print_result([json_line(report.summary)] if as_json else [])
        except BrokenPipeError:
            interruption.request(PIPE_CLOSED)

    if work.refusal:
        complain("error", work.refusal)
    for i, report in work.settled.items():
        note(i, report)
        if len(jobs) == 1 and report.is_unchanged and not quiet:
            reports.tell_summary(report)
    outputs, numbers = jobs[0].outputs, list(work.to_run)
    shares_screen = "-" in (*outputs.solutions, outputs.rows, outputs.trace, jobs[0].path)
    with Display(len(numbers), quiet, verbose, live=bool(numbers) and not shares_screen) as display:
        running = run(
            list(work.to_run.values()),
            watcher_of=lambda k: display.watch(k, labels[numbers[k]]),
            interruption=interruption,
        )
        for k, report in running:
            i = numbers[k]
            save_summary(jobs[i], report)
            with display.paused():
                if len(jobs) == 1 and not quiet and report.result.method:
                    reports.tell_summary(report)
                else:
                    reports.tell_failure(labels[i], report, verbose)
                note(i, report)
    if len(jobs) > 1 and not quiet and not work.refusal:
        reports.tell_table(labels, [ended[i] for i in range(len(jobs))])
    return reports.exit_code([report.result.status for report in ended.values()], interruption)
