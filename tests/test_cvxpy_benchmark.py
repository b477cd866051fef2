"""The benchmark's CVXPY models are the workloads whose names they bear."""

import pytest

from benchmarks.conic import models as conic
from benchmarks.conic import speed
from benchmarks.in_cvxpy import MODELS, measure


@pytest.mark.parametrize("workload", MODELS)
def test_a_model_has_its_workloads_optimum(workload):
    own, in_cvxpy = (measure(workload, solver, scale=0.01, seed=1) for solver in ("own", "pfgd"))
    assert own["status"] == in_cvxpy["status"] == "optimal"
    assert in_cvxpy["value"] == pytest.approx(own["value"], rel=1e-5)


@pytest.mark.parametrize("name", conic.MODELS)
def test_a_small_conic_model_has_clarabels_optimum(name):
    ours, theirs = (speed.measure(name, conic.MODELS[name].small, solver, 1, 1) for solver in ("PFGD", "CLARABEL"))
    assert ours["status"] == theirs["status"] == "optimal"
    assert ours["value"] == pytest.approx(theirs["value"], rel=1e-6)
