"""A preconditioner for A D Aᵀ where most columns of A have two entries, as the arcs of a network do."""

from contextlib import suppress
from typing import Any

import numpy as np
import scipy.sparse as sp

from pfgd_cli.kernels.elementwise import ratio
from pfgd_cli.kernels.graphs import components
from pfgd_cli.support.arrays import Array, numbered

DOMINANCE = 1e-11  # of each diagonal entry, so that rounding leaves the matrix diagonally dominant
EXACT_NODES = 24  # approx_chol's own default


class Laplacian:
    """The weighted graph of the two-entry columns, factored approximately. Other columns add only to its diagonal.

    `units` are sizes of the columns in which the entries of each row are about equal.
    """

    def __init__(self, matrix: Any, units: Array) -> None:
        m = matrix.shape[0]
        self._arcs = np.flatnonzero(np.diff(matrix.indptr) == 2)
        entries = matrix.indptr[self._arcs] + np.arange(2)[:, None]
        ends, values = matrix.indices[entries].astype(np.int64), matrix.data[entries]
        self._rows = _signs(ends, values[0] * values[1] > 0, m)
        if not np.allclose(abs(values[0]), abs(values[1])):
            sizes = np.bincount(ends.reshape(-1), (abs(values) * units[self._arcs]).reshape(-1), m)
            self._rows *= np.where(sizes > 0, ratio(np.bincount(ends.reshape(-1), minlength=m), sizes), 1.0)
        values = values * self._rows[ends]
        self._conductances = np.maximum(-values[0] * values[1], 0)
        self._ends = ends
        keys = np.concatenate([ends[0] * m + ends[1], ends[1] * m + ends[0], np.arange(m) * (m + 1)])
        distinct, (self._slots,) = numbered([keys], m * m)
        row, column = np.divmod(distinct, m)
        self._pattern = np.searchsorted(row, np.arange(m + 1)).astype(np.uint32), column.astype(np.uint32)
        self._factor: Any = None

    def factor(self, d: Array, diagonal: Array) -> bool:
        """`diagonal` is that of the regularized matrix."""
        m, weights = len(diagonal), self._conductances * d[self._arcs]
        degrees = np.bincount(self._ends[0], weights, m) + np.bincount(self._ends[1], weights, m)
        diagonal = np.maximum(diagonal * self._rows**2, (1 + DOMINANCE) * degrees)
        values = np.bincount(self._slots, np.concatenate([-weights, -weights, diagonal]))
        starts, columns = self._pattern
        try:
            self._factor = _factored(sp.csr_array((values, columns, starts), shape=(m, m)))
        except (ValueError, RuntimeError):
            return False
        return True

    def solve(self, rhs: Array) -> Array:
        return self._rows * self._factor.solve(self._rows * rhs)


def _factored(matrix: Any) -> Any:
    """Small blocks exactly, if rounding allows. The library's own way back warns, and no thread may silence that."""
    from approx_chol import Backend, Config, ExactFailure, factorize

    with suppress(ValueError):
        return factorize(matrix, Config(backend=Backend.ExactBelow(EXACT_NODES, ExactFailure.Error)))
    return factorize(matrix, Config(backend=Backend.Approximate()))


def _signs(ends: Array, alike: Array, size: int) -> Array:
    """For the rows, so that each arc's entries differ in sign if they all can: the two sides of a transport."""
    if not alike.any():
        return np.ones(size)
    left, right = ends[0], ends[1] + size * alike
    labels = components(np.append(left, left + size), np.append(right, (right + size) % (2 * size)), 2 * size)
    return np.where(labels[:size] <= labels[size:], 1.0, -1.0)
