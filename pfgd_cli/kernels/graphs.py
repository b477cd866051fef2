"""Graphs from sparse patterns."""

from typing import Any

import cython
import numpy as np
from cython.cimports.pfgd_cli.kernels.common import Indices, Ints, Size, expect
from cython.cimports.pfgd_cli.kernels.sparse import SparseColumns

from pfgd_cli.kernels.sparse import transposed_pattern

CLIQUE = -1  # as a column's centre: its rows are all joined to each other
IGNORED = -2
_CLIQUE = cython.declare(cython.int, CLIQUE)


def graph_of(matrix: SparseColumns, centres: Indices, size: Size, most_edges: Size) -> tuple[Any, Any] | None:
    """The starts and the lists of each node's neighbours; None if there are more than `most_edges` in all.

    The rows are the first nodes. Each column is a clique of its rows, or a star that joins them to its centre.
    """
    expect(centres.shape[0] == matrix.width and matrix.height <= size and most_edges < (1 << 31) - size)
    by_rows = transposed_pattern(matrix)
    row_starts: Indices = by_rows[0]
    columns: Indices = by_rows[1]
    first_star: Ints = np.empty(size, np.int32)
    first_star[:] = -1
    next_star: Ints = np.empty(matrix.width, np.int32)
    for j in range(matrix.width):
        expect(centres[j] < size)
        if centres[j] >= 0:
            next_star[j] = first_star[centres[j]]
            first_star[centres[j]] = j

    all_starts = np.zeros(size + 1, np.int32)
    all_neighbours = np.empty(0, np.int32)
    starts: Ints = all_starts
    met_by: Ints = np.empty(size, np.int32)
    met_by[:] = -1
    node: Size = 0
    filled: Size = 0
    while node < size:
        if filled > most_edges:
            return None
        larger = np.empty(min(2 * (filled + columns.shape[0]), most_edges) + size + 1, np.int32)
        if filled:
            larger[:filled] = all_neighbours[:filled]
        all_neighbours = larger
        neighbours: Ints = all_neighbours
        with cython.nogil:
            while node < size and filled + size < neighbours.shape[0]:
                met_by[node] = node
                star = first_star[node]
                while star >= 0:
                    filled = _join(matrix, star, node, met_by, neighbours, filled)
                    star = next_star[star]
                if node < matrix.height:
                    for p in range(row_starts[node], row_starts[node + 1]):
                        if filled - starts[node] == size - 1:  # it has met all the others
                            break
                        centre = centres[columns[p]]
                        if centre == _CLIQUE:
                            filled = _join(matrix, columns[p], node, met_by, neighbours, filled)
                        elif centre >= 0 and met_by[centre] != node:
                            met_by[centre] = node
                            neighbours[filled] = centre
                            filled += 1
                node += 1
                starts[node] = filled
    return (all_starts, all_neighbours[:filled]) if filled <= most_edges else None


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _join(matrix: SparseColumns, column: Size, node: Size, met_by: Ints, neighbours: Ints, filled: Size) -> Size:
    for p in range(matrix.starts[column], matrix.starts[column + 1]):
        row = matrix.rows[p]
        neighbours[filled] = row
        filled += met_by[row] != node
        met_by[row] = node
    return filled


def row_components(matrix: SparseColumns) -> Any:
    """For each row, the least of the rows to which a chain of columns ties it."""
    labels = np.arange(matrix.height, dtype=np.int32)
    parent: Ints = labels
    with cython.nogil:
        for j in range(matrix.width):
            for p in range(matrix.starts[j] + 1, matrix.starts[j + 1]):
                _unite(parent, matrix.rows[p - 1], matrix.rows[p])
        _flatten(parent)
    return labels


def components(left_ends: Any, right_ends: Any, size: Size) -> Any:
    """The least node of each node's connected component, from a list of edges."""
    left: Indices = np.ascontiguousarray(left_ends, np.int32)
    right: Indices = np.ascontiguousarray(right_ends, np.int32)
    expect(left.shape[0] == right.shape[0])
    labels = np.arange(size, dtype=np.int32)
    parent: Ints = labels
    for k in range(left.shape[0]):
        expect(0 <= left[k] < size and 0 <= right[k] < size)
    with cython.nogil:
        for k in range(left.shape[0]):
            _unite(parent, left[k], right[k])
        _flatten(parent)
    return labels


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _unite(parent: Ints, one: Size, other: Size) -> cython.void:
    """Rem's algorithm. No node's parent is larger than itself."""
    while parent[one] != parent[other]:
        if parent[one] < parent[other]:
            one, other = other, one
        above = parent[one]
        parent[one] = parent[other]
        one = above


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _flatten(parent: Ints) -> cython.void:
    for i in range(parent.shape[0]):
        parent[i] = parent[parent[i]]
