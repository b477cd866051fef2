"""Semismooth Newton steps from a cold start: the problems that get them, and their answers."""

import numpy as np
import pytest
import scipy.sparse as sp
from tuned import PLAIN, traced

from pfgd_cli import Problem, Solver, solve
from pfgd_cli.solver.engine.plan import Tuning
from pfgd_cli.solver.engine.solving import solve_tuned


def curved(seed, rows=12, per_row=6, linear_cost=1.0):
    """In boxes, with some rows inequalities, and in units of all sizes."""
    rng = np.random.default_rng(seed)
    columns = rows * per_row
    A = sp.random_array((rows, columns), density=min(3 / rows, 1), rng=rng, data_sampler=rng.standard_normal)
    b = A @ rng.uniform(size=columns)
    units = 10 ** rng.uniform(-3, 3, columns)
    return {
        "A": sp.csr_array(A / units),
        "row_bounds": {"lower": np.where(rng.random(rows) < 0.4, -np.inf, b), "upper": b},
        "bounds": {"lower": -0.2 * units, "upper": units},
        "f": [
            {"type": "linear", "weight": linear_cost * rng.normal(size=columns) / units},
            {"type": "quadratic", "weight": rng.lognormal(size=columns) / units**2},
        ],
        "gamma": 0.1 * (seed % 2) / units,
    }


def phases(keys, tuning=Tuning(), **options):  # noqa: B008
    seen = []
    result = solve_tuned(Problem(**keys), tuning, on_iteration=lambda line: seen.append(line["phase"]), **options)
    return result, list(dict.fromkeys(seen))


@pytest.mark.parametrize("seed", range(12))
def test_curved_costs_need_no_barrier_and_give_the_same_point_and_prices(seed):
    keys = curved(seed)
    (found, taken), wanted = phases(keys), traced(keys, PLAIN)[0]
    assert taken == ["semismooth"]
    assert (found.x - wanted.x) / keys["bounds"]["upper"] == pytest.approx(0, abs=1e-8)
    assert found.y == pytest.approx(wanted.y, abs=1e-7)
    assert np.array_equal(found.y == 0, wanted.y == 0)


def test_a_projection_on_a_simplex_has_its_closed_form():
    target = np.array([0.9, 0.5, 0.1, -3.0, 0.45])
    keys = {"A": np.ones((1, 5)), "b": [1], "bounds": {"lower": 0}, "f": {"type": "quadratic", "center": target}}
    found, taken = phases(keys)
    level = (0.9 + 0.5 + 0.45 - 1) / 3
    assert taken == ["semismooth"]
    assert found.x == pytest.approx(np.maximum(target - level, 0), abs=1e-13)
    assert found.y == pytest.approx([-level])


def test_a_row_whose_variables_all_start_on_their_bounds_is_met():
    costs = [{"type": "linear", "weight": [50.0, 60, 70, 1e4]}, {"type": "quadratic"}]
    found, taken = phases({"A": np.ones((1, 4)), "b": [16], "bounds": {"lower": 0, "upper": 14}, "f": costs})
    assert taken == ["semismooth"]
    assert found.x == pytest.approx([13, 3, 0, 0], abs=1e-12)


def test_two_threads_take_the_same_steps():
    keys = curved(0, per_row=40)
    split = Tuning(shortcuts=("semismooth",), min_columns_per_worker=1)
    (alone, _), (shared, taken) = phases(keys), phases(keys, split, threads=2)
    assert taken == ["semismooth"]
    assert (shared.x - alone.x) / keys["bounds"]["upper"] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("change", [{"f": {"type": "linear"}}, {"f": {"type": "exp", "rate": 1e-3}}])
def test_other_costs_go_straight_to_the_barrier(change):
    assert phases(curved(0) | change)[1] == ["newton"]


def test_costs_that_are_all_but_linear_still_get_their_answer():
    keys = curved(0, rows=60, per_row=3, linear_cost=1e5)
    found, taken = phases(keys)
    assert taken == ["semismooth", "newton"]
    assert found.objective == pytest.approx(traced(keys, PLAIN)[0].objective, rel=1e-8)


def test_a_conflict_is_still_proved():
    found = solve(Problem(A=np.ones((1, 4)), b=[5], bounds={"lower": 0, "upper": 1}, f={"type": "quadratic"}))
    assert found.status == "infeasible"
    assert abs(found.conflict[0]["change"]) == pytest.approx(1)


def test_dependent_rows_are_remarked_on():
    keys = {"A": np.ones((2, 6)), "b": [3, 3], "bounds": {"lower": 0}, "f": {"type": "quadratic"}}
    found, taken = phases(keys)
    assert taken == ["semismooth"]
    assert found.y.sum() == pytest.approx(0.5)
    assert "dependent" in found.message


@pytest.mark.parametrize("seed", range(4))
def test_damped_steps_follow_a_change_of_all_the_costs(seed):
    keys = curved(seed)
    solver = Solver(Problem(**keys))
    solver.solve()
    costs = [keys["f"][0] | {"weight": -keys["f"][0]["weight"]}, keys["f"][1]]
    solver.update(f=costs)
    seen = set()
    found = solver.solve(on_iteration=lambda line: seen.add(line["phase"]))
    assert seen == {"semismooth"}
    assert found.objective == pytest.approx(traced(keys | {"f": costs}, PLAIN)[0].objective, rel=1e-9)
