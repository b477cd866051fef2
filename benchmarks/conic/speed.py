"""The five conic models through CVXPY, beside Clarabel and ECOS.

python -m benchmarks.conic.speed MODEL SIZE SOLVER SEED CALLS times one of them, and prints its figures as JSON.
"""

import json
import sys
import time
from statistics import median
from typing import Any

import numpy as np

from benchmarks.contest import Settings, run_process
from benchmarks.page import figure, table

PEERS = ("CLARABEL", "ECOS")
AGREEMENT = 1e-5  # of the optimal values
SMALL_CALLS = 7  # times the repeats; the first call in a process also pays for imports
SECONDS_TO_BUILD = 10.0


def measure(name: str, size: int, solver: str, seed: int, calls: int) -> dict[str, Any]:
    """Each call is on a new problem. `solve` is all of a call but CVXPY's compiling."""
    import pfgd_cli.cvxpy  # noqa: F401
    from benchmarks.conic.models import MODELS

    times = []
    for _ in range(calls):
        problem = MODELS[name].build(np.random.default_rng(seed), size)
        began = time.perf_counter()
        problem.solve(solver=solver)
        call = time.perf_counter() - began
        times.append((call, call - problem.compilation_time))
    call, solve = map(median, zip(*times, strict=True))
    steps = problem.solver_stats.num_iters
    return {"status": problem.status, "value": problem.value, "call": call, "solve": solve, "iterations": steps}


def _run(name: str, size: int, solver: str, settings: Settings, calls: int) -> dict[str, Any]:
    command = [sys.executable, "-m", "benchmarks.conic.speed", name, size, solver, settings.seed, calls]
    limit = settings.time_limit + SECONDS_TO_BUILD
    process = run_process(command, limit)
    if process.code:
        return {"status": f"over {settings.time_limit:g} s" if process.wall >= limit else "failed"}
    return json.loads(process.output.splitlines()[-1])


def _line(name: str, size: int, settings: Settings, calls: int, peer_calls: int) -> list[str]:
    ours = _run(name, size, "PFGD", settings, calls)
    if ours["status"] != "optimal":
        return [f"`{name}`", f"{size:,}", ours["status"], *["-"] * 4]
    peers = [_run(name, size, peer, settings, peer_calls) for peer in PEERS]
    for run in peers:
        if "value" in run and not abs(run["value"] - ours["value"]) <= AGREEMENT * abs(ours["value"]):
            run["status"] = "another optimum"
    right = [run for run in peers if run["status"].startswith("optimal")]
    cells = [figure(run["call"], "s") if run in (ours, *right) else run["status"] for run in (ours, *peers)]
    ratios = [figure(min(run[part] for run in right) / ours[part]) if right else "-" for part in ("call", "solve")]
    return [f"`{name}`", f"{size:,}", *cells, *ratios]


def cones(settings: Settings) -> str:
    from benchmarks.conic.models import MODELS

    calls = SMALL_CALLS * settings.repeats
    lines = [_line(name, model.small, settings, calls, calls) for name, model in MODELS.items()]
    for name, model in MODELS.items():
        lines.append(_line(name, max(round(settings.scale * model.large), model.small), settings, settings.repeats, 1))
    return table(["Model", "Size", "pfgd", "Clarabel", "ECOS", "Faster peer / pfgd", "Without compiling"], lines)


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1], int(sys.argv[2]), sys.argv[3], int(sys.argv[4]), int(sys.argv[5]))))
