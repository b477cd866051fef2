"""Wide problems: Newton's method on the columns that screening leaves, against HiGHS and against all the columns."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

from pfgd_cli import Problem, solve
from pfgd_cli.app.families import generate
from pfgd_cli.certify.check import check
from pfgd_cli.engine import run as running
from pfgd_cli.methods import working_set
from pfgd_cli.methods.pdhg import rough, screening
from pfgd_cli.standard import layout as structure

M, N = 40, 3000


@pytest.fixture(autouse=True)
def parts(monkeypatch):
    """Small problems are screened too. Lists how many columns each run of Newton's method was given."""
    sizes, part = [], working_set._part
    monkeypatch.setattr(screening, "LEAST_COST", 0)
    monkeypatch.setattr(working_set, "_part", lambda task, x, keep: sizes.append(keep.sum()) or part(task, x, keep))
    return sizes


def solved(keys, status="optimal", **options):
    problem = Problem(**keys)
    result = solve(problem, **options)
    assert result.status == status
    assert check(problem, result).holds
    return result


def unscreened(keys, monkeypatch):
    monkeypatch.setattr(screening, "LEAST_COST", np.inf)
    return solved(keys)


def packing(seed):
    """With an empty row, empty columns, and fixed and free variables."""
    rng = np.random.default_rng(seed)
    A = sp.vstack([sp.random_array((M - 1, N), density=3 / M, rng=rng), sp.csr_array((1, N))], "csc")
    lower, upper, cost = np.zeros(N), np.ones(N), -rng.uniform(size=N)
    lower[:5] = upper[:5] = 0.5
    used = np.flatnonzero(np.diff(A.indptr))[10:12]
    lower[used], upper[used], cost[used] = -np.inf, 3.0, -10.0
    keys = {"A": A, "row_bounds": {"upper": 0.2 * A.sum(axis=1)}, "bounds": {"lower": lower, "upper": upper}}
    return keys | {"f": {"type": "linear", "weight": cost}}


def by_highs(keys):
    bounds = np.c_[keys["bounds"]["lower"], keys["bounds"]["upper"]]
    return linprog(keys["f"]["weight"], keys["A"], keys["row_bounds"]["upper"], bounds=bounds)


@pytest.mark.parametrize("seed", range(6))
def test_a_wide_linear_program_agrees_with_highs(seed, parts):
    keys = packing(seed)
    result, wanted = solved(keys, tol=1e-9), by_highs(keys)
    assert parts and parts[-1] < N / 2
    assert result.objective == pytest.approx(wanted.fun, rel=1e-9)
    assert result.y == pytest.approx(wanted.ineqlin.marginals, abs=1e-7)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("family", ["transport", "matching", "exp_l1"])
def test_screening_changes_nothing(family, threads, parts, monkeypatch):
    monkeypatch.setattr(structure, "LEAST_SHARE", 1000)
    keys = generate(family, {"transport": 0.04, "matching": 0.15, "exp_l1": 0.4}[family], 1)
    if family == "exp_l1":
        keys |= {"A": sp.csr_array(keys["A"])[:300], "b": keys["b"][:300]}
    result = solved(keys, threads=threads)
    assert sum(parts[-threads:]) < 0.7 * len(result.x) and len(parts) >= threads
    wanted = unscreened(keys, monkeypatch)
    assert result.objective == pytest.approx(wanted.objective, rel=1e-8)
    assert result.x == pytest.approx(wanted.x, abs=1e-4)


def without_hints_of_size():
    """Only the rows' sides tell how large x is, and only the first share counts those."""
    rng = np.random.default_rng(0)
    A = sp.random_array((3, N), density=2 / 3, rng=rng, format="csc")
    costs = [{"type": "linear", "weight": rng.uniform(size=N)}, {"type": "exp", "weight": 0.05}]
    return {"A": A, "b": 0.1 * A.sum(axis=1), "bounds": {"lower": 0, "upper": 1}, "f": costs}


def test_all_shares_find_the_same_units_and_the_serial_answer(monkeypatch):
    wanted, seen, scaling_of = solved(without_hints_of_size()), [], running.scaling_of
    monkeypatch.setattr(structure, "LEAST_SHARE", 100)
    monkeypatch.setattr(running, "scaling_of", lambda form: seen.append(units := scaling_of(form)) or units)
    assert solved(without_hints_of_size(), threads=2).objective == pytest.approx(wanted.objective, rel=1e-9)
    assert seen[0].rows.tolist() == seen[1].rows.tolist()


def test_screening_does_not_depend_on_units(parts):
    keys, rng = packing(0), np.random.default_rng(1)
    r, s, c = 10 ** rng.uniform(-12, 12, M), 10 ** rng.uniform(-12, 12, N), 1e45
    other = {
        "A": sp.diags_array(r) @ keys["A"] @ sp.diags_array(s),
        "row_bounds": {"upper": r * keys["row_bounds"]["upper"]},
        "bounds": {side: values / s for side, values in keys["bounds"].items()},
        "f": {"type": "linear", "weight": c * s * keys["f"]["weight"]},
    }
    assert solved(other).objective / c == pytest.approx(by_highs(keys).fun, rel=1e-9)
    assert parts and parts[-1] < N / 2


@pytest.mark.parametrize(("family", "rounds"), [("transport", 2), ("matching", 1)])
def test_columns_left_out_wrongly_come_back(family, rounds, parts, monkeypatch):
    keys, part = generate(family, 0.04, 1), working_set._on_columns
    wanted = solved(keys)
    largest = np.argsort(wanted.x)[-3:]

    def careless(method, task, point, keep):
        if len(parts) == 0:
            keep[largest], point.x[largest], point._side[largest] = False, 0, -1
        return part(method, task, point, keep)

    parts.clear()
    monkeypatch.setattr(working_set, "_on_columns", careless)
    assert solved(keys).x == pytest.approx(wanted.x, abs=1e-8)
    assert len(parts) == rounds and parts == sorted(set(parts))  # after one round, it took all the columns


def test_a_useless_screening_only_costs_time(monkeypatch):
    rng, keys = np.random.default_rng(2), packing(1)
    noise = lambda model, *_: (np.zeros(len(model.gain)), rng.normal(size=len(model.rest)))  # noqa: E731
    monkeypatch.setattr(rough, "halpern_steps", noise)
    assert solved(keys).objective == pytest.approx(by_highs(keys).fun, rel=1e-9)


def test_supply_that_exceeds_demand_is_named():
    keys = generate("transport", 0.04, 0)
    keys["b"][0] += 1
    assert sum(abs(item["change"]) for item in solved(keys, "infeasible").conflict) == pytest.approx(1)


def test_a_ray_among_resting_columns_is_found():
    keys = packing(2)
    j = np.flatnonzero(np.diff(keys["A"].indptr) == 0)[-1]
    keys["bounds"]["upper"][j], keys["f"]["weight"][j] = np.inf, -1e-3
    assert np.argmax(solved(keys, "unbounded").certificate) == j


def test_limits_hold_during_screening():
    records = []
    result = solve(Problem(**packing(3)), max_iter=2, on_iteration=records.append)
    assert (result.status, len(result.x)) == ("iteration_limit", N)
    assert [record["phase"] for record in records] == ["screen"] * 3
