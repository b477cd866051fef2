"""Every KKT solver and factorization, against the plain dense solution and against each other."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from mixes import random_mix
from tuned import traced

from pfgd_cli import InputError, Problem, solve
from pfgd_cli.linalg.factors import as_band
from pfgd_cli.linalg.factors.base import graph_from
from pfgd_cli.linalg.factors.dense import Cholesky
from pfgd_cli.linalg.factors.orderings import as_given, hub_work, minimum_degree, nested_dissection, with_hubs_last
from pfgd_cli.linalg.factors.pivoted import Pivoted
from pfgd_cli.linalg.factors.sparse import SparseLDL
from pfgd_cli.linalg.factors.symmetric import Symmetric
from pfgd_cli.linalg.gram.border import SparseGram, dense_gram
from pfgd_cli.linalg.matrix.blocks import DenseBlock
from pfgd_cli.linalg.matrix.operators import ConstraintMatrix, column_of_entries, compiled, dense_columns
from pfgd_cli.model.problem import data_of
from pfgd_cli.solver.kkt.bordered import BorderedEquations
from pfgd_cli.solver.kkt.cg import ConjugateGradients
from pfgd_cli.solver.kkt.chains import ChainSweep
from pfgd_cli.solver.kkt.choice import SOLVERS
from pfgd_cli.solver.kkt.schur import Schur, by_solves
from pfgd_cli.solver.kkt.sparse_system import (
    NormalEquations,
    PivotedAugmentedSystem,
)
from pfgd_cli.solver.kkt.system import Hessian, KKTSystem, Tolerance
from pfgd_cli.solver.standard.form import Scaling, form_of
from pfgd_cli.solver.standard.structure import Structure

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
N = 720


def scattered(rng, m, density):
    return sp.random_array((m, N), density=density, rng=rng) + sp.eye_array(m, N)


def chains(rng, width):
    """Banded blocks of uneven lengths."""
    sizes = [6, 12] * 40
    return sp.block_diag(
        [sum(rng.uniform(1, 2) * sp.eye_array(k - width, k, k=d) for d in range(width + 1)) for k in sizes]
    )


def with_dense_column(rng):
    rows = scattered(rng, 400, 0.002).tolil()
    rows[:, 5] = rng.normal(size=(400, 1))
    return rows


LOCAL_ROWS = {
    "none": lambda rng: sp.csc_array((0, N)),
    "diagonal": lambda rng: sp.kron(sp.eye_array(N // 6), np.ones((1, 6))),
    "banded 1": lambda rng: chains(rng, 1),
    "banded 3": lambda rng: chains(rng, 3),
    "sparse": lambda rng: scattered(rng, 350, 0.002),
    "dense": lambda rng: scattered(rng, 60, 0.1),
    "sparse with a dense column": with_dense_column,
}


def structure_of(A, shared=0, matrix=None, **keys):
    m, n = A.shape
    form = form_of(data_of(Problem(A=sp.csc_array(A), b=0, **keys)))
    return Structure(replace(form, shared=shared, matrix=matrix or form.matrix), Scaling(np.ones(n), np.ones(m)))


def system_of(kind, structure, hessian, **options):
    system = KKTSystem(structure, iter([kind(structure)]))
    system.update(replace(hessian, d=2 * hessian.d), **options)
    system.update(hessian, **options)  # a second factorization reuses the pattern
    return system


def plain_step(A, d, dual_rhs, primal_rhs, hessian):
    matrix = np.block([[np.diag(1 / d) + hessian, -A.T], [A, np.zeros((len(A), len(A)))]])
    return np.split(np.linalg.solve(matrix, np.append(dual_rhs / d, primal_rhs)), [len(d)])


BLOCK_TERMS = [
    {"type": "norm2", "variables": {"stop": 40}, "block_size": 4},
    {"type": "quadratic_form", "variables": {"stop": 60}, "block_size": 2, "Q": [[2, -1], [-1, 2]]},
]


@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize("border", ["none", "sparse", "block"])
@pytest.mark.parametrize("local", LOCAL_ROWS)
def test_steps_match_the_dense_solution(local, border, curved):
    rng = np.random.default_rng(1)
    shared = 20 * (border != "none" or local == "none")
    top, own = sp.random_array((shared, N), density=0.1, rng=rng), LOCAL_ROWS[local](rng)
    m = shared + own.shape[0]
    slacks = sp.eye_array(m, m - 3, k=-3)
    A, matrix = sp.hstack([sp.vstack([top, own]), slacks], "csc"), None
    if border == "block":
        rest = sp.hstack([sp.vstack([sp.csc_array((shared, N)), own]), slacks], "csc")
        matrix = ConstraintMatrix(rest, DenseBlock(top.toarray()))
    structure = structure_of(A, shared, matrix, f=BLOCK_TERMS * curved)
    d, dual_rhs, primal_rhs = rng.uniform(0.1, 10, A.shape[1]), rng.normal(size=A.shape[1]), rng.normal(size=m)
    curvature, hessian = None, 0
    if curved:
        curvature = structure.block_terms.curvature([rng.uniform(0.1, 0.2, 40)], [np.tile([0.5, -9.0], 5)], [])
        hessian = (curvature.Q + curvature.U.T @ sp.diags_array(1 / curvature.E) @ curvature.U).toarray()
    dx, dy = plain_step(A.toarray(), d, dual_rhs, primal_rhs, hessian)

    kinds = [kind for kind in (*SOLVERS, PivotedAugmentedSystem) if not kind.obstacle(structure)]
    assert {kind.name for kind in kinds} >= {"normal", "primal", "augmented"} | (set() if curved else {"cg"})
    for kind in kinds:
        system = system_of(kind, structure, Hessian(d, curvature, lambda: np.ones(len(d))))
        # Unrefined, so that refinement hides nothing.
        step = system.solve(dual_rhs, primal_rhs, Tolerance(np.ones(m), 1e-9, None, refine=False))
        assert abs(step.dx - dx).max() <= 1e-5, kind
        assert abs(step.dy[:m] - dy).max() <= 1e-5 * abs(dy).max(initial=1), kind


def test_ramps_under_hourly_rows_are_solved_as_a_band_under_a_border():
    rng, hours = np.random.default_rng(5), 30
    ramp = sp.eye_array(hours - 1, hours, k=1) - sp.eye_array(hours - 1, hours)
    A = sp.vstack([sp.kron(np.ones((1, 100)), sp.eye_array(hours), "csr"), sp.kron(sp.eye_array(100), ramp, "csr")])
    A = sp.hstack([A, sp.eye_array(A.shape[0], 2900, k=-hours)], "csc")
    d, rhs = 10 ** rng.uniform(-2, 2, A.shape[1]), rng.normal(size=A.shape[0])
    structure = structure_of(A, hours)
    assert BorderedEquations(structure).description == "banded blocks under a dense border"
    assert A @ system_of(BorderedEquations, structure, Hessian(d)).solve(None, rhs).dx == pytest.approx(rhs, abs=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_the_sweep_for_chains_matches_plain_solves(seed):
    """Blocks of uneven lengths, rows in wild units, and neighbours from all but independent to all but equal."""
    rng, hours, blocks = np.random.default_rng(seed), 41, 60
    sizes = rng.integers(hours // 2, hours, blocks)
    ramps = sp.block_diag([sp.eye_array(k, hours, k=1) - sp.eye_array(k, hours) for k in sizes])
    ramps = sp.diags_array(10 ** rng.uniform(-9, 9, sizes.sum())) @ ramps
    d = sp.diags_array(10 ** rng.uniform(-4, 2, hours * blocks) * 1e-30 ** (rng.random(hours * blocks) < 0.3 * seed))
    matrix = ramps @ d @ ramps.T
    local = factored(matrix + 1e-3 * sp.diags_array(matrix.diagonal()), "banded")
    links = sp.csc_array(sp.hstack([sp.eye_array(hours)] * blocks) @ d @ ramps.T)
    sweep = ChainSweep(local, np.cumsum(sizes) - sizes, column_of_entries(links), links.indices, hours)
    found, wanted = sweep(links.data), by_solves(local, links)
    scale = np.sqrt(wanted.diagonal() + 1e-300)
    assert found / scale / scale[:, None] == pytest.approx(wanted / scale / scale[:, None], abs=1e-11)


def test_the_sweep_for_chains_is_exact_where_ramps_between_fixed_ends_are_dependent():
    rng, hours, blocks = np.random.default_rng(0), 30, 40
    ramps = sp.block_diag([sp.eye_array(hours - 1, hours, k=1) - sp.eye_array(hours - 1, hours)] * blocks)
    d = sp.diags_array(rng.uniform(0.5, 2, hours * blocks) * (np.arange(hours * blocks) % 7 > 0))
    matrix = ramps @ d @ ramps.T
    local = factored(matrix + 2e-15 * sp.diags_array(matrix.diagonal()), "banded")
    links = sp.csc_array(sp.hstack([sp.eye_array(hours)] * blocks) @ d @ ramps.T)
    sweep = ChainSweep(local, (hours - 1) * np.arange(blocks), column_of_entries(links), links.indices, hours)
    wanted = links @ np.linalg.pinv(matrix.toarray(), rcond=1e-10, hermitian=True) @ links.T
    assert sweep(links.data) == pytest.approx(wanted, abs=1e-10)


def test_sparse_blocks_are_eliminated_for_a_border():
    """Each region has four totals over its ten zones. Some reach into other regions, and one is empty."""
    rng, regions = np.random.default_rng(0), 20
    zones = [rng.normal(size=(4, 6)) for _ in range(10 * regions)]
    order = rng.permutation(40 * regions)
    matrix = sp.block_diag([zone @ zone.T for zone in zones], format="csr")[order][:, order]
    matrix = matrix + sp.eye_array(len(order))
    local = factored(matrix, "minimum degree")
    reach = np.kron(np.eye(regions) + (rng.random((regions, regions)) < 0.02), np.ones((4, 40)))[:, order]
    reach[7] = 0
    schur = Schur(local)
    for _ in range(2):
        links = reach * rng.normal(size=reach.shape)
        wanted = links @ np.linalg.solve(matrix.toarray(), links.T)
        assert schur(sp.csc_array(links)) == pytest.approx(wanted, abs=1e-10)


@pytest.mark.parametrize(("kind", "shared"), [(NormalEquations, 0), (BorderedEquations, 7)])
def test_refinement_undoes_the_regularization_of_dependent_rows(kind, shared):
    rng = np.random.default_rng(2)
    A = rng.normal(size=(5, 30))
    A = np.vstack([A, A[0] + A[1], np.zeros(30)])
    rhs = A @ rng.normal(size=30)
    system = system_of(kind, structure_of(A, shared), Hessian(np.ones(30)), least_regularization=1e-6)
    assert system.dependent
    assert abs(A @ system.solve(None, rhs).dx - rhs).max() > 1e-7
    step = system.solve(None, rhs, Tolerance(np.ones(7), 1e-13, None))
    assert step.dx == pytest.approx(np.linalg.pinv(A) @ rhs, abs=1e-12)


@pytest.mark.parametrize("bipartite", [False, True])
def test_a_network_in_any_units_is_preconditioned_as_one(bipartite):
    rng, m, n = np.random.default_rng(3), 400, 3000
    ends = np.append(rng.integers(0, m // 2, n), rng.integers(m // 2, m, n))
    A = sp.csc_array((np.repeat([1.0, 1.0 if bipartite else -1.0], n), (ends, np.tile(np.arange(n), 2))))
    A = sp.diags_array(10 ** rng.uniform(-3, 3, m)) @ A
    d = 10 ** rng.uniform(-6, 6, n)
    structure, rhs = structure_of(A), A @ (np.sqrt(d) * rng.normal(size=n))
    solver = ConjugateGradients(structure)
    solver.update(Hessian(d), 1e-15)
    step = solver.solve(None, rhs, Tolerance(abs(A) @ np.sqrt(d), 1e-8, None))
    assert structure.form.matrix.products < 2 * 40
    assert (abs(A @ step.dx - rhs) <= 1e-6 * abs(A) @ np.sqrt(d)).all()


@pytest.mark.parametrize("density", [0.01, 0.1, 0.9])
def test_the_ways_to_form_the_gram_matrix_agree(density):
    rng = np.random.default_rng(3)
    A, d = sp.random_array((40, 3000), density=density, rng=rng, format="csc"), rng.uniform(size=3000)
    wanted = np.tril((A.toarray() * d) @ A.toarray().T)
    for found in (*(SparseGram(A, way=way)(A, d) for way in (None, "blas", "pairs")), dense_gram(A, d)):
        assert np.tril(found) == pytest.approx(wanted, rel=1e-12)


FACTORS = {
    "banded": lambda graph: as_band(graph, graph.size),
    "as given": lambda graph: SparseLDL(graph, as_given(graph)),
    "minimum degree": lambda graph: SparseLDL(graph, minimum_degree(graph)),
    "hubs last": lambda graph: SparseLDL(graph, with_hubs_last(graph)),
    "nested dissection": lambda graph: SparseLDL(graph, nested_dissection(graph)),
    "pivoted": lambda graph: Pivoted(FACTORS["minimum degree"](graph), symmetric=False),
    "pivoted symmetrically": lambda graph: Pivoted(FACTORS["minimum degree"](graph), symmetric=True),
}


def analysed(matrix, kind):
    symmetric, size = Symmetric(matrix, 1), matrix.shape[0]
    symmetric.factors = FACTORS[kind](graph_from(compiled(sp.csc_array(matrix)), np.arange(size, dtype=np.int32), size))
    return symmetric


def factored(matrix, kind):
    symmetric = analysed(matrix, kind)
    assert symmetric.factor(matrix.diagonal(), symmetric.values)
    return symmetric.factors


def test_hubs_that_would_hold_up_minimum_degree_come_last():
    rng, leaves, hubs = np.random.default_rng(0), 30_000, 100
    links = sp.coo_array((np.ones(2 * leaves), (np.arange(2 * leaves) // 2, rng.integers(hubs, size=2 * leaves))))
    matrix = sp.block_array([[None, links.T], [links, None]], format="csc")
    graph = graph_from(compiled(matrix), np.arange(hubs + leaves, dtype=np.int32), hubs + leaves)
    order = with_hubs_last(graph)
    assert sorted(order[-hubs:]) == list(range(hubs))
    assert hub_work(graph) == (np.diff(graph.starts)[:hubs] ** 2).sum()
    assert SparseLDL(graph, order).tree.entries <= graph.size + graph.edges + hubs**2 / 2


def test_many_fairly_long_columns_are_kept_out_of_a_large_product_but_not_of_a_small_one():
    counts = np.r_[np.arange(60, 260), np.full(5000, 2)]
    assert dense_columns(counts, 30_000, spare=1500).sum() == 200
    assert dense_columns(counts, 400, spare=20).sum() < 150


def grid(side):
    line = sp.diags_array([-1.0, 2.1, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    return sp.kronsum(line, line, "csr")


@pytest.mark.parametrize("definite", [True, False])
@pytest.mark.parametrize("kind", FACTORS)
def test_each_factorization(kind, definite):
    matrix = grid(20)
    if not definite and kind != "banded":
        matrix = sp.block_array([[matrix, sp.eye_array(400)], [sp.eye_array(400), -matrix]], format="csr")
    rhs = np.random.default_rng(4).normal(size=(matrix.shape[0], 2))
    symmetric, diagonal = analysed(matrix, kind), matrix.diagonal()
    values = symmetric.values
    assert symmetric.factor(3 * diagonal, 3 * values)
    assert not symmetric.factor(diagonal, np.where(np.arange(len(values)) == 50, np.nan, values))
    assert symmetric.factor(diagonal, values)
    assert matrix @ symmetric.solve(rhs[:, 0].copy()) == pytest.approx(rhs[:, 0])
    assert matrix @ symmetric.factors.solve_columns(rhs) == pytest.approx(rhs)


def test_a_zero_pivot_in_a_later_factorization_is_noticed():
    symmetric = Symmetric(sp.csr_array([[2.0, 1], [1, 2]]), 1)
    assert symmetric.factor(np.full(2, 2.0), np.ones(1)) and symmetric.factors.least_pivot > 0.1
    assert symmetric.factor(np.ones(2), np.ones(1)) and symmetric.factors.least_pivot < 1e-14
    assert np.sum(symmetric.solve(np.ones(2))) == pytest.approx(1)


def test_a_large_dense_matrix_is_factored_in_panels_alike():
    rng, size = np.random.default_rng(7), 1100
    u = rng.normal(size=(size, 3))
    matrix = u @ u.T + np.eye(size)
    assert matrix @ Cholesky(matrix.copy(), longest_call=0).solve(u[:, 0].copy()) == pytest.approx(u[:, 0])


def test_fill_is_told_from_the_pattern():
    """Both have as many entries, and one has locality."""
    rng, size = np.random.default_rng(8), 3600
    scattered = sp.random_array((size, size), density=10 / size, rng=rng)
    shuffled = grid(60)[order := rng.permutation(size)][:, order]
    assert Symmetric(scattered + scattered.T, 20).factors.cost.bytes > 2e7
    assert Symmetric(shuffled @ shuffled, 20).factors.cost.bytes < 1e7


@pytest.mark.parametrize("seed", range(12))
def test_whole_solves_agree_whichever_solver_is_forced(seed):
    keys = random_mix(seed, blocks=seed % 2) | {"misfit": {"type": "huber", "rows": [0]}}
    wanted = traced(keys, tol=1e-8)[0]
    without_blocks = () if seed % 2 else ("cg",)
    for kkt in ("normal", "primal", "augmented", *without_blocks):
        result, records = traced(keys, kkt=kkt, tol=1e-8)
        assert {record["kkt"] for record in records} == {result.kkt} == {kkt}
        assert result.objective == pytest.approx(wanted.objective, rel=1e-7)


@pytest.mark.parametrize(
    ("kkt", "keys", "cause"),
    [
        ("primal", {}, "no row has a misfit"),
        ("cg", {"sets": {"type": "ball"}}, "no 2-norms"),
        ("normal", {"A": sp.linalg.aslinearoperator(np.eye(2))}, "operator"),
    ],
)
def test_a_solver_that_cannot_take_the_problem_says_why(kkt, keys, cause):
    with pytest.raises(InputError, match=cause):
        solve(Problem(**{"A": [[1, 1], [1, -1]], "b": [1, 0], "f": {"type": "quadratic"}} | keys), kkt=kkt)


def test_conjugate_gradients_take_an_operator():
    A = np.random.default_rng(9).normal(size=(10, 40))
    keys = {"A": sp.linalg.aslinearoperator(A), "b": 1, "f": {"type": "quadratic"}}
    result = traced(keys, method="newton", tol=1e-9)[0]
    assert result.kkt == "cg"
    assert result.x == pytest.approx(np.linalg.pinv(A) @ np.ones(10), abs=1e-7)
