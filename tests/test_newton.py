"""Newton's method against an independent oracle and closed forms, and its fast paths against its plain ones."""

import numpy as np
import pytest
import scipy.sparse as sp
from mixes import oracle, random_mix
from scipy.optimize import linprog
from tuned import PLAIN, traced

from pfgd_cli import InputError, Problem, solve
from pfgd_cli.app.families import generate
from pfgd_cli.model.options import Options
from pfgd_cli.model.problem import data_of
from pfgd_cli.solver.certify.check import check
from pfgd_cli.solver.engine import describe
from pfgd_cli.solver.engine.plan import Plan, Tuning
from pfgd_cli.solver.standard.form import form_of


def solved(keys, **options):
    problem = Problem(**keys)
    result = solve(problem, **{"method": "newton"} | options)
    assert result.status == "optimal"
    assert check(problem, result).holds
    return result


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(40))
def test_random_mixes_agree_with_cvxpy(seed):
    keys = random_mix(seed, blocks=seed % 4 > 0)
    result, (objective, y) = solved(keys, tol=1e-9), oracle(keys)
    assert result.objective == pytest.approx(objective, rel=1e-6)
    assert result.y == pytest.approx(y, abs=1e-3 * max(1, abs(y).max()))


@pytest.mark.parametrize("seed", range(12))
def test_threads_give_the_serial_answer_and_the_same_bits_twice(seed):
    keys = random_mix(seed, groups=20)
    serial, first, second = (
        traced(keys, Tuning(min_columns_per_worker=3), tol=1e-9, threads=threads)[0] for threads in (1, 3, 3)
    )
    assert first.objective == pytest.approx(serial.objective, rel=1e-8)
    assert (first.x.tobytes(), first.y.tobytes()) == (second.x.tobytes(), second.y.tobytes())


@pytest.mark.parametrize("sense", ["minimize", "maximize"])
def test_prices_are_the_derivatives_of_the_optimum(sense):
    sign, rng = 1 if sense == "minimize" else -1, np.random.default_rng(5)
    A, lower = rng.normal(size=(3, 8)), np.full(8, -0.5)
    cost = {"type": "quadratic", "weight": sign * rng.uniform(1, 2, 8), "center": 2 * rng.normal(size=8)}

    def optimum(shift, lower):
        rows = {"lower": np.array([1, 2, -np.inf]) + shift, "upper": np.array([1, np.inf, -1]) + shift}
        return solved({"sense": sense, "A": A, "row_bounds": rows, "bounds": {"lower": lower}, "f": cost}, tol=1e-10)

    base, h = optimum(0, lower), 1e-6
    by_rows = [(optimum(h * step, lower).objective - base.objective) / h for step in np.eye(3)]
    by_bounds = [(optimum(0, lower + h * step).objective - base.objective) / h for step in np.eye(8)]
    assert np.count_nonzero(base.y) >= 2 and np.count_nonzero(base.z) >= 1
    assert base.y == pytest.approx(by_rows, abs=1e-4)
    assert base.z == pytest.approx(by_bounds, abs=1e-4)


@pytest.mark.parametrize("method", ["newton", "support"])
@pytest.mark.parametrize("seed", range(4))
def test_zeros_are_exact_and_a_tiny_entry_survives(seed, method):
    rng = np.random.default_rng(seed)
    A, x = rng.normal(size=(40, 80)), np.zeros(80)
    x[:4] = 2, -1, 0.5, 1e-7
    found = solved({"A": A, "b": A @ x, "gamma": 1}, method=method).x
    assert (found[4:] == 0).all()
    assert found[:4] == pytest.approx(x[:4], rel=1e-6, abs=0)


@pytest.mark.parametrize("seed", range(20))
def test_awkward_linear_programs_agree_with_highs(seed):
    """Empty, duplicate, dependent, singleton and forcing rows; fixed and free variables; more rows than columns."""
    rng = np.random.default_rng(seed)
    n = 8
    x = rng.integers(0, 3, n).astype(float)
    x[:2] = 0
    A = rng.integers(-2, 3, (3, n)) * (rng.random((3, n)) < 0.7)
    A = np.vstack([A, A[0], A[1] - 2 * A[2], np.zeros(n), np.eye(n)[2], np.eye(n)[0] + np.eye(n)[1], A[::-1]])
    lower, upper, cost = np.zeros(n), np.full(n, 4.0), rng.normal(size=n)
    lower[3] = upper[3] = x[3]
    lower[2], upper[2] = -np.inf, np.inf
    keys = {"A": A, "b": A @ x, "bounds": {"lower": lower, "upper": upper}, "f": {"type": "linear", "weight": cost}}
    result = solved(keys)
    assert result.objective == pytest.approx(linprog(cost, A_eq=A, b_eq=A @ x, bounds=np.c_[lower, upper]).fun)
    assert A.T @ result.y + result.z == pytest.approx(cost, abs=1e-7)
    assert "one valid choice" in result.message


