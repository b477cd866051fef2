"""Points that are stationary to rounding but not optimal, and proofs that hold only to nine digits. None may pass."""

from decimal import Decimal, localcontext
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog
from scipy.sparse.linalg import aslinearoperator

from benchmarks.harsh.extremes import differences
from benchmarks.harsh.fits import DESIGNS, design, least_quantile_loss, orthonormal
from pfgd_cli import Problem, Result, solve
from pfgd_cli.linalg.accurate import accurate_tdot
from pfgd_cli.model.problem import data_of
from pfgd_cli.solver.certify.certificates import corrected_farkas
from pfgd_cli.solver.certify.check import check
from pfgd_cli.solver.certify.rays import corrected_ray
from pfgd_cli.solver.certify.repair.cleaning import best_measure
from pfgd_cli.solver.engine import judge
from pfgd_cli.solver.standard.form import form_of
from pfgd_cli.solver.standard.points import point_of
from pfgd_cli.support.parallel.threads import run_shards

TOL = 1e-6
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def farkas_at(form, point):
    return corrected_farkas(form, point.y, point.normals)


def on_shards(keys, x, y, shards, work):
    """work(form, point) on each of so many shards of the columns, which hold all rows."""
    data = data_of(Problem(**keys))
    whole = form_of(data)
    point = point_of(data, whole, np.array(x, float), np.array(y, float), None)
    if shards == 1:
        return [work(whole, point)]
    cuts = np.append(np.linspace(0, len(x), shards + 1).astype(int)[:-1], whole.n)

    def shard(comm):
        columns = slice(*cuts[comm.rank : comm.rank + 2].tolist())
        with np.errstate(all="ignore"):
            part = whole.shard(columns, np.arange(whole.m), whole.m, comm)
            return work(part, type(point)(point.x[columns], point.y, point.normals))

    return run_shards(shard, shards, 1)


def measured(keys, x, y, shards=1):
    first, *others = on_shards(keys, x, y, shards, lambda form, point: best_measure(form, point, TOL))
    assert all(other.gap == first.gap for other in others)
    return first


def coefficients(R, c):
    """The x with R x = c, rounded only at the end."""
    x = [Decimal(0)] * len(R)
    with localcontext(prec=80):
        for j in reversed(range(len(c))):
            x[j] = (Decimal(c[j]) - R[j] @ x) / R[j, j]
    return np.array(x, float)


class Fit:
    """A regression whose last column is all but dependent on the others, and explains much of the readings."""

    def __init__(self, seed, decades):
        self.rng = rng = np.random.default_rng(seed)
        m = rng.integers(40, 120)
        self.A = design(rng, DESIGNS[seed % len(DESIGNS)], m, rng.uniform(*decades))
        self.Q, self.R = orthonormal(self.A)
        self.n = self.A.shape[1]
        self.b = self.Q @ rng.uniform(1, 2, self.n) * np.sqrt(m) + rng.normal(size=m) * 10.0 ** rng.uniform(-1, 1)

    def best(self, loss, columns):
        """The least loss on the first so many columns, with x and y."""
        Q = self.Q[:, :columns]
        if loss == "quadratic":
            y = self.b - Q @ (self.b @ Q)
            return y @ y / 2, coefficients(self.R, self.b @ Q), y
        value, c, y = least_quantile_loss(Q, self.b, 0.5)
        return value, coefficients(self.R, c), y

    def keys(self, loss, kind="dense"):
        A = {"dense": np.array, "sparse": sp.csc_array, "operator": aslinearoperator}[kind](self.A)
        return {"A": A, "b": self.b, "misfit": {"type": loss, "weight": 1.0 if loss == "quadratic" else 0.5}}

    def narrowest_band(self, columns):
        """Its half width, the curve's coefficients, and the weights that prove that none is narrower."""
        Q, ones = self.Q[:, :columns], np.ones((len(self.b), 1))
        rows, sides = np.block([[Q, -ones], [-Q, -ones]]), np.append(self.b, -self.b)
        found = linprog(np.eye(columns + 1)[-1], rows, sides, bounds=(None, None))
        return found.fun, coefficients(self.R, found.x[:-1]), np.subtract(*found.ineqlin.marginals.reshape(2, -1))

    def band(self, width):
        return {"A": self.A, "row_bounds": {"lower": self.b - width, "upper": self.b + width}}


