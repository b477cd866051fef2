"""A rough solution of a wide problem, which runs of cheap steps on some of its pieces improve."""

from math import sqrt

import numpy as np

from pfgd_cli.kernels.elementwise import clip, ratio
from pfgd_cli.linalg.accurate import ROOT_EPSILON
from pfgd_cli.linalg.matrix.operators import ConstraintMatrix, by_columns, column_of_entries
from pfgd_cli.solver.certify.scale import gap_scale
from pfgd_cli.solver.methods.iterate import Iterate, Task
from pfgd_cli.solver.methods.pdhg.halpern import Model, halpern_steps
from pfgd_cli.solver.methods.pdhg.settings import SETTINGS
from pfgd_cli.solver.standard.form import Point
from pfgd_cli.support.arrays import Array, Index


class RoughPoint:
    """Its `descent`, the negated reduced costs, and its `margins` are in units that make all columns equally long.

    A piece's margin is how far the prices are from moving it off the end on which it rests: at most 0 if it is active.
    `size`, `active` and `flips` count, over all shards, the pieces, the active ones, and those that last changed ends.
    """

    def __init__(self, task: Task) -> None:
        form, start = task.form, task.start
        self._task = task
        self.form = form
        pieces = form.pieces
        self.v = pieces.nearest(start.x if start else np.zeros(form.n))
        self.y = start.y if start else np.zeros(form.m)
        self._fixed = np.flatnonzero(pieces.lower == pieces.upper)
        unit = pieces.spread(task.scaling.columns)
        self._unit = np.minimum(unit, pieces.upper - pieces.lower)
        self._unit[self._fixed] = unit[self._fixed]
        gradient, curvature = pieces.derivatives(self.v)
        costs, self.size = form.comm.sums((abs(gradient) + curvature * self._unit) @ self._unit, pieces.size)
        self._cost_scale = costs / self.size
        self.flips = 0 if start else self.size
        self._is_warm = bool(start)
        self.can_move = bool(0 < self._cost_scale < np.inf)  # not without costs, nor from an infinite slope
        if not self.can_move:
            return
        # The diagonal steps of Pock and Chambolle, with each row weighted by the inverse of a typical entry.
        counts = form.combined(form.matrix.row_counts.copy())
        self._row_weights = np.maximum(counts, 1) / task.scaling.rows
        lengths = pieces.spread(form.matrix.abs_tdot(self._row_weights))
        self._scale = np.sqrt(self._unit / np.maximum(lengths, SETTINGS.least_size / self._unit))
        self._probe = np.random.default_rng(0).random(form.m)
        self._weight = 1.0  # the ratio of the dual steps to the primal ones
        self._assess()

    def nearest(self, margins: Array, how_many: float) -> Array:
        """A mask of about so many pieces, over all shards, with the least margins. It has every active piece."""
        sample = np.concatenate(self.form.comm.gather(margins[:: int(self.size) // SETTINGS.sample * 2 + 1].copy()))
        rank = min(int(how_many / self.size * len(sample)), len(sample) - 1)
        return margins <= np.clip(np.partition(sample, rank)[rank], 0, np.finfo(float).max)

    def with_each_rows_nearest(self, kept: Array) -> Array:
        """The mask of pieces, with enough more that each row can be raised and lowered by a few of them.

        A row that cannot has no interior, and its price would drift to where no left-out piece could stand it.
        """
        form = self.form
        candidates = np.flatnonzero((self._side != 0) & (self.margins < np.inf))
        entries = form.matrix.taken(form.pieces.variable[candidates])
        pieces = candidates[column_of_entries(entries)]
        ways = 2 * entries.indices + (entries.data * self._side[pieces] > 0)  # a row, raised or lowered
        present = np.bincount(ways[kept[pieces]], minlength=2 * form.m).reshape(-1, 2)
        missing = SETTINGS.per_row - form.combined(present).reshape(-1)
        useful = (missing[ways] > 0) & ~kept[pieces]
        ways, pieces = ways[useful], pieces[useful]
        kept = kept.copy()
        for taken in range(SETTINGS.per_row):
            margins = np.where(kept[pieces] | (missing[ways] <= taken), np.inf, self.margins[pieces])
            least = np.full(2 * form.m, np.finfo(float).max)
            np.minimum.at(least, ways, margins)
            kept[pieces[margins == least[ways]]] = True
        return kept

    def margins_at(self, y: Array) -> Array:
        return self._margins(self._descent(y))

    def play(self, at: Index) -> None:
        """Chooses the pieces that move from now on."""
        self._in_play = at
        self._scaled = self._scaled_columns(at)

    def advance(self, steps: int) -> None:
        """Takes steps on the pieces in play, and then prices all."""
        form, pieces = self.form, self.form.pieces
        before = self._side
        at = self._in_play
        matrix, rows = self._scaled
        v, scale, lower, upper = self.v[at], self._scale[at], pieces.lower[at], pieces.upper[at]
        curvature = self._curvature[at] * scale**2 / self._cost_scale if pieces.smooth.terms else None
        model = Model(
            matrix, self.descent[at], curvature, (lower - v) / scale, (upper - v) / scale, rows * self._primal_residual
        )
        if self._is_warm:  # as if it had just come from a cold start
            self._is_warm = False
            travelled = (self.v - pieces.nearest(np.zeros(form.n))) / self._scale
            self._weight = self._balance(travelled, self.y / (self._cost_scale * rows))
        move, prices = halpern_steps(model, self._weight, steps, form)
        self._weight = sqrt(self._weight * self._balance(move, prices))  # halfway, since one stage may mislead
        move *= 1 + ROOT_EPSILON  # so that the steps' rounding cannot miss an end
        self.v[at] = clip(v + move * scale, lower, upper)
        self.y = self.y + self._cost_scale * rows * prices
        self._assess()
        self.flips = form.comm.sum(np.count_nonzero(self._side != before))

    def iterate(self) -> Iterate:
        form = self.form
        active = np.flatnonzero(self.margins <= 0)
        total, magnitude = form.totals(self.x)
        loss = self._cost_scale * form.comm.sum(abs(self.descent[active]) @ (self._unit[active] / self._scale[active]))
        loss += form.row_dot(abs(self.y), abs(self._primal_residual))
        gap = loss / (gap_scale(total, magnitude, form.constant) or self._cost_scale)
        residual = form.comm.max((abs(self._primal_residual) / self._task.scaling.rows).max(initial=0))
        objective = total + form.constant
        return Iterate(Point(self.x, self.y), "screen", 0.0, objective, objective - loss, gap, residual, 1.0, False)

    def _descent(self, y: Array) -> Array:
        descent = self.form.pieces.spread(self.form.matrix.tdot(y / self._cost_scale))
        descent -= self._gradient
        descent *= self._scale
        return descent

    def _margins(self, descent: Array) -> Array:
        margins = self._side * descent
        margins[self._fixed] = np.inf
        return margins

    def _assess(self) -> None:
        form, pieces = self.form, self.form.pieces
        self.x = pieces.assemble(self.v.copy())
        self._primal_residual = form.row_lower - form.activity(self.x)
        self._gradient, self._curvature = pieces.derivatives(self.v)
        self._gradient /= self._cost_scale
        self._side = (self.v == pieces.upper).view(np.int8) - (self.v == pieces.lower).view(np.int8)
        self.descent = self._descent(self.y)
        self.margins = self._margins(self.descent)
        self.active = form.comm.sum(np.count_nonzero(self.margins <= 0))

    def _scaled_columns(self, at: Index) -> tuple[ConstraintMatrix, Array]:
        """A column for each of these pieces, scaled to a norm of at most about 1, and the rows' factors."""
        form, matrix = self.form, self.form.matrix
        if form.pieces.layers or not isinstance(at, slice):
            matrix = ConstraintMatrix(matrix.taken(form.pieces.variable[at]))
        sizes = form.combined(matrix.abs_dot(self._unit[at]))
        rows = np.sqrt(self._row_weights / np.maximum(sizes, SETTINGS.least_size / self._row_weights))
        matrix = ConstraintMatrix(by_columns(form.m, *matrix.compiled.scaled(rows, self._scale[at])))
        # Signs that cancel lower the norm, which allows longer steps; but little in a network, with two entries an arc.
        is_network_like = form.comm.sum(matrix.entries - 2 * matrix.shape[1]) <= 0
        if not is_network_like and 0 < (norm := self._norm(matrix)) < 1:
            matrix.sparse.data /= norm
            rows /= norm
        return matrix, rows

    def _norm(self, matrix: ConstraintMatrix) -> float:
        """From above, most likely. The power iteration goes on from the last stage's vector."""
        for _ in range(SETTINGS.power_steps):
            self._probe = self.form.combined(matrix.dot(matrix.tdot(self._probe)))
            square = sqrt(self.form.row_dot(self._probe, self._probe))
            self._probe /= square
        return sqrt(square * (1 + 1 / SETTINGS.power_steps))

    def _balance(self, move: Array, prices: Array) -> float:
        """The ratio of the dual steps to the primal ones that these two changes call for."""
        balance = np.sqrt(ratio(self.form.row_dot(prices, prices), self.form.comm.sum(move @ move)))
        return float(balance) if 0 < balance < np.inf else self._weight
