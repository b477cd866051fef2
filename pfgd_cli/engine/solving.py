"""`solve` and `describe`."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pfgd_cli.engine.report import fill
from pfgd_cli.engine.run import Outcome, Run
from pfgd_cli.engine.shares import Shares
from pfgd_cli.engine.watch import Watch
from pfgd_cli.kkt.system import NewtonSystem
from pfgd_cli.methods.choice import choose
from pfgd_cli.methods.interior_point.coupled import Coupled
from pfgd_cli.model.options import Options, read_options
from pfgd_cli.model.problem import Problem, ProblemData, data_of
from pfgd_cli.model.result import Result
from pfgd_cli.parallel.communicator import Communicator
from pfgd_cli.parallel.threads import THREADED_ROWS, run_shares
from pfgd_cli.presolve.lift import lift
from pfgd_cli.standard.form import Scaling, StandardForm, form_of
from pfgd_cli.standard.layout import block_count, cut_columns, find_layout
from pfgd_cli.standard.points import warm_point


def solve(
    problem: Problem,
    *,
    warm_start: Result | None = None,
    on_iteration: Callable[[dict[str, Any]], None] | None = None,
    stop: Callable[[], bool] | None = None,
    **options: Any,
) -> Result:
    """Solve a problem. `options` are the keys of `solver:`, and override the problem's.

    `on_iteration` gets each record of the trace. Once `stop()` is true, the best point so far is returned as
    `interrupted`. Nothing is printed.
    """
    began, data = time.perf_counter(), data_of(problem)
    chosen = chosen_options(data, options)
    watch = Watch(chosen, data.sign, on_iteration, stop, began)
    with np.errstate(all="ignore"):
        form = form_of(data)
        layout = find_layout(form)
        methods, reason = choose(form, len(layout.border), chosen)
        start = warm_point(data, form, warm_start) if warm_start else None
        columns = cut_columns(form, layout, 1 if methods[0] == "support" else chosen.cores)
        shares = Shares(form, columns, [layout.rows_of(share) for share in columns])

        def work(comm: Communicator) -> Outcome:
            with np.errstate(all="ignore"):
                share = form.share(columns[comm.rank], shares.row_ids[comm.rank], len(layout.border), comm)
                mine = shares.cut(start, comm.rank) if start else None
                return Run(share, chosen, replace(watch, comm=comm), mine).outcome(methods)

        outcomes = run_shares(work, len(columns), _blas_cores(form, len(layout.border), chosen))
        result = result_of(problem.name, data, chosen, shares, outcomes, f"{methods[0]}: {reason}")
    result.seconds["solve"] = time.perf_counter() - began
    return result


def _blas_cores(form: StandardForm, border: int, options: Options) -> int | None:
    light = not options.threads and not form.matrix.head and form.n + form.m < 10_000 and border <= 100
    if light or form.matrix.entries <= 1000 and form.m <= 60:
        return None
    heavy = border >= THREADED_ROWS or form.matrix.entries > 1_000_000
    return options.cores if heavy else 1


def result_of(
    name: str, data: ProblemData, options: Options, shares: Shares, outcomes: list[Outcome], choice: str
) -> Result:
    result = Result(problem=name, status="", tol=options.tolerance)
    fill(result, data, shares, outcomes)
    remarks = [f"auto chose {choice}"] * (options.method == "auto")
    result.message = "; ".join(
        dict.fromkeys([*([result.message] if result.message else remarks), *outcomes[0].remarks])
    )
    return result


def describe(problem: Problem, **options: Any) -> dict[str, Any]:
    """What a solve would find in the problem's structure, and the method that it would take."""
    data = data_of(problem)
    form = form_of(data)
    layout = find_layout(form)
    methods, reason = choose(form, len(layout.border), chosen_options(data, options))
    factorization = "none"
    if methods[0] == "newton":
        share = form.share(slice(0, form.n), layout.rows_of(slice(0, form.n)), len(layout.border), Communicator())
        lifted = lift(share, Scaling(np.ones(form.n), np.ones(form.m))).form
        curvature = Coupled(lifted).pattern() if lifted.blocks else None
        factorization = NewtonSystem(lifted.matrix, lifted.shared, lifted.comm, curvature).description
    linking = int(layout.linking.sum())
    found = {"blocks": block_count(form, ~layout.linking), "local_rows": form.m - linking, "linking_rows": linking}
    return {"method": methods[0], "reason": reason, "factorization": factorization, **found}


def chosen_options(data: ProblemData, given: dict[str, Any]) -> Options:
    return read_options(data.solver | {name: value for name, value in given.items() if value is not None})
