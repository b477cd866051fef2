"""Which rows link the blocks and which are local, and where the columns can be cut into shards."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pfgd_cli.linalg.gram.pairs import pair_count
from pfgd_cli.linalg.matrix.operators import bandwidth, dense_columns, with_data
from pfgd_cli.model.options import Options
from pfgd_cli.solver.standard.form import NO_INDEX, StandardForm
from pfgd_cli.support import costs
from pfgd_cli.support.arrays import Array
from pfgd_cli.support.costs import ENTRIES_PER_COLUMN

WIDEST_BAND = 24  # of the local rows under a border
LARGEST_BORDER = 15_000
FEW_ROWS = 100  # a dense factorization of so many costs nothing
FEW_LINKING = 10  # rows, for which a solve each is cheap whatever the local rows are
LEAST_LEAP = 4  # in length or reach, by which linking rows stand out
FULL_ENOUGH = 0.15  # of A Aᵀ, from which its factor is all but full
PROBES = 4  # of its rows, by which that is judged
LEAST_REORDERED = 3000  # rows, below which the import alone costs more than a band would save


@dataclass
class Layout:
    border: Array  # the rows that all shards hold, and that Newton's method factors as a dense matrix
    own: Array  # the others, in an order that keeps their band narrow
    homes: Array | None = None  # for each row, a column of the shard that is to hold it; by default its first

    def rows_of(self, form: StandardForm, columns: slice) -> Array:
        if columns == slice(0, form.n):
            return np.concatenate([self.border, self.own])
        first = (form.matrix.extents[0] if self.homes is None else self.homes)[self.own]
        return np.append(self.border, self.own[(first >= columns.start) & (first < columns.stop)])


def layouts(form: StandardForm) -> Iterator[Layout]:
    """Each border of linking rows under which the other rows are cheap to eliminate. The plan picks one."""
    first, last = form.matrix.extents
    for linking in _candidates(form, last - first):
        own = np.flatnonzero(~linking) if form.matrix.dense_entries else cheap_order(form, linking)
        if own is not None:
            yield Layout(np.flatnonzero(linking), own)


def loose_layouts(form: StandardForm) -> Iterator[Layout]:
    """No border, and then each that stands out, whatever the other rows are like."""
    yield unbordered(form)
    first, last = form.matrix.extents
    for linking in list(_candidates(form, last - first))[:-1]:
        yield Layout(np.flatnonzero(linking), np.flatnonzero(~linking))


def unbordered(form: StandardForm) -> Layout:
    return Layout(NO_INDEX, np.arange(form.m))


def _candidates(form: StandardForm, spans: Array) -> Iterator[Array]:
    """Linking rows stand out by a leap in how far they reach or how many entries they have. Last: all of the user's."""
    user = ~form.is_local
    if (rows := int(np.count_nonzero(user))) > FEW_ROWS and not form.matrix.dense_entries:
        most = min(LARGEST_BORDER, rows // 2)
        for size in (spans, form.matrix.row_counts):
            sizes = size[user]
            if np.count_nonzero(sizes > sizes.max() // LEAST_LEAP) > most:
                continue  # which spares the sort
            ordered = np.sort(sizes)[::-1][: most + 1]
            leaps = ordered[:-1] / np.maximum(ordered[1:], 1)
            if leaps.max() >= LEAST_LEAP:
                yield user & (size >= ordered[leaps.argmax()])
    yield user


def fills_in(form: StandardForm, border: Array) -> bool:
    """Whether A Aᵀ over these rows is better kept dense."""
    matrix, m = form.matrix.sparse, len(border)
    rows = np.zeros(form.m, bool)
    rows[border] = True
    if not FEW_ROWS < m <= LARGEST_BORDER:
        return m <= FEW_ROWS
    pattern = with_data(matrix, np.ones(matrix.nnz, np.float32))
    counts = np.diff(matrix.indptr) if rows.all() else pattern.T @ rows.astype(np.float32)
    ordinary = ~dense_columns(counts, m)
    if pair_count(counts[ordinary]) < FULL_ENOUGH * m * m / 2:
        return False
    probes = np.zeros((len(rows), PROBES), np.float32)
    probes[np.flatnonzero(rows)[np.arange(1, 2 * PROBES, 2) * m // (2 * PROBES)], np.arange(PROBES)] = 1
    return bool(
        np.count_nonzero((pattern @ (pattern.T @ probes * ordinary[:, None]))[rows]) >= FULL_ENOUGH * PROBES * m
    )


def cheap_order(form: StandardForm, border: Array) -> Array | None:
    """The other rows in an order that makes them diagonal or banded, if eliminating them for the border is cheap."""
    own, m = np.flatnonzero(~border), int(border.sum())
    cones = [block for block in form.blocks if block.is_cone]
    if not len(own) and not form.blocks:
        return own
    rows = form.matrix.taken(np.arange(form.n), own) if m else form.matrix.sparse
    counts = np.diff(rows.indptr)
    for cone in cones:
        counts[cone.index] += 1
    if len(cones) == len(form.blocks) and counts.max() <= 1:
        return own
    if form.blocks or counts.max() > WIDEST_BAND + 1:
        return own if 0 < m <= FEW_LINKING else None
    width = bandwidth(rows)
    narrowest = max(counts.max() - 1, 1)
    if width > 2 * narrowest and len(own) > LEAST_REORDERED:
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        pattern = sp.csr_array(rows != 0, dtype=np.int32)
        order = reverse_cuthill_mckee(pattern @ pattern.T, symmetric_mode=True)
        if (narrower := bandwidth(rows[order].sorted_indices())) < width:
            own, width = own[order], narrower
    sweep, general = costs.band_sweep(len(own), m, width), costs.general_elimination(form.matrix.sparse.nnz)
    return own if width <= WIDEST_BAND and sweep.seconds <= general.seconds else None


def cut_columns(form: StandardForm, layout: Layout, options: Options, min_columns: int) -> list[slice]:
    """At most one range for each thread, balanced by entries, that cuts no block and no local row."""
    work = form.n + 2 * len(layout.own) + form.matrix.entries // ENTRIES_PER_COLUMN
    if work < 2 * min_columns or (shards := min(options.cores, work // min_columns)) < 2 or form.matrix.lacks_entries:
        return [slice(0, form.n)]
    spans = [tuple(ends[layout.own] for ends in form.matrix.extents)]
    spans += [(-block.maxima(-block.index), block.maxima(block.index)) for block in form.blocks]
    first, last = (np.concatenate(ends) for ends in zip(*spans, strict=True))
    first, last = first[first < last], last[first < last]
    if len(first):
        opened, closed = (np.bincount(ends + 1, minlength=form.n + 1) for ends in (first, last))
        allowed = np.flatnonzero(np.cumsum(opened - closed) == 0)
    else:  # any cut will do
        allowed = np.linspace(0, form.n, 100 * shards + 1).astype(int)
    done = allowed + form.matrix.sparse.indptr[allowed] / ENTRIES_PER_COLUMN
    height, width = form.matrix.dense_shape
    done += np.minimum(allowed, width) * height / ENTRIES_PER_COLUMN
    wanted = np.linspace(0, done[-1], shards + 1)
    cuts = np.unique(allowed[np.round(np.interp(wanted, done, np.arange(len(done)))).astype(int)]).tolist()
    return [slice(start, stop) for start, stop in zip(cuts, cuts[1:], strict=False)]
