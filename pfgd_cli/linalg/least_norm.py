"""The shortest u with Bᵀu = rhs, for a matrix or an operator whose columns may be dependent or nearly so.

Each way solves the problem damped by some λ, which hides the singular values below λ. The first way is quick, and
the next, with a smaller λ, is set up only if refinement stalls short of the goal.
"""

from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from scipy.linalg import LinAlgError, cho_factor, cho_solve, svd

from pfgd_cli.linalg.factors.symmetric import Symmetric
from pfgd_cli.linalg.gram.pairs import pair_count
from pfgd_cli.support import costs
from pfgd_cli.support.arrays import Array
from pfgd_cli.support.parallel.limits import awaited

Solve: TypeAlias = Callable[[Array], Array]

GRAM_DAMPING = 2e-7  # of the largest column's length; a Gram matrix loses singular values below √ε
STABLE_DAMPING = 1e-14  # columns that are dependent to within rounding must count as dependent
MOST_PRODUCTS = 1000  # with an operator, in one solve, which the certifier must not dwell on


def least_norm(B: Any, rhs: Array, goal: float) -> Array:
    """As near as can be found; it stops once no entry of the residual exceeds `goal`."""
    solution = np.zeros(B.shape[0])
    if not rhs.any() or not np.isfinite(rhs).all():
        return solution
    if not sp.issparse(B):
        return _refined(B, rhs, goal, _by_dense_factors(B) if isinstance(B, np.ndarray) else _by_products(B))
    B = sp.csc_array(B)
    rows = np.flatnonzero(np.bincount(B.indices, minlength=B.shape[0]))
    columns = np.flatnonzero(np.diff(B.indptr))
    if not len(rows) or not np.isfinite(B.data).all():
        return solution
    if len(rows) < B.shape[0]:
        B = B[rows]
    if len(columns) < B.shape[1]:
        B, rhs = B[:, columns], rhs[columns]
    if _is_cheaper_dense(B):
        B = B.toarray()
    solution[rows] = _refined(B, rhs, goal, _by_sparse_factors(B) if sp.issparse(B) else _by_dense_factors(B))
    return solution


def _pairs(B: Any) -> float:
    """Of entries that meet in the smaller Gram matrix."""
    return pair_count(np.bincount(B.indices) if B.shape[0] >= B.shape[1] else np.diff(B.indptr))


def _is_cheaper_dense(B: Any) -> bool:
    size, depth = sorted(B.shape)
    dense = costs.dense_gram(size, depth).seconds + costs.dense_factor(size).factor
    sparse = costs.cheapest(costs.multiplied_pairs(2 * _pairs(B)), costs.ordering(depth, B.nnz))
    return dense < (sparse + costs.ordering(size, size)).seconds


def _refined(B: Any, rhs: Array, goal: float, ways: Iterator[Solve]) -> Array:
    solution, residual = np.zeros(B.shape[0]), rhs
    for solve in ways:
        progress = 0.0
        while progress < 0.5:
            trial = solution + solve(residual)
            left = rhs - B.T @ trial
            progress = float(np.linalg.norm(left) / np.linalg.norm(residual))
            if progress < 1:
                solution, residual = trial, left
            if abs(residual).max() <= goal:
                return solution
    return solution


def _by_dense_factors(B: Array) -> Iterator[Solve]:
    tall = B.shape[0] >= B.shape[1]
    gram = B.T @ B if tall else B @ B.T
    length = np.sqrt(gram.diagonal().max())
    gram[np.diag_indices_from(gram)] += (GRAM_DAMPING * length) ** 2
    try:
        factor = cho_factor(gram, overwrite_a=True, check_finite=False)
    except LinAlgError:
        pass
    else:
        if tall:
            yield lambda rhs: B @ cho_solve(factor, rhs, check_finite=False)
        else:
            yield lambda rhs: cho_solve(factor, B @ rhs, check_finite=False)
    seconds = costs.product(0, B.size).repeated(2 * min(B.shape)).seconds  # two products for each singular value
    try:
        parts = awaited(lambda: svd(B, full_matrices=False, check_finite=False), seconds)
    except (LinAlgError, ValueError):
        return
    if parts is None:
        return
    left, values, right = parts
    inverses = values / (values**2 + (STABLE_DAMPING * length) ** 2)
    yield lambda rhs: left @ (inverses * (right @ rhs))


def _by_sparse_factors(B: Any) -> Iterator[Solve]:
    """Of a Gram matrix that stays sparse, or of [λI, B; Bᵀ, −λI]. With pivoting that is as well conditioned as B."""
    m, n = B.shape
    length = np.sqrt(np.add.reduceat(B.data**2, B.indptr[:-1]).max())
    tall = m >= n
    is_sparse = costs.multiplied_pairs(2 * _pairs(B)).seconds <= costs.ordering(0, B.nnz).seconds
    if is_sparse:
        gram = B.T @ B if tall else B @ B.T
        symmetric = Symmetric(gram, factorizations=1)
        if symmetric.factor(gram.diagonal() + (GRAM_DAMPING * length) ** 2, symmetric.values):
            yield lambda rhs: B @ symmetric.solve(rhs) if tall else symmetric.solve(B @ rhs)
    signs = sp.diags_array(np.append(np.ones(m), -np.ones(n)) * length)
    below = sp.block_array([[sp.csr_array((m, m)), None], [B.T, sp.csr_array((n, n))]], format="csr")
    if not is_sparse:
        symmetric = Symmetric(below, factorizations=1)
        if symmetric.factor(GRAM_DAMPING * signs.diagonal(), symmetric.values):
            yield lambda rhs: symmetric.solve(np.append(np.zeros(m), rhs))[:m]

    from scipy.sparse.linalg import splu

    system = sp.csc_array(below + below.T + STABLE_DAMPING * signs)
    try:
        pivoted = awaited(lambda: splu(system), costs.pivoted_factor(symmetric.factors.cost).per_iteration.seconds)
    except (RuntimeError, MemoryError):
        return
    if pivoted:
        yield lambda rhs: pivoted.solve(np.append(np.zeros(m), rhs))[:m]


def _by_products(B: Any) -> Iterator[Solve]:
    from scipy.sparse.linalg import lsqr

    yield lambda rhs: lsqr(B.T, rhs, atol=1e-14, btol=1e-8, conlim=1 / STABLE_DAMPING, iter_lim=MOST_PRODUCTS // 2)[0]
