"""`problem.solve(method="pfgd")`."""

import gc
import subprocess
import sys
import weakref

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from cvxpy.reductions.dcp2cone.cone_matrix_stuffing import ConeMatrixStuffing
from cvxpy_models import COSTS, LIMITED, answer, covariance, random_model
from packaging.version import Version

import pfgd_cli.cvxpy  # noqa: F401

CLARABEL = {"solver": cp.CLARABEL, "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}
pytestmark = pytest.mark.filterwarnings("ignore:(Solution may be inaccurate|Power atom)")  # of Clarabel's solves


def assert_agrees_with_clarabel(problem):
    value, x, duals = answer(problem, **CLARABEL)
    ours = answer(problem, method="pfgd", tol=1e-8)
    assert problem.status == cp.OPTIMAL
    assert ours[0] == pytest.approx(value, rel=1e-6, abs=1e-7)
    assert problem.solution.opt_val == pytest.approx(value, rel=1e-6, abs=1e-7)  # by pfgd's terms, not CVXPY's
    assert ours[1] == pytest.approx(x, abs=1e-3)
    assert ours[2] == pytest.approx(duals, rel=2e-3, abs=2e-3)


def shape_solved(problem):
    """The rows and variables of the problem that pfgd was given."""
    result = problem.solver_stats.extra_stats
    return len(result.y), len(result.x)


@pytest.mark.parametrize(("seed", "cost"), list(enumerate([*COSTS] * 2)))
def test_random_costs(seed, cost):
    assert_agrees_with_clarabel(random_model(seed, cost=cost))


@pytest.mark.parametrize(("seed", "limited"), list(enumerate([*LIMITED] * 2, 100)))
def test_random_constraints(seed, limited):
    assert_agrees_with_clarabel(random_model(seed, limited=limited))


def test_terms_and_bounds_go_straight_on_scaled_and_shifted_variables():
    x, y, z = cp.Variable(5), cp.Variable(5), cp.Variable((2, 3))
    cost = cp.huber(3 - 2 * x) + cp.abs(x - 1) ** 1.5 - cp.log(4 - x) - cp.entr(2 * y + 1) + cp.pos(y) + cp.exp(-y)
    bounds = [2 * x <= 2.5, cp.abs(y - 1) <= 0.9, z >= 0.1, cp.norm(3 * z[0] - 2) <= 1]
    problem = cp.Problem(cp.Minimize(cp.sum(cost) + cp.sum(cp.norm(z, axis=0))), [cp.sum(x + y) == 9, *bounds])
    assert_agrees_with_clarabel(problem)
    assert shape_solved(problem) == (1, 16)


def test_expressions_that_differ_by_a_sign_and_a_constant_share_a_row():
    rng = np.random.default_rng(0)
    x, A, b = cp.Variable(4), rng.standard_normal((9, 4)), rng.standard_normal(9)
    cost = cp.sum(0.9 * cp.pos(b - A @ x) + 0.1 * cp.pos(A @ x - b)) + cp.sum_squares(A @ x)
    problem = cp.Problem(cp.Minimize(cost), [cp.diff(x) <= 0.01, -cp.diff(x) <= 0.02])
    assert_agrees_with_clarabel(problem)
    assert shape_solved(problem) == (9 + 3, 4)


def dense_models():
    rng = np.random.default_rng(1)
    X, y = rng.standard_normal((260, 40)), rng.standard_normal(260)
    b, c, w, column = cp.Variable(40), cp.Variable(), cp.Variable(260), cp.Variable((40, 1))
    chain = [cp.diff(b) <= 0.02]
    return {
        "lasso": (cp.sum_squares(X @ b - y) + 9 * cp.norm1(b), []),
        "intercept": (cp.sum(cp.logistic(cp.multiply(np.sign(y), X @ b + c))), chain),
        "twice": (cp.sum(cp.pos(y - X @ b)) + cp.sum_squares(X @ b - y) + cp.sum(X @ b), []),
        "operand": (cp.norm(X @ (2 * b[::-1] + c + 1) - y) + cp.square(c), []),
        "transposed": (cp.sum(cp.kl_div(2 - w, 1)), [w @ X == y[:40], X.T @ cp.hstack([w[1:], 1]) <= 20]),
        "column": (cp.sum_squares(X @ column - y[:, None]), [cp.abs(X @ column) <= 0.5]),
        "nested": (cp.sum_squares(X.T @ (X @ b - y)) / 1000 + cp.norm1(b), []),
        "sparse_beside": (cp.sum_squares(w - y) + cp.sum_squares(b), [X @ b <= w, cp.abs(cp.diff(w)) <= 1]),
    }


@pytest.mark.parametrize("name", dense_models())
def test_dense_products(name):
    cost, constraints = dense_models()[name]
    assert_agrees_with_clarabel(cp.Problem(cp.Minimize(cost), constraints))


def test_models_written_in_loops_and_variables_with_attributes():
    rng = np.random.default_rng(2)
    states, level, S = cp.Variable((3, 6)), cp.Variable(), cp.Variable((3, 3), symmetric=True)
    diagonal, boxed = cp.Variable((3, 3), diag=True), cp.Variable(3, bounds=[-0.1, 0.2])
    cost = sum(cp.quad_form(states[:, t] - t, covariance(rng, 3)) + cp.norm(states[:2, t]) for t in range(6))
    cost += cp.sum(cp.huber(level - rng.standard_normal(30))) + cp.sum_squares(S + diagonal + rng.random((3, 3)))
    cost += cp.sum(cp.huber(diagonal)) + cp.sum_squares(boxed - [1, 0, -1])
    steps = [states[:, t + 1] <= 0.9 * states[:, t] + level for t in range(5)]
    problem = cp.Problem(cp.Minimize(cost), [*steps, cp.NonNeg(S[0] - 1), states[:, :2] >= 0.3, level <= np.inf])
    value = problem.solve(**CLARABEL)
    duals = [constraint.dual_value for constraint in problem.constraints]
    assert problem.solve(method="pfgd", tol=1e-9) == pytest.approx(value, rel=1e-7)
    for constraint, dual in zip(problem.constraints, duals, strict=True):
        assert np.shape(constraint.dual_value) == np.shape(dual)
        assert constraint.dual_value == pytest.approx(dual, abs=1e-3)
    assert sp.issparse(diagonal.value) and boxed.value == pytest.approx([0.2, 0, -0.1])


def parametric_model():
    x = cp.Variable(100)
    weight, width, radius = (cp.Parameter(nonneg=True) for _ in range(3))
    X, prior, Q = cp.Parameter((100, 100)), cp.Parameter(100, pos=True), cp.Parameter((3, 3), PSD=True)
    cost = cp.sum(cp.huber(X @ x - 1, width) + cp.kl_div(x, prior)) + cp.sqrt(weight) * cp.norm1(x - 1)
    problem = cp.Problem(cp.Minimize(cost + cp.quad_form(x[:3], Q)), [cp.norm(x) <= radius, x <= prior + 0.1])

    def draw(rng):
        weight.value, width.value, radius.value = rng.uniform(0.5, 2, 3)
        X.value, prior.value, Q.value = rng.standard_normal(X.shape), rng.uniform(0.1, 1, 100), covariance(rng, 3)

    return problem, draw


@pytest.mark.filterwarnings("ignore:You are solving a parameterized problem")
def test_parameters_change_without_compiling_again(monkeypatch):
    problem, draw = parametric_model()
    compiled, compile_once = [], ConeMatrixStuffing.apply
    monkeypatch.setattr(ConeMatrixStuffing, "apply", lambda *given: compiled.append(1) or compile_once(*given))
    values = []
    for seed in range(2):
        draw(np.random.default_rng(seed))
        values.append(problem.solve(method="pfgd"))
    assert len(compiled) == 1
    for seed, value in enumerate(values):
        draw(np.random.default_rng(seed))
        problem.solve(solver=cp.CLARABEL)
        assert value == pytest.approx(problem.solution.opt_val, rel=1e-5)


def test_a_parameter_in_a_bounded_quadratic_form_and_a_weight_of_zero():
    x, Q, weight = cp.Variable(2), cp.Parameter((2, 2), PSD=True), cp.Parameter(nonneg=True)
    problem = cp.Problem(cp.Maximize(x[0] - weight * cp.abs(x[0])), [cp.quad_form(x, Q) <= 1])
    for size, weight.value in ((4, 0.5), (25, 0)):
        Q.value = size * np.eye(2)
        assert problem.solve(method="pfgd") == pytest.approx((1 - weight.value) / size**0.5, rel=1e-5)


def test_the_last_solution_is_a_warm_start_unless_that_is_turned_off():
    rng = np.random.default_rng(0)
    x, b = cp.Variable(60), cp.Parameter(20, value=np.full(20, 3.0))
    problem = cp.Problem(cp.Maximize(cp.sum(cp.log(x))), [rng.random((20, 60)) @ x <= b])
    problem.solve(method="pfgd")
    b.value = b.value * 1.01
    counts = []
    for warm_start in (True, False):
        problem.solve(method="pfgd", warm_start=warm_start)
        counts.append(problem.solver_stats.num_iters)
    assert counts[0] < counts[1]


x = cp.Variable(2, name="x")
VERDICTS = {
    "rows": (cp.Minimize(0), [cp.sum(x) == 1, x >= 1], np.inf),
    "bounds": (cp.Maximize(cp.sum(x)), [x >= 2, 3 * x <= 1], -np.inf),
    "domain": (cp.Maximize(cp.sum(cp.sqrt(x))), [x <= -1], -np.inf),
    "two_domains": (cp.Maximize(cp.sum(cp.log(x) + cp.log(-1 - x))), [], -np.inf),
    "odd_power": (cp.Minimize(cp.sum(x**3)), [cp.sum(x) == -1], np.inf),
    "no_prior": (cp.Minimize(cp.sum(cp.kl_div(x, [0, 1]))), [x >= 1], np.inf),
    "constant_argument": (cp.Maximize(cp.sum(cp.sqrt(cp.multiply([0, 1], x) - 1))), [x <= 5], -np.inf),
    "negative_radius": (cp.Minimize(cp.sum(x)), [cp.norm(x) <= -1], np.inf),
    "false": (cp.Minimize(cp.norm(x)), [False], np.inf),
    "unbounded": (cp.Maximize(cp.sum(cp.log(x))), [x[0] <= x[1]], np.inf),
}


@pytest.mark.parametrize("name", VERDICTS)
def test_infeasible_and_unbounded(name):
    objective, constraints, value = VERDICTS[name]
    problem = cp.Problem(objective, constraints)
    assert problem.solve(method="pfgd") == value
    assert (problem.status, x.value) == (cp.UNBOUNDED if name == "unbounded" else cp.INFEASIBLE, None)


@pytest.mark.parametrize(
    ("objective", "constraints", "value"),
    [
        (cp.Minimize(cp.sum(x)), [x >= 0.1 + 0.2, x <= 0.3], 0.6),
        (cp.Minimize(cp.sum(x)), [x >= 1, 0 * x + 0.1 + 0.2 == 0.3, True, cp.norm(x) <= np.inf], 2),
        (cp.Maximize(cp.sum(cp.entr(x) + cp.entr(1 - x))), [], 2 * np.log(2)),
        (cp.Maximize(cp.sum(cp.sqrt(cp.multiply([0, 1], x)))), [x <= 4], 2),
        (cp.Minimize(cp.sum(cp.power(49 * x - 1, 1.5) + x)), [], 2 / 49),
        (cp.Minimize(cp.sum(cp.huber(x, 0) + cp.power(x, 0))), [], 2),
        (cp.Minimize(cp.sum_squares(x - 1)), [cp.sum_squares(x) <= 0], 2),
        (cp.Minimize(cp.cvar(cp.hstack([x, 0, 0]), 0.7)), [x == [3, 9]], (9 + 0.2 * 3) / 1.2),
        (cp.Maximize(cp.sum(x)), [cp.sum_largest(cp.hstack([x, 1]), 2) <= 6], 6),
        (cp.Minimize(3), [], 3),
    ],
)
def test_edges(objective, constraints, value):
    assert cp.Problem(objective, constraints).solve(method="pfgd") == pytest.approx(value, rel=1e-5)


@pytest.mark.skipif(Version(cp.__version__) < Version("1.9"), reason="CVXPY has no empty expressions")
def test_empty_expressions():
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - 1) + cp.norm(x[:0]) + 1), [x[:0] >= 1])
    assert problem.solve(method="pfgd") == pytest.approx(1)


