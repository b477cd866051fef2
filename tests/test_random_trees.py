"""Random trees of parts, against CVXPY on a flat model that is written from the same description."""

import json
from dataclasses import dataclass, field

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

from pfgd_cli import Problem, load, solve

VARIABLES = ["u[1]", "u[2]", "v", "w", "own"]
ROWS = ["link[1]", "link[2]", "cap", "fit"]
PATTERNS = {"u[*]": ["u[1]", "u[2]"], "v": ["v"], "w": ["w"], "link[*]": ["link[1]", "link[2]"], "cap": ["cap"]}


def random_entries(rng):
    """Entries on the first four variables. Few values are drawn from, so that parts often have equal ones."""
    picks = [str(name) for name in rng.choice(VARIABLES[:4], 2, replace=False)]
    center = rng.choice([-0.5, 0.5], 2).tolist()
    terms = [
        {"type": "abs", "center": center},
        {"type": "huber", "center": center, "delta": 0.3},
        {"type": "norm2", "center": center},
        {"type": "quadratic_form", "Q": [[2, 1], [1, float(rng.integers(1, 3))]], "center": center},
        {"type": "piecewise_linear", "x": [[-3, 0, 3], [-3, 3]], "y": [[3, 0, 6], [0, 6]]},
        {"type": "formula", "expr": "exp(k*x)", "parameters": {"k": center}},
    ]
    sets = [
        {"type": "ball", "radius": float(rng.choice([0.4, 0.8]))},
        {"type": "ball", "Q": [[2, 1], [1, 2]], "radius": 0.9},
        {"type": "simplex", "at_most": True, "total": float(rng.choice([0.5, 1]))},
        {"type": "polyhedron", "A": [[1, -1]], "row_bounds": {"upper": float(rng.choice([0.1, 0.3]))}},
    ]
    term = terms[rng.integers(len(terms))] | {"variables": picks, "weight": float(rng.uniform(0.5, 2))}
    return term, sets[rng.integers(len(sets))] | {"variables": picks}


def random_leaf(rng):
    """x = 0 is feasible. Each leaf lists its variables in an order of its own."""
    term, local_set = random_entries(rng)
    size = len(VARIABLES)
    return {
        "variable_names": rng.permutation(VARIABLES).tolist(),
        "row_names": ROWS,
        "A": (rng.normal(size=(4, size)) * (rng.random((4, size)) < 0.8)).tolist(),
        "row_bounds": {"lower": [-0.2, -0.3, -0.5, 1], "upper": [*rng.uniform(0.1, 0.6, 3).tolist(), 1]},
        "bounds": {"lower": rng.uniform(-2, -0.2, size).tolist(), "upper": rng.uniform(0.2, 2, size).tolist()},
        "f": [{"type": "linear", "weight": rng.normal(0, 3, size).tolist()}, {"type": "quadratic"}, term],
        "sets": [local_set],
        "misfit": {"type": "quadratic", "rows": ["fit"], "weight": 2},
        "gamma": float(rng.choice([0, 0.3])),
        "constant": float(rng.normal()),
    }


def random_tree(rng, depth):
    parts = [
        {
            "problem": random_tree(rng, depth - 1) if depth > 1 and rng.random() < 0.6 else random_leaf(rng),
            "weight": float(rng.uniform(0.1, 2)),
        }
        for _ in range(rng.integers(1, 4))
    ]
    return {
        "parts": parts,
        "shared_variables": [name for name in ("u[*]", "v", "w") if rng.random() < 0.5],
        "shared_rows": [name for name in ("link[*]", "cap") if rng.random() < 0.4],
    }


def term_value(term, x):
    z = x - np.array(term.get("center", 0))
    return (
        term["weight"]
        * {
            "abs": lambda: cp.norm1(z),
            "huber": lambda: cp.sum(cp.huber(z, 0.3)) / 2,
            "norm2": lambda: cp.norm2(z),
            "quadratic_form": lambda: cp.quad_form(z, np.array(term["Q"])) / 2,
            "piecewise_linear": lambda: cp.maximum(-x[0], 2 * x[0]) + x[1] + 3,
            "formula": lambda: cp.sum(cp.exp(cp.multiply(term["parameters"]["k"], x))),
        }[term["type"]]()
    )


