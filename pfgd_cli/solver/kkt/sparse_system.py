"""The formulations that are one sparse matrix. They differ in the columns that they keep, and in what comes first."""

from typing import Any, ClassVar

import numpy as np

from pfgd_cli.linalg.factors import analyse, reordered
from pfgd_cli.linalg.factors.pivoted import Pivoted
from pfgd_cli.linalg.factors.sparse import SparseLDL
from pfgd_cli.linalg.gram.pairs import pair_count, sampled_entries
from pfgd_cli.linalg.matrix.operators import ConstraintMatrix, dense_columns
from pfgd_cli.solver.kkt.reduced import ReducedMatrix
from pfgd_cli.solver.kkt.system import DEPENDENT_PIVOT, NO_ENTRIES, FactorInfo, Hessian, Solution, Tolerance
from pfgd_cli.solver.standard.form import StandardForm
from pfgd_cli.solver.standard.layout import FEW_ROWS, FULL_ENOUGH
from pfgd_cli.solver.standard.structure import Structure
from pfgd_cli.support import costs
from pfgd_cli.support.arrays import Array
from pfgd_cli.support.costs import Cost
from pfgd_cli.support.parallel.communicator import Communicator

AUGMENTED_FILL = 2.0  # times the entries of the sparser reduced matrix, the least that its factor was seen to hold
REFINEMENTS = 2  # solves in an iteration, if all unknowns are kept columns, whose regularization must be undone
WIDE = 2.5  # columns for each row, from which a symmetric order leaves a pivoted factor less fill


class _SparseSystem:
    is_direct: ClassVar[bool] = True

    def __init__(self, structure: Structure, is_kept: Array, first_rows: Array | None = None) -> None:
        self._comm = structure.form.comm
        self.kept = is_kept.nonzero()[0]
        self._matrix = matrix = ReducedMatrix(_all_sparse(structure), self.kept, structure.movable, structure.curvature)
        self._first = None if first_rows is None else np.pad(first_rows, (0, matrix.size - len(first_rows)))
        matrix.factors = analyse(matrix.graph(), first=self._first)
        self._filling = filling_cost(structure, is_kept)
        self._appraise()

    @classmethod
    def obstacle(cls, structure: Structure) -> str | None:
        if structure.form.comm.size > 1:
            return "it works in one process"
        return structure.form.matrix.lacks_entries

    def _appraise(self) -> None:
        factors = self._matrix.factors.cost
        refining = Cost(factors.solve * len(self.kept) / max(self._matrix.size, 1)).repeated(REFINEMENTS)
        self.cost = slowest(self._filling + factors.per_iteration + refining, self._comm)
        self.description = self._matrix.factors.name

    def compete(self, seconds: float) -> None:
        self._matrix.factors = reordered(self._matrix.factors, seconds, self._first)
        self._appraise()

    def update(self, hessian: Hessian, regularization: float) -> FactorInfo:
        has_failed = not self._matrix.factor(hessian, regularization)
        is_dependent = self._matrix.factors.least_pivot < DEPENDENT_PIVOT * regularization
        has_failed, is_dependent = self._comm.max((has_failed, is_dependent))
        return FactorInfo(not has_failed, is_dependent)

    def solve(self, dual_rhs: Array | None, primal_rhs: Array, tolerance: Tolerance | None) -> Solution:
        sizes = NO_ENTRIES if tolerance is None else tolerance.row_sizes if tolerance.refine else None
        return Solution(*self._matrix.assembly.solve(self._matrix.factors.solve, dual_rhs, primal_rhs, sizes))


class NormalEquations(_SparseSystem):
    """A D Aᵀ dy = r, bordered by the columns that would fill it."""

    name: ClassVar[str] = "normal"

    def __init__(self, structure: Structure) -> None:
        super().__init__(structure, structure.long_columns)

    @classmethod
    def obstacle(cls, structure: Structure) -> str | None:
        form = structure.form
        if form.comm.size > 1 and form.shared or structure.dense_entries:
            return "it takes no rows that are dense or that several shards share"
        if _fills_in(form):
            return "its factor would be all but full"
        return form.matrix.lacks_entries

    @classmethod
    def estimate(cls, structure: Structure, closely: bool = False) -> Cost:
        form = structure.form
        floor = normal_floor(form.matrix, structure.long_columns, closely)
        return slowest(floor, form.comm)


