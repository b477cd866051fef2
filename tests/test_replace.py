"""`Problem.replace`, and the kinds of array that `Problem` takes."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from same_problem import assert_same_problem

from pfgd_cli import CustomTerm, InputError, Problem, solve
from pfgd_cli.model.problem import data_of

KEYS = {
    "A": sp.csc_array([[1.0, 1, 1], [1, 0, -1]]),
    "b": [3, 0],
    "variable_names": ["u", "v", "w"],
    "bounds": {"lower": 0.1},
    "f": [{"type": "quadratic_form", "Q": np.eye(3) + 1}, {"type": "abs", "variables": ["v"]}],
    "sets": {"type": "ball", "radius": 9},
    "misfit": {"type": "huber", "rows": [1]},
}
CHANGES = [
    {"b": [4, 1]},
    {"b": None, "row_bounds": {"upper": [5, 6]}},
    {"A": np.ones((3, 3)), "b": 1},
    {"A": 2 * KEYS["A"]},
    {"A": None, "b": None, "misfit": None},
    {"bounds": None},
    {"gamma": [1, 2, 3], "constant": 4},
    {"variable_names": ["v", "u", "w"]},
    {"row_names": ["one", "two"], "misfit": {"type": "abs", "rows": ["one"]}},
    {"sense": "maximize", "f": {"type": "log"}},
    {"sets": {"type": "simplex"}, "solver": {"tol": 1e-4}},
]


@pytest.mark.parametrize("changes", CHANGES, ids=lambda changes: "+".join(changes))
def test_a_replaced_problem_is_the_one_built_anew_and_the_first_stays(changes):
    first = Problem(**KEYS)
    assert_same_problem(first.replace(**changes), Problem(**KEYS | changes))
    assert_same_problem(first, Problem(**KEYS))


@pytest.mark.parametrize(
    ("keys", "changes", "cause"),
    [
        (KEYS, {"sense": "maximize"}, "not concave"),
        (KEYS, {"variable_names": ["a", "b", "c"]}, "no variable is named 'v'"),
        (KEYS, {"A": np.ones((3, 3))}, "has 2 entries for 3 rows"),
        (KEYS, {"gama": 1}, "did you mean 'gamma'"),
        ({"f": {"type": "formula", "expr": "x^3"}, "bounds": {"lower": [0]}}, {"bounds": {"lower": [-1]}}, "convex"),
        ({"A": [[1]], "b": 1, "misfit": {"type": "exp"}}, {"row_bounds": {"upper": 1}}, "an equality"),
    ],
)
def test_what_depends_on_a_change_is_checked_again(keys, changes, cause):
    with pytest.raises(InputError, match=cause):
        Problem(**keys).replace(**changes)


def test_what_has_not_changed_is_shared_and_not_checked_again():
    class Counted(CustomTerm):
        calls = 0

        def value(self, x, which):
            self.calls += 1
            return x**2

        def derivatives(self, x, which):
            return 2 * x, 2

    term = Counted()
    first = Problem(**KEYS | {"f": {"type": term}})
    calls = term.calls
    assert data_of(first.replace(b=[1, 0], gamma=2)).A is data_of(first).A
    assert data_of(first.replace(A=2 * KEYS["A"])).A.indices is data_of(first).A.indices
    assert term.calls == calls > 0


def test_a_key_that_was_edited_in_place_is_read_again_only_if_it_is_given():
    f, b = {"type": "quadratic", "weight": [1.0, 3.0]}, [4.0]
    first = Problem(A=[[1, 1]], b=b, f=f)
    f["weight"].reverse()
    b[0] = 8
    assert solve(first.replace(f=f)).x == pytest.approx([1, 3])
    assert solve(first.replace(variable_names=["u", "v"])).x == pytest.approx([3, 1])


def test_a_problem_with_a_formula_can_be_pickled():
    problem = Problem(A=[[1, 1]], b=4, f={"type": "formula", "expr": "a*x^2", "parameters": {"a": [1, 3]}})
    assert solve(pickle.loads(pickle.dumps(problem))).x == pytest.approx([3, 1])


@pytest.mark.parametrize(
    "kind", [sp.dok_matrix, sp.dok_array, sp.lil_matrix, sp.dia_array, sp.bsr_matrix, sp.coo_array]
)
def test_every_sparse_format_is_a_matrix(kind):
    f = {"type": "quadratic_form", "Q": kind(np.diag([1.0, 3.0]))}
    assert solve(Problem(A=kind(np.ones((1, 2))), b=4, f=f)).x == pytest.approx([3, 1])


def test_a_masked_entry_is_missing():
    masked = np.ma.array([1.0, 0.5], mask=[False, True])
    assert solve(Problem(A=[[1, 1]], b=4, f={"type": "quadratic"}, bounds={"upper": masked})).x == pytest.approx([1, 3])
    with pytest.raises(InputError, match="gamma: .*masked, at index 1"):
        Problem(A=[[1, 1]], b=4, gamma=masked)
    with pytest.raises(InputError, match="A: .*masked, at index 0, 1"):
        Problem(A=masked[None], b=4)
    with pytest.raises(InputError, match="A: a value is missing"):
        Problem(A=[masked], b=4)


@pytest.mark.parametrize(
    ("blocks", "width"),
    [
        ({"Q": np.eye(3)}, 3),
        ({"Q": [[2, 1], [1, 2]]}, 2),
        ({"Q": sp.eye_array(4), "block_size": 2}, 4),
        ({"Q": [np.eye(2)] * 3, "block_size": 2}, 6),
        ({"Q": np.eye(2), "block_sizes": [2, 2]}, 4),
    ],
)
def test_q_alone_gives_the_number_of_variables(blocks, width):
    problem = Problem(f={"type": "quadratic_form", **blocks}, bounds={"lower": 1})
    assert solve(problem).x == pytest.approx(np.ones(width))


def test_what_is_kept_from_one_solve_to_the_next_changes_no_answer():
    """A grid's factor fills in, so its ordering is worth keeping. Only the values of A spoil the kept scaling."""
    side, rng = 60, np.random.default_rng(0)
    step, same = sp.diags_array([1.0, -1.0], offsets=[0, 1], shape=(side - 1, side)), sp.eye_array(side)
    A = sp.vstack([sp.kron(step, same), sp.kron(same, step)], "csr").T.tocsc()
    keys = {"A": A, "b": A @ rng.random(A.shape[1]), "bounds": {"lower": 0, "upper": 1}}
    keys["f"] = {"type": "linear", "weight": rng.random(A.shape[1])}
    problem = Problem(**keys)
    rescaled = A @ sp.diags_array(10 ** rng.uniform(0, 2, A.shape[1]))
    for changes in ({"b": 0.9 * keys["b"]}, {"b": 0.5 * keys["b"]}, {"A": rescaled}, {"gamma": 0.3}):
        problem, keys = problem.replace(**changes), keys | changes
        again, anew = solve(problem, threads=1), solve(Problem(**keys), threads=1)
        assert (again.status, again.iterations) == ("optimal", anew.iterations)
        assert again.x == pytest.approx(anew.x, abs=1e-9)
    assert solve(pickle.loads(pickle.dumps(problem))).objective == pytest.approx(anew.objective)
