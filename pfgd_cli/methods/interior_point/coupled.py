"""Everything that ties variables of a block together, but rows: cones, quadratic forms and users' barriers."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from pfgd_cli.arrays import Array
from pfgd_cli.kkt.local import Curvature
from pfgd_cli.linalg.operators import with_data
from pfgd_cli.methods.interior_point.cones import Cones
from pfgd_cli.model.sets import Ball, Norm2, QuadraticForm
from pfgd_cli.model.sets.custom import BarrierSet
from pfgd_cli.standard.form import StandardForm


class _Pattern:
    """A sparse matrix by columns with fixed positions, which may repeat."""

    def __init__(self, rows: list[Array], columns: list[Array], shape: tuple[int, int]) -> None:
        none = np.zeros(0, np.int64)
        keys = np.concatenate([none, *columns]) * max(shape[0], 1) + np.concatenate([none, *rows])
        distinct, self._slots = np.unique(keys, return_inverse=True)
        column, row = np.divmod(distinct, max(shape[0], 1))
        self.matrix = sp.csc_array((np.ones(len(row)), row, np.searchsorted(column, np.arange(shape[1] + 1))), shape)

    def __call__(self, values: list[Array]) -> Any:
        data = np.bincount(self._slots, np.concatenate([np.zeros(0), *values]), self.matrix.nnz)
        return with_data(self.matrix, data.astype(float, copy=False))


class Coupled:
    """`level` is the t at which the users' barriers stand; they have no multipliers of their own."""

    cones: list[Cones]

    def __init__(self, form: StandardForm) -> None:
        self._form, self.level = form, 0.0
        blocks = [block for block in form.blocks if len(block.index)]
        self._norms = [block for block in blocks if isinstance(block, Ball | Norm2)]
        self._forms = [block for block in blocks if isinstance(block, QuadraticForm)]
        self.barriers = [block for block in blocks if isinstance(block, BarrierSet)]
        self.degree = sum(len(block.sizes) for block in self._norms)
        self.nu = sum(block.user.nu * len(block.sizes) for block in self.barriers)
        self.cone_rows = np.cumsum([0, *(len(block.sizes) for block in self._norms)])
        rows = [block.spread(np.arange(len(block.sizes))) + self.cone_rows[i] for i, block in enumerate(self._norms)]
        self._U = _Pattern(rows, [block.index for block in self._norms], (self.degree, form.n))
        entries = [sp.coo_array(block.Q) for block in self._forms]
        self._Q_values = [Q.data for Q in entries]
        rows = [block.index[Q.row] for block, Q in zip(self._forms, entries, strict=True)]
        columns = [block.index[Q.col] for block, Q in zip(self._forms, entries, strict=True)]
        for block in self.barriers:
            members = block.index.reshape(len(block.sizes), -1)
            rows.append(np.repeat(members, members.shape[1], axis=1).reshape(-1))
            columns.append(np.tile(members, members.shape[1]).reshape(-1))
        self._Q = _Pattern(rows, columns, (form.n, form.n))
        self._convex_rows = all(isinstance(block, Ball) for block in self._norms)

    def pattern(self) -> Curvature:
        U, Q = self._U.matrix, self._Q.matrix
        return Curvature(U, np.ones(self.degree), Q, self._convex_rows)

    def start(self, x: Array, t: float) -> None:
        self.cones, self.level = [Cones(block, x, t) for block in self._norms], t

    def gradient(self, x: Array) -> Array:
        """Of the quadratic forms."""
        total = np.zeros(len(x))
        for block in self._forms:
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

    def linearize(self, x: Array) -> None:
        """Sets `price`, the blocks' pull on each variable, and the Hessian as `diagonal` and `curvature`."""
        self.price, self.diagonal, self.push_back = -self.gradient(x), np.zeros(len(x)), np.zeros(len(x))
        for cone in self.cones:
            cone.linearize(x)
            self.price[cone.index] += cone.m[1]
            self.diagonal[cone.index] += cone.diagonal
        hessians = []
        for block in self.barriers:
            _, gradient, hessian = block.barrier(x[block.index])
            self.push_back[block.index] -= gradient
            hessians.append(self.level * hessian.reshape(-1))
        E = np.concatenate([np.zeros(0), *(cone.E for cone in self.cones)])
        U, Q = self._U([cone.u for cone in self.cones]), self._Q([*self._Q_values, *hessians])
        self.curvature = Curvature(U, E, Q, self._convex_rows)

    def normals(self, x: Array, multipliers: list[Array] | None = None) -> list[Array]:
        """For each of the form's blocks. The cones' multipliers may be given."""
        found = dict(zip(map(id, self._norms), multipliers or [cone.m[1] for cone in self.cones], strict=True))
        normals = self._form.zero_normals()
        for i, block in enumerate(self._form.blocks):
            if id(block) in found:
                normals[i] = -found[id(block)]
            elif isinstance(block, BarrierSet) and len(block.index):
                normals[i] = self.level * block.barrier(x[block.index])[1]
        return normals
