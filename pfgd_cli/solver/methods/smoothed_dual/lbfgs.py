"""Limited-memory BFGS steps on the smoothed dual."""

import numpy as np
from scipy.linalg.blas import dtrsv

from pfgd_cli.kernels.elementwise import ratio
from pfgd_cli.model.rounding import ROUNDING
from pfgd_cli.solver.methods.smoothed_dual.dual import Evaluation, SmoothedDual
from pfgd_cli.solver.methods.smoothed_dual.settings import HALF_PRECISION, MOST_TRIALS, SETTINGS
from pfgd_cli.solver.methods.smoothed_dual.steps import Steps
from pfgd_cli.support.arrays import Array


class QuasiNewtonSteps(Steps):
    """The pairs outlive a change of t. The first inverse Hessian is α M."""

    phase = "lbfgs"

    def __init__(self, dual: SmoothedDual) -> None:
        super().__init__(dual)
        rows = int(dual.form.comm.sum(np.count_nonzero(~dual.form.is_local[dual.form.counted])))
        # Twice the rows, since some pairs are nearly dependent.
        pairs = max(SETTINGS.pairs, 2 * rows) if rows <= SETTINGS.few_rows else SETTINGS.pairs
        self._moves, self._changes = np.zeros((2, pairs, dual.form.m))
        self._products = np.zeros((pairs, pairs))  # of each move with each change that is no older
        self._order: list[int] = []  # the pairs' places, oldest first

    def renew(self, here: Evaluation, diagonal: Array) -> None:
        if self._order:  # g curves more as t falls, by about as much as its diagonal does
            counted = self.dual.form.counted
            change = ratio(self.diagonal[counted], diagonal[counted])
            logs = np.log(change[(change > 0) & (change < np.inf)])
            total, rows = self.dual.form.comm.sums(logs.sum(), len(logs))
            factor = np.exp(total / max(rows, 1))
            self._moves *= factor
            self._products *= factor
        super().renew(here, diagonal)

    def forget(self) -> None:
        super().forget()
        self._order = []

    def step(self, here: Evaluation) -> Evaluation | None:
        there = self._search(here, self.direction(here.gradient))
        if there is None:
            return None
        secant = self.secant(here, there)
        if secant.curvature > ROUNDING * np.sqrt(secant.move) * np.sqrt(secant.change) > 0:
            self.alpha = secant.curvature / secant.change
            self.remember(there.y - here.y, there.gradient - here.gradient)
        return there if secant.move > 0 else None

    def remember(self, move: Array, change: Array) -> None:
        place = self._order.pop(0) if len(self._order) == len(self._moves) else len(self._order)
        self._order.append(place)
        self._moves[place], self._changes[place] = move, change
        self._products[: len(self._order), place] = self._dots(self._moves, change)

    def _dots(self, vectors: Array, other: Array) -> Array:
        form = self.dual.form
        return form.comm.sum(vectors[: len(self._order), form.counted] @ other[form.counted])

    def direction(self, gradient: Array) -> Array:
        """The two-loop recursion as two triangular solves, so that it takes two exchanges and not forty."""
        if not (used := len(self._order)):
            return -self.alpha * self.metric * gradient
        order, weights = np.array(self._order), np.empty(used)
        triangle = self._products[order[:, None], order]
        weights[order] = first = dtrsv(triangle, self._dots(self._moves, gradient)[order])
        middle = self.alpha * self.metric * (gradient - weights @ self._changes[:used])
        rhs = triangle.diagonal() * first - self._dots(self._changes, middle)[order]
        weights[order] = dtrsv(triangle, rhs, trans=1)
        return -(middle + weights @ self._moves[:used])

    def _search(self, here: Evaluation, direction: Array) -> Evaluation | None:
        """Goes by the slope along the direction. Near the optimum, differences of g are lost in rounding."""
        dot = self.dual.form.row_dot
        first = dot(here.gradient, direction)
        if not first < 0:
            return None
        low, low_slope = 0.0, first
        high = high_slope = np.inf
        best = None
        length = 1.0
        for _ in range(MOST_TRIALS):
            there = self.dual.at(here.y + length * direction, here.t)
            slope = dot(there.gradient, direction) if there.finite else np.inf
            if slope < SETTINGS.wolfe_slope * first and length < SETTINGS.far:  # beyond that, g may fall forever
                low, low_slope = length, slope
                best = there
                self.length = length
            elif slope <= 0 or there.value < here.value:
                self.length = length
                return there
            else:
                high, high_slope = length, slope
            if high - low < HALF_PRECISION * low:
                break
            share = np.clip(
                low_slope / (low_slope - high_slope), 1 / SETTINGS.most_growth, 1 - 1 / SETTINGS.most_growth
            )
            length = SETTINGS.most_growth * length if high == np.inf else low + share * (high - low)
        return best
