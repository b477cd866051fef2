"""What the plan chooses for each shape, what `info` says of it, and that its limits hold."""

import json
import os
import resource
import subprocess
import sys
import threading

import numpy as np
import pytest
import scipy.sparse as sp
from command_line import pfgd
from threadpoolctl import threadpool_info
from tuned import EAGER, PLAIN, traced

from pfgd_cli import InputError, Problem, solve
from pfgd_cli.solver.engine import describe
from pfgd_cli.solver.engine.plan import Tuning
from pfgd_cli.solver.engine.solving import solve_tuned
from pfgd_cli.support.parallel.blas import blas_threads
from pfgd_cli.support.parallel.limits import Stopped, awaited, limited_by, listening


def first_stage(keys, **options):
    return describe(Problem(**keys), **options)["plan"][0]


def random_network(nodes, seed=0):
    rng = np.random.default_rng(seed)
    ends = rng.integers(0, nodes, 10 * nodes)
    A = sp.csc_array((np.repeat([1.0, -1.0], 5 * nodes), (ends, np.tile(np.arange(5 * nodes), 2))))
    return {"A": A, "b": A @ rng.uniform(size=5 * nodes), "bounds": {"lower": 0, "upper": 1}}


def test_a_tall_problem_is_factored_by_its_columns_however_its_residuals_are_written():
    rng = np.random.default_rng(0)
    X, b = rng.normal(size=(2000, 10)), rng.normal(size=2000)
    implicit = {"A": X, "b": b, "misfit": {"type": "abs"}}
    explicit = {
        "A": sp.hstack([X, sp.eye_array(2000), -sp.eye_array(2000)]),
        "b": b,
        "bounds": {"lower": np.r_[[-np.inf] * 10, np.zeros(4000)]},
        "f": {"type": "linear", "variables": {"start": 10}},
    }
    first, second = traced(implicit)[0], traced(explicit)[0]
    assert first.kkt == second.kkt == first_stage(explicit)["kkt"] == "primal"
    assert first.x == pytest.approx(second.x[:10], abs=1e-6)


def test_a_network_whose_factor_fills_in_takes_conjugate_gradients():
    keys = random_network(4000) | {"f": {"type": "quadratic"}}
    assert first_stage(keys)["factorization"] == "approximate Cholesky"
    assert traced(keys, PLAIN)[0].kkt == "cg"


@pytest.mark.parametrize("rows", [299, 300, 301, 1000])
def test_least_squares_has_no_cliff_between_wide_and_tall(rows):
    rng = np.random.default_rng(rows)
    A, b = rng.normal(size=(rows, 100)), rng.normal(size=rows)
    result = traced({"A": A, "b": b, "misfit": {"type": "quadratic"}})[0]
    assert result.x == pytest.approx(np.linalg.lstsq(A, b)[0], abs=1e-8)
    assert result.iterations <= 2


MISFITS = [{"type": "quadratic"}, {"type": "huber"}, {"type": "softplus"}, {"type": "power", "exponent": 3}]


@pytest.mark.parametrize("misfit", MISFITS, ids=lambda misfit: misfit["type"])
@pytest.mark.parametrize("shape", [(200, 30), (40, 300)])
@pytest.mark.parametrize("sparse", [False, True])
def test_newton_on_a_working_set_agrees_with_the_interior_point_method(misfit, shape, sparse):
    rng = np.random.default_rng(1)
    A = rng.normal(size=shape) * (rng.random(shape) < (0.2 if sparse else 1))
    keys = {"A": sp.csc_array(A) if sparse else A, "b": A[:, :3] @ [2, -1, 1] + rng.normal(size=len(A)) / 2}
    keys |= {"misfit": misfit, "gamma": 2.0, "bounds": {"lower": -0.7, "upper": 1.5}}
    keys["f"] = {"type": "quadratic", "variables": [0, 5], "center": 0.3}
    result, records = traced(keys, Tuning(time_fraction=np.inf), tol=1e-8)
    wanted = traced(keys, PLAIN, tol=1e-8)[0]
    may_hand_over = misfit["type"] in ("huber", "power") and len(A) < 100  # too few rows then have any curvature
    assert records[0 if may_hand_over else -1]["phase"] == "primal"
    assert result.objective == pytest.approx(wanted.objective, rel=1e-8)
    assert (result.x == 0).any()


