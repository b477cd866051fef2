"""Factorizations of a symmetric matrix with a fixed pattern, and the choice of an order by predicted cost."""

import numpy as np

from pfgd_cli.linalg.factors.banded import Banded, Diagonal
from pfgd_cli.linalg.factors.base import Factor, Graph
from pfgd_cli.linalg.factors.orderings import (
    Ordering,
    after,
    as_given,
    hub_work,
    minimum_degree,
    nested_dissection,
    with_hubs_last,
)
from pfgd_cli.linalg.factors.sparse import SparseLDL
from pfgd_cli.support import costs
from pfgd_cli.support.arrays import Array
from pfgd_cli.support.costs import FactorCost
from pfgd_cli.support.parallel.limits import limit_reached
from pfgd_cli.support.retained import retained

DISSECTION_GAIN = 0.3  # of a factor's cost, what nested dissection may be hoped to save
HUBS_GAIN = 0.3  # of the cost of its fill, what may be saved by an order that sees the hubs
LARGEST_SEPARATOR = 0.2  # of the unknowns; a factor as dear as a dense one on more is of a graph with no good cuts


def analyse(
    graph: Graph | None,
    factorizations: float = costs.NEWTON_ITERATIONS,
    first: Array | None = None,
    border: Array | None = None,
) -> Factor:
    """By minimum degree, unless the given order, or a quick one with the hubs last, leaves too little to gain.

    `first` masks nodes that must come first, and `border` lists some that are not to be eliminated.
    """
    if graph is None:
        return Factor(0, FactorCost(np.inf, np.inf, np.inf))
    if border is not None:
        graph = graph.with_star(border)
    given = _ordered(graph, as_given, first, border)
    entries = graph.size + graph.edges
    if given.tree.entries == entries:
        return given
    unfilled = costs.sparse_factor(graph.size, entries, entries**2 / max(graph.size, 1))
    search = costs.ordering(graph.size, graph.edges).seconds
    if factorizations * (given.cost.seconds - unfilled.seconds) <= search or limit_reached():
        return given
    best = given
    if (on_hubs := costs.hubs_in_ordering(hub_work(graph)).seconds) > search:
        best = min(given, _ordered(graph, with_hubs_last, first, border), key=_seconds)
        if HUBS_GAIN * factorizations * (best.cost.seconds - unfilled.seconds) <= search + on_hubs:
            return best
    return min(best, _ordered(graph, minimum_degree, first, border), key=_seconds)


def reordered(factor: Factor, seconds_to_beat: float, first: Array | None = None) -> Factor:
    """By nested dissection, if an iteration to beat is dear enough to pay for the search, and that is better."""
    if not isinstance(factor, SparseLDL) or np.cbrt(3 * factor.tree.flops) > LARGEST_SEPARATOR * factor.size:
        return factor
    graph = factor.graph
    hope = DISSECTION_GAIN * costs.NEWTON_ITERATIONS * min(seconds_to_beat, factor.cost.factor)
    if hope <= costs.ordering(graph.size, graph.edges, dissecting=True).seconds or limit_reached():
        return factor
    return min(factor, _ordered(graph, nested_dissection, first, factor.border), key=_seconds)


def as_band(graph: Graph, widest: int) -> Factor | None:
    """Of a positive definite matrix, if it is diagonal or no wider than that."""
    if not graph.edges:
        return Diagonal(graph.size)
    first_columns = as_given(graph)
    np.minimum.at(first_columns, graph.nodes(), graph.neighbours)
    band = Banded(first_columns)
    return band if band.width <= widest else None


def _ordered(graph: Graph, ordering: Ordering, first: Array | None, border: Array | None) -> SparseLDL:
    def search() -> Array:
        return ordering(graph) if first is None else after(first, ordering, graph)

    order = search() if ordering is as_given else retained((ordering, graph.size, graph.edges), (*graph, first), search)
    return SparseLDL(
        graph, order, "sparse, by nested dissection" if ordering is nested_dissection else "sparse", border
    )


def _seconds(factor: Factor) -> float:
    return factor.cost.seconds