class SparseColumnSystem(_SparseSystem):
    """The rows with a misfit or a slack come first, which leaves D⁻¹ + Aᵀ W A, bordered by the hard and long rows."""

    name: ClassVar[str] = "primal"

    def __init__(self, structure: Structure) -> None:
        first_rows = _short_soft_rows(structure)
        super().__init__(structure, _without_lone_members(structure), first_rows)
        self._matrix.has_rows_first = bool(first_rows.all())

    @classmethod
    def obstacle(cls, structure: Structure) -> str | None:
        if structure.dense_entries or not structure.soft_rows.any():
            return "no row has a misfit, a slack or a column of its own"
        return super().obstacle(structure)

    @classmethod
    def estimate(cls, structure: Structure, closely: bool = False) -> Cost:
        first_rows, is_kept = _short_soft_rows(structure), structure.inner_columns
        counts = structure.inner_row_counts[first_rows]
        corner = float(counts.max(initial=0)) ** 2 / 2
        if closely and is_kept.any():
            corner = max(corner, sampled_entries(_inner_part(structure).T.tocsc(), first_rows))
        pairs = pair_count(counts)
        return _unfilled(structure, corner) + costs.sorted_pairs(pairs) + costs.stored_pairs(pairs)


class AugmentedSystem(_SparseSystem):
    """Nothing is multiplied out, so free variables and dense columns need no care, and the condition is not squared."""

    name: ClassVar[str] = "augmented"

    def __init__(self, structure: Structure) -> None:
        super().__init__(structure, structure.inner_columns)

    @classmethod
    def estimate(cls, structure: Structure, closely: bool = False) -> Cost:
        fill = 0.0
        if closely and structure.inner_columns.any() and structure.form.m:
            # An ordering mostly begins with one side, and fills the other.
            by_columns = _inner_part(structure)
            of_columns, of_rows = (
                sampled_entries(side, ~dense_columns(np.diff(side.indptr), side.shape[0]))
                for side in (by_columns.T.tocsc(), by_columns)
            )
            fill = AUGMENTED_FILL * min(of_columns, structure.form.m**2 / 2 if _fills_in(structure.form) else of_rows)
        return _unfilled(structure, fill)


class PivotedAugmentedSystem(AugmentedSystem):
    """The last resort."""

    def __init__(self, structure: Structure) -> None:
        super().__init__(structure)
        matrix = self._matrix
        if isinstance(matrix.factors, SparseLDL):
            matrix.factors = Pivoted(matrix.factors, symmetric=len(self.kept) > WIDE * matrix.height)
        matrix.static_floor = 0.0
        self._appraise()


def slowest(cost: Cost, comm: Communicator) -> Cost:
    return cost if comm.size == 1 else Cost(*comm.max(np.array([cost.seconds, cost.bytes])))


def normal_floor(rows: ConstraintMatrix, is_kept: Array, closely: bool) -> Cost:
    """The least that the normal equations of these sparse rows could cost."""
    size, counts = rows.shape[0], rows.column_counts()
    eliminated = counts * ~is_kept
    pairs = pair_count(eliminated)
    beside = rows.entries - float(eliminated.sum())
    entries = max(beside, float(eliminated.max(initial=0)) ** 2 / 2) + size
    forming = costs.stored_pairs(pairs)
    if closely:
        entries = max(entries, beside + sampled_entries(rows.sparse, ~is_kept))
        forming += costs.sorted_pairs(pairs)
    return forming + costs.unfilled_factor(size, entries)


def _fills_in(form: StandardForm) -> bool:
    """The layout has found that of A Aᵀ, and it still holds for these columns."""
    return form.shared == form.m > FEW_ROWS and form.matrix.pairs > FULL_ENOUGH * form.m**2 / 2


def _all_sparse(structure: Structure) -> ConstraintMatrix:
    matrix = structure.form.matrix
    return ConstraintMatrix(matrix.as_sparse()) if matrix.block else matrix


def _inner_part(structure: Structure) -> Any:
    return structure.form.matrix.columns(np.flatnonzero(structure.inner_columns)).as_sparse()


def _without_lone_members(structure: Structure) -> Array:
    """The inner columns but those that only a cone ties, and that have one entry at most."""
    if (curvature := structure.curvature) is None:
        return structure.inner_columns
    return structure.inner_columns & ((structure.column_counts > 1) | (np.diff(curvature.Q.indptr) > 0))


def _short_soft_rows(structure: Structure) -> Array:
    return structure.soft_rows & ~dense_columns(structure.inner_row_counts, int(structure.inner_columns.sum()))


def filling_cost(structure: Structure, is_kept: Array) -> Cost:
    counts = structure.column_counts
    if not np.count_nonzero(is_kept):
        return costs.stored_pairs(structure.form.matrix.pairs)
    pairs = pair_count(counts * ~is_kept)
    return costs.stored_pairs(pairs) + costs.kept_columns(structure.form.n, (counts * is_kept).sum())


def _unfilled(structure: Structure, fill: float) -> Cost:
    """With all the inner columns kept, and a factor that has only so many more entries than the matrix."""
    curvature, is_kept = structure.curvature, structure.inner_columns
    size = structure.form.m + int(np.count_nonzero(is_kept))
    entries = size + fill + float((structure.column_counts * is_kept).sum())
    entries += curvature.U.nnz + curvature.Q.nnz / 2 if curvature else 0
    return filling_cost(structure, is_kept) + costs.unfilled_factor(size, entries)
