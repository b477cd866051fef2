"""A typical size for each variable and row, found from the data alone.

Newton's method and the diagonal metric of the other methods do not depend on units. Only starting points, floors and
artificial bounds do, and they are stated in these sizes. So A is never rescaled, and nothing has to be undone.
"""

import numpy as np
import scipy.sparse as sp

from pfgd_cli.arrays import Array, ratio
from pfgd_cli.linalg.graphs import components
from pfgd_cli.linalg.heads import DenseHead
from pfgd_cli.linalg.operators import with_data
from pfgd_cli.model.sets import Ball
from pfgd_cli.standard.form import Scaling, StandardForm

SAMPLED_ENTRIES = 40_000
MOST_SWEEPS = 50
SPREAD = 10.0  # bits within which hints of a size are taken to agree


def scaling_of(form: StandardForm) -> Scaling:
    """Geometric-mean scaling, with the one factor that it leaves free in each connected component set by the data."""
    sample = _sample(form)
    columns, labels = _balanced(form, sample)
    rows = form.row_sizes(columns)
    factors = _component_factors(form, columns, rows, labels)
    return Scaling(columns * factors[labels[form.m :]], np.where(rows > 0, rows * factors[labels[: form.m]], 1.0))


def _sample(form: StandardForm) -> sp.csc_array:
    """The sparse entries, and enough of a dense head's to balance its rows."""
    head, sparse = form.matrix.head, form.matrix.sparse
    if not isinstance(head, DenseHead) or not head.entries.size:
        return sparse
    m, n = head.shape
    picked = np.linspace(0, n - 1, min(n, max(SAMPLED_ENTRIES // m, 50))).astype(int)
    if len(missed := np.flatnonzero(~head.entries[:, picked].any(axis=1))):
        picked = np.append(picked, (head.entries[missed] != 0).argmax(axis=1))
    picked = np.unique(picked)
    tile = sp.coo_array(head.entries[:, picked])
    return sparse + sp.csc_array((tile.data, (tile.row, picked[tile.col])), shape=sparse.shape)


def _balanced(form: StandardForm, sample: sp.csc_array) -> tuple[Array, Array]:
    """Curtis and Reid's scaling: the least squares of log |A_ij| + u_j − r_i, by conjugate gradients on r."""
    pattern, logs = with_data(sample, np.ones(sample.nnz)), with_data(sample, np.log2(abs(sample.data)))
    transposed, column_counts = pattern.T, np.diff(sample.indptr)
    inverse, ones = 1 / np.maximum(column_counts, 1), np.ones(form.n)
    row_counts = np.maximum(form.combined(pattern @ ones), 1)
    column_means = logs.T @ np.ones(form.m) * inverse
    rest = form.combined(logs @ ones - pattern @ column_means)
    r, direction, previous = np.zeros(form.m), np.zeros(form.m), np.inf
    for _ in range(MOST_SWEEPS):
        update = rest / row_counts
        if form.comm.max(abs(update).max(initial=0)) < 0.01:
            break
        current = form.row_dot(update, rest)
        direction, previous = update + current / previous * direction, current
        image = row_counts * direction - form.combined(pattern @ (transposed @ direction * inverse))
        length = current / form.row_dot(direction, image)
        r, rest = r + length * direction, rest - length * image
    r = np.clip(r, -300, 300)
    columns = np.exp2(transposed @ r * inverse - column_means)
    reached = column_counts > 0
    if form.matrix.head:
        norms = np.sqrt(form.matrix.head.mapped_tdot(np.square, np.exp2(-2 * r[: form.matrix.head.shape[0]])))
        if not isinstance(form.matrix.head, DenseHead):
            norms[:] = np.sqrt(np.mean(norms**2))  # the estimates differ more than the columns are likely to
        columns[: len(norms)] = np.where(norms > 0, ratio(np.sqrt(form.matrix.head.shape[0]), norms), 1.0)
        reached[: len(norms)] |= norms > 0
    return columns, _components(form, sample, reached)


def _components(form: StandardForm, sample: sp.csc_array, used: Array) -> Array:
    """A label for each row and then each column. Those that a shared row reaches are alike in all shares."""
    m, n = sample.shape
    if form.comm.any(form.matrix.head is not None):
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
        pushes.append((getattr(block, "center", 0.0), columns[block.index], of_columns[block.index]))
        if isinstance(block, Ball):
            limits.append((block.spread(block.radius), columns[block.index], of_columns[block.index]))

    size, common = labels.max(initial=0) + 1, 1 if form.comm.any(form.matrix.head is not None) else form.shared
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
