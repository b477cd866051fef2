"""Five conic models, written in CVXPY as its users would, each with a small and a large size."""

from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from numpy.random import Generator


def _sparse_rows(rng: Generator, rows: int, columns: int, entries: int, reach: int) -> Any:
    """Each row's entries lie near its own place among the columns, as in a model of a line or a network."""
    places = (np.arange(rows)[:, None] * columns // rows + rng.integers(reach, size=(rows, entries))) % columns
    values = rng.standard_normal(rows * entries)
    return sp.csr_array((values, (np.arange(rows).repeat(entries), places.ravel())), shape=(rows, columns))


def risk_limit(rng: Generator, assets: int) -> cp.Problem:
    """The best return whose value at risk, under a factor model, stays within a limit."""
    factors = max(round(assets**0.5 / 3), 3)
    loadings = 0.1 * rng.standard_normal((factors, assets)) + 0.15 * (np.arange(factors) == 0)[:, None]
    own, returns = rng.uniform(0.1, 0.4, assets), rng.normal(0.06, 0.04, assets)
    w = cp.Variable(assets, nonneg=True)
    risk = cp.norm(cp.hstack([loadings @ w, cp.multiply(own, w)]))
    return cp.Problem(cp.Maximize(returns @ w), [cp.sum(w) == 1, w <= 10 / assets, 1.645 * risk <= returns @ w + 0.15])


def robust_lp(rng: Generator, variables: int) -> cp.Problem:
    """Each row must hold for all its coefficients in an ellipsoid."""
    rows, uncertain = 2 * variables, 4
    A = _sparse_rows(rng, rows, variables, 6, 20)
    x = cp.Variable(variables, bounds=[-5, 5])
    errors = cp.vstack([0.2 * _sparse_rows(rng, rows, variables, 2, 20) @ x for _ in range(uncertain)])
    limits = A @ x + cp.norm(errors, axis=0) <= rng.uniform(1, 2, rows)
    return cp.Problem(cp.Minimize(rng.standard_normal(variables) @ x), [limits])


def total_variation(rng: Generator, pixels: int) -> cp.Problem:
    """Denoising an image of a disc and a square, with the isotropic norm."""
    side = round(pixels**0.5)
    down, across = np.mgrid[:side, :side] / side
    clean = (np.hypot(down - 0.35, across - 0.4) < 0.25) + 0.6 * ((down > 0.6) & (across > 0.5))
    image = cp.Variable((side, side))
    noisy = clean + 0.1 * rng.standard_normal(clean.shape)
    return cp.Problem(cp.Minimize(cp.sum_squares(image - noisy) / 2 + 0.1 * cp.tv(image)))


def geometric_program(rng: Generator, variables: int) -> cp.Problem:
    """In its convex form: posynomials of five terms under a limit, and a posynomial to minimize."""
    x = cp.Variable(variables)
    terms = [_sparse_rows(rng, variables, variables, 3, 10) @ x + rng.normal(-2.5, 0.4, variables) for _ in range(5)]
    cost = cp.log_sum_exp(cp.hstack([rng.standard_normal(variables) - x, x - 3]))
    return cp.Problem(cp.Minimize(cost), [cp.log_sum_exp(cp.vstack(terms), axis=0) <= 0])


def multinomial(rng: Generator, cases: int) -> cp.Problem:
    """A fit of four classes, with a ridge penalty."""
    features, classes = max(round(cases**0.5 / 3), 4), 4
    X = rng.standard_normal((cases, features))
    scores = X @ rng.standard_normal((features, classes)) * 2 / features**0.5
    chosen = np.eye(classes)[(scores + rng.gumbel(size=scores.shape)).argmax(axis=1)]
    beta = cp.Variable((features, classes))
    loss = cp.sum(cp.log_sum_exp(X @ beta, axis=1)) - cp.sum(cp.multiply(X.T @ chosen, beta))
    return cp.Problem(cp.Minimize(loss + cp.sum_squares(beta) / 2))


class Model(NamedTuple):
    build: Callable[[Generator, int], cp.Problem]
    small: int
    large: int


MODELS = {
    model.build.__name__: model
    for model in (
        Model(risk_limit, 100, 20_000),
        Model(robust_lp, 30, 5_000),
        Model(total_variation, 144, 40_000),
        Model(geometric_program, 20, 4_000),
        Model(multinomial, 100, 5_000),
    )
}
