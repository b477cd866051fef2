"""The variable or row behind each expression: e = scale (base − center).

Expressions that differ only by a factor and a constant share a base, so that their constraints become its two bounds
and their terms add up on it.
"""

from typing import Any

import numpy as np

from pfgd_cli.api.cvxpy.composite.model import Composite
from pfgd_cli.api.cvxpy.composite.rows import picked
from pfgd_cli.linalg.matrix.operators import with_data
from pfgd_cli.support.arrays import Array


class Bases:
    """Base j < n is variable j, and base n + k is the row of expression `sources[k]`, divided by its scale."""

    def __init__(self, model: Composite) -> None:
        matrix = model.matrix
        self._model = model
        counts = np.diff(matrix.indptr)
        self.is_constant = counts == 0

        first_entries = matrix.indptr[:-1].astype(np.intp)
        self.of = matrix.indices.take(first_entries, mode="clip").astype(np.intp) if matrix.nnz else first_entries
        self.scale = matrix.data.take(first_entries, mode="clip") if matrix.nnz else np.ones(len(counts))
        self.scale[counts != 1] = 1.0

        rows = np.flatnonzero((counts != 1) | (self.of >= model.n))
        leader, sign = _equal_up_to_sign(_divided(picked(matrix, rows), self.scale[rows]))
        leads = leader == np.arange(len(rows))
        self.sources = rows[leads]
        self._divisors = self.scale[self.sources]
        self.of[rows] = model.n + (np.cumsum(leads) - 1)[leader]
        self.scale[rows] *= sign
        self.center = model.offset / self.scale
        np.subtract(0.0, self.center, out=self.center)  # with no negative zeros

    def __len__(self) -> int:
        return self._model.n + len(self.sources)

    def detach(self, expressions: Array) -> None:
        """Gives each of these expressions a row of its own, with the scale 1."""
        if not len(expressions):
            return
        self.of[expressions] = len(self) + np.arange(len(expressions))
        self.scale[expressions] = 1.0
        self.center[expressions] = -self._model.offset[expressions]
        self.sources = np.append(self.sources, expressions)
        self._divisors = np.append(self._divisors, np.ones(len(expressions)))

    def firsts(self, expressions: Array) -> Array:
        """Which of these expressions come before any other of them on their base."""
        bases = self.of[expressions]
        if (bases[1:] > bases[:-1]).all():
            return np.ones(len(bases), bool)
        order = np.arange(len(bases))
        first = np.full(len(self), len(bases))
        np.minimum.at(first, bases, order)
        return first[bases] == order

    def rows(self, bases: Array, signs: Array) -> Any:
        """The matrix of some bases that are rows, each times its sign."""
        picks = bases - self._model.n
        return _divided(picked(self._model.matrix, self.sources[picks]), signs * self._divisors[picks])

    def limiting(self, side: int) -> Array:
        """The expressions whose constraint bounds their base from below (side 1) or above (-1), at their centre."""
        along = (self.scale > 0) == (side > 0)
        return np.flatnonzero(along & self._model.nonnegative | ~along & self._model.nonpositive)

    def bounds(self) -> tuple[Array, Array]:
        """The tightest bounds on each base."""
        far = np.full(len(self.sources), np.inf)
        lower = np.append(self._model.lower, -far)
        upper = np.append(self._model.upper, far)
        for bound, side, tighten in ((lower, 1, np.maximum), (upper, -1, np.minimum)):
            expressions = self.limiting(side)
            tighten.at(bound, self.of[expressions], self.center[expressions])
        return lower, upper


def _divided(rows: Any, divisors: Array) -> Any:
    return rows if (divisors == 1).all() else with_data(rows, rows.data / divisors.repeat(np.diff(rows.indptr)))


def _differ(rows: Any, others: Any) -> Array:
    """For each pair."""
    if all(np.array_equal(getattr(rows, part), getattr(others, part)) for part in ("indptr", "indices", "data")):
        return np.zeros(rows.shape[0], bool)
    return np.diff((rows != others).tocsr().indptr) > 0


def _equal_up_to_sign(rows: Any) -> tuple[Array, Array]:
    """For each row, the first one that it equals up to a sign, and that sign."""
    prints = rows @ (2 + np.sin(np.arange(rows.shape[1]) ** 1.5))  # weights with no pattern
    _, first, group = np.unique(abs(prints), return_index=True, return_inverse=True)
    leader = first[group]
    sign = np.where(prints == prints[leader], 1.0, -1.0)
    followers = np.flatnonzero(leader != np.arange(len(leader)))
    if not len(followers):
        return leader, sign
    strangers = followers[_differ(_divided(picked(rows, followers), sign[followers]), picked(rows, leader[followers]))]
    leader[strangers] = strangers
    sign[strangers] = 1.0
    return leader, sign
