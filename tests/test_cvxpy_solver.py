"""The solver class, the method and the name, by CVXPY's own tests of its solvers."""

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.tests import solver_test_helpers as standard
from cvxpy_models import answer
from packaging.version import Version

from pfgd_cli.cvxpy import PFGD

STANDARD = {
    name: getattr(suite, name)
    for suite in (standard.StandardTestLPs, standard.StandardTestQPs)
    for name in dir(suite)
    if name.startswith("test_")
}


@pytest.mark.parametrize("how", [{}, {"method": "pfgd"}, {"solver": "PFGD"}], ids=["class", "method", "name"])
@pytest.mark.parametrize("name", STANDARD)
def test_standard(name, how):
    if name.startswith("test_mi_"):
        pytest.skip("it has integer variables")
    if name == "test_lp_7":
        pytest.skip("it imports the solver SDPA, and tests only that solver's multiple precision")
    if name.endswith("_bound_attr") and Version(cp.__version__) < Version("1.9"):
        pytest.skip("it asks how bounds are passed, and CVXPY 1.8 passes them to this class as rows")
    STANDARD[name](**{"solver": PFGD()} | how)


def test_a_quadratic_program_agrees_with_clarabel():
    rng = np.random.default_rng(0)
    x = cp.Variable(8, bounds=[-1, 1])
    root, A = rng.standard_normal((2, 4, 4))
    cost = (
        cp.quad_form(x[:4], root @ root.T) + cp.sum_squares(A @ x[4:] - 3) + cp.sum(cp.huber(x - 2)) + cp.norm1(x) + 7
    )
    problem = cp.Problem(cp.Minimize(cost), [cp.sum(x) == 1, cp.diff(x) <= 0.3, cp.diff(x) >= -0.2, 2 * x[0] >= 0.5])
    for ours, theirs in zip(answer(problem, solver=PFGD()), answer(problem, solver=cp.CLARABEL), strict=True):
        assert ours == pytest.approx(theirs, abs=1e-4)


def test_a_hinge_of_a_scaled_product_of_free_variables():
    x, solver = cp.Variable(2), PFGD()
    bounded = cp.Problem(cp.Minimize(cp.Variable(bounds=[1, 2])))
    cost = cp.sum(cp.pos(1 - 2 * (np.array([[1, -1], [1, 1]]) @ x))) + cp.norm1(x)
    assert bounded.solve(solver=solver) == pytest.approx(1)
    assert cp.Problem(cp.Minimize(cost)).solve(solver=solver) == pytest.approx(0.5)
    assert bounded.solve(solver=solver) == pytest.approx(1)


def test_a_new_instance_reuses_the_compiled_problem():
    x = cp.Variable()
    problem = cp.Problem(cp.Minimize(cp.square(x - cp.Parameter(value=2.0))))
    first, second = (problem.get_problem_data(PFGD())[0]["param_prob"] for _ in range(2))
    assert first is second


@pytest.mark.parametrize("cost", [cp.exp(cp.Variable()), cp.square(cp.Variable(integer=True))])
def test_other_problems_are_refused(cost):
    with pytest.raises(cp.SolverError, match="PFGD|reduced to a QP"):
        cp.Problem(cp.Minimize(cost)).solve(solver=PFGD())
