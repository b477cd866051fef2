"""Formulas and users' own terms: derivatives against closed forms, domains, and the check of curvature."""

import re

import numpy as np
import pytest
from pytest import approx
from scipy.special import expit

from pfgd_cli import CustomTerm, InputError, Problem, solve
from pfgd_cli.model.formulas.expressions import ARITHMETIC, parse
from pfgd_cli.model.problem import data_of

INF = np.inf
pytestmark = pytest.mark.filterwarnings("error")


def term_of(f, lower=None, upper=None, sense="minimize"):
    f = {"type": "formula", "expr": f} if isinstance(f, str) else f
    return data_of(Problem(A=[[1]], b=1, f=f, bounds={"lower": lower, "upper": upper}, sense=sense)).terms[0][1]


def at(term, points):
    x = np.array(points, float)
    spread = term.take(np.zeros(len(x), int))
    return np.array([spread.value(x), *spread.derivatives(x)])


def refusal(*arguments, **keys):
    with pytest.raises(InputError) as caught:
        term_of(*arguments, **keys)
    return str(caught.value)


@pytest.mark.parametrize(
    "text, value",
    [("-2^2", -4), ("2^3**2", 512), ("2*3^2", 18), ("2^-1", 0.5), ("010 + 1e1", 20), ("lambda − `a b`", 1)]
    + [("max(lambda, 1, 7) * sign(-min) + abs(-min)", -2)],
)
def test_precedence_and_names(text, value):
    assert parse(text, ARITHMETIC, ())({"lambda": 3.0, "a b": 2.0, "min": 5.0}) == value


@pytest.mark.parametrize(
    "text, message",
    [
        ("x + len(str(x))", "unknown function 'len'"),
        ("x.real", "'.' cannot stand"),
        ("x if x else 1", "a product needs a *"),
        ("exp('1')", "cannot stand"),
        ("x // 2", "cannot read"),
        ("2x", "a product needs a *"),
        ("0,5*x", "a decimal takes a point"),
        ("exp(x", "parentheses"),
        ("ln(x)", "did you mean 'log'?"),
        ("log(x, 2)", "takes one argument"),
        ("abs(x)", "must be smooth"),
        ("a*x", "'a' is neither x nor one of the parameters"),
        ("3", "has no x"),
        ("x/0", "has no finite value"),
        ("-" * 1500 + "x", "inside one another"),
        ("x+" * 1500, "more than the limit"),
        ({"type": "formula", "expr": "x", "parameters": {"a": 1}}, "does not use 'a'"),
    ],
)
def test_only_listed_arithmetic_is_accepted(text, message):
    assert message in refusal(text)


CLOSED_FORMS = {
    "-x/(2 + x)": lambda x: (-x / (2 + x), -2 / (2 + x) ** 2, 4 / (2 + x) ** 3),
    "x*log(x)": lambda x: (x * np.log(x), np.log(x) + 1, 1 / x),
    "x^x": lambda x: (x**x, x**x * (np.log(x) + 1), x**x * ((np.log(x) + 1) ** 2 + 1 / x)),
    "x^2.5 - sqrt(x)": lambda x: (x**2.5 - x**0.5, 2.5 * x**1.5 - x**-0.5 / 2, 3.75 * x**0.5 + x**-1.5 / 4),
    "2^(-x)": lambda x: (2**-x, -np.log(2) * 2**-x, np.log(2) ** 2 * 2**-x),
    "expm1(x) - log1p(x)": lambda x: (np.expm1(x) - np.log1p(x), np.exp(x) - 1 / (1 + x), np.exp(x) + (1 + x) ** -2),
    "sinh(x) + cosh(x)": lambda x: (np.exp(x),) * 3,
    "-tanh(x)": lambda x: (-np.tanh(x), np.tanh(x) ** 2 - 1, 2 * np.tanh(x) / np.cosh(x) ** 2),
    "-atan(x)": lambda x: (-np.atan(x), -1 / (1 + x * x), 2 * x / (1 + x * x) ** 2),
    "log(1 + exp(3*x))": lambda x: (np.logaddexp(0, 3 * x), 3 * expit(3 * x), 9 * expit(3 * x) * expit(-3 * x)),
}


@pytest.mark.parametrize("text", CLOSED_FORMS)
def test_derivatives_are_exact_in_both_arithmetics(text):
    x, term = np.array([0.01, 0.7, 3.0]), term_of(text, 0)
    expected = np.array(CLOSED_FORMS[text](x))
    assert at(term, x) == approx(expected, rel=1e-11)
    values, noise = np.array([term.curve_with_noise(x, order) for order in range(3)]).transpose(1, 0, 2)
    assert values == approx(expected, rel=1e-11)
    assert (noise <= 1e-9 * abs(expected)).all()


@pytest.mark.parametrize(
    "text, values, slopes",
    [
        ("log(1 + exp(3*x))", [0, 3e4], [0, 3]),
        ("log(exp(x) + exp(-2*x))", [2e4, 1e4], [-2, 1]),
        ("log(2*cosh(x))", [1e4, 1e4], [-1, 1]),
        ("sqrt(1 + exp(2*x))/exp(x/2)", [INF, INF], [-INF, INF]),
    ],
)
def test_large_arguments_do_not_overflow(text, values, slopes):
    value, slope, curvature = at(term_of(text), [-1e4, 1e4])
    assert value == approx(values) and slope == approx(slopes) and (curvature >= 0).all()


