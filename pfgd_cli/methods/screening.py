"""Which columns of a wide problem matter: rough prices from cheap steps, on fewer pieces at each stage.

Every stage ends by pricing all the pieces, so one that was left out too early comes back.
"""

from collections.abc import Generator
from typing import Any

import numpy as np

from pfgd_cli.arrays import Array, Index, count, ratio
from pfgd_cli.certify.optimality import gap_scale
from pfgd_cli.linalg.coupling import with_data
from pfgd_cli.methods.halpern import Model, halpern_steps
from pfgd_cli.methods.iterate import Iterate, Task
from pfgd_cli.model.form import Form, Point

STAGES, WARM_STAGES = (8, 12, 20, 40, 80, *[160] * 7), (160, *[320] * 3)  # their numbers of steps
OPENING = 3  # stages of a cold start, which are too short to judge by
SAMPLE = 20_000  # margins, from which a threshold is found


def newton_cost(form: Form, columns: float | None = None) -> float:
    """Rough nanoseconds for one iteration on so many of the columns of all shares, or on all."""
    n, rows, entries = form.comm.sums(form.n, form.counted.stop - form.counted.start, form.matrix.entries)
    each = 100 + 12 * entries / n + min(entries / n, 50) ** 2
    return each * (n if columns is None else columns) + 100 * rows + form.shared**3 / 80


def _interleaved(at: Array) -> Array:
    """Neighbouring columns often share a row, and then each addition of a product must wait for the last."""
    mixed, half = np.empty_like(at), (len(at) + 1) // 2
    mixed[::2], mixed[1::2] = at[:half], at[half:]
    return mixed


