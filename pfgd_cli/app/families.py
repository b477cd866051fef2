"""Seeded example problems of any size. They are the benchmark's workloads too, so their data must never change."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator

from pfgd_cli.arrays import Array
from pfgd_cli.formats.sources import require_memory
from pfgd_cli.model.errors import InputError, suggestion

Keys = dict[str, Any]


def _scattered(rng: Generator, m: int, n: int, per_column: int, draw: Callable[[int], Array]) -> Any:
    """Entries in random rows; two that fall on one place add up."""
    rows = rng.integers(0, m, n * per_column, dtype=np.int32)
    columns = np.arange(n, dtype=np.int32).repeat(per_column)
    return sp.csc_array((draw(len(rows)), (rows, columns)), shape=(m, n))


def _signal(rng: Generator, n: int, nonzeros: int) -> Array:
    x, nonzeros = np.zeros(n), min(max(nonzeros, 1), n)
    x[rng.choice(n, nonzeros, replace=False)] = rng.uniform(-2, 2, nonzeros)
    return x


def _basis_pursuit(rng: Generator, n: int, m: int = 2000) -> Keys:
    A = rng.standard_normal((m, n))
    A /= np.sqrt(m)
    return {"A": A, "b": A @ _signal(rng, n, m // 10), "bounds": {"lower": -3, "upper": 3}, "gamma": 1}


def _exp_l1(rng: Generator, n: int, m: int = 1500) -> Keys:
    A = _scattered(rng, m, n, min(20, m), lambda size: rng.uniform(-1, 1, size))
    rate = -rng.uniform(0, 0.5, n) * (rng.random(n) < 0.1)
    b = A @ _signal(rng, n, n // 100)
    f = [{"type": "exp", "rate": rate}]
    return {"A": A, "b": b, "bounds": {"lower": -3, "upper": 3}, "gamma": 0.1, "f": f, "constant": -n}


def _network_utility(rng: Generator, flows: int) -> Keys:
    links, hops = 1000, 5
    routes = _scattered(rng, links, flows, hops, np.ones)
    routes.data[:] = 1
    capacity = rng.uniform(0.1, 1, links) * flows * hops / links
    f = [{"type": "log", "weight": rng.uniform(0.5, 2, flows)}]
    return {"sense": "maximize", "A": routes, "row_bounds": {"upper": capacity}, "bounds": {"lower": 0}, "f": f}


def _calibration(rng: Generator, records: int) -> Keys:
    """A count, 19 correlated measures and 20 yes-or-no answers."""
    A = rng.standard_normal((40, records))
    A[1:] += 0.7 * A[0]
    A[20:] = A[20:] > 0.5
    A[0] = 1
    prior = rng.lognormal(0, 0.5, records)
    true_weights = prior * np.exp(0.3 * A[1] - 0.2 * A[2] + 0.3 * rng.standard_normal(records))
    return {"A": A, "b": A @ true_weights, "bounds": {"lower": 0}, "f": [{"type": "entropy", "prior": prior}]}


def _transport(rng: Generator, places: int) -> Keys:
    distance = np.linalg.norm(rng.random((places, 1, 2)) - rng.random((1, places, 2)), axis=2).ravel()
    supply, demand = rng.uniform(1, 2, (2, places))
    each, every = sp.eye_array(places), np.ones((1, places))
    return {
        "A": sp.vstack([sp.kron(each, every, "csr"), sp.kron(every, each, "csr")]),
        "b": np.concatenate([supply, demand * supply.sum() / demand.sum()]),
        "bounds": {"lower": 0},
        "f": [{"type": "linear", "weight": distance}],
    }


def _dispatch(rng: Generator, units: int) -> Keys:
    """Each unit's ramp limits are local, but stand among the rows of A, as users write them."""
    hours = 96
    capacity = rng.uniform(50, 500, units)
    demand = capacity.sum() * (0.55 + 0.2 * np.sin(np.arange(hours) * np.pi / 12) + 0.02 * rng.standard_normal(hours))
    ramp = (capacity * rng.uniform(0.08, 0.3, units)).repeat(hours - 1)
    differences = sp.eye_array(hours - 1, hours, k=1) - sp.eye_array(hours - 1, hours)
    balances = sp.kron(np.ones((1, units)), sp.eye_array(hours), "csr")
    return {
        "A": sp.vstack([balances, sp.kron(sp.eye_array(units), differences, "csr")]),
        "row_bounds": {"lower": np.concatenate([demand, -ramp]), "upper": np.concatenate([demand, ramp])},
        "bounds": {"lower": (0.1 * capacity).repeat(hours), "upper": capacity.repeat(hours)},
        "f": [
            {"type": "linear", "weight": rng.uniform(10, 60, units).repeat(hours)},
            {"type": "quadratic", "weight": rng.uniform(0.002, 0.04, units).repeat(hours)},
        ],
    }


