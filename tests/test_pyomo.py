"""Pyomo's models, against closed forms and SciPy's HiGHS."""

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.gdp import Disjunction
from pytest import approx
from scipy.optimize import linprog

import pfgd_cli.pyomo  # noqa: F401
from pfgd_cli import InputError

Condition = pyo.TerminationCondition


def solve(model, **keywords):
    return pyo.SolverFactory("pfgd").solve(model, **keywords)


def with_suffixes():
    model = pyo.ConcreteModel()
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
    return model


def mix():
    """At the optimum 15, x is 3 and y is 1. The row's price is 2, and that of x's upper bound is 1."""
    model = with_suffixes()
    model.x = pyo.Var(bounds=(0, 3))
    model.y = pyo.Var(within=pyo.NonNegativeReals)
    model.room = pyo.Param(initialize=5, mutable=True)
    model.row = pyo.Constraint(expr=(-1, model.x + model.y + 1, model.room))
    model.profit = pyo.Objective(expr=3 * model.x + 2 * model.y + 4, sense=pyo.maximize)
    return model


def answer(model):
    return model.x.value, model.y.value, model.dual[model.row], model.rc[model.x], model.rc[model.y]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("seed", range(3))
def test_values_duals_and_reduced_costs_are_those_of_highs(seed, sign):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((6, 12))
    b = A @ rng.uniform(0, 1, 12)
    c = rng.standard_normal(12)
    model = with_suffixes()
    model.x = pyo.Var(range(12), bounds=(0, 1))
    sums = [sum(a * model.x[j] for j, a in enumerate(row.tolist())) for row in (*A, c)]
    model.rows = pyo.Constraint(range(6), rule=lambda _, i: sums[i] <= b[i] if i < 4 else sums[i] == b[i])
    model.cost = pyo.Objective(expr=sign * sums[-1], sense=pyo.minimize if sign > 0 else pyo.maximize)
    results = solve(model)
    theirs = linprog(c, A[:4], b[:4], A[4:], b[4:], (0, 1))
    assert pyo.check_optimal_termination(results)
    assert [results.problem.lower_bound, results.problem.upper_bound] == approx([sign * theirs.fun] * 2, abs=1e-5)
    assert [x.value for x in model.x.values()] == approx(theirs.x, abs=1e-6)
    duals = [sign * model.dual[row] for row in model.rows.values()]
    assert duals == approx([*theirs.ineqlin.marginals, *theirs.eqlin.marginals], abs=1e-6)
    reduced = [sign * model.rc[x] for x in model.x.values()]
    assert reduced == approx(theirs.lower.marginals + theirs.upper.marginals, abs=1e-6)


@pytest.mark.parametrize("sign", [1, -1])
def test_cross_terms_beside_a_lone_square(sign):
    model = with_suffixes()
    x, y, z = model.x, model.y, model.z = pyo.Var(), pyo.Var(), pyo.Var(bounds=(None, 1))
    model.row = pyo.Constraint(expr=x + y >= 2)
    cost = x**2 + x * y + 2 * y * y + (z - 3) ** 2
    model.cost = pyo.Objective(expr=sign * cost, sense=pyo.minimize if sign > 0 else pyo.maximize)
    assert solve(model).problem.upper_bound == approx(sign * 7.5)
    assert answer(model) == approx((1.5, 0.5, sign * 3.5, 0, 0), abs=1e-6) and model.rc[z] == approx(-4 * sign)


def test_each_solve_reads_the_model_as_it_stands():
    model = mix()
    model.unused = pyo.Var(initialize=7)
    model.off = pyo.Constraint(expr=model.x**3 <= 0)
    model.off.deactivate()
    solver = pyo.SolverFactory("pfgd")
    solver.solve(model)
    assert answer(model) == approx((3, 1, 2, 1, 0), abs=1e-6)
    assert (model.unused.value, model.unused.stale, model.x.stale) == (7, True, False)
    model.room = 3
    solver.solve(model)
    assert answer(model) == approx((2, 0, 3, 0, -1), abs=1e-6)
    model.room = 0
    assert solver.solve(model).solver.termination_condition == Condition.infeasible
    assert not model.dual and model.x.stale


def test_a_solution_can_be_loaded_later():
    model = mix()
    results = solve(model, load_solutions=False)
    assert model.x.value is None
    model.solutions.load_from(results)
    assert answer(model) == approx((3, 1, 2, 1, 0), abs=1e-6)


def test_a_loaded_solution_can_be_stored():
    model = mix()
    results = solve(model, options_string="tol=1e-8")
    model.solutions.store_to(results)
    assert results.solution(0).variable["x"] == approx({"Value": 3, "Rc": 1})


