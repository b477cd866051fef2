"""The column system (`--kkt primal`) as a dense matrix, for many rows with a misfit or a slack.

A singleton column only adds to its row's diagonal S, so it is always eliminated. Of the rest, with X their part of A,

    [ D⁻¹ + Q + Xᵀ W X    Bᵀ ] [  dx ]
    [ B                  −S  ] [ −dy ]

where W = S⁻¹ on the rows that are eliminated too, and B has the others and the rows of U. Each column is measured in
the smaller of √d and its typical size, and each row of B in its length.
"""

from typing import ClassVar

import numpy as np

from pfgd_cli.kernels.elementwise import ratio
from pfgd_cli.linalg.matrix.operators import selector, with_data
from pfgd_cli.solver.kkt.dense_assembly import DenseAssembly
from pfgd_cli.solver.kkt.system import FactorInfo, Hessian, Solution, Tolerance
from pfgd_cli.solver.standard.structure import Structure
from pfgd_cli.support.arrays import Array, compact
from pfgd_cli.support.costs import Cost


class DenseColumnSystem:
    name: ClassVar[str] = "primal"
    is_direct: ClassVar[bool] = True
    description = "dense"

    def __init__(self, structure: Structure) -> None:
        form = structure.form
        self._assembly = assembly = DenseAssembly(
            structure, np.flatnonzero(structure.inner_columns), structure.soft_rows
        )
        self.cost = assembly.cost
        self._m = form.m
        self._singletons = singletons = structure.singletons
        self._singleton_index = compact(singletons.columns)
        self._singleton_rows = compact(singletons.rows)
        self._singleton_part = with_data(selector(singletons.rows, form.m), singletons.values)
        self.kept = assembly.kept
        self._kept_index = compact(self.kept)
        self._hessian = Hessian(np.zeros(0))
        self._stiffness = np.zeros(0)  # 1 / d of the kept columns, and 0 for a fixed one

    @classmethod
    def obstacle(cls, structure: Structure) -> str | None:
        if structure.form.comm.size > 1:
            return "it works in one process"
        lacks_soft_rows = None if structure.soft_rows.any() else "no row has a misfit, a slack or a column of its own"
        return structure.form.matrix.lacks_entries or lacks_soft_rows

    @classmethod
    def estimate(cls, structure: Structure, closely: bool = False) -> Cost:
        columns, rows = np.count_nonzero(structure.inner_columns), np.count_nonzero(structure.soft_rows)
        return DenseAssembly.estimate(structure, int(columns), int(rows))

    def compete(self, seconds: float) -> None:
        """There is no ordering to improve."""

    def update(self, hessian: Hessian, regularization: float) -> FactorInfo:
        self._hessian = hessian
        singletons, d = self._singletons, hessian.d[self.kept]
        self._stiffness = ratio(d > 0, d)
        scale = np.minimum(np.sqrt(d), hessian.typical()[self.kept]) if hessian.typical else np.sqrt(d)
        diagonal = np.where(d > 0, ratio(scale**2, d), 1.0)
        softness = self._singleton_part @ (singletons.values * hessian.d[self._singleton_index])
        succeeded = self._assembly.factor(scale, diagonal, softness, hessian.curvature, regularization)
        return FactorInfo(succeeded)

    def solve(self, dual_rhs: Array | None, primal_rhs: Array, tolerance: Tolerance | None) -> Solution:
        singletons, d, m = self._singletons, self._hessian.d, self._m
        force = np.zeros(len(self.kept))
        if dual_rhs is not None:
            force = dual_rhs[self._kept_index] * self._stiffness
            primal_rhs = primal_rhs.copy()
            primal_rhs[:m] -= self._singleton_part @ dual_rhs[self._singleton_index]
        steps, dy = self._assembly.solve(force, primal_rhs)
        price = np.zeros(len(d))
        price[self._singleton_index] = singletons.values * dy[self._singleton_rows]
        dx = d * price
        if dual_rhs is not None:
            dx += dual_rhs
        dx[self._kept_index] = steps
        if dual_rhs is None or tolerance is None or tolerance.refine:  # the others have no use for these
            price[self._kept_index] = self._assembly.price(dy)
        return Solution(dx, dy, price)