def test_no_rows_at_all():
    result = solved({"f": {"type": "quadratic", "center": [3, -0.2, -4]}, "gamma": 0.5, "bounds": {"lower": -2}})
    assert result.x.tolist() == [pytest.approx(2.5), 0, -2]
    assert result.z == pytest.approx([0, 0, 1.5])


@pytest.mark.parametrize("term", [{"type": "quadratic"}, {"type": "abs"}, {"type": "entropy"}, {"type": "norm2"}])
def test_an_optimum_at_which_every_term_vanishes(term):
    rng = np.random.default_rng(6)
    A, x = rng.normal(size=(3, 7)), rng.uniform(1, 2, 7)
    result = solved({"A": A, "b": A @ x, "f": term | {"prior" if term["type"] == "entropy" else "center": x}})
    assert result.objective == 0
    assert (result.x == x).all()


def test_least_squares_with_many_rows():
    rng = np.random.default_rng(7)
    A, b = rng.normal(size=(900, 6)), rng.normal(size=900)
    assert solved({"A": A, "b": b, "misfit": {"type": "quadratic"}}).x == pytest.approx(np.linalg.lstsq(A, b)[0])
    exact = solved({"A": A, "b": A @ np.arange(6.0), "misfit": {"type": "quadratic"}})
    assert exact.x == pytest.approx(np.arange(6.0), abs=1e-10)


def test_local_rows_written_as_ordinary_ones_are_found():
    keys = generate("dispatch", 0.04, 0)
    found = describe(Problem(**keys))
    assert (found["blocks"], found["linking_rows"], found["local_rows"]) == (40, 96, 40 * 95)
    order = np.random.default_rng(0).permutation(keys["A"].shape[0])
    shuffled = keys | {"A": sp.csr_array(keys["A"])[order]}
    shuffled["row_bounds"] = {side: values[order] for side, values in keys["row_bounds"].items()}
    assert describe(Problem(**shuffled))["linking_rows"] == 96
    assert solved(shuffled).objective == pytest.approx(solved(keys).objective, rel=1e-7)


@pytest.mark.parametrize("extra", [{}, {"misfit": {"type": "quadratic", "weight": 5}}, {"bounds": {"upper": 0.8}}])
def test_support_agrees_with_newton(extra):
    rng = np.random.default_rng(8)
    A, x = rng.normal(size=(120, 400)) / 11, np.zeros(400)
    x[:10] = rng.uniform(-2, 0.8, 10)
    x[0] = 0.8
    keys = {"A": A, "b": A @ x, "gamma": 1, "f": {"type": "quadratic", "weight": 0.05}} | extra
    assert solved(keys, method="support").x == pytest.approx(solved(keys, tol=1e-10).x, abs=1e-8)


def test_support_hands_a_dense_answer_to_newton_and_refuses_what_it_cannot_take():
    rng = np.random.default_rng(9)
    A, b = rng.normal(size=(700, 1500)), rng.normal(size=700)
    result = solved({"A": A, "b": b, "gamma": 1}, method="auto", threads=1)
    assert "auto chose support" in result.message and result.method == "newton"
    assert (result.objective, abs(A.T @ result.y).max()) == pytest.approx((b @ result.y, 1))
    with pytest.raises(InputError, match="support needs"):
        solve(Problem(A=A, b=b, f={"type": "exp"}), method="support")


def test_a_warm_start_is_matched_by_name_and_saves_iterations():
    keys = generate("portfolio", 0.02, 0)
    names = [f"v{j}" for j in range(keys["A"].shape[1])]
    earlier = solved(keys | {"variable_names": names})
    earlier.x, earlier.variable_names = earlier.x[::-1], names[::-1]
    changed = keys | {"b": keys["b"] * 1.002, "variable_names": names}
    cold, warm = solved(changed), solved(changed, warm_start=earlier)
    assert warm.objective == pytest.approx(cold.objective, rel=1e-6)
    assert warm.iterations < cold.iterations
    with pytest.raises(InputError, match="other variables"):
        solve(Problem(A=[[1, 1]], b=1), warm_start=earlier)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("family", ["grid", "dispatch"])
def test_a_warm_start_saves_iterations_after_the_sides_move(family, seed):
    keys = generate(family, 0.05, seed)
    moves = np.random.default_rng(seed).uniform(0.99, 1.01, keys["A"].shape[0])
    changed = keys | {"row_bounds": {side: values * moves for side, values in keys["row_bounds"].items()}}
    cold, warm = solved(changed), traced(changed, PLAIN, warm_start=solved(keys))[0]
    assert warm.objective == pytest.approx(cold.objective, rel=1e-6)
    assert warm.iterations < cold.iterations


@pytest.mark.parametrize("rate", [1, 40, 1000])
def test_steep_exponentials(rate):
    terms = [{"type": "exp", "rate": [rate, -rate, 0]}, {"type": "linear", "weight": [0, 0, 1]}]
    result = solved({"A": [[1, -1, 1]], "b": 30, "gamma": [0, 0, 2], "f": terms})
    edge = np.log(3 / rate) / rate  # where the slope is the 3 that the last variable costs
    assert result.x == pytest.approx([edge, -edge, 30 - 2 * edge], rel=1e-5)