@pytest.mark.parametrize(
    ("cost", "constraints", "message"),
    [
        (cp.normNuc(cp.diag(x)), [], r"no semidefinite cone, which this normnuc needs: normNuc.*in the objective"),
        (0, [cp.log_det(cp.diag(x)) >= 2], r"which this log_det needs.*in the constraint"),
        (0, [cp.diag(x) >> 0], "no PSD constraint"),
        (cp.Variable(name="n", integer=True), [], "no integer variable: n"),
        (cp.trace(cp.Variable((2, 2), PSD=True)), [], "no PSD variable"),
    ],
)
def test_what_does_not_fit_is_named(cost, constraints, message):
    with pytest.raises(cp.SolverError, match=message):
        cp.Problem(cp.Minimize(cost), constraints).solve(method="pfgd")


@pytest.mark.parametrize(
    ("options", "message"),
    [({"solver": cp.SCS}, "solver='SCS'"), ({"nlp": True}, "nlp=True"), ({"max_iters": 5}, "did you mean 'max_iter'")],
)
def test_wrong_options_are_named(options, message):
    with pytest.raises(cp.SolverError, match=message):
        cp.Problem(cp.Minimize(cp.norm(x))).solve(method="pfgd", **options)


def test_cvxpys_own_errors():
    with pytest.raises(cp.DCPError):
        cp.Problem(cp.Maximize(cp.norm(x))).solve(method="pfgd")
    with pytest.raises(cp.error.ParameterError):
        cp.Problem(cp.Minimize(cp.norm(x - cp.Parameter()))).solve(method="pfgd")


def test_options_statistics_and_a_limit(capsys):
    problem = random_model(1, limited="affine")
    with pytest.warns(UserWarning, match="iteration limit"):
        problem.solve(method="pfgd", max_iter=2, pfgd_method="newton", verbose=True)
    stats = problem.solver_stats
    assert (problem.status, stats.solver_name, stats.num_iters) == (cp.USER_LIMIT, "PFGD", 2)
    assert stats.solve_time == stats.extra_stats.seconds["solve"] and stats.setup_time > 0 < problem.compilation_time
    assert np.isfinite(problem.variables()[0].value).all()
    assert "objective" in capsys.readouterr().out


def test_a_problem_is_not_kept_alive():
    problem = random_model(1, limited="affine")
    problem.solve(method="pfgd")
    reference = weakref.ref(problem)
    del problem
    gc.collect()
    assert reference() is None


def test_cvxpy_and_the_frame_libraries_are_imported_only_when_used():
    program = "import sys, pfgd_cli as p; p.solve(p.Problem(gamma=[1])); p.linprog([1]); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout.split()
    assert not {"cvxpy", "pandas", "polars"} & set(loaded)
