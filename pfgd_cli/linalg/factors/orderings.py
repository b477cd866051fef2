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


def as_given(graph: Graph) -> Array:
    return np.arange(graph.size, dtype=np.int32)


def minimum_degree(graph: Graph) -> Array:
    order = by_patterns(graph, _amd) if graph.edges >= LEAST_REPEATING else None
    return _amd(graph) if order is None else order


def _amd(graph: Graph) -> Array:
    """SuiteSparse's AMD (Amestoy, Davis and Duff, 1996)."""
    order = as_given(graph)
    arrays = graph.starts, graph.neighbours, order
    if graph.edges and _amd_order()(graph.size, *(array.ctypes.data for array in arrays), None, None) < 0:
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
