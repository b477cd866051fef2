"""`Solver`: whatever it keeps from one solve to the next, each answer is that of a cold solve."""

import gc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from mixes import random_mix

from benchmarks.sparse_models import storage, traffic
from pfgd_cli import InputError, Problem, Solver, solve
from pfgd_cli.app.families import generate
from pfgd_cli.linalg.matrix.blocks import DenseBlock
from pfgd_cli.solver.kkt.choice import KKTChoice
from pfgd_cli.solver.kkt.system import KKTSystem
from pfgd_cli.solver.kkt.working_system import WorkingSystem

SHARES = {"A": [[1, 1]], "b": 4, "f": {"type": "quadratic", "weight": [1, 3]}, "bounds": {"lower": 0, "upper": 5}}


def random_change(rng, keys, first):
    """Of one key, by a little or by much."""
    size = rng.choice([1e-3, 0.03, 0.5])

    def moved(values):
        return values * np.exp(size * rng.normal(size=np.shape(values)))

    m, n = keys["A"].shape
    match rng.integers(7):
        case 0:
            shift = size * rng.normal(size=m)
            return {"row_bounds": {side: values + shift for side, values in first["row_bounds"].items()}}
        case 1:  # rows turn from ranges to equalities and back
            lower, upper = first["row_bounds"].values()
            return {"row_bounds": {"lower": lower, "upper": np.where(rng.random(m) < 0.5, upper, upper + 1)}}
        case 2:
            lower, upper = first["bounds"].values()
            is_fixed = (rng.random(n) < 0.4) & (upper < 3)
            return {"bounds": {"lower": np.where(is_fixed, upper, lower), "upper": upper}}
        case 3:
            return {"gamma": rng.choice([0, 0.1, 2])}
        case 4:
            A = sp.csc_array(first["A"], copy=True)
            A.data = moved(A.data)
            return {"A": A if sp.issparse(first["A"]) else A.toarray()}
        case 5:  # no x within these bounds meets these sides
            lower, upper = first["bounds"].values()
            box = {"lower": np.maximum(lower, -9), "upper": np.minimum(upper, 9)}
            return {"bounds": box, "row_bounds": {"lower": np.full(m, 1e3), "upper": np.full(m, 2e3)}}
    return {"f": [term | {"weight": moved(term.get("weight", 1.0))} for term in first["f"]]}


@pytest.mark.parametrize("seed", range(30))
def test_each_answer_after_random_updates_is_a_cold_solves(seed):
    rng, first = np.random.default_rng(seed), random_mix(seed, blocks=seed % 3 == 0)
    keys, solver, statuses = first, Solver(Problem(**first)), []
    solver.solve()
    for step in range(12):
        is_lost = step % 4 == 3
        changes = {name: first[name] for name in ("bounds", "row_bounds")} if is_lost else {}
        changes |= random_change(rng, keys, first)
        keys = keys | changes
        solver.update(**changes)
        again, cold = solver.solve(), solve(Problem(**keys))
        assert again.status == cold.status
        if cold.status == "optimal":
            assert again.objective == pytest.approx(cold.objective, rel=3e-6, abs=1e-8)
        statuses.append(cold.status)
    assert set(statuses) <= {"optimal", "infeasible"} and "optimal" in statuses


def test_into_infeasibility_and_back():
    solver = Solver(Problem(**SHARES))
    for demand, x in ((4, [3, 1]), (11, None), (8, [5, 3]), (-1, None), (0, [0, 0]), (4e-9, [3e-9, 1e-9])):
        solver.update(b=demand)
        result = solver.solve()
        assert result.status == ("optimal" if x else "infeasible")
        assert x is None or result.x == pytest.approx(x, rel=1e-9, abs=1e-20)


def test_supplies_that_no_longer_add_up_are_a_conflict_and_no_reason_for_a_dearer_factorization():
    rng = np.random.default_rng(0)
    keys = traffic(rng, 0.1)
    solver = Solver(Problem(**keys))
    solver.solve()
    supplies = keys["row_bounds"]["lower"] * rng.uniform(0.99, 1.01, keys["A"].shape[0])
    solver.update(b=supplies)
    records = []
    result = solver.solve(on_iteration=records.append)
    assert (result.status, {record["kkt"] for record in records}) == ("infeasible", {"normal"})
    assert result.certificate @ supplies > 0 and (result.certificate @ keys["A"]).max() <= 1e-12


