"""Jobs on the ranks of an MPI run. Only the first rank speaks and writes."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from pfgd_cli.app.digest import digest
from pfgd_cli.app.interruption import Interruption
from pfgd_cli.app.job import Job, Report, Watcher, run, solving
from pfgd_cli.app.outputs import Outputs
from pfgd_cli.app.preparation import Work
from pfgd_cli.io.files.streamed import on_first_rank
from pfgd_cli.io.results.solution_reader import read_solution
from pfgd_cli.io.sharded.problem_shard import ProblemShard, read_shard
from pfgd_cli.model.errors import InputError
from pfgd_cli.solver.engine.plan import NeedsOneShard
from pfgd_cli.solver.engine.ranks import solve_shard
from pfgd_cli.support.parallel.mpi import Ranks


def decided_by_first(decide: Callable[[], Work], ranks: Ranks) -> Work:
    """The first rank may be the only one that sees the outputs and standard input."""
    work = ranks.together(lambda: ranks.first(None if ranks.rank else decide()))
    assert work
    return work


def run_on_ranks(
    jobs: Sequence[Job], ranks: Ranks, watcher_of: Callable[[int], Watcher], interruption: Interruption
) -> Iterator[tuple[int, Report]]:
    """Each job's number and report, one after another."""
    for i, job in enumerate(jobs):
        job = replace(
            job,
            defaults={"threads": ranks.cores},
            outputs=Outputs(join=job.outputs.join) if ranks.rank else job.outputs,
        )
        watcher = watcher_of(i)
        report = run(job, watcher, interruption, partial(_read_solve_write, ranks))
        watcher.ended()
        yield i, report.without_vectors()


def _read_solve_write(ranks: Ranks, job: Job, watcher: Watcher, interruption: Interruption, report: Report) -> None:
    def read(by_first_alone: bool) -> ProblemShard:
        alone = interruption.abortable
        shard = read_shard(job.path, job.relax, job.overrides, ranks, alone, by_first_alone, job.outputs.join)
        if not ranks.rank:
            job.outputs.check_join(shard.lines)
        return shard

    for by_first_alone in (False, True):
        start = time.perf_counter()
        shard = ranks.together(partial(read, by_first_alone))
        assert shard
        report.result.problem = shard.name
        report.result.seconds["read"] += time.perf_counter() - start
        try:
            ranks.together(partial(_solve_write, shard, ranks, job, watcher, interruption, report), shard.ranks)
            return
        except InputError as error:
            raise shard.locate(error) from None
        except NeedsOneShard:
            report.warn(f"{job.path} is solved by the first rank alone, as its rows tie the ranks too closely", watcher)
        del shard


def _solve_write(
    shard: ProblemShard, ranks: Ranks, job: Job, watcher: Watcher, interruption: Interruption, report: Report
) -> None:
    data, reading = shard.data, report.result.seconds["read"]
    assert data
    warm_start = read_solution(job.warm_start, lazily=True) if job.warm_start else None
    with solving(job, shard.warnings, shard.shape, data, watcher, interruption, report) as arguments:
        result, parts = solve_shard(
            shard.name, data, ranks, scenarios=shard.scenarios, warm_start=warm_start, **arguments
        )
    report.result, result.seconds["read"] = result, reading
    if job.wants_digest and result.status == "optimal":
        report.digest = digest(data, result, ranks)
    if shard.parts:
        report.tell_by_part(result, shard.parts, data, result.x)

    def write(vectors: dict[str, Any]) -> str | None:
        if declared := getattr(shard.lines, "parts", None):
            report.tell_by_part(result, declared, data, vectors["x"][:] if "x" in vectors else None)
        return job.outputs.write(replace(result, **vectors), data, shard.name_columns, shard.lines)

    start = time.perf_counter()
    report.solution = on_first_rank(write, parts, ranks)
    result.seconds["write"] = time.perf_counter() - start
