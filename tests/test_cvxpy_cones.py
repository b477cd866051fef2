"""CVXPY models that need cones: CVXPY's own tests of its solvers, and each atom beside Clarabel."""

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.constraints import second_order
from cvxpy.tests import solver_test_helpers as standard
from pytest import approx

import pfgd_cli.cvxpy  # noqa: F401

SUITES = ("SOCPs", "ECPs", "PCPs", "MixedCPs", "InfeasibleProblems")
STANDARD = {
    name: getattr(suite, name)
    for suite in (getattr(standard, f"StandardTest{kind}", None) for kind in SUITES)
    for name in dir(suite)
    if name.startswith("test_") and not any(word in name for word in ("_mi_", "sdp", "psd"))
}
RNG = np.random.default_rng(0)
M, TARGET = RNG.standard_normal((6, 4)), RNG.uniform(0.5, 2, 4)
x = cp.Variable(4)
X = cp.reshape(M @ x, (2, 3), order="F")
CONVEX = {
    "norm": lambda: cp.norm(M @ x - 1),
    "two norms": lambda: cp.norm(x - 1) + cp.norm(M @ x),
    "norms by column": lambda: cp.sum(cp.norm(X + 1, axis=0)),
    "largest norm by row": lambda: cp.max(cp.norm(X + 1, axis=1)),
    "3-norm": lambda: cp.norm(M @ x - 1, 3),
    "half-norm": lambda: -cp.pnorm(x, 0.5),
    "geo_mean": lambda: -cp.geo_mean(x, [1, 2, 3, 4]),
    "geo_mean of three": lambda: -cp.geo_mean(x[:3]),
    "harmonic_mean": lambda: -cp.harmonic_mean(x),
    "inv_prod": lambda: cp.inv_prod(x[:2]),
    "powers": lambda: cp.sum(x**1.5 - x**0.3 + x**-2 + cp.square(x - 3)),
    "sixth power": lambda: cp.sum((x - 1) ** 6),
    "fourth power": lambda: cp.sum((x - 1) ** 4),
    "roots": lambda: cp.sum(cp.inv_pos(x) - cp.sqrt(2 * x + 1)),
    "quad_over_lin": lambda: cp.quad_over_lin(M @ x - 1, x[0]),
    "quad_form": lambda: cp.quad_form(x, M.T @ M) + x[0],
    "huber": lambda: cp.sum(cp.huber(M @ x - 2)) + x[1],
    "exp": lambda: cp.sum(cp.exp(M @ x)),
    "exp of a square": lambda: cp.exp(cp.sum_squares(x) / 4),
    "logs": lambda: -cp.sum(cp.log(x) + cp.log1p(3 - x) + cp.entr(x)),
    "logistic": lambda: cp.sum(cp.logistic(M @ x)),
    "divergences": lambda: cp.sum(cp.kl_div(x[:2], x[2:]) + cp.rel_entr(x[2:], 1 + x[:2])),
    "log_sum_exp": lambda: cp.log_sum_exp(M @ x - 1),
    "log_sum_exp by row": lambda: cp.sum(cp.log_sum_exp(X, axis=1)),
    "log_sum_exp with a constant": lambda: cp.log_sum_exp(cp.hstack([-x, 2 * x[0], x[1], 1])),
    "perspective": lambda: _perspective(),
    "support function": lambda: cp.suppfunc(u := cp.Variable(4), [cp.norm(u - 1) <= 2, cp.exp(u[0]) <= 2])(x),
}


def _perspective():
    s = cp.Variable(nonneg=True)
    return cp.perspective(cp.sum_squares(x) + 1, s) + s


def compare(problem, tolerance=2e-3, **how):
    """Clarabel's variables are right to about the root of its tolerance."""
    found = []
    for solver in ("PFGD", "CLARABEL"):
        problem.solve(solver=solver, **how)
        assert problem.status == "optimal"
        duals = [dual.value for constraint in problem.constraints for dual in constraint.dual_variables]
        found.append(
            (problem.solution.opt_val, np.hstack([np.ravel(v) for v in (problem.variables()[0].value, *duals)]))
        )
    assert found[0][0] == approx(found[1][0], rel=1e-6, abs=1e-7)
    assert found[0][1] == approx(found[1][1], rel=tolerance, abs=tolerance)


@pytest.mark.parametrize("name", STANDARD)
def test_standard(name):
    STANDARD[name](solver="PFGD")


@pytest.mark.filterwarnings("ignore:.*approximated")
@pytest.mark.parametrize("name", CONVEX)
def test_an_atom_in_the_objective_and_in_a_constraint(name):
    atom, distance = CONVEX[name](), cp.sum_squares(x - TARGET)
    free = cp.Problem(cp.Minimize(distance + atom), [cp.sum(x) <= 5])
    compare(free)
    limit = free.value - distance.value
    compare(cp.Problem(cp.Minimize(distance), [atom + x[0] / 10 <= limit + x.value[0] / 10, cp.sum(x) <= 5]))


