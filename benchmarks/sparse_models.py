"""Ten sparse linear and quadratic programs, with blocks, trees, grids and long columns."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator

from pfgd_cli.support.arrays import Array

Keys = dict[str, Any]
eye = sp.eye_array


def _keys(
    A: Any, lower: Any, upper: Any, costs: Array, least: Any = 0.0, most: Any = np.inf, squares: Any = None
) -> Keys:
    terms = [{"type": "linear", "weight": costs}]
    if squares is not None:
        terms.append({"type": "quadratic", "weight": squares})
    m = A.shape[0]
    sides = {"lower": np.broadcast_to(lower, m).copy(), "upper": np.broadcast_to(upper, m).copy()}
    return {"A": sp.csc_array(A), "row_bounds": sides, "bounds": {"lower": least, "upper": most}, "f": terms}


def _parts(*parts: tuple[Any, int]) -> Array:
    """A vector from (values, length) pairs."""
    return np.concatenate([np.broadcast_to(values, length) for values, length in parts])


def _carried(periods: int, kept: float = 1.0) -> Any:
    """A stock less what is left of the last one."""
    return eye(periods) - kept * eye(periods, k=-1)


def _incidence(tails: Array, heads: Array, nodes: int) -> Any:
    arcs = np.arange(len(tails))
    return sp.csc_array(
        (np.repeat([-1.0, 1.0], len(arcs)), (np.r_[tails, heads], np.r_[arcs, arcs])), (nodes, len(arcs))
    )


def _picks(rng: Generator, rows: int, columns: int, each: int) -> Any:
    """About `each` random positive entries in every row."""
    positions = np.arange(rows).repeat(each), rng.integers(columns, size=rows * each)
    return sp.csr_array((rng.uniform(0.2, 1, rows * each), positions), (rows, columns))


def production(rng: Generator, scale: float) -> Keys:
    """Products with stocks, which share machines in each week."""
    products, weeks, machines = max(int(400 * scale), 2), 52, 8
    n = products * weeks
    hours = sp.kron(_picks(rng, products, machines, 2).T, eye(weeks))
    demand = rng.gamma(2, 10, n)
    capacity = 1.15 * (hours @ demand).reshape(machines, weeks).mean(axis=1).repeat(weeks)
    A = sp.block_array([[eye(n), -sp.kron(eye(products), _carried(weeks)), eye(n)], [hours, None, None]])
    costs = np.r_[rng.uniform(4, 6, n), rng.uniform(0.1, 0.4, n), np.full(n, 40.0)]
    return _keys(A, _parts((demand, n), (-np.inf, len(capacity))), np.r_[demand, capacity], costs)


def storage(rng: Generator, scale: float) -> Keys:
    """A solar plant and a battery to be sized, beside a grid, over each hour of a year: two long columns."""
    hours = 24 * max(int(365 * scale), 1)
    clock, one = np.arange(hours) * np.pi / 12, np.ones((hours, 1))
    sun = np.maximum(-np.cos(clock), 0) * rng.uniform(0.2, 1, hours // 24).repeat(24)
    load = 50 + 15 * np.sin(clock - 2) + rng.normal(0, 4, hours)
    each = eye(hours)
    A = sp.block_array(
        [
            [sun[:, None], None, each, -each, each, None],
            [None, None, None, -0.92 * each, each / 0.92, _carried(hours, 0.998)],
            [None, one, None, None, None, -each],
        ]
    )
    costs = _parts((hours * 8.0, 1), (hours * 1.5, 1), (110 + 30 * np.sin(clock - 3), hours), (0.0, 3 * hours))
    return _keys(A, _parts((load, hours), (0.0, 2 * hours)), np.repeat([np.inf, 0, np.inf], hours), costs)


def savings(rng: Generator, scale: float) -> Keys:
    """Trades in six assets at each node of a tree of returns, with a square cost of falling short at its leaves."""
    nodes, assets, branches = max(int(4000 * scale), 6), 6, 4
    n, children = nodes * assets, np.arange(1, nodes)
    parents = sp.csc_array((np.ones(nodes - 1), (children, (children - 1) // branches)), (nodes, nodes))
    growth = sp.diags_array(rng.lognormal(0.03, np.tile(np.linspace(0.01, 0.2, assets), nodes)))
    total = sp.kron(eye(nodes), np.ones((1, assets)), "csr")
    is_leaf = parents.sum(axis=0) == 0
    leaves = int(is_leaf.sum())
    A = sp.block_array(
        [
            [eye(n) - growth @ sp.kron(parents, eye(assets)), -eye(n), eye(n), None],
            [None, 1.005 * total, -0.995 * total, None],
            [total[is_leaf], None, None, eye(leaves)],
        ]
    )
    lower = _parts((0.0, n), (100.0, 1), (0.0, nodes - 1), (125.0, leaves))
    upper = np.append(lower[:-leaves], np.full(leaves, np.inf))
    return _keys(
        A,
        lower,
        upper,
        _parts((-1.0 * is_leaf.repeat(assets), n), (0.0, 2 * n + leaves)),
        squares=_parts((0.0, 3 * n), (0.4, leaves)),
    )


def pipes(rng: Generator, scale: float) -> Keys:
    """Bounded flows with square losses on a plane grid."""
    side = max(int(160 * scale**0.5), 2)
    step = _carried(side).tocsr()[1:]
    A = sp.vstack([sp.kron(step, eye(side)), sp.kron(eye(side), step)]).T
    n = A.shape[1]
    b = A @ rng.uniform(-1, 1, n)
    return _keys(A, b, b, rng.normal(0, 0.3, n), -1.0, 1.0, rng.uniform(0.5, 2, n))


def depots(rng: Generator, scale: float) -> Keys:
    """Facility location, relaxed: each customer is served by its ten nearest depots, as far as those are open."""
    customers, sites, near = max(int(3000 * scale), 2), max(int(150 * scale), 10), 10
    distances = np.linalg.norm(rng.random((customers, 1, 2)) - rng.random((sites, 2)), axis=2)
    nearest = np.argsort(distances, axis=1)[:, :near]
    n = customers * near
    uses = sp.csc_array((np.ones(n), (np.arange(n), nearest.ravel())), (n, sites))
    A = sp.block_array([[sp.kron(eye(customers), np.ones((1, near)), "csr"), None], [eye(n), -uses]])
    costs = np.r_[np.take_along_axis(distances, nearest, 1).ravel(), rng.uniform(1, 3, sites)]
    return _keys(A, _parts((1.0, customers), (-np.inf, n)), _parts((1.0, customers), (0.0, n)), costs, most=1.0)


def rivers(rng: Generator, scale: float) -> Keys:
    """A tree of reservoirs whose turbines, with a plant of rising cost, meet each day's load."""
    lakes, days = 25, max(int(730 * scale), 2)
    n, upper_lakes = lakes * days, np.arange(1, lakes)
    downstream = sp.csc_array((np.ones(lakes - 1), (rng.integers(upper_lakes), upper_lakes)), (lakes, lakes))
    released = sp.kron(eye(lakes) - downstream, eye(days))
    season = np.sin(np.arange(days) * 2 * np.pi / 365)
    inflow = np.tile(1.2 + season, lakes) * rng.gamma(4, 0.25, n)
    power = sp.kron(rng.uniform(0.5, 1.5, (1, lakes)), eye(days), "csr")
    A = sp.block_array(
        [[sp.kron(eye(lakes), _carried(days)), released, released, None], [None, power, None, eye(days)]]
    )
    b = np.r_[inflow, 150 - 30 * season]
    most = _parts((60.0, n), (8.0, n), (np.inf, n + days))
    return _keys(A, b, b, _parts((0.0, 3 * n), (20.0, days)), most=most, squares=_parts((0.0, 3 * n), (0.5, days)))


