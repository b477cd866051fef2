"""The solve of one MPI rank, which holds a range of the columns and every row's sides."""

import time
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from pfgd_cli.linalg.matrix.operators import ConstraintMatrix
from pfgd_cli.model.options import Options
from pfgd_cli.model.problem import ProblemData
from pfgd_cli.model.result import ResultData
from pfgd_cli.solver.engine.agreement import run_with_copies
from pfgd_cli.solver.engine.partition import may_copy_columns, partition, sharding_pays
from pfgd_cli.solver.engine.plan import NeedsOneShard, Plan, Tuning, fits_in_one_shard
from pfgd_cli.solver.engine.report import result_of
from pfgd_cli.solver.engine.run import run
from pfgd_cli.solver.engine.shards import Shards
from pfgd_cli.solver.engine.solving import chosen_options
from pfgd_cli.solver.engine.watch import Watch
from pfgd_cli.solver.standard.figures import price_groups
from pfgd_cli.solver.standard.form import StandardForm, coupling_of, form_of
from pfgd_cli.solver.standard.layout import FEW_ROWS, cheap_order
from pfgd_cli.solver.standard.linking import SHARED, LinkingColumns, linking_columns, without_columns
from pfgd_cli.solver.standard.points import warm_point
from pfgd_cli.support.arrays import Array, Index, expand, ranges
from pfgd_cli.support.parallel.communicator import Communicator
from pfgd_cli.support.parallel.threads import run_shards

LEAP = 10_000  # in a stored vector, a gap of more entries is not read through


def solve_shard(
    name: str,
    data: ProblemData,
    comm: Communicator,
    *,
    scenarios: Array | None = None,
    warm_start: ResultData | None = None,
    on_iteration: Callable[[dict[str, Any]], None] | None = None,
    stop: Callable[[], bool] | None = None,
    **options: Any,
) -> tuple[ResultData, dict[str, tuple[Index, Array]]]:
    """As `solve`, but of the vectors that grow with the variables the result has only this rank's entries.

    Those come second as well, by key, each with its positions in the whole vector. `scenarios` are the spans of the
    rows, if the problem was joined from parts.
    """
    began, chosen = time.perf_counter(), chosen_options(data, options)

    def work(_: Communicator) -> tuple[ResultData, Array]:
        shards, shared = _arranged(data, scenarios, comm, chosen)
        form, positions = shards.whole, _price_positions(data, shards.whole)
        start = (
            shards.cut(warm_point(data, form, _with_prices_at(warm_start, positions, comm)), 0) if warm_start else None
        )
        shard = shards.shard(0, shared, comm)
        watch = Watch(chosen, data.sign, on_iteration, stop, began, comm)
        with watch.limiting():
            runner = run_with_copies if len(shard.ties) else run
            outcome = runner(Plan(shard, chosen, Tuning(), bool(start)), watch, start)
        of_sets = shard.is_local[len(shard.ties) :]
        if comm.size > 1 and outcome.changes is not None and comm.any(outcome.changes[of_sets]):
            raise NeedsOneShard  # only one process numbers the sets' rows as a result lists them
        return result_of(name, data, chosen, shards, [outcome]), positions

    with np.errstate(all="ignore"):
        [(result, positions)] = run_shards(work, 1, chosen.cores, chosen.cores)
    result.seconds["solve"] = time.perf_counter() - began
    return result, _parts(result, data, positions)


def _with_prices_at(earlier: ResultData, positions: Array, comm: Communicator) -> ResultData:
    prices, total = earlier.local_prices, comm.sum(len(positions))
    if prices is None or len(prices) != total:
        return replace(earlier, local_prices=None)
    runs = np.split(positions, np.flatnonzero(np.diff(positions) > LEAP) + 1)
    parts = [prices[run[0] : run[-1] + 1][run - run[0]] for run in runs if len(run)]
    return replace(earlier, local_prices=np.concatenate([np.zeros(0), *parts]))


def _parts(result: ResultData, data: ProblemData, price_positions: Array) -> dict[str, tuple[Index, Array]]:
    columns = slice(data.variables.first, data.variables.first + data.variables.size)
    keys = ("x", "z", *["certificate"] * (result.status != "infeasible" and result.certificate is not None))
    parts: dict[str, tuple[Index, Array]] = {
        key: (columns, values) for key in keys if (values := getattr(result, key)) is not None
    }
    if result.variable_names:
        parts["variable_names"] = columns, np.array(result.variable_names, object)
    if result.x is not None:
        parts["local_prices"] = price_positions, np.zeros(0) if result.local_prices is None else result.local_prices
    return parts