@pytest.mark.parametrize(
    "text, lower, upper",
    [
        ("-log(x)", 0, INF),
        ("-sqrt(2*x - 6)", 3, INF),
        ("-log1p(-x/2)", -INF, 2),
        ("x^1.5", 0, INF),
        ("x^4", -INF, INF),
        ("-sqrt(4 - (x - 1)^2)", -1, 3),
        ("-log(1 - exp(-x))", 0, INF),
        ("-log(log(x))", 1, INF),
        ("x*log(x) + (1 - x)*log(1 - x)", 0, 1),
    ],
)
def test_the_natural_domain_is_found_and_its_edges_give_no_nan(text, lower, upper):
    term = term_of(text)
    assert term.domain() == (lower, upper)
    assert not np.isnan(at(term, [lower, upper])).any()


def test_limits_at_an_edge():
    assert at(term_of("x*log(x)"), [0])[0] == approx(0)
    assert at(term_of("-1/(x - 3)", 0, 3), [3]).ravel().tolist() == [INF, INF, INF]
    assert at(term_of("log(x)", sense="maximize"), [0]).ravel().tolist() == [INF, -INF, INF]
    assert "has no finite value at -" in refusal("-log(x - x^2)")


@pytest.mark.parametrize(
    "text, lower, sense, accepted",
    [
        ("x^3", -3, "minimize", (0, INF)),
        ("x^2/(9 + x^2)", 0, "maximize", (3**0.5, INF)),
        ("1/(1 + exp((500 - x)/10))", 0, "maximize", (500, INF)),
        ("x/(2 + x)", None, "maximize", (-2, INF)),
        ("-exp(-(x - 1000)^2)", None, "minimize", (1000 - 0.5**0.5, 1000 + 0.5**0.5)),
    ],
)
def test_a_refusal_gives_bounds_that_are_accepted(text, lower, sense, accepted):
    ends = re.search(r"accepted with bounds from (\S+) to (\S+)$", refusal(text, lower, sense=sense)).groups()
    assert tuple(map(float, ends)) == approx(accepted, rel=2e-5)
    term_of(text, *map(float, ends), sense)


@pytest.mark.parametrize("text", ["1/x^2", "x^2 - sqrt(x^2)"])
def test_a_pole_or_a_kink_between_convex_pieces_is_refused(text):
    assert "not convex between" in refusal(text, -1, 1)


def test_the_one_wrong_variable_among_many_is_named():
    a = np.ones(300_000)
    a[123_456] = -1
    with pytest.raises(InputError, match="variable 123456 is not convex"):
        Problem(f={"type": "formula", "expr": "a*exp(x)", "parameters": {"a": a}})


@pytest.mark.parametrize(
    "text, slopes, falls",
    [
        ("log(1 + exp(3*x)) - x", (-1, 2), False),
        ("sqrt(1 + x^2)", (-1, 1), False),
        ("exp(-x)", (-INF, 0), False),
        ("-log(x)", (-INF, 0), True),
        ("-sqrt(x)", (-INF, 0), True),
        ("x^-0.5", (-INF, 0), False),
        ("x*log(x)", (-INF, INF), False),
    ],
)
def test_behaviour_far_away(text, slopes, falls):
    term = term_of(text)
    assert np.ravel(term.far_slopes()) == approx(slopes) and term.falls_forever() == falls


def test_a_budget_over_saturating_curves_equalizes_their_slopes():
    a, k = np.array([9.0, 16, 4]), np.array([1.0, 4, 1])
    f = {"type": "formula", "expr": "a*x/(k + x)", "parameters": {"a": a, "k": k}}
    result = solve(Problem(A=[[1, 1, 1]], b=20, f=f, bounds={"lower": 0}, sense="maximize"), tol=1e-10)
    assert result.x == approx([5, 12, 3]) and result.y == approx([0.25])


class Squares(CustomTerm):
    def __init__(self, centers):
        self.centers = np.array(centers, float)

    def value(self, x, which):
        return (x - self.centers[which]) ** 2

    def derivatives(self, x, which):
        return 2 * (x - self.centers[which]), 2.0


class Entropy(CustomTerm):
    def value(self, x, which):
        return x * np.log(x)

    def derivatives(self, x, which):
        return np.log(x) + 1, 1 / x

    def domain(self, which):
        return 0, np.inf


def test_a_custom_term_sees_positions_among_its_own_variables():
    f = [{"type": Squares([1, 5]), "variables": [2, 0], "weight": [1, 0.5]}, {"type": Squares([2]), "variables": [1]}]
    assert solve(Problem(A=[[1, 1, 1]], b=12, f=f), tol=1e-10).x == approx([7, 3, 2])


def test_a_custom_domain_acts_as_a_bound():
    cost = np.array([0.0, 1, 2])
    problem = Problem(A=[[1, 1, 1]], b=1, f=[Entropy(), {"type": "linear", "weight": cost}])
    assert solve(problem, tol=1e-10).x == approx(np.exp(-cost) / np.exp(-cost).sum())


def test_faults_in_a_custom_term_are_named():
    def changed(**methods):
        return type("Mine", (Entropy,), methods)()

    assert "custom term of variable 0 is not concave" in refusal(Entropy(), sense="maximize")
    assert "has no finite value at -" in refusal(changed(domain=CustomTerm.domain))
    assert "Mine.derivatives must return two arrays" in refusal(changed(derivatives=lambda self, x, which: None))
    assert "gives the slope" in refusal(changed(derivatives=lambda self, x, which: (np.log(x), 1 / x)))


def test_curvature_is_watched_where_no_sample_fell():
    class Dented(Squares):
        def derivatives(self, x, which):
            return 2 * x, np.where(abs(x - 1.2345) < 1e-9, -1.0, 2.0)

    term = term_of(Dented([0]))
    with pytest.raises(InputError, match="variable 0 is not convex at 1.2345"):
        at(term, [1.0, 1.2345])
