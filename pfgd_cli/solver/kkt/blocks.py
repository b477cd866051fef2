"""The normal equations of sparse blocks on several shards, under linking rows and linking columns."""

from typing import Any, ClassVar

import numpy as np

from pfgd_cli.linalg.factors import analyse, reordered
from pfgd_cli.linalg.factors.dense import Cholesky
from pfgd_cli.linalg.matrix.operators import ConstraintMatrix, row_range
from pfgd_cli.solver.kkt.merging import MergedCopies
from pfgd_cli.solver.kkt.reduced import ReducedMatrix
from pfgd_cli.solver.kkt.sparse_system import filling_cost, normal_floor, slowest
from pfgd_cli.solver.kkt.system import DEPENDENT_PIVOT, FactorInfo, Hessian, Solution, Tolerance
from pfgd_cli.solver.standard.form import NO_INDEX, StandardForm
from pfgd_cli.solver.standard.structure import Structure
from pfgd_cli.support import costs
from pfgd_cli.support.arrays import HUGE, Array
from pfgd_cli.support.costs import Cost


class BlockEquations:
    """Each shard's sparse factorization stops at the links. The first shard factors the sum of what those leave.

    That Schur complement has the prices of the linking rows, and then the steps of the linking columns.
    """

    name: ClassVar[str] = "normal"
    is_direct: ClassVar[bool] = True

    def __init__(self, structure: Structure) -> None:
        self._form = form = structure.form
        self._merged = merged = MergedCopies(form)
        rows = ConstraintMatrix(row_range(form.matrix.sparse, merged.ties, form.m))
        self._links = ConstraintMatrix(form.matrix.taken(merged.columns))
        is_kept = structure.long_columns.copy()
        is_kept[merged.columns] = True
        self.kept = np.flatnonzero(is_kept)
        self._matrix = matrix = ReducedMatrix(rows, self.kept, structure.movable, structure.curvature)
        self._rows = form.shared - merged.ties
        self._size = self._rows + merged.count
        self._places = np.append(np.arange(self._rows), self._rows + merged.numbers)  # of this shard's links in the sum
        border = np.append(np.arange(self._rows, dtype=np.int32), matrix.unknowns[merged.columns])
        matrix.factors = analyse(matrix.graph(), border=border if len(border) else None)
        self._filling = filling_cost(structure, is_kept)
        self._complement: _Complement | None = None
        self._appraise()

    @classmethod
    def obstacle(cls, structure: Structure) -> str | None:
        form = structure.form
        if form.matrix.lacks_entries:
            return form.matrix.lacks_entries
        if form.comm.size == 1 or structure.dense_entries or structure.rows == form.shared or not form.shared:
            return "it is for sparse blocks with rows of their own, which several shards link"
        return None

    @classmethod
    def estimate(cls, structure: Structure, closely: bool = False) -> Cost:
        form = structure.form
        floor = normal_floor(form.matrix, structure.long_columns, closely)
        return slowest(floor, form.comm) + _sum_cost(_link_count(form))

    def compete(self, seconds: float) -> None:
        self._matrix.factors = reordered(self._matrix.factors, seconds)
        self._appraise()

    def _appraise(self) -> None:
        own = self._filling + self._matrix.factors.cost.per_iteration
        self.cost = slowest(own, self._form.comm) + _sum_cost(self._size)
        self.description = f"sparse blocks under {self._size:,} links"

    def update(self, hessian: Hessian, regularization: float) -> FactorInfo:
        comm, factors = self._form.comm, self._matrix.factors
        self._Q = hessian.curvature.Q if hessian.curvature else None
        has_failed = not self._matrix.factor(self._merged.merged(hessian), regularization)
        has_failed, is_dependent = comm.max((has_failed, factors.least_pivot < DEPENDENT_PIVOT * regularization))
        if has_failed:
            return FactorInfo(False)
        left = np.zeros((self._size, self._size))
        left[np.ix_(self._places, self._places)] = factors.schur_complement()  # type: ignore[attr-defined]
        diagonal = left.reshape(-1)[:: self._size + 1]
        diagonal[diagonal >= HUGE] = 0  # another shard may move what this one cannot

        def factor_sum(total: Array) -> tuple[bool, float]:
            self._complement = _Complement(total, self._rows, regularization)
            return self._complement.succeeded, self._complement.least_pivot

        succeeded, least_pivot = comm.on_sum(factor_sum, left)
        return FactorInfo(succeeded, bool(is_dependent) or least_pivot < DEPENDENT_PIVOT * regularization)

    def _solve_links(self, own_rhs: Array) -> Array:
        rhs = np.zeros(self._size)
        rhs[self._places] = own_rhs
        complement: Any = self._complement
        return self._form.comm.on_sum(lambda total: complement.solve(total), rhs)[self._places]

    def solve(self, dual_rhs: Array | None, primal_rhs: Array, tolerance: Tolerance | None) -> Solution:
        form, merged, assembly = self._form, self._merged, self._matrix.assembly
        ties, columns = merged.ties, merged.columns
        own_rhs = np.zeros(len(columns)) if dual_rhs is None else dual_rhs[columns]
        common, offsets = merged.sides(own_rhs, primal_rhs[:ties])
        image = np.zeros(len(primal_rhs))
        image[ties : form.m] = self._links.dot(offsets)[ties:]
        sides = primal_rhs.copy()
        sides[: form.counted.start] = 0
        rhs = assembly.right_side(dual_rhs, (sides - image)[ties:])
        rhs[self._matrix.unknowns[columns]] = np.asarray(assembly.forces)[columns] * common

        factors: Any = self._matrix.factors
        if not len(self._places):
            self._solve_links(NO_INDEX)  # the others wait for this shard's part, though it has none
        found = factors.solve(rhs, self._solve_links if len(self._places) else None)
        wants_image = tolerance is None or tolerance.refine
        dx, price = assembly.step(found, dual_rhs, image[ties:] if wants_image else None)
        dx[columns] += offsets

        forces = price[columns] if self._Q is None else price[columns] - (self._Q @ dx)[columns]
        of_ties, of_members = merged.prices(dx[columns] - own_rhs, forces)
        price[columns] += of_members
        dy = np.append(of_ties, found[: self._matrix.height])
        if not wants_image:
            return Solution(dx, dy, price)
        image[:ties] = self._links.dot(dx[columns])[:ties]
        return Solution(dx, dy, price, form.combined(image))


