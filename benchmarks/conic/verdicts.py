"""Solve seeded conic problems with pfgd and with Clarabel, and count the wrong verdicts and the missing ones.

python -m benchmarks.conic.verdicts --count 1000
python -m benchmarks.conic.verdicts --kind power --first-seed 17 --count 1
"""

import time
from collections import Counter, defaultdict

import click

from benchmarks.conic.planted import KINDS, Planted, make, schedule
from benchmarks.harsh.case import RELATIVE_ERROR, VERDICTS, Case, judged
from pfgd_cli import Problem, solve

SHARE_OF_PARTS = 1e-6  # of the objective: the error allowed where they cancel
LEAST_ERROR = 1e-8  # allowed of an optimum of 0
COLUMNS = ("right", "missing", "wrong", "Clarabel missing", "Clarabel wrong")


def _allowed_error(planted: Planted) -> float:
    return SHARE_OF_PARTS * planted.size + LEAST_ERROR


def by_pfgd(planted: Planted, seconds: float | None = None) -> tuple[str, str, int]:
    """`right`, `missing` or `wrong`; why; and the iterations. `check` must confirm a verdict."""
    case = Case(planted.program.keys(), planted.status, planted.objective, _allowed_error(planted))
    problem = Problem(**case.keys)
    result = solve(problem, time_limit=seconds)
    return *judged(case, problem, result), result.iterations


def by_clarabel(planted: Planted) -> str:
    """A verdict that it gives as only almost proved counts as missing."""
    status, objective = planted.program.by_clarabel()
    if status not in VERDICTS:
        return "missing"
    is_near = abs(objective - planted.objective) <= RELATIVE_ERROR * abs(planted.objective) + _allowed_error(planted)
    return "right" if status == planted.status and (status != "optimal" or is_near) else "wrong"


@click.command(help=__doc__)
@click.option("--count", default=200, show_default=True, help="How many problems.")
@click.option("--kind", "kinds", multiple=True, type=click.Choice(list(KINDS)), help="Only this kind; may be repeated.")
@click.option("--first-seed", default=0, show_default=True, help="Of each kind.")
@click.option("--seconds", default=5.0, show_default=True, help="The time limit of each solve.")
def main(count: int, kinds: tuple[str, ...], first_seed: int, seconds: float) -> None:
    counts: dict[str, Counter] = defaultdict(Counter)
    for kind, seed in schedule(count, list(kinds or KINDS), first_seed):
        planted, began = make(kind, seed), time.process_time()
        outcome, reason, iterations = by_pfgd(planted, seconds)
        found = {outcome: 1, "count": 1, "iterations": iterations, "seconds": time.process_time() - began}
        found[f"Clarabel {by_clarabel(planted)}"] = 1
        for name in (kind, "all"):
            counts[name].update(found)
        if outcome != "right":
            click.echo(f"{outcome:8}{kind} {seed}: {reason}")
    click.echo(f"\n{'':18}{'  '.join(COLUMNS)}  iterations  CPU s")
    for kind in (name for name in (*KINDS, "all") if name in counts):
        line = counts[kind]
        cells = "  ".join(f"{line[name]:{len(name)}}" for name in COLUMNS)
        click.echo(f"{kind:18}{cells}{line['iterations'] / line['count']:12.1f}{line['seconds']:7.1f}")
    raise SystemExit(bool(counts["all"]["wrong"]))


if __name__ == "__main__":
    main()
