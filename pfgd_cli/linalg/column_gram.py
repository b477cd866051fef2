"""Systems with A_Sᵀ W A_S + diag(c), for a set S of columns that changes a little at a time."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from pfgd_cli import costs
from pfgd_cli.arrays import Array, ratio
from pfgd_cli.costs import Cost
from pfgd_cli.linalg.factors.dense import Cholesky
from pfgd_cli.linalg.heads import DenseHead
from pfgd_cli.linalg.operators import ConstraintMatrix, with_data
from pfgd_cli.parallel.limits import activity, limit_reached

REGULARIZATION = (1e-14, 1e-11, 1e-8, 1e-5)  # of the diagonal, tried in turn
FACTORIZATIONS = 3  # for each Gram matrix, as variables reach their ends
CG_STEPS = 60  # likewise, in all
MOST_CG_STEPS = 500
LOOSEST_CG, FINEST_CG = 0.1, 1e-4  # reductions of the residual, between which it follows the root of the gap
CG_CROSSING = 0.01  # of the variables: an inexact solve is not repeated for so few that cross an end
ALL_COLUMNS = 0.6  # from this share of a dense A's columns on, taking all costs less than copying some


def _by_factors(rows: int, size: int, sparse_entries: float | None) -> Cost:
    gram = costs.dense_gram(size, rows)
    if sparse_entries is not None:
        pairs = costs.multiplied_pairs(sparse_entries**2 / max(rows, 1)) + costs.passes(size**2, 2)
        gram = min(gram, pairs, key=lambda cost: cost.seconds)
    return gram + costs.dense_factor(size).per_iteration.repeated(FACTORIZATIONS)


def _by_products(rows: int, size: int, sparse_entries: float | None) -> Cost:
    product = costs.product(0, rows * size) if sparse_entries is None else costs.product(sparse_entries)
    return (product.repeated(2) + costs.passes(size, 10)).repeated(CG_STEPS)


class ColumnGram:
    """By Cholesky or by conjugate gradients, whichever is predicted to be cheaper. `name` is that of the KKT solver."""

    def __init__(self, matrix: ConstraintMatrix) -> None:
        self._matrix = matrix
        self.name = "primal"
        self._held = np.zeros(0, int)  # the columns at hand, which include S
        self._places = np.zeros(0, int)  # of S among them
        self._part: Any = None
        self._weights = np.zeros(0)
        self._gram: Array | None = None  # of the columns at hand
        self._gram_weights = np.zeros(0)
        self._is_stale = False
        self._diagonal: Array | None = None

    @staticmethod
    def estimate(matrix: ConstraintMatrix, size: int) -> Cost:
        entries = None if matrix.dense_entries else matrix.sparse.nnz * size / matrix.shape[1]
        ways = (way(matrix.shape[0], size, entries) for way in (_by_factors, _by_products))
        return min(ways, key=lambda cost: cost.seconds)

    @property
    def negligible_share(self) -> float:
        return CG_CROSSING if self.name == "cg" else 0.0

    def update(self, columns: Array, weights: Array, stale: bool) -> None:
        """`columns` are in order. `stale`: a Gram matrix for slightly different weights will do."""
        self._weights = weights
        self._diagonal = None
        if self._part is None or not np.isin(columns, self._held).all():
            self._take(columns)
        self._places = np.searchsorted(self._held, columns)
        self._is_stale = not np.array_equal(weights, self._gram_weights)
        if self._is_stale and not stale:
            self._gram = None

    def _take(self, columns: Array) -> None:
        matrix = self._matrix
        m, width = matrix.dense_shape
        self._gram = None
        if width:
            if len(columns) >= ALL_COLUMNS * width:
                columns = np.union1d(columns, np.arange(width))
            self._part = matrix.dense_columns(columns)
        else:
            self._part = matrix.sparse[:, columns]
        self._held = columns
        sizes = matrix.shape[0], len(columns), None if width else self._part.nnz
        self.name = "primal" if _by_factors(*sizes).seconds <= _by_products(*sizes).seconds else "cg"

    def dot(self, x: Array) -> Array:
        """A_S x."""
        whole = np.zeros(len(self._held))
        whole[self._places] = x
        return self._part.dot(whole)

    def _times(self, x: Array) -> Array:
        rows = self._weights * self.dot(x)
        return (self._part.T @ rows if sp.issparse(self._part) else self._part.tdot(rows))[self._places]

    def diagonal(self) -> Array:
        if self._diagonal is None:
            if sp.issparse(self._part):
                self._diagonal = (self._weights @ with_data(self._part, self._part.data**2))[self._places]
            else:
                self._diagonal = self._part.mapped_tdot(np.square, self._weights)[self._places]
        return self._diagonal

    def _formed(self) -> Array:
        """A_Sᵀ W A_S."""
        if self._gram is None:
            part, rows, size = self._part, len(self._weights), len(self._held)
            with activity("forming the Gram matrix", costs.dense_gram(size, rows).seconds):
                if not sp.issparse(part):
                    self._gram = part.column_gram(self._weights)
                elif costs.dense_gram(size, rows).seconds < costs.multiplied_pairs(part.nnz**2 / rows).seconds:
                    self._gram = DenseHead(part.toarray(order="C")).column_gram(self._weights)
                else:
                    self._gram = (with_data(part, part.data * self._weights[part.indices]).T @ part).toarray()
            self._gram_weights = self._weights
            self._is_stale = False
        return self._gram[self._places].take(self._places, axis=1)

    def solve(self, curvature: Array, rhs: Array, free: Array, given: Array, gap: float) -> Array | None:
        """The u whose `free` entries meet their equations, and whose others are as `given`. None if it fails."""
        if self.name == "cg":
            inverse = ratio(free, self.diagonal() + curvature)
            reduction = float(np.clip(np.sqrt(gap), FINEST_CG, LOOSEST_CG))
            return self._conjugate_gradients(curvature, rhs, given, np.nan_to_num(inverse, posinf=0), reduction)
        gram, at = self._formed(), np.flatnonzero(free)
        u = np.where(free, 0.0, given)
        rhs = (rhs - gram @ u)[at]
        gram = gram[at].take(at, axis=1)
        diagonal = gram.diagonal() + curvature[at]
        for regularization in REGULARIZATION if len(at) else ():
            matrix = gram.copy()
            np.fill_diagonal(matrix, np.where(diagonal > 0, (1 + regularization) * diagonal, 1.0))
            if (factor := Cholesky(matrix)).succeeded:
                u[at] = factor.solve(rhs)
                return u
        return None if len(at) else u

    def _conjugate_gradients(
        self, curvature: Array, rhs: Array, start: Array, inverse: Array, reduction: float
    ) -> Array | None:
        """Only the entries with a positive `inverse` move."""
        u = start.copy()
        residual = rhs - self._times(u) - curvature * u if u.any() else rhs.copy()
        enough = reduction**2 * (inverse * rhs) @ rhs
        direction, previous = np.zeros(len(u)), np.inf
        for _ in range(MOST_CG_STEPS):
            search = inverse * residual
            if (current := search @ residual) <= enough:
                break
            if limit_reached():
                return None
            direction = search + current / previous * direction
            image = self._times(direction) + curvature * direction
            if not (energy := direction @ image) > 0:
                break
            u += current / energy * direction
            residual -= current / energy * image
            previous = current
        return u
