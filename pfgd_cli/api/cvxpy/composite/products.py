"""Rows over the variables and the dense products, multiplied out into rows over the variables alone."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from pfgd_cli.api.cvxpy.composite.model import Product
from pfgd_cli.api.cvxpy.composite.rows import to_columns
from pfgd_cli.linalg.matrix.operators import beside
from pfgd_cli.support.arrays import Array, compact

DENSE_SHARE = 0.1  # of nonzero entries, above which a matrix is faster as a dense array


def multiplied_out(rows: Any, products: list[Product], n: int, slacks: Any) -> Any:
    """The rows, with the sparse columns `slacks` on their right. A product that is all of it is not copied."""
    plain = rows[:, :n] if products else rows
    if slacks.shape[1]:
        plain = beside(to_columns(plain), slacks)
    blocks = list(_blocks(rows, products, n))
    entries = plain.nnz + sum(block.size for _, _, block in blocks)
    if len(blocks) == 1 and not plain.nnz and blocks[0][2].shape == plain.shape:
        return blocks[0][2]
    if entries > DENSE_SHARE * plain.shape[0] * plain.shape[1]:
        total = plain.toarray()
        for i, j, block in blocks:
            down, across = compact(i), compact(j)
            total[(down, across) if isinstance(down, slice) or isinstance(across, slice) else np.ix_(i, j)] += block
        return total
    for i, j, block in blocks:
        parts = block.reshape(-1), (i.repeat(len(j)), np.tile(j, len(i)))
        plain = plain + sp.csc_array(parts, shape=plain.shape)
    return plain


def _blocks(rows: Any, products: list[Product], n: int) -> Iterator[tuple[Array, Array, Array]]:
    """For each product, the rows and the variables that it reaches, and its entries there."""
    start = n
    for product in products:
        uses = rows[:, start : start + len(product.dense)]
        start += len(product.dense)
        if not uses.nnz:
            continue
        i = np.flatnonzero(np.diff(uses.indptr))
        j = np.flatnonzero(np.bincount(product.operand.indices, minlength=n))
        left = uses[i]
        right = product.operand if len(j) == n else product.operand[:, j]
        block = product.dense if _is_identity(left) else left @ product.dense
        yield i, j, block if _is_identity(right) else block @ right


def _is_identity(matrix: Any) -> bool:
    size = matrix.shape[0]
    return matrix.shape[1] == matrix.nnz == size and bool((matrix.diagonal() == 1).all())
