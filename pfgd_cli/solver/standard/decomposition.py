"""A form's blocks, and the rows and columns that link them: as its parts declare them, or as its matrix shows them."""

from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from pfgd_cli.kernels.graphs import components
from pfgd_cli.linalg.matrix.blocks import DenseBlock
from pfgd_cli.linalg.matrix.operators import ConstraintMatrix, column_of_entries, transposed
from pfgd_cli.solver.standard.form import StandardForm
from pfgd_cli.solver.standard.scenarios import scenario_counts, spans_at
from pfgd_cli.support.arrays import Array

DENSEST = 0.75  # the share of nonzeros beyond which a matrix has no blocks worth the search
LEAST_GAP = 1.3  # links are at least so many times as long, or as far-reaching, as the other rows or columns
GAPS_TRIED = 2  # for each of those two measures
MOST_LINKS = 0.6  # of the rows, or of the columns
LARGEST_BLOCK = 0.75  # of all rows and columns; with a larger one the rest are crumbs
MOST_LINKING = 0.3  # likewise, for the links
MOST_PRICED = 1 / 3  # of the rows; with more of them as links, the fewer steps do not pay for the dearer subproblems


class Decomposition(NamedTuple):
    blocks: int  # groups of variables that rows, sets or block terms tie together
    largest: int  # the rows and columns of one
    rows: Array  # a mask of those that link them
    columns: Array

    @property
    def links(self) -> int:
        return int(self.rows.sum() + self.columns.sum())

    @property
    def serial_part(self) -> tuple[int, int]:
        """What cannot be done side by side. Of equals, linking rows are the better."""
        return self.largest + self.links, int(self.columns.sum())


def decomposition(form: StandardForm) -> Decomposition:
    """If the user's rows form no blocks they all count as links, and only the sets make blocks."""
    block = form.matrix.block
    is_sparse = isinstance(block, DenseBlock) and np.count_nonzero(block.entries) <= DENSEST * block.entries.size
    sparse = form.matrix.as_sparse() if is_sparse else form.matrix.sparse
    graph = _Graph(form, sparse)
    of_sets = graph.under(~form.is_local, np.zeros(form.n, bool))
    if block and not is_sparse:
        return of_sets
    return _best(graph, _row_candidates(form, sparse), _standing_out(sparse, sparse)) or of_sets


def own_rows(form: StandardForm) -> Array:
    """A mask of the rows that each lie within one block, if rows alone link the blocks. A shard finds its own."""
    is_shared = np.arange(form.m) < (form.shared if form.comm.size > 1 else 0)
    if form.matrix.block:
        return form.is_local
    sparse = form.matrix.sparse
    if form.scenarios is not None:
        spans = spans_at(form.scenarios, form.row_ids)
        if scenario_counts(sparse, spans).max(initial=0) <= 1:
            return form.is_local | (spans[0] < spans[1]) & ~is_shared
    candidates = (rows | is_shared for rows in _row_candidates(form, sparse))
    candidates = (rows for rows in candidates if rows.sum() <= MOST_PRICED * np.count_nonzero(~form.is_local))
    found = _best(_Graph(form, sparse), candidates, iter([np.zeros(form.n, bool)]))
    return form.is_local | ~found.rows & ~is_shared if found else form.is_local


def _best(graph: "_Graph", rows: Iterator[Array], columns: Iterator[Array]) -> Decomposition | None:
    found = (graph.under(*graph.true_links(*links)) for links in product(rows, columns))
    apart = (one for one in found if one.blocks > 1 and one.largest <= LARGEST_BLOCK * graph.size)
    apart = (one for one in apart if one.links <= MOST_LINKING * graph.size)
    return min(apart, key=lambda one: one.serial_part, default=None)


