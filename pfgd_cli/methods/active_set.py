"""For a large dense A and a sparse answer: an active-set method that works in the space of the few free columns.

A variable that rests on its kink needs no column. Each round makes one product with Aᵀ, frees the variables whose
prices pull hardest, and solves for the free ones exactly. Rows that must hold get a very heavy quadratic cost, which
the last step removes. It returns, for another method to take over, if the answer turns out not to be sparse.
"""

from collections.abc import Iterator

import numpy as np

from pfgd_cli.arrays import Array, ratio
from pfgd_cli.certify.optimality import gap_scale
from pfgd_cli.linalg.factors import Cholesky
from pfgd_cli.linalg.heads import DenseHead
from pfgd_cli.methods.iterate import Iterate, Task
from pfgd_cli.standard.form import Point, StandardForm

MOST_ROUNDS = 40
MOST_FREE = 0.6  # of the rows
HEAVY = 1e9  # the weight of a hard row: its residual is then about one over this


def suits(form: StandardForm) -> bool:
    """Dense rows that all hold exactly or all have a quadratic misfit, and costs that are piecewise quadratic."""
    head = form.matrix.head
    if not isinstance(head, DenseHead) or form.comm.size > 1 or form.blocks or form.is_local.any():
        return False
    if (form.row_lower != form.row_upper).any() or form.n - head.shape[1] not in (0, form.m):
        return False
    pieces, residuals = form.pieces, slice(head.shape[1], form.n)
    if any(term.type != "quadratic" for _, term in pieces.smooth):
        return False
    slope, curvature = pieces.derivatives(np.zeros(pieces.size))
    free = np.isinf(pieces.lower[residuals]) & np.isinf(pieces.upper[residuals])
    start = _start(form, slope, curvature)
    moving = ((start > pieces.lower) & (start < pieces.upper)).sum() - len(free)
    return bool((free & (curvature[residuals] > 0)).all() and np.isfinite(start).all() and moving <= form.m / 8)


def _start(form: StandardForm, slope: Array, curvature: Array) -> Array:
    """Each piece's own minimizer."""
    return np.clip(-ratio(slope, curvature), form.pieces.lower, form.pieces.upper)


class _Columns:
    """Copies of the columns that have been free, times the roots of the rows' weights, with their Gram matrix."""

    def __init__(self, entries: Array, roots: Array) -> None:
        self._entries, self._roots = entries, roots
        self.vectors, self._gram = np.empty((0, len(roots))), np.empty((0, 0))
        self._place = np.full(entries.shape[1], -1)

    def gram(self, columns: Array) -> tuple[Array, Array]:
        """That of the given columns, and their places in `vectors`."""
        if len(new := columns[self._place[columns] < 0]):
            added = self._entries.take(new, axis=1).T * self._roots
            cross = added @ self.vectors.T
            self._place[new] = len(self.vectors) + np.arange(len(new))
            self._gram = np.block([[self._gram, cross.T], [cross, added @ added.T]])
            self.vectors = np.concatenate([self.vectors, added])
        at = self._place[columns]
        return self._gram[at].take(at, axis=1), at

    def dot(self, at: Array, x: Array) -> Array:
        return np.bincount(at, x, len(self.vectors)) @ self.vectors


