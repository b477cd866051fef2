"""Units do not matter: neither the status nor the answer changes."""

import numpy as np
import pytest
import scipy.sparse as sp
from mixes import random_mix
from scipy.optimize import linprog

from pfgd_cli import Problem, solve

DEGREES = {"linear": 1, "abs": 1, "hinge": 1, "entropy": 1, "quadratic": 2, "huber": 2, "norm2": 1, "quadratic_form": 2}


def in_other_units(keys, rng):
    """The keys in x / s, with the rows times r and the objective times c."""
    m, n = keys["A"].shape
    r, s, c = (10.0 ** rng.uniform(-8, 8, size) for size in (m, n, None))
    if keys.get("sets") or any("block_size" in term for term in keys["f"]):
        s[:] = s[0]
    terms, constant = [], 0.0
    for term in keys["f"]:
        unit, new = s[term.get("variables", slice(None))], dict(term)
        new |= {name: term[name] / unit for name in ("center", "delta", "prior") if name in term}
        new |= {"rate": term["rate"] * unit} if "rate" in term else {}
        if "x" in term:
            new |= {"x": np.array(term["x"]) / unit[:, None], "y": np.tile(term["y"], (len(unit), 1))}
        degree = term.get("exponent", DEGREES.get(term["type"], 0))
        new["weight"] = c * term.get("weight", 1.0) * (s[0] if "block_size" in term else unit) ** degree
        constant += c * term["weight"] @ np.log(unit) if term["type"] == "log" else 0
        terms.append(new)
    sets = [
        node | {name: node[name] / s[0] for name in ("center", "radius", "total") if name in node}
        for node in keys.get("sets", [])
    ]
    A = sp.diags_array(r) @ keys["A"] @ sp.diags_array(s)
    other = {
        "A": A,
        "row_bounds": {side: values * r for side, values in keys["row_bounds"].items()},
        "bounds": {side: values / s for side, values in keys["bounds"].items()},
        "gamma": c * s * keys["gamma"],
        "f": terms,
        "sets": [node | {"A": node["A"] * s[0]} if "A" in node else node for node in sets],
        "constant": constant,
    }
    return other, r, s, c


def plain_mix(seed):
    return {key: value for key, value in random_mix(seed, blocks=seed % 3 == 0).items() if key != "misfit"}


@pytest.mark.parametrize("seed", range(45))
def test_the_answer_is_the_same_in_any_units(seed):
    keys = plain_mix(seed)
    keys["f"][0]["weight"] = keys["f"][0]["weight"] + 0.05  # so that x is unique
    other, r, s, c = in_other_units(keys, np.random.default_rng(seed))
    wanted, found = solve(Problem(**keys), tol=1e-9), solve(Problem(**other), tol=1e-9)
    assert found.status == wanted.status == "optimal"
    assert found.objective / c == pytest.approx(wanted.objective, rel=1e-7)
    assert found.x * s == pytest.approx(wanted.x, abs=1e-3)
    assert found.y * r / c == pytest.approx(wanted.y, abs=1e-3 * max(1, abs(wanted.y).max()))


@pytest.mark.parametrize("far", [1e9, 1e15, 1e19])
@pytest.mark.parametrize("seed", range(8))
def test_stand_ins_for_no_limit_do_no_harm(seed, far):
    keys = plain_mix(seed)
    huge = {name: {side: np.clip(v, -far, far) for side, v in keys[name].items()} for name in ("bounds", "row_bounds")}
    found = solve(Problem(**keys | huge))
    assert found.status == "optimal"
    assert found.objective == pytest.approx(solve(Problem(**keys)).objective, rel=2e-6)


@pytest.mark.parametrize("status", ["infeasible", "unbounded"])
@pytest.mark.parametrize("seed", range(10))
def test_a_failure_is_the_same_in_any_units(seed, status):
    rng = np.random.default_rng(seed)
    A, ray = rng.normal(size=(4, 9)), np.append(rng.uniform(1, 2, 4), np.zeros(5))
    A -= np.outer(A @ ray, ray) / (ray @ ray)
    b, cost = A @ rng.uniform(1, 2, 9), rng.normal(size=9)
    cost -= ray * (cost @ ray + 0.1) / (ray @ ray)
    if status == "infeasible":
        A, b = np.vstack([A, A[0] - A[1]]), np.append(b, b[0] - b[1] + 0.01)
    keys = {"A": A, "row_bounds": {"lower": b, "upper": b}, "bounds": {"lower": np.zeros(9)}, "gamma": 0}
    keys["f"] = [{"type": "linear", "weight": cost}]
    other, r, _, _ = in_other_units(keys, rng)
    wanted, found = solve(Problem(**keys)), solve(Problem(**other))
    assert found.status == wanted.status == status
    if status == "infeasible":
        [first], [second] = wanted.conflict, found.conflict
        assert second["row"] == first["row"]
        assert second["change"] / r[first["row"]] == pytest.approx(first["change"], rel=1e-5)


def with_negligible_entries(seed):
    rng = np.random.default_rng(seed)
    A = sp.random_array((120, 240), density=0.04, format="csc", rng=rng)
    A.data[rng.random(A.nnz) < 0.3] *= 1e-14
    return A, A @ rng.random(240), rng.random(240)


@pytest.mark.parametrize("seed", range(4))
def test_entries_that_are_only_roundoff_cost_no_iterations(seed):
    A, b, cost = with_negligible_entries(seed)
    result = solve(Problem(A=A, b=b, f={"type": "linear", "weight": cost}, bounds={"lower": 0}))
    assert result.objective == pytest.approx(linprog(cost, A_eq=A, b_eq=b).fun, rel=1e-6)
    assert result.iterations <= 15


@pytest.mark.parametrize("columns", [8, 25])
def test_entries_that_fade_to_nothing_cost_no_iterations(columns):
    t = np.linspace(0.001, 1, 300)
    A, floor = np.exp(-np.outer(t, np.geomspace(1, 100, columns))), 1 / (1 + 9 * t)
    result = solve(Problem(A=A, row_bounds={"lower": floor}, f={"type": "linear"}, bounds={"lower": 0}))
    assert result.objective == pytest.approx(linprog(np.ones(columns), -A, -floor).fun, rel=1e-6)
    assert result.iterations <= 15
