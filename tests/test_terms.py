"""The scalar terms against their definitions, and what a problem refuses."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.special import kl_div

from pfgd_cli import InputError, Problem, solve
from pfgd_cli.model.problem import data_of
from pfgd_cli.solver.standard.form import form_of

X = np.linspace(0.35, 2.9, 18)
Z = X - 0.3
DEFINITIONS = [
    ({"type": "linear"}, X),
    ({"type": "quadratic", "center": 0.3}, Z**2 / 2),
    ({"type": "abs", "center": 1.23}, abs(X - 1.23)),
    ({"type": "hinge", "center": 1.23, "above": 3, "below": 0.5}, np.maximum(3 * (X - 1.23), 0.5 * (1.23 - X))),
    ({"type": "huber", "center": 0.3, "delta": 0.7}, np.where(Z <= 0.7, Z**2 / 2, 0.7 * (Z - 0.35))),
    ({"type": "piecewise_linear", "x": [0, 1, 3], "y": [2, 1, 5]}, np.interp(X, [0, 1, 3], [2, 1, 5])),
    ({"type": "power", "center": 1.23, "exponent": 1.5}, abs(X - 1.23) ** 1.5),
    ({"type": "power", "center": 1.23, "exponent": 1}, abs(X - 1.23)),
    ({"type": "power", "center": 0.3, "exponent": -2}, Z**-2.0),
    ({"type": "exp", "center": 0.3, "rate": -2}, np.exp(-2 * Z)),
    ({"type": "entropy", "prior": 0.8}, kl_div(X, 0.8)),
    ({"type": "softplus", "center": 0.3, "rate": 3}, np.log(1 + np.exp(3 * Z))),
]


@pytest.mark.parametrize(
    ("term", "values"), DEFINITIONS, ids=lambda item: item["type"] if isinstance(item, dict) else ""
)
@np.errstate(all="ignore")
def test_values_and_derivatives(term, values):
    form = form_of(data_of(Problem(A=np.ones((1, len(X))), b=1, gamma=0.25, f=term | {"weight": 2})))
    assert form.costs.values(X) == pytest.approx(2 * values + 0.25 * X, rel=1e-13)

    def slope(x):
        v = form.pieces.nearest(x)
        holds_x = v == form.pieces.spread(x)
        return [form.pieces.sums(np.where(holds_x, part, 0)) for part in form.pieces.derivatives(v)]

    h = 1e-6
    assert slope(X)[0] == pytest.approx((form.costs.values(X + h) - form.costs.values(X - h)) / (2 * h), rel=1e-6)
    assert slope(X)[1] == pytest.approx((slope(X + h)[0] - slope(X - h)[0]) / (2 * h), rel=1e-5, abs=1e-6)


def test_pieces_put_x_back_together_exactly():
    kinks = [{"type": "abs", "center": center} for center in (0.1, 0.7, 0.7, [-5, 0.3, 9, 0.1])]
    form = form_of(data_of(Problem(A=np.ones((1, 4)), b=1, gamma=1, f=kinks, bounds={"lower": -1, "upper": 1.3})))
    assert form.pieces.size == 4 * 4 + 1
    for value in (-1, 0, 0.1, 0.3, 0.7, 1.1, 1.3):
        assert (form.pieces.assemble(form.pieces.nearest(np.full(4, float(value)))) == value).all()


def test_tariffs_of_different_lengths():
    tariff = {"type": "piecewise_linear", "x": [[0, 1, 2, 4], [0, 3]], "y": [[0, 1, 4, 14], [0, 6]]}
    result = solve(Problem(A=[[1, 1]], b=[4.5], f=tariff))
    assert result.x.tolist() == [pytest.approx(1.5, rel=1e-15), 3]
    assert (result.objective, result.y[0]) == pytest.approx((8.5, 3))


def test_curvature_is_judged_within_the_bounds():
    keys = {"A": [[1, 1]], "b": [3], "f": {"type": "abs", "weight": [-1, 1]}}
    assert solve(Problem(**keys, bounds={"lower": 0})).objective == pytest.approx(-3)
    with pytest.raises(InputError, match="abs term of variable 0 .* not convex"):
        Problem(**keys, bounds={"lower": -1})


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"bounds": {"lower": [0, 2], "upper": 1}}, "bounds of variable 1 cross"),
        ({"b": [1, 2]}, "b: has 2 entries for 1 rows"),
        ({"row_bounds": {"upper": 1}}, "b or row_bounds, not both"),
        ({"A": sp.csc_array([[1, np.nan]]), "variable_names": ["p", "q"]}, "row 0, variable 'q' is NaN"),
        ({"gamma": -1}, "gamma: must not be negative"),
        ({"f": {"type": "quadratc"}}, "did you mean 'quadratic'"),
        ({"f": [{"type": "linear", "center": 1}]}, "f.0.center: linear has no parameter 'center'"),
        ({"f": {"type": "log"}}, "log term of variable 0 .* not convex"),
        ({"f": {"type": "log", "weight": -1}, "bounds": {"upper": -1}}, "outside the domain of its log term"),
        ({"f": {"type": "linear", "variables": [1, 1]}}, "picked more than once"),
        ({"f": {"type": "linear", "variables": [1]}, "variable_names": ["1", "0"]}, "also the name of another"),
        ({"f": {"type": "huber", "delta": 0}}, "delta: must be positive"),
        ({"f": {"type": "quadratic_form", "Q": [[1, 2], [2, 1]]}}, "not convex"),
        ({"f": {"type": "quadratic_form", "Q": [[1, 1], [0, 1]]}}, "not symmetric"),
        ({"f": {"type": "norm2"}, "sense": "maximize"}, "must be negative"),
        ({"sets": {"type": "ball", "block_size": 3}}, "3 does not divide the 2"),
        ({"sets": {"type": "polyhedron", "A": [[1, 2, 3]], "b": 0}}, "3 columns for a block of 2"),
        ({"b": None, "row_bounds": {"upper": 1}, "misfit": {"type": "exp"}}, "not least at 0"),
        ({"solver": {"tol": 0}}, "solver.tol: expected a positive number"),
    ],
)
def test_refusals(keys, words):
    with pytest.raises(InputError, match=words):
        Problem(**{"A": [[1, 1]], "b": [1]} | keys)
