"""Facts about a presolved form, from which the plan is made. Each is found when it is first asked for."""

from dataclasses import dataclass

import numpy as np

from pfgd_cli.linalg.matrix.operators import ConstraintMatrix, dense_columns
from pfgd_cli.solver.standard.curvature import BlockTerms, Curvature
from pfgd_cli.solver.standard.form import Scaling, StandardForm
from pfgd_cli.solver.standard.scenarios import scenario_counts, spans_at
from pfgd_cli.support import costs
from pfgd_cli.support.arrays import Array, count
from pfgd_cli.support.copying import copy_of
from pfgd_cli.support.costs import Cost
from pfgd_cli.support.lazy import lazy

FEW_KEPT = 0.05  # columns for each row; with more that are fairly long, A D Aᵀ is likely to be full in any case
TALL = 0.7  # inner columns for each soft row
LEAST_FAN = 6  # entries of a column that scenarios share, from which it stays an unknown


@dataclass(frozen=True)
class Singletons:
    """The columns with one entry that nothing ties to another: slacks, residuals and their like."""

    columns: Array
    rows: Array
    values: Array


class Structure:
    """Its counts are over all shards, and its arrays over this one. The first `form.shared` rows are the border."""

    def __init__(self, form: StandardForm, scaling: Scaling) -> None:
        self.form = form
        self.scaling = scaling
        matrix = form.matrix
        counts = (
            form.n,
            count(form.counted),
            matrix.entries - matrix.dense_entries,
            matrix.dense_entries,
            len(form.blocks),
        )
        self.columns, self.rows, self.sparse_entries, self.dense_entries, blocks = form.comm.sum(counts)
        self.has_blocks = bool(blocks)

    def of(self, form: StandardForm) -> "Structure":
        """For a form with the same outline, of which all the facts hold too."""
        other = copy_of(self)
        other.form = form
        return other

    def pattern(self) -> tuple:
        """All that the analysis of a linear system rests on. It is `same` for two structures that may share one."""
        facts = self.form.matrix, self.form.shared, self.movable
        if (curvature := self.curvature) is None:
            return facts
        return *facts, curvature.convex_rows, [(part.indptr, part.indices) for part in (curvature.U, curvature.Q)]

    @lazy
    def product(self) -> Cost:
        """Of A with a vector, in one shard."""
        return costs.product(self.sparse_entries / self.form.comm.size, self.dense_entries / self.form.comm.size)

    @lazy
    def newton_passes(self) -> Cost:
        return costs.newton_passes(self.columns / self.form.comm.size, self.rows / self.form.comm.size, self.product)

    @lazy
    def block_terms(self) -> BlockTerms | None:
        return BlockTerms(self.form) if self.form.blocks else None

    @property
    def curvature(self) -> Curvature | None:
        return self.block_terms.pattern if self.block_terms else None

    @lazy
    def tied(self) -> Array:
        """Which columns belong to a block."""
        tied = np.zeros(self.form.n, bool)
        for block in self.form.blocks:
            tied[block.index] = True
        return tied

    @lazy
    def column_counts(self) -> Array:
        return self.form.matrix.column_counts()

    @lazy
    def movable(self) -> Array:
        return self.form.lower < self.form.upper

    @lazy
    def long_columns(self) -> Array:
        form = self.form
        is_long = long_columns(form.matrix, self.curvature)
        if form.scenarios is None:
            return is_long
        # Eliminating a node's decision would join all its children, which are otherwise eliminated one by one.
        is_shared = scenario_counts(form.matrix.sparse, spans_at(form.scenarios, form.row_ids)) > 1
        return is_long | is_shared & self.movable & (self.column_counts >= LEAST_FAN)

    @lazy
    def inner_columns(self) -> Array:
        """Which are in a block, or can move in several rows. Any other adds to one diagonal entry at most."""
        inner = (self.column_counts > 0) & self.movable | self.tied
        inner[self.singletons.columns] = False
        return inner

    @lazy
    def is_tall(self) -> bool:
        """Whether the rows that have a column of their own far outnumber the inner columns, in a lone shard."""
        if self.form.comm.size > 1 or not len(self.singletons.rows):
            return False
        return bool(np.count_nonzero(self.inner_columns) < TALL * np.count_nonzero(self.soft_rows))

    @lazy
    def inner_row_counts(self) -> Array:
        """Of a sparse A."""
        return self.form.matrix.row_counts - np.bincount(self.singletons.rows, minlength=self.form.m)

    @lazy
    def singletons(self) -> Singletons:
        sparse = self.form.matrix.sparse
        alone = (self.column_counts == 1) & (sparse.indptr[1:] > sparse.indptr[:-1]) & self.movable
        columns = (alone & ~self.tied if self.form.blocks else alone).nonzero()[0]
        entries = sparse.indptr[columns]
        return Singletons(columns, sparse.indices[entries], sparse.data[entries])

    @lazy
    def soft_rows(self) -> Array:
        """Which rows have a singleton column, so that their price can be eliminated."""
        soft = np.zeros(self.form.m, bool)
        soft[self.singletons.rows] = True
        return soft

    @lazy
    def misfits(self) -> Array | None:
        """For each row, the place among the singletons of a free variable with a smooth cost. None if one has none."""
        form = self.form
        if form.n <= form.m or form.costs.is_straight:
            return None
        free = (form.upper == np.inf) & (form.lower == -np.inf) & (self.column_counts == 1)
        if np.count_nonzero(free) < form.m:
            return None
        pieces, singletons = form.pieces, self.singletons
        free &= pieces.is_smooth[: form.n]
        for owners, span in pieces.layers:
            free[owners] &= pieces.slope[span] == pieces.slope[owners]
        places = np.full(form.m, -1)
        candidates = free[singletons.columns].nonzero()[0]
        places[singletons.rows[candidates]] = candidates
        return None if np.count_nonzero(places < 0) else places

    @lazy
    def straight_free(self) -> Array:
        """Which columns have neither a bound nor a kink nor curvature, so that nothing keeps their D finite."""
        pieces = self.form.pieces
        free = np.isinf(pieces.lower) & np.isinf(pieces.upper)
        for index, term in pieces.smooth:
            free[index] &= np.equal(*term.far_slopes())
        return free[: self.form.n] & ~self.tied


def long_columns(rows: ConstraintMatrix, curvature: Curvature | None) -> Array:
    """A mask of those that stay unknowns beside A D Aᵀ, since they would fill it or Q ties them to another."""
    is_long = dense_columns(rows.column_counts(), rows.shape[0], FEW_KEPT * rows.shape[0])
    return is_long | (np.diff(curvature.Q.indptr) > 0) if curvature else is_long
