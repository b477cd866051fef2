"""The matrix of column_system.py, put together by BLAS and factored."""

from typing import Any

import numpy as np

from pfgd_cli.kernels.elementwise import ratio
from pfgd_cli.linalg.factors.dense import LONGEST_CALL, BunchKaufman, Cholesky
from pfgd_cli.solver.standard.curvature import Curvature
from pfgd_cli.solver.standard.structure import Structure
from pfgd_cli.support import costs
from pfgd_cli.support.arrays import Array
from pfgd_cli.support.costs import Cost


def _overhead(rows: int) -> Cost:
    """Finding dy from dx, and refining the columns too, about doubles an iteration's calls and its passes over rows."""
    return costs.newton_passes(0, rows, Cost())


def _row_scale(softness: Array, squared_lengths: Array, floor: float) -> tuple[Array, Array]:
    """For the rows of B: their factors and their diagonal entries. A row in which nothing can move gets no price."""
    size = squared_lengths + abs(softness)
    scale = ratio(size > 0, np.sqrt(size))
    regularized = softness + np.copysign(floor * squared_lengths, softness)
    return scale, np.where(size > 0, -regularized * scale**2, -1.0)


def _weights(softness: Array, squared_lengths: Array, regularization: float) -> Array:
    regularized = softness + regularization * squared_lengths
    return ratio(regularized > 0, regularized)


class DenseAssembly:
    """`eliminated` is a mask of rows. X is the user's own array wherever that is dense."""

    def __init__(self, structure: Structure, kept: Array, eliminated: Array) -> None:
        self.kept = kept
        self.cost = self.estimate(structure, len(kept), int(eliminated.sum()))
        self._form = structure.form
        self._eliminated = eliminated
        self._border = np.flatnonzero(~eliminated)
        self._X: Any = None
        self._reference = self._reference_lengths = np.zeros(0)
        self._scale = self._row_scale = self._weights = np.zeros(0)
        self._U = np.zeros((0, len(kept)))
        self._factors: Cholesky | BunchKaufman | None = None

    @staticmethod
    def estimate(structure: Structure, columns: int, eliminated: int) -> Cost:
        m = structure.form.m
        border = m - eliminated + (len(structure.curvature.E) if structure.curvature else 0)
        factor = costs.dense_factor(columns + border, definite=not border)
        if border and factor.factor > LONGEST_CALL:
            return Cost(np.inf)
        products = costs.product(0, m * columns).repeated(2 * costs.SOLVES_PER_ITERATION)
        copy = Cost(0, 0 if structure.dense_entries else 8 * m * columns)
        return costs.dense_gram(columns, m) + factor.per_iteration + products + copy + _overhead(m)

    def _squared_lengths(self, scale: Array) -> Array:
        """A bound on them, which spares a pass over X each time."""
        if self._X is None or (scale[self._reference == 0] > 0).any():
            self._X = self._X or self._form.matrix.dense_columns(self.kept)
            self._reference = scale
            self._reference_lengths = self._X.mapped_dot(np.square, scale**2)
        return self._reference_lengths * ratio(scale, self._reference).max(initial=0) ** 2

    def factor(
        self, scale: Array, diagonal: Array, softness: Array, curvature: Curvature | None, regularization: float
    ) -> bool:
        self._scale = scale
        self._weights = _weights(softness, self._squared_lengths(scale), regularization) * self._eliminated
        corner = self._X.column_gram(self._weights)
        rows, softness = self._X.rows(self._border), softness[self._border]
        if curvature:
            corner += curvature.Q[:, self.kept][self.kept].toarray()
            self._U = curvature.U[:, self.kept].toarray()
            rows, softness = np.vstack([rows, self._U]), np.append(softness, curvature.E)
        corner *= scale * scale[:, None]
        corner.reshape(-1)[:: len(scale) + 1] += diagonal + regularization * corner.diagonal()
        if not len(rows):
            self._row_scale = np.zeros(0)
            self._factors = Cholesky(corner)
            return self._factors.succeeded
        # Pivoting compares entries, so the heavy weights are taken out of the columns first.
        balance = 1 / np.sqrt(np.maximum(corner.diagonal(), 1))
        self._scale = scale * balance
        rows = rows * self._scale
        self._row_scale, last = _row_scale(softness, np.square(rows).sum(axis=1), regularization)
        rows *= self._row_scale[:, None]
        self._factors = BunchKaufman(np.block([[corner * balance * balance[:, None], rows.T], [rows, np.diag(last)]]))
        return self._factors.succeeded

    def solve(self, force: Array, rows: Array) -> tuple[Array, Array]:
        """The kept columns' dx, and dy."""
        assert self._factors
        m, size = self._form.m, len(force)
        border = np.append(self._border, np.arange(m, len(rows)))
        force = force + self._X.tdot(self._weights * rows[:m])
        found = self._factors.solve(np.append(self._scale * force, self._row_scale * rows[border]))
        dx, dy = self._scale * found[:size], np.zeros(len(rows))
        dy[:m] = self._weights * (rows[:m] - self._X.dot(dx))
        dy[border] = -self._row_scale * found[size:]
        return dx, dy

    def price(self, dy: Array) -> Array:
        return self._X.tdot(dy[: self._form.m]) + dy[self._form.m :] @ self._U
