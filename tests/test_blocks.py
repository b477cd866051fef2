"""Blocks under linking rows and columns: on several shards, in the paper's methods, and with unlikely scenarios."""

import numpy as np
import pytest
import scipy.sparse as sp
from pytest import approx
from scipy.optimize import linprog
from tuned import traced

from benchmarks import programs
from pfgd_cli import Problem, load, solve
from pfgd_cli.kernels.substitution import substituted
from pfgd_cli.linalg.factors import analyse
from pfgd_cli.linalg.factors.base import Graph
from pfgd_cli.linalg.factors.orderings import _amd
from pfgd_cli.linalg.factors.patterns import by_patterns
from pfgd_cli.linalg.factors.sparse import SparseLDL
from pfgd_cli.linalg.matrix.operators import by_columns, compiled
from pfgd_cli.model.options import Options
from pfgd_cli.model.problem import data_of
from pfgd_cli.solver.engine import describe
from pfgd_cli.solver.engine.partition import partition
from pfgd_cli.solver.engine.plan import Tuning
from pfgd_cli.solver.engine.shards import Shards
from pfgd_cli.solver.kkt.blocks import BlockEquations
from pfgd_cli.solver.kkt.system import Hessian
from pfgd_cli.solver.standard.form import Scaling, form_of
from pfgd_cli.solver.standard.multiplicity import multiplicities
from pfgd_cli.solver.standard.scenarios import scenario_counts
from pfgd_cli.solver.standard.structure import Structure
from pfgd_cli.support.parallel.threads import run_shards

SHARDED = Tuning(min_columns_per_worker=20, may_regroup=False)
LINKS = 3


def flat(seed, blocks=60, linking_rows=0, links_last=False):
    """A feasible linear program. Each block has 3 rows and 6 columns that reach any sides. 3 columns link them."""
    rng = np.random.default_rng(seed)
    own = sp.block_diag([np.hstack([W, -W * rng.uniform(0.5, 2, 3)]) for W in rng.normal(size=(blocks, 3, 3))])
    A = sp.hstack([rng.normal(size=(3 * blocks, LINKS)), own])
    A = sp.csc_array(sp.vstack([A, rng.random((linking_rows, A.shape[1]))]))
    A = A[:, ::-1] if links_last else A
    costs = A.T @ rng.normal(size=A.shape[0]) + rng.random(A.shape[1])
    return {"A": A, "b": A @ rng.random(A.shape[1]), "bounds": {"lower": 0}, "f": [{"type": "linear", "weight": costs}]}


def on_shards(keys, threads=3, **options):
    """The checked result of a solve with copies of linking columns, which may not go on in one shard."""
    problem = keys if isinstance(keys, Problem) else Problem(**keys)
    parts = partition(form_of(data_of(problem)), Options(threads=threads), SHARDED)
    assert parts.links and len(parts.columns) == threads
    return traced(problem, SHARDED, threads=threads, **options)[0]


def least(problem):
    """Of a linear program, by HiGHS."""
    data = data_of(problem)
    costs = form_of(data).pieces.slope
    A, upper, lower = sp.csr_array(data.A), np.isfinite(data.row_upper), np.isfinite(data.row_lower)
    sides = np.append(data.row_upper[upper], -data.row_lower[lower])
    return linprog(costs, sp.vstack([A[upper], -A[lower]]), sides, bounds=np.c_[data.lower, data.upper]).fun


def graph_of(matrix):
    pattern = sp.csr_array(matrix - sp.diags_array(matrix.diagonal()))
    pattern.eliminate_zeros()
    return Graph(pattern.indptr.astype(np.int32), pattern.indices.astype(np.int32))


