"""The ways in which Newton's steps on x get their Gram matrix, against plain algebra and optimality conditions."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.special import expit
from tuned import PLAIN, traced

from pfgd_cli import Problem
from pfgd_cli.linalg.gram.pairs import sampled_entries
from pfgd_cli.linalg.matrix.blocks import DenseBlock
from pfgd_cli.model.problem import data_of
from pfgd_cli.solver.kkt.working_solvers import ByProducts
from pfgd_cli.solver.kkt.working_system import WorkingSystem
from pfgd_cli.solver.standard.form import form_of


def gram_of(A):
    keys = {"A": A, "b": np.zeros(A.shape[0]), "misfit": {"type": "quadratic"}}
    system = WorkingSystem(form_of(data_of(Problem(**keys))).matrix, iterations=6)
    system.begin(lambda seconds: False)
    return system


def assert_solves(gram, A, columns, weights, rel):
    rng, part = np.random.default_rng(0), A[:, columns]
    curvature, rhs, given = rng.random((3, len(columns)))
    free = rng.random(len(columns)) < 0.8
    u = gram.solve(curvature, rhs, free, given)
    pushed = part.T @ (weights * (part @ u))
    assert u[~free].tolist() == given[~free].tolist()
    assert (pushed + curvature * u)[free] == pytest.approx(rhs[free], abs=rel * abs(pushed).max())
    assert gram.dot(u) == pytest.approx(part @ u)


def spline_basis(points, knots, rng):
    place = rng.uniform(0, knots - 1, points)
    left = place.astype(int)
    rows = np.tile(np.arange(points), 2)
    return sp.csc_array((np.r_[1 - place + left, place - left], (rows, np.r_[left, left + 1])), (points, knots))


def test_a_banded_gram_matrix_is_factored_as_a_sparse_one():
    rng = np.random.default_rng(0)
    A, weights, every = spline_basis(30_000, 6000, rng), rng.uniform(0.5, 2, 30_000), np.arange(6000)
    gram = gram_of(A)
    assert_solves(gram, A, gram.update(every, every, weights), weights, 1e-10)
    assert gram.is_direct


def test_columns_join_a_gram_matrix_at_its_border():
    rng = np.random.default_rng(1)
    A, weights = rng.normal(size=(300, 2000)), rng.uniform(0.5, 2, 300)
    gram, wanted = gram_of(A), np.arange(100, 160)
    held = gram.update(wanted, wanted, weights).tolist()
    assert_solves(gram, A, held, weights, 1e-10)
    for new in ([3, 1900], [7]):
        wanted = np.union1d(wanted[5:], new)
        columns = gram.update(wanted, wanted, weights)
        held += new
        assert columns.tolist() == held
        assert_solves(gram, A, columns, weights, 1e-10)


@pytest.mark.parametrize("unit", [1.0, 1e-22, 1e22])
@pytest.mark.parametrize("likeness", [0.0, 1e4])
def test_single_precision_costs_a_tall_fit_no_accuracy(unit, likeness):
    """Its squares vanish or overflow in those units, and it cannot tell such columns apart."""
    rng = np.random.default_rng(2)
    A = rng.normal(size=(6000, 250)) + likeness * rng.normal(size=(6000, 1))
    b = A @ rng.normal(size=250) + rng.normal(size=6000)
    result, records = traced({"A": unit * A, "b": b, "misfit": {"type": "quadratic"}}, tol=1e-9)
    assert unit * result.x == pytest.approx(np.linalg.lstsq(A, b)[0], abs=1e-5)
    assert {record["phase"] for record in records} == {"primal"}


@pytest.mark.parametrize("rare", [False, True])
def test_a_sample_of_rows_costs_a_logistic_fit_no_accuracy(rare):
    """A sample may miss all the rows in which a rare category occurs."""
    rng = np.random.default_rng(3)
    A = rng.normal(size=(20_000, 8))
    b = 1.0 * (rng.random(len(A)) < expit(A @ rng.normal(size=8)))
    if rare:
        A[:, 0] = 0
        A[[1, 2, 4, 8], 0] = 1
        b[[1, 2, 4, 8]] = 0, 1, 1, 0
    result, records = traced({"A": A, "b": b, "misfit": {"type": "logistic"}}, tol=1e-9)
    assert A.T @ (expit(A @ result.x) - b) == pytest.approx(0, abs=1e-4)
    assert {record["phase"] for record in records} == {"primal"}


def test_a_bounded_spline_agrees_with_the_interior_point_method():
    rng = np.random.default_rng(4)
    A = spline_basis(20_000, 3000, rng)
    b = A @ np.sin(np.arange(3000) / 50) + rng.normal(size=20_000) / 3
    keys = {"A": A, "b": b, "misfit": {"type": "quadratic"}, "gamma": 0.2, "bounds": {"lower": -0.5, "upper": 0.9}}
    result, records = traced(keys, tol=1e-9)
    assert {(record["phase"], record["kkt"]) for record in records} == {("primal", "primal")}
    assert result.objective == pytest.approx(traced(keys, PLAIN, tol=1e-9)[0].objective, rel=1e-8)


@pytest.mark.parametrize("density", [0.001, 0.01, 0.1])
def test_a_sample_tells_how_full_a_gram_matrix_is(density):
    A = sp.random_array((1500, 3000), density=density, rng=np.random.default_rng(6), format="csc")
    assert sampled_entries(A, np.ones(3000, bool)) == pytest.approx(sp.tril(A @ A.T).nnz, rel=0.3)


@pytest.mark.parametrize("dense", [False, True])
def test_conjugate_gradients_meet_the_free_equations(dense):
    rng = np.random.default_rng(7)
    A, weights = sp.random_array((400, 60), density=0.1, rng=rng, format="csc"), rng.uniform(0.5, 2, 400)
    curvature, rhs, given = rng.random((3, 60))
    free, u = rng.random(60) < 0.8, given.copy()
    solver = ByProducts(DenseBlock(A.toarray()) if dense else A, weights, most_steps=200)
    solver.improve(u, curvature, rhs, free, 1e-10, lambda cost: False)
    assert u[~free].tolist() == given[~free].tolist()
    assert (A.T @ (weights * (A @ u)) + curvature * u)[free] == pytest.approx(rhs[free], abs=1e-8)


def test_support_takes_repeated_columns_and_a_warm_start():
    rng = np.random.default_rng(8)
    A, x = rng.normal(size=(120, 400)), np.zeros(400)
    A[:, -3:] = A[:, :3]
    x[:10] = rng.normal(size=10)
    cold = traced({"A": A, "b": A @ x, "gamma": 1}, method="support")[0]
    assert cold.objective == pytest.approx(abs(x).sum(), rel=1e-10)
    x[:10] *= rng.uniform(0.9, 1.1, 10)
    warm = traced({"A": A, "b": A @ x, "gamma": 1}, method="support", warm_start=cold)[0]
    assert warm.objective == pytest.approx(abs(x).sum(), rel=1e-10)
    assert warm.iterations < cold.iterations


def test_support_goes_on_from_a_start_that_meets_the_rows():
    rng = np.random.default_rng(8)
    A, x = rng.normal(size=(120, 400)), np.zeros(400)
    x[:10] = rng.normal(size=10)
    cold = traced({"A": A, "b": A @ x, "gamma": 1}, method="support")[0]
    gamma = rng.uniform(0.9, 1.1, 400)
    warm = traced({"A": A, "b": A @ x, "gamma": gamma}, method="support", warm_start=cold)[0]
    assert warm.objective == pytest.approx(gamma @ abs(x), rel=1e-10)
    assert warm.iterations < cold.iterations
