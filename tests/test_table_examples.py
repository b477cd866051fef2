"""The examples that are built from tables: their answers, and that the order of lines changes none."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from pytest import approx
from scipy.optimize import linprog
from table_jobs import Job

from pfgd_cli import load, solve
from pfgd_cli.model.problem import data_of

PROBLEMS = Path(__file__).parents[1] / "problems"


def table(name):
    with open(PROBLEMS / "data" / f"{name}.csv") as file:
        return list(csv.DictReader(file))


def solved(name):
    result = solve(load(PROBLEMS / f"{name}.yaml"), tol=1e-9)
    assert result.status == "optimal"
    return result


def test_the_survey_agrees_with_proportional_fitting():
    people = table("respondents")
    weights = np.array([float(person["weight"]) for person in people])
    female, male = (np.array([person["sex"] == sex for person in people]) for sex in ("female", "male"))
    margins = [("region", table("regions")), ("age", table("ages"))]
    for _ in range(200):
        for name, groups in margins:
            for group in groups:
                members = np.array([person[name] == group[name] for person in people])
                weights[members] *= float(group["population"]) / weights[members].sum()
        odds = 51 / 49 * weights[male].sum() / weights[female].sum()
        weights *= odds ** (0.49 * female - 0.51 * male)
    assert solved("survey_calibration").x == approx(weights, rel=1e-6)


def test_the_dispatch_agrees_with_a_matrix_written_by_hand():
    units, load = table("units"), [float(hour["load"]) for hour in table("load")]
    same = np.eye(len(load))
    change = same - np.roll(same, 1, axis=0)
    balance = np.kron([1, 1, 1, -1, 1, 0], same)
    battery = np.kron([0, 0, 0, -0.9, 1, 0], same) + np.kron([0, 0, 0, 0, 0, 1], change)
    ramps = np.kron(np.eye(3, 6), change[1:])
    limits = np.repeat([float(unit["ramp"]) for unit in units[:3]], len(load) - 1)
    best = linprog(
        np.repeat([float(unit["cost"]) for unit in units], len(load)),
        *(np.vstack([ramps, -ramps]), np.tile(limits, 2), np.vstack([balance, battery]), load + [0] * len(load)),
        bounds=[(0, float(unit["capacity"])) for unit in units for _ in load],
    )
    assert solved("dispatch_storage").objective == approx(best.fun, rel=1e-8)


def test_the_flow_agrees_with_an_incidence_matrix():
    arcs, supply = table("arcs"), {node["node"]: float(node["supply"]) for node in table("nodes")}
    nodes = sorted({arc[end] for arc in arcs for end in ("from", "to")})
    best = linprog(
        [float(arc["cost"]) for arc in arcs],
        A_eq=[[(arc["from"] == node) - (arc["to"] == node) for arc in arcs] for node in nodes],
        b_eq=[supply.get(node, 0) for node in nodes],
        bounds=[(0, float(arc["capacity"])) for arc in arcs],
    )
    assert solved("network_flow").objective == approx(best.fun, rel=1e-8)


def shuffled(text, random):
    header, *lines = text.splitlines()
    return "\n".join([header, *random.permutation(lines)])


def by_name(problem):
    """Everything that the problem is made of, with variables and rows sorted by name."""
    data = data_of(problem)
    rows, columns = np.argsort(data.rows.names), np.argsort(data.variables.names)
    costs = [term.value(np.ones(problem.shape[1]))[columns] for _, term in data.terms]
    vectors = [data.lower[columns], data.upper[columns], data.row_lower[rows], data.row_upper[rows], *costs]
    entries = sp.csr_array(data.A).toarray()[np.ix_(rows, columns)]
    return sorted(data.rows.names), sorted(data.variables.names), entries.tolist(), [v.tolist() for v in vectors]


@pytest.mark.parametrize("name", ["survey_calibration", "dispatch_storage", "network_flow"])
def test_shuffled_lines_give_the_same_problem(tmp_path, name):
    shutil.copytree(PROBLEMS, tmp_path, dirs_exist_ok=True)
    expected, random = by_name(load(PROBLEMS / f"{name}.yaml")), np.random.default_rng(1)
    for _ in range(5):
        for path in (tmp_path / "data").glob("*.csv"):
            path.write_text(shuffled(path.read_text(), random))
        assert by_name(load(tmp_path / f"{name}.yaml")) == expected


MIXED = """table: {file: lines.csv, variable_by: home}
f:
  - {type: entropy, prior: {file: priors.csv, key: home, column: prior}}
  - {type: quadratic_form, Q: {file: Q.csv, labels: true}}
