"""One order of the pivots for all blocks of one pattern.

Minimum degree spends its time on the lists of the hubs that link the blocks, which grows with the square of their
number. If it leaves the hubs out, it cannot see the fill that they get. On one block of each pattern it does neither.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from pfgd_cli.kernels.graphs import components
from pfgd_cli.linalg.factors.base import Graph
from pfgd_cli.linalg.matrix.operators import dense_columns
from pfgd_cli.support.arrays import Array

MOST_DISTINCT = 0.5  # of the nodes, beyond which too few blocks are alike to gain anything
BALLAST = 50  # nodes that are joined to all hubs, so that those stay the last although their blocks are gone


def by_patterns(graph: Graph, ordering: Callable[[Graph], Array]) -> Array | None:
    """Block after block, and then the hubs. None unless the graph is hubs and many blocks that are alike."""
    degrees = np.diff(graph.starts)
    is_hub = dense_columns(degrees, graph.size)
    hubs, members = np.flatnonzero(is_hub), np.flatnonzero(~is_hub)
    if not 0 < len(hubs) < MOST_DISTINCT * graph.size or len(hubs) ** 2 > len(graph.neighbours):
        return None
    nodes = graph.nodes()
    is_inner = (nodes < graph.neighbours) & ~is_hub[nodes] & ~is_hub[graph.neighbours]
    labels = components(nodes[is_inner], graph.neighbours[is_inner], graph.size)[members]
    members = members[np.argsort(labels, kind="stable")]
    sizes = np.bincount(labels)
    sizes = sizes[sizes > 0]
    if sizes.max() > MOST_DISTINCT * graph.size:
        return None
    starts = np.cumsum(sizes) - sizes
    block = np.repeat(np.arange(len(sizes)), sizes)
    places = np.arange(graph.size) + graph.size  # a hub is itself, and any other node is its place in its block
    places[members] = np.arange(len(members)) - starts[block]
    models = _first_alike(graph, places, members, starts, sizes)[block]
    is_modelled = models == block
    if np.count_nonzero(is_modelled) > MOST_DISTINCT * graph.size:
        return None

    distinct = np.flatnonzero(is_modelled)
    order = ordering(_with_ballast(graph, members[distinct], hubs))
    order = distinct[order[order < len(distinct)]]
    turns = np.empty(len(members), np.int64)  # for each model's turns, the places that take them
    turns[distinct] = places[members[order[np.argsort(block[order], kind="stable")]]]
    taken = turns[starts[models] + places[members]]
    return np.append(members[starts[block] + taken], hubs).astype(np.int32)


def _first_alike(graph: Graph, places: Array, members: Array, starts: Array, sizes: Array) -> Array:
    """For each block, the first of its size with the same hash of its edges. A false match would only add fill."""
    codes = np.random.default_rng(0).integers(0, 2**64, (2, 2 * graph.size), np.uint64)
    running = np.append(np.uint64(0), np.cumsum(codes[0][places][graph.neighbours]))
    hashes = np.add.reduceat((np.diff(running[graph.starts]) * codes[1][places])[members], starts)
    keys = np.column_stack([hashes, sizes.astype(np.uint64)])
    _, firsts, kinds = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return firsts[kinds.reshape(-1)]


def _with_ballast(graph: Graph, members: Array, hubs: Array) -> Graph:
    """The members, and then a clique of the hubs and the ballast."""
    whole = sp.csr_array((np.ones(len(graph.neighbours), np.int8), graph.neighbours, graph.starts), (graph.size,) * 2)
    rows, last = whole[members], len(hubs) + BALLAST
    links = sp.hstack([rows[:, hubs], sp.csr_array((len(members), BALLAST), dtype=np.int8)])
    clique = sp.csr_array(1 - np.eye(last, dtype=np.int8))
    small = sp.block_array([[rows[:, members], links], [links.T, clique]], format="csr")
    return Graph(small.indptr.astype(np.int32), small.indices.astype(np.int32))
