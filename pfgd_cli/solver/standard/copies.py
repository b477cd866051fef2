"""Linking columns on several shards. Each shard whose rows one enters gets a copy, with its bounds and no cost.

A tie is the shared row copy − original = 0. So the shards still have only rows in common, and a bound that is proved
with the copies holds without them. The ties come first, and `form.ties` numbers the linking column of each.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pfgd_cli.linalg.matrix.operators import ConstraintMatrix, column_of_entries, row_range, selector
from pfgd_cli.solver.standard.form import Point, StandardForm
from pfgd_cli.solver.standard.linking import SHARED, LinkingColumns, entries_of, without_entries
from pfgd_cli.support.arrays import Array
from pfgd_cli.support.parallel.communicator import Communicator


def shard_with_copies(
    whole: StandardForm, own: slice, own_rows: Array, shared: int, comm: Communicator, links: LinkingColumns
) -> StandardForm:
    """As `StandardForm.shard`."""
    sparse = whole.matrix.sparse
    entries, columns = entries_of(sparse, links.columns[(links.columns >= own.start) & (links.columns < own.stop)])
    takers = links.holders[sparse.indices[entries]]
    leaving = np.flatnonzero((takers != SHARED) & (takers != comm.rank))
    leaving = leaving[np.argsort(takers[leaving], kind="stable")]
    entries, takers = entries[leaving], takers[leaving]
    originals, numbers = np.unique(columns[leaving], return_inverse=True)
    lowers, uppers = zip(*comm.gather((whole.lower[originals], whole.upper[originals])), strict=True)
    first = sum(map(len, lowers[: comm.rank]))

    edges = np.searchsorted(takers, np.arange(1, comm.size))
    parcels = (np.split(part, edges) for part in (first + numbers, sparse.indices[entries], sparse.data[entries]))
    numbers, rows, values = map(np.concatenate, zip(*comm.exchange(list(zip(*parcels, strict=True))), strict=True))
    copied, places = np.unique(numbers, return_inverse=True)

    shard = replace(whole, matrix=without_entries(whole.matrix, entries)).shard(own, own_rows, shared, comm)
    position = np.zeros(whole.m, np.int64)
    position[own_rows] = np.arange(shard.m)
    copies = sp.csc_array((values, (position[rows], places)), shape=(shard.m, len(copied)))
    wider = shard.with_columns(copies, np.concatenate(lowers)[copied], np.concatenate(uppers)[copied])
    return _tied(wider, comm.gather(copied), first, originals - own.start, whole.m)


def _tied(form: StandardForm, copied: list[Array], first: int, originals: Array, first_id: int) -> StandardForm:
    """`copied` has each shard's copies, which are its last columns. Its `originals` are numbered from `first`."""
    ties, rank = np.concatenate(copied), form.comm.rank
    count, own = len(ties), len(copied[rank])
    ours = np.flatnonzero((ties >= first) & (ties < first + len(originals)))
    minus = sp.csc_array((-np.ones(len(ours)), (ours, originals[ties[ours] - first])), shape=(count, form.n - own))
    plus = selector(sum(map(len, copied[:rank])) + np.arange(own), count)
    return replace(
        form,
        matrix=ConstraintMatrix(sp.vstack([sp.hstack([minus, plus], "csc"), form.matrix.sparse], "csc")),
        row_lower=np.append(np.zeros(count), form.row_lower),
        row_upper=np.append(np.zeros(count), form.row_upper),
        is_local=np.append(np.ones(count, bool), form.is_local),  # so that no repair of a conflict loosens them
        row_ids=np.append(first_id + np.arange(count), form.row_ids),
        residual_rows=form.residual_rows + count,
        shared=form.shared + count,
        ties=ties,
    )


class Ties:
    """A shard's entries in them. A tie may have lost either end, as to a working set."""

    def __init__(self, form: StandardForm) -> None:
        self._form = form
        self.count = len(form.ties)
        signs = row_range(form.matrix.sparse, 0, self.count)
        columns, is_copy = column_of_entries(signs), signs.data > 0
        self.copies, self.of_copies = columns[is_copy], signs.indices[is_copy]
        self.originals, self.of_originals = columns[~is_copy], signs.indices[~is_copy]

    def _passed(self, values: Array, ties: Array) -> Array:
        passed = np.zeros(self.count)
        passed[ties] = values
        return self._form.comm.sum(passed)

    def agreed(self, x: Array) -> Array:
        """With each copy at its original's value."""
        x = x.copy()
        x[self.copies] = self._passed(x[self.originals], self.of_originals)[self.of_copies]
        return x

    def added_up(self, values: Array) -> Array:
        """Without the copies, whose values go to their originals."""
        total = values[: len(values) - len(self.copies)].copy()
        np.add.at(total, self.originals, self._passed(values[self.copies], self.of_copies)[self.of_originals])
        return total

    def extended(self, point: Point) -> Point:
        """From a point without copies. The ties take up the copies' prices."""
        y = np.append(np.zeros(self.count), point.y)
        y[: self.count] = -self._passed(self._form.matrix.tdot(y)[self.copies], self.of_copies)
        return Point(self.agreed(np.append(point.x, np.zeros(len(self.copies)))), y, point.normals)
