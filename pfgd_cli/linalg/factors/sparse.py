"""The sparse L D Lᵀ of a quasi-definite matrix."""

from collections.abc import Callable

import numpy as np

from pfgd_cli.kernels.assembly import Storage
from pfgd_cli.kernels.ldl import LDL, Worker
from pfgd_cli.kernels.supernodes import Supernodes
from pfgd_cli.kernels.symbolic import EliminationTree
from pfgd_cli.linalg.factors.base import MOST_ENTRIES, Factor, Graph
from pfgd_cli.support import costs
from pfgd_cli.support.arrays import Array
from pfgd_cli.support.lazy import lazy
from pfgd_cli.support.parallel.cores import blas_on_spare_cores, spare_cores, spread
from pfgd_cli.support.parallel.limits import limit_reached

WIDEST_PANEL = 128  # columns, enough for BLAS to reach its speed
LEAST_HEIGHT = 12  # rows, below which a panel's bookkeeping costs more than its columns would alone
ZERO_SHARE = 0.15  # of a panel, that may be padding
LOST_PIVOT = 1e-15  # of the magnitudes of its parts: rounding is all that is left, as in a dependent row
SUBSTITUTE_PIVOT = 1e-8  # of them, which takes its place, and all but leaves that row out
FLOPS_BETWEEN_LOOKS = 2e8  # at the limits
LONE_SUBTREE = 0.8  # of the subtrees' work: with more in one, BLAS's threads share it better
SUBTREE_SHARE = 0.6  # of one core's part of the work, the most in a subtree that it takes whole


class SparseLDL(Factor):
    """The nodes of a `border` come last and are not eliminated. The first must be a neighbour of the others."""

    def __init__(self, graph: Graph, order: Array, name: str = "sparse", border: Array | None = None) -> None:
        self.name = name
        self.graph = graph
        self.border = border
        if border is not None:
            order = np.append(order[~np.isin(order, border)], border).astype(np.int32)
        self.tree = tree = EliminationTree(*graph, order)
        fits = tree.entries * (1 + ZERO_SHARE) < MOST_ENTRIES / 2  # a panel stores its upper triangle too
        flops = tree.flops if fits else np.inf
        super().__init__(graph.size, costs.sparse_factor(tree.size, tree.entries, flops, tree.lone_flops))
        self._workers: list[Worker] = []
        self._owners: dict[int, tuple[Array, float]] = {}  # by the number of cores

    @lazy
    def _supernodes(self) -> Supernodes:
        border = 0 if self.border is None else len(self.border)
        return Supernodes(self.tree, WIDEST_PANEL, LEAST_HEIGHT, ZERO_SHARE, border)

    def _laid_out(self) -> Storage:
        return Storage(*self._supernodes.storage())

    @lazy
    def values(self) -> Array:
        return np.empty(self._supernodes.entries)

    @lazy
    def _ldl(self) -> LDL:
        return LDL(self._supernodes, self.values, LOST_PIVOT, SUBSTITUTE_PIVOT)

    def factor(self, sizes: Array) -> bool:
        if (cores := spare_cores(self.cost.factor)) > 1:
            return self._factor_side_by_side(cores)
        self._worker.reset()
        succeeded = self._factor_owned(self._worker, None, -1)
        self.least_pivot = self._worker.least_pivot
        return succeeded

    @lazy
    def _worker(self) -> Worker:
        return Worker(self._supernodes)

    def _factor_owned(self, worker: Worker, owners: Array | None, owner: int) -> bool:
        done = 0
        while (done := self._ldl.factor(worker, done, FLOPS_BETWEEN_LOOKS, owners, owner)) < self._supernodes.count:
            if worker.has_failed or limit_reached():
                return False
        return not worker.has_failed

    def _factor_side_by_side(self, cores: int) -> bool:
        """Each core takes whole subtrees. The large supernodes above those have BLAS's threads."""
        owners, share = self._shared_out(cores)
        while len(self._workers) < cores:
            self._workers.append(Worker(self._supernodes))
        for worker in self._workers:
            worker.reset()
        self._ldl  # noqa: B018  (the threads must not each make one)

        def factor_subtrees(numbers: range) -> bool:
            return all(self._factor_owned(self._workers[number], owners, number) for number in numbers)

        if share and not all(spread(factor_subtrees, range(cores), share * self.cost.factor)):
            return False
        with blas_on_spare_cores((1 - share) * self.cost.factor):
            succeeded = self._factor_owned(self._workers[0], owners, -1)
        self.least_pivot = min(worker.least_pivot for worker in self._workers)
        return succeeded

    def _shared_out(self, cores: int) -> tuple[Array, float]:
        """Each supernode's core, and the share of the work that has one."""
        if cores not in self._owners:
            flops, parents = self._supernodes.subtree_flops()
            is_small = flops <= SUBTREE_SHARE * flops[-1] / cores
            roots = np.flatnonzero(is_small[:-1] & ~is_small[parents])
            roots = roots[np.argsort(-flops[roots], kind="stable")].astype(np.int32)
            if len(roots) and flops[roots[0]] > LONE_SUBTREE * flops[roots].sum():
                roots = roots[:0]
            self._owners[cores] = self._supernodes.shared_out(roots, flops, cores), flops[roots].sum() / flops[-1]
        return self._owners[cores]

    def schur_complement(self) -> Array:
        """The lower triangle of what the factorization has left on the border."""
        rows, columns, slots = self._border_slots
        left = np.zeros((self._supernodes.border,) * 2)
        left[rows, columns] = self.values[slots]
        return left

    @lazy
    def _border_slots(self) -> tuple[Array, Array, Array]:
        nodes = np.zeros(0, np.int32) if self.border is None else self.border
        rows, columns = np.tril_indices(len(nodes))
        return rows, columns, self.storage.slots(nodes[rows], nodes[columns])

    def solve(self, rhs: Array, for_border: Callable[[Array], Array] | None = None) -> Array:
        """`for_border` solves with the Schur complement."""
        return self._ldl.solve(rhs, for_border)