def _arranged(data: ProblemData, scenarios: Array | None, comm: Communicator, options: Options) -> tuple[Shards, int]:
    """This rank's form with all the user's rows, the rows that it keeps, and how many of them are shared."""
    coupling, m = coupling_of(data.A, comm), data.rows.size
    if comm.size == 1:
        form = replace(form_of(data, coupling), scenarios=scenarios)
        layout = partition(form, options, Tuning()).layout
        columns = slice(0, form.n)
        return Shards(form, [columns], [layout.rows_of(form, columns)]), len(layout.border)
    holders = _row_holders(data, coupling, comm)
    links, copied = _linking_columns(data, coupling, scenarios, comm) if may_copy_columns(options) else (None, 0)
    if links and copied + np.count_nonzero(links.holders == SHARED) < np.count_nonzero(holders == SHARED):
        holders = links.holders
    else:
        links, copied = None, 0
    shared = holders == SHARED
    mine = np.maximum(holders, 0) == comm.rank  # the first answers for the shared rows
    form = replace(form_of(_with_misfits_of(data, mine, comm.rank), coupling), shared=m, comm=comm, scenarios=scenarios)
    border, kept = np.append(shared, np.zeros(form.m - m, bool)), np.append(mine, np.ones(form.m - m, bool))
    own = None if links else cheap_order(form, border)
    is_cheap = bool(links) or not comm.any(own is None)
    pays = sharding_pays(form, int(shared.sum()) + copied, is_cheap, options, Tuning())
    if not pays and fits_in_one_shard(form):
        raise NeedsOneShard
    own = np.flatnonzero(~border) if own is None else own
    rows = np.append(np.flatnonzero(shared), own[kept[own]])
    links = links and replace(links, holders=np.append(holders, np.full(form.m - m, comm.rank)))
    return Shards(form, [slice(0, form.n)], [rows], np.flatnonzero(~mine), links), int(shared.sum())


def _linking_columns(
    data: ProblemData, coupling: ConstraintMatrix, scenarios: Array | None, comm: Communicator
) -> tuple[LinkingColumns | None, int]:
    """This rank's, with the rows' holders if those do not count; and how many of all ranks' would need copies."""
    linking = linking_columns(coupling, scenarios, comm)
    if not comm.any(len(linking)):
        return None, 0
    homes = np.zeros(data.rows.size)
    homes[coupling.taken(linking).indices] = comm.rank
    links = LinkingColumns(linking, _row_holders(data, without_columns(coupling, linking), comm, comm.max(homes)))
    return links, int(comm.sum(links.copied(coupling, comm.rank)))


def _row_holders(data: ProblemData, coupling: ConstraintMatrix, comm: Communicator, homes: Array | int = 0) -> Array:
    """The rank of each of the user's rows, or `SHARED`. A row without entries goes to its home."""
    m = data.rows.size
    if coupling.dense_entries:
        return np.full(m, SHARED)
    touched = np.zeros(m)
    touched[coupling.sparse.indices] = 1
    users = comm.sum(touched)
    shared = users > 1
    for ball in data.misfit_blocks:
        shared[ball.index] = True
    if np.count_nonzero(~shared) <= FEW_ROWS:
        return np.full(m, SHARED)
    return np.where(shared, SHARED, np.where(users, comm.sum(comm.rank * touched), homes)).astype(np.int32)


def _with_misfits_of(data: ProblemData, rows: Array, rank: int) -> ProblemData:
    """A residual is a column, and so must lie on just one rank."""
    data = copy(data)
    picks = [(expand(index), np.flatnonzero(rows[index]), term) for index, term in data.misfit_terms]
    data.misfit_terms = [(index[kept], term.take(kept)) for index, kept, term in picks]
    data.misfit_blocks = [ball.take(np.full(len(ball.sizes), rank == 0)) for ball in data.misfit_blocks]
    return data


def _price_positions(data: ProblemData, form: StandardForm) -> Array:
    """Where this rank's local prices stand among those of a serial run: by set or term, and then block by block."""
    groups = [(group.owner.numbers[group.kept], group.lengths) for group in price_groups(data, form.comm.rank)]
    comm, positions, start = form.comm, [np.zeros(0, np.int64)], 0
    for numbers, lengths in groups:
        ends, totals = zip(*comm.gather((np.append(numbers[:1], numbers[-1:]), int(lengths.sum()))), strict=True)
        if (np.diff(np.concatenate(ends)) >= 0).all():
            positions.append(start + sum(totals[: comm.rank]) + np.arange(totals[comm.rank]))
        else:
            every = np.zeros(np.concatenate(ends).max() + 1, np.int64)
            every[numbers] = lengths
            every = comm.sum(every)
            positions.append(start + ranges((np.cumsum(every) - every)[numbers], lengths))
        start += sum(totals)
    return np.concatenate(positions)