class _Support:
    """`v` has the pieces of all variables but the residuals, `free` those that move, `rest` the weighted b − A x."""

    def __init__(self, task: Task) -> None:
        form = self.form = task.form
        assert isinstance(form.matrix.head, DenseHead)
        pieces, n = form.pieces, form.matrix.head.shape[1]
        self.owner, self.hard = pieces.spread(np.arange(form.n)), n == form.n
        self.slope, self.curvature = pieces.derivatives(np.zeros(pieces.size))
        self.v = _start(form, self.slope, self.curvature)
        if task.start:
            given = pieces.nearest(task.start.x)
            if ((given > pieces.lower) & (given < pieces.upper))[self.owner < n].sum() < MOST_FREE * form.m / 2:
                self.v = np.where(self.owner < n, given, self.v)
        self.free = np.flatnonzero((self.v > pieces.lower) & (self.v < pieces.upper) & (self.owner < n))
        self.unit = pieces.spread(task.scaling.columns) * (self.owner < n)
        rest = form.row_lower - form.activity(pieces.assemble(self.v))
        if self.hard:
            worth = np.mean(abs(self.slope + self.curvature * self.v) * self.unit) or 1.0
            scaled = np.linalg.norm(rest / task.scaling.rows) or 1.0
            self.roots = np.sqrt(HEAVY * worth * form.n / np.sqrt(form.m) / scaled) / task.scaling.rows
        else:
            self.roots = np.sqrt(self.curvature[n : form.n])
        self.columns, self.rest = _Columns(form.matrix.head.entries, self.roots), self.roots * rest
        self.prices = self.rest

    def gains(self) -> Array:
        price = self.form.pieces.spread(self.form.matrix.tdot(self.roots * self.prices))
        return price - self.slope - self.curvature * self.v

    def wishes(self, gain: Array) -> Array:
        """What each resting piece would gain over its unit by moving inwards, if x is at that end of it."""
        pieces = self.form.pieces
        inwards = np.where(gain > 0, self.v < pieces.upper, self.v > pieces.lower)
        busy = np.bincount(self.owner[self.free], minlength=self.form.n) > 0
        next_in_line = (pieces.assemble(self.v)[self.owner] == self.v) & ~busy[self.owner]
        return abs(gain) * self.unit * (inwards & next_in_line & (abs(gain) > 1e-11 * abs(self.slope)))

    def settle(self) -> bool:
        """Solves for the free pieces, and puts those that leave their range on its end, until none does."""
        pieces = self.form.pieces
        while True:
            free = self.free
            gram, at = self.columns.gram(self.owner[free])
            gram.reshape(-1)[:: len(free) + 1] += self.curvature[free]
            if not len(free):
                self.prices = self.rest
                return True
            if not (factor := Cholesky(gram)).succeeded:
                return False
            wanted = self.v[free] + factor.solve(self._pull(at, self.rest))
            reached = np.clip(wanted, pieces.lower[free], pieces.upper[free])
            outside = reached != wanted
            self._move(at, np.where(outside, reached, self.v[free]) if outside.any() else wanted)
            if not outside.any():
                # The heavy weight magnifies the rounding in `rest`, so the prices get a correction of their own.
                self.prices = self.rest - self.columns.dot(at, factor.solve(self._pull(at, self.rest)))
                return True
            self.free = free[~outside]

    def _pull(self, at: Array, prices: Array) -> Array:
        return (self.columns.vectors @ prices)[at] - (self.slope + self.curvature * self.v)[self.free]

    def _move(self, at: Array, v: Array) -> None:
        self.rest = self.rest - self.columns.dot(at, v - self.v[self.free])
        self.v[self.free] = v

    def point(self, v: Array) -> Point:
        x = self.form.pieces.assemble(v)
        if not self.hard:
            x[-self.form.m :] -= self.rest / self.roots
        return Point(x, self.roots * self.prices)

    def polished(self) -> Iterator[Point]:
        """Hard rows met exactly, by the pieces that would move without the heavy cost too."""
        pieces, free, v = self.form.pieces, self.free, self.v.copy()
        if self.hard and len(free):
            gram, at = self.columns.gram(self.owner[free])
            exact = v[free] + Cholesky(gram.copy()).solve((self.columns.vectors @ self.rest)[at])
            noise = 1e-12 * abs(exact / self.unit[free]).max() * self.unit[free]
            lower, upper = pieces.lower[free], pieces.upper[free]
            v[free] = np.where(exact - lower < noise, lower, np.where(upper - exact < noise, upper, exact))
        yield self.point(v)


def support(task: Task) -> Iterator[Iterate]:
    form, state = task.form, _Support(task)
    size = np.linalg.norm(state.rest)
    for _ in range(MOST_ROUNDS):
        if not state.settle():
            return
        wishes, point = state.wishes(state.gains()), state.point(state.v)
        total, magnitude = form.totals(point.x)
        objective, loss = total + form.constant, wishes.sum()
        gap = float(ratio(loss, gap_scale(total, magnitude, form.constant)))
        residual = float(ratio(np.linalg.norm(state.rest), size)) if state.hard else 0.0
        done = not wishes.any()
        yield Iterate(
            point, "support", 0.0, objective, objective - loss, gap, residual, 1.0, done, polish=state.polished
        )
        room = min(int(MOST_FREE * form.m) - len(state.free), max(len(state.free), form.m // 12, 1))
        if done or room < max(form.m // 100, 1) or len(state.columns.vectors) > 1.5 * form.m:
            return
        keenest = np.argsort(-wishes)[:room]
        state.free = np.append(state.free, np.sort(keenest[wishes[keenest] > 0]))
