"""Stochastic programs of our own, written as SMPS. Each has about the number of scenarios that is asked for."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path

import numpy as np
from numpy.random import Generator

from pfgd_cli.support.arrays import Array


@dataclass
class Period:
    costs: dict[str, float] = field(default_factory=dict)  # by column; all are at least 0
    rows: dict[str, tuple[str, float, dict[str, float]]] = field(default_factory=dict)  # type, side and entries
    outcomes: dict[tuple[str, str], Array] = field(default_factory=dict)  # by column or RHS, and row; equally likely


def shipping(rng: Generator, scenarios: int) -> list[Period]:
    """Plants are built now. Their yields and the towns' demands are known when the goods are sent."""
    plants, towns = range(15), range(20)
    now = Period({f"build{p}": rng.uniform(5, 15) for p in plants})
    now.rows["land"] = "L", 2000, dict.fromkeys(now.costs, 1.0)
    later = Period({f"send{p}_{t}": rng.uniform(1, 10) for p, t in product(plants, towns)})
    for p in plants:
        later.rows[f"plant{p}"] = "L", 0, {f"build{p}": -1} | {f"send{p}_{t}": 1 for t in towns}
        later.outcomes[f"build{p}", f"plant{p}"] = -rng.uniform(0.6, 1, scenarios)
    for t in towns:
        later.costs[f"short{t}"] = 100
        later.rows[f"town{t}"] = "E", 0, {f"short{t}": 1} | {f"send{p}_{t}": 1 for p in plants}
        later.outcomes["RHS", f"town{t}"] = rng.lognormal(3, 0.5, scenarios)
    return [now, later]


def network(rng: Generator, scenarios: int) -> list[Period]:
    """The roads of a square grid are widened now, for loads that must later go from two corners to every node."""
    side = 6
    nodes = range(side * side)
    roads = [(a, a + 1) for a in nodes if (a + 1) % side] + [(a, a + side) for a in nodes[:-side]]
    now = Period({f"wide{a}_{b}": rng.uniform(1, 3) for a, b in roads})
    now.rows["budget"] = "L", 4000, dict(now.costs)
    later = Period()
    balances: list[dict[str, float]] = [{f"short{a}": 1} for a in nodes]
    for a, b in roads:
        for start, end in ((a, b), (b, a)):
            later.costs[flow := f"flow{start}_{end}"] = rng.uniform(0.1, 1)
            balances[start][flow] = -1
            balances[end][flow] = 1
        later.rows[f"road{a}_{b}"] = "L", 2, {f"flow{a}_{b}": 1, f"flow{b}_{a}": 1, f"wide{a}_{b}": -1}
    for a in nodes:
        later.costs[f"short{a}"] = 1 if a in (nodes[0], nodes[-1]) else 60
        later.rows[f"node{a}"] = "E", 0, balances[a]
        later.outcomes["RHS", f"node{a}"] = rng.gamma(2, 2, scenarios)
    return [now, later]


def inventory(rng: Generator, scenarios: int) -> list[Period]:
    """Four periods of making goods on shared machines, and of storing them against a random demand."""
    goods, machines, fan = range(20), range(5), round(scenarios ** (1 / 3))
    hours = rng.uniform(0.5, 2, (len(machines), len(goods))) * (rng.random((len(machines), len(goods))) < 0.5)
    periods = [Period() for _ in range(4)]
    for t, period in enumerate(periods):
        for g in goods:
            period.costs |= {f"make{t}_{g}": rng.uniform(1, 4), f"keep{t}_{g}": 0.3, f"miss{t}_{g}": rng.uniform(8, 20)}
            stock = {f"make{t}_{g}": 1.0, f"keep{t}_{g}": -1, f"miss{t}_{g}": 1}
            period.rows[f"stock{t}_{g}"] = "E", 8, stock | ({f"keep{t - 1}_{g}": 1} if t else {})
            if t:
                period.outcomes["RHS", f"stock{t}_{g}"] = rng.gamma(4, 2.5, fan)
        for m in machines:
            used = {f"make{t}_{g}": hours[m, g] for g in goods if hours[m, g]}
            period.rows[f"hours{t}_{m}"] = "L", 10 * hours[m].sum(), used
    return periods


def pension(rng: Generator, scenarios: int) -> list[Period]:
    """A fund trades at a fee in each of four periods, and pays for what it lacks at the end."""
    assets, fan = range(15), round(scenarios ** (1 / 3))
    risks = rng.uniform(0.01, 0.25, len(assets))
    periods = [Period() for _ in range(4)]
    for t, period in enumerate(periods):
        cash = {}
        for a in assets:
            hold, buy, sell = (f"{verb}{t}_{a}" for verb in ("hold", "buy", "sell"))
            period.costs |= dict.fromkeys((hold, buy, sell), 0.0)
            before = {f"hold{t - 1}_{a}": -1} if t else {}
            period.rows[f"asset{t}_{a}"] = "E", 0, {hold: 1, buy: -1, sell: 1} | before
            cash |= {buy: 1.005, sell: -0.995}
            if t:
                period.outcomes[f"hold{t - 1}_{a}", f"asset{t}_{a}"] = -rng.lognormal(risks[a] / 5, risks[a], fan)
        period.rows[f"cash{t}"] = "E", 10 if t else 100, cash
    periods[-1].costs |= {"lack": 1.0}
    periods[-1].rows["goal"] = "G", 400, {"lack": 1} | {f"hold3_{a}": 1 for a in assets}
    return periods


PROGRAMS: dict[str, Callable[[Generator, int], list[Period]]] = {
    build.__name__: build for build in (shipping, network, inventory, pension)
}


def write(name: str, folder: Path, scenarios: int, seed: int = 0) -> Path:
    """Returns the core file, beside which the other two lie."""
    periods = PROGRAMS[name](np.random.default_rng(seed), scenarios)
    for extension, lines in (("cor", _core), ("tim", _time), ("sto", _stoch)):
        (folder / f"{name}.{extension}").write_text("\n".join([*lines(name, periods), "ENDATA", ""]), encoding="utf-8")
    return folder / f"{name}.cor"


def _core(name: str, periods: list[Period]) -> Iterator[str]:
    rows = {row: content for period in periods for row, content in period.rows.items()}
    yield from (f"NAME {name}", "ROWS", " N cost")
    yield from (f" {kind} {row}" for row, (kind, _, _) in rows.items())
    yield "COLUMNS"
    for period in periods:
        for column, cost in period.costs.items():
            yield f" {column} cost {cost:.6g}"
            yield from (f" {column} {row} {own[column]:.6g}" for row, (_, _, own) in rows.items() if column in own)
    yield "RHS"
    yield from (f" RHS {row} {side:.6g}" for row, (_, side, _) in rows.items())


def _time(name: str, periods: list[Period]) -> Iterator[str]:
    yield from (f"TIME {name}", "PERIODS")
    yield from (f" {next(iter(period.costs))} {next(iter(period.rows))} t{t}" for t, period in enumerate(periods))


def _stoch(name: str, periods: list[Period]) -> Iterator[str]:
    yield from (f"STOCH {name}", "BLOCKS DISCRETE")
    for t, period in enumerate(periods[1:], 1):
        table = np.column_stack(list(period.outcomes.values()))
        for values in table.tolist():
            yield f" BL block{t} t{t} {1 / len(table):.15g}"
            yield from (f" {at[0]} {at[1]} {value:.6g}" for at, value in zip(period.outcomes, values, strict=True))
