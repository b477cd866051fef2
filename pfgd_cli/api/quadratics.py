"""A quadratic form, cut into the parts that do not touch each other."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from pfgd_cli.kernels.graphs import components
from pfgd_cli.support.arrays import Array


class QuadraticParts(NamedTuple):
    squared: Array  # the entries that Q ties to no other
    weights: Array  # of their squares
    members: Array  # the other entries, block after block
    sizes: Array
    Q: Any  # block diagonal over the members


def quadratic_parts(Q: Any) -> QuadraticParts:
    """Of xᵀ Q x / 2. An entry that does not occur in it is in no part."""
    Q = (Q + Q.T) / 2
    size = Q.shape[0]
    if not sp.issparse(Q) and size > 1 and Q[0].all():
        return QuadraticParts(np.zeros(0, int), np.zeros(0), np.arange(size), np.array([size]), Q)
    Q = sp.csr_array(Q)
    rows, columns = Q.nonzero()
    block = components(rows, columns, size)
    sizes = np.bincount(block)
    alone = sizes[block] == 1
    squared = np.flatnonzero(alone & (Q.diagonal() != 0))
    members = np.flatnonzero(~alone)[np.argsort(block[~alone], kind="stable")]
    return QuadraticParts(squared, Q.diagonal()[squared], members, sizes[sizes > 1], Q[members][:, members])
