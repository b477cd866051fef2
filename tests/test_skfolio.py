"""skfolio's portfolios, with pfgd by name. It runs where skfolio is installed."""

import numpy as np
import pytest

import pfgd_cli.cvxpy  # noqa: F401

skfolio = pytest.importorskip("skfolio")
optimization = pytest.importorskip("skfolio.optimization")


@pytest.mark.parametrize("goal", ["MINIMIZE_RISK", "MAXIMIZE_UTILITY", "MAXIMIZE_RATIO"])
@pytest.mark.parametrize("risk", [risk.name for risk in skfolio.RiskMeasure])
def test_the_weights_are_those_of_clarabel(risk, goal):
    rng = np.random.default_rng(0)
    returns = 0.002 + 0.01 * (rng.standard_t(5, (80, 1)) + rng.standard_normal((80, 8)))
    model = {"risk_measure": skfolio.RiskMeasure[risk], "objective_function": optimization.ObjectiveFunction[goal]}
    ours, theirs = (optimization.MeanRisk(solver=name, **model).fit(returns) for name in ("PFGD", "CLARABEL"))
    assert ours.weights_ == pytest.approx(theirs.weights_, abs=2e-4)