@pytest.mark.parametrize("links", [1, 4, 150])
def test_a_factorization_that_stops_at_a_border_leaves_the_schur_complement(links):
    rng, size = np.random.default_rng(links), 300
    root = sp.random_array((size, size), density=0.01, rng=rng)
    matrix = sp.csr_array(root @ root.T + sp.eye_array(size))
    border = rng.choice(size, links, replace=False).astype(np.int32)
    factor = analyse(graph_of(matrix), border=border)
    lower = sp.coo_array(sp.tril(matrix))
    factor.values[:] = 0
    factor.values[factor.storage.slots(lower.row.astype(np.int32), lower.col.astype(np.int32))] = lower.data
    assert factor.factor(np.ones(size))
    inverse, rhs = np.linalg.inv(matrix.toarray()), rng.normal(size=size)
    complement = np.linalg.inv(inverse[np.ix_(border, border)])
    assert factor.schur_complement() == approx(np.tril(complement), abs=1e-10)
    assert factor.solve(rhs, lambda left: np.linalg.solve(complement, left)) == approx(inverse @ rhs)


def test_a_substitution_is_the_dense_one_without_what_cancels():
    rng = np.random.default_rng(0)
    shapes = (90, 40), (90, 10), (10, 40)
    staying, leaving, defining = (rng.integers(-2, 3, shape) * (rng.random(shape) < 0.3) / 10 for shape in shapes)
    staying[:, 0] = leaving @ defining[:, 0] * (1 + 1e-15)
    found = by_columns(90, *substituted(*(compiled(sp.csc_array(one)) for one in (staying, leaving, defining)), 1e-14))
    assert found.has_sorted_indices and found.indptr[1] == 0
    assert found.toarray() == approx(staying - leaving @ defining)


def test_blocks_of_one_pattern_share_an_order_that_fills_no_more():
    rng = np.random.default_rng(0)
    kinds = [sp.random_array((size, size), density=0.1, rng=rng) + sp.eye_array(size, k=1) for size in (20, 25)]
    links = [rng.random((kind.shape[0], 4)) < 0.15 for kind in kinds]
    picks = rng.integers(2, size=200)
    inner, outer = sp.block_diag([kinds[k] for k in picks]), sp.csr_array(np.vstack([links[k] for k in picks]))
    graph = graph_of(sp.block_array([[inner + inner.T, outer], [outer.T, None]]))
    ordered = []
    order = by_patterns(graph, lambda small: ordered.append(small.size) or _amd(small))
    assert ordered[0] < 100 and sorted(order) == list(range(graph.size))
    assert SparseLDL(graph, order).tree.entries <= 1.05 * SparseLDL(graph, _amd(graph)).tree.entries
    assert by_patterns(graph_of(inner + inner.T), _amd) is None


