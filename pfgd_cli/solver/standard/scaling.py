"""A typical size for each variable and row, found from the data alone.

Newton's method and the diagonal metric of the other methods do not depend on units. Only starting points, floors and
artificial bounds do, and they are stated in these sizes. So A is never rescaled, and nothing has to be undone.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pfgd_cli.kernels import scaling as passes
from pfgd_cli.kernels.elementwise import clip, largest_ratio, ratio
from pfgd_cli.kernels.graphs import components, row_components
from pfgd_cli.linalg.matrix.operators import ConstraintMatrix, by_columns
from pfgd_cli.model.rounding import NO_LIMIT
from pfgd_cli.model.terms.base import Values
from pfgd_cli.solver.standard.form import Scaling, StandardForm
from pfgd_cli.solver.standard.rounding import may_hold_roundoff, rounding_in
from pfgd_cli.support.arrays import Array
from pfgd_cli.support.retained import recalled, retain

MOST_SWEEPS = 50
MEDIAN_STEPS = 3  # of reweighting a mean
SETTLED = 0.25  # bits
AGREEMENT = 4.0  # bits within which two sizes are taken to agree
LIMITS_SPREAD = 20.0  # bits above the least limit, beyond which one is taken to stand for none
PULL = 2.0  # bits by which a hint can move a column against the column's own entries
PULL_OF_UNIT = 0.5  # the same, where the only hint is the unit that the user chose
NEGLIGIBLE = 1e-10  # of the largest entry of its row, and of its column: roundoff, such as the sine of π
WIDEST = np.finfo(float).maxexp // 4  # bits, so that the squares of products stay finite
HINT_KINDS = 5  # the user's unit, a limit, a landmark, a slope and a curvature; a later kind prevails
FROM_COSTS = 3  # the first kind that a cost gives


def scaling_of(form: StandardForm) -> Scaling:
    """Geometric-mean scaling, held near the sizes at which the data hint.

    The one factor that it leaves free in each connected component is set by the data too.
    """
    slot, inputs = ("balance", form.matrix.shape), (form.matrix, form.shared, form.comm.size)
    if form.comm.any((balance := recalled(slot, inputs)) is None):
        retain(slot, inputs, balance := _Balance(form))
    columns, rows = _proportions(form, balance)
    factors = _component_factors(form, balance, columns, rows)
    rows = np.where(rows > 0, rows * factors.take(balance.row_labels), 1.0)
    return Scaling(columns * factors.take(balance.column_labels), rows)


def _proportions(form: StandardForm, balance: "_Balance") -> tuple[Array, Array]:
    """The sizes of the columns and rows, but for those factors. The last solve's serve while its hints about hold."""
    pieces, slot = form.pieces, ("proportions", form.matrix.shape)
    derivatives = pieces.derivatives(pieces.nearest(form.landmarks))
    hints, kinds = passes.hints(form.lower, form.upper, form.landmarks, *derivatives)
    earlier = recalled(slot, (balance, kinds))
    if not form.comm.any(earlier is None or abs(hints - earlier[0]) > AGREEMENT / 2):
        return earlier[1:]
    u, r = _anchored(form, balance, hints, kinds)
    columns, has_swept = _equilibrated(form, balance, np.exp2(u), np.exp2(r))
    if has_swept or balance.has_roundoff:  # a column of slight entries may have got a size that no cost would allow
        u = np.log2(columns)
        anchors = _anchors(form, balance, u, hints, kinds)
        columns = np.exp2(np.where(kinds < FROM_COSTS, u, clip(u, anchors - AGREEMENT, anchors + AGREEMENT)))
    rows = form.row_sizes(columns)
    retain(slot, (balance, kinds), (hints, columns, rows))
    return columns, rows


