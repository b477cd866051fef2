"""Sparse problems whose point or prices lie decades beyond the start, or whose prices are not unique."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog
from tuned import PLAIN, traced


def differences(size):
    return sp.diags_array([-np.ones(size - 1), np.ones(size - 1)], offsets=[0, 1], shape=(size - 1, size))


def picking(columns, width):
    return sp.csr_array((np.ones(len(columns)), (np.arange(len(columns)), columns)), shape=(len(columns), width))


def phases(records):
    return {record["phase"] for record in records}


def test_a_long_convex_fit_gets_its_large_prices_in_few_steps():
    size = 8000
    data = np.exp(2 * np.linspace(0, 1, size)) + 0.3 * np.random.default_rng(0).normal(size=size)
    A = sp.vstack([differences(size), differences(size - 1) @ differences(size)])
    result, _ = traced({"A": A, "row_bounds": {"lower": 0}, "f": {"type": "quadratic", "center": data}})
    assert result.iterations < 40
    # The conditions of a projection on a cone
    assert (A @ result.x).min() > -1e-12 and result.y.min() >= 0
    assert result.x - data == pytest.approx(A.T @ result.y, abs=1e-7)
    assert result.x @ (result.x - data) == pytest.approx(0, abs=1e-5)


def test_a_long_schedule_is_not_suspected_of_a_conflict():
    rng, tasks = np.random.default_rng(0), 4000
    later = np.arange(1, tasks).repeat(3)
    earlier = np.maximum(later - rng.integers(1, 16, len(later)), 0)
    durations = rng.uniform(2, 10, tasks)
    A = picking(later, tasks) - picking(earlier, tasks)
    finish = {"type": "linear", "variables": [tasks - 1]}
    result, records = traced({"A": A, "row_bounds": {"lower": durations[earlier]}, "bounds": {"lower": 0}, "f": finish})
    starts = np.zeros(tasks)
    for task, before in zip(later, earlier, strict=True):
        starts[task] = max(starts[task], starts[before] + durations[before])
    assert result.objective == pytest.approx(starts[-1], rel=1e-9)
    assert phases(records) == {"newton"}


def test_polish_by_the_columns_keeps_the_prices_of_dependent_rows():
    rng, nodes = np.random.default_rng(2), 3000
    ends = np.arange(nodes).repeat(3)
    A = picking(ends, nodes) + picking((ends + rng.integers(1, 80, len(ends))) % nodes, nodes)
    weights = rng.uniform(1, 5, nodes)
    keys = {"A": A, "row_bounds": {"lower": 1}, "bounds": {"lower": 0, "upper": 1}}
    result, _ = traced(keys | {"f": {"type": "linear", "weight": weights}}, kkt="primal")
    assert result.objective == pytest.approx(linprog(weights, -A, -np.ones(len(ends)), bounds=(0, 1)).fun, rel=1e-12)
    assert result.iterations <= 9


@pytest.mark.parametrize("none", [1e9, 1e15, 1e19])
def test_bounds_that_stand_for_none_do_not_set_the_size_of_curved_variables(none):
    gains, weights = np.array([1.5, -0.7, 0.5, 0.6]), np.array([3e4, 5e4, 1e4, 2e4])
    costs = [{"type": "linear", "weight": -gains}, {"type": "quadratic", "weight": weights}]
    result, _ = traced({"bounds": {"lower": 0, "upper": none}, "f": costs}, PLAIN, max_iter=50)
    assert result.x == pytest.approx(np.maximum(gains, 0) / weights, rel=1e-9)
    assert result.iterations < 10