@pytest.mark.parametrize(
    "constraint",
    [
        lambda: cp.SOC(x[:3] + 0.5, X, axis=0),
        lambda: cp.SOC(x[:2] + 2, X - 1, axis=1),
        lambda: cp.ExpCone(M @ x, np.ones(6) + x[0], M @ x + 2),
        lambda: cp.PowCone3D(x[:2], 1 - x[2:], x[2:] + 2, [0.2, 0.7]),
        lambda: cp.PowConeND(
            cp.reshape(cp.hstack([x, x + 1, 1, 2]), (5, 2), order="F"), x[:2] + 2, np.full((5, 2), 0.2)
        ),
        lambda: second_order.RSOC(x[0] + 1, x[1] + 0.5, M @ x),
    ],
)
def test_the_duals_of_a_cone(constraint):
    if "RSOC" in constraint.__code__.co_names and not hasattr(second_order, "RSOC"):
        pytest.skip("this CVXPY has no rotated cone")
    cone = constraint()
    compare(cp.Problem(cp.Minimize(cp.sum_squares(x - TARGET)), [cone]))
    assert max(np.max(abs(dual.value)) for dual in cone.dual_variables) > 0.01


def test_the_rest_of_a_model_keeps_its_terms():
    y = cp.Variable(50)
    problem = cp.Problem(cp.Minimize(cp.sum(cp.exp(y) - 2 * y)), [cp.norm(y[1:3]) <= y[0] - 1])
    compare(problem)
    problem.solve(solver="PFGD")
    assert len(problem.solver_stats.extra_stats.x) == 51  # the norm's epigraph is all that is added


def test_a_geometric_program_with_a_parameter():
    height, width, depth = sides = [cp.Variable(pos=True) for _ in range(3)]
    wall = cp.Parameter(pos=True)
    limits = [2 * height * (width + depth) <= wall, width * depth <= 10, height <= 2 * width]
    problem = cp.Problem(cp.Maximize(height * width * depth), limits)
    for wall.value in (20.0, 40.0):
        volume = problem.solve(solver="PFGD", gp=True)
        assert volume == approx(wall.value * np.sqrt(10) / 4, rel=1e-6)
        assert [side.value for side in sides[1:]] == approx([np.sqrt(10)] * 2, rel=1e-6)
        assert [limit.dual_value for limit in limits] == approx([1, 0.5, 0], abs=1e-6)
    with pytest.raises(cp.DCPError):
        problem.solve(solver="PFGD")


def test_a_complex_least_norm():
    A = M[:2] + 1j * M[2:4]
    z = cp.Variable(4, complex=True)
    b = cp.Parameter(2, complex=True)
    problem = cp.Problem(cp.Minimize(cp.norm(z)), [A @ z == b])
    for b.value in (np.array([1, 1j]), np.array([2j, -1])):
        problem.solve(solver="PFGD")
        assert z.value == approx(np.linalg.pinv(A) @ b.value, abs=1e-6)


def test_parameters_in_cones_are_read_at_each_solve():
    Q, level = cp.Parameter((4, 4), PSD=True), cp.Parameter()
    problem = cp.Problem(cp.Maximize(cp.sum(x)), [cp.quad_form(x, Q) <= level - x[0], cp.SOC(level, x)])
    for Q.value, level.value in ((np.eye(4), 2.0), (np.eye(4), 0.5), (M.T @ M, 3.0)):
        reference = cp.Problem(
            problem.objective, [cp.quad_form(x, Q.value) <= level.value - x[0], cp.norm(x) <= level.value]
        )
        assert problem.solve(solver="PFGD") == approx(reference.solve(solver="CLARABEL"), rel=1e-6)


def test_an_unbounded_model():
    problem = cp.Problem(cp.Minimize(x[0] - 2 * x[1]), [cp.norm(x[1:]) <= x[0]])
    assert problem.solve(solver="PFGD") == -np.inf and problem.status == "unbounded"


def test_a_one_norm_of_what_is_not_negative_is_no_ball():
    u, v = cp.Variable(2, nonneg=True), cp.Variable(2)
    problem = cp.Problem(cp.Maximize(cp.sum(u) - v[0]), [cp.norm1(u) + cp.norm1(v) <= 1])
    assert problem.solve(solver="PFGD") == approx(1)


def test_cvxpys_quadrature_of_a_relative_entropy():
    bound = cp.Variable(2)
    cone = cp.constraints.RelEntrConeQuad(cp.Constant([1.0, 2.0]), cp.Constant([3.0, 1.0]), bound, 5, 5)
    cp.Problem(cp.Minimize(cp.sum(bound)), [cone]).solve(solver="PFGD")
    assert bound.value == approx([-np.log(3), 2 * np.log(2)], abs=1e-5)


@pytest.mark.parametrize("axis", [0, 1])
def test_a_row_or_a_column_that_is_broadcast(axis):
    data = np.random.default_rng(axis).normal(size=(3, 5))
    means = cp.Variable(data.mean(axis, keepdims=True).shape)
    cp.Problem(cp.Minimize(cp.norm(data - means, "fro"))).solve(solver="PFGD")
    assert means.value == pytest.approx(data.mean(axis, keepdims=True), abs=1e-8)
