"""gradient, fast, switching and lbfgs with their default rules."""

import numpy as np
import pytest
import scipy.sparse as sp
from pytest import approx
from scipy.fft import dct, idct
from scipy.optimize import linprog
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from tuned import traced

from benchmarks import paper
from benchmarks.paper_rates import dual_of
from pfgd_cli import CustomSet, Problem, solve
from pfgd_cli.app.families import generate
from pfgd_cli.linalg.matrix.blocks import OperatorBlock
from pfgd_cli.solver.engine.plan import Tuning
from pfgd_cli.solver.engine.solving import solve_tuned
from pfgd_cli.solver.methods.smoothed_dual.lbfgs import QuasiNewtonSteps

each_method = pytest.mark.parametrize("method", ["gradient", "fast", "switching", "lbfgs"])


def solved(keys, method, tol=1e-6, **options):
    result = solve(Problem(**keys) if isinstance(keys, dict) else keys, method=method, tol=tol, **options)
    assert (result.status, result.method) == ("optimal", method)
    return result


def sparse_recovery(seed=0):
    return generate("basis_pursuit", rows=60, columns=200, seed=seed)


@each_method
def test_basis_pursuit_agrees_with_a_linear_program_and_has_exact_zeros(method):
    keys, records = sparse_recovery(), []
    program = linprog(np.ones(400), A_eq=np.hstack([keys["A"], -keys["A"]]), b_eq=keys["b"], bounds=(0, 3))
    result = solved(keys, method, on_iteration=records.append)
    assert result.x == approx(program.x[:200] - program.x[200:], abs=1e-4)
    assert np.count_nonzero(result.x) <= 60 and result.iterations < 1000
    assert max(record["bound"] for record in records) <= program.fun + 1e-9
    phases = list(dict.fromkeys(record["phase"] for record in records))
    assert phases == (["gradient", "fast"] if method == "switching" else [method])
    t, sigma = np.transpose([(record["t"], record["sigma"]) for record in records])
    assert t[1:] == approx(t[:-1] * (1 - sigma[1:]), rel=1e-12, abs=0)


@pytest.mark.parametrize(("method", "tol"), [("gradient", 1e-3), ("fast", 1e-6), ("lbfgs", 1e-6)])
def test_linear_and_curved_costs_together(method, tol):
    """Without the window, g's condition number grows like 1 / t here, and these take 50,000 steps."""
    keys = generate("exp_l1", rows=60, columns=200)
    result = solved(keys, method, tol, max_iter=8000)
    assert result.objective == approx(solved(keys, "newton", 1e-9).objective, rel=2 * tol)


@each_method
@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_water_filling_in_any_units_and_with_a_stand_in_bound(method, unit):
    weights, sizes = np.array([1.0, 2, 5]), np.array([unit, 1, 1 / unit])
    keys = {"A": [unit / sizes], "row_bounds": {"upper": 4 * unit}, "bounds": {"lower": 0, "upper": 1e11 * sizes}}
    result = solved(keys | {"sense": "maximize", "f": {"type": "log", "weight": weights / unit}}, method)
    assert result.x == approx(weights / 2 * sizes, rel=1e-2, abs=0)
    assert result.y == approx([2 / unit**2], rel=1e-2, abs=0)


@each_method
def test_an_optimum_far_outside_the_artificial_box(method):
    f = [{"type": "quadratic", "weight": [1e-4, 0, 0]}, {"type": "linear", "weight": [0, -1, 1]}]
    result = solved({"A": [[1, -1, 0], [0, 0, 1]], "b": [1, 1], "bounds": {"lower": [0, None, 0]}, "f": f}, method)
    assert result.x == approx([1e4, 1e4 - 1, 1], rel=2e-3)


@each_method
def test_rows_that_no_point_of_the_artificial_box_meets(method):
    """One variable must be 300 times as large as the row suggests."""
    keys = {"A": np.ones((1, 300)), "b": [300], "bounds": {"lower": 0, "upper": [None] + [0.01] * 299}}
    assert solved(keys | {"f": {"type": "quadratic"}}, method).x[0] == approx(300 - 2.99, rel=1e-5)


