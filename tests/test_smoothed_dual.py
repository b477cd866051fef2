"""x(y; t), g and ∇g."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

from benchmarks.paper_rates import dual_of
from pfgd_cli import Problem

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # as the engine does

# A term, its lower bound, and its slope written out. The upper bound is 3.
TERMS = {
    "linear": ({"weight": 0.5}, -2, lambda x: 0.5),
    "abs": ({"center": 1}, -2, lambda x: np.sign(x - 1)),
    "hinge": ({"above": 2, "below": 0.5}, -2, lambda x: 2 if x > 0 else -0.5),
    "piecewise_linear": ({"x": [0, 1, 2, 3], "y": [0, -1, -1, 1]}, 0, lambda x: -1 if x < 1 else 2 * (x > 2)),
    "quadratic": ({"weight": 2, "center": 1}, -2, lambda x: 2 * (x - 1)),
    "huber": ({"delta": 0.5}, -2, lambda x: np.clip(x, -0.5, 0.5)),
    "power": ({"exponent": 1.25, "center": 1}, -2, lambda x: 1.25 * np.sign(x - 1) * abs(x - 1) ** 0.25),
    "exp": ({"rate": 40}, -2, lambda x: 40 * np.exp(40 * x)),
    "softplus": ({"rate": 30}, -2, lambda x: 30 / (1 + np.exp(-30 * x))),
    "log": ({"weight": -1}, 0, lambda x: -1 / x),
    "entropy": ({"prior": 0.5}, 0, lambda x: np.log(2 * x)),
}
PRICES = np.array([-1e4, -30, -1.2, -0.7, -1e-3, 0.3, 0.9, 1.1, 2.5, 50, 1e6])


def root(slope, price, t, lower, upper=3.0):
    def excess(x):
        return slope(x) - price + t / (upper - x) - t / (x - lower)

    low, high = np.nextafter(lower, upper) + 1e-100, np.nextafter(upper, lower)
    if excess(low) > 0 or excess(high) < 0:
        return low if excess(low) > 0 else high
    return brentq(excess, low, high, xtol=1e-100, rtol=1e-15, maxiter=2000)


def separate(kind):
    """Each variable has a row of its own, so that y is its price."""
    (parameters, lower, _), n = TERMS[kind], len(PRICES)
    f = {"type": kind, **parameters}
    return dual_of(Problem(A=np.eye(n), b=np.ones(n), bounds={"lower": lower, "upper": 3}, f=f))


@pytest.mark.parametrize("kind", TERMS)
def test_the_subproblem_from_any_last_solution(kind):
    dual, (_, lower, slope) = separate(kind), TERMS[kind]
    for t, prices in [(1, PRICES), (1e-12, PRICES[::-1]), (1e-12, PRICES), (1e-4, -PRICES), (1e3, PRICES)]:
        x = dual.at(prices, t).point.x
        # Next to a bound at 0, all digits of the distance must be right.
        assert x == approx([root(slope, price, t, lower) for price in prices], rel=1e-10, abs=1e-14 * (lower != 0))


def test_a_range_of_prices_holds_x_exactly_on_a_kink():
    t = 0.3
    push = t * (1 / 2 - 1 / 3)  # the barrier's slope at the kink
    prices = push + np.array([-1.001, *np.linspace(-0.999, 0.999, len(PRICES) - 2), 1.001])
    x = separate("abs").at(prices, t).point.x
    assert x[0] < 1 < x[-1] and (x[1:-1] == 1).all()


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"sets": [{"type": "ball", "block_size": 3, "radius": 1.5}]},
        {"sets": [{"type": "ball", "block_size": 3, "radius": 1.5, "norm": 1}]},
        {"sets": [{"type": "simplex", "variables": [0, 2, 5]}]},
        {"f": [{"type": "norm2", "block_size": 2}, {"type": "log", "weight": -1, "center": -2}]},
        {"f": {"type": "quadratic_form", "block_size": 2, "Q": [[2, 1], [1, 1]]}},
    ],
)
def test_the_derivatives_of_g_against_finite_differences(more):
    rng, t, h = np.random.default_rng(0), 0.2, 1e-5
    keys = {"A": rng.standard_normal((3, 6)), "b": rng.standard_normal(3), "bounds": {"lower": -2, "upper": 3}}
    dual = dual_of(Problem(**keys | {"gamma": 0.3, "f": {"type": "exp", "rate": 0.7}} | more))
    y, moves = np.append(rng.standard_normal(3), np.zeros(dual.form.m - 3)), h * np.eye(dual.form.m)[:3]
    here = dual.at(y, t)
    slopes = [(dual.at(y + move, t).value - dual.at(y - move, t).value) / (2 * h) for move in moves]
    assert here.gradient[:3] == approx(slopes, abs=1e-6)
    assert here.gradient[:3] == approx(keys["A"] @ here.point.x[:6] - keys["b"])