@pytest.mark.parametrize("loss", ["quadratic", "abs"])
@pytest.mark.parametrize("seed", range(20))
def test_a_fit_that_leaves_out_a_nearly_dependent_column_is_refused(seed, loss):
    fit = Fit(seed, (8, 13))
    optimum, best_x, _ = fit.best(loss, fit.n)
    worse, x, y = fit.best(loss, fit.n - 1)
    assert worse > (1 + 1e-4) * optimum
    assert (abs(y @ fit.A) < 1e-6 * (abs(y) @ abs(fit.A))).all()
    last = np.arange(fit.n) == fit.n - 1
    sides = [None, {"lower": np.where(last, 0, -np.inf)}, {"lower": -1e3 * abs(best_x), "upper": 1e3 * abs(best_x)}]
    for bounds, kind, shards in zip(sides, fit.rng.permutation(["dense", "sparse", "sparse"]), (1, 2, 1), strict=True):
        found = measured(fit.keys(loss, kind) | {"bounds": bounds}, x, y, shards)
        assert found.gap > TOL
        assert found.bound <= optimum * (1 + TOL)


@pytest.mark.parametrize("seed", range(8))
def test_an_operator_is_not_trusted_either(seed):
    fit = Fit(seed, (8, 10))
    _, x, y = fit.best("quadratic", fit.n - 1)
    assert measured(fit.keys("quadratic", "operator"), x, y).gap > TOL


@pytest.mark.parametrize("loss", ["quadratic", "abs"])
@pytest.mark.parametrize("seed", range(16))
def test_the_optimum_of_such_a_fit_passes_with_prices_that_are_a_little_off(seed, loss):
    fit = Fit(seed, (2, 9))
    optimum, x, y = fit.best(loss, fit.n)
    y *= 1 + 1e-11 * fit.rng.normal(size=len(y))
    for kind, shards in [("dense", 1), ("sparse", 2)] + [("operator", 1)] * bool(np.linalg.cond(fit.A) < 1e4):
        found = measured(fit.keys(loss, kind), x, y, shards)
        assert found.error <= TOL
        assert found.objective == pytest.approx(optimum, rel=TOL)
        assert found.bound <= optimum * (1 + 1e-9)


@pytest.mark.parametrize("size", [1e9, 1e13, 1e17])
def test_huge_coefficients_on_twin_columns_do_not_turn_misfits_into_rounding(size):
    b = np.random.default_rng(0).normal(size=30)
    keys = {"A": np.ones((30, 2)), "b": b, "misfit": {"type": "abs"}}
    for y in (np.zeros(30), np.sign(b - np.median(b))):
        assert measured(keys, [size + 1, -size], y).gap > TOL


def test_drift_along_a_level_direction_does_not_loosen_the_gap():
    """x₀ − x₁ is at least 1, and both may grow at no cost."""
    keys = {"A": [[1, -1]], "row_bounds": {"lower": 1}, "f": {"type": "linear", "weight": [1, -1]}}
    assert measured(keys, [1e9 + 1, 1e9], [1]).gap <= TOL
    assert measured(keys, [1e9 + 1.001, 1e9], [1]).gap > TOL


@pytest.mark.parametrize(("order", "n"), [(2, 20_000), (3, 3000), (3, 20_000), (4, 1000)])
def test_a_long_chain_of_differences_hides_no_slope(order, n):
    """The cost is Dᵀw, so each difference is best at −sign(w). Other smooth prices are all but feasible too."""
    D, phase = differences(n, order), np.linspace(0, np.pi, n - order)
    right, wrong = (np.round(2.0**48 * np.sin(phase) ** 6 * np.cos(phase + lag)) / 2.0**48 for lag in (0, 0.3))
    held = np.where(np.arange(n) < order, 0, np.inf)
    keys = {"A": D, "row_bounds": {"lower": -1, "upper": 1}, "bounds": {"lower": -held, "upper": held}}
    keys["f"] = {"type": "linear", "weight": D.T @ right}

    def following(prices):
        x = -np.sign(prices)
        for _ in range(order):
            x = np.append(0, np.cumsum(x))
        return x

    found = measured(keys, following(wrong), wrong)
    assert found.objective > -0.99 * abs(right).sum()
    assert found.gap > TOL
    assert measured(keys, following(right), right).gap <= TOL


@pytest.mark.parametrize("condition", [1e10, 1e12, 1e13])
def test_a_quadratic_form_that_is_nearly_flat_hides_no_slope(condition):
    Q, best = np.array([[1, 1], [1, 1 + 1 / condition]]), np.sqrt(condition) * np.array([1.0, -1.0])
    keys = {"f": [{"type": "quadratic_form", "Q": Q}, {"type": "linear", "weight": -Q @ best - 1e2}]}
    assert measured(keys, [50, 50], []).gap > TOL


