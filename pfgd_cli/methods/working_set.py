"""Newton's steps on just the columns that are still in play.

A variable is put to rest on its bound or kink once its leverage in A D Aᵀ is negligible and its price has a wide
margin. That price is watched at every iteration. If it ever stops holding the variable, the run goes back to where
the variable was dropped, and keeps it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pfgd_cli.arrays import Array, Index, count, ratio
from pfgd_cli.blocks.interior import Interior
from pfgd_cli.methods.progress import Progress
from pfgd_cli.model.form import Form, Point, Units

LEAST_COLUMNS = 5000
NEGLIGIBLE = 0.02  # of the mean leverage
WORTH_IT = 0.5  # the share of the columns that must go, to pay for a new system


@dataclass
class _Checkpoint:
    """What makes an interior point, without its large system."""

    form: Form
    units: Units
    v: Array
    y: Array
    s: Array
    z: Array
    t: float
    worth: float

    def state(self) -> Interior:
        state = Interior(self.form, self.units)
        state.place(self.v, self.y, self.z, self.t, self.worth)
        state.bounds.s = self.s.copy()
        state.linearize()
        return state


@dataclass
class _Drop:
    """The point from which some columns were dropped, where those rest, and the prices that keep them there."""

    before: _Checkpoint
    sides: tuple[Index, Index]  # the pieces with a lower end, and with an upper one
    kept: Array
    rest: Array
    lowest: Array
    highest: Array
    totals: Array
    strikes: int = 0

    def recall(self, price: Array) -> None:
        """Keeps the columns whose price has used up a third of its margin."""
        then = self.before.form.matrix.tdot(self.before.y)
        ahead = then + 3 * (price - then)
        self.kept, self.strikes = (
            np.union1d(self.kept, np.flatnonzero((ahead < self.lowest) | (ahead > self.highest))),
            0,
        )
        self.lowest[self.kept], self.highest[self.kept] = -np.inf, np.inf


class WorkingSet:
    def __init__(self, state: Interior) -> None:
        form = state.form
        columns, rows, blocks = form.comm.sums(form.n, form.counted.stop - form.counted.start, len(form.blocks))
        weighted = form.comm.any(state.bounds.weights is not None or count(state.bounds.natural) > form.n / 2)
        self._useful = columns >= 3 * rows and not blocks and not weighted and state.degree > 0
        self._drops: list[_Drop] = []
        self._prices: list[tuple[float, Array]] = []  # t and y of the last iterations
        self._caution, self._wait = 2.0, 0

    @property
    def totals(self) -> Array:
        """Of the resting variables' terms, as `Form.totals` gives them."""
        return sum((drop.totals for drop in self._drops), np.zeros(2))

    def whole(self, point: Point) -> Point:
        for drop in reversed(self._drops):
            x = drop.rest.copy()
            x[drop.kept] = point.x
            point = Point(x, point.y)
        return point

    def revised(self, state: Interior, now: Progress) -> Callable[[], Interior] | None:
        """What makes a linearized state on other columns, if some must come back or many can go."""
        gap, stalled = now.gap, now.idle > 3
        for level, drop in enumerate(self._drops):
            price = drop.before.form.matrix.tdot(state.y)
            drop.strikes = drop.strikes + 1 if state.comm.any((price < drop.lowest) | (price > drop.highest)) else 0
            if stalled:
                self._drops, self._useful = [], False
                return drop.before.state
            if drop.strikes > (2 if gap > 1e-4 else 0):  # early prices often overshoot for a step or two
                del self._drops[level + 1 :]
                self._prices, self._caution = [(drop.before.t, drop.before.y)], 2 * self._caution
                drop.recall(price)
                return _without_resting(drop).state
        if not self._useful or gap < 1e-4 or state.comm.sum(state.form.n) < LEAST_COLUMNS:
            return None
        self._prices.append((state.t, state.y))
        while len(self._prices) > 1 and self._prices[1][0] > 3 * state.t:
            del self._prices[0]
        self._wait -= 1
        if self._wait > 0 or self._prices[0][0] < 3 * state.t or gap > 1 or now.residual > 1e-2:
            return None
        if (settled := self._settled(state)) is None:
            return None
        self._drops.append(settled)
        return _without_resting(settled).state

    def _settled(self, state: Interior) -> _Drop | None:
        form, pieces, d = state.form, state.pieces, state.pieces.sums(state.theta)
        diagonal = form.combined(form.matrix.gram_diagonal(d))
        leverage = d * form.matrix.squares_tdot(ratio(diagonal > 0, diagonal))
        total, columns = form.comm.sums(leverage.sum(), form.n)
        rests = leverage <= NEGLIGIBLE * total / columns
        if (resting := form.comm.sum(np.count_nonzero(rests))) < WORTH_IT * columns:
            self._wait = 1 if resting > 0.1 * columns else 2
            return None

        falls, fixed = state.gain < 0, pieces.lower == pieces.upper
        ends = np.where(falls, pieces.lower, pieces.upper)
        finite = np.isfinite(ends)
        ends = np.where(finite, ends, state.v)
        slopes = np.where(finite, pieces.derivatives(ends)[0], np.nan)
        lowest = pieces.sums(np.where(falls | fixed, -np.inf, slopes), np.maximum)
        highest = pieces.sums(np.where(falls & ~fixed, slopes, np.inf), np.minimum)
        # The prices are expected to move less than twice as far as they did while t fell to a third.
        drift = form.matrix.abs_tdot(abs(state.y - self._prices[0][1]))
        rests &= np.minimum(state.price - lowest, highest - state.price) > self._caution * drift
        if form.comm.sum(np.count_nonzero(rests)) < WORTH_IT * columns:
            return None
        kept = np.flatnonzero(~rests)
        lowest[kept], highest[kept] = -np.inf, np.inf
        before = _Checkpoint(form, state.units, state.v, state.y, state.bounds.s, state.bounds.z, state.t, state.worth)
        return _Drop(
            before,
            (state.bounds.below, state.bounds.above),
            kept,
            np.where(rests, pieces.assemble(ends), state.x),
            lowest,
            highest,
            np.zeros(2),
        )


def _without_resting(drop: _Drop) -> _Checkpoint:
    before, form, kept = drop.before, drop.before.form, drop.kept
    is_kept = np.zeros(form.n, bool)
    is_kept[kept] = True
    b = form.row_lower - form.activity(np.where(is_kept, 0.0, drop.rest))
    part = replace(form, matrix=form.matrix.columns(kept), costs=form.costs.take(kept), row_lower=b, row_upper=b)
    part.lower, part.upper = form.lower[kept], form.upper[kept]
    drop.totals = np.subtract(form.totals(drop.rest), part.totals(drop.rest[kept]))
    # Pieces and their ends keep their order in any subset of the columns.
    pieces = form.pieces.spread(is_kept)
    ends = np.append(*(pieces[side] for side in drop.sides))
    units, s, z = Units(before.units.columns[kept], before.units.rows), before.s[ends], before.z[ends]
    return replace(before, form=part, units=units, v=before.v[pieces], s=s, z=z)
