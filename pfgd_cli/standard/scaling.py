"""A typical size for each variable and row, found from the data alone.

Newton's method and the diagonal metric of the other methods do not depend on units. Only starting points, floors and
artificial bounds do, and they are stated in these sizes. So A is never rescaled, and nothing has to be undone.
"""

import numpy as np
import scipy.sparse as sp

from pfgd_cli.analyses import recalled, remember
from pfgd_cli.arrays import Array, ratio
from pfgd_cli.linalg.graphs import components
from pfgd_cli.linalg.operators import with_data
from pfgd_cli.standard.form import Scaling, StandardForm

Anchors = tuple[Array | float, Array | float]  # weights, and the log₂ of sizes

MOST_SWEEPS = 50
QUICK_SWEEPS = 12  # enough to balance anything but a chain
SETTLED = 0.01  # bits
DUSTY = 6.0  # bits between a row's two means
EQUILIBRATED = 0.1
SPREAD = 10.0  # bits within which hints of a size are taken to agree
PULLS = (0.05, 2.0)  # the weight of a hint, for each entry of its row or column
DRIFT_LEFT = 0.7  # of the hints' spread, after the light pull
WIDEST = 300  # bits, so that squares stay finite


def scaling_of(form: StandardForm) -> Scaling:
    """Geometric-mean scaling, with the one factor that it leaves free in each connected component set by the data."""
    slot, inputs = ("balance", form.matrix.shape), (form.matrix.identity, form.shared, form.comm.size)
    if form.comm.any((found := recalled(slot, inputs)) is None):
        sample = form.matrix.sample()
        columns, reached, settled = _balanced(form, sample)
        # With the head, so that no other array can take its place.
        found = columns, form.row_sizes(columns), _components(form, sample, reached), form.matrix.head
        if settled:
            remember(slot, inputs, found)
    columns, rows, labels, _ = found
    factors = _component_factors(form, columns, rows, labels)
    return Scaling(columns * factors[labels[form.m :]], np.where(rows > 0, rows * factors[labels[: form.m]], 1.0))


class _Balance:
    """The least squares of log |A_ij| + u_j − r_i, with u and r drawn towards anchors by the given weights."""

    def __init__(self, form: StandardForm, sample: sp.csc_array) -> None:
        self._form = form
        self._pattern = with_data(sample, np.ones(sample.nnz))
        self._transposed = self._pattern.T
        logs = with_data(sample, np.log2(abs(sample.data)))
        self.column_counts = np.diff(sample.indptr)
        self.row_counts = form.combined(self._pattern @ np.ones(form.n))
        self._column_logs = with_data(self._transposed, logs.data) @ np.ones(form.m)
        self._row_logs = form.combined(logs @ np.ones(form.n))

    def solve(self, columns: Anchors = (0.0, 0.0), rows: Anchors = (0.0, 0.0)) -> tuple[Array, Array, bool]:
        """u, r, and whether they settled quickly, by conjugate gradients on r."""
        form, pattern, transposed = self._form, self._pattern, self._transposed
        inverse = 1 / np.maximum(self.column_counts + columns[0], 1)
        diagonal = np.maximum(self.row_counts + rows[0], 1)
        offsets = (columns[0] * columns[1] - self._column_logs) * inverse
        residual = self._row_logs + rows[0] * rows[1] + form.combined(pattern @ offsets)
        r, direction, previous = np.zeros(form.m), np.zeros(form.m), np.inf
        is_quick = False
        for sweep in range(MOST_SWEEPS):
            update = residual / diagonal
            if form.comm.max(abs(update).max(initial=0)) < SETTLED:
                is_quick = sweep < QUICK_SWEEPS
                break
            current = form.row_dot(update, residual)
            direction = update + current / previous * direction
            image = diagonal * direction - form.combined(pattern @ (transposed @ direction * inverse))
            length = current / form.row_dot(direction, image)
            r += length * direction
            residual -= length * image
            previous = current
        r = np.clip(r, -WIDEST, WIDEST)
        return transposed @ r * inverse + offsets, r, is_quick


def _balanced(form: StandardForm, sample: sp.csc_array) -> tuple[Array, Array, bool]:
    """Curtis and Reid's scaling of the columns, which of them have an entry, and whether A alone settled it.

    Along a chain, each link's slight imbalance compounds. A alone cannot tell that from a true change of units, but
    the sides and the costs can, so where they disagree with the balance they anchor it.
    """
    balance = _Balance(form, sample)
    u, r, settled = balance.solve()
    if not settled:
        u, r = _anchored(form, balance, u, r)
    columns, rows = _equilibrated(form, sample, balance, np.exp2(u), np.exp2(r))
    reached = balance.column_counts > 0
    height, width = form.matrix.dense_shape
    if height * width:
        norms = form.matrix.dense_column_norms(1 / rows[:height])
        columns[:width] = np.where(norms > 0, ratio(np.sqrt(height), norms), 1.0)
        reached[:width] |= norms > 0
    return columns, reached, settled


def _equilibrated(
    form: StandardForm, sample: sp.csc_array, balance: _Balance, columns: Array, rows: Array
) -> tuple[Array, Array]:
    """Dust drags a geometric mean down. Where it has, Sinkhorn's sweeps go on to balance the arithmetic ones."""
    magnitudes = with_data(sample, abs(sample.data))
    transposed = None
    for sweep in range(MOST_SWEEPS):
        means = np.where(balance.row_counts > 0, ratio(form.combined(magnitudes @ columns), balance.row_counts), rows)
        if form.comm.max(abs(np.log2(means / rows)).max(initial=0)) < (EQUILIBRATED if sweep else DUSTY):
            break
        rows = means
        transposed = magnitudes.T if transposed is None else transposed
        columns = np.where(balance.column_counts > 0, ratio(balance.column_counts, transposed @ (1 / rows)), columns)
    return columns, rows