def test_penalties_that_change_in_size_in_place_and_in_turn_with_the_sides():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(400, 60)), rng.normal(size=400)
    costs, bounds = rng.normal(size=60), {"lower": rng.choice([-np.inf, -0.02, 0, 0.01], 60)}
    keys = {"A": X, "misfit": {"type": "quadratic"}, "f": {"type": "linear", "weight": costs}, "bounds": bounds}
    solver = Solver(Problem(**keys, b=y))
    gamma = np.ones(60)
    for step in range(12):
        gamma *= rng.uniform(0.5, 3, 60)
        gamma[step // 3] = 0
        y = y + 0.1 * rng.normal(size=400) * (step % 4 == 0)
        solver.update(gamma=gamma, **{"b": y} if step % 4 == 0 else {})
        x = solver.solve().x
        moved = x + (y - X @ x) @ X - costs
        assert np.maximum(np.sign(moved) * np.maximum(abs(moved) - gamma, 0), bounds["lower"]) == pytest.approx(x)


def counted(monkeypatch, kind, name):
    calls, method = [], getattr(kind, name)
    monkeypatch.setattr(kind, name, lambda *given, **more: calls.append(1) or method(*given, **more))
    return calls


def test_an_unchanged_active_set_needs_no_analysis_and_no_factorization(monkeypatch):
    keys = generate("control", 0.005)
    solver = Solver(Problem(**keys))
    solver.solve()
    solver.update(b=keys["b"] * 1.0001)
    solver.solve()
    analyses, factorizations = counted(monkeypatch, KKTChoice, "__init__"), counted(monkeypatch, KKTSystem, "update")
    solver.update(b=keys["b"] * 1.0002)
    result = solver.solve()
    assert not analyses and not factorizations
    assert result.x == pytest.approx(solve(Problem(**keys | {"b": keys["b"] * 1.0002})).x, abs=1e-7)


def test_a_path_of_lassos_has_one_gram_matrix(monkeypatch):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(600, 80)), rng.normal(size=600)
    grams = counted(monkeypatch, DenseBlock, "column_gram")
    solver = Solver(Problem(A=X, b=y, misfit={"type": "quadratic"}))
    for gamma in abs(y @ X).max() * np.geomspace(0.9, 1e-3, 20):
        solver.update(gamma=gamma)
        x = solver.solve().x
        slopes = (y - X @ x) @ X
        assert slopes[x != 0] == pytest.approx(gamma * np.sign(x[x != 0]), rel=1e-6)
        assert abs(slopes).max() <= gamma * (1 + 1e-6)
    assert len(grams) == 1


@pytest.mark.parametrize("kind", [np.array, sp.csc_array])
@pytest.mark.parametrize("more", [{"f": {"type": "quadratic"}}, {"misfit": {"type": "quadratic"}, "gamma": 0.1}])
def test_arrays_that_were_changed_in_place_and_given_again_count(kind, more):
    rng = np.random.default_rng(0)
    A, b = kind(rng.normal(size=(4, 9))), rng.normal(size=4)
    solver = Solver(Problem(A=A, b=b, **more))
    for _ in range(3):
        solver.solve()
        (A.data if sp.issparse(A) else A)[:] *= rng.uniform(0.5, 2, 36 if sp.issparse(A) else A.shape)
        b += 1
        solver.update(A=A, b=b)
        assert solver.solve().x == pytest.approx(solve(Problem(A=A.copy(), b=b.copy(), **more)).x, abs=1e-7)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"b": 8, "gamma": -1}, "gamma"),
        ({"b": [1, 2]}, "2 entries"),
        ({"A": [[1, 1], [1, 2]], "b": [1, 2]}, "cannot change the shape, from 1 × 2 to 2 × 2"),
        ({"demand": 3}, "demand"),
    ],
)
def test_a_refused_update_changes_nothing(changes, cause):
    solver = Solver(Problem(**SHARES))
    with pytest.raises(InputError, match=cause):
        solver.update(**changes)
    assert solver.solve().x == pytest.approx([3, 1])


def test_a_wrong_option_is_refused_at_once():
    with pytest.raises(InputError, match="tol"):
        Solver(Problem(**SHARES), tol=2)


def test_a_result_and_the_solver_do_not_write_to_each_other():
    solver, results = Solver(Problem(**SHARES)), []
    for demand in (4, 2, 6, 6):
        solver.update(b=demand)
        results.append(solver.solve())
    assert np.array([result.x for result in results]) == pytest.approx(np.outer([4, 2, 6, 6], [0.75, 0.25]))
    assert [result.y[0] for result in results] == pytest.approx([3, 1.5, 4.5, 4.5])
    results[-1].x[:] = 1e9
    assert solver.solve().iterations == 0


def test_a_solve_that_is_stopped_does_not_spoil_the_next():
    keys = generate("dispatch", 0.02)
    solver, wanted = Solver(Problem(**keys)), solve(Problem(**keys))
    assert solver.solve(stop=lambda: True).status == "interrupted"
    assert solver.solve().iterations == wanted.iterations
    with pytest.raises(ZeroDivisionError):
        solver.solve(on_iteration=lambda record: 1 / 0)
    assert solver.solve().objective == pytest.approx(wanted.objective, rel=1e-9)


