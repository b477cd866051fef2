"""linopy's models, against closed forms and HiGHS."""

import linopy
import numpy as np
import pandas as pd
import pytest
from pytest import approx

from pfgd_cli import InputError
from pfgd_cli.linopy import solve


def storage_model(seed, quadratic, sign=1):
    """Two days of three generators and a lossy store. With a sign of -1, it maximizes the negated cost."""
    rng = np.random.default_rng(seed)
    hours = pd.RangeIndex(48, name="hour")
    units = pd.Index(["wind", "coal", "gas"], name="unit")
    model = linopy.Model()
    most = pd.DataFrame(rng.uniform([0, 40, 90], [60, 50, 100], (48, 3)), hours, units)
    power = model.add_variables(0, most, name="power")
    level, charge, release = (model.add_variables(0, top, [hours], name=str(top)) for top in (80, 20, 25))
    model.add_constraints(level - level.roll(hour=1) - 0.9 * charge + release == 0, name="store")
    demand = pd.Series(rng.uniform(40, 120, 48), hours)
    model.add_constraints(power.sum("unit") + release - charge == demand, name="balance")
    model.add_constraints(power.sel(unit="coal", drop=True).sum() <= 1500, name="emissions")
    model.add_constraints(power.sel(unit="gas", drop=True).sum() >= 500, name="contract")
    cost = (power * pd.DataFrame(rng.uniform([0, 20, 50], [1, 30, 70], (48, 3)), hours, units)).sum()
    if quadratic:
        cost = (0.05 * power * power).sum() + (0.1 * charge * charge).sum() + (0.1 * release * release).sum() + cost
    model.add_objective(sign * cost, sense="min" if sign > 0 else "max")
    return model


def pair(**keywords):
    model = linopy.Model()
    return model, model.add_variables(name="x", **keywords), model.add_variables(0, name="y")


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("quadratic", [False, True])
def test_cost_dispatch_and_prices_are_those_of_highs(quadratic, sign):
    ours, theirs = (storage_model(0, quadratic, sign) for _ in range(2))
    assert solve(ours) == theirs.solve("highs", io_api="direct", output_flag=False) == ("ok", "optimal")
    assert ours.objective.value == approx(theirs.objective.value, rel=1e-7)
    assert ours.solution["power"].values == approx(theirs.solution["power"].values, abs=1e-3)
    for name in ("balance", "emissions", "contract"):
        assert ours.dual[name].values == approx(theirs.dual[name].values, abs=1e-3)


def test_cross_terms():
    model, x, y = pair()
    row = model.add_constraints(x + y >= 2)
    model.add_objective(x * x + x * y + 2 * y * y)
    solve(model)
    found = model.objective.value, x.solution.item(), y.solution.item(), row.dual.item()
    assert found == approx((3.5, 1.5, 0.5, 3.5), abs=1e-6)


@pytest.mark.filterwarnings("ignore:.*absent slots")
def test_masked_and_removed_entries_keep_the_others_in_place():
    model = linopy.Model()
    places = pd.RangeIndex(3, name="place")
    model.add_constraints(model.add_variables(coords=[places], name="gone") >= 0, name="dropped")
    x = model.add_variables(coords=[places], name="x", mask=pd.Series([True, False, True], places))
    model.add_constraints(x >= pd.Series([1, 2, 3], places), name="floor", mask=pd.Series([True, False, True], places))
    model.add_constraints(x.sum() <= np.inf, name="free")
    model.remove_constraints("dropped")
    model.remove_variables("gone")
    model.add_objective((x * pd.Series([4, 5, 6], places)).sum())
    solve(model)
    assert x.solution.values == approx([1, np.nan, 3], nan_ok=True)
    assert model.constraints["floor"].dual.values == approx([4, np.nan, 6], nan_ok=True)


@pytest.mark.skipif(not hasattr(linopy.Variable, "scaling"), reason="this linopy has no scaling")
def test_scaling_does_not_show_in_the_answer():
    model, x, y = pair(scaling=100.0)
    row = model.add_constraints(x + y >= 2, scaling=0.1)
    model.add_objective(x * x + 3 * y, scaling=7.0)
    solve(model)
    assert (model.objective.value, x.solution.item(), row.dual.item()) == approx((3.75, 1.5, 3))


def test_a_model_without_rows():
    model, x, y = pair(lower=-2)
    model.add_objective(x + y)
    assert solve(model) == ("ok", "optimal") and model.objective.value == approx(-2)


def test_a_failure_leaves_no_values_of_an_earlier_solve():
    model, x, y = pair(lower=0)
    model.add_constraints(x + y <= 1)
    model.add_objective(x - y)
    solve(model)
    model.add_constraints(x + y >= 2)
    assert solve(model) == (model.status, model.termination_condition) == ("warning", "infeasible")
    assert np.isnan(model.objective.value) and "solution" not in x.data


@pytest.mark.parametrize(("bounds", "condition"), [({}, "unbounded"), ({"lower": 2, "upper": 1}, "infeasible")])
def test_bounds_decide_the_status(bounds, condition):
    model, x, y = pair(**bounds)
    model.add_objective(x + y)
    assert solve(model) == ("warning", condition)


def test_options_and_verbose(capsys):
    model = storage_model(1, False)
    assert solve(model, max_iter=2, verbose=True) == ("ok", "iteration_limit")
    assert np.isfinite(model.solution["power"]).all()
    assert capsys.readouterr().out.splitlines()[-1].startswith("iteration_limit")
    with pytest.raises(InputError, match="did you mean 'max_iter'"):
        solve(model, maxiter=2)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"binary": True}, "no binary variable: x"),
        ({"integer": True}, "no integer variable: x"),
        ({"semi_continuous": True, "lower": 1, "upper": 2}, "no semi-continuous variable: x"),
    ],
)
def test_discrete_variables_are_refused(keywords, words):
    model, x, y = pair(**keywords)
    model.add_objective(x + y)
    with pytest.raises(InputError, match=words):
        solve(model)


def test_a_special_ordered_set_is_refused():
    model = linopy.Model()
    x = model.add_variables(0, 1, [pd.RangeIndex(3, name="place")], name="x")
    model.add_sos_constraints(x, 1, "place")
    model.add_objective(-x.sum())
    with pytest.raises(InputError, match="no special ordered set: x"):
        solve(model)


def test_a_cost_that_is_not_convex_is_refused_by_the_variable():
    model = linopy.Model()
    x = model.add_variables(0, 1, [pd.Index(["north", "south"], name="place")], name="x")
    model.add_objective((x * x * pd.Series([1, -1], x.indexes["place"])).sum())
    with pytest.raises(InputError, match=r"in the objective: .*x\[south\]"):
        solve(model)
