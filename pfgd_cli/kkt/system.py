"""The Newton system, with regularization and refinement once, above every factorization."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pfgd_cli.arrays import Array, ratio
from pfgd_cli.kkt.local import EMPTY_ROW, Curvature, LocalSystem
from pfgd_cli.linalg.factors import Banded, Cholesky, Diagonal
from pfgd_cli.linalg.gram import BorderGram
from pfgd_cli.linalg.operators import ConstraintMatrix, row_range
from pfgd_cli.parallel.communicator import Communicator

LEAST_SHIFT = 2e-15  # of each diagonal entry, so that it has no unit
MOST_REFINEMENTS = 12


class SingularSystem(ArithmeticError):
    """No shift makes the matrix factor: it holds something that is not a number."""


@dataclass
class Step:
    dx: Array
    unknowns: Array  # the rows' prices, the prices of U's rows, and the kept columns' steps
    error: float = 0.0  # over what was allowed


class NewtonSystem:
    """dx = push + D (Aᵀ dy − Q dx + Uᵀ ξ),  A dx = rest,  U dx + E ξ = 0.

    Each share eliminates its columns and its own rows. What is left is dense, with a row for each of the first
    `shared` rows, which all shares hold alike.
    """

    def __init__(
        self, matrix: ConstraintMatrix, shared: int, comm: Communicator, curvature: Curvature | None = None
    ) -> None:
        self._matrix, self._shared, self._comm, self._curvature = matrix, shared, comm, curvature
        self._gram = BorderGram(matrix, shared)
        self._local = LocalSystem(row_range(matrix.sparse, shared, matrix.shape[0]), self._gram, curvature)
        self._first_kept = shared + self._local.size - len(self._local.kept)
        self.shift = LEAST_SHIFT
        fills_in = self._local.size and not isinstance(self._local.factors, Diagonal | Banded)
        self.is_cheap = not comm.any(fills_in) and shared < 200  # a factorization costs only a few solves

    @property
    def description(self) -> str:
        local = [self._local.factors.name] if self._local.size else []
        return " blocks under a ".join([*local, *["dense border" if local else "dense"] * bool(self._shared)]) or "none"

    @property
    def dependent(self) -> bool:
        """Whether the last factorization met a border row that the others all but determine."""
        return bool(self._shared) and self._least_pivot < 100 * self.shift

    def factor(self, d: Array, curvature: Curvature | None = None, least_shift: float = LEAST_SHIFT) -> None:
        self._curvature, self._d, self._root = curvature, d, d[:0]
        if len(kept := self._local.kept):
            self._d, self._root = d.copy(), np.zeros(len(d))
            self._d[kept], self._root[kept] = 0, np.sqrt(d[kept])
        self.shift = max(self.shift / 2, least_shift)
        while not self._attempt():
            self.shift *= 30
            if self.shift > 1e-3:
                raise SingularSystem

    def _attempt(self) -> bool:
        local, shared = self._local, self._shared
        if self._comm.any(local.size and not local.factor(self._d, self._root, self._curvature, self.shift)):
            return False
        if not shared:
            return True
        vars(self).pop("_cholesky", None)  # its memory serves the next one
        border = self._gram(self._d)
        before = border.diagonal().copy()
        if local.size:
            border -= local.schur(local.links)
        border.reshape(-1)[:: shared + 1] += self.shift * np.maximum(before, border.diagonal())
        succeeded, self._least_pivot = self._comm.on_sum(self._factor_border, border)
        return succeeded

    def _factor_border(self, matrix: Array) -> tuple[bool, float]:
        """Only the first share gets here, and holds the factor."""
        diagonal = matrix.reshape(-1)[:: len(matrix) + 1]
        diagonal[diagonal == 0] = EMPTY_ROW
        self._cholesky = Cholesky(matrix)
        return self._cholesky.succeeded, self._cholesky.least_pivot

    def _inverse(self, right: Array) -> Array:
        local, shared = self._local, self._shared
        if not shared:
            return local.factors.solve(right) if local.size else right
        border = right[:shared] * (self._comm.rank == 0)
        if local.size:
            border -= local.links @ local.factors.solve(right[shared:])
        prices = self._comm.on_sum(lambda total: self._cholesky.solve(total), border)
        if not local.size:
            return prices.copy()
        return np.concatenate([prices, local.factors.solve(right[shared:] - local.links.T @ prices)])

    def prices(self, rest: Array) -> Array:
        """The dy for no push, unrefined, and without the dx that it causes. There must be no curvature."""
        return self._inverse(np.append(rest, np.zeros(len(self._local.kept))))[: len(rest)]

    def _movement(self, unknowns: Array) -> tuple[Array, Array]:
        """The dx that some unknowns cause, and their part of the kept columns' equations."""
        m, kept, curvature = self._matrix.shape[0], self._local.kept, self._curvature
        force = self._matrix.tdot(unknowns[:m])
        if curvature and curvature.U.nnz:
            force += curvature.U.T @ unknowns[m : self._first_kept]
        if not len(kept):
            return np.multiply(force, self._d, out=force), force[:0]
        dx, steps = self._d * force, unknowns[self._first_kept :]
        dx[kept] = self._root[kept] * steps
        if curvature:
            force -= curvature.Q @ dx
        return dx, self._root[kept] * force[kept] - steps

    def _image(self, dx: Array, unknowns: Array | None, of_kept: Array) -> Array:
        rows, curvature = self._matrix.dot(dx), self._curvature
        if self._shared:
            rows[: self._shared] = self._comm.sum(rows[: self._shared])
        if curvature is None:
            return np.concatenate([rows, of_kept]) if len(of_kept) else rows
        own = 0.0 if unknowns is None else curvature.E * unknowns[len(rows) : self._first_kept]
        return np.concatenate([rows, curvature.U @ dx + own, of_kept])

    def solve(self, push: Array, rest: Array, allowed: tuple[Array, Any] | None = None) -> Step:
        """`allowed` has the errors that may remain in the rows and in the prices of the columns. None: no check."""
        kept, start, of_kept = self._local.kept, push, push[:0]
        if len(kept):
            start, of_kept = push.copy(), ratio(push[kept], self._root[kept])
            start[kept] = 0
        remainder = -self._image(start, None, of_kept)
        remainder[: len(rest)] += rest
        unknowns = self._inverse(remainder)
        dx, moved_kept = self._movement(unknowns)
        dx += start
        if allowed is None:
            return Step(dx, unknowns)
        remainder = -self._image(dx, unknowns, of_kept + moved_kept)
        remainder[: len(rest)] += rest
        weights = np.zeros(len(remainder))
        weights[: len(rest)] = 1 / allowed[0]
        if len(kept):
            weights[self._first_kept :] = ratio(self._root[kept] > 0, self._root[kept] * allowed[1]()[kept])
        return self._refined(Step(dx, unknowns), remainder, weights)

    def _refined(self, step: Step, remainder: Array, weights: Array) -> Step:
        """Generalized conjugate residuals on the unshifted matrix, with the factorization as the preconditioner."""
        comm, once = self._comm, slice(self._shared if self._comm.rank else 0, None)
        basis: list[tuple[tuple[Array, ...], float]] = []  # with their squared lengths
        stalls = 0
        while True:
            weighted = weights * remainder
            step.error = comm.max(abs(weighted).max(initial=0))
            if basis:
                step.error = max(step.error, 0.1)  # it took refinement, which tells of the factorization
            if not step.error > 1 or len(basis) == MOST_REFINEMENTS or stalls == 2:
                return step
            unknowns = self._inverse(remainder)
            dx, of_kept = self._movement(unknowns)
            image = self._image(dx, unknowns, of_kept)
            seen = weights * image
            for earlier, length in basis:
                overlap = comm.sum(seen[once] @ earlier[0][once]) / length
                for mine, other in zip((seen, image, dx, unknowns), earlier, strict=True):
                    mine -= overlap * other
            square, along, before = comm.sums(
                *(u[once] @ v[once] for u, v in ((seen, seen), (seen, weighted), (weighted, weighted)))
            )
            if not along**2 > 1e-3 * square * before:
                return step
            stalls += along**2 < 0.3 * square * before
            basis.append(((seen, image, dx, unknowns), square))
            remainder = remainder - along / square * image
            step.dx += along / square * dx
            step.unknowns += along / square * unknowns