def _row_candidates(form: StandardForm, sparse: Any) -> Iterator[Array]:
    """Slacks and residuals come after all other columns, and must not count for the reach of their rows."""
    inner = ConstraintMatrix(sparse).taken(np.flatnonzero(np.diff(sparse.indptr) > 1))
    return (rows & ~form.is_local for rows in _standing_out(transposed(sparse), transposed(inner)))


def _standing_out(by_length: Any, by_reach: Any) -> Iterator[Array]:
    """Masks of the columns that stand out by their length in one matrix or their reach in another; and of none."""
    lengths, starts = np.diff(by_length.indptr), by_reach.indptr
    filled = np.diff(starts) > 0
    reaches = np.zeros(len(lengths), int)
    reaches[filled] = 1 + by_reach.indices[starts[1:][filled] - 1] - by_reach.indices[starts[:-1][filled]]
    masks = [np.zeros(len(lengths), bool)]
    for measure in (lengths, reaches):
        levels, counts = np.unique(measure[measure > 0], return_counts=True)
        are_few = counts[::-1].cumsum()[::-1][1:] <= MOST_LINKS * len(lengths)
        gaps = levels[1:] / levels[:-1] * are_few
        masks += [measure > levels[at] for at in np.argsort(-gaps)[:GAPS_TRIED] if gaps[at] >= LEAST_GAP]
    yield from {mask.tobytes(): mask for mask in masks}.values()


class _Graph:
    """The columns, the rows, and the blocks of sets and block terms, which tie their variables as rows do."""

    def __init__(self, form: StandardForm, sparse: sp.csc_array) -> None:
        self._height, self._width = sparse.shape
        ties = [self._width + sparse.indices]
        self.size = self._width + self._height
        for blocks in form.blocks:
            ties.append(self.size + blocks.spread(np.arange(len(blocks.sizes))))
            self.size += len(blocks.sizes)
        self._ties = np.concatenate(ties)
        self._members = np.concatenate([column_of_entries(sparse), *(blocks.index for blocks in form.blocks)])

    def under(self, rows: Array, columns: Array) -> Decomposition:
        labels, members = self._components(self._mask(rows, columns))
        blocks = int(np.count_nonzero(np.bincount(labels[members])))
        return Decomposition(blocks, int(np.bincount(labels).max()), rows, columns)

    def true_links(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        """Without those that turn out to touch one block only."""
        is_link = self._mask(rows, columns)
        for ends, are_any in (((self._ties, self._members), rows.any()), ((self._members, self._ties), columns.any())):
            if are_any:
                is_link &= ~self._touches_one_block(is_link, *ends)
        return is_link[self._width : self._width + self._height], is_link[: self._width]

    def _mask(self, rows: Array, columns: Array) -> Array:
        return np.concatenate([columns, rows, np.zeros(self.size - self._width - self._height, bool)])

    def _components(self, is_link: Array) -> tuple[Array, Array]:
        """Each node's label, and the variables that something local holds."""
        is_local = ~is_link[self._members] & ~is_link[self._ties]
        members = self._members[is_local]
        return components(members, self._ties[is_local], self.size), members

    def _touches_one_block(self, is_link: Array, own: Array, others: Array) -> Array:
        labels, _ = self._components(is_link)
        leaves = is_link[own] & ~is_link[others]
        least = np.full(self.size, self.size)
        most = np.full(self.size, -1)
        np.minimum.at(least, own[leaves], labels[others[leaves]])
        np.maximum.at(most, own[leaves], labels[others[leaves]])
        return least == most


def block_counts(form: StandardForm, parts: Any) -> dict[str, int]:
    """For `pfgd info`. `parts` are the declared ones, or None."""
    if parts:
        blocks, rows, columns = parts.blocks, parts.linking_rows, parts.linking_columns
    else:
        found = decomposition(form)
        blocks, rows, columns = found.blocks, int(found.rows.sum()), int(found.columns.sum())
    return {"blocks": blocks, "local_rows": form.m - rows, "linking_rows": rows, "linking_columns": columns}
