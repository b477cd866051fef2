"""Every fast way to solve Newton's system, against the plain dense solution."""

import numpy as np
import pytest
import scipy.sparse as sp

from pfgd_cli.kkt.chains import ChainSweep
from pfgd_cli.kkt.local import Curvature
from pfgd_cli.kkt.pivoted import PivotedSystem
from pfgd_cli.kkt.schur import Schur, by_solves
from pfgd_cli.kkt.system import NewtonSystem
from pfgd_cli.linalg import factors
from pfgd_cli.linalg.gram import SparseGram, dense_gram
from pfgd_cli.linalg.heads import DenseHead
from pfgd_cli.linalg.operators import ConstraintMatrix
from pfgd_cli.linalg.pairs import ChangingPairs, FixedPairs
from pfgd_cli.parallel.communicator import Communicator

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


def plain_step(A, d, push, rest, hessian):
    matrix = np.block([[np.diag(1 / d) + hessian, -A.T], [A, np.zeros((len(A), len(A)))]])
    return np.split(np.linalg.solve(matrix, np.append(push / d, rest)), [N])


@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize("border", ["none", "sparse", "head"])
@pytest.mark.parametrize("local", LOCAL_ROWS)
def test_steps_match_the_dense_solution(local, border, curved):
    rng = np.random.default_rng(1)
    shared = 0 if border == "none" else 20
    top, own = sp.random_array((shared, N), density=0.1, rng=rng), LOCAL_ROWS[local](rng)
    A = sp.vstack([top, own], "csc")
    matrix = ConstraintMatrix(A)
    if border == "head":
        matrix = ConstraintMatrix(sp.vstack([sp.csc_array((shared, N)), own], "csc"), DenseHead(top.toarray()))
    d, push, rest = rng.uniform(0.1, 10, N), rng.normal(size=N), rng.normal(size=A.shape[0])
    curvature, hessian = None, 0
    if curved:
        U = sp.csc_array(sp.kron(sp.eye_array(10, N // 4), rng.uniform(0.1, 0.2, (1, 4))).toarray())
        Q = sp.csc_array(sp.block_diag([[[2, -1], [-1, 2]]] * 30 + [sp.csc_array((N - 60, N - 60))]), dtype=float)
        curvature = Curvature(U, np.tile([0.5, -9.0], 5), Q, convex_rows=False)
        hessian = (Q + U.T @ sp.diags_array(1 / curvature.E) @ U).toarray()
    dx, dy = plain_step(A.toarray(), d, push, rest, hessian)

    for system in (NewtonSystem(matrix, shared, Communicator(), curvature), PivotedSystem(matrix, np.ones(N))):
        system.factor(2 * d, curvature)
        system.factor(d, curvature)  # a second factorization reuses the pattern
        step = system.solve(push, rest)  # unrefined, so that refinement hides nothing
        assert step.dx == pytest.approx(dx, abs=1e-5)
        assert step.unknowns[: len(dy)] == pytest.approx(dy, abs=1e-5 * abs(dy).max(initial=1))
        if not curved and local != "none" and isinstance(system, NewtonSystem):
            assert system.description.startswith(local.split()[0])


def test_ramps_under_hourly_rows_take_the_sweep_for_chains():
    rng, hours = np.random.default_rng(5), 30
    ramp = sp.eye_array(hours - 1, hours, k=1) - sp.eye_array(hours - 1, hours)
    A = sp.vstack([sp.kron(np.ones((1, 100)), sp.eye_array(hours), "csr"), sp.kron(sp.eye_array(100), ramp, "csr")])
    A = sp.hstack([A, sp.eye_array(A.shape[0], 2900, k=-hours)], "csc")
    d, rest = 10 ** rng.uniform(-2, 2, A.shape[1]), rng.normal(size=A.shape[0])
    system = NewtonSystem(ConstraintMatrix(A), hours, Communicator())
    system.factor(d)
    assert isinstance(system._local.schur._sweep, ChainSweep)
    assert A @ system.solve(np.zeros(len(d)), rest).dx == pytest.approx(rest, abs=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_the_sweep_for_chains_matches_plain_solves(seed):
    """Blocks of uneven lengths, rows in wild units, and neighbours from all but independent to all but equal."""
    rng, hours, blocks = np.random.default_rng(seed), 41, 60
    sizes = rng.integers(hours // 2, hours, blocks)
    ramps = sp.block_diag([sp.eye_array(k, hours, k=1) - sp.eye_array(k, hours) for k in sizes])
    ramps = sp.diags_array(10 ** rng.uniform(-9, 9, sizes.sum())) @ ramps
    d = sp.diags_array(10 ** rng.uniform(-4, 2, hours * blocks) * 1e-30 ** (rng.random(hours * blocks) < 0.3 * seed))
    matrix = ramps @ d @ ramps.T
    lower = sp.tril(matrix + 1e-3 * sp.diags_array(matrix.diagonal()), format="csr").tocoo()
    local = factors.Banded(lower.row.astype(int), lower.col.astype(int), sizes.sum())
    assert local.factor(lower.data)
    links = sp.csc_array(sp.hstack([sp.eye_array(hours)] * blocks) @ d @ ramps.T)
    schur, wanted = Schur(local), by_solves(local, links)
    found, scale = schur(links), np.sqrt(wanted.diagonal() + 1e-300)
    assert isinstance(schur._sweep, ChainSweep)
    assert found / scale / scale[:, None] == pytest.approx(wanted / scale / scale[:, None], abs=1e-11)


def test_the_pivoted_system_of_a_wide_matrix_eliminates_most_columns():
    rng = np.random.default_rng(6)
    A = sp.random_array((30, 5000), density=0.05, rng=rng, format="csc")
    d, push, rest = 10 ** rng.uniform(-6, 2, 5000), rng.normal(size=5000), rng.normal(size=30)
    system = PivotedSystem(ConstraintMatrix(A), np.ones(5000))
    system.factor(d)
    dy = np.linalg.solve((A * d @ A.T).toarray(), rest - A @ push)
    assert system._lu._lu.shape[0] == 90
    assert system.solve(push, rest).dx == pytest.approx(push + d * (A.T @ dy), abs=1e-9)


def test_refinement_undoes_the_shift_on_dependent_rows():
    rng = np.random.default_rng(2)
    A = rng.normal(size=(5, 30))
    A = np.vstack([A, A[0] + A[1], np.zeros(30)])
    system, rest = NewtonSystem(ConstraintMatrix(sp.csc_array(A)), 7, Communicator()), A @ rng.normal(size=30)
    system.factor(np.ones(30), least_shift=1e-6)
    assert system.dependent
    assert abs(A @ system.solve(np.zeros(30), rest).dx - rest).max() > 1e-7
    step = system.solve(np.zeros(30), rest, (np.full(7, 1e-13), None))
    assert step.dx == pytest.approx(np.linalg.pinv(A) @ rest, abs=1e-12)


@pytest.mark.parametrize("density", [0.01, 0.1, 0.9])
def test_the_ways_to_form_the_gram_matrix_agree(density):
    rng = np.random.default_rng(3)
    A, d = sp.random_array((40, 3000), density=density, rng=rng, format="csc"), rng.uniform(size=3000)
    wanted, by_product = np.tril((A.toarray() * d) @ A.toarray().T), SparseGram(A)
    by_product._pairs, by_product._by_blas = None, False
    by_pairs = [kind(A)(A.data, d).reshape(40, 40) for kind in (FixedPairs, ChangingPairs)]
    for found in (*by_pairs, SparseGram(A)(A, d), by_product(A, d), dense_gram(A, d)):
        assert np.tril(found) == pytest.approx(wanted, rel=1e-12)


@pytest.mark.parametrize("kind", ["Banded", "Dense", "DenseIndefinite", "SparseLdl", "Cholmod", "Sparse"])
def test_each_factorization(kind):
    grid = sp.diags_array([-1.0, 2.1, -1.0], offsets=[-1, 0, 1], shape=(20, 20))
    matrix = sp.kronsum(grid, grid, "csr")
    lower, right = sp.tril(matrix, format="csr").tocoo(), np.random.default_rng(4).normal(size=(400, 2))
    factor = getattr(factors, kind)(lower.row.astype(int), lower.col.astype(int), 400)
    assert factor.factor(3 * lower.data)
    assert factor.factor(lower.data)
    assert matrix @ factor.solve(right[:, 0].copy()) == pytest.approx(right[:, 0])
    assert matrix @ factor.solve_columns(right) == pytest.approx(right)
