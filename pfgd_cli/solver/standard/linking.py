"""The columns that link blocks, as first-stage decisions do."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pfgd_cli.linalg.matrix.operators import LEAST_DENSE_COLUMN, ConstraintMatrix, by_columns
from pfgd_cli.solver.standard.scenarios import scenario_counts
from pfgd_cli.support.arrays import Array, ranges
from pfgd_cli.support.parallel.communicator import Communicator

SHARED = -1  # as the holder of a row: every shard
LEAST_LENGTH = 20  # times the mean, by which a linking column stands out
MOST_ENTRIES = 0.75  # of all; with more in those columns the problem is a tall fit, whose blocks are next to nothing


@dataclass(frozen=True)
class LinkingColumns:
    columns: Array
    holders: Array  # each row's shard

    def copied(self, matrix: ConstraintMatrix, homes: Array | int) -> int:
        """How many enter a row that another shard holds. `homes` are their own shards."""
        entries, columns = entries_of(matrix.sparse, self.columns)
        takers = self.holders[matrix.sparse.indices[entries]]
        home = np.broadcast_to(homes, len(self.columns))[np.searchsorted(self.columns, columns)]
        return len(np.unique(columns[(takers != SHARED) & (takers != home)]))


def linking_columns(
    matrix: ConstraintMatrix, spans: Array | None, comm: Communicator, most: float = MOST_ENTRIES
) -> Array:
    """Those of several scenarios, if the rows' `spans` are known, or else the very long ones.

    There are none if they would have more than `most` of the entries.
    """
    counts = np.diff(matrix.sparse.indptr)
    entries, columns, dense = comm.sums(len(matrix.sparse.data), len(counts), matrix.dense_entries)
    if spans is None:
        is_linking = counts > max(LEAST_DENSE_COLUMN, LEAST_LENGTH * entries / max(columns, 1))
    else:
        is_linking = scenario_counts(matrix.sparse, spans) > 1
    are_few = comm.sum(counts[is_linking].sum()) <= most * entries
    return np.flatnonzero(is_linking & (are_few and not dense))


def entries_of(sparse: Any, columns: Array) -> tuple[Array, Array]:
    """Their positions, and the column of each."""
    counts = sparse.indptr[columns + 1] - sparse.indptr[columns]
    return ranges(sparse.indptr[columns], counts), np.repeat(columns, counts)


def without_entries(matrix: ConstraintMatrix, entries: Array) -> ConstraintMatrix:
    """Of a sparse matrix."""
    if not len(entries):
        return matrix
    sparse, entries = matrix.sparse, np.sort(entries)
    starts = (sparse.indptr - np.searchsorted(entries, sparse.indptr)).astype(np.int32)
    values, rows = np.delete(sparse.data, entries), np.delete(sparse.indices, entries)
    return ConstraintMatrix(by_columns(matrix.shape[0], values, rows, starts))


def without_columns(matrix: ConstraintMatrix, columns: Array) -> ConstraintMatrix:
    """With those left empty."""
    return without_entries(matrix, entries_of(matrix.sparse, columns)[0])
