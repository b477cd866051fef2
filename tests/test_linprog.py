"""`pfgd_cli.linprog`, by SciPy's own tests and against SciPy's own answers."""

import warnings

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp

from pfgd_cli import InputError, linprog

with warnings.catch_warnings(action="ignore", category=pytest.PytestUnknownMarkWarning):  # SciPy's own marks
    from scipy.optimize.tests import test_linprog as scipy_tests

SKIPPED = {
    "test_integrality_without_highs": "it wants integers ignored with a warning, and they are refused",
    "test_bug_8973_2": "every feasible point is optimal, and it wants SciPy's choice of vertex",
}


class TestAsSciPyTestsItsMethods(scipy_tests.LinprogCommonTests):
    method = "highs"
    options = {"presolve": False}  # else they ask that SciPy's presolve has ended it, after 0 iterations

    @pytest.fixture(autouse=True)
    def with_our_linprog(self, monkeypatch, request):
        if reason := SKIPPED.get(request.node.originalname):
            pytest.skip(reason)
        monkeypatch.setattr(scipy_tests, "linprog", linprog)

    test_callback = scipy_tests.LinprogHiGHSTests.test_callback
    test_dual_feasibility = scipy_tests.LinprogHiGHSTests.test_dual_feasibility
    test_complementary_slackness = scipy_tests.LinprogHiGHSTests.test_complementary_slackness


def random_program(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(5, 30)
    x = rng.uniform(0, 1, n)
    A_ub, A_eq = rng.standard_normal((n, n)), rng.standard_normal((3, n))
    matrix = sp.csr_array if seed % 2 else np.asarray
    bounds = [(low, high) for low, high in zip(rng.choice([-1, 0], n), rng.choice([1, 2, None], n), strict=True)]
    c = rng.uniform(0, 1, n) - A_ub.T @ rng.uniform(0, 1, n)
    return c, matrix(A_ub), A_ub @ x + rng.uniform(0, 1, n), A_eq, A_eq @ x, bounds


@pytest.mark.parametrize("seed", range(8))
def test_every_field_is_scipys(seed):
    ours, theirs = linprog(*random_program(seed)), scipy.optimize.linprog(*random_program(seed))
    assert isinstance(ours, scipy.optimize.OptimizeResult)
    for name in ("x", "fun", "slack", "con", "status", "success"):
        assert ours[name] == pytest.approx(theirs[name], abs=1e-7)
    for name in ("ineqlin", "eqlin", "lower", "upper"):
        assert ours[name].residual == pytest.approx(theirs[name].residual, abs=1e-7)
        assert ours[name].marginals == pytest.approx(theirs[name].marginals, abs=1e-7)


def test_a_limit_gives_status_1_and_no_point():
    result = linprog(*random_program(0), options={"maxiter": 1})
    assert (result.status, result.success, result.x, result.nit) == (1, False, None, 1)


def test_integers_are_refused():
    with pytest.raises(InputError, match="integrality: .* no integer variables"):
        linprog([1, 1], integrality=[0, 1])
    assert linprog([1, 1], bounds=(0.5, 1), integrality=0).fun == 1
