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
FACTORIZATIONS = 6  # for each Gram matrix, as variables reach their ends
CG_STEPS = 100  # that do as much
MOST_CG_STEPS = 500
LOOSEST_CG, FINEST_CG = 0.1, 1e-4  # reductions of the residual, between which it follows the root of the gap
CG_CROSSING = 0.01  # of the variables: an inexact solve is not repeated for so few that cross an end
CHEAP_SOLVES = 5  # that CG_STEPS make
ALL_COLUMNS = 0.6  # from this share of a dense A's columns on, taking all costs less than copying some


def _densified(rows: int, size: int) -> Cost:
    return costs.dense_gram(size, rows) + costs.passes(rows * size, 2)


def _by_factors(rows: int, size: int, sparse_entries: float | None) -> Cost:
    gram = costs.dense_gram(size, rows)
    if sparse_entries is not None:
        pairs = costs.multiplied_pairs(sparse_entries**2 / max(rows, 1)) + costs.passes(size**2, 2)
        gram = min(_densified(rows, size), pairs, key=lambda cost: cost.seconds)
    return gram + costs.dense_factor(size).per_iteration.repeated(FACTORIZATIONS)


def _by_products(rows: int, size: int, sparse_entries: float | None) -> Cost:
    product = costs.product(0, rows * size) if sparse_entries is None else costs.product(sparse_entries)
    return (product.repeated(2) + costs.passes(size, 10)).repeated(CG_STEPS)


class ColumnGram:
    """By Cholesky or by conjugate gradients, whichever is predicted to be cheaper. `name` is that of the KKT solver."""

    def __init__(self, matrix: ConstraintMatrix) -> None:
        self._matrix = matrix
        self.name = "primal"
        self.spent_seconds = 0.0  # on solves, as predicted: a clock would make the route differ from run to run
        self._columns = np.zeros(0, int)
        self._part: Any = None
        self._part_entries = 0.0
        self._transposed: Any = None
        self._weights = np.zeros(0)
        self._gram: Array | None = None
        self._diagonal: Array | None = None

    @staticmethod
    def estimate(matrix: ConstraintMatrix, size: int) -> Cost:
        entries = None if matrix.dense_entries else matrix.sparse.nnz * size / matrix.shape[1]
        ways = (way(matrix.shape[0], size, entries) for way in (_by_factors, _by_products))
        return min(ways, key=lambda cost: cost.seconds)

    @property
    def is_formed(self) -> bool:
        return self.name == "primal"

    @property
    def is_cheap(self) -> bool:
        """Whether a solve costs less than a pass over all of A."""
        return self.is_formed or CG_STEPS * self._part_entries < self._matrix.entries * CHEAP_SOLVES

    @property
    def negligible_share(self) -> float:
        return 0.0 if self.is_formed else CG_CROSSING

    def update(self, needed: Array, wanted: Array, weights: Array, stale: bool) -> Array:
        """Returns S: as it was, if that has the `needed` columns. `stale`: slightly different weights will do."""
        if self._part is None or not np.isin(needed, self._columns).all():
            self._take(needed, wanted)
        elif self.is_formed and (stale or np.array_equal(weights, self._weights)):
            return self._columns
        self._weights = weights
        self._gram = self._diagonal = None
        return self._columns

    def _take(self, needed: Array, wanted: Array) -> None:
        """Columns that are merely near to moving are worth their place only where the model is minimized."""
        matrix = self._matrix
        m, width = matrix.shape[0], matrix.dense_shape[1]
        counts = np.diff(matrix.sparse.indptr)
        sizes = [(m, len(at), None if width else float(counts[at].sum())) for at in (wanted, needed)]
        self.name = "primal" if _by_factors(*sizes[0]).seconds <= _by_products(*sizes[1]).seconds else "cg"
        self._part_entries = sizes[1][2] or m * len(needed)
        self._columns = wanted if self.is_cheap else needed
        self._part = None  # its memory serves the next one
        if width:
            if len(self._columns) >= ALL_COLUMNS * width:
                self._columns = np.union1d(self._columns, np.arange(width))
            self._part = matrix.dense_columns(self._columns)
            return
        self._part = matrix.sparse[:, self._columns]
        self._transposed = self._part.T

    def dot(self, x: Array) -> Array:
        """A_S x."""
        return self._part.dot(x)

    def times(self, x: Array) -> Array:
        """A_Sᵀ W A_S x."""
        if self.is_formed:
            return self._formed() @ x
        rows = self._weights * self.dot(x)
        return self._transposed @ rows if sp.issparse(self._part) else self._part.tdot(rows)

    def diagonal(self) -> Array:
        if self.is_formed:
            return self._formed().diagonal()
        if self._diagonal is None:
            if sp.issparse(self._part):
                self._diagonal = with_data(self._transposed, self._part.data**2) @ self._weights
            else:
                self._diagonal = self._part.mapped_tdot(np.square, self._weights)
        return self._diagonal

    def _formed(self) -> Array:
        if self._gram is None:
            part, rows, size = self._part, len(self._weights), len(self._columns)
            with activity("forming the Gram matrix", costs.dense_gram(size, rows).seconds):
                if not sp.issparse(part):
                    self._gram = part.column_gram(self._weights)
                elif _densified(rows, size).seconds < costs.multiplied_pairs(part.nnz**2 / rows).seconds:
                    self._gram = DenseHead(part.toarray()).column_gram(self._weights)
                else:
                    self._gram = (with_data(self._transposed, part.data * self._weights[part.indices]) @ part).toarray()
        return self._gram

    def solve(self, curvature: Array, rhs: Array, free: Array, given: Array, gap: float) -> Array | None:
        """The u whose `free` entries meet their equations, and whose others are as `given`. None if it fails."""
        if not self.is_formed:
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
            self.spent_seconds += costs.dense_factor(len(at)).per_iteration.seconds
            if (factor := Cholesky(matrix)).succeeded:
                u[at] = factor.solve(rhs)
                return u
        return None if len(at) else u

    def _conjugate_gradients(
        self, curvature: Array, rhs: Array, start: Array, inverse: Array, reduction: float
    ) -> Array | None:
        """Only the entries with a positive `inverse` move."""
        u = start.copy()
        residual = rhs - self.times(u) - curvature * u if u.any() else rhs.copy()
        enough = reduction**2 * (inverse * rhs) @ rhs
        direction, previous = np.zeros(len(u)), np.inf
        entries = self._part.nnz if sp.issparse(self._part) else None
        step = _by_products(len(self._weights), len(u), entries).seconds / CG_STEPS
        for _ in range(MOST_CG_STEPS):
            search = inverse * residual
            if (current := search @ residual) <= enough:
                break
            if limit_reached():
                return None
            self.spent_seconds += step
            direction = search + current / previous * direction
            image = self.times(direction) + curvature * direction
            if not (energy := direction @ image) > 0:
                break
            u += current / energy * direction
            residual -= current / energy * image
            previous = current
        return u
