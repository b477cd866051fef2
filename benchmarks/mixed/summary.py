"""What the records of the races say."""

from collections.abc import Iterable, Sequence
from statistics import geometric_mean
from typing import Any

from benchmarks.mixed.race import CAPPED, Run
from benchmarks.page import figure, table

Record = dict[str, Any]
SHORT_SECONDS = 0.1  # a plan that takes less is not compared with the forced choices
LONG_SECONDS = 0.5  # a draw is compared with the peers if some solver takes more
NEAR = 2  # times the best forced choice
FAR = 5
WORST = 5  # draws listed


def _time(run: Run) -> str:
    if run["fault"] == CAPPED:
        return f"over {figure(run['seconds'], 's')}"
    return run["fault"] or figure(run["seconds"], "s")


def _times(runs: dict[str, Run]) -> str:
    return ", ".join(f"{name} {_time(run)}" for name, run in runs.items())


def line(record: Record) -> str:
    plan = record["plan"]
    parts = [
        f"{record['seed']:>4} {record['name']}, {record['rows']:,} x {record['columns']:,}",
        _time(plan) + (f" by {plan['route']} in {plan['iterations']}" if "route" in plan else ""),
        _times(record["forced"]),
        _times(record["peers"]),
    ]
    return " | ".join(filter(None, parts))


def _over_forced(record: Record) -> float:
    """The plan's time over the best choice's, which may be its own."""
    right = [run["seconds"] for run in (record["plan"], *record["forced"].values()) if not run["fault"]]
    return float("inf") if record["plan"]["fault"] else record["plan"]["seconds"] / min(right)


def _times_faster(record: Record) -> float | None:
    """Than the fastest peer, of which a capped one counts at its limit. None if every peer failed."""
    times = [run["seconds"] for run in record["peers"].values() if run["fault"] in (None, CAPPED)]
    if record["plan"]["fault"]:
        return 0.0
    return min(times) / record["plan"]["seconds"] if times else None


def _is_solved(runs: Iterable[Run]) -> bool:
    return any(not run["fault"] for run in runs)


def _takes_over(seconds: float, runs: Iterable[Run]) -> bool:
    return any(run.get("seconds", 0) > seconds for run in runs)


def _share(part: int, whole: int) -> str:
    return f"{part} of {whole} ({part / whole:.1%})" if whole else "-"


def _seeds(records: Sequence[Record]) -> str:
    return f"{len(records)}" + (f": seeds {', '.join(str(record['seed']) for record in records)}" if records else "")


def _worst(title: str, ranked: Sequence[tuple[float, Record]], rivals: str) -> str:
    rows = [
        (record["seed"], record["name"], record["plan"].get("route", ""), _time(record["plan"]))
        + (_times(record[rivals]), figure(ratio))
        for ratio, record in ranked[:WORST]
    ]
    return table(["Seed", "Draw", "Route", "The plan", rivals.capitalize(), title], rows) if rows else ""


def summary(records: Sequence[Record]) -> str:
    unsolved = [record for record in records if record["plan"]["fault"]]
    wrong = [
        record
        for record in records
        if any(str(run["fault"]).startswith("wrong") for run in (record["plan"], *record["forced"].values()))
    ]
    choices = [
        (_over_forced(record), record)
        for record in records
        if _is_solved([record["plan"], *record["forced"].values()])
        and (record["plan"]["fault"] or record["plan"]["seconds"] >= SHORT_SECONDS)
    ]
    long = [
        (_times_faster(record), record)
        for record in records
        if record["peers"] and _takes_over(LONG_SECONDS, [record["plan"], *record["peers"].values()])
    ]
    raced = [(ratio, record) for ratio, record in long if ratio is not None]
    solved = [ratio for ratio, _ in raced if ratio]
    capped = [record for ratio, record in raced if ratio and not _is_solved(record["peers"].values())]
    near = sum(ratio <= NEAR for ratio, _ in choices)
    level = sum(ratio is None or ratio >= 1 for ratio, _ in long)
    figures = {
        "Draws": len(records),
        "Unsolved by the plan": _seeds(unsolved),
        "Of those, solved by a peer": _seeds([record for record in unsolved if _is_solved(record["peers"].values())]),
        "An optimal answer of pfgd's that the check does not confirm": _seeds(wrong),
        f"Within {NEAR} times the best forced choice, from {SHORT_SECONDS} s": _share(near, len(choices)),
        f"Beyond {FAR} times": _seeds([record for ratio, record in choices if ratio > FAR]),
        f"At least level with the fastest peer, where a solver takes over {LONG_SECONDS} s": _share(level, len(long)),
        "Times faster there, the geometric mean of the solved": figure(geometric_mean(solved)) if solved else "-",
        "Draws in that mean whose peer counts only at its limit": _share(len(capped), len(solved)),
    }
    parts = [
        table(["Figure", "Value"], figures.items()),
        _worst("Over the best", sorted(choices, key=lambda pair: -pair[0]), "forced"),
        _worst("Times faster", sorted(raced, key=lambda pair: pair[0]), "peers"),
    ]
    return "\n\n".join(filter(None, parts))