def test_a_shortcut_over_its_budget_hands_over_unless_it_was_asked_for():
    rng = np.random.default_rng(2)
    keys = {"A": rng.normal(size=(60, 30)), "b": rng.normal(size=60), "misfit": {"type": "softplus"}, "gamma": 1.0}
    wanted, records = traced(keys)
    assert {record["phase"] for record in records} == {"primal"}
    hasty = Tuning(time_fraction=1e-9)
    result, records = traced(keys, hasty)
    assert (records[0]["phase"], records[-1]["phase"]) == ("primal", "newton")
    assert result.objective == pytest.approx(wanted.objective, rel=1e-6)
    assert traced(keys, hasty, method="support")[1][-1]["phase"] == "primal"


def test_info_gives_the_plan_as_json(tmp_path):
    path = tmp_path / "fit.yaml"
    path.write_text("{A: [[1, 0], [1, 1], [1, 2]], b: [0, 1, 3], misfit: {type: abs}}")
    found = json.loads(pfgd("info", path, "--json", "--kkt", "augmented").stdout)
    assert (found["variables"]["free"], found["rows"]["count"], found["nonzeros"]) == (2, 3, 5)
    for stage in found["plan"]:
        assert (stage["method"], stage["kkt"]) == ("newton", "augmented")
        assert stage["reason"] and stage["seconds"] > 0 and stage["bytes"] > 0
    summary = json.loads(pfgd("solve", path, "--json", "--no-save", "--kkt", "augmented").stdout)
    assert (summary["kkt"], summary["objective"]) == ("augmented", pytest.approx(0.5))


def test_a_system_is_refused_for_a_method_that_has_none():
    with pytest.raises(InputError, match="lbfgs solves no such system"):
        solve(Problem(A=[[1, 1]], b=1, f={"type": "quadratic"}), method="lbfgs", kkt="cg")


def test_a_wish_to_stop_is_heard_within_a_factorization_and_leaves_a_point():
    keys, activities = random_network(6000) | {"f": {"type": "quadratic"}}, []
    with listening(activities.append):
        result = solve_tuned(
            Problem(**keys), PLAIN, kkt="normal", stop=lambda: any("factoring" in text for text in activities)
        )
    assert (result.status, result.iterations) == ("interrupted", 0)
    assert ((result.x >= 0) & (result.x <= 1)).all()


def test_an_analysis_cut_short_by_a_limit_is_not_blamed_on_memory(monkeypatch):
    monkeypatch.setattr("pfgd_cli.solver.kkt.choice.available_bytes", lambda: 0)
    with pytest.raises(InputError, match="would need"):
        describe(Problem(**random_network(12_000)), kkt="normal")
    with limited_by(lambda: "time_limit"), pytest.raises(Stopped, match="time_limit"):
        describe(Problem(**random_network(12_000)), kkt="normal")


def test_blas_can_be_narrowed_inside_a_wider_setting_in_a_process_that_started_on_one_thread(monkeypatch):
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS"):
        monkeypatch.setenv(name, "1")
    with blas_threads(2), blas_threads(1):
        assert {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"} == {1}


def test_a_library_call_is_cancelled_at_a_limit():
    began, cancelled = threading.Event(), threading.Event()
    with limited_by(lambda: "time_limit" * began.is_set()):
        assert awaited(lambda: began.set() or cancelled.wait(), 10.0, cancelled.set) is None
    assert cancelled.is_set()


def test_a_process_ends_cleanly_while_an_abandoned_call_runs():
    script = """
import threading, numpy as np, scipy.linalg
from pfgd_cli.support.parallel.limits import awaited, limited_by
A = np.random.default_rng(0).random((900, 900))
with limited_by(lambda: "time_limit" * (threading.active_count() > 1)):
    print(awaited(lambda: scipy.linalg.svd(A), 10.0))
"""
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=60)
    assert (ran.returncode, ran.stdout, ran.stderr) == (0, "None\n", "")


