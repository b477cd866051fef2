"""`solve` and `describe`, in one process."""

import time
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from pfgd_cli.model.options import Options, read_options
from pfgd_cli.model.problem import ProblemData, ValidProblem, data_of
from pfgd_cli.model.result import ResultData
from pfgd_cli.solver.engine.agreement import run_with_copies
from pfgd_cli.solver.engine.partition import Partition, partition
from pfgd_cli.solver.engine.plan import NeedsOneShard, Plan, Tuning
from pfgd_cli.solver.engine.report import result_of
from pfgd_cli.solver.engine.run import Outcome, run
from pfgd_cli.solver.engine.shards import Shards
from pfgd_cli.solver.engine.watch import Watch
from pfgd_cli.solver.standard.decomposition import block_counts
from pfgd_cli.solver.standard.form import StandardForm, form_of
from pfgd_cli.solver.standard.layout import FEW_ROWS
from pfgd_cli.solver.standard.points import warm_point
from pfgd_cli.support.parallel.communicator import Communicator
from pfgd_cli.support.parallel.cores import blas_threads_pay
from pfgd_cli.support.parallel.threads import run_shards
from pfgd_cli.support.retained import Retained, retain_nothing, retained

T = TypeVar("T")

LIGHT_SIZE = 20_000  # numbers: finding BLAS's libraries takes 10 ms, which a smaller problem is spared
DENSE_WEIGHT = 1 / 8  # of an entry of a dense A among those, since it causes no fill
THREADED_ENTRIES = 3_000_000  # in a shorter product BLAS's threads gain little, and on a busy machine they lose much


def solve(problem: ValidProblem, **options: Any) -> ResultData:
    return solve_tuned(problem, Tuning(), **options)


def solve_tuned(
    problem: ValidProblem,
    tuning: Tuning,
    *,
    warm_start: ResultData | None = None,
    on_iteration: Callable[[dict[str, Any]], None] | None = None,
    stop: Callable[[], bool] | None = None,
    **options: Any,
) -> ResultData:
    began, data = time.perf_counter(), data_of(problem)
    chosen = chosen_options(data, options)
    watch = Watch(chosen, data.sign, on_iteration, stop, began)
    with np.errstate(all="ignore"), data.retained.in_use("whole"):
        form = form_of(data)
        blocks = [(block.index, block.sizes) for block in form.blocks]
        inputs = form.matrix, blocks, chosen.method, chosen.kkt, chosen.threads
        parts = retained("partition", inputs, lambda: partition(form, chosen, tuning))
        start = warm_point(data, form, warm_start) if warm_start else None

        def work(shards: Shards, shard: StandardForm) -> Outcome:
            own_watch = replace(watch, comm=shard.comm) if shard.comm.size > 1 else watch
            try:
                with own_watch.limiting():
                    plan = Plan(shard, chosen, tuning, bool(start))
                    plan.presolved.form.matrix.products = 0
                    runner = run_with_copies if len(shard.ties) else run
                    outcome = runner(plan, own_watch, start and shards.cut(start, shard.comm.rank))
                    if outcome.status in ("time_limit", "interrupted"):
                        retain_nothing()
                    return outcome
            finally:
                records.append(own_watch.records)

        records: list[int] = []
        try:
            shards, outcomes = _on_shards(work, form, parts, chosen, data.retained)
        except NeedsOneShard:
            watch.records = max(records)
            shards, outcomes = _on_shards(work, form, replace(parts, columns=[slice(0, form.n)]), chosen, Retained())
        result = result_of(problem.name, data, chosen, shards, outcomes)
    result.seconds["solve"] = time.perf_counter() - began
    return result


def describe(problem: ValidProblem, **options: Any) -> dict[str, Any]:
    """What a solve would find in the problem's structure, and its plan."""
    data, tuning = data_of(problem), Tuning()
    chosen = chosen_options(data, options)

    def work(shards: Shards, shard: StandardForm) -> dict[str, Any]:
        plan = Plan(shard, chosen, tuning)
        transforms = list(dict.fromkeys(transform.name for transform in plan.presolved.transforms))
        return {"threads": shard.comm.size, "presolve": transforms, "plan": plan.describe()}

    with np.errstate(all="ignore"):
        form = form_of(data)
        _, (planned, *_) = _on_shards(work, form, partition(form, chosen, tuning), chosen, Retained())
    return block_counts(form, data.parts) | planned


def chosen_options(data: ProblemData, given: dict[str, Any]) -> Options:
    return read_options(data.solver | {name: value for name, value in given.items() if value is not None})


def _on_shards(
    work: Callable[[Shards, StandardForm], T], form: StandardForm, parts: Partition, options: Options, kept: Retained
) -> tuple[Shards, list[T]]:
    layout, columns = parts.layout, parts.columns
    shards = Shards(form, columns, [layout.rows_of(form, shard) for shard in columns], links=parts.links)

    def on_shard(comm: Communicator) -> T:
        quiet = np.errstate(all="ignore") if comm.rank else nullcontext()  # each thread has its own
        with quiet, kept.in_use(comm.rank):
            return work(shards, shards.shard(comm.rank, len(layout.border), comm))

    blas_cores = _blas_cores(form, len(layout.border), options)
    return shards, run_shards(on_shard, len(columns), blas_cores, options.cores if blas_cores else 1)


def _blas_cores(form: StandardForm, border: int, options: Options) -> int | None:
    """None leaves BLAS alone."""
    matrix = form.matrix
    factored = min(border, form.n - form.m) if matrix.dense_entries else border
    entries = matrix.entries - (1 - DENSE_WEIGHT) * matrix.dense_entries
    is_light = form.n + form.m + entries + factored**2 < LIGHT_SIZE
    if is_light and (not options.threads or form.m <= FEW_ROWS):
        return None
    heavy = blas_threads_pay(factored)
    return options.cores if heavy or matrix.entries > THREADED_ENTRIES else 1
