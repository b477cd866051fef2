"""Regressions beside scikit-learn and statsmodels, on the data sets that those bundle."""

import numpy as np
import pytest
import statsmodels.api as sm
from pytest import approx
from sklearn.linear_model import QuantileRegressor

from pfgd_cli import InputError, Problem, solve
from pfgd_cli.certify.check import check


def fitted(**keys):
    problem = Problem(**keys)
    result = solve(problem, tol=1e-9)
    assert result.status == "optimal" and check(problem, result).holds
    return result


def design(dataset):
    data = dataset.load()
    return sm.add_constant(np.asarray(data.exog, float)), np.asarray(data.endog, float)


def test_logistic_regression_of_shares_with_weights():
    A, counts = design(sm.datasets.star98)
    trials = counts.sum(axis=1)
    shares = counts[:, 0] / trials
    result = fitted(A=A, b=shares, misfit={"type": "logistic", "weight": trials, "name": "loss"})
    theirs = sm.GLM(counts, A, family=sm.families.Binomial()).fit(tol=1e-12)
    a = A @ theirs.params
    assert result.x == approx(theirs.params, rel=1e-4)
    assert result.objective == approx(trials @ (np.logaddexp(0, a) - shares * a), rel=1e-9)
    assert result.terms == {"loss": approx(result.objective, rel=1e-12)}
    assert result.row_activity == approx(a, abs=1e-5)
    assert result.y == approx(trials * (shares - theirs.fittedvalues), abs=1e-2)


@pytest.mark.parametrize("scale", [1, 1e6])
def test_poisson_regression_of_small_and_large_counts(scale):
    A, counts = design(sm.datasets.cpunish)
    counts = scale * (counts - 1)  # several are 0
    theirs = sm.GLM(counts, A, family=sm.families.Poisson()).fit(tol=1e-12)
    result = fitted(A=A, b=counts, misfit={"type": "poisson"})
    assert result.x == approx(theirs.params, rel=1e-4)
    assert result.objective == approx(theirs.mu.sum() - counts @ np.log(theirs.mu), rel=1e-9)


@pytest.mark.parametrize("level", [0.1, 0.5, 0.9])
def test_quantile_regression(level):
    A, spending = design(sm.datasets.engel)
    misfit = {"type": "quantile"} | ({} if level == 0.5 else {"level": level})
    theirs = QuantileRegressor(quantile=level, alpha=0, fit_intercept=False).fit(A, spending)
    assert fitted(A=A, b=spending, misfit=misfit).x == approx(theirs.coef_, rel=1e-6)


def test_a_new_b_changes_the_likelihood():
    problem = Problem(A=np.ones((3, 1)), b=[1, 2, 3], misfit={"type": "poisson"})
    assert solve(problem.replace(b=[5, 7, 9]), tol=1e-10).x == approx([np.log(7)])
    assert solve(problem, tol=1e-10).x == approx([np.log(2)])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"misfit": {"type": "logistic"}}, "targets from 0 to 1, which fails for row 1"),
        ({"misfit": {"type": "poisson"}, "b": [1, -1]}, "not negative, which fails for row 1"),
        ({"misfit": {"type": "poisson"}, "b": None, "row_bounds": {"lower": 1}}, "needs a target b"),
        ({"misfit": {"type": "quantile", "level": 90}}, "misfit.level: must be from 0 to 1"),
        ({"misfit": {"type": "quantile", "weight": -1}}, "misfit.weight: must not be negative"),
        ({"misfit": [{"type": "poisson"}, {"type": "abs", "rows": [1]}]}, "misfit.1: .* none of another kind"),
        ({"f": {"type": "logistic"}}, "belongs under `misfit`"),
    ],
)
def test_refusals(keys, words):
    with pytest.raises(InputError, match=words):
        Problem(**{"A": [[1], [2]], "b": [1, 2]} | keys)