def closed_loop(problem, keys, seed, steps=25):
    rng, solver, found = np.random.default_rng(seed), Solver(problem), []
    for _ in range(steps):
        solver.update(b=keys["b"] + 0.3 * rng.normal(size=len(keys["b"])))
        found.append(solver.solve().x)
    return np.array(found)


def test_solvers_in_two_threads_give_the_answers_that_they_give_alone():
    keys = generate("control", 0.02)
    problem = Problem(**keys)
    with ThreadPoolExecutor(2) as pool:
        together = list(pool.map(lambda seed: closed_loop(problem, keys, seed), (1, 2)))
    assert np.array_equal(together, [closed_loop(problem, keys, seed) for seed in (1, 2)])


def test_threads_may_solve_problems_that_were_made_from_one():
    keys = generate("control", 0.02)
    problem = Problem(**keys)
    start = solve(problem)

    def objective(factor):
        return solve(problem.replace(b=factor * keys["b"]), warm_start=start).objective

    factors = np.linspace(0.5, 2, 24)
    with ThreadPoolExecutor(3) as pool:
        found = list(pool.map(objective, factors))
    assert found == pytest.approx([solve(Problem(**keys | {"b": k * keys["b"]})).objective for k in factors], rel=1e-8)


def test_memory_stays_level():
    solver = Solver(Problem(**SHARES))

    def held_after(solves):
        for demand in np.linspace(0.1, 9.9, solves):
            solver.update(b=demand)
            solver.solve()
        gc.collect()
        return len(gc.get_objects())

    before = held_after(100)
    assert held_after(500) - before < 50


def wide_lasso(rng, X):
    b = X[:, rng.choice(X.shape[1], 10)] @ rng.normal(size=10) + rng.normal(size=len(X)) / 10
    return {"b": b, "gamma": abs(b @ X).max() / 20}


def test_a_gram_matrix_does_not_gather_the_columns_of_all_earlier_solves(monkeypatch):
    rng, sizes, update = np.random.default_rng(0), [], WorkingSystem.update
    X = rng.normal(size=(200, 8000))
    monkeypatch.setattr(WorkingSystem, "update", lambda *given: sizes.append(len(held := update(*given))) or held)
    keys = wide_lasso(rng, X)
    solver = Solver(Problem(A=X, misfit={"type": "quadratic"}, **keys))
    for _ in range(25):
        solver.update(gamma=keys["gamma"] * rng.uniform(0.3, 1, 8000))
        assert solver.solve().status == "optimal"
    assert max(sizes) < 3 * len(X)


def test_a_start_that_is_worse_than_none_gives_way_to_the_same_method():
    rng, records = np.random.default_rng(0), []
    X = rng.normal(size=(60, 400))
    solver = Solver(Problem(A=X, misfit={"type": "quadratic"}, **wide_lasso(rng, X)))
    solver.solve()
    solver.update(**wide_lasso(rng, X))
    found, cold = solver.solve(on_iteration=records.append), solve(solver.problem)
    assert found.x == pytest.approx(cold.x, abs=1e-9)
    assert {record["phase"] for record in records} == {"primal"}
    assert records[1]["objective"] < records[0]["objective"] and records[1]["step"] == 0


def test_a_warm_start_never_turns_to_a_much_dearer_solver(monkeypatch):
    systems, make = [], KKTChoice.system
    monkeypatch.setattr(KKTChoice, "system", lambda *given: systems.append(make(*given)) or make(*given))
    keys = generate("flow", 0.01, 0)
    cold = solve(Problem(**keys), kkt="augmented")
    assert systems[-1].escalate()
    systems.clear()
    solve(Problem(**keys), kkt="augmented", warm_start=cold)
    assert not systems[0].escalate()


@pytest.mark.parametrize("moved", ["costs", "bounds"])
def test_a_linear_program_goes_on_from_the_path_of_its_cold_run(moved):
    keys, rng = storage(np.random.default_rng(0), 0.05), np.random.default_rng(1)
    keys["bounds"] = {"lower": np.zeros(keys["A"].shape[1])}
    solver, path, starts = Solver(Problem(**keys)), [], []
    solver.solve(on_iteration=lambda record: path.append(record["t"]))
    for _ in range(3):
        weight = keys["f"][0]["weight"] * rng.uniform(0.99, 1.01, keys["A"].shape[1])
        changes = {"f": [{"type": "linear", "weight": weight}]}
        if moved == "bounds":
            changes["bounds"] = {"lower": rng.uniform(0, 0.01, len(weight))}
        solver.solve()  # which may need no barrier
        solver.update(**changes)
        records = []
        found = solver.solve(on_iteration=records.append)
        starts.append(next(record["t"] for record in records if record["phase"] == "newton"))
        assert found.objective == pytest.approx(solve(Problem(**keys | changes)).objective, rel=1e-7)
    assert moved == "bounds" or all(np.isclose(t, path).any() for t in starts)
