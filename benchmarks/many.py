"""Jobs with many like parts: the replicates of a calibration, and problems whose parts are listed one by one."""

import json
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import yaml

from benchmarks.contest import PFGD, Settings, run_process
from benchmarks.page import figure, table, verdict
from pfgd_cli import Problem, Result, load, solve

Keys = dict[str, Any]

RECORDS = 50_000
REPLICATES = 80
MARGINS = {"region": 12, "age": 8, "sex": 2, "education": 5}  # each one's groups
REPLICATES_TARGET = 20  # cold solves
PARTS = 1000
BLOCK = 3
LISTED_TARGET = 3  # times the batched form
WHERE_ROWS = 3000
WHERE_TARGET = 1.0  # seconds


def _write_table(path: Path, columns: dict[str, Any]) -> None:
    np.savetxt(path, np.column_stack(list(columns.values())), "%.7g", ",", header=",".join(columns), comments="")


def _survey(settings: Settings) -> Path:
    """Fay's replicates: each halves a random half of the weights, and raises the others alike."""
    rng, records = np.random.default_rng(settings.seed), round(RECORDS * settings.scale)
    weight = rng.lognormal(3, 0.5, records)
    groups = {name: rng.integers(0, count, records) for name, count in MARGINS.items()}
    weights = {f"rep{i + 1}": weight * rng.choice([0.5, 1.5], records) for i in range(REPLICATES)}
    _write_table(settings.scratch / "survey.csv", groups | {"weight": weight} | weights)
    truth = weight * np.exp(sum(rng.normal(0, 0.1, count)[groups[name]] for name, count in MARGINS.items()))
    totals = {name: dict(enumerate(np.bincount(group, truth).tolist())) for name, group in groups.items()}
    keys = {
        "table": {"file": "survey.csv", "columns": {"w": "weight"}},
        "f": {"type": "entropy", "prior": {"column": "w"}},
        "constraints": [{"group_by": name, "equals": equals} for name, equals in totals.items()],
    }
    path = settings.scratch / "survey.yaml"
    path.write_text(yaml.safe_dump(keys), encoding="utf-8")
    return path


def replicates(settings: Settings) -> str:
    """Whole commands, each of which writes its weights."""
    path, weights = _survey(settings), settings.scratch / "weights.parquet"

    def seconds(count: int, *arguments: object) -> tuple[float, float]:
        """Of the command, and of the solves within it."""
        command = [*PFGD, *arguments, "--json", "--quiet"]
        runs = [run_process(command, count * settings.time_limit) for _ in range(settings.repeats)]
        lines = [json.loads(line) for line in runs[0].output.splitlines()]
        if [line["status"] for line in lines] != ["optimal"] * count:
            return np.nan, np.nan
        solves = [line["seconds"] for line in lines]
        return median(run.wall for run in runs), sum(solves) if count > 1 else solves[0]["solve"]

    one = seconds(1, "solve", path, "-o", weights)
    swept = seconds(REPLICATES, "sweep", path, "--over", f"table.columns.w=rep1..rep{REPLICATES}", "--x", weights)
    rows = [
        [title, figure(cold, "s"), figure(every, "s"), figure(every / cold)]
        + [verdict(REPLICATES_TARGET, every <= REPLICATES_TARGET * cold)]
        for title, cold, every in zip(("The whole command", "The solves alone"), one, swept, strict=True)
    ]
    return table(["Raking", "One weight", f"{REPLICATES} replicates", "In cold solves", "At most"], rows)


def _timed(call: Callable[[], Any], settings: Settings) -> tuple[float, Any]:
    seconds = []
    for _ in range(settings.repeats + 1):  # the first loads what is needed
        start = time.perf_counter()
        returned = call()
        seconds.append(time.perf_counter() - start)
    return median(seconds[1:]), returned


def _listed_beside_batched(title: str, forms: tuple[Keys, Keys], settings: Settings) -> Iterator[list[str]]:
    problems = [Problem(**keys) for keys in forms]
    jobs = {
        "to solve": [partial(solve, problem) for problem in problems],
        "to build and solve": [partial(_built_and_solved, keys) for keys in forms],
    }
    for job, calls in jobs.items():
        (slow, first), (fast, second) = (_timed(call, settings) for call in calls)
        agree = first.status == second.status == "optimal" and np.isclose(first.objective, second.objective, 1e-5)
        times = figure(slow / fast) if agree else "the answers differ"
        met = verdict(LISTED_TARGET, agree and slow <= LISTED_TARGET * fast)
        yield [f"{title}, {job}", figure(slow, "s"), figure(fast, "s"), times, met]


def _built_and_solved(keys: Keys) -> Result:
    return solve(Problem(**keys))


def _where_beside_group_by(settings: Settings) -> list[str]:
    rng = np.random.default_rng(settings.seed)
    zones = np.arange(10 * WHERE_ROWS) % WHERE_ROWS
    _write_table(settings.scratch / "zones.csv", {"zone": zones, "weight": rng.uniform(1, 2, len(zones))})
    keys = {"table": {"file": "zones.csv"}, "f": {"type": "quadratic", "weight": {"column": "weight"}}}
    forms = [{"name": f"zone{zone}", "where": {"zone": zone}, "equals": 1} for zone in range(WHERE_ROWS)]
    path, seconds, objectives = settings.scratch / "zones.yaml", [], []
    for constraints in (forms, [{"group_by": "zone", "equals": 1}]):
        path.write_text(yaml.safe_dump(keys | {"constraints": constraints}), encoding="utf-8")
        loading, problem = _timed(lambda: load(path), settings)
        seconds.append(loading)
        objectives.append(solve(problem).objective)
    agree = np.isclose(*objectives, rtol=1e-5)
    times = figure(seconds[0] / seconds[1]) if agree else "the answers differ"
    met = verdict(WHERE_TARGET, agree and seconds[0] <= WHERE_TARGET).replace(",", " s,")
    return [f"{WHERE_ROWS:,} `where` constraints, to load", *(figure(value, "s") for value in seconds), times, met]


def listed(settings: Settings) -> str:
    rng, n = np.random.default_rng(settings.seed), PARTS * BLOCK
    A, sizes = rng.normal(size=(5, n)), rng.uniform(1, 2, PARTS)
    shared = {"A": A, "b": A @ rng.uniform(-0.3, 0.3, n)}
    cost = {"type": "linear", "weight": rng.normal(size=n)}
    blocks = [({"variables": list(range(i * BLOCK, (i + 1) * BLOCK))}, size) for i, size in enumerate(sizes.tolist())]
    balls = [{"type": "ball", "radius": size} | block for block, size in blocks]
    terms = [{"type": "quadratic", "weight": size} | block for block, size in blocks]
    all_balls = {"type": "ball", "radius": sizes, "block_size": BLOCK}
    all_terms = {"type": "quadratic", "weight": np.repeat(sizes, BLOCK)}
    boxed = shared | {"bounds": {"lower": -1, "upper": 1}}
    forms = {
        "balls": (shared | {"f": cost, "sets": balls}, shared | {"f": cost, "sets": all_balls}),
        "terms": (boxed | {"f": [cost, *terms]}, boxed | {"f": [cost, all_terms]}),
    }
    rows = [row for kind, pair in forms.items() for row in _listed_beside_batched(f"{PARTS:,} {kind}", pair, settings)]
    return table(
        ["Job", "One by one", "As one entry", "Times slower", "At most"], [*rows, _where_beside_group_by(settings)]
    )
