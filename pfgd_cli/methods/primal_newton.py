"""Newton's method on x alone, for regressions: every row has a smooth misfit, which takes up whatever x leaves.

Each iteration prices all columns, and minimizes a quadratic model over a working set: the variables that are on no
kink or bound, and those that pull hardest to leave theirs. Each stays within one piece, so there is no barrier.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pfgd_cli import costs
from pfgd_cli.arrays import Array, compact, ratio
from pfgd_cli.certify.optimality import gap_scale
from pfgd_cli.costs import Cost
from pfgd_cli.linalg.column_gram import ColumnGram
from pfgd_cli.methods.iterate import Iterate, Task
from pfgd_cli.standard.form import Point
from pfgd_cli.standard.structure import Structure


@dataclass(frozen=True)
class Settings:
    most_iterations: int = 60
    first_columns: int = 100  # that may enter at once; later, as many as are free
    most_free: float = 0.9  # of the rows, beyond which the Gram matrix of straight costs is all but singular
    most_rounds: int = 12  # of putting variables on the ends that they cross
    sufficient_fall: float = 1e-4  # Armijo's share of the predicted one
    most_halvings: int = 30
    noise: float = 1e-13  # of the objective's terms, a change that is only rounding
    pull_rounding: float = 1e-11  # of a slope
    exact: float = 1e-6  # times tol, the predicted fall at which a point is worth the full test
    stale_fall: float = 1e-4  # a relative fall so small leaves the misfits' curvature as it was
    typical_iterations: int = 8


SETTINGS = Settings()


def obstacle(structure: Structure) -> str | None:
    form = structure.form
    if form.comm.size > 1 or structure.has_blocks or form.matrix.lacks_entries:
        return "it needs the entries of A, no sets, and one process"
    if not form.m or _misfit_columns(structure) is None:
        return "it needs a smooth misfit on every row"
    pieces = form.pieces
    slopes = pieces.smooth.derivatives(pieces.nearest(np.zeros(form.n)))
    return None if np.isfinite(slopes).all() else "it needs finite slopes and curvatures at the start"


def estimate(structure: Structure) -> Cost:
    """If the first working set is about the last."""
    form = structure.form
    gram = ColumnGram.estimate(form.matrix, min(form.n - form.m, 2 * SETTINGS.first_columns))
    each = gram + structure.product.repeated(2) + costs.passes(form.n, costs.PASSES_PER_ITERATION)
    return each.repeated(SETTINGS.typical_iterations)


def _misfit_columns(structure: Structure) -> Array | None:
    """For each row, the place among the singletons of a free variable with a smooth cost. None if a row has none."""
    form, singletons = structure.form, structure.singletons
    if len(singletons.rows) < form.m:
        return None
    pieces = form.pieces
    smooth = np.zeros(pieces.size, bool)
    for index, _ in pieces.smooth:
        smooth[index] = True
    kinked = pieces.sums(pieces.slope != pieces.spread(pieces.slope[: form.n]), np.logical_or)
    fit = smooth[: form.n] & ~kinked & np.isinf(form.lower) & np.isinf(form.upper)
    places = np.full(form.m, -1)
    candidates = np.flatnonzero(fit[singletons.columns])
    places[singletons.rows[candidates]] = candidates
    return places if (places >= 0).all() else None


@dataclass
class _Model:
    """Of the working set: minimize gradientᵀu + uᵀ (Aᵀ W A + diag(curvature)) u / 2 over lower ≤ x + u ≤ upper."""

    columns: Array
    gradient: Array
    curvature: Array
    lower: Array
    upper: Array


class _Regression:
    """x has all the variables. The misfits' follow the others, so the rows always hold."""

    def __init__(self, task: Task) -> None:
        self.form = form = task.form
        places, singletons = _misfit_columns(task.structure), task.structure.singletons
        self._misfits = compact(singletons.columns[places])
        self._entries = singletons.values[places]
        self._costs = form.costs.take(self._misfits)
        self._owner = form.pieces.spread(np.arange(form.n))
        self._unit = form.pieces.spread(task.scaling.columns)
        self._eligible = np.ones(form.n, bool)
        self._eligible[self._misfits] = False
        self._eligible = form.pieces.spread(self._eligible & (form.lower < form.upper))
        self.gram = ColumnGram(form.matrix)
        self.x = np.clip(task.start.x if task.start else np.zeros(form.n), form.lower, form.upper)
        self.x[self._misfits] = 0
        self.x[self._misfits] = (form.row_lower - (form.activity(self.x) if self.x.any() else 0)) / self._entries
        self.total, self.magnitude = form.totals(self.x)
        self.y = self.weights = np.zeros(form.m)
        self.left_out = 0.0  # what the variables outside the working set would gain over their units

    def model(self) -> _Model:
        """Prices all the pieces at which x is."""
        form, pieces, x = self.form, self.form.pieces, self.x
        slope, curvature = self._costs.derivatives(x[self._misfits])
        self.y = (slope + pieces.slope[self._misfits]) / self._entries
        self.weights = curvature / self._entries**2
        v = pieces.nearest(x)
        at = np.flatnonzero((v == pieces.spread(x)) & self._eligible)
        slope, curvature = pieces.smooth.take(at).derivatives(v[at])
        slope += pieces.slope[at]
        gradient = slope - form.matrix.tdot(self.y)[self._owner[at]]
        free = (v[at] > pieces.lower[at]) & (v[at] < pieces.upper[at])
        inwards = np.where(gradient < 0, v[at] < pieces.upper[at], v[at] > pieces.lower[at])
        pulled = np.flatnonzero(~free & inwards & (abs(gradient) > SETTINGS.pull_rounding * abs(slope)))
        wishes = abs(gradient[pulled]) * self._unit[at[pulled]]
        keenest = np.argsort(-ratio(abs(gradient[pulled]), abs(slope[pulled])), kind="stable")
        room = max(min(SETTINGS.first_columns, form.m // 4 + 1), int(free.sum()))
        self.left_out = float(wishes[keenest[room:]].sum())
        chosen = np.append(np.flatnonzero(free), pulled[keenest[:room]])
        chosen = chosen[np.argsort(self._owner[at[chosen]])]
        at = at[chosen]
        return _Model(self._owner[at], gradient[chosen], curvature[chosen], pieces.lower[at], pieces.upper[at])

    def targets(self, model: _Model, accuracy: float) -> Iterator[Array]:
        """Where the working set might go: with those that cross an end put on it, and then by projection alone."""
        x = self.x[model.columns]
        target = x.copy()
        free = np.ones(len(x), bool)
        plain = None
        for _ in range(SETTINGS.most_rounds):
            move = self.gram.solve(model.curvature, -model.gradient, free, target - x, accuracy)
            if move is None:
                return
            wanted = np.where(free, x + move, target)
            target = np.clip(wanted, model.lower, model.upper)
            crossing = target != wanted
            if plain is None and not (crossing & (target == x)).any():
                plain = wanted
            free &= ~crossing
            if crossing.sum() <= self.gram.negligible_share * len(x):
                break
        yield target
        if plain is not None:
            yield plain
        yield x - ratio(model.gradient, self.gram.diagonal() + model.curvature)

    def search(self, model: _Model, target: Array) -> float:
        """Moves part of the way, within the pieces. Returns that part, which is 0 if the objective does not fall."""
        start = self.x[model.columns]
        for halvings in range(SETTINGS.most_halvings):
            length = 0.5**halvings
            reached = np.clip(start + length * (target - start) if halvings else target, model.lower, model.upper)
            predicted = model.gradient @ (reached - start)
            if not predicted < 0:
                if np.array_equal(np.clip(target, model.lower, model.upper), target):
                    break
                continue
            x = self.x.copy()
            x[model.columns] = reached
            x[self._misfits] -= self.gram.dot(reached - start) / self._entries
            total, magnitude = self.form.totals(x)
            if total <= self.total + SETTINGS.sufficient_fall * predicted + SETTINGS.noise * self.magnitude:
                self.x = x
                self.total, self.magnitude = total, magnitude
                return length
        return 0.0


def primal_newton(task: Task) -> Iterator[Iterate]:
    """Returns once no step helps, or the working set outgrows the rows."""
    form, state = task.form, _Regression(task)
    length, fall = 0.0, np.inf
    for _ in range(SETTINGS.most_iterations):
        if not np.isfinite(state.total):
            return
        model = state.model()
        if np.count_nonzero(model.curvature == 0) > 2 * SETTINGS.most_free * form.m + SETTINGS.first_columns:
            return
        scale = gap_scale(state.total, state.magnitude, form.constant)
        state.gram.update(model.columns, state.weights, stale=fall < SETTINGS.stale_fall * scale)
        # The duality gap is of first order in the gradient, where the objective is of second.
        loss = abs(model.gradient) @ np.minimum(
            abs(state.x[model.columns]) + task.scaling.columns[model.columns] * (state.x[model.columns] == 0),
            ratio(abs(model.gradient), SETTINGS.exact * model.curvature),
        )
        loss += state.left_out
        gap, objective = float(ratio(loss, scale)), state.total + form.constant
        point, ready = Point(state.x, state.y), gap <= 1e-4 * task.tol or fall <= SETTINGS.noise * state.magnitude
        yield Iterate(point, "primal", 0.0, objective, objective - loss, gap, 0.0, length, ready, kkt=state.gram.name)
        before = state.total
        lengths = (state.search(model, target) for target in state.targets(model, min(gap, 1.0)))
        if not (length := next(filter(None, lengths), 0.0)):
            if not ready:
                yield Iterate(point, "primal", 0.0, objective, objective - loss, gap, 0.0, 0.0, True)
            return
        if ready and gap > task.tol and before - state.total <= SETTINGS.noise * state.magnitude and fall == 0:
            return
        fall = max(before - state.total, 0.0) * (before - state.total > SETTINGS.noise * state.magnitude)
