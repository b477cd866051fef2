"""--set."""

import numpy as np
import pytest
import scipy.sparse as sp
from problem_texts import data, loaded, refusal
from same_problem import assert_same_problem

BASE = {
    "A": "{file: A.npz}",
    "b": "[4, 7]",
    "bounds": "{upper: 3}",
    "f": "[&q {type: quadratic, variables: [hydro, coal]}, *q, {type: exp}]",
    "sets": "{type: ball, block_size: 1, radius: 2}",
    "variable_names": "[coal, BRK.B, hydro]",
    "row_names": "[heat, a=b]",
}
Q = "{type: quadratic, variables: [hydro, coal]%s}"


def text(**changes):
    return "\n".join(f"{key}: {value}" for key, value in (BASE | changes).items())


@pytest.fixture(autouse=True)
def matrix_files(tmp_path):
    sp.save_npz(tmp_path / "A.npz", sp.csr_array([[1.0, 2, 0], [0, 1, 3]]))
    np.save(tmp_path / "ones.npy", np.ones((2, 3)))


@pytest.mark.parametrize(
    ("settings", "changes"),
    [
        (["gamma=1e-3"], {"gamma": 0.001}),
        (["gamma = [1,2,3]", "gamma.coal=0"], {"gamma": "[0, 2, 3]"}),
        (["gamma.coal=5", "gamma=1"], {"gamma": 1}),
        (["b.1=120"], {"b": "[4, 120]"}),
        (['b["a=b"]=-1', "b[heat]=0"], {"b": "[0, -1]"}),
        (["row_bounds.upper.heat=inf"], {"b": "null", "row_bounds": "{lower: [4, 7], upper: [null, 7]}"}),
        (["b=null", "row_bounds.upper=9", "b.0=1"], {"b": "null", "row_bounds": "{lower: [1, null], upper: [1, 9]}"}),
        (['bounds.upper["BRK.B"]=0.1'], {"bounds": "{upper: [3, 0.1, 3]}"}),
        (["bounds.lower.2=0", "bounds.upper.2=null"], {"bounds": "{lower: [null, null, 0], upper: [3, 3, null]}"}),
        (["f.0.weight=2"], {"f": f"[{Q % ', weight: 2'}, {Q % ''}, {{type: exp}}]"}),
        (["f.1.weight.coal=2"], {"f": f"[{Q % ''}, {Q % ', weight: [1, 2]'}, {{type: exp}}]"}),
        (["f.exp.rate=2", "f.3={type: abs}"], {"f": f"[{Q % ''}, {Q % ''}, {{type: exp, rate: 2}}, {{type: abs}}]"}),
        (["sets.0.radius.1=5"], {"sets": "{type: ball, block_size: 1, radius: [2, 5, 2]}"}),
        (["sets.norm=1"], {"sets": "{type: ball, block_size: 1, radius: 2, norm: 1}"}),
        (["misfit.type=abs", "misfit.weight.heat=3"], {"misfit": "{type: abs, weight: [3, 1]}"}),
        (["A.heat.hydro=9", "A.0.0=0"], {"A": "[[0, 2, 9], [0, 1, 3]]"}),
        (["A.file=ones.npy", "A.1.2=5"], {"A": "[[1, 1, 1], [1, 1, 5]]"}),
        (["solver.tol=1e-8"], {"solver": "{tol: 1.0e-8}"}),
    ],
)
def test_a_setting_is_the_same_as_editing_the_file(tmp_path, settings, changes):
    assert_same_problem(loaded(tmp_path, text(), overrides=settings).problem, loaded(tmp_path, text(**changes)).problem)


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("gamma", "expected KEY=VALUE"),
        ("gamma=", "expected KEY=VALUE"),
        ("gamma=[1", "not valid YAML"),
        ("gamma=0,5", "decimal point"),
        ("gamma=-1", "negative"),
        ("gama=1", "did you mean 'gamma'"),
        ("gama.0=1", "did you mean 'gamma'"),
        ("b.2=1", "outside the 2 rows"),
        ("b.heap=1", "did you mean 'heat'"),
        ("b.0=[1, 2]", "one number"),
        ("bounds.uper.0=1", "did you mean 'upper'"),
        ("bounds.lower.coal=4", "cross"),
        ("f.7.weight=1", "outside its 3 entries"),
        ("f.quadratic.weight=1", "pick one by its index"),
        ("f.0.wieght.coal=1", "did you mean 'weight'"),
        ('f.0.weight["BRK.B"]=1', "does not apply to variable 'BRK.B'"),
        ("f.0.weight=-1", "not convex"),
        ("A.0=1", "a row and a column"),
        ("sense.0=1", "whole key"),
    ],
)
def test_a_wrong_setting_is_quoted_with_its_cause(tmp_path, setting, words):
    error = refusal(tmp_path, text(), overrides=[setting])
    assert f"--set {setting}" in error.cause and words in error.cause and error.line is None


def test_settings_reach_an_mps_file(tmp_path):
    mps = "ROWS\n N obj\n L cap\nCOLUMNS\n x obj 1 cap 2\n y obj 1\nENDATA"
    found = data(tmp_path, mps, "p.mps", overrides=["row_bounds.upper.cap=5", "f.0.weight.y=3", "gamma=2"])
    assert (found.row_upper.tolist(), found.terms[0][1].weight.tolist(), found.gamma) == ([5], [1, 3], 2)


def test_settings_reach_constraints(tmp_path):
    (tmp_path / "t.csv").write_text("id,side,age\na,left,1\nb,right,2\n")
    (tmp_path / "ages.csv").write_text("age,total\n1,5\n2,6\n")
    problem = """
        table: {file: t.csv, names: id}
        constraints:
          - {name: budget, equals: 1}
          - {name: side, group_by: side, equals: {left: 3, right: 4}}
          - {name: age, group_by: age, equals: {file: ages.csv, key: age, column: total}}"""
    settings = ["budget.equals=120", "side.equals.right=9", "age.equals.2=7"]
    found = data(tmp_path, problem, overrides=[f"constraints.{setting}" for setting in settings])
    assert found.row_lower.tolist() == found.row_upper.tolist() == [120, 3, 9, 5, 7]
