"""(G + diag(c)) u = r on the free entries of u, for a Gram matrix G that stays while c and those entries change."""

from typing import Any

import numpy as np

from pfgd_cli import costs
from pfgd_cli.arrays import Array
from pfgd_cli.linalg.factors import analyse
from pfgd_cli.linalg.factors.base import definite_pattern
from pfgd_cli.linalg.factors.dense import Cholesky

REGULARIZATION = (1e-14, 1e-11, 1e-8, 1e-5)  # of the diagonal, tried in turn
FACTORIZATIONS = 6  # for each Gram matrix, as variables reach their ends
PASSES = 60  # over the variables, in a solve and what its caller does with it


def _regularized(diagonal: Array, regularization: float) -> Array:
    return np.where(diagonal > 0, (1 + regularization) * diagonal, 1.0)


class DenseFreeSystem:
    def __init__(self, gram: Array) -> None:
        self.gram = gram
        self.least_pivot = 1.0  # of all its factorizations, over the diagonal entry

    def seconds(self, free: Array) -> float:
        return costs.dense_factor(int(free.sum())).per_iteration.seconds

    def solve(self, curvature: Array, rhs: Array, free: Array) -> Array | None:
        """The free entries of u, where the others are 0."""
        at = np.flatnonzero(free)
        for regularization in REGULARIZATION:
            matrix = self.gram[at].take(at, axis=1)
            np.fill_diagonal(matrix, _regularized(matrix.diagonal() + curvature[at], regularization))
            factor = Cholesky(matrix)
            self.least_pivot = min(self.least_pivot, factor.least_pivot if factor.succeeded else 0.0)
            if factor.succeeded:
                return factor.solve(rhs[at])
        return None


class SparseFreeSystem:
    """The pattern is ordered once. An entry that is not free keeps its place, with a row of the identity."""

    def __init__(self, gram: Any) -> None:
        self.gram = gram
        pattern, self._values = definite_pattern(gram)
        self._diagonal = gram.diagonal()
        self._on_diagonal = np.flatnonzero(pattern.rows == pattern.columns)
        self._factor = analyse(pattern, FACTORIZATIONS)

    def seconds(self, free: Array) -> float:
        filling = costs.passes(len(self._values), 3) + costs.passes(len(free), PASSES)
        return self._factor.cost.factor + self._factor.cost.solve + filling.seconds

    def solve(self, curvature: Array, rhs: Array, free: Array) -> Array | None:
        pattern = self._factor.pattern
        for regularization in REGULARIZATION:
            values = self._values * (free[pattern.rows] & free[pattern.columns])
            values[self._on_diagonal] = _regularized(np.where(free, self._diagonal + curvature, 0.0), regularization)
            if self._factor.factor(values):
                return self._factor.solve(np.where(free, rhs, 0.0))[free]
        return None
