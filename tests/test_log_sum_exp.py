"""The term and misfit log_sum_exp, and multinomial regression from a table."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import logsumexp, softmax
from sklearn.datasets import load_iris, load_wine
from sklearn.linear_model import LogisticRegression
from statsmodels.api import MNLogit
from table_jobs import Job, refusal

from pfgd_cli import InputError, Problem, solve

FIT = "A: {file: cases.csv, except: [count], intercept: true, classes: kind%s}\nmisfit: {type: log_sum_exp%s}\n"


@pytest.mark.parametrize("options", [{}, {"kkt": "augmented"}, {"method": "lbfgs"}], ids=str)
@pytest.mark.parametrize("spread", [1.0, 300.0])
def test_the_gradient_vanishes(spread, options):
    rng = np.random.default_rng(0)
    center, weight, pulled = spread * rng.standard_normal(12), np.array([1.0, 0.0, 30.0]), rng.standard_normal(12)
    term = {"type": "log_sum_exp", "block_size": 4, "center": center, "weight": weight, "name": "soft"}
    result = solve(Problem(A=[np.ones(12)], b=1, f=[term, {"type": "quadratic", "center": pulled}]), **options)
    offsets = (result.x - center).reshape(3, 4)
    gradient = (weight[:, None] * softmax(offsets, axis=1)).ravel() + result.x - pulled
    assert gradient == approx(np.full(12, result.y[0]), abs=0.3 if "method" in options else 1e-6)
    assert result.terms["soft"] == approx(weight @ logsumexp(offsets, axis=1))


def test_it_is_the_conjugate_of_the_entropy():
    shares = np.array([0.7, 0.2, 0.1 - 1e-9, 1e-9])
    f = [{"type": "log_sum_exp", "weight": -1}, {"type": "linear", "weight": shares}]
    result = solve(Problem(sense="maximize", A=[[1, 0, 0, 0]], b=0, f=f))
    assert result.objective == approx(shares @ np.log(shares))
    assert result.x[:3] == approx(np.log(shares / shares[0])[:3], abs=1e-4)


def test_a_misfit_is_the_term_of_the_residuals():
    rng = np.random.default_rng(1)
    A, b = rng.standard_normal((12, 3)), rng.standard_normal(12)
    result = solve(Problem(A=A, b=b, misfit={"type": "log_sum_exp", "block_sizes": [5, 7], "name": "loss"}))
    parts = np.split(A @ result.x - b, [5])
    shares = np.concatenate([softmax(part) for part in parts])
    assert result.objective == approx(sum(map(logsumexp, parts))) == result.terms["loss"]
    assert shares @ A == approx(0, abs=1e-7) and result.y == approx(-shares, abs=1e-7)


def test_a_slope_outside_the_simplex_is_unbounded():
    result = solve(
        Problem(A=[[0, 0, 1]], b=0, f=[{"type": "log_sum_exp"}, {"type": "linear", "weight": [-0.7, -0.7, 0]}])
    )
    assert result.status == "unbounded" and result.certificate.max() < 0.7 * result.certificate.sum()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"b": 0, "f": {"type": "log_sum_exp", "weight": -1}}, "f.weight: the weight of log_sum_exp must be positive"),
        ({"b": 0, "misfit": {"type": "log_sum_exp", "weight": -1}}, "misfit.weight: the weight of log_sum_exp must be"),
        ({"row_bounds": {"upper": 1}, "misfit": {"type": "log_sum_exp"}}, "needs a row that is an equality"),
    ],
)
def test_what_is_not_convex_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        Problem(A=np.eye(2), **keys)


def cases():
    rng = np.random.default_rng(2)
    X = rng.standard_normal((150, 2))
    kinds = (X @ rng.standard_normal((2, 3)) + [0, 0.5, -0.5] + rng.gumbel(size=(150, 3))).argmax(axis=1)
    columns = {"dose": X[:, 0], "kind": np.array(list("abc"))[kinds], "age": X[:, 1], "count": rng.integers(1, 4, 150)}
    return X, pd.DataFrame(columns)


def coefficients(result, classes):
    found = dict(zip(result.variable_names, result.x, strict=True))
    return np.array([[found[f"{name}[{kind}]"] for kind in classes] for name in ("intercept", "dose", "age")])


def test_a_weighted_ridge_fit_is_that_of_scikit_learn(tmp_path):
    X, frame = cases()
    text = FIT % ("", ", weight: {file: cases.csv, column: count}") + "f: {type: quadratic, weight: 2}"
    ours = coefficients(solve(Job(tmp_path, text, cases=frame.to_csv(index=False)).problem), "abc")
    theirs = LogisticRegression(C=0.5, tol=1e-10).fit(X, frame["kind"], frame["count"])
    assert ours[1:] == approx(theirs.coef_.T, abs=1e-5)
    assert ours[0] - ours[0].mean() == approx(theirs.intercept_, abs=1e-5)


def test_a_fit_of_a_frame_against_a_baseline_is_that_of_statsmodels():
    X, frame = cases()
    A = {"file": frame, "columns": ["dose", "age"], "intercept": True, "classes": "kind", "baseline": "a"}
    result = solve(Problem(A=A, misfit={"type": "log_sum_exp"}))
    theirs = MNLogit(frame["kind"], np.column_stack([np.ones(len(X)), X])).fit(disp=False)
    assert coefficients(result, "bc") == approx(np.asarray(theirs.params), abs=1e-6)
    assert result.objective == approx(-theirs.llf)


def test_gamma_spares_the_intercepts(tmp_path):
    _, frame = cases()
    result = solve(Job(tmp_path, FIT % (", baseline: a", "") + "gamma: 1000", cases=frame.to_csv(index=False)).problem)
    counts = frame["kind"].value_counts()
    found = coefficients(result, "bc")
    assert found[0] == approx(np.log(counts[["b", "c"]] / counts["a"]).to_numpy()) and not found[1:].any()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FIT % (", baseline: d", ""), "A.baseline: no line has the class 'd'"),
        (FIT % ("", "") + "b: 1", "b: with `classes`, the rows come from those alone"),
        (FIT % ("", ", block_size: 2"), "misfit: with `classes`, it must be one `log_sum_exp`"),
        (FIT % (", where: {kind: a}", ""), "column 'kind' must hold two classes or more"),
        ("A: {file: cases.csv, columns: [dose], baseline: a}\nb: 0", "A.baseline: is one of the `classes`"),
        ("A: {file: cases.csv, columns: [dose, count], classes: count}", "column 'count' holds the classes"),
    ],
)
def test_a_bad_fit_is_named(tmp_path, text, message):
    assert message in refusal(tmp_path, text, cases=cases()[1].to_csv(index=False))


@pytest.mark.parametrize(("load", "infimum"), [(load_wine, 0.0), (load_iris, 5.949273)])
def test_classes_that_planes_separate_have_no_best_fit(load, infimum):
    """Of the irises only one kind stands apart, and the loss that is left is that of a logistic fit to the others."""
    A = {"file": load(as_frame=True).frame, "intercept": True, "classes": "target"}
    result = solve(Problem(A=A))
    assert result.objective == approx(infimum, abs=1e-6) and result.attained is False
    assert "a plane separates the classes" in result.message
