"""Newton's method on the dual, against closed forms and against the barrier path."""

import numpy as np
import pytest
import scipy.sparse as sp
from tuned import PLAIN, traced

from pfgd_cli.solver.engine.plan import Tuning

N = 6000


def run(keys, status="optimal", tuning=None, **options):
    """The result, and the phases that led to it."""
    result, records = traced(keys, tuning, status, **options)
    return result, {record["phase"] for record in records}


def margins(rng, *levels):
    """Each margin's rows add up to the count, so the rows are dependent."""
    groups = [sp.csr_array((np.ones(N), (rng.integers(0, k, N), np.arange(N))), shape=(k, N)) for k in levels]
    return sp.vstack(groups, "csc")


@pytest.mark.parametrize("population", [1e-6, 1, 1e7])
@pytest.mark.parametrize("dense", [False, True])
def test_raking_finds_planted_weights_from_priors_of_any_size(population, dense):
    rng = np.random.default_rng(0)
    A, prior = margins(rng, 2, 5, 12), rng.lognormal(size=N)
    prior[:10] = 0
    weights = population * prior * np.exp(A.T @ rng.normal(0, 0.4, 19))
    keys = {"A": A.toarray() if dense else A, "b": A @ weights, "f": {"type": "entropy", "prior": prior}}
    result, phases = run(keys)
    assert phases == {"dual"}
    assert result.x == pytest.approx(weights, rel=1e-9, abs=0)
    assert "dependent" in result.message


def test_margins_whose_totals_differ_in_the_tenth_digit_need_no_barrier():
    rng = np.random.default_rng(0)
    A, prior = margins(rng, 2, 5, 12), rng.lognormal(size=N)
    weights = prior * np.exp(A.T @ rng.normal(0, 0.4, 19))
    b = A @ weights * (1 + 1e-10 * rng.normal(size=19))
    result, phases = run({"A": A, "b": b, "f": {"type": "entropy", "prior": prior}})
    assert phases == {"dual"}
    assert result.x == pytest.approx(weights, rel=1e-8)


def test_a_bound_that_does_not_hold_has_no_price():
    keys = trimmed(5, "soft")
    result = run(keys)[0]
    inside = (keys["bounds"]["lower"] < result.x) & (result.x < keys["bounds"]["upper"])
    assert (result.z[inside] == 0).all()
    assert (result.z[~inside] != 0).all()


def test_least_squares_weights_have_their_closed_form():
    rng = np.random.default_rng(1)
    A, b, center, weight = rng.normal(size=(8, N)), rng.normal(size=8), rng.normal(size=N), rng.uniform(1, 9, N)
    result, phases = run({"A": A, "b": b, "f": {"type": "quadratic", "center": center, "weight": weight}})
    y = np.linalg.solve(A / weight @ A.T, b - A @ center)
    assert (phases, result.iterations) == ({"dual"}, 1)
    assert result.y == pytest.approx(y)
    assert result.x == pytest.approx(center + y @ A / weight)


def trimmed(seed, kind):
    rng = np.random.default_rng(seed)
    A, prior = margins(rng, 3, 9), rng.lognormal(0, 0.5, N)
    weights = prior * np.clip(np.exp(A.T @ rng.normal(0, 0.4, 12) + rng.normal(0, 0.3, N)), 0.6, 1.8)
    term = {"type": "entropy", "prior": prior}
    if kind != "entropy":
        term = {"type": "quadratic", "center": prior, "weight": 1 / prior}
    kink = [{"type": "abs", "center": prior, "weight": rng.uniform(0, 0.2, N)}] * (kind == "kinked")
    keys = {"A": A, "b": A @ weights, "bounds": {"lower": 0.6 * prior, "upper": 1.8 * prior}, "f": [term, *kink]}
    return keys | ({"misfit": {"type": "quadratic", "weight": 1.0}} if kind == "soft" else {})


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("kind", ["entropy", "quadratic", "kinked", "soft"])
def test_trimmed_weights_agree_with_the_barrier_path(kind, threads):
    keys = trimmed(2, kind)
    result, phases = run(keys, tuning=Tuning(min_columns_per_worker=1000, least_seconds=0), threads=threads)
    assert phases == {"dual"}
    assert (result.x == keys["bounds"]["lower"]).any() or (result.x == keys["bounds"]["upper"]).any()
    wanted, phases = run(keys, tuning=PLAIN, tol=1e-9)
    assert "dual" not in phases
    assert result.objective == pytest.approx(wanted.objective, rel=1e-9)
    assert result.x == pytest.approx(wanted.x, rel=1e-4)


def test_rows_are_not_called_dependent_because_the_start_is_lopsided():
    rng = np.random.default_rng(1)
    A = rng.normal(size=(3, N))
    keys = {"A": A, "b": A @ rng.uniform(size=N), "bounds": {"upper": 1}}
    keys["f"] = [{"type": "linear", "weight": rng.normal(size=N)}, {"type": "entropy", "weight": 0.01}]
    assert "dependent" not in run(keys)[0].message


def test_a_warm_start_needs_one_factorization():
    keys = trimmed(3, "entropy")
    earlier = run(keys)[0]
    keys["b"] = keys["b"] * 1.001
    assert run(keys, warm_start=earlier)[0].iterations == 1 < earlier.iterations


def test_totals_beyond_the_trimming_are_handed_on_and_named():
    keys = trimmed(4, "entropy")
    keys |= {"A": keys["A"][:3], "b": keys["b"][:3].copy()}
    keys["b"][1] = keys["A"][[1]] @ keys["bounds"]["upper"] @ [1] + 5
    result, phases = run(keys, "infeasible", Tuning(least_seconds=0))
    assert {"dual", "conflict"} <= phases
    assert [item["change"] for item in result.conflict] == pytest.approx([-5])