class _Balance:
    """Curtis and Reid's least squares of log |A_ij| + u_j − r_i, and A's connected components. It depends on A alone.

    The first `common` of the `components` are alike in all shards.
    """

    def __init__(self, form: StandardForm) -> None:
        self.sample = ConstraintMatrix(form.matrix.sample()) if form.matrix.block else form.matrix
        least, largest = passes.side_sizes(self.sample.sparse.data, self.sample.sparse.data)
        self.has_roundoff = bool(form.comm.min(least) < NEGLIGIBLE * form.comm.max(largest)) and self._leave_out(form)
        self.column_counts = self.sample.column_counts()
        row_sums, self._column_logs = passes.log_sums(self.sample.compiled)
        self._row_sums = form.combined(row_sums)
        self.row_counts = row_sums[:, 0]
        self._label_components(form)
        none = np.zeros(form.n)
        self.u, self.r = self.solve(form, np.zeros(form.m), none, none)

    def _leave_out(self, form: StandardForm) -> bool:
        """The sample's negligible entries. Returns whether there were any."""
        whole = self.sample
        of_rows = form.combined(whole.compiled.row_maxima(np.ones(form.n)), np.maximum)
        of_columns = whole.column_maxima(np.ones(form.m))
        kept = passes.entries_above(whole.compiled, NEGLIGIBLE * of_rows, NEGLIGIBLE * of_columns)
        self.sample = ConstraintMatrix(by_columns(form.m, *kept))
        return form.comm.any(self.sample.entries < whole.entries)

    def _label_components(self, form: StandardForm) -> None:
        if form.comm.any(form.matrix.dense_entries):
            is_unused = form.matrix.column_counts() == 0
            self.row_labels = np.zeros(form.m, np.int32)
            self.column_labels = np.cumsum(is_unused, dtype=np.int32) * is_unused
            self.components = 1 + int(np.count_nonzero(is_unused))
            self.common = 1
            return
        roots = row_components(self.sample.compiled)
        self.common = form.shared if form.comm.size > 1 else 0
        if self.common:
            of_all = np.concatenate(form.comm.gather(roots[: form.shared]))
            merged = components(of_all, np.tile(np.arange(form.shared), form.comm.size), form.shared)
            roots = np.append(merged, np.arange(form.shared, form.m, dtype=np.int32))[roots]
        labelled = passes.numbered_components(self.sample.compiled, roots, self.common)
        self.row_labels, self.column_labels, self.components = labelled

    def solve(self, form: StandardForm, r: Array, weights: Array, anchors: Array) -> tuple[Array, Array]:
        """u and r, with u drawn towards the anchors, by conjugate gradients from an earlier r."""
        comm, r = form.comm, r.copy()
        search = passes.Balancing(self.sample.compiled, form.counted.start, r, self._column_logs, weights, anchors)
        update, squares = search.begin(self._row_sums, form.combined(search.sums_of_columns()))
        previous = np.inf
        for _ in range(MOST_SWEEPS):
            if not comm.max(update) >= SETTLED:
                break
            current = comm.sum(squares)
            image = form.combined(search.turn(current / previous))
            if not (energy := comm.sum(search.energy(image))) > 0:
                break
            update, squares = search.advance(current / energy, image)
            previous = current
        return search.columns(WIDEST), r


def _anchored(form: StandardForm, balance: _Balance, hints: Array, kinds: Array) -> tuple[Array, Array]:
    """The balance, with each column that lies far from its hint pulled towards it.

    Along a chain, each link's slight imbalance compounds, and A alone cannot tell that from a change of units. Many
    hints that pull together undo such a drift, while the pull of a stray one is too weak to matter.
    """
    u, r = balance.u, balance.r
    pulls = balance.column_counts * np.where(kinds, PULL, PULL_OF_UNIT)
    weights = np.zeros(form.n)
    for _ in range(MOST_SWEEPS):
        anchors = _anchors(form, balance, u, hints, kinds)
        if not form.comm.any(passes.tighten(weights, u, anchors, pulls, AGREEMENT)):
            break
        u, r = balance.solve(form, r, weights, anchors)
    return u, r


def _anchors(form: StandardForm, balance: _Balance, u: Array, hints: Array, kinds: Array) -> Array:
    """The hints, moved by about the median of their distance from u. Those of one kind have a unit in common."""
    groups = balance.column_labels * HINT_KINDS + kinds
    grouped = passes.Groups(form.n, HINT_KINDS * balance.components)
    grouped.add(u - hints, groups, balance.column_counts)
    centres: Any = None
    share = _sharing(form, HINT_KINDS * balance.common)
    for _ in range(MEDIAN_STEPS):
        centres = grouped.means(centres, np.inf, np.inf, True, share, empty=0.0)
    return hints + centres.take(groups)


