"""What a warm start saves: after a small change of the data, and along a sweep."""

import json
from collections.abc import Iterator, Sequence
from statistics import mean
from typing import Any

import numpy as np

from benchmarks.contest import PFGD, Settings, run_process
from benchmarks.page import figure, table, verdict
from pfgd_cli import Problem, Result, solve
from pfgd_cli.app.families import generate

WARM_STARTED = ("calibration", "dispatch", "grid", "exp_l1")
SWEPT = ("calibration", "dispatch", "exp_l1")
_WARM_SHARE = 0.5  # the target, of the cold time, after a change of b
_VALUES = 20


def changed(keys: dict[str, Any], what: str, seed: int) -> dict[str, Any]:
    """The keys with each entry of the rows' sides, or of the first term's array, moved by up to 1%."""
    rng = np.random.default_rng(seed)

    def factors(like: Any) -> Any:
        return rng.uniform(0.99, 1.01, np.shape(like))

    if what == "costs" and "f" not in keys:
        return keys | {"gamma": keys.get("gamma", 0.0) * factors(np.empty(keys["A"].shape[1]))}
    if what == "costs":
        first, *rest = keys["f"]
        name = next((name for name in ("weight", "prior", "rate") if name in first), "weight")
        values = first.get(name, 1.0)
        return keys | {"f": [first | {name: values * factors(values)}, *rest]}
    moves = factors(np.empty(keys["A"].shape[0]))
    if "b" in keys:
        return keys | {"b": keys["b"] * moves}
    return keys | {"row_bounds": {side: values * moves for side, values in keys["row_bounds"].items()}}


def _effort(result: Result) -> str:
    return (
        f"{result.iterations} in {figure(result.seconds['solve'], 's')}"
        if result.status == "optimal"
        else result.status
    )


def _agree(first: float | None, second: float | None) -> bool:
    return first is not None and second is not None and abs(first - second) <= 1e-5 * abs(second)


def _of_median_time(results: Sequence[Result]) -> Result:
    return sorted(results, key=lambda result: result.seconds["solve"])[len(results) // 2]


def _warm_starts(name: str, settings: Settings) -> Iterator[tuple[str, ...]]:
    keys = generate(name, settings.scale, settings.seed)
    start = solve(Problem(**keys), time_limit=settings.time_limit)
    for what in ("b", "costs"):
        problem = Problem(**changed(keys, what, settings.seed))
        turns = [
            [solve(problem, warm_start=given, time_limit=settings.time_limit) for given in (None, start)]
            for _ in range(settings.repeats)
        ]
        cold, warm = map(_of_median_time, zip(*turns, strict=True))
        right = cold.status == warm.status == "optimal" and _agree(warm.objective, cold.objective)
        share = warm.seconds["solve"] / cold.seconds["solve"]
        met = verdict(_WARM_SHARE, right and share <= _WARM_SHARE) if what == "b" else ""
        yield f"`{name}`", what, _effort(cold), _effort(warm), figure(share) if right else "the answers differ", met


def _sweep(name: str, settings: Settings) -> tuple[str, ...]:
    """A cold solve is the mean of three along the path, each of which the sweep must match."""
    path = settings.write(name)

    def lines(*arguments: object) -> list[dict[str, Any]]:
        output = run_process([*PFGD, *arguments, "--json", "--quiet"], _VALUES * settings.time_limit).output
        return [json.loads(line) for line in output.splitlines()]

    swept = lines("sweep", path, "--over", f"gamma=log:1e-3:1:{_VALUES}")
    if [line["status"] for line in swept] != ["optimal"] * _VALUES:
        return f"`{name}`", "not all optimal", "-", "-", "-"
    samples = [swept[0], swept[_VALUES // 2], swept[-1]]
    cold = [lines("solve", path, "--no-save", "--set", f"gamma={line['gamma']}")[0] for line in samples]
    if not all(_agree(one["objective"], other["objective"]) for one, other in zip(samples, cold, strict=True)):
        return f"`{name}`", "the answers differ", "-", "-", "-"
    steps, seconds = (sum(line[key] for line in swept) for key in ("iterations", "seconds"))
    cold_steps, cold_seconds = (
        mean(line["iterations"] for line in cold),
        mean(line["seconds"]["solve"] for line in cold),
    )
    efforts = f"{cold_steps:.0f} in {figure(cold_seconds, 's')}", f"{steps} in {figure(seconds, 's')}"
    return f"`{name}`", *efforts, figure(steps / max(cold_steps, 1)), figure(seconds / cold_seconds)


def warm(settings: Settings) -> str:
    rows = [row for name in settings.workloads or WARM_STARTED for row in _warm_starts(name, settings)]
    header = ["Workload", "1% change of", "Cold iterations", "Warm iterations", "Share of the time", "At most"]
    return table(header, rows)


def sweeps(settings: Settings) -> str:
    header = ["Workload", "Cold iterations", f"{_VALUES} values of gamma", "Cold solves, by iterations", "By time"]
    return table(header, [_sweep(name, settings) for name in settings.workloads or SWEPT])
