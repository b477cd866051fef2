"""Flows, transport and matching."""

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator

from pfgd_cli.app.families.parts import Keys, margins, scattered


def network_utility(rng: Generator, flows: int) -> Keys:
    links, hops = 1000, 5
    routes = scattered(rng, links, flows, hops, np.ones)
    routes.data[:] = 1
    capacity = rng.uniform(0.1, 1, links) * flows * hops / links
    f = [{"type": "log", "weight": rng.uniform(0.5, 2, flows)}]
    return {"sense": "maximize", "A": routes, "row_bounds": {"upper": capacity}, "bounds": {"lower": 0}, "f": f}


def transport(rng: Generator, places: int) -> Keys:
    distance = np.linalg.norm(rng.random((places, 1, 2)) - rng.random((1, places, 2)), axis=2).ravel()
    supply, demand = rng.uniform(1, 2, (2, places))
    return {
        "A": margins(places),
        "b": np.concatenate([supply, demand * supply.sum() / demand.sum()]),
        "bounds": {"lower": 0},
        "f": [{"type": "linear", "weight": distance}],
    }


def matching(rng: Generator, users: int) -> Keys:
    items, choices = 500, 10
    return {
        "sense": "maximize",
        "A": scattered(rng, items, users * choices, 1, lambda size: rng.uniform(0.5, 1.5, size)),
        "row_bounds": {"upper": rng.uniform(0.3, 1.2, items) * users / items},
        "f": [{"type": "linear", "weight": rng.lognormal(0, 0.5, users * choices)}],
        "sets": [{"type": "simplex", "block_size": choices, "total": 1, "at_most": True}],
    }


def flow(rng: Generator, nodes: int) -> Keys:
    """All the data are whole numbers. The network is random, so its factor fills in."""
    tails, heads = rng.integers(0, nodes, (2, 10 * nodes))
    joining = tails != heads
    arcs = int(joining.sum())
    places = np.append(tails[joining], heads[joining]), np.tile(np.arange(arcs), 2)
    A = sp.csc_array((np.repeat([1.0, -1.0], arcs), places), shape=(nodes, arcs))
    capacity = rng.integers(10, 100, arcs).astype(float)
    return {
        "A": A,
        "b": A @ np.floor(0.3 * capacity * rng.random(arcs)),
        "bounds": {"lower": 0, "upper": capacity},
        "f": [{"type": "linear", "weight": rng.integers(1, 1000, arcs).astype(float)}],
    }


def sinkhorn(rng: Generator, places: int) -> Keys:
    cost = np.square(rng.random((places, 1, 2)) - rng.random((1, places, 2))).sum(axis=2).ravel()
    supply, demand = rng.uniform(1, 2, (2, places))
    return {
        "A": margins(places),
        "b": np.append(supply / supply.sum(), demand / demand.sum()),
        "f": [{"type": "linear", "weight": cost}, {"type": "entropy", "weight": 0.003, "prior": 1 / places**2}],
    }
