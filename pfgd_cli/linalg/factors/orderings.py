"""Orders of the pivots that keep a factor sparse, from libraries."""

import ctypes
from collections.abc import Callable
from functools import cache
from importlib.machinery import PathFinder
from importlib.util import find_spec
from typing import Any

import numpy as np

from pfgd_cli.kernels.sparse import SparseColumns
from pfgd_cli.linalg.factors.base import Graph, graph_from
from pfgd_cli.linalg.factors.patterns import by_patterns
from pfgd_cli.support.arrays import Array

Ordering = Callable[[Graph], Array]

LEAST_REPEATING = 50_000  # edges; fewer are ordered in less time than it takes to look for blocks that are alike
AMD_DENSE = 10.0  # times the root of the size: the degree from which AMD itself leaves a node out
HUB_DEGREE = 8.0  # times the median
HUB_FLOPS = 1000  # for each edge, the most for the cube of the number of hubs, which may end up all joined


def as_given(graph: Graph) -> Array:
    return np.arange(graph.size, dtype=np.int32)


def minimum_degree(graph: Graph, most_degree: float | None = None) -> Array:
    """Nodes with more neighbours than `most_degree` are put last unseen."""
    order = by_patterns(graph, _amd) if graph.edges >= LEAST_REPEATING else None
    return _amd(graph, most_degree) if order is None else order


def with_hubs_last(graph: Graph) -> Array:
    """Much faster where there are hubs, but blind to the fill that they get."""
    return minimum_degree(graph, _most_ordinary_degree(np.diff(graph.starts), graph.edges))


def hub_work(graph: Graph) -> float:
    """The squares of the hubs' degrees: minimum degree goes through a node's list once for each neighbour."""
    if graph.edges < LEAST_REPEATING:
        return 0.0
    degrees = np.diff(graph.starts).astype(float)
    hubs = degrees[degrees > _most_ordinary_degree(degrees, graph.edges)]
    return float(np.square(hubs[hubs <= AMD_DENSE * graph.size**0.5]).sum())


def _most_ordinary_degree(degrees: Array, edges: int) -> float:
    most_hubs = min(int(np.cbrt(HUB_FLOPS * edges)), len(degrees) - 1)
    return max(HUB_DEGREE * float(np.median(degrees)), float(-np.partition(-degrees, most_hubs)[most_hubs]))


def _amd(graph: Graph, most_degree: float | None = None) -> Array:
    """SuiteSparse's AMD (Amestoy, Davis and Duff, 1996)."""
    order = as_given(graph)
    dense = AMD_DENSE if most_degree is None else min(most_degree / graph.size**0.5, AMD_DENSE)
    control = np.array([dense, 1.0, 0, 0, 0])  # the second allows aggressive absorption, as by default
    arrays = graph.starts, graph.neighbours, order, control
    if graph.edges and _amd_order()(graph.size, *(array.ctypes.data for array in arrays), None) < 0:
        raise MemoryError
    return order


@cache
def _amd_order() -> Any:
    """The C function, since the package's own wrapper takes only dense matrices."""
    package: Any = find_spec("suitesparse_amd")
    library: Any = PathFinder.find_spec("_amd", package.submodule_search_locations)
    function = ctypes.CDLL(library.origin).amd_order
    function.argtypes = [ctypes.c_int32, *[ctypes.c_void_p] * 5]
    return function


def nested_dissection(graph: Graph) -> Array:
    """METIS (Karypis and Kumar, 1998)."""
    import pymetis

    if not graph.edges:
        return as_given(graph)
    adjacency = pymetis.CSRAdjacency(*(array.astype(pymetis.zero_copy_dtype()) for array in graph))
    return np.asarray(pymetis.nested_dissection(adjacency)[0], np.int32)


def after(first: Array, ordering: Ordering, graph: Graph) -> Array:
    """The masked nodes, of which no two are neighbours; then the others, ordered on the graph that those leave."""
    others = np.flatnonzero(~first)
    places = np.full(graph.size, -1, np.int32)  # as a centre, that makes a clique
    places[others] = np.arange(len(others))
    lists = SparseColumns(graph.size, *graph, np.zeros(len(graph.neighbours)))
    values, rows, starts = lists.taken(as_given(graph), places)
    left = graph_from(SparseColumns(len(others), starts, rows, values), places, len(others))
    return np.append(np.flatnonzero(first), others[ordering(left)] if left else others).astype(np.int32)