@each_method
def test_rows_that_force_variables_to_zero(method):
    keys = {"A": [[1, 1, 0], [1, 0, 0], [0, 1, 1]], "b": [3, 3, 2], "f": {"type": "entropy"}}
    assert solved(keys, method).x == approx([3, 0, 2], abs=1e-4)


class Disc(CustomSet):
    nu = 1

    def interior_point(self, which):
        return np.zeros(2)

    def barrier(self, x, which):
        room = 1 - (x * x).sum(axis=1)
        gradient = 2 * x / room[:, None]
        return -np.log(room), gradient, gradient[:, :, None] * gradient[:, None] + 2 * np.eye(2) / room[:, None, None]


@each_method
@pytest.mark.parametrize(
    "more",
    [
        {"sets": [{"type": "ball", "block_size": 2}]},
        {"sets": [{"type": "ball", "block_sizes": [2, 4], "norm": 1, "radius": [1, 2]}]},
        {"sets": [{"type": Disc(), "block_size": 2}]},
        {"sets": [{"type": "simplex", "block_size": 3}], "bounds": {"upper": [1, 1, 1, 1 / 3, 1 / 3, 1 / 3]}},
        {"sets": [{"type": "polyhedron", "variables": [1, 4], "A": [[1, -1]], "b": 0}]},
        {"f": {"type": "norm2", "block_size": 2}},
        {"f": {"type": "quadratic_form", "block_size": 2, "Q": [[2, 1], [1, 1]]}},
        {"misfit": {"type": "ball", "radius": 0.2}},
    ],
)
def test_sets_and_block_terms_agree_with_newton(method, more):
    rng = np.random.default_rng(1)
    A, f = rng.standard_normal((2, 6)), [{"type": "quadratic", "center": 2 * rng.standard_normal(6)}]
    keys = {"A": A, "b": A.sum(axis=1) / 3, "gamma": 0.1} | more | {"f": f + [more["f"]] if "f" in more else f}
    result, reference = solved(keys, method, 1e-5), solved(keys, "newton", 1e-7)
    assert result.objective == approx(reference.objective, rel=2e-5)
    assert result.x == approx(reference.x, abs=1e-2)


@each_method
def test_infeasible_and_unbounded_problems_are_found_out(method):
    def status(**keys):
        return solve(Problem(**keys), method=method, max_iter=2000).status

    assert status(A=[[1, 1]], b=[3], bounds={"lower": 0, "upper": 1}, gamma=1) == "infeasible"
    assert status(A=[[1, -1], [1, -1]], b=[1, 2], gamma=1) == "infeasible"
    assert status(A=[[1, 1]], b=[1], bounds={"upper": 0.2}, sets=[{"type": "simplex"}]) == "infeasible"
    assert status(A=[[1, -1]], b=[1], f={"type": "linear"}) == "unbounded"


@pytest.mark.parametrize(("seed", "max_iter"), [(0, 2000), (5, 4000), (11, 4000)])
def test_slight_conflicts_of_an_operator_are_proved(seed, max_iter):
    """The search for the proof stalls short of its tolerance."""
    rng = np.random.default_rng(seed)
    A, x = rng.standard_normal((5, 12)), rng.uniform(0.2, 1, 12)
    A = np.vstack([A, A[0] + A[1]])
    dependent = {"A": aslinearoperator(A), "b": A @ x + np.eye(6)[5] / 1000, "f": {"type": "quadratic"}}
    beyond = {"A": aslinearoperator(np.ones((1, 4))), "b": [8.001], "bounds": {"lower": 0, "upper": 2}, "gamma": 1}
    for keys in (dependent, beyond):
        result = solve(Problem(**keys), max_iter=max_iter)
        assert result.status == "infeasible"
        assert sum(abs(item["change"]) for item in result.conflict) == approx(1e-3, rel=0.1)


@each_method
@pytest.mark.parametrize("family", ["dispatch", "matching"])
def test_two_threads_give_the_answer_of_one(method, family):
    keys = generate(family, 0.003)
    reference = solved(keys, "newton", threads=1)
    result = traced(keys, Tuning(min_columns_per_worker=10), method=method, tol=1e-2, threads=2)[0]
    assert result.objective == approx(reference.objective, rel=2e-2)


