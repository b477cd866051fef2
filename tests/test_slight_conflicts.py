"""Conflicts that are mere rounding, or within the tolerance, are repaired; all others are infeasible."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp

from pfgd_cli import InputError, Problem, linprog, solve
from pfgd_cli.solver.certify.check import check

ROUNDOFF = 0.3 - 0.1 - 0.2  # 0 on paper


def margins(k):
    return np.vstack([np.kron(np.eye(k), np.ones(k)), np.kron(np.ones(k), np.eye(k))])


def battery(prices, opening, unit=1.0, place="row"):
    """Levels, purchases and sales. The opening level is set by a row, by bounds, or through a second variable."""
    hours = len(prices)
    steps = sp.eye_array(hours, hours + 1, k=1) - sp.eye_array(hours, hours + 1)
    A = sp.vstack([sp.eye_array(1, 3 * hours + 1), sp.hstack([steps, -0.9 * sp.eye_array(hours), sp.eye_array(hours)])])
    b = np.append(opening, np.zeros(hours))
    lower = np.zeros(3 * hours + 1)
    upper = unit * np.repeat([10.0, 3.0], [hours + 1, 2 * hours])
    cost = np.concatenate([np.zeros(hours + 1), prices, -prices])
    if place != "row":
        A, b[0], cost = sp.hstack([A, -sp.eye_array(hours + 1, 1)]), 0, np.append(cost, 0)
        ends = (opening, opening) if place == "bounds" else (-np.inf, np.inf)
        lower, upper = np.append(lower, ends[0]), np.append(upper, ends[1])
    if place == "chain":
        A, b = sp.vstack([A, sp.eye_array(1, A.shape[1], k=A.shape[1] - 1)]), np.append(b, opening)
    return {"A": A, "b": b, "bounds": {"lower": lower, "upper": upper}, "f": {"type": "linear", "weight": cost}}


def by_simplex(keys):
    bounds = np.column_stack([keys["bounds"]["lower"], keys["bounds"]["upper"]])
    return scipy.optimize.linprog(keys["f"]["weight"], A_eq=keys["A"], b_eq=keys["b"], bounds=bounds).fun


@pytest.mark.parametrize("place", ["row", "bounds", "chain"])
@pytest.mark.parametrize("unit", [1e-6, 1, 1e5])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_stock_that_rounding_left_beside_empty_is_empty(place, unit, sign):
    prices = np.random.default_rng(1).uniform(20, 90, 12)
    result = solve(Problem(**battery(prices, sign * unit * ROUNDOFF, unit, place)))
    assert result.objective == pytest.approx(unit * by_simplex(battery(prices, 0)), rel=1e-9)
    assert ("repaired" in result.message) == (sign > 0) == bool(result.repairs)


def test_a_battery_that_is_never_used_may_start_a_hair_below_empty():
    result = solve(Problem(**battery(np.arange(12.0, 0, -1), ROUNDOFF)))
    assert (result.status, result.objective) == ("optimal", pytest.approx(0, abs=1e-12))
    assert result.repairs == [{"row": 0, "change": pytest.approx(-ROUNDOFF, rel=1e-9, abs=0)}]


@pytest.mark.parametrize("unit", [1e-15, 1, 1e12])
def test_a_real_shortfall_is_infeasible_in_any_unit(unit):
    result = solve(Problem(**battery(np.arange(12.0), -1e-4 * unit, unit)))
    assert result.conflict == [{"row": 0, "change": pytest.approx(1e-4 * unit, rel=1e-6, abs=0)}]


def test_limits_that_stand_for_none_do_not_make_a_conflict_rounding():
    result = solve(Problem(A=[[1, 1]], b=-1e-3, bounds={"lower": 0, "upper": 1e15}, f={"type": "linear"}))
    assert result.conflict == [{"row": 0, "change": pytest.approx(1e-3)}]


@pytest.mark.parametrize("limit", [1e6, 1e9, 1e15])
def test_small_data_beside_limits_that_never_hold_are_no_rounding(limit):
    def solved(demand):
        sides = {"lower": [demand, 0, 0], "upper": [np.inf, 2e-8, 2e-8]}
        keys = {"bounds": {"lower": 0, "upper": limit}, "f": {"type": "linear", "weight": [1, 2]}}
        return solve(Problem(A=[[1, 1], [1, 0], [0, 1]], row_bounds=sides, **keys))

    assert solved(3e-8).x == pytest.approx([2e-8, 1e-8], rel=1e-6, abs=0)
    assert solved(5e-8).status == "infeasible"
    with pytest.raises(InputError, match="cross"):
        Problem(A=[[1, 1]], b=1e-8, bounds={"lower": [2e-8, 0], "upper": [1e-8, limit]})


def test_a_tiny_target_that_can_be_met_is_met():
    result = solve(Problem(A=[[1, 1, 0], [0, 0, 1]], b=[1, 1e-20], f={"type": "entropy"}))
    assert result.x == pytest.approx([0.5, 0.5, 1e-20], rel=1e-6, abs=0) and not result.repairs


@pytest.mark.parametrize("term", [{"type": "linear", "weight": -1}, {"type": "quadratic", "center": 1}])
def test_an_empty_row_may_miss_by_rounding_but_no_more(term):
    def solved(side):
        return solve(Problem(A=[[0, 0], [1, 2], [1, 0]], row_bounds={"upper": [side, 0.1, 0.1]}, f=term))

    assert solved(ROUNDOFF).x == pytest.approx(solved(0).x)
    assert solved(-1e-9).conflict == [{"row": 0, "change": pytest.approx(1e-9)}]


def test_a_cone_whose_only_side_is_rounding():
    Q = np.array([[2.0, 1], [1, 2]])
    f = [{"type": "quadratic_form", "Q": Q}, {"type": "linear", "weight": [-3, -3]}]
    result = solve(Problem(A=[[1, 0]], row_bounds={"upper": ROUNDOFF}, bounds={"lower": 0}, f=f))
    assert result.x == pytest.approx([0, 1.5], rel=1e-9, abs=1e-12)


@pytest.mark.parametrize(("lower", "upper"), [(0.1 + 0.2, 0.3), (0, ROUNDOFF), (-ROUNDOFF, 0)])
def test_bounds_and_sides_that_cross_by_rounding_are_joined(lower, upper):
    keys = {"A": [[1, 1]], "b": 1, "f": {"type": "quadratic"}, "variable_names": ["fixed", "free"]}
    by_bounds = solve(Problem(**keys, bounds={"lower": [lower, 0], "upper": [upper, 5]}))
    assert by_bounds.x == pytest.approx([upper, 1 - upper]) and "bounds of variable fixed" in by_bounds.message
    rows = {"A": [[1, 1], [1, 0]], "b": None, "row_bounds": {"lower": [1, lower], "upper": [1, upper]}}
    by_sides = solve(Problem(**keys | rows))
    assert by_sides.x == pytest.approx(by_bounds.x) and "sides of row 1" in by_sides.message
    assert linprog([1, 2], A_eq=[[1, 1]], b_eq=[1], bounds=[(lower, upper), (0, 5)]).x == pytest.approx(by_bounds.x)


def test_bounds_that_cross_by_more_are_refused_in_any_unit():
    for unit in (1e-20, 1):
        with pytest.raises(InputError, match="cross"):
            Problem(A=[[1, 1]], b=unit, bounds={"lower": [unit * 1e-9, 0], "upper": [0, unit]})


@pytest.mark.parametrize("keys", [{"f": {"type": "entropy"}}, {"sets": {"type": "simplex"}}])
def test_a_bound_may_miss_a_domain_by_rounding(keys):
    result = solve(Problem(A=[[1, 1]], b=1, bounds={"upper": [ROUNDOFF, 2]}, **keys))
    assert result.x == pytest.approx([0, 1]) and "bounds of variable 0" in result.message


@pytest.mark.parametrize("term", ["linear", "quadratic", "entropy"])
@pytest.mark.parametrize("excess", [1e-14, 1e-12, 1e-10, 1e-8, 1e-6, 3e-6])
@pytest.mark.parametrize("k", [2, 12])
def test_margins_that_agree_to_the_tolerance_have_an_optimum(k, excess, term):
    rng = np.random.default_rng(k)
    A = margins(k)
    b = A @ rng.uniform(1, 2, k * k)
    keys = {"A": A, "bounds": {"lower": 0}, "f": {"type": term, "weight": rng.uniform(1, 2, k * k)}}
    off = b * np.repeat([1 + excess, 1], k)
    result = solve(Problem(**keys, b=off))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(solve(Problem(**keys, b=b)).objective, rel=1e-6 + 10 * excess)
    assert (abs(A @ result.x - off) <= 2e-6 * off).all()


@pytest.mark.parametrize(("excess", "tol"), [(1e-4, 1e-6), (1e-5, 1e-6), (1e-7, 1e-9)])
def test_margins_that_differ_by_more_are_infeasible(excess, tol):
    b = np.repeat([1 + excess, 1], 12)
    result = solve(Problem(A=margins(12), b=b, bounds={"lower": 0}), tol=tol)
    assert sum(abs(item["change"]) for item in result.conflict) == pytest.approx(12 * excess, rel=1e-3)


def test_a_simplex_whose_caps_were_typed_with_eight_digits():
    keys = {"f": {"type": "linear", "weight": [1, 2, 3]}, "sets": {"type": "simplex"}}
    assert solve(Problem(**keys, bounds={"upper": 0.33333333})).objective == pytest.approx(2)
    assert solve(Problem(**keys, bounds={"upper": 0.3333})).status == "infeasible"


def test_a_slight_conflict_does_not_hide_a_real_one_or_a_ray():
    A = sp.block_diag([margins(2), [[1]]])
    b = [0.33333333, 0.66666666, 0.5, 0.5, -1]
    assert 4 in [item["row"] for item in solve(Problem(A=A, b=b, bounds={"lower": 0})).conflict]
    sides = {"lower": b, "upper": [*b[:4], np.inf]}
    falling = Problem(A=A, row_bounds=sides, bounds={"lower": 0}, f={"type": "linear", "weight": -1})
    assert solve(falling).status == "unbounded"


def test_check_refuses_a_large_repair_and_a_slight_conflict():
    def problem(total):
        return Problem(A=[[1, 1]], b=total, bounds={"lower": 0, "upper": 1}, f={"type": "linear"})

    forged = replace(solve(problem(2)), repairs=[{"row": 0, "change": -0.5}])
    assert "repairs are beyond" in check(problem(2.5), forged).message
    strict = solve(problem(2 + 1e-7), tol=1e-10)
    assert strict.status == "infeasible" and "within the tolerance" in check(problem(2 + 1e-7), strict, 1e-6).message