def test_logistic_regression_with_large_margins():
    rng = np.random.default_rng(10)
    A = 100 * rng.normal(size=(60, 5))
    x = solved({"A": A, "b": 0, "misfit": {"type": "softplus"}, "f": {"type": "linear", "weight": 50}}, tol=1e-9).x
    assert A.T @ (1 + np.tanh(A @ x / 2)) / 2 == pytest.approx(np.full(5, -50), rel=1e-4)


def test_an_optimum_far_from_the_start():
    terms = [{"type": "quadratic", "weight": 1e-6}, {"type": "linear", "weight": [1, -1, 0]}]
    result = solved({"A": [[1, 1, 1]], "b": 1, "gamma": 0.3, "f": terms})
    assert result.x == pytest.approx([-7e5, 7e5, 0], abs=10)


@pytest.mark.parametrize("far", [1e6, 1e9, 1e11, 1e12, 1e15])
def test_an_optimum_on_a_bound_that_stands_for_none(far):
    bounds = {"lower": 0, "upper": [3, far, far, far]}
    result = solved(
        {"A": [[-2, -2, 2, 3]], "b": -1, "bounds": bounds, "f": {"type": "linear", "weight": [-2, 1, -2, 2]}}
    )
    assert result.objective == pytest.approx(-far - 8.5, rel=1e-6)
    assert result.x[1:3] == pytest.approx(far, rel=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_a_step_on_the_rows_alone_meets_those_that_force_their_variables_to_zero(seed):
    """Twelve rows on the first thirty variables add up to one with positive entries, and a side of 0."""
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(30, 80)) * (rng.random((30, 80)) < 0.2)
    A[:12, 30:] = 0
    A[11, :30] = rng.random(30) - A[:11, :30].sum(axis=0)
    b = A[:, 30:] @ rng.random(50)
    problem = Problem(A=A, b=b, bounds={"lower": 0, "upper": 2}, f={"type": "linear", "weight": rng.normal(size=80)})
    with np.errstate(all="ignore"):
        plan = Plan(form_of(data_of(problem)), Options(), PLAIN)
        iterates = iter(plan.begin(plan.stages()[0]))
        last = next(iterate for iterate in iterates if iterate.ready)
        [met] = last.with_rows_met()
    sizes = abs(A) @ last.point.x + 1e-300
    assert (abs(A @ last.point.x - b) / sizes).max() > 0.01
    assert (abs(A @ met.x - b) / sizes).max() < 1e-8
    assert met.x == pytest.approx(last.point.x, abs=1e-5)


def test_a_long_chain_with_no_interior():
    """A battery that can neither charge nor discharge stays empty, hour after hour."""
    hours = 200
    same, demand = sp.eye_array(hours), np.random.default_rng(11).uniform(0, 200, hours)
    A = sp.block_array([[same, same, None], [None, None, same - sp.eye_array(hours, k=-1)]])
    terms = [{"type": "linear", "weight": np.repeat([20, 1e6, 0], hours)}]
    terms.append({"type": "quadratic", "weight": np.repeat([0.01, 0, 0], hours)})
    bounds = {"lower": 0, "upper": np.repeat([150, np.inf, 80], hours)}
    result = solved({"A": A, "b": np.append(demand, np.zeros(hours)), "bounds": bounds, "f": terms})
    wanted = np.concatenate([np.minimum(demand, 150), np.maximum(demand - 150, 0), np.zeros(hours)])
    assert result.x == pytest.approx(wanted, abs=1e-6)


@pytest.mark.parametrize("kind", [np.array, sp.csc_array])
@pytest.mark.parametrize("shape", [(12, 20), (150, 400)])
def test_support_recovers_a_sparse_signal_however_a_is_stored(kind, shape):
    A = np.random.default_rng(0).standard_normal(shape)
    result = solve(Problem(A=kind(A), b=A[:, 3], gamma=1), method="support")
    assert result.method == "support" and result.x == pytest.approx(np.eye(shape[1])[3], abs=1e-9)


@pytest.mark.parametrize("seed", [2, 4, 6, 22])
def test_prices_do_not_drift_along_the_margins_of_a_table_with_entries_of_all_sizes(seed):
    rng, k = np.random.default_rng(seed), 70
    prior = (rng.lognormal(5, 3, (k, k)) * (rng.random((k, k)) < 0.7)).ravel()
    A = sp.vstack([sp.kron(sp.eye_array(k), np.ones((1, k))), sp.kron(np.ones((1, k)), sp.eye_array(k))], "csc")
    b, weight = A @ (prior * rng.uniform(0.8, 1.25, k * k)), np.maximum(prior, 1e-3) ** -2
    terms = [{"type": "linear", "weight": -weight * prior}, {"type": "quadratic", "weight": weight}]
    result, _ = traced({"A": A, "b": b, "f": terms, "bounds": {"lower": 0, "upper": np.where(prior, np.inf, 0)}}, PLAIN)
    assert result.x == pytest.approx(prior + prior**2 * (A.T @ result.y), rel=1e-6)
    assert A @ result.x == pytest.approx(b, rel=1e-9) and result.iterations < 30
