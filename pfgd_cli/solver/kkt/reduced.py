"""The sparse matrix of a Newton step, whichever columns stay unknowns. kernels/assembly.py shows it."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from pfgd_cli.kernels.assembly import Assembly
from pfgd_cli.kernels.graphs import CLIQUE, IGNORED
from pfgd_cli.linalg.accurate import ROOT_EPSILON
from pfgd_cli.linalg.factors.base import Factor, Graph, graph_from
from pfgd_cli.linalg.matrix.operators import ConstraintMatrix, above, column_of_entries, compiled
from pfgd_cli.solver.kkt.system import Hessian
from pfgd_cli.solver.standard.curvature import Curvature
from pfgd_cli.support.arrays import Array
from pfgd_cli.support.lazy import lazy

# Times the regularization, on both diagonals: their product must stay near rounding for any order of pivots to do.
STATIC_FLOOR = 3e4
OWN_SHARE = 1e-6  # of what a row has on its diagonal, the most that the floor adds
NO_ROWS = np.zeros(0)


class ReducedMatrix:
    """Its unknowns: the prices of the rows, those of the rows of U, and the steps of the `kept` columns.

    Its owner sets `factors`, for the `graph`. Columns that are not `movable` must have a D of 0.
    """

    factors: Factor

    def __init__(self, rows: ConstraintMatrix, kept: Array, movable: Array, curvature: Curvature | None) -> None:
        self.kept = kept
        self._curvature = curvature
        self._of_U: Array | None = None  # where its entries are among those of all rows
        self.rows = self._with_cones(rows.sparse, curvature.U) if curvature and len(curvature.E) else rows
        self.height = self.rows.shape[0]
        self.size = self.height + len(kept)
        self.unknowns = np.where(movable, np.int32(CLIQUE), np.int32(IGNORED))
        if len(kept):
            self.unknowns[kept] = np.arange(self.height, self.size)
        self.static_floor = STATIC_FLOOR if len(kept) else 0.0
        self.has_rows_first = False  # in the order of the pivots; only a row with nothing of its own then needs a floor

    def _with_cones(self, own: Any, U: Any) -> ConstraintMatrix:
        stacked = above(own, U)
        self._of_U = (stacked.indices >= own.shape[0]).nonzero()[0]
        return ConstraintMatrix(stacked)

    @property
    def is_definite(self) -> bool:
        return not len(self.kept) and (self._curvature is None or self._curvature.convex_rows)

    @property
    def is_changing(self) -> bool:
        """Whether the values of `rows` are."""
        return self._of_U is not None

    def graph(self) -> Graph | None:
        if self._curvature is None or not self._curvature.Q.nnz:
            return graph_from(self.rows.compiled, self.unknowns, self.size)
        lists = sp.block_array([[self.rows.sparse, None], [None, self._curvature.Q[self.kept][:, self.kept]]])
        return graph_from(compiled(sp.csc_array(lists)), np.append(self.unknowns, self.unknowns[self.kept]), self.size)

    @lazy
    def assembly(self) -> Assembly:
        return Assembly(self.rows.compiled, self.unknowns, self.factors.storage)

    @lazy
    def _Q_layout(self) -> tuple[Array, Array, Array, Array]:
        """Of its lower triangle: the positions in Q, the rows, the columns, and the slots."""
        assert self._curvature
        Q = self._curvature.Q
        columns = column_of_entries(Q)
        lower = np.flatnonzero(Q.indices >= columns)
        i, j = Q.indices[lower], columns[lower]
        return lower, i, j, self.factors.storage.slots(self.unknowns[i], self.unknowns[j])

    def factor(self, hessian: Hessian, regularization: float) -> bool:
        curvature, assembly, values = hessian.curvature, self.assembly, self.factors.values
        if curvature and self._of_U is not None:
            self.rows.sparse.data[self._of_U] = curvature.U.data
        typical = hessian.typical() if len(self.kept) and hessian.typical else None
        floor = min(self.static_floor * regularization, ROOT_EPSILON)
        softness = curvature.E if curvature else NO_ROWS
        own_share, column_floor = (0.0, 0.0) if self.has_rows_first else (OWN_SHARE, floor)
        assembly.fill(values, hessian.d, typical, softness, regularization, floor, own_share, column_floor)
        if curvature and curvature.Q.nnz:
            lower, i, j, slots = self._Q_layout
            scales = np.asarray(assembly.scales)
            values[slots] -= curvature.Q.data[lower] * scales[i] * scales[j]
            diagonals = slots[i == j]
            np.asarray(assembly.sizes)[self.unknowns[i[i == j]]] = np.maximum(-values[diagonals], 1)
        return self.factors.factor(assembly.sizes)