def _portfolio(rng: Generator, n: int) -> Keys:
    """The variables are n holdings, then the exposures to 50 risk factors."""
    factors, assets = 50, {"start": 0, "stop": n}
    held = rng.uniform(0, 2, n)
    loadings = rng.standard_normal((factors, n))

    def then(first: Array, rest: float) -> Array:
        return np.concatenate([first, np.full(factors, rest)])

    around_held = {"variables": assets, "center": held}
    return {
        "A": np.block([[np.ones((1, n)), np.zeros((1, factors))], [loadings, -np.eye(factors)]]),
        "b": then(held.sum(keepdims=True), 0.0),
        "bounds": {"lower": then(np.zeros(n), -np.inf), "upper": then(np.full(n, 4.0), np.inf)},
        "f": [
            {"type": "linear", "variables": assets, "weight": -rng.normal(0.05, 0.03, n)},
            {"type": "quadratic", "weight": then(rng.uniform(0.01, 0.04, n), 1e-3)},
            {"type": "abs", **around_held, "weight": rng.uniform(0.002, 0.02, n)},
            {"type": "power", **around_held, "exponent": 1.5, "weight": rng.uniform(0.002, 0.02, n)},
        ],
    }


def _matching(rng: Generator, users: int) -> Keys:
    items, choices = 500, 10
    return {
        "sense": "maximize",
        "A": _scattered(rng, items, users * choices, 1, lambda size: rng.uniform(0.5, 1.5, size)),
        "row_bounds": {"upper": rng.uniform(0.3, 1.2, items) * users / items},
        "f": [{"type": "linear", "weight": rng.lognormal(0, 0.5, users * choices)}],
        "sets": [{"type": "simplex", "block_size": choices, "total": 1, "at_most": True}],
    }


class Family(NamedTuple):
    build: Callable[..., Keys]
    size: int  # what `build` takes at scale 1
    entries: int  # about how many A has at scale 1
    about: str
    any_shape: bool = False  # whether `build` takes the number of rows as well
    dense: bool = False  # whether its entries then grow with the rows
    growth: float = 1.0  # size grows with this power of the scale


FAMILIES = {
    "basis_pursuit": Family(
        _basis_pursuit, 10_000, 20_000_000, "least 1-norm, dense, 2,000 x 10,000", any_shape=True, dense=True
    ),
    "exp_l1": Family(_exp_l1, 15_000, 300_000, "exp + 1-norm, sparse, 1,500 x 15,000", any_shape=True),
    "network_utility": Family(_network_utility, 100_000, 500_000, "100,000 flows with log utility on 1,000 links"),
    "calibration": Family(_calibration, 100_000, 4_000_000, "100,000 survey weights to 40 margins"),
    "transport": Family(_transport, 500, 500_000, "500 sources to 500 sinks, a linear program", growth=0.5),
    "dispatch": Family(_dispatch, 1000, 286_000, "1,000 units with ramp limits over 96 hours"),
    "portfolio": Family(_portfolio, 20_000, 1_020_000, "20,000 assets with trading costs, 50 factors"),
    "matching": Family(_matching, 20_000, 200_000, "20,000 users, each with 10 of 500 budgeted items"),
}


def generate(name: str, scale: float = 1, seed: int = 0, rows: int | None = None, columns: int | None = None) -> Keys:
    """The keys of a `Problem`. `scale` multiplies the number of variables."""
    if name not in FAMILIES:
        raise InputError(f"unknown family {name!r}{suggestion(name, FAMILIES)}")
    family = FAMILIES[name]
    if (rows or columns) and not family.any_shape:
        shaped = " and ".join(other for other in FAMILIES if FAMILIES[other].any_shape)
        raise InputError(f"{name} is sized by its scale; only {shaped} take rows and columns")
    if not 0 < scale < math.inf:
        raise InputError(f"expected a positive number, found {scale}", ("scale",))
    size = columns or max(1, int(family.size * scale**family.growth))
    entries = family.entries * (size / family.size) ** (1 / family.growth)
    if rows and family.dense:
        entries = rows * size
    require_memory(2 * (entries + (rows or 0)))
    return family.build(np.random.default_rng(seed), size, *([rows] if rows else []))