constraints:
  - {name: all, count: variables, equals: 12}
  - {name: kind, group_by: kind, equals: {file: kinds.csv, key: kind, column: total}, misfit: {type: quadratic}}
  - {name: growth, group_by: day, sum: [{}, {coefficients: -1, lag: {column: day, first: drop}}], upper: 0.5}
"""


@pytest.mark.parametrize("seed", range(6))
def test_shuffled_lines_change_no_answer_by_name(tmp_path, seed):
    random = np.random.default_rng(seed)
    homes = [f"{i:03}" for i in range(12)]
    root = random.normal(size=(12, 12)) / 5
    days = ["30.12.2023", "2.1.2024", "10.1.2024"]
    lines = [f"{home},{'abcABC'[i % 6]},{days[(i + i // 12) % 3]}" for i, home in enumerate(homes + homes[:7])]
    files = {
        "lines": ["home,kind,day", *lines],
        "priors": ["home,prior", *(f"{home},{random.uniform(0.5, 2)}" for home in homes)],
        "kinds": ["kind,total", *(f"{kind},{random.uniform(4, 8)}" for kind in "abc")],
        "Q": [",".join(map(str, row)) for row in [["", *homes], *zip(homes, *(root @ root.T), strict=True)]],
    }
    answers = []
    for _ in range(3):
        job = Job(tmp_path, MIXED, **{name: shuffled("\n".join(text), random) for name, text in files.items()})
        result = solve(job.problem, tol=1e-10)
        assert result.status == "optimal"
        answers.append(dict(zip(job.names + job.data.rows.names, [*result.x, *result.row_activity], strict=True)))
    assert answers[1] == approx(answers[0], abs=1e-6) and answers[2] == approx(answers[0], abs=1e-6)


def test_the_regression_meets_the_lassos_conditions():
    flats = table("flats")
    result = solved("regression")
    A = np.array([[1, *(flat[name] for name in result.variable_names[1:])] for flat in flats], float)
    pull = A.T @ (np.array([flat["rent"] for flat in flats], float) - A @ result.x)
    used = np.flatnonzero(result.x)[1:]
    assert [result.variable_names[j] for j in used] == ["area", "age", "distance", "balcony"]
    assert pull[0] == approx(0, abs=0.1) and pull[used] == approx(500 * np.sign(result.x[used]), rel=1e-2)
    assert abs(pull[result.x == 0]).max() < 500


def test_a_replicate_meets_the_margins():
    weights = solve(load(PROBLEMS / "replicate_weights.yaml", overrides=["table.columns.w=rep80"]), tol=1e-9).x
    people = table("replicates")
    for margin, column in (("regions", "region"), ("ages", "age")):
        for line in table(margin):
            assert weights @ [person[column] == line[column] for person in people] == approx(float(line["population"]))
    ratios = weights / [float(person["rep80"]) for person in people]
    cells = {(person["region"], person["age"]): ratio for person, ratio in zip(people, ratios, strict=True)}
    assert ratios == approx([cells[person["region"], person["age"]] for person in people], rel=1e-4)


def test_the_frontier_agrees_with_cvxpy():
    import cvxpy as cp

    expected, caps = np.array([[asset["expected"], asset["cap"]] for asset in table("assets")], float).T
    Q = np.array([list(line.values())[1:] for line in table("covariance")], float)
    x = cp.Variable(len(caps), nonneg=True)
    rules = [cp.sum(x) == 1, x <= caps, cp.norm(np.linalg.cholesky(Q).T @ x) <= 0.1]
    assert solved("frontier").objective == approx(cp.Problem(cp.Maximize(expected @ x), rules).solve(cp.CLARABEL))