@pytest.mark.parametrize("seed", range(16))
def test_rows_that_conflict_but_for_a_nearly_dependent_column_are_not_called_infeasible(seed):
    fit = Fit(seed, (9, 13))
    fit.b += 100 * fit.Q[:, -1]
    enough = fit.narrowest_band(fit.n)[0]
    more, x, weights = fit.narrowest_band(fit.n - 1)
    assert more > 1.001 * enough
    keys = fit.band((enough + more) / 2)
    assert not check(Problem(**keys), Result(problem="", status="infeasible", certificate=weights)).holds
    assert on_shards(keys, x, weights, 2, farkas_at) == [None, None]


@pytest.mark.parametrize("seed", range(12))
def test_a_true_conflict_on_such_columns_is_proved_from_weights_that_are_a_little_off(seed):
    fit = Fit(seed, (2, 9))
    width, x, weights = fit.narrowest_band(fit.n)
    weights *= 1 + 1e-11 * fit.rng.normal(size=len(weights))
    keys = fit.band(0.9 * width)
    assert check(Problem(**keys), Result(problem="", status="infeasible", certificate=weights)).holds
    for proof in on_shards(keys, x, weights, 2, farkas_at):
        assert proof.y == pytest.approx(weights, abs=1e-2)


@pytest.mark.parametrize("seed", range(16))
def test_a_direction_that_the_rows_barely_feel_is_no_ray(seed):
    fit = Fit(seed, (9, 13))
    direction = coefficients(fit.R, np.eye(fit.n)[-1])
    assert (abs(fit.A @ direction) < 1e-6 * (abs(fit.A) @ abs(direction))).mean() > 0.5
    keys = fit.band(2 * abs(fit.b).max()) | {"f": {"type": "linear", "weight": -np.eye(fit.n)[-1]}}
    claim = Result(problem="", status="unbounded", x=np.zeros(fit.n), certificate=direction)
    assert check(Problem(**keys), claim).message == "the ray proves nothing"
    rays = on_shards(keys, direction, np.zeros(len(fit.b)), 2, lambda form, point: corrected_ray(form, point.x))
    assert rays == [None, None]


@pytest.mark.parametrize("seed", range(6))
def test_a_true_ray_that_is_a_little_off_is_mended(seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(5, 8))
    ray = np.linalg.svd(A)[2][-1] * (1 + 1e-10 * rng.normal(size=8))
    keys = {"A": A, "b": 0, "f": {"type": "linear", "weight": -ray}}
    assert check(Problem(**keys), Result(problem="", status="unbounded", x=np.zeros(8), certificate=ray)).holds
    mended = np.concatenate(on_shards(keys, ray, np.zeros(5), 2, lambda form, point: corrected_ray(form, point.x)))
    assert (abs(A @ mended) < 1e-15 * (abs(A) @ abs(mended))).all()
    assert mended == pytest.approx(ray, rel=1e-8)


@pytest.mark.parametrize("store", [np.array, sp.csc_array])
def test_accurate_products_against_fractions(store):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(9000, 3)) * 10.0 ** rng.integers(-8, 9, (9000, 1)) * [1, 0, 1e-30]
    y = rng.normal(size=9000)
    y -= A[:, 0] * (y @ A[:, 0]) / (A[:, 0] @ A[:, 0])
    exact = np.array([float(sum(Fraction(a) * Fraction(b) for a, b in zip(column, y, strict=True))) for column in A.T])
    assert (abs(accurate_tdot(store(A), y) - exact) <= 3e-16 * abs(exact) + 1e-22 * (abs(y) @ abs(A))).all()


@pytest.mark.parametrize("projections", [0, 1])
def test_a_point_whose_correction_was_put_off_is_still_proved(projections, monkeypatch):
    monkeypatch.setattr(judge, "FIRST_PROJECTIONS", projections)
    rng = np.random.default_rng(0)
    X, y, eye = rng.normal(size=(60, 5)), rng.normal(size=60), np.eye(60)
    A, costs = np.hstack([X, eye, -eye]), np.repeat([0.0, 1], [5, 120])
    lower = np.repeat([-np.inf, 0], [5, 120])
    problem = Problem(A=A, b=y, bounds={"lower": lower}, f={"type": "linear", "weight": costs})
    result = solve(problem)
    wanted = linprog(costs, A_eq=A, b_eq=y, bounds=np.c_[lower, np.full(125, np.inf)]).fun
    assert result.objective == pytest.approx(wanted, rel=1e-9) and check(problem, result).holds