class _Complement:
    """[R, Bᵀ; B, −H], from its lower triangle. The columns go first, since a row may have no other entries."""

    def __init__(self, matrix: Array, rows: int, regularization: float) -> None:
        self._rows = rows
        self._B = matrix[rows:, :rows]
        self._of_columns = _regularized(-matrix[rows:, rows:], regularization)
        R = matrix[:rows, :rows] + self._B.T @ self._of_columns.solve(self._B) if self._B.size else matrix[:rows, :rows]
        self._of_rows = _regularized(np.ascontiguousarray(R), regularization)
        self.succeeded = self._of_columns.succeeded and self._of_rows.succeeded
        self.least_pivot = self._of_rows.least_pivot

    def solve(self, rhs: Array) -> Array:
        of_rows, of_columns = rhs[: self._rows], rhs[self._rows :]
        prices = self._of_rows.solve(of_rows + self._of_columns.solve(of_columns) @ self._B)
        return np.append(prices, self._of_columns.solve(self._B @ prices - of_columns))


def _regularized(matrix: Array, regularization: float) -> Cholesky:
    diagonal = matrix.reshape(-1)[:: len(matrix) + 1]
    diagonal *= 1 + regularization
    diagonal[diagonal == 0] = HUGE  # nothing can move there
    return Cholesky(matrix)


def _link_count(form: StandardForm) -> int:
    return form.shared - len(form.ties) + int(form.ties.max(initial=-1)) + 1


def _sum_cost(links: int) -> Cost:
    return costs.dense_factor(links).per_iteration + costs.BORDER_CALLS