def _sharing(form: StandardForm, common: int) -> Callable[[Array], None] | None:
    def share(sums: Array) -> None:
        sums[:, :common] = form.comm.sum(sums[:, :common])

    return share if form.comm.size > 1 else None


def _equilibrated(form: StandardForm, balance: _Balance, columns: Array, rows: Array) -> tuple[Array, bool]:
    """Where roundoff in A has dragged a geometric mean down, Sinkhorn's sweeps balance the arithmetic ones."""
    sample = balance.sample
    for sweep in range(MOST_SWEEPS):
        means = np.where(balance.row_counts, form.combined(sample.abs_dot(columns)) / balance.row_counts, rows)
        change = max(largest_ratio(means, rows), largest_ratio(rows, means))
        if form.comm.max(change) < 2 ** (SETTLED if sweep else AGREEMENT):
            break
        rows = means
        columns = np.where(balance.column_counts, balance.column_counts / sample.abs_tdot(1 / rows), columns)
    height, width = form.matrix.dense_shape
    if height * width:
        norms = form.matrix.dense_column_norms(1 / rows[:height])
        columns[:width] = np.where(norms > 0, ratio(np.sqrt(height), norms), 1.0)
    return columns, sweep > 0


def _component_factors(form: StandardForm, balance: _Balance, columns: Array, rows: Array) -> Array:
    """What pushes x away from 0 tells its size. Mere limits count only where nothing does: 1e15 may stand for none."""
    counted, labels = form.counted, balance.column_labels
    of_rows = rows[counted], balance.row_labels[counted]
    row_lower, row_upper, lower, upper = _without_roundoff(form)
    row_lower, row_upper = row_lower[counted], row_upper[counted]
    owners: list[tuple] = [*form.costs, *((block.index, block) for block in form.blocks)]

    pushes = [(clip(0.0, row_lower, row_upper), *of_rows), (clip(0.0, lower, upper), columns, labels)]
    marks = [(index, owner.landmark()) for index, owner in owners]
    pushes += [(mark, columns[index], labels[index]) for index, mark in marks if np.count_nonzero(mark)]
    grouped = _in_bits(pushes, balance)
    # Roundoff among the sides must not drag the mean down.
    share = _sharing(form, balance.common)
    means = grouped.means(None, 0, 0, False, share, empty=0.0)
    bits = grouped.means(means, AGREEMENT, np.inf, False, share, empty=np.nan)
    if form.comm.any(is_missing := np.isnan(bits)):
        limits = [(row_lower, *of_rows), (row_upper, *of_rows), (lower, columns, labels), (upper, columns, labels)]
        limits += [(owner.length(), columns[index], labels[index]) for index, owner in owners]
        limits.append((_held_by_curvature(form), columns, labels))
        grouped = _in_bits(limits, balance)
        least = grouped.least()
        least[: balance.common] = form.comm.min(least[: balance.common])
        bits = np.where(is_missing, grouped.means(least, np.inf, LIMITS_SPREAD, False, share, empty=0.0), bits)
    return np.exp2(bits)


def _held_by_curvature(form: StandardForm) -> Array:
    """How far a cost lets its variable go from 0, if its only bounds are such as stand for none. Otherwise 0."""
    slope, curvature = (part[: form.n] for part in form.pieces.derivatives(form.pieces.nearest(np.zeros(form.n))))
    farthest = np.maximum(abs(form.lower), abs(form.upper))
    return np.where((farthest >= NO_LIMIT) & (farthest < np.inf), np.minimum(abs(slope) / curvature, farthest), 0.0)


def _in_bits(sizes: Sequence[tuple[Values, Array, Array]], balance: _Balance) -> passes.Groups:
    """From values, their units and their components."""
    grouped = passes.Groups(sum([len(units) for _, units, _ in sizes]), balance.components)
    for values, units, labels in sizes:
        grouped.add_sizes(values, units, labels)
    return grouped


def _without_roundoff(form: StandardForm) -> list[Array]:
    """The sides and the bounds, with 0 for those that are only what rounding has left of it."""
    data = [form.row_lower, form.row_upper, form.lower, form.upper]
    if not may_hold_roundoff(form):
        return data
    rows, columns = rounding_in(form)
    pairs = zip(data, (rows, rows, columns, columns), strict=True)
    return [np.where(abs(values) <= rounding, 0.0, values) for values, rounding in pairs]