def classifier(rng: Generator, scale: float) -> Keys:
    """A support vector machine on sparse features, with an intercept: one long free column."""
    m, features = max(int(20_000 * scale), 10), max(int(600 * scale), 4)
    X = _picks(rng, m, features, 6)
    labels = np.sign(X @ rng.normal(size=features) + rng.normal(0, 0.5, m))
    A = sp.hstack([sp.diags_array(labels) @ X, labels[:, None], eye(m)])
    least, squares = _parts((-np.inf, features + 1), (0.0, m)), _parts((1.0, features), (0.0, m + 1))
    return _keys(A, 1.0, np.inf, _parts((0.0, features + 1), (1.0, m)), least, squares=squares)


def isotonic(rng: Generator, scale: float) -> Keys:
    """A least-squares fit that must rise along both axes of a table."""
    side = max(int(140 * scale**0.5), 2)
    step = _carried(side).tocsr()[1:]
    A = sp.vstack([sp.kron(step, eye(side)), sp.kron(eye(side), step)])
    ramp = np.linspace(0, 3, side)
    return _keys(A, 0.0, np.inf, -(ramp + ramp[:, None]).ravel() - rng.normal(size=side**2), -np.inf, squares=1.0)


def regions(rng: Generator, scale: float) -> Keys:
    """Sparse plans of many regions, tied by a few shared budgets and by a few capacities that all draw on."""
    count, rows, columns, links = max(int(300 * scale), 2), 40, 100, 12
    own = sp.block_diag([_picks(rng, rows, columns, 6) for _ in range(count)])
    n = count * columns
    A = sp.block_array([[own, -_picks(rng, count * rows, links, 1)], [_picks(rng, links, n, n // 20), None]])
    costs = np.r_[-rng.uniform(0.2, 1, n), np.full(links, 0.6 * count)]
    return _keys(A, -np.inf, _parts((rng.uniform(1, 2, count * rows), count * rows), (n / 150, links)), costs, most=3.0)


def traffic(rng: Generator, scale: float) -> Keys:
    """Goods on a ring of towns with shortcuts, whose roads cost the square of their total load."""
    towns, goods = 250, max(int(30 * scale), 2)
    tails = np.tile(np.arange(towns), 4)
    hops = np.r_[np.ones(towns, int), -np.ones(towns, int), rng.integers(2, 9, towns), -rng.integers(2, 9, towns)]
    roads, arcs = _incidence(tails, (tails + hops) % towns, towns), len(tails)
    demand = rng.random((goods, towns))
    demand[np.arange(goods), rng.integers(towns, size=goods)] -= demand.sum(axis=1)
    A = sp.block_array(
        [[sp.kron(eye(goods), roads, "csr"), None], [sp.kron(np.ones((1, goods)), eye(arcs), "csr"), -eye(arcs)]]
    )
    b = np.r_[demand.ravel(), np.zeros(arcs)]
    costs = _parts((0.0, goods * arcs), (rng.uniform(1, 2, arcs) * abs(hops) ** 0.8, arcs))
    return _keys(A, b, b, costs, squares=_parts((0.0, goods * arcs), (0.01, arcs)))


MODELS: dict[str, Callable[[Generator, float], Keys]] = {
    model.__name__: model
    for model in (production, storage, savings, pipes, depots, rivers, classifier, isotonic, regions, traffic)
}