def set_rules(node, x):
    if node["type"] == "simplex":
        return [x >= 0, cp.sum(x) <= node["total"]]
    if node["type"] == "polyhedron":
        return [x[0] - x[1] <= node["row_bounds"]["upper"]]
    return [cp.norm2(np.linalg.cholesky(node.get("Q", np.eye(2))).T @ x) <= node["radius"]]


@dataclass
class Oracle:
    variables: dict = field(default_factory=dict)  # by their names in results
    rows: dict = field(default_factory=dict)  # likewise: the activity and the two sides of each summand
    rules: list = field(default_factory=list)
    costs: dict = field(default_factory=dict)  # by each node's path

    def add(self, node, path="", owners=None):
        """`owners` has the path of the highest level that shares each name."""
        owners = owners or {}
        if "parts" in node:
            patterns = [*node["shared_variables"], *node["shared_rows"]]
            owners = {name: path for pattern in patterns for name in PATTERNS[pattern]} | owners
            numbered = enumerate(node["parts"], 1)
            cost = sum(part["weight"] * self.add(part["problem"], f"{path}{k}.", owners) for k, part in numbered)
        else:
            cost = self.add_leaf(node, {name: owners.get(name, path) + name for name in VARIABLES + ROWS})
        self.costs[path] = cost
        return cost

    def add_leaf(self, leaf, full_names):
        def picked(names):
            return cp.hstack([self.variables.setdefault(full_names[name], cp.Variable()) for name in names])

        x = picked(leaf["variable_names"])
        activity = np.array(leaf["A"]) @ x
        for at, name in enumerate(ROWS[:3]):
            sides = (leaf["row_bounds"][side][at] for side in ("lower", "upper"))
            self.rows.setdefault(full_names[name], []).append((activity[at], *sides))
        linear, _, term = leaf["f"]
        self.rules += [x >= np.array(leaf["bounds"]["lower"]), x <= np.array(leaf["bounds"]["upper"])]
        self.rules += set_rules(leaf["sets"][0], picked(leaf["sets"][0]["variables"]))
        smooth = np.array(linear["weight"]) @ x + cp.sum_squares(x) / 2 + cp.square(activity[3] - 1)
        return smooth + term_value(term, picked(term["variables"])) + leaf["gamma"] * cp.norm1(x) + leaf["constant"]

    def least(self, tree):
        cost = self.add(tree)
        for summands in self.rows.values():
            activity, lower, upper = map(sum, zip(*summands, strict=True))
            self.rules += [activity >= lower, activity <= upper]
        return cp.Problem(cp.Minimize(cost), self.rules).solve(cp.CLARABEL)


def with_built_parts(tree):
    """Each part as a `Problem`, which is joined before the level above sees it."""
    if "parts" not in tree:
        return Problem(**tree)
    return Problem(
        **tree | {"parts": [part | {"problem": with_built_parts(part["problem"])} for part in tree["parts"]]}
    )


@pytest.mark.parametrize("seed", range(24))
def test_a_random_tree_agrees_with_cvxpy_on_the_flat_form(seed, tmp_path):
    tree = random_tree(np.random.default_rng(seed), depth=3)
    (tmp_path / "tree.json").write_text(json.dumps(tree))
    ways = [lambda: Problem(**tree), lambda: with_built_parts(tree), lambda: load(tmp_path / "tree.json")]
    result = solve(ways[seed % len(ways)](), tol=1e-8)
    oracle = Oracle()
    assert result.status == "optimal"
    assert result.objective == approx(oracle.least(tree), rel=1e-6, abs=1e-6)
    found = dict(zip(result.variable_names, result.x, strict=True))
    assert found == approx({name: float(x.value) for name, x in oracle.variables.items()}, abs=2e-3)
    assert {name for name in result.row_names if not name.endswith("fit")} == set(oracle.rows)
    for name, x in oracle.variables.items():
        x.value = found[name]
    count = len(tree["parts"])
    assert result.parts == approx({str(k): float(oracle.costs[f"{k}."].value) for k in range(1, count + 1)}, abs=1e-6)
