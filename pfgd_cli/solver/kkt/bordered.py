"""The normal equations A D Aᵀ dy = r, as local rows under a dense border of linking rows."""

from typing import Any, ClassVar

import numpy as np

from pfgd_cli.linalg.factors import analyse, as_band, reordered
from pfgd_cli.linalg.factors.dense import Cholesky
from pfgd_cli.linalg.gram.border import BorderGram, border_gram_cost
from pfgd_cli.linalg.gram.pairs import pair_count
from pfgd_cli.linalg.matrix.operators import ConstraintMatrix, row_range
from pfgd_cli.solver.kkt.links import Links
from pfgd_cli.solver.kkt.reduced import ReducedMatrix
from pfgd_cli.solver.kkt.schur import Schur
from pfgd_cli.solver.kkt.sparse_system import normal_floor, slowest
from pfgd_cli.solver.kkt.system import DEPENDENT_PIVOT, FactorInfo, Hessian, Solution, Tolerance
from pfgd_cli.solver.standard.form import StandardForm
from pfgd_cli.solver.standard.layout import WIDEST_BAND
from pfgd_cli.solver.standard.structure import Structure, long_columns
from pfgd_cli.support import costs
from pfgd_cli.support.arrays import HUGE, Array
from pfgd_cli.support.costs import Cost
from pfgd_cli.support.lazy import lazy
from pfgd_cli.support.parallel.cores import spare_blas_cores


class BorderedEquations:
    """Each shard eliminates its columns and its own rows. What is left is dense, and the first shard factors it."""

    name: ClassVar[str] = "normal"
    is_direct: ClassVar[bool] = True

    def __init__(self, structure: Structure) -> None:
        self._form = form = structure.form
        self._gram = BorderGram(form.matrix, form.shared)
        own = _own_rows(form)
        is_kept = long_columns(own, structure.curvature)
        self.kept = np.flatnonzero(is_kept)
        self._local = local = ReducedMatrix(own, self.kept, structure.movable, structure.curvature)
        self._own_cost = Cost()
        if local.size:
            graph = local.graph()
            local.factors = graph and local.is_definite and as_band(graph, WIDEST_BAND) or analyse(graph)
            self._own_cost = costs.stored_pairs(pair_count(own.column_counts() * ~is_kept))
        self._border_cost = _border_cost(form)
        self._d = np.zeros(0)  # 0 on the kept columns
        self._U: Any = None
        self._link_values: Any = None
        self._cholesky: Cholesky | None = None
        self._appraise()

    @classmethod
    def obstacle(cls, structure: Structure) -> str | None:
        if len(structure.form.ties):
            return "it takes no linking columns"
        return structure.form.matrix.lacks_entries or (None if structure.form.shared else "no rows link the blocks")

    @classmethod
    def estimate(cls, structure: Structure, closely: bool = False) -> Cost:
        form, local = structure.form, Cost()
        if form.m > form.shared:
            own = _own_rows(form)
            local = normal_floor(own, long_columns(own, structure.curvature), closely)
        return _border_cost(form) + slowest(local, form.comm)

    def compete(self, seconds: float) -> None:
        if self._local.size:
            self._local.factors = reordered(self._local.factors, seconds)
        self._appraise()

    def _appraise(self) -> None:
        local, own = self._local, self._own_cost
        self.description = "dense"
        if local.size:
            self._schur = Schur(local.factors)
            own += local.factors.cost.per_iteration + self._schur.cost(self._form.shared)
            self.description = f"{local.factors.name} blocks under a dense border"
        self.cost = self._border_cost + slowest(own, self._form.comm)

    @lazy
    def _links(self) -> Links:
        return Links(self._gram.sparse, self._gram.block, self._local)

    def update(self, hessian: Hessian, regularization: float) -> FactorInfo:
        local, shared, comm = self._local, self._form.shared, self._form.comm
        if comm.any(local.size and not local.factor(hessian, regularization)):
            return FactorInfo(False)
        self._d = np.asarray(local.assembly.weights) if local.size else hessian.d
        self._U = hessian.curvature.U if hessian.curvature else None
        self._cholesky = None  # its memory serves the next one
        border = self._gram(self._d)
        before = border.diagonal().copy()
        if local.size:
            self._link_values = self._links(self._d + local.assembly.scales if len(self.kept) else self._d)
            border -= self._schur(self._link_values)
        border.reshape(-1)[:: shared + 1] += regularization * np.maximum(before, border.diagonal())
        succeeded, least_pivot = comm.on_sum(self._factor_border, border)
        return FactorInfo(succeeded, least_pivot < DEPENDENT_PIVOT * regularization)

    def _factor_border(self, matrix: Array) -> tuple[bool, float]:
        diagonal = matrix.reshape(-1)[:: len(matrix) + 1]
        diagonal[diagonal == 0] = HUGE  # nothing can move in such a row, so its price stays as it is
        self._cholesky = Cholesky(matrix)
        return self._cholesky.succeeded, self._cholesky.least_pivot

    def _solve_border(self, rhs: Array) -> Array:
        assert self._cholesky
        return self._cholesky.solve(rhs)

    def solve(self, dual_rhs: Array | None, primal_rhs: Array, tolerance: Tolerance | None) -> Solution:
        form, local, kept = self._form, self._local, self.kept
        shared, comm = form.shared, form.comm
        rhs = np.concatenate([primal_rhs, np.zeros(len(kept))])
        if dual_rhs is not None:
            if len(kept):
                rhs[len(primal_rhs) :] = np.asarray(local.assembly.forces)[kept] * dual_rhs[kept]
                dual_rhs = dual_rhs.copy()
                dual_rhs[kept] = 0
            rhs[: form.m] -= form.activity(dual_rhs)
            if local.is_changing:
                rhs[form.m : len(primal_rhs)] -= self._U @ dual_rhs
        border = rhs[:shared] * (comm.rank == 0)
        if local.size:
            border -= self._link_values @ local.factors.solve(rhs[shared:])
        rhs[:shared] = comm.on_sum(self._solve_border, border)
        if local.size:
            rhs[shared:] = local.factors.solve(rhs[shared:] - self._link_values.T @ rhs[:shared])
        dy, steps = rhs[: len(primal_rhs)], rhs[len(primal_rhs) :]
        price = form.matrix.tdot(dy[: form.m])
        if local.is_changing:
            price += self._U.T @ dy[form.m :]
        dx = price * self._d
        if dual_rhs is not None:
            dx += dual_rhs
        if len(kept):
            dx[kept] = np.asarray(local.assembly.scales)[kept] * steps
        return Solution(dx, dy, price)


def _own_rows(form: StandardForm) -> ConstraintMatrix:
    return ConstraintMatrix(row_range(form.matrix.sparse, form.shared, form.m))


def _border_cost(form: StandardForm) -> Cost:
    cores = spare_blas_cores(costs.dense_factor(form.shared).factor)
    factor = costs.dense_factor(form.shared, cores=cores).per_iteration
    return slowest(border_gram_cost(form.matrix, form.shared) + factor, form.comm) + costs.BORDER_CALLS