def test_a_variable_that_is_fixed_at_nothing_is_named():
    model = mix()
    model.x.fix()
    with pytest.raises(InputError, match="x is fixed, but has no value"):
        solve(model)


def test_a_derivative_must_be_discretized():
    model = pyo.ConcreteModel()
    model.t = ContinuousSet(bounds=(0, 1))
    model.x = pyo.Var(model.t)
    model.speed = DerivativeVar(model.x)
    model.x[0].fix(0)
    model.limit = pyo.Constraint(model.t, rule=lambda m, t: m.speed[t] <= 2)
    model.distance = pyo.Objective(expr=model.x[1], sense=pyo.maximize)
    with pytest.raises(InputError, match="must be discretized"):
        solve(model)
    pyo.TransformationFactory("dae.finite_difference").apply_to(model, nfe=5)
    assert solve(model).problem.lower_bound == approx(2)


def test_a_fixed_integer_is_a_constant():
    model = mix()
    model.on = pyo.Var(within=pyo.Binary)
    model.link = pyo.Constraint(expr=model.x <= 2 * model.on)
    with pytest.raises(InputError, match="no integer .*: on"):
        solve(model)
    model.on.fix(1)
    solve(model)
    assert (model.x.value, model.dual[model.link]) == approx((2, 1))


@pytest.mark.parametrize(("y", "condition"), [(1, Condition.optimal), (2, Condition.infeasible)])
def test_rows_still_count_when_all_is_fixed(y, condition):
    model = mix()
    model.x.fix(3)
    model.y.fix(y)
    assert solve(model).solver.termination_condition == condition


def test_a_block_without_an_objective():
    model = mix()
    model.part = pyo.Block()
    model.part.row = pyo.Constraint(expr=2 * model.y == 18)
    assert pyo.check_optimal_termination(solve(model.part)) and model.y.value == approx(9)


def test_a_kernel_model():
    model = pmo.block()
    model.x = pmo.variable()
    model.row = pmo.constraint(model.x >= 2)
    model.cost = pmo.objective(model.x**2)
    model.dual = pmo.suffix(direction=pmo.suffix.IMPORT)
    solve(model)
    assert (model.x.value, model.dual[model.row]) == approx((2, 4))


def test_unbounded_and_crossed_bounds():
    model = mix()
    model.row.deactivate()
    assert solve(model).solver.termination_condition == Condition.unbounded
    model.x.setlb(4)
    solver = solve(model).solver
    assert solver.termination_condition == Condition.infeasible and "no x is" in solver.termination_message


def test_options_limits_and_tee(capsys):
    solver = pyo.SolverFactory("pfgd", options={"max_iter": 0})
    assert solver.available() and solver.solve(mix()).solver.termination_condition == Condition.maxIterations
    assert not capsys.readouterr().out
    results = solver.solve(mix(), options={"max_iter": 50}, tee=True, keepfiles=False, suffixes=["dual"])
    assert pyo.check_optimal_termination(results) and capsys.readouterr().out.splitlines()[-1].startswith("optimal")
    assert solve(mix(), timelimit=0).solver.termination_condition == Condition.maxTimeLimit


@pytest.mark.parametrize(
    ("component", "words"),
    [
        (lambda m: pyo.Constraint(expr=m.x**2 <= 1), "extra is not linear"),
        (lambda m: pyo.Constraint(expr=m.x * float("inf") <= 1), "extra"),
        (lambda m: pyo.Objective(expr=m.x), "profit, extra"),
        (lambda m: pyo.SOSConstraint(rule=lambda _: [m.x, m.y], sos=1), "no SOSConstraint: extra"),
        (lambda m: Disjunction(expr=[[m.x == 0], [m.y == 0]]), "no Disjunct"),
    ],
)
def test_what_does_not_fit_is_named(component, words):
    model = mix()
    model.extra = component(model)
    with pytest.raises(InputError, match=words):
        solve(model)


@pytest.mark.parametrize(
    ("gain", "words"), [(lambda m: pyo.log(m.x), "neither linear nor quadratic"), (lambda m: m.x * m.y, "not concave")]
)
def test_other_objectives_are_refused(gain, words):
    model = mix()
    model.profit.expr = gain(model)
    with pytest.raises(InputError, match=words):
        solve(model)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [({"options": {"toll": 1}}, "did you mean 'tol'"), ({"suffixes": ["slack"]}, "no suffix"), ({"te": 1}, "'te'")],
)
def test_wrong_arguments_are_named(keywords, words):
    with pytest.raises(InputError, match=words):
        solve(mix(), **keywords)


def test_an_abstract_model_is_refused():
    with pytest.raises(InputError, match="create_instance"):
        solve(pyo.AbstractModel())
