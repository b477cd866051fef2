"""x, y and z, each right on its own scale: beside huge costs, in large problems, on balls, and at a vertex."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from test_slight_conflicts import margins

from pfgd_cli import InputError, Problem, linprog, solve


def dispatch(seed, penalty, units=8, hours=24):
    """The last variables are the lost load of each hour."""
    rng = np.random.default_rng(seed)
    capacity = rng.uniform(50, 150, units)
    demand = capacity.sum() * (0.7 + 0.35 * np.sin(np.arange(hours) * np.pi / 12))
    ramp = (0.25 * capacity).repeat(hours - 1)
    supply = sp.kron(np.ones((1, units + 1)), sp.eye_array(hours))
    change = sp.kron(sp.eye_array(units, units + 1), np.diff(np.eye(hours), axis=0))
    return {
        "A": sp.vstack([supply, change], "csr"),
        "row_bounds": {"lower": np.append(demand, -ramp), "upper": np.append(demand, ramp)},
        "bounds": {"lower": 0, "upper": np.append(capacity.repeat(hours), np.full(hours, np.inf))},
        "f": [{"type": "linear", "weight": np.append(rng.uniform(20, 60, units).repeat(hours), [penalty] * hours)}],
    }


@pytest.mark.parametrize("curvature", [0, 0.05])
@pytest.mark.parametrize("penalty", [1e7, 1e9, 1e11])
@pytest.mark.parametrize("seed", range(3))
def test_a_huge_penalty_gives_the_plan_of_a_large_one(seed, penalty, curvature):
    def solved(penalty):
        keys = dispatch(seed, penalty)
        weight = np.repeat([curvature, 0], [8 * 24, 24])
        result = solve(Problem(**keys | {"f": [*keys["f"], {"type": "quadratic", "weight": weight}]}))
        return result, keys["f"][0]["weight"] + weight * result.x - keys["A"].T @ result.y

    result, reduced_cost = solved(penalty)
    assert result.x == pytest.approx(solved(1e4)[0].x, abs=1e-3)
    assert result.z[:-24] == pytest.approx(reduced_cost[:-24], abs=1e-3 + 1e-13 * penalty)


def test_a_bound_has_its_price_beside_a_huge_cost():
    bounds = [(2, 2), (0, 0), (0, 0), (-3, 0), (-1e9, 1e3)]
    found = linprog([0, 0, 2, -1, 2], A_ub=[[-1, -1, 0, 0, 0]] * 2, b_ub=[-2, -2], bounds=bounds)
    assert found.upper.marginals[3] == pytest.approx(-1)


def test_a_fit_is_right_beside_a_huge_misfit():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(40, 5)), rng.integers(2, size=40)
    alone = {"gamma": 0.5, "misfit": [{"type": "logistic", "rows": {"start": 0, "stop": 40}}]}
    outlier = {"type": "quadratic", "rows": [40]}
    beside = Problem(A=np.vstack([X, np.zeros(5)]), b=np.append(y, 1e6), gamma=0.5, misfit=[*alone["misfit"], outlier])
    assert solve(beside).x == pytest.approx(solve(Problem(A=X, b=y, **alone), tol=1e-10).x, abs=1e-6)


def test_x_is_exact_in_a_large_problem_without_bounds():
    rng, m, n = np.random.default_rng(0), 2000, 70_000
    rows = (rng.integers(m, size=(n, 1)) + [0, 1, 3]) % m
    A = sp.csc_array((np.ones(3 * n), (rows.ravel(), np.arange(n).repeat(3))), (m, n))
    x, weight = rng.normal(size=n), 10 ** rng.uniform(-2, 2, n)
    slope = A.T @ rng.normal(size=m) - weight * np.exp(x)
    result = solve(Problem(A=A, b=A @ x, f=[{"type": "exp", "weight": weight}, {"type": "linear", "weight": slope}]))
    assert result.x == pytest.approx(x, abs=1e-6)


@pytest.mark.parametrize("kkt", ["auto", "augmented"])
@pytest.mark.parametrize("seed", range(6))
def test_x_is_exact_on_balls_and_their_bounds(seed, kkt):
    """Some balls hold and some do not, and so do the bounds within them."""
    rng, blocks, size = np.random.default_rng(seed), 6, 4
    x, A = rng.normal(size=blocks * size), rng.normal(size=(12, blocks * size))
    holds, on_bound = np.arange(blocks) % 3 > 0, rng.random(len(x)) < 0.15
    radius = np.linalg.norm(x.reshape(blocks, size), axis=1) * np.where(holds, 1, 1.5)
    cost = A.T @ rng.normal(size=12) - (holds * rng.uniform(0.5, 2, blocks)).repeat(size) * x + on_bound
    sets, bounds = {"type": "ball", "radius": radius, "block_size": size}, {"lower": x - 5.0 * ~on_bound}
    result = solve(Problem(A=A, b=A @ x, bounds=bounds, f={"type": "linear", "weight": cost}, sets=sets), kkt=kkt)
    assert result.x == pytest.approx(x, abs=1e-8)


@pytest.mark.parametrize("gamma", [0, 0.5])
@pytest.mark.parametrize("seed", range(2))
def test_a_group_lassos_path_has_the_same_zeros_warm_as_cold(seed, gamma):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(40, 100))
    y = X[:, :15] @ rng.normal(size=15) + rng.normal(size=40)
    warm = None
    for weight in np.linalg.norm((y @ X).reshape(-1, 5), axis=1).max() * np.geomspace(0.9, 0.02, 8):
        groups = {"type": "norm2", "block_size": 5, "weight": weight}
        problem = Problem(A=X, b=y, misfit={"type": "quadratic"}, f=groups, gamma=gamma)
        warm, cold = solve(problem, warm_start=warm), solve(problem)
        pulls = np.maximum(abs((y - X @ warm.x) @ X) - gamma, 0).reshape(-1, 5)
        assert not warm.x.reshape(-1, 5)[np.linalg.norm(pulls, axis=1) < 0.999 * weight].any()
        assert (warm.x == 0).tolist() == (cold.x == 0).tolist()
        assert warm.x == pytest.approx(cold.x, abs=1e-6)


@pytest.mark.parametrize(("k", "costs"), [(2, 1), (8, 3), (8, 1), (30, 2)])
def test_linprog_breaks_ties_in_an_assignment(k, costs):
    cost = np.random.default_rng(k).integers(costs, size=(k, k))
    found = linprog(cost.ravel(), A_eq=sp.csr_array(margins(k)), b_eq=np.ones(2 * k))
    assert found.fun == pytest.approx(cost[scipy.optimize.linear_sum_assignment(cost)].sum())
    assert found.x == pytest.approx(found.x.round(), abs=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_the_active_constraints_of_a_vertex_determine_it(seed):
    rng, n = np.random.default_rng(seed), 8
    A, inside = rng.integers(-2, 3, (14, n)), rng.integers(0, 3, n)
    b = A @ inside + rng.integers(0, 3, 14)
    lower = np.where(rng.random(n) < 0.3, -np.inf, 0)
    cost = -A[: seed % 3].sum(axis=0)
    keys = {"A": A, "row_bounds": {"upper": b}, "bounds": {"lower": lower}, "f": {"type": "linear", "weight": cost}}
    result = solve(Problem(**keys), vertex=True)
    assert result.objective == pytest.approx(solve(Problem(**keys)).objective, abs=1e-9)
    active = np.vstack([A[abs(A @ result.x - b) < 1e-9], np.eye(n)[result.x == lower]])
    assert np.linalg.matrix_rank(active) == n


def test_a_vertex_of_a_piecewise_linear_fit_passes_through_data():
    result = solve(Problem(A=np.ones((4, 1)), b=[1, 2, 5, 7], misfit={"type": "abs"}), vertex=True)
    assert min(abs(result.x[0] - 2), abs(result.x[0] - 5)) < 1e-12


def test_a_feasible_set_without_a_vertex_still_has_its_optimum():
    assert linprog([1, -1], A_ub=[[-1, 1]], b_ub=[2], bounds=(None, None)).fun == pytest.approx(-2)


def test_a_vertex_of_a_curved_problem_is_refused():
    with pytest.raises(InputError, match="vertex: needs a linear program"):
        solve(Problem(A=[[1, 1]], b=1, f={"type": "quadratic"}), vertex=True)


@pytest.mark.parametrize("seed", range(3))
def test_trades_near_a_power_costs_centre_are_exact(seed):
    rng = np.random.default_rng(seed)
    cost, impact = rng.normal(size=3000), rng.uniform(0.5, 2, 3000)

    def trades(price):
        gain = np.maximum(abs(price - cost) - 0.5, 0)
        return np.sign(price - cost) * np.minimum((gain / (1.5 * impact)) ** 2, 9)

    terms = [
        {"type": "linear", "weight": cost},
        {"type": "abs", "weight": 0.5},
        {"type": "power", "exponent": 1.5, "weight": impact},
    ]
    found = solve(Problem(A=np.ones((1, 3000)), b=[0.0], f=terms, bounds={"lower": -9, "upper": 9}))
    exact = trades(scipy.optimize.brentq(lambda price: trades(price).sum(), -1, 1, xtol=1e-15))
    np.testing.assert_allclose(found.x, exact, rtol=1e-6, atol=3e-7)
