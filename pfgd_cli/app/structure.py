"""A problem's blocks and what links them, for `pfgd info`: as its parts declare them, or as its matrix shows them."""

from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from pfgd_cli.app.overview import nonzeros
from pfgd_cli.kernels.graphs import components
from pfgd_cli.model.problem import ProblemData
from pfgd_cli.support.arrays import Array

DENSEST = 0.75  # the share of nonzeros beyond which a matrix has no blocks worth the search
LEAST_GAP = 1.3  # links are at least so many times as long, or as far-reaching, as the other rows or columns
GAPS_TRIED = 2  # for each of those two measures
MOST_LINKS = 0.6  # of the rows, or of the columns
LARGEST_BLOCK = 0.75  # of all rows and columns; with a larger one the rest are crumbs


class _Split(NamedTuple):
    cost: int  # the links and the largest block: what cannot be done side by side
    blocks: int
    linking_rows: int
    linking_columns: int


def structure_of(data: ProblemData) -> dict[str, int]:
    """Empty if a flat problem does not fall into blocks."""
    found = data.parts or _best_split(data)
    if found is None:
        return {}
    counts = {name: int(getattr(found, name)) for name in ("blocks", "linking_rows", "linking_columns")}
    return counts | {"local_rows": data.rows.size - counts["linking_rows"]}


def _best_split(data: ProblemData) -> _Split | None:
    height, width = data.A.shape
    if nonzeros(data) > DENSEST * height * width:
        return None
    graph = _Graph(data)
    A = sp.csc_array(data.A)
    splits = (graph.split(rows, columns) for rows, columns in product(_candidates(A.tocsr()), _candidates(A)))
    return min(filter(None, splits), key=lambda split: (split.cost, split.linking_columns), default=None)


def _candidates(matrix: Any) -> Iterator[Array]:
    """Masks of the rows of a csr matrix, or the columns of a csc one, that stand out by their length or reach."""
    lengths = np.diff(matrix.indptr)
    filled = lengths > 0
    reaches = np.zeros(len(lengths), int)
    reaches[filled] = 1 + matrix.indices[matrix.indptr[1:][filled] - 1] - matrix.indices[matrix.indptr[:-1][filled]]
    masks = [np.zeros(len(lengths), bool)]
    for measure in (lengths, reaches):
        levels, counts = np.unique(measure[filled], return_counts=True)
        are_few = counts[::-1].cumsum()[::-1][1:] <= MOST_LINKS * len(lengths)
        gaps = levels[1:] / levels[:-1] * are_few
        masks += [measure > levels[at] for at in np.argsort(-gaps)[:GAPS_TRIED] if gaps[at] >= LEAST_GAP]
    yield from {mask.tobytes(): mask for mask in masks}.values()


class _Graph:
    """The columns, the rows, and the blocks of sets and block terms, which tie their variables as rows do."""

    def __init__(self, data: ProblemData) -> None:
        A = sp.coo_array(data.A)
        self._height, self._width = A.shape
        ties = [self._width + A.row]
        self._size = self._width + self._height
        for blocks in data.blocks:
            ties.append(self._size + blocks.spread(np.arange(len(blocks.sizes))))
            self._size += len(blocks.sizes)
        self._ties = np.concatenate(ties)
        self._members = np.concatenate([A.col, *(blocks.index for blocks in data.blocks)])

    def split(self, rows: Array, columns: Array) -> _Split | None:
        """With these as links, less those that turn out to touch one block only."""
        is_link = np.concatenate([columns, rows, np.zeros(self._size - self._width - self._height, bool)])
        for ends in ((self._ties, self._members), (self._members, self._ties)):
            if is_link.any():
                is_link &= ~self._touches_one_block(is_link, *ends)
        labels, members = self._components(is_link)
        sizes = np.bincount(labels)
        blocks = len(np.unique(labels[members]))
        if blocks < 2 or sizes.max() > LARGEST_BLOCK * self._size:
            return None
        linking_columns = int(is_link[: self._width].sum())
        return _Split(int(is_link.sum() + sizes.max()), blocks, int(is_link.sum()) - linking_columns, linking_columns)

    def _components(self, is_link: Array) -> tuple[Array, Array]:
        """Each node's label, and the variables that something local holds."""
        is_local = ~is_link[self._members] & ~is_link[self._ties]
        members = self._members[is_local]
        return components(members, self._ties[is_local], self._size), members

    def _touches_one_block(self, is_link: Array, own: Array, others: Array) -> Array:
        labels, _ = self._components(is_link)
        leaves = is_link[own] & ~is_link[others]
        least = np.full(self._size, self._size)
        most = np.full(self._size, -1)
        np.minimum.at(least, own[leaves], labels[others[leaves]])
        np.maximum.at(most, own[leaves], labels[others[leaves]])
        return least == most
