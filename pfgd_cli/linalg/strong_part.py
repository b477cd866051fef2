"""A preconditioner for A D Aᵀ: its diagonal, and the couplings of only those entries that count in their rows.

Near the optimum few columns have a large D, and a row that does not bind is all slack. So this part fills in far less
than the whole, but its pattern is new each time.
"""

from typing import Any

import numpy as np

from pfgd_cli import costs
from pfgd_cli.arrays import Array, ratio
from pfgd_cli.linalg.factors import analyse
from pfgd_cli.linalg.factors.base import Factor, definite_pattern, scaled_solve
from pfgd_cli.linalg.operators import column_of_entries, with_data
from pfgd_cli.linalg.pairs import pair_count

FIRST_SHARE = 0.02  # of its row's diagonal, from which an entry counts
LEAST_SHARE, MOST_SHARE = 1e-4, 0.3
SHARE_STEP = 4.0
ENTRIES_PER_ROW = 10  # of the part, as a guess before it is made


class StrongPart:
    """`seconds` is the price of making it, and `solve_seconds` of using it, as last predicted."""

    def __init__(self, matrix: Any) -> None:
        self._matrix = matrix
        self._share = FIRST_SHARE
        self._least_share = LEAST_SHARE
        self._factor: Factor | None = None
        self._scale = np.zeros(0)
        rows = matrix.shape[0]
        self._picking = costs.passes(matrix.nnz, 8).seconds
        self.seconds = self._picking + costs.ordering(rows, ENTRIES_PER_ROW * rows).seconds
        self.solve_seconds = 0.0

    def keep_more(self) -> bool:
        """From the next factorization on. False if that is known to cost too much."""
        finer = self._share / SHARE_STEP
        self._share = finer if finer >= self._least_share else self._share
        return self._share == finer

    def reconsider(self) -> None:
        """For a larger budget, within which what was too dear may fit."""
        self._least_share = LEAST_SHARE
        self._share = min(self._share, FIRST_SHARE)

    def factor(self, d: Array, diagonal: Array, regularization: float, budget: float) -> bool:
        """With fewer entries as long as it would take more seconds than the budget. False if none will do."""
        matrix = self._matrix
        self._scale = np.sqrt(ratio(diagonal > 0, diagonal))
        entries = matrix.data * np.sqrt(d)[column_of_entries(matrix)] * self._scale[matrix.indices]
        while self._share <= MOST_SHARE:
            part = with_data(matrix, np.where(entries**2 > self._share, entries, 0.0)).copy()
            part.eliminate_zeros()
            pairs = pair_count(np.diff(part.indptr))
            self.seconds = self._picking + costs.multiplied_pairs(2 * pairs).seconds
            if self.seconds + costs.ordering(0, pairs).seconds < budget:
                pattern, values = definite_pattern(part @ part.T)
                self._factor = factor = analyse(pattern, factorizations=1)
                self.seconds += costs.ordering(pattern.size, len(values)).seconds + factor.cost.factor
                self.solve_seconds = factor.cost.solve
                if self.seconds < budget:
                    values[pattern.rows == pattern.columns] = 1 + regularization
                    return factor.factor(values)
            self._least_share = self._share = SHARE_STEP * self._share
        return False

    def solve(self, rhs: Array) -> Array:
        assert self._factor
        return scaled_solve(self._factor.solve, self._scale, rhs)
