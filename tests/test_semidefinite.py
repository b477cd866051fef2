"""A Q that rounding has left indefinite is mended with a warning, and a worse one is refused with its eigenvalue."""

import re
import warnings

import numpy as np
import pytest
import scipy.sparse as sp

from pfgd_cli import InputError, Problem, load, solve


def covariance(seed, assets=30, periods=12):
    rng = np.random.default_rng(seed)
    return np.cov(rng.normal(size=(periods, assets)) * rng.uniform(0.1, 0.3, assets), rowvar=False)


def number_in(message):
    return float(re.search(r"(?:eigenvalue|as far as) (-?[\d.e+-]*\d)", str(message))[1])


def nearest_to_ones(Q, unit=1.0, sign=1):
    """½ xᵀQx + ½ |x − 1|², whose least is at (Q + I)⁻¹ 1."""
    terms = [{"type": "quadratic_form", "Q": sign * Q}, {"type": "quadratic", "center": unit, "weight": sign / unit**2}]
    return Problem(A=np.zeros((0, Q.shape[0])), f=terms, sense="minimize" if sign > 0 else "maximize")


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("style", "error"), [("%.8f", 1e-7), ("%.4f", 1e-3), ("%.6g", 1e-6), ("%.4g", 1e-4)])
def test_rounded_entries_are_accepted_with_the_size_of_the_eigenvalue(style, error, sign):
    exact = covariance(0)
    Q = np.char.mod(style, exact).astype(float)
    with pytest.warns(UserWarning, match="f.0.Q: is not quite semidefinite") as caught:
        problem = nearest_to_ones(Q, sign=sign)
    assert number_in(caught[0].message) == pytest.approx(sign * np.linalg.eigvalsh(Q)[0], rel=0.01)
    assert solve(problem).x == pytest.approx(np.linalg.solve(exact + np.eye(30), np.ones(30)), abs=3 * error)


def test_a_change_of_units_keeps_it_acceptable():
    exact, unit = covariance(1), 10 ** np.random.default_rng(0).uniform(-6, 6, 30)
    with pytest.warns(UserWarning):
        problem = nearest_to_ones(exact.round(8) / np.outer(unit, unit), unit)
    assert solve(problem).x / unit == pytest.approx(np.linalg.solve(exact + np.eye(30), np.ones(30)), abs=1e-6)


def test_only_the_block_at_fault_is_touched_and_named():
    good, spoilt = covariance(2, 6, 20), covariance(3, 6, 3)
    with pytest.warns(UserWarning):
        problem = nearest_to_ones(sp.block_diag([good, spoilt.round(6), good]))
    assert solve(problem).x[12:] == pytest.approx(np.linalg.solve(good + np.eye(6), np.ones(6)), abs=1e-12)
    with pytest.raises(InputError, match="block 1 is not convex.*eigenvalue -0.001$"):
        Problem(
            A=np.ones((1, 18)),
            b=1,
            f={"type": "quadratic_form", "block_size": 6, "Q": [good, spoilt - np.eye(6) / 1000, good]},
        )


@pytest.mark.parametrize(
    "Q",
    [
        [[1, 2], [2, 1]],
        [[100, 101], [101, 100]],
        [[1, 1.001], [1.001, 1]],
        [[0, 1], [1, 1]],
        [[1, 0], [0, -1e-12]],
        covariance(4) - 1e-5 * np.eye(30),
        (covariance(4) - 1e-3 * np.eye(30)).round(4),
    ],
)
def test_what_rounding_cannot_explain_is_refused_with_the_eigenvalue(Q):
    with pytest.raises(InputError, match="must be positive semidefinite") as refusal:
        nearest_to_ones(np.array(Q, float))
    assert number_in(refusal.value) == pytest.approx(np.linalg.eigvalsh(Q)[0], rel=0.01)


def test_a_large_sparse_one():
    size = 4000
    steps = sp.eye_array(size - 1, size) - sp.eye_array(size - 1, size, k=1)
    laplacian = np.pi * steps.T @ steps
    with warnings.catch_warnings(action="error"):
        nearest_to_ones(laplacian)
    with pytest.warns(UserWarning) as caught:
        problem = nearest_to_ones(laplacian - 1e-6 * sp.eye_array(size))
    assert number_in(caught[0].message) == pytest.approx(-1e-6, rel=0.02)
    assert solve(problem).x == pytest.approx(1, abs=1e-6)
    with pytest.raises(InputError) as refusal:
        nearest_to_ones(laplacian - 0.01 * sp.eye_array(size))
    assert number_in(refusal.value) == pytest.approx(-0.01, rel=0.02)


def test_a_file_is_named_in_the_warning_and_a_ball_takes_such_a_q_too(tmp_path):
    exact, path = covariance(5, 8, 4), tmp_path / "cap.yaml"
    sets = {"type": "ball", "radius": 0.1, "Q": exact.round(7).tolist()}
    path.write_text(
        f"f: {{type: linear, weight: {(-exact[0]).tolist()}}}\nbounds: {{lower: -9, upper: 9}}\nsets: {sets}"
    )
    with pytest.warns(UserWarning, match="cap.yaml: sets.Q: is not quite semidefinite") as caught:
        problem = load(path)
    assert len(caught) == 1
    assert solve(problem).objective == pytest.approx(-0.1 * np.sqrt(exact[0, 0]), rel=1e-3)
