"""Series, labelled frames and mappings are matched by name."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from same_problem import assert_same_problem

from pfgd_cli import InputError, Problem, solve
from pfgd_cli.model.problem import data_of

pytestmark = pytest.mark.filterwarnings("error")
NAMES = ["gold", "bonds", "stocks"]
MU = pd.Series([0.02, 0.03, 0.09], NAMES)
COVARIANCE = pd.DataFrame([[0.05, 0.0, 0.01], [0.0, 0.02, 0.004], [0.01, 0.004, 0.08]], NAMES, NAMES)
UP = pd.Series([1.0, 2.0, 3.0], NAMES)


def weights(mu, covariance, **keys):
    f = [{"type": "linear", "weight": mu}, {"type": "quadratic_form", "Q": covariance, "weight": -4}]
    result = solve(Problem(sense="maximize", A=np.ones((1, 3)), b=1, f=f, **keys), tol=1e-9)
    return dict(zip(result.variable_names, result.x, strict=True))


def best_weights():
    inverse = np.linalg.inv(4 * COVARIANCE)
    price = ((inverse @ MU).sum() - 1) / inverse.sum()
    return dict(zip(NAMES, inverse @ (MU - price), strict=True))


@pytest.mark.parametrize("names", [None, NAMES, pd.Index(NAMES[::-1]), pd.Series(NAMES), pl.Series(NAMES)])
@pytest.mark.parametrize("mu", [MU[::-1], MU[::-1].to_dict(), MU[::-1].to_frame(), MU[::-1].to_frame().T])
def test_returns_in_another_order_than_their_covariance(mu, names):
    assert weights(mu, COVARIANCE.iloc[[1, 0, 2]], variable_names=names) == pytest.approx(best_weights(), abs=1e-7)


@pytest.mark.parametrize(
    "covariance",
    [
        pl.from_pandas(COVARIANCE),
        pl.from_pandas(COVARIANCE[::-1].reset_index()),
        pa.Table.from_pandas(COVARIANCE, preserve_index=False),
        COVARIANCE.reset_index(drop=True),
        COVARIANCE.astype("Float64"),
        COVARIANCE.astype(pd.SparseDtype(float, 0)),
        COVARIANCE.rename(columns=str.upper),
        COVARIANCE.reindex(index=["oil", *NAMES], columns=[*NAMES, "oil"]),
        {"file": COVARIANCE},
    ],
)
def test_kinds_of_labelled_matrix(covariance):
    assert weights(MU[::-1], covariance) == pytest.approx(best_weights(), abs=1e-7)


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([30, 10, 20]),
        pd.to_datetime(["2024-03-01", "2024-01-01", "2024-02-01"]),
        pd.MultiIndex.from_tuples([("a", 1), ("a", 2), ("b", 1)]),
        pd.RangeIndex(3),
    ],
)
def test_kinds_of_index(index):
    found = weights(MU.set_axis(index).iloc[[2, 0, 1]], COVARIANCE.set_axis(index).set_axis(index, axis=1))
    expected = [",".join(map(str, key)) for key in index] if index.nlevels > 1 else index.astype(str)
    assert [found[name] for name in expected] == pytest.approx(list(best_weights().values()), abs=1e-7)


def test_every_key_is_matched():
    rows = ["cap", "floor"]
    A = pd.DataFrame([[1.0, 2, 3], [4, 5, 6]], rows, NAMES)
    points = pd.DataFrame([[0.0, 1], [0, 2], [0, 3]], NAMES)

    def keys(as_given, of_picks):
        return {
            "A": as_given(A),
            "row_bounds": {"upper": as_given(A["gold"])},
            "bounds": {"lower": as_given(-UP), "upper": as_given(UP)},
            "gamma": as_given(UP),
            "f": [
                {"type": "huber", "variables": ["stocks", "gold"], "delta": of_picks(UP, ["stocks", "gold"])},
                {"type": "formula", "expr": "exp(a*x)", "parameters": {"a": as_given(UP)}},
                {"type": "piecewise_linear", "x": as_given(points), "y": pd.Series([0, 1])},
                {"type": "quadratic_form", "variables": [2, 1], "Q": of_picks(COVARIANCE, ["stocks", "bonds"])},
            ],
            "sets": [
                {"type": "ball", "center": as_given(UP), "radius": 9},
                {"type": "polyhedron", "A": as_given(A), "b": as_given(A["bonds"])},
            ],
            "misfit": {"type": "abs", "weight": as_given(A["stocks"])},
            "variable_names": NAMES,
            "row_names": rows,
        }

    def shuffled(given):
        return given.iloc[::-1, ::-1] if given is A else given.iloc[::-1]

    labelled = keys(shuffled, lambda given, _: given)
    labelled["sets"][1] |= {"A": A.iloc[:, ::-1]}
    plain = keys(np.asarray, lambda given, picks: np.asarray(given.loc[(picks,) * given.ndim]))
    assert_same_problem(Problem(**labelled), Problem(**plain))


def test_a_frame_names_the_rows_and_the_variables():
    A = pd.DataFrame({"u": [1, 1], "v": [1, -1]}, ["sum", "difference"])
    result = solve(Problem(A=A, b={"difference": 2, "sum": 4}, bounds=pd.DataFrame({"upper": [1, 5]}, ["v", "u"])))
    assert (result.variable_names, result.row_names) == (["u", "v"], ["sum", "difference"])
    assert result.x == pytest.approx([3, 1])


def test_the_rows_of_a_may_be_series():
    labelled = Problem(A=[np.ones(3), MU[::-1], UP.to_dict()], b=1, variable_names=NAMES)
    assert_same_problem(labelled, Problem(A=[np.ones(3), MU.to_numpy(), UP.to_numpy()], b=1, variable_names=NAMES))


def test_a_default_index_is_no_label_and_nor_is_what_is_left_of_it():
    frame = pd.DataFrame({"id": ["a", "b", "c", "d"], "target": [4.0, 3, 2, 1]})
    assert solve(Problem(f={"type": "quadratic", "center": frame.target})).variable_names is None
    for part, names in ((frame[1:], list("xyz")), (frame.sort_values("target"), frame.sort_values("target").id)):
        result = solve(Problem(f={"type": "quadratic", "center": part.target}, variable_names=names))
        assert result.x == pytest.approx(part.target.to_numpy())
    result = solve(Problem(f={"type": "quadratic", "center": frame.target[::-1]}, variable_names=frame.id))
    assert result.x == pytest.approx([4, 3, 2, 1])


def test_indices_stay_indices_when_labels_are_numbers():
    f = [{"type": "quadratic", "center": pd.Series([5.0, 6, 7], [0, 2, 5])}, {"type": "linear", "variables": [2]}]
    assert solve(Problem(f=f)).x == pytest.approx([5, 6, 6])


def test_labels_that_cover_only_some_variables_or_repeat_align_without_naming():
    f = [
        {"type": "quadratic", "variables": {"stop": 3}, "center": UP, "weight": UP[::-1]},
        {"type": "quadratic", "variables": {"start": 3}, "center": UP[::-1]},
    ]
    problem = Problem(A=np.ones((1, 6)), row_bounds={"upper": 99}, f=f)
    result = solve(problem, tol=1e-9)
    assert result.variable_names is None and result.x == pytest.approx([1, 2, 3, 3, 2, 1], abs=1e-4)
    f[0] = {"type": "quadratic", "variables": {"stop": 3}, "center": 2 * UP[::-1]}
    assert solve(problem.replace(f=f), tol=1e-9).x[:3] == pytest.approx([2, 4, 6], abs=1e-4)


def test_labelled_blocks():
    other = COVARIANCE.rename(index=str.title, columns=str.title).add_prefix("x").add_prefix("x", axis=0)
    names = [*NAMES[::-1], *other.columns]
    labelled = Problem(f={"type": "quadratic_form", "Q": [COVARIANCE, other], "block_size": 3}, variable_names=names)
    Q = [COVARIANCE.to_numpy()[::-1, ::-1], other.to_numpy()]
    plain = Problem(f={"type": "quadratic_form", "Q": Q, "block_size": 3}, variable_names=names)
    assert_same_problem(labelled, plain)
    shared = Problem(gamma=np.ones(6), f={"type": "quadratic_form", "Q": COVARIANCE.iloc[:, ::-1], "block_size": 3})
    assert_same_problem(shared, shared.replace(f={"type": "quadratic_form", "Q": COVARIANCE.values, "block_size": 3}))


@pytest.mark.parametrize(
    ("gamma", "message"),
    [
        (UP.rename({"gold": "golds"}), "gamma: has no label for variable 'gold'; did you mean 'golds'"),
        (UP[:2], "no label for variable 'stocks'"),
        (UP.to_dict() | {"oil": 1}, "no variable is named 'oil'"),
        (pd.concat([UP, UP[:1]]), "'gold' occurs more than once"),
        (pd.Series([1, 2, 3], [2, 0, 1]), "no label for variable 'gold'"),
        (pd.Series([1, None, 3], NAMES[::-1], "Int64"), "NaN for variable 'bonds'"),
        (pl.LazyFrame({"a": [1]}), "collect it first"),
    ],
)
def test_a_mismatch_is_an_error(gamma, message):
    with pytest.raises(InputError, match=message):
        Problem(variable_names=NAMES, gamma=gamma)


def test_an_array_without_labels_between_two_orders_is_refused():
    with pytest.raises(InputError, match="bounds.upper: has no labels.* order stocks, bonds, gold"):
        weights(MU[::-1], COVARIANCE, bounds={"upper": [1, 2, 3]})


def test_the_labels_of_a_saved_frame_count_as_they_do_in_a_problem_file(tmp_path):
    COVARIANCE.iloc[::-1, ::-1].to_csv(tmp_path / "Q.csv")
    UP[::-1].rename("up").to_csv(tmp_path / "up.csv")
    assert weights(MU, {"file": tmp_path / "Q.csv"}) == pytest.approx(best_weights(), abs=1e-7)
    problem = Problem(f={"type": "linear", "weight": -UP}).replace(bounds={"upper": {"file": tmp_path / "up.csv"}})
    assert solve(problem).x == pytest.approx([1, 2, 3])


def test_a_polyhedrons_rows_are_matched_in_files_as_in_frames(tmp_path):
    A = pd.DataFrame([[1.5, 2, 3], [4, 5, 6]], ["cap", "floor"], NAMES)
    b = A["gold"][::-1]
    A.to_csv(tmp_path / "A.csv")
    b.to_csv(tmp_path / "b.csv")
    saved = {"type": "polyhedron", "A": {"file": tmp_path / "A.csv"}, "b": {"file": tmp_path / "b.csv"}}
    for given in (saved, {"type": "polyhedron", "A": A, "b": b}):
        x = solve(Problem(f={"type": "quadratic", "center": UP}, sets=given)).x
        assert A.to_numpy() @ x == pytest.approx([1.5, 4])


def test_a_mapping_cannot_give_a_value_for_each_block():
    with pytest.raises(InputError, match="sets.radius: expected numbers, found a mapping"):
        Problem(gamma=np.ones(4), sets={"type": "ball", "block_size": 2, "radius": {"second": 2, "first": 1}})


INDEXES = [None, list("cab"), list("CAB"), list("cax"), [2, 0, 1], [3, 5, 8], [3, 1, 2], [3.0, 1.0, 2.0], list("aab")]


@pytest.mark.parametrize("names", [None, list("abc"), list("123")])
@pytest.mark.parametrize("index", INDEXES)
def test_a_file_and_a_frame_of_the_same_data_give_the_same_problem(tmp_path, names, index):
    def outcome(gamma, upper):
        try:
            data = data_of(Problem(variable_names=names, gamma=gamma, bounds={"upper": upper}))
        except InputError:
            return "refused"
        return data.variables.names or list("012"), data.gamma.tolist(), data.upper.tolist()

    gamma = pd.Series([1.5, 2.5, 3.5], index, name="v")
    upper = 2 * gamma.iloc[[1, 2, 0]]
    gamma.to_csv(tmp_path / "gamma.csv")
    upper.to_csv(tmp_path / "upper.csv")
    found = outcome({"file": tmp_path / "gamma.csv"}, {"file": tmp_path / "upper.csv"})
    assert found == outcome(gamma, upper)
    assert found == "refused" or found[2] == [2 * value for value in found[1]]


def test_replace_matches_by_the_names_that_the_problem_has():
    problem = Problem(f={"type": "quadratic", "center": UP}, bounds={"upper": [9, 9, 2.5]})
    result = solve(problem.replace(f={"type": "quadratic", "center": 2 * UP[::-1]}))
    assert result.variable_names == NAMES and result.x == pytest.approx([2, 4, 2.5])
    with pytest.raises(InputError, match="no label for variable 'gold'"):
        problem.replace(gamma=UP[1:])