def _anchored(form: StandardForm, balance: _Balance, u: Array, r: Array) -> tuple[Array, Array]:
    """To the commonest kind of hint, since one kind needs no common unit with another.

    A light pull undoes most of a drift and little of a stray hint, which tells the two apart. A drift gets a firm one.
    """
    landmarks = np.zeros(form.n)
    for index, term in form.costs:
        landmarks[index] = np.where(term.landmark() != 0, term.landmark(), landmarks[index])
    pieces = form.pieces
    slope, curvature = (values[: form.n] for values in pieces.derivatives(pieces.nearest(landmarks)))
    sides = np.clip(0, form.row_lower, form.row_upper)
    hints = [np.log2(abs(sizes)) for sizes in (sides, landmarks, curvature**-0.5, 1 / slope)]
    given = [np.isfinite(hint) for hint in hints]
    counts = form.comm.sums(given[0][form.counted].sum(), *(mask.sum() for mask in given[1:]))
    kind = int(counts.argmax())
    earlier = 0.0
    for pull in PULLS:
        misfit = (hints[kind] - (u if kind else r))[given[kind]]
        spread = form.comm.max(misfit.max(initial=-np.inf)) - form.comm.min(misfit.min(initial=np.inf))
        if not (SPREAD < spread < DRIFT_LEFT * earlier if earlier else spread > 2 * SPREAD):
            break
        total, number = form.comm.sums(misfit.sum(), len(misfit))
        weights = pull * given[kind] * (balance.column_counts if kind else balance.row_counts)
        anchors, none = (weights, np.where(given[kind], hints[kind] - total / number, 0.0)), (0.0, 0.0)
        u, r, _ = balance.solve(*((anchors, none) if kind else (none, anchors)))
        earlier = spread
    return u, r


def _components(form: StandardForm, sample: sp.csc_array, used: Array) -> Array:
    """A label for each row and then each column. Those that a shared row reaches are alike in all shares."""
    m, n = sample.shape
    if form.comm.any(form.matrix.dense_entries):
        return np.concatenate([np.zeros(m, int), np.where(used, 0, np.cumsum(~used))])
    first = sample.indices.take(sample.indptr[:-1], mode="clip") if sample.nnz else np.zeros(n, np.int32)
    labels = components(np.repeat(first, np.diff(sample.indptr)), sample.indices, m)
    if form.shared and form.comm.size > 1:
        roots = np.concatenate(form.comm.gather(labels[: form.shared]))
        merged = components(roots, np.tile(np.arange(form.shared), form.comm.size), form.shared)
        labels = np.append(merged, np.arange(form.shared, m))[labels]
    return np.concatenate([labels, np.where(used, labels[first] if m else 0, m + np.arange(n))])


def _component_factors(form: StandardForm, columns: Array, rows: Array, labels: Array) -> Array:
    """What pushes x away from 0 tells its size. Mere limits count only where nothing does: 1e15 may stand for none."""
    of_rows, of_columns = labels[: form.m][form.counted], labels[form.m :]
    row_lower, row_upper, rows = form.row_lower[form.counted], form.row_upper[form.counted], rows[form.counted]
    pushes: list[tuple] = [
        (np.clip(0, row_lower, row_upper), rows, of_rows),
        (np.clip(0, form.lower, form.upper), columns, of_columns),
    ]
    limits: list[tuple] = [(side, rows, of_rows) for side in (row_lower, row_upper)]
    limits += [(side, columns, of_columns) for side in (form.lower, form.upper)]
    for index, term in form.costs:
        pushes.append((term.landmark(), columns[index], of_columns[index]))
        limits.append((term.length(), columns[index], of_columns[index]))
    for block in form.blocks:
        pushes.append((block.landmark(), columns[block.index], of_columns[block.index]))
        limits.append((block.length(), columns[block.index], of_columns[block.index]))

    size, common = labels.max(initial=0) + 1, 1 if form.comm.any(form.matrix.dense_entries) else form.shared
    size = max(size, common)
    bits = _consensus(form, pushes, size, common, largest=True)
    if form.comm.any(np.isnan(bits[labels])):
        bits = np.where(np.isnan(bits), _consensus(form, limits, size, common, largest=False), bits)
    return np.exp2(np.nan_to_num(bits))


def _consensus(form: StandardForm, hints: list[tuple], size: int, common: int, largest: bool) -> Array:
    """For each component, the mean log₂ of the hints that agree with the largest or the least; NaN if there is none."""
    logs, labels = [np.zeros(0)], [np.zeros(0, int)]
    for values, unit, label in hints:
        if np.any(given := np.isfinite(values) & (values != 0)):
            given = given & (unit > 0)
            logs.append(np.log2(abs(np.broadcast_to(values, unit.shape)[given]) / unit[given]))
            labels.append(label[given])
    log, label = np.concatenate(logs), np.concatenate(labels)

    def mean(weights: Array) -> Array:
        sums = np.array([np.bincount(label, values, size) for values in (weights * log, weights)], float)
        sums[:, :common] = form.comm.sum(sums[:, :common])
        return sums[0] / sums[1]

    if largest:  # dust among the sides must not drag the mean down
        return mean(1.0 * (log >= mean(np.ones(len(log)))[label] - SPREAD / 2))
    least = np.full(size, np.inf)
    np.minimum.at(least, label, log)
    least[:common] = form.comm.min(least[:common])
    return mean(1.0 * (log <= least[label] + 2 * SPREAD))