def test_the_command_does_not_wait_for_an_abandoned_call():
    script = """
import threading
from pfgd_cli.__main__ import run
from pfgd_cli.support.parallel.limits import awaited, limited_by
never = threading.Event()
with limited_by(lambda: "time_limit" * (threading.active_count() > 1)):
    awaited(never.wait, 10.0)
run()
"""
    ran = subprocess.run([sys.executable, "-c", script, "solve", "absent.yaml"], capture_output=True, timeout=60)
    assert ran.returncode == 2 and b"absent.yaml" in ran.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="it limits the address space")
def test_a_factor_that_would_not_fit_is_never_begun():
    script = """
import numpy as np
from pfgd_cli import InputError, Problem, solve
A = np.random.default_rng(0).normal(size=(40_000, 3))
problem = Problem(A=A, b=A @ [1, 2, 3] + 1, misfit={"type": "abs"})
print(solve(problem, threads=1).status)
try:
    solve(problem, kkt="normal", threads=1)
except InputError as error:
    print(error)
"""
    limit = lambda: resource.setrlimit(resource.RLIMIT_AS, (6 << 30, 6 << 30))  # noqa: E731
    said = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, preexec_fn=limit).stdout
    assert said.startswith("optimal") and "would need about" in said


@pytest.mark.skipif(sys.platform != "linux", reason="it forks")
def test_supernodal_factorizations_work_on_threads_that_end_and_after_a_fork():
    script = """
import multiprocessing, threading, numpy as np, scipy.sparse as sp
from pfgd_cli import Problem, solve
from pfgd_cli.solver.engine import describe
line, eye = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(17, 18)), sp.eye_array(18)
A = sp.vstack([sp.kron(sp.kron(a, b), c) for a, b, c in ((line, eye, eye), (eye, line, eye), (eye, eye, line))]).T
problem = Problem(A=A, b=A @ np.cos(np.arange(A.shape[1])), f={"type": "quadratic"})
def objective(_):
    return solve(problem, kkt="normal", threads=2).objective
for _ in range(3):
    (thread := threading.Thread(target=objective, args=[0])).start()
    thread.join()
print(describe(problem, kkt="normal")["plan"][0]["factorization"], objective(0), sep="\\n")
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply_async(objective, [0]).get(60))
"""
    alone = os.environ | {"OPENBLAS_NUM_THREADS": "1"}  # then the child's first thread takes the last one's stack
    kind, first, second = subprocess.check_output([sys.executable, "-c", script], text=True, env=alone).splitlines()
    assert kind == "sparse, by nested dissection"
    assert float(second) == pytest.approx(float(first))


def test_a_solve_leaves_the_process_as_it_was():
    line = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(119, 120))
    A = sp.vstack([sp.kron(line, sp.eye_array(120)), sp.kron(sp.eye_array(120), line)]).T
    problem = Problem(A=A, b=A @ np.cos(np.arange(A.shape[1])), f={"type": "quadratic"})
    solve(problem, max_iter=0, kkt="normal")  # it loads the libraries

    def settings():
        return threadpool_info(), np.geterr(), threading.active_count()

    before = settings()
    assert solve(problem, threads=2, kkt="normal").status == "optimal"
    assert settings() == before


def test_a_tall_fit_with_one_sided_misfits_takes_no_shortcut():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 5))
    A = X * np.sign(X.sum(axis=1) + rng.normal(size=300))[:, None]
    keys = {"A": A, "row_bounds": {"lower": 1}, "misfit": {"type": "quadratic"}, "f": {"type": "quadratic"}}
    result, records = traced(keys, EAGER)
    assert {record["phase"] for record in records} == {"newton"}
    assert result.x == pytest.approx(A.T @ np.maximum(1 - A @ result.x, 0))


@pytest.mark.parametrize("seed", range(4))
def test_a_regression_that_gains_nothing_hands_over_at_once(seed):
    """Nearly all rows lie on the straight parts of the misfit, so Newton's model has next to no curvature."""
    rng = np.random.default_rng(seed)
    A = sp.random_array((140, 900), density=0.007, format="csc", rng=rng)
    keys = {"A": A, "b": rng.normal(0, 2, 140), "misfit": {"type": "huber", "delta": 0.3}, "bounds": {"lower": 0}}
    phases = [record["phase"] for record in traced(keys | {"gamma": 0.07})[1]]
    assert 0 < phases.count("primal") < 12
