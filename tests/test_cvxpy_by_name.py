"""`problem.solve(solver="PFGD")`, and what registering that name must leave as it was."""

import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.transforms import indicator
from cvxpy.transforms.partial_optimize import partial_optimize
from pytest import approx

import pfgd_cli.cvxpy  # noqa: F401

DEFAULTS = """
import cvxpy as cp

def defaults():
    x = cp.Variable()
    problems = [cp.Problem(cp.Minimize(cost), [x >= 1]) for cost in (x, x**2, cp.exp(x))]
    return [(problem.solve(), problem.solver_stats.solver_name) for problem in problems]

before = defaults()
assert "PFGD" not in cp.installed_solvers()
import pfgd_cli.cvxpy
assert "PFGD" in cp.installed_solvers()
print(defaults() == before)
"""


def shares():
    x = cp.Variable(2)
    budget = cp.Parameter(value=3.0)
    return cp.Problem(cp.Maximize(np.array([1, 2]) @ cp.log(x)), [cp.sum(x) <= budget]), x, budget


def test_the_default_solver_stays():
    assert subprocess.run([sys.executable, "-c", DEFAULTS], capture_output=True, text=True).stdout == "True\n"


@pytest.mark.parametrize(
    ("positional", "keywords"),
    [((), {"solver": "PFGD"}), (("pfgd", False), {}), ((), {"solver_path": [("PFGD", {"tol": 1e-8}), "SCS"]})],
)
def test_the_terms_are_kept(positional, keywords):
    problem, x, _ = shares()
    problem.solve(*positional, **keywords)
    assert x.value == approx([1, 2]) and problem.constraints[0].dual_value == approx(1)
    assert problem.solver_stats.solver_name == "PFGD" and len(problem.solver_stats.extra_stats.x) == 2


def test_verbose_and_warm_start(capsys):
    problem, x, budget = shares()
    problem.solve(solver="PFGD", verbose=True, solver_verbose=False, use_quad_obj=True)
    assert not capsys.readouterr().out
    budget.value = 6.0
    problem.solve(solver="PFGD", verbose=True, warm_start=True)
    assert x.value == approx([2, 4]) and capsys.readouterr().out.splitlines()[-1].startswith("optimal")


def test_another_solver_can_come_before_and_after():
    problem, x, budget = shares()
    for budget.value, solver in ((3.0, "CLARABEL"), (6.0, "PFGD"), (9.0, "CLARABEL")):
        problem.solve(solver=solver)
        assert problem.solver_stats.solver_name == solver and x.value[0] == approx(budget.value / 3, rel=1e-3)


def test_a_complex_linear_program():
    z = cp.Variable(complex=True)
    cp.Problem(cp.Minimize(cp.real(z)), [cp.real(z) >= 1, cp.imag(z) == 2]).solve(solver="PFGD", tol=1e-8)
    assert z.value == approx(1 + 2j)


def test_a_partial_optimization_and_an_indicator():
    x = cp.Variable()
    y = cp.Variable()
    inner = partial_optimize(cp.Problem(cp.Minimize(cp.abs(y)), [y >= x]), [y], [x])
    assert cp.Problem(cp.Minimize(inner), [x >= 2]).solve(solver="PFGD") == approx(2)
    cp.Problem(cp.Minimize(cp.square(x) + indicator([x >= 3]))).solve(solver="PFGD")
    assert x.value == approx(3)


def test_a_quasiconvex_problem_is_bisected():
    x = cp.Variable()
    y = cp.Variable(pos=True)
    problem = cp.Problem(cp.Minimize(x / y), [x >= 1, x + y <= 5])
    assert problem.solve(solver="PFGD", qcp=True) == approx(0.25, abs=1e-4)


@pytest.mark.parametrize(
    ("constraint", "words"),
    [
        (lambda x: cp.diag(x) >> 0, "no semidefinite cone"),
        (lambda x: cp.lambda_max(cp.diag(x)) <= 1, "no semidefinite cone, which this lambda_max needs"),
        (lambda x: x == cp.Variable(3, name="n", integer=True), "no integer variable: n"),
        (lambda x: cp.FiniteSet(x, [0, 1]), "no FiniteSet"),
    ],
)
def test_refusals_name_the_cause(constraint, words):
    x = cp.Variable(3)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - 0.4)), [constraint(x)])
    for _ in range(2):  # CVXPY keeps what it has compiled
        with pytest.raises(cp.SolverError, match=words):
            problem.solve(solver="PFGD")