@pytest.mark.parametrize("fixed", ["none", "an original", "a copy"])
def test_a_step_on_shards_is_the_dense_solution_with_the_copies(fixed):
    whole = form_of(data_of(Problem(**flat(0, linking_rows=2))))
    parts = partition(whole, Options(threads=3), SHARDED)
    shards = Shards(
        whole, parts.columns, [parts.layout.rows_of(whole, own) for own in parts.columns], links=parts.links
    )

    @np.errstate(all="ignore")
    def step(comm):
        form, rng = shards.shard(comm.rank, 2, comm), np.random.default_rng(comm.rank)
        d = rng.lognormal(size=form.n)
        d[0] *= (fixed, comm.rank) != ("an original", 0)
        d[-1] *= (fixed, comm.rank) != ("a copy", 1)
        dual_rhs, primal_rhs = d * rng.normal(size=form.n), form.combined(rng.normal(size=form.m))
        solver = BlockEquations(Structure(form, Scaling(np.ones(form.n), np.ones(form.m))))
        assert solver.update(Hessian(d), 1e-16).succeeded
        found = solver.solve(dual_rhs, primal_rhs, None)
        return form, d, dual_rhs, primal_rhs, found, form.activity(found.dx), solver.description

    for form, d, dual_rhs, primal_rhs, found, activity, description in run_shards(step, 3, None):
        assert description == "sparse blocks under 5 links" and form.shared == 2 + 2 * LINKS
        assert found.price == approx(form.matrix.tdot(found.dy))
        assert found.dx - d * found.price == approx(dual_rhs, abs=1e-7)
        assert activity == approx(primal_rhs, abs=1e-7) and found.image == approx(activity, abs=1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_linear_programs_under_linking_columns_and_rows(seed):
    problem = Problem(**flat(seed, linking_rows=2 * (seed % 2), links_last=seed % 4 > 1))
    result = on_shards(problem, threads=2 + seed // 4)
    assert result.objective == approx(least(problem), rel=1e-9)
    assert result.z == approx(solve(problem).z, abs=1e-6)


@pytest.mark.parametrize(
    "more",
    [
        {"f": {"type": "quadratic", "center": 1}, "gamma": 30},
        {"f": {"type": "entropy"}},
        {"f": {"type": "quadratic_form", "variables": [0, 1, 2], "Q": np.eye(3) + 1, "weight": 50}},
        {"sets": {"type": "ball", "variables": [0, 1, 2], "radius": 0.1}},
        {"sets": {"type": "simplex", "variables": [0, 1, 2], "total": 1}},
        {"bounds": {"lower": 0, "upper": np.append([0, 0.01], np.full(361, np.inf))}},
        {"bounds": {"lower": np.append([-np.inf] * 3, np.zeros(360))}, "f": {"type": "quadratic"}},
    ],
    ids=["kinks", "entropy", "Q", "ball", "simplex", "fixed", "free"],
)
def test_linking_columns_may_have_any_terms_and_sets(more):
    keys = flat(1)
    keys |= more | {"f": keys["f"] + [more["f"]] if "f" in more else keys["f"]}
    result, alone = on_shards(keys), solve(Problem(**keys), threads=1)
    assert result.objective == approx(alone.objective, rel=1e-7)
    assert result.x[:LINKS] == approx(alone.x[:LINKS], abs=1e-5)


def test_a_warm_start_reaches_the_copies():
    keys = flat(2)
    cold = on_shards(keys)
    warm = on_shards(keys, warm_start=cold)
    assert warm.objective == approx(cold.objective) and warm.iterations < cold.iterations / 2


def test_blocks_that_disagree_on_a_linking_column_are_a_conflict_of_their_own_rows():
    keys = flat(3)
    extra = sp.lil_array((2, keys["A"].shape[1]))
    extra[0, [0, LINKS]] = 1, 1  # with the first block: at most 1
    extra[1, [0, -1]] = 1, -1  # with the last: at least 2
    sides = {"lower": np.append(keys["b"], [-np.inf, 2]), "upper": np.append(keys["b"], [1, np.inf])}
    keys |= {"A": sp.vstack([keys["A"], extra]), "b": None, "row_bounds": sides}
    result = on_shards(keys, status="infeasible")
    assert np.flatnonzero(result.certificate).tolist() == [180, 181]
    assert sum(abs(entry["change"]) for entry in result.conflict) == approx(1)


def test_a_ray_through_a_linking_column():
    rows = 150
    A = sp.hstack([np.ones((rows, 1)), sp.kron(sp.eye_array(rows), [[-1, 1, 1]])])
    costs = np.append(-2, np.tile([1 / rows, 1, 1], rows))
    result = on_shards(
        {"A": A, "b": 1, "bounds": {"lower": 0}, "f": {"type": "linear", "weight": costs}}, status="unbounded"
    )
    assert result.certificate[0] > 0 and A @ result.certificate == approx(0, abs=1e-12)


@pytest.mark.parametrize("name", programs.PROGRAMS)
def test_the_benchmarks_programs_on_one_shard_and_on_two(name, tmp_path):
    problem = load(programs.write(name, tmp_path, 20))
    optimum = least(problem)
    assert traced(problem)[0].objective == approx(optimum, rel=1e-7)
    assert on_shards(problem, threads=2).objective == approx(optimum, rel=1e-7)


def test_each_variable_counts_the_scenarios_below_its_node(tmp_path):
    data = data_of(load(programs.write("inventory", tmp_path, 27)))
    counts = dict(zip(data.variables.names, scenario_counts(data.A, data.parts.spans), strict=True))
    assert [counts[name] for name in ("make0_0", "2.keep1_4", "2.3.miss2_1", "3.1.2.make3_0")] == [27, 9, 3, 1]


def test_the_barrier_of_a_linking_column_weighs_more_in_a_flat_problem_too():
    A = sp.hstack([np.ones((100, 1)), sp.kron(sp.eye_array(100), np.ones((1, 12)))], "csc")
    assert multiplicities(form_of(data_of(Problem(A=A, b=1)))) == approx([101, *[1] * 1200])
    assert multiplicities(form_of(data_of(Problem(A=A[:, 1:], b=1)))) is None


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("curvature", [0, 0.1])
def test_an_unlikely_scenarios_decisions_are_as_right_as_a_likely_ones(curvature, threads):
    """Each scenario buys from the cheapest of three limited sources what the shared stock leaves open."""
    rng, count = np.random.default_rng(0), 60
    weights, needs = np.geomspace(1, 1e-8, count), rng.uniform(10, 30, count)
    weights /= weights.sum()
    prices = np.array([rng.permutation([2.0, 4.0, 6.0]) for _ in needs])
    parts = [
        {
            "weight": weight,
            "problem": {
                "variable_names": ["stock", "a", "b", "c"],
                "A": [[1, 1, 1, 1]],
                "row_bounds": {"lower": need},
                "bounds": {"lower": 0, "upper": 10},
                "f": [{"type": "linear", "weight": [3, *own]}, {"type": "quadratic", "weight": curvature}],
            },
        }
        for weight, need, own in zip(weights, needs, prices, strict=True)
    ]
    problem = Problem(parts=parts, shared_variables=["stock"])
    result = on_shards(problem, threads) if threads > 1 else solve(problem)
    left = needs - result.x[0]
    bought = np.clip(left[:, None] - 10 * (prices / 2 - 1), 0, 10)
    assert result.x[1:].reshape(count, 3) == approx(bought, abs=1e-7)
    marginal = np.where(left > 0, 2 * (1 + left // 10) + curvature * (left % 10), 0)
    is_clear = abs(left - 10 * np.round(left / 10)) > 1e-6
    assert (result.y / weights)[is_clear] == approx(marginal[is_clear], abs=1e-6)


def plants(count=12, hours=6):
    """Each has limits on its ramps and its fuel, and together they meet each hour's demand."""
    rng = np.random.default_rng(0)
    own = np.vstack([np.diff(np.eye(hours), axis=0), np.ones(hours)])
    part = {
        "row_names": [f"demand[{hour}]" for hour in range(hours)] + [f"own{row}" for row in range(hours)],
        "A": np.vstack([np.eye(hours), own]),
        "row_bounds": {
            "lower": [0] * hours + [-1] * (hours - 1) + [0],
            "upper": [0] * hours + [1] * (hours - 1) + [40],
        },
        "bounds": {"lower": 0, "upper": 10},
    }
    costs = [{"type": "quadratic", "weight": rng.uniform(0.1, 1), "center": -rng.uniform(0, 20)} for _ in range(count)]
    demand = count * (5 + np.cumsum(rng.uniform(-0.9, 0.9, hours)))
    return Problem(parts=[{"problem": part | {"f": cost}} for cost in costs], shared_rows=["demand[*]"], b=demand)


@pytest.mark.parametrize("method", ["gradient", "fast", "switching", "lbfgs"])
@pytest.mark.parametrize("is_flat", [False, True])
def test_the_papers_methods_price_only_the_linking_rows(method, is_flat):
    problem = plants()
    optimum = solve(problem).objective
    if is_flat:
        problem = problem.replace(constant=0)
        assert not data_of(problem).parts
    found = describe(problem)
    assert (found["blocks"], found["linking_rows"], found["linking_columns"]) == (12, 6, 0)
    result = traced(problem, method=method, tol=1e-3)[0]
    assert result.objective == approx(optimum, rel=2e-3) and result.iterations < 100
    data = data_of(problem)
    first = solve(problem, method=method, max_iter=1).row_activity[6:]
    assert first == approx(np.clip(first, data.row_lower[6:], data.row_upper[6:]), abs=1e-9)
