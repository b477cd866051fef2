"""The distances of calibration, against a direct solve of their equations."""

import numpy as np
import pytest
from command_line import pfgd, write
from pytest import approx
from scipy.optimize import fsolve
from scipy.special import xlogy

from pfgd_cli import InputError, Problem, load, solve

LOWER, UPPER = 0.6, 1.7


def survey(n):
    """An income, a count and two groups; a tenth of the design weights are 0."""
    rng = np.random.default_rng(n)
    A = np.array([rng.lognormal(0, 0.5, n), np.ones(n), rng.random(n) < 0.3, rng.random(n) < 0.6])
    prior = rng.uniform(50, 300, n) * (rng.random(n) > 0.1)
    return A, A @ (prior * np.clip(1 + 0.3 * A[2] - 0.1 * A[0], 0.7, 1.5)), prior


def logit_ratios(u):
    """Deville and Särndal's F."""
    growth = np.exp(u * (UPPER - LOWER) / ((1 - LOWER) * (UPPER - 1)))
    return (LOWER * (UPPER - 1) + UPPER * (1 - LOWER) * growth) / (UPPER - 1 + (1 - LOWER) * growth)


@pytest.mark.parametrize("n", [40, 6000])
def test_logit_solves_its_calibration_equations(n):
    A, b, prior = survey(n)
    multipliers = fsolve(lambda y: A @ (prior * logit_ratios(A.T @ y)) / b - 1, np.zeros(4), xtol=1e-12)
    r = logit_ratios(A.T @ multipliers)
    term = {"type": "logit", "prior": prior, "lower": LOWER, "upper": UPPER, "weight": 2}
    result = solve(Problem(A=A, b=b, f=term), tol=1e-9)
    distance = xlogy(r - LOWER, (r - LOWER) / (1 - LOWER)) + xlogy(UPPER - r, (UPPER - r) / (UPPER - 1))
    assert result.status == "optimal" and not result.x[prior == 0].any()
    assert result.x == approx(prior * r, rel=1e-6)
    assert result.y == approx(2 * multipliers, rel=1e-5)
    assert result.objective == approx(2 * prior @ distance * (1 - LOWER) * (UPPER - 1) / (UPPER - LOWER), rel=1e-8)


@pytest.mark.parametrize("n", [40, 6000])
def test_chi_square_gives_the_regression_weights_and_their_figures(n):
    A, b, prior = survey(n)
    r = 1 + A.T @ np.linalg.solve(A * prior @ A.T, b - A @ prior)
    x, used = prior * r, prior > 0
    result = solve(Problem(A=A, b=b, f={"type": "chi_square", "prior": prior}), tol=1e-9)
    assert result.x == approx(x, rel=1e-7)
    assert result.objective == approx(prior @ (r - 1) ** 2 / 2, rel=1e-8)
    assert result.weights == approx(
        {
            "effective_size": x.sum() ** 2 / (x @ x),
            "design_effect": 1 + np.var(x[used]) / np.mean(x[used]) ** 2,
            "least_ratio": r[used].min(),
            "greatest_ratio": r[used].max(),
        }
    )


@pytest.mark.parametrize("term", [{"type": "chi_square"}, {"type": "logit", "lower": LOWER, "upper": UPPER}])
def test_a_large_survey_takes_the_route_of_raking(term):
    A, b, prior = survey(6000)

    def phases(term):
        records = []
        solve(Problem(A=A, b=b, f=term | {"prior": prior}), on_iteration=records.append)
        return {record["phase"] for record in records}

    assert phases(term) == phases({"type": "entropy"})


def test_linear_calibration_as_a_quadratic_program(tmp_path):
    """The two weights that are not 0 grow by half, and the third stays at 0."""
    problem = write(tmp_path / "p.yaml", "A: [[1, 1, 1]]\nb: 45\nf: {type: chi_square, prior: [10, 20, 0]}")
    pfgd("convert", problem, tmp_path / "p.qps")
    result = solve(load(tmp_path / "p.qps"), tol=1e-9)
    assert result.x == approx([15, 30, 0]) and result.objective == approx(3.75)


def test_ratios_that_cannot_reach_a_total():
    term = {"type": "logit", "prior": [10, 20, 0], "lower": 0.5, "upper": 2}
    result = solve(Problem(A=[[1, 1, 1]], b=100, f=term))
    assert result.status == "infeasible" and result.conflict == [{"row": 0, "change": approx(-40, rel=1e-4)}]


@pytest.mark.parametrize(
    ("term", "words"),
    [
        ({"type": "logit", "upper": 2}, "needs a value for lower"),
        ({"type": "logit", "lower": 1, "upper": 2}, "f.lower: must be below 1"),
        ({"type": "logit", "lower": 0, "upper": [2, 0.9]}, "f.upper: must be above 1.* variable 1"),
        ({"type": "chi_square", "prior": [1, -1]}, "f.prior: must not be negative"),
    ],
)
def test_refusals(term, words):
    with pytest.raises(InputError, match=words):
        Problem(A=[[1, 1]], b=2, f=term)
