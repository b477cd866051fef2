"""A short u with Bᵀu = rhs, for a matrix or an operator whose columns may be dependent or nearly so.

The triangular part of a sparse matrix is solved by substitution, if that leaves u short. For the rest u is the
shortest. Each way solves the problem damped by some λ, which hides the singular values below λ. The first way is
quick, and the next, with a smaller λ, is set up only if refinement stalls short of the goal.
"""

from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from scipy.linalg import LinAlgError, cho_factor, cho_solve, svd

from pfgd_cli.kernels.peeling import Peeling
from pfgd_cli.linalg.factors.damped import DampedGram
from pfgd_cli.linalg.gram.pairs import pair_count
from pfgd_cli.linalg.matrix.operators import ConstraintMatrix, dense_columns, transposed
from pfgd_cli.support import costs
from pfgd_cli.support.arrays import Array
from pfgd_cli.support.parallel.limits import awaited

Solve: TypeAlias = Callable[[Array], Array]

GRAM_DAMPING = 2e-7  # of the largest column's length; a Gram matrix loses singular values below √ε
STABLE_DAMPING = 1e-14  # columns that are dependent to within rounding must count as dependent
NEAR_MISS = 4.0  # times the goal, which has a wider margin: rounding in dependent equations, that no dearer way mends
LEAST_PIVOT = 1e-2  # of the largest entry, for a substitution
MOST_GROWTH = 1e5  # along a chain of substitutions, beyond which the shortest u may be far shorter
MOST_PRODUCTS = 1000  # with an operator, in one solve, which the certifier must not dwell on


def least_norm(B: Any, rhs: Array, goal: float) -> Array:
    """As near as can be found; it stops once no entry of the residual exceeds `goal`."""
    solution = np.zeros(B.shape[0])
    if not rhs.any() or not np.isfinite(rhs).all():
        return solution
    if not sp.issparse(B):
        ways = _by_dense_factors(B) if isinstance(B, np.ndarray) else _by_products(B)
        return _refined(B.T.dot, B.shape[0], rhs, goal, ways)
    whole = ConstraintMatrix(B if B.format == "csc" else sp.csc_array(B))
    if not 0 < (largest := abs(B.data).max(initial=0)) < np.inf:
        return solution
    columns = whole.column_counts().nonzero()[0]
    peeling = Peeling(whole.compiled, LEAST_PIVOT * largest)
    if len(peeling.core) < len(columns):
        solution = _shortest(whole, peeling.core, rhs, goal)
        peeling.complete(solution, rhs)
        if largest * abs(solution).max() <= MOST_GROWTH * abs(rhs).max():
            return solution
    return _shortest(whole, columns, rhs, goal)


def _shortest(B: ConstraintMatrix, columns: Array, rhs: Array, goal: float) -> Array:
    """For the equations of some columns that are not empty."""
    solution = np.zeros(B.shape[0])
    if not np.count_nonzero(abs(rhs[columns]) > goal):
        return solution
    is_taken = np.zeros(B.shape[1])
    is_taken[columns] = 1
    rows = B.abs_dot(is_taken).nonzero()[0]
    used = ConstraintMatrix(B.taken(columns, rows))
    ways = _by_dense_factors(used.sparse.toarray()) if _is_cheaper_dense(used) else _by_sparse_factors(used)
    solution[rows] = _refined(used.tdot, len(rows), rhs[columns], goal, ways)
    return solution


def _is_cheaper_dense(B: ConstraintMatrix) -> bool:
    size, depth = sorted(B.shape)
    dense = costs.dense_gram(size, depth).seconds + costs.dense_factor(size).factor
    counts = np.bincount(B.sparse.indices) if B.shape[0] >= B.shape[1] else B.column_counts()
    pairs = pair_count(counts * ~dense_columns(counts, size))
    return (
        dense
        < costs.sorted_pairs(pairs).repeated(3 * costs.NEWTON_ITERATIONS).seconds + costs.ordering(size, size).seconds
    )


def _refined(image: Solve, size: int, rhs: Array, goal: float, ways: Iterator[Solve]) -> Array:
    solution, residual = np.zeros(size), rhs
    for solve in ways:
        progress = 0.0
        while progress < 0.5:
            trial = solution + solve(residual)
            left = rhs - image(trial)
            progress = float(np.sqrt((left @ left) / (residual @ residual)))
            if progress < 1:
                solution, residual = trial, left
            if abs(residual).max() <= goal:
                return solution
        if abs(residual).max() <= NEAR_MISS * goal:
            break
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


def _by_sparse_factors(B: ConstraintMatrix) -> Iterator[Solve]:
    """Of the smaller Gram matrix; and then of [λI, B; Bᵀ, −λI], which with pivoting is as well conditioned as B."""
    by_rows = ConstraintMatrix(transposed(B.sparse))
    length = np.sqrt(by_rows.gram_diagonal(np.ones(B.shape[0])).max())
    tall = B.shape[0] >= B.shape[1]
    if (gram := DampedGram(by_rows if tall else B)).factor(GRAM_DAMPING * length):
        yield lambda rhs: B.dot(gram.solve(rhs)[0]) if tall else gram.solve(B.dot(rhs))[0]
    if (stable := DampedGram(by_rows, pivoting=True)).factor(STABLE_DAMPING * length):
        yield lambda rhs: stable.solve(rhs)[1]


def _by_products(B: Any) -> Iterator[Solve]:
    from scipy.sparse.linalg import lsqr

    yield lambda rhs: lsqr(B.T, rhs, atol=1e-14, btol=1e-8, conlim=1 / STABLE_DAMPING, iter_lim=MOST_PRODUCTS // 2)[0]
