"""What a `Solver` saves after a change of the data, beside cold solves."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.contest import Settings
from benchmarks.model import Model, Unsupported
from benchmarks.page import figure, table
from benchmarks.peers import PEERS
from benchmarks.sparse_models import MODELS
from benchmarks.timer import Timer
from pfgd_cli import Problem, Solver, solve
from pfgd_cli.app.families import generate

UPDATED = ("control", "portfolio", "dispatch", "calibration", "grid", "storage")
SLIGHT = 0.01
LARGE = 0.6  # each entry moves by up to this share
AGREEMENT = 1e-5


def changed(keys: dict[str, Any], what: str, share: float, rng: np.random.Generator) -> dict[str, Any]:
    """The keys that move each entry of the rows' sides, or of the first term's array, by up to that share."""

    def factors(shape: Any) -> Any:
        return rng.uniform(1 - share, 1 + share, shape)

    if what == "costs" and "f" not in keys:
        return {"gamma": keys.get("gamma", 0.0) * factors(keys["A"].shape[1])}
    if what == "costs":
        first, *rest = keys["f"]
        name = next((name for name in ("weight", "prior", "rate") if name in first), "weight")
        values = first.get(name, 1.0)
        return {"f": [first | {name: values * factors(np.shape(values))}, *rest]}
    moves = factors(keys["A"].shape[0])
    if "b" in keys:
        return {"b": keys["b"] * moves}
    return {"row_bounds": {side: values * moves for side, values in keys["row_bounds"].items()}}


def _piqp_seconds(problem: Problem, settings: Settings) -> float:
    timed = Timer(0)
    try:
        PEERS["piqp"].solve(Model(problem), timed)
    except Unsupported:
        return np.nan
    return timed.seconds if timed.seconds < settings.time_limit else np.nan


def _gains(keys: dict[str, Any], what: str, share: float, settings: Settings) -> str:
    """Over a cold solve, and after a slight change over PIQP's. The times are sums over several changes."""
    rng = np.random.default_rng(settings.seed)
    solver = Solver(Problem(**keys), time_limit=settings.time_limit)
    solver.solve()
    again = cold = piqp = 0.0
    for _ in range(settings.repeats):
        changes = changed(keys, what, share, rng)
        began = time.perf_counter()
        solver.update(**changes)
        found = solver.solve()
        again += time.perf_counter() - began
        problem = Problem(**keys | changes)
        wanted = solve(problem, time_limit=settings.time_limit)
        cold += wanted.seconds["solve"]
        piqp += _piqp_seconds(problem, settings) if share == SLIGHT else np.nan
        objectives = found.objective or 0.0, wanted.objective or 0.0
        if found.status != wanted.status or not np.isclose(*objectives, rtol=AGREEMENT, atol=0):
            return "the answers differ"
    return figure(cold / again) + (f" ({figure(piqp / again)})" if np.isfinite(piqp) else "")


def _row(name: str, settings: Settings) -> Iterator[str]:
    if name in MODELS:
        keys = MODELS[name](np.random.default_rng(settings.seed), settings.scale)
    else:
        keys = generate(name, settings.scale, settings.seed)
    yield f"`{name}`"
    for share in (SLIGHT, LARGE):
        yield from (_gains(keys, what, share, settings) for what in ("b", "costs"))


def warm(settings: Settings) -> str:
    header = [f"{what} by {share:.0%}" for share in (SLIGHT, LARGE) for what in ("b", "Costs")]
    return table(["Workload", *header], [list(_row(name, settings)) for name in settings.workloads or UPDATED])
