"""The files of problems/, against answers found another way."""

import cvxpy as cp
import numpy as np
import pytest
import yaml
from command_line import ROOT
from pytest import approx

from pfgd_cli import load, solve

PROBLEMS = ROOT / "problems"
SIGNAL = {7: 1.5, 23: -0.8, 48: 2, 66: -1.2, 91: 0.6, 110: -1.7}


def solved(name):
    result = solve(load(PROBLEMS / f"{name}.yaml"))
    assert result.status == "optimal"
    return result


def data(name):
    return np.loadtxt(PROBLEMS / "data" / f"{name}.csv", delimiter=",")


def least(cost, *rules):
    return cp.Problem(cp.Minimize(cost), list(rules)).solve(cp.CLARABEL)


def test_basis_pursuit_recovers_the_signal():
    result = solved("basis_pursuit")
    assert result.method == "switching" and result.x == approx([SIGNAL.get(j, 0) for j in range(120)], abs=0.01)


def test_exp_l1():
    x = cp.Variable(120)
    cost = 0.2 * cp.norm1(x) + cp.sum(cp.exp(cp.multiply(data("rates"), x)) - 1)
    assert solved("exp_l1").objective == approx(least(cost, data("sensing") @ x == data("exact"), cp.abs(x) <= 3), 2e-3)


def test_the_lasso_meets_its_optimality_conditions():
    x, A = solved("lasso").x, data("sensing")
    pull = A.T @ (data("noisy") - A @ x)
    assert pull[x != 0] == approx(0.05 * np.sign(x[x != 0]), rel=1e-3) and abs(pull[x == 0]).max() <= 0.05


def test_the_group_lasso_finds_the_two_groups():
    assert np.flatnonzero(solved("group_lasso").x).tolist() == [*range(12, 16), *range(80, 84)]


def mpc_cost(x):
    rooms = cp.reshape(x, (3, 6), order="C")
    inputs, after = rooms[:, :3], rooms[:, 3:]
    before = cp.hstack([np.array([[-4], [-3], [-1]]), after[:, :2]])
    return 0.05 * cp.sum_squares(inputs) + cp.sum_squares(after) / 2, [after == 0.9 * before + 0.5 * inputs]


def portfolio_cost(x, f):
    trade = cp.abs(x - np.array(f[2]["center"]))
    return cp.quad_form(x, np.array(f[1]["Q"])) + cp.sum(0.004 * trade + 0.01 * trade**1.5) - x @ f[0]["weight"], []


COSTS = {
    "dispatch": lambda x, f: (x @ f[0]["weight"] + x**2 @ f[1]["weight"] / 2, []),
    "network_utility": lambda x, f: (-cp.log(x) @ f["weight"], []),
    "calibration": lambda x, f: (cp.sum(cp.kl_div(x, np.array(f["prior"]))), []),
    "matching": lambda x, f: (-x @ f["weight"], [x >= 0, cp.sum(cp.reshape(x, (4, 3), order="C"), axis=1) <= 1]),
    "portfolio": portfolio_cost,
    "mpc": lambda x, f: mpc_cost(x),
}


@pytest.mark.parametrize("name", COSTS)
def test_the_inline_examples_agree_with_cvxpy(name):
    keys = yaml.safe_load((PROBLEMS / f"{name}.yaml").read_text())
    A = np.array(keys["A"])
    x = cp.Variable(A.shape[1])
    cost, rules = COSTS[name](x, keys["f"])
    rows = keys.get("row_bounds") or dict.fromkeys(("lower", "upper"), keys["b"])
    for values, sides in ((A @ x, rows), (x, keys.get("bounds", {}))):
        for side, limits in sides.items():
            limits = np.broadcast_to(np.array(limits, float), values.shape)
            excess = (values - np.nan_to_num(limits))[~np.isnan(limits)]
            rules.append(excess >= 0 if side == "lower" else excess <= 0)
    sign = -1 if keys.get("sense") == "maximize" else 1
    assert solved(name).objective == approx(sign * least(cost, *rules), rel=1e-5)