class Screen:
    """A rough point. Its `gain` and `margins` are in units that make all the columns about equally long.

    A piece's margin is how far the prices are from moving it off the end on which it rests: at most 0 if it is active.
    """

    def __init__(self, task: Task) -> None:
        form, start = task.form, task.start
        self._task, self.form, pieces = task, form, form.pieces
        self.v = pieces.nearest(start.x if start else np.zeros(form.n))
        self.y = start.y if start else np.zeros(form.m)
        self._fixed, unit = np.flatnonzero(pieces.lower == pieces.upper), pieces.spread(task.units.columns)
        self._unit = np.minimum(unit, pieces.upper - pieces.lower)
        self._unit[self._fixed] = unit[self._fixed]
        gradient, curvature = pieces.derivatives(self.v)
        costs = (abs(gradient) + curvature * self._unit) @ self._unit
        costs, self._size, entries, columns = form.comm.sums(costs, pieces.size, form.matrix.entries, form.n)
        self._worth, self._length = costs / self._size, entries / columns
        self.active, self.flips = self._size, self._size
        # Near a vertex, Newton's method needs as many steps from a rough point as from none.
        self.gives_start = form.comm.any(len(pieces.smooth.terms))

    def stages(self) -> Generator[Iterate, None, bool]:
        """Until the active pieces stay the same, or Newton's method would use the time better. False if in vain."""
        if not 0 < self._worth < np.inf:  # no costs, or an infinite slope, which keeps its variable off the bound
            return False
        form, pieces = self.form, self.form.pieces
        # The diagonal steps of Pock and Chambolle, with each row weighted by the inverse of a typical entry.
        self._row_weights = form.combined(np.bincount(form.matrix.sparse.indices, minlength=form.m))
        self._row_weights = np.maximum(self._row_weights, 1) / self._task.units.rows
        lengths = pieces.spread(form.matrix.abs_tdot(self._row_weights))
        self._scale = np.sqrt(self._unit / np.maximum(lengths, 1e-3 / self._unit))
        self._probe, self._weight = np.random.default_rng(0).random(form.m, np.float32), 0.5
        self._assess()
        at: Index = slice(0, pieces.size)
        spent = 0.0
        foreseen = False  # whether the last stage made no piece active that would have been left out before it
        for stage, steps in enumerate(WARM_STAGES, OPENING) if self._task.start else enumerate(STAGES):
            if narrowed := stage > 1:
                at = _interleaved(np.flatnonzero(self.nearest(self.margins, 1.5 * self.active + form.shared)))
            cost, saving, budget = self._costs(steps, count(at))
            if stage > OPENING and (cost > saving if foreseen else spent > budget):
                break
            spent += cost
            expected = self.nearest(self.margins, self.wanted) if stage >= OPENING else None
            if narrowed or not stage:
                matrix, rows = self._scaled_columns(at)
            self._advance(at, matrix, rows, steps)
            iterate = self._iterate()
            if not np.isfinite(iterate.gap + iterate.residual) or self.active > 0.9 * self._size:
                return False
            yield iterate
            foreseen = expected is not None and not form.comm.any((self.margins < 0) & ~expected)
            if stage > 1 and self.flips <= 0.01 * self.active:
                return True
        return foreseen

    @property
    def wanted(self) -> float:
        """How many pieces to hand on: more than are active, and the more the less those have settled."""
        return 1.3 * self.active + 2 * self.flips + 20 * self.form.shared / max(self._length, 1)

    def nearest(self, margins: Array, how_many: float) -> Array:
        """A mask of about so many pieces, over all shares, with the least margins. It has every active piece."""
        sample = np.concatenate(self.form.comm.gather(margins[:: int(self._size) // SAMPLE * 2 + 1].copy()))
        rank = min(int(how_many / self._size * len(sample)), len(sample) - 1)
        return margins <= np.clip(np.partition(sample, rank)[rank], 0, np.finfo(float).max)

    def margins_at(self, y: Array) -> Array:
        return self._margins(self._gain(y))

    def _gain(self, y: Array) -> Array:
        gain = self.form.pieces.spread(self.form.matrix.tdot(y / self._worth))
        gain -= self._gradient
        gain *= self._scale
        return gain

    def _margins(self, gain: Array) -> Array:
        margins = self._side * gain
        margins[self._fixed] = np.inf
        return margins

    def _assess(self) -> None:
        form, pieces = self.form, self.form.pieces
        self.x = pieces.assemble(self.v)
        self._rest = form.row_lower - form.activity(self.x)
        self._gradient, self._curvature = pieces.derivatives(self.v)
        self._gradient /= self._worth
        self._side = (self.v == pieces.upper).view(np.int8) - (self.v == pieces.lower).view(np.int8)
        self.gain = self._gain(self.y)
        self.margins = self._margins(self.gain)
        self.active = form.comm.sum(np.count_nonzero(self.margins <= 0))

    def _costs(self, steps: int, pieces: int) -> tuple[float, float, float]:
        """Rough nanoseconds: of a stage, of what it may save Newton's method, and of half that method's whole run."""
        form = self.form
        pieces, columns, rows = form.comm.sums(pieces, form.n, form.counted.stop - form.counted.start)
        cost = steps * (12_000 + 2 * rows + pieces * (1.6 + 1.3 * self._length))
        newton = newton_cost(form, self.wanted)
        saving = 4 * newton
        if not self.gives_start:  # then it saves only by leaving fewer columns
            saving = min(saving, 8 * (newton - newton_cost(form, 0)))
        return cost + 20 * self._size + 4 * self._length * columns, saving, 8 * newton_cost(form)

    def _scaled_columns(self, at: Index) -> tuple[Any, Array]:
        """A column for each of these pieces, scaled to a norm of at most about 1, and the rows' factors."""
        form, matrix = self.form, self.form.matrix.sparse
        if form.pieces.layers:
            matrix = matrix[:, form.pieces.spread(np.arange(form.n))[at]]
        elif not isinstance(at, slice):
            matrix = matrix[:, at]
        sizes = form.combined(with_data(matrix, abs(matrix.data)) @ self._unit[at])
        rows = np.sqrt(self._row_weights / np.maximum(sizes, 0.1 / self._row_weights))
        data = np.repeat(self._scale[at], np.diff(matrix.indptr))
        data *= matrix.data
        matrix = with_data(matrix, np.multiply(data, rows.take(matrix.indices), out=np.empty(len(data), np.float32)))
        if form.comm.sum(matrix.nnz - 4 * matrix.shape[1]) > 0:  # signs that cancel in long columns allow longer steps
            for _ in range(5):
                self._probe = form.combined(matrix @ (matrix.T @ self._probe))
                self._probe /= (square := np.sqrt(form.row_dot(self._probe, self._probe)))
            factor = max(float(1 / np.sqrt(1.25 * square)), 1.0)
            matrix.data *= factor
            rows *= factor
        return matrix, rows

    def _advance(self, at: Index, matrix: Any, rows: Array, steps: int) -> None:
        form, pieces, before = self.form, self.form.pieces, self._side
        v, scale, lower, upper = self.v[at], self._scale[at], pieces.lower[at], pieces.upper[at]
        curvature = self._curvature[at] * scale**2 / self._worth if pieces.smooth.terms else None
        model = Model(matrix, self.gain[at], curvature, (lower - v) / scale, (upper - v) / scale, rows * self._rest)
        if self._task.start and self.flips == self._size:  # as if it had just come from a cold start
            self._balance((self.v - pieces.nearest(np.zeros(form.n))) / self._scale, self.y / (self._worth * rows), 1)
        move, prices = halpern_steps(model, self._weight, steps, form)
        self._balance(move, prices, 0.7)
        self.v[at] = np.clip(v + (1 + 1e-6) * move * scale, lower, upper)  # so that rounding cannot miss an end
        self.y = self.y + self._worth * rows * prices
        self._assess()
        self.flips = form.comm.sum(np.count_nonzero(self._side != before))

    def _balance(self, move: Array, prices: Array, trust: float) -> None:
        """Draws the ratio of the dual steps to the primal ones towards that of these two changes."""
        balance = np.sqrt(ratio(self.form.row_dot(prices, prices), self.form.comm.sum(move @ move)))
        if 0 < balance < np.inf:
            self._weight = float(self._weight ** (1 - trust) * balance**trust)

    def _iterate(self) -> Iterate:
        form, active = self.form, np.flatnonzero(self.margins <= 0)
        total, magnitude = form.totals(self.x)
        loss = self._worth * form.comm.sum(abs(self.gain[active]) @ (self._unit[active] / self._scale[active]))
        loss += form.row_dot(abs(self.y), abs(self._rest))
        gap = loss / max(gap_scale(total, magnitude, form.constant), 1e-4 * self._worth)
        residual = form.comm.max((abs(self._rest) / self._task.units.rows).max(initial=0))
        objective = total + form.constant
        return Iterate(Point(self.x, self.y), "screen", 0.0, objective, objective - loss, gap, residual, 1.0, False)
