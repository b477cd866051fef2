"""The part of the Hessian that ties variables together: cones, quadratic forms and users' barriers."""

from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np
import scipy.sparse as sp

from pfgd_cli.linalg.matrix.operators import by_columns, empty, with_data
from pfgd_cli.solver.standard.form import StandardForm
from pfgd_cli.support.arrays import Array


@dataclass
class Curvature:
    """Q + Uᵀ diag(1 / E) U, with a row or two of U for each cone. Both are sparse by columns, with fixed patterns."""

    U: Any
    E: Array
    Q: Any
    convex_rows: bool  # whether E is always positive


class _Pattern:
    """A sparse matrix by columns with fixed positions, which may repeat."""

    def __init__(self, rows: list[Array], columns: list[Array], shape: tuple[int, int]) -> None:
        self._slots = np.zeros(0, np.intp)
        self.matrix = empty(*shape)
        if not rows:
            return
        keys = np.concatenate(columns).astype(np.int64) * max(shape[0], 1) + np.concatenate(rows)
        distinct, self._slots = np.unique(keys, return_inverse=True)
        column, row = np.divmod(distinct, max(shape[0], 1))
        starts = np.searchsorted(column, np.arange(shape[1] + 1))
        self.matrix = by_columns(shape[0], np.ones(len(row)), row.astype(np.int32), starts.astype(np.int32))

    def __call__(self, values: list[Array]) -> Any:
        if not len(self._slots):
            return self.matrix
        return with_data(self.matrix, np.bincount(self._slots, _joined(values), len(self.matrix.data)))


def _joined(parts: list[Array]) -> Array:
    return parts[0] if len(parts) == 1 else np.concatenate([np.zeros(0), *parts])


class BlockTerms:
    """A form's blocks, sorted by how they enter Newton's method. `pattern` is that of their curvature."""

    def __init__(self, form: StandardForm) -> None:
        blocks: list[Any] = [block for block in form.blocks if len(block.index)]
        self.cones = [block for block in blocks if block.is_cone]
        self.smooth = [block for block in blocks if block.is_smooth]
        self.barriers = [block for block in blocks if block.has_barrier]
        self.cone_rows = list(accumulate((block.hessian_rank * len(block.sizes) for block in self.cones), initial=0))
        self.cone_degree = sum(block.degree() for block in self.cones)
        self.nu = sum(block.user.nu * len(block.sizes) for block in self.barriers)

        layers = [block for block in self.cones for _ in range(block.hessian_rank)]
        tops = np.cumsum([0, *(len(block.sizes) for block in layers)])
        rows = [block.spread(np.arange(tops[i], tops[i + 1])) for i, block in enumerate(layers)]
        self._U = _Pattern(rows, [block.index for block in layers], (int(tops[-1]), form.n))
        entries = [sp.coo_array(block.hessian()) for block in self.smooth]
        self._Q_values = [Q.data for Q in entries]
        rows = [block.index[Q.row] for block, Q in zip(self.smooth, entries, strict=True)]
        columns = [block.index[Q.col] for block, Q in zip(self.smooth, entries, strict=True)]
        for block in self.barriers:
            members = block.index.reshape(len(block.sizes), -1)
            rows.append(np.repeat(members, members.shape[1], axis=1).reshape(-1))
            columns.append(np.tile(members, members.shape[1]).reshape(-1))
        self._Q = _Pattern(rows, columns, (form.n, form.n))
        self._constant_Q = None if self.barriers else self._Q(self._Q_values)
        convex_rows = not any(block.is_cost or block.is_endless for block in self.cones)
        self.pattern = Curvature(self._U.matrix, np.ones(tops[-1]), self._Q.matrix, convex_rows)

    def curvature(self, u: list[Array], E: list[Array], hessians: list[Array]) -> Curvature:
        """From the cones' rows and the barriers' Hessians."""
        Q = self._Q([*self._Q_values, *hessians]) if self._constant_Q is None else self._constant_Q
        return Curvature(self._U(u), np.concatenate([np.zeros(0), *E]), Q, self.pattern.convex_rows)

    def no_curvature(self) -> Curvature:
        U, Q = (with_data(matrix, np.zeros(matrix.nnz)) for matrix in (self.pattern.U, self.pattern.Q))
        return Curvature(U, self.pattern.E, Q, self.pattern.convex_rows)

    def gradient(self, x: Array) -> Array:
        """Of the smooth costs."""
        total = np.zeros(len(x))
        for block in self.smooth:
            total[block.index] += block.gradient(x)
        return total

    def barrier_gradient(self, x: Array) -> Array | None:
        """None outside a set."""
        total = np.zeros(len(x))
        for block in self.barriers:
            value, gradient, _ = block.barrier(x[block.index])
            if not np.isfinite(value).all():
                return None
            total[block.index] += gradient
        return total