def test_two_threads_take_the_printed_steps_of_one():
    problem, traces = Problem(**generate("dispatch", 0.003)), {1: [], 2: []}
    for threads, trace in traces.items():
        solve_tuned(
            problem,
            Tuning(min_columns_per_worker=10),
            method="gradient",
            literal=True,
            max_iter=3,
            threads=threads,
            on_iteration=trace.append,
        )
    for name in ("t", "c_A", "g"):
        assert [record[name] for record in traces[2]] == approx([record[name] for record in traces[1]], rel=1e-5)


@each_method
def test_a_warm_start_saves_steps(method):
    keys = generate("calibration", 0.003)
    first, keys["b"] = solved(keys, method), keys["b"] * 1.001
    cold, warm = solved(keys, method), solved(keys, method, warm_start=first)
    assert warm.objective == approx(cold.objective, rel=2e-6)
    assert warm.iterations < 0.7 * cold.iterations


@each_method
def test_a_warm_start_from_the_optimum_keeps_its_support(method):
    keys = sparse_recovery()
    first = solved(keys, "newton")
    again = solved(keys, method, warm_start=first)
    assert again.iterations <= 2 and again.x == approx(first.x, abs=1e-6)


@each_method
def test_an_operator_gives_the_answer_of_its_matrix(method):
    keys = sparse_recovery(1)
    assert solved(keys | {"A": aslinearoperator(keys["A"])}, method).x == approx(solved(keys, "newton").x, abs=1e-4)


def test_auto_recovers_a_signal_from_rows_of_a_cosine_transform():
    rng, n = np.random.default_rng(0), 4096
    rows, signal = rng.choice(n, n // 4, replace=False), rng.standard_normal(n) * (rng.random(n) < 0.01)
    A = LinearOperator(
        (len(rows), n),
        matvec=lambda x: dct(x, norm="ortho")[rows],
        rmatvec=lambda y: idct(np.bincount(rows, y, n), norm="ortho"),
    )
    result = solve(Problem(A=A, b=A @ signal, gamma=1))
    assert (result.status, result.method) == ("optimal", "lbfgs")
    assert np.linalg.norm(result.x - signal) <= 1e-5 * np.linalg.norm(signal)


def test_probes_see_rows_of_one_size_as_even_and_keep_an_odd_one():
    sizes = np.append(1e-3, np.ones(4999))
    found = OperatorBlock(aslinearoperator(sp.diags_array(sizes))).mapped_dot(np.square, np.ones(5000))
    assert found[1:].max() < 2 * found[1:].min()  # the raw estimates differ by a factor of 30
    assert found[1:].mean() == approx(1, rel=0.05)
    assert 1e-7 < found[0] < 1e-5


def test_the_direction_is_that_of_the_bfgs_updates():
    rng, m = np.random.default_rng(0), 4
    steps = QuasiNewtonSteps(dual_of(Problem(A=np.eye(m), b=np.ones(m))))
    steps.measure_by(rng.uniform(1, 2, m))
    pairs = [(move, move * rng.uniform(1, 3, m)) for move in rng.standard_normal((23, m))]
    for pair in pairs:
        steps.remember(*pair)
    inverse, gradient = np.diag(steps.metric), rng.standard_normal(m)
    for s, w in pairs[-20:]:
        left = np.eye(m) - np.outer(s, w) / (s @ w)
        inverse = left @ inverse @ left.T + np.outer(s, s) / (s @ w)
    assert steps.direction(gradient) == approx(-inverse @ gradient)


def test_the_experiments_write_their_table_and_plots(tmp_path):
    pytest.importorskip("matplotlib")
    paper.main(["--sizes", "10x30", "--steps", "20", "--out-dir", str(tmp_path)])
    rows = [[cell.strip() for cell in line.split("|")] for line in (tmp_path / "table.md").read_text().splitlines()[4:]]
    errors = [float(row[8]) for row in rows if "literal" not in row[3]]
    assert len(rows) == 18 and len(errors) == 10 and max(errors) < 2e-3
    assert sorted(path.name for path in tmp_path.glob("*.png")) == ["exp.png", "zero.png"]
