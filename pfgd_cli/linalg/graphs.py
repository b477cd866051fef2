"""Connected components from a list of edges, which spares building and transposing a sparse graph."""

import numpy as np

from pfgd_cli.arrays import Array


def components(left: Array, right: Array, size: int) -> Array:
    """The least node of each node's connected component, by hooking and pointer jumping."""
    labels = np.arange(size, dtype=np.int32)
    while len(left):
        np.minimum.at(labels, np.maximum(left, right), np.minimum(left, right).astype(np.int32))
        while not np.array_equal(jumped := labels[labels], labels):
            labels = jumped
        left, right = labels[left], labels[right]
        apart = left != right
        left, right = left[apart], right[apart]
    return labels
