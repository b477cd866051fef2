"""Seeded CVXPY models that mix every atom with every kind of argument. Each has one optimum and one set of duals."""

import cvxpy as cp
import numpy as np


def covariance(rng, size):
    root = rng.standard_normal((size + 1, size))
    return root.T @ root / size


def paired(e):
    return cp.reshape(e[: e.size // 2 * 2], (2, -1), order="F")


# Each takes a generator and an expression that is positive at a known feasible point, and is convex.
COSTS = {
    "abs": lambda rng, e: cp.abs(e - 1),
    "norm1": lambda rng, e: cp.norm1(e - 1),
    "square": lambda rng, e: cp.square(e),
    "sum_squares": lambda rng, e: cp.sum_squares(e),
    "quad_over_lin": lambda rng, e: cp.quad_over_lin(e, 3) + cp.quad_over_lin(np.ones(2), e[0]),
    "quad_form": lambda rng, e: cp.quad_form(e, covariance(rng, e.size)),
    "diagonal_form": lambda rng, e: -cp.quad_form(e, -np.diag(rng.uniform(0, 2, e.size))),
    "huber": lambda rng, e: cp.huber(e - 1, rng.uniform(0.1, 1)),
    "pos": lambda rng, e: cp.pos(e - 1),
    "neg": lambda rng, e: cp.neg(e - 1),
    "scalene": lambda rng, e: cp.scalene(e - 1, 0.3, 1.2),
    "power": lambda rng, e: cp.power(e, rng.choice([1, 1.5, 3, 4, -0.5, -2])),
    "power_of_abs": lambda rng, e: cp.abs(e - 1) ** rng.choice([1.5, 2, 3]),
    "root": lambda rng, e: -cp.power(e, 0.25),
    "sqrt": lambda rng, e: -cp.sqrt(e),
    "inv_pos": lambda rng, e: cp.inv_pos(e),
    "exp": lambda rng, e: cp.exp(e),
    "log": lambda rng, e: -cp.log(e),
    "log1p": lambda rng, e: -cp.log1p(e),
    "entr": lambda rng, e: -cp.entr(e),
    "kl_div": lambda rng, e: cp.kl_div(e, rng.uniform(0.5, 2, e.size)),
    "kl_div_reversed": lambda rng, e: cp.kl_div(rng.uniform(0.5, 2, e.size), e),
    "rel_entr": lambda rng, e: cp.rel_entr(e, rng.uniform(0.5, 2)),
    "rel_entr_reversed": lambda rng, e: cp.rel_entr(rng.uniform(0.5, 2, e.size), e),
    "logistic": lambda rng, e: cp.logistic(e - 1),
    "norm2": lambda rng, e: cp.norm(e - 1),
    "norm2_squared": lambda rng, e: cp.norm(e) ** 2,
    "norm2_by_axis": lambda rng, e: cp.norm(paired(e) - 1, 2, axis=int(rng.integers(2))),
    "norm_inf": lambda rng, e: cp.norm_inf(e - 1),
    "max": lambda rng, e: cp.max(e) - cp.min(e),
    "maximum": lambda rng, e: cp.maximum(e, 2 - 3 * e) + cp.maximum(e, -e, 0.5) - cp.minimum(1, e),
    "sum_largest": lambda rng, e: cp.sum_largest(e, 2) + cp.dotsort(e, [1, 2]),
    "mixed_norm": lambda rng, e: cp.mixed_norm(paired(e) - 1, 2, 1),
    "cumulative": lambda rng, e: cp.abs(cp.cumsum(e - 1)) + cp.cummax(e),
    "tv": lambda rng, e: cp.tv(e),
    "squared_hinge": lambda rng, e: cp.square(cp.pos(e - 1)),
    "log_of_minimum": lambda rng, e: -cp.log(cp.minimum(e, 1.5)),
}

# Each is convex, and is bounded a little above its value at the feasible point.
LIMITED = {
    "affine": lambda rng, e: e,
    "abs": lambda rng, e: cp.abs(e - 1),
    "norm1": lambda rng, e: cp.norm1(e - 1),
    "weighted_abs": lambda rng, e: rng.uniform(0.5, 2, e.size) @ cp.abs(e - 1),
    "norm_inf": lambda rng, e: cp.norm_inf(e - 1),
    "norm2": lambda rng, e: 2 * cp.norm(e - 1),
    "norm2_by_axis": lambda rng, e: cp.norm(paired(e) - 1, 2, axis=0),
    "square": lambda rng, e: cp.square(e - 1),
    "sum_squares": lambda rng, e: cp.sum_squares(e - 1),
    "quad_form": lambda rng, e: cp.quad_form(e - 1, covariance(rng, e.size)),
    "factor_risk": lambda rng, e: cp.quad_form(e[:2], covariance(rng, 2)) + 3 * cp.sum_squares(e),
    "piecewise": lambda rng, e: cp.sum(cp.pos(e - 1)) + cp.max(e),
}


def argument(rng, x, point):
    """An affine expression of x, which is between 0.5 and 1.5 at the point."""
    n = x.size
    linear = [
        lambda: x,
        lambda: -2.5 * x,
        lambda: cp.multiply(rng.choice([-1, 1], n) * rng.uniform(0.5, 2, n), x),
        lambda: x[rng.permutation(n)[:4]],
        lambda: x[rng.integers(n, size=5)],
        lambda: rng.standard_normal((4, n)) @ x,
        lambda: cp.diff(x),
        lambda: cp.hstack([x[:2], rng.standard_normal((2, n)) @ x, 0 * x[:1]]),
    ]
    if (kind := rng.integers(len(linear) + 1)) == len(linear):
        return x
    x.value = point
    expression = linear[kind]()
    return expression + (rng.uniform(0.5, 1.5, expression.size) - expression.value)


def random_model(seed, cost=None, limited=None):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(6, 12))
    x = cp.Variable(n, nonneg=bool(rng.random() < 0.2))
    point = rng.uniform(0.5, 1.5, n)
    total = cp.sum_squares(x - point - rng.standard_normal(n)) + rng.standard_normal(n) @ x
    for name in [cost or rng.choice(list(COSTS)), *rng.choice(list(COSTS), rng.integers(3))]:
        values = COSTS[name](rng, argument(rng, x, point))
        total += cp.sum(cp.multiply(rng.uniform(0.2, 1.5, values.shape), values))

    A = rng.standard_normal((2, n))
    constraints = [
        A @ x == A @ point,
        x >= point - rng.uniform(0.1, 0.4, n),
        2 * x <= 2 * point + rng.uniform(0.2, 2, n),
    ]
    constraints = [constraint for constraint in constraints if rng.random() < 0.7]
    if limited or rng.random() < 0.7:
        left = LIMITED[limited or rng.choice(list(LIMITED))](rng, argument(rng, x, point))
        x.value = point
        constraints.append(left <= left.value + rng.uniform(0.05, 0.3, left.shape))
    x.value = None
    return cp.Problem(cp.Minimize(total) if rng.random() < 0.5 else cp.Maximize(-total), constraints)


def answer(problem, **how):
    """The value, the variables and the duals."""
    value = problem.solve(**how)
    arrays = [variable.value for variable in problem.variables()], [c.dual_value for c in problem.constraints]
    return value, *(np.concatenate([np.zeros(0), *map(np.ravel, group)]) for group in arrays)
