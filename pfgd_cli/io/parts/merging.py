"""From entries whose members repeat, as shared variables do, to a problem's keys, in which they may not."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from pfgd_cli.io.parts.entry import Entry
from pfgd_cli.io.programs.common import distinct_names
from pfgd_cli.support.arrays import Array


def entry_keys(entries: Sequence[Entry]) -> dict[str, list[dict[str, Any]]]:
    """`f`, `sets` and `misfit`. Where a name ends up on several entries, the later ones get a number."""
    nodes = [(entry.group, layer.node()) for entry in entries for layer in _layers(entry)]
    named = [node for _, node in nodes if "name" in node]
    for node, name in zip(named, distinct_names([node["name"] for node in named]), strict=True):
        node["name"] = name
    keys: dict[str, list[dict[str, Any]]] = {}
    for group, node in nodes:
        keys.setdefault(group, []).append(node)
    return keys


def _layers(entry: Entry) -> list[Entry]:
    """Equal blocks become one, with the sum of their weights. Others that overlap go to separate entries."""
    if entry.stride:
        return entry.uses()
    is_repeated = np.bincount(entry.index)[entry.index] > 1
    if not is_repeated.any():
        return [entry]
    kept, merged_into, layers = _equal_scalars(entry) if entry.sizes is None else _equal_blocks(entry, is_repeated)
    merged = entry.take(kept)
    if entry.is_cost:
        merged.by_block["weight"] = np.bincount(merged_into, entry.by_block["weight"])
    by_layer = np.argsort(layers, kind="stable")
    return [merged.take(blocks) for blocks in np.split(by_layer, np.bincount(layers).cumsum()[:-1])]


def _equal_scalars(entry: Entry) -> tuple[Array, Array, Array]:
    """The blocks that are kept, each block's place among those, and their layers."""
    shaping = [array.reshape(entry.blocks, -1).T for name, array in entry.by_block.items() if name != "weight"]
    columns = np.vstack([*shaping, entry.index])
    order = np.lexsort(columns)
    is_new = np.append(True, np.diff(columns[:, order]).any(axis=0))
    merged_into = np.empty(entry.blocks, int)
    merged_into[order] = is_new.cumsum() - 1
    kept = order[is_new]
    members = entry.index[kept]
    return kept, merged_into, np.arange(len(kept)) - np.searchsorted(members, members)


def _equal_blocks(entry: Entry, is_repeated: Array) -> tuple[Array, Array, Array]:
    assert entry.sizes is not None
    first_equal = np.arange(entry.blocks)
    layers = np.zeros(entry.blocks, int)
    depths = np.zeros(entry.index.max() + 1, int)  # the layers that hold each member so far
    seen: dict[Hashable, int] = {}
    for block in np.flatnonzero(np.logical_or.reduceat(is_repeated, entry.starts)).tolist():
        span = slice(entry.starts[block], entry.starts[block] + entry.sizes[block])
        first_equal[block] = seen.setdefault(_signature(entry, block, span), block)
        if first_equal[block] == block:
            layers[block] = depths[entry.index[span]].max()
            depths[entry.index[span]] = layers[block] + 1
    kept, merged_into = np.unique(first_equal, return_inverse=True)
    return kept, merged_into, layers[kept]


def _signature(entry: Entry, block: int, span: slice) -> Hashable:
    """All of a block but its weight."""
    arrays = [entry.index[span], *(array[span] for array in entry.by_member.values())]
    arrays += [array[block] for name, array in entry.by_block.items() if name != "weight"]
    if entry.Q is not None:
        starts = entry.Q.indptr[span.start : span.stop + 1]
        stored = slice(starts[0], starts[-1])
        arrays += [starts - starts[0], entry.Q.indices[stored] - span.start, entry.Q.data[stored]]
    return tuple(array.tobytes() for array in arrays)
