"""The benchmark's CVXPY models are the workloads whose names they bear."""

import pytest

from benchmarks.in_cvxpy import MODELS, measure


@pytest.mark.parametrize("workload", MODELS)
def test_a_model_has_its_workloads_optimum(workload):
    own, in_cvxpy = (measure(workload, solver, scale=0.01, seed=1) for solver in ("own", "pfgd"))
    assert own["status"] == in_cvxpy["status"] == "optimal"
    assert in_cvxpy["value"] == pytest.approx(own["value"], rel=1e-5)
