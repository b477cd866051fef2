"""The generated families, and the benchmark's check and bookkeeping. Nothing here is timed."""

import sys

import numpy as np
import pytest
from command_line import pfgd
from pytest import approx

from benchmarks import judge, page
from benchmarks.contest import Settings, contest, run_process
from benchmarks.model import Model
from pfgd_cli import load, solve
from pfgd_cli.app.families import FAMILIES
from pfgd_cli.model.problem import data_of

SMALL = {"basis_pursuit": ["--rows", 40, "--columns", 100], "exp_l1": ["--rows", 30, "--columns", 200]}


def generated(folder, family, *flags):
    pfgd("generate", family, "-o", path := folder / "p.h5", *SMALL.get(family, ["--scale", 0.01]), *flags)
    return path


@pytest.mark.parametrize("family", FAMILIES)
def test_the_check_takes_the_optimum_and_nothing_near_it(tmp_path, family):
    path = generated(tmp_path, family)
    model, result = Model(path), solve(load(path))
    assert model.sign * model.objective(result.x) == approx(result.objective, rel=1e-9)
    nudged = result.x + 0.01 * np.random.default_rng(0).random(model.n) * abs(result.x).max()
    right, wrong = judge.faults(model, [(result.x, model.sign * result.y), (nudged, None)])
    assert right is None and wrong is not None


def test_a_feasible_point_that_is_not_optimal_is_wrong_even_alone(tmp_path):
    model = Model(generated(tmp_path, "transport"))
    supply, demand = model.row_lower.reshape(2, -1)
    even = np.outer(supply, demand).ravel() / supply.sum()
    assert judge.faults(model, [(even, np.zeros(model.m))])[0].startswith("objective off")
    assert judge.faults(model, [(even, None)]) == ["no prices to confirm it"]


def test_the_seed_decides_the_data(tmp_path):
    first, again, other = (data_of(load(generated(tmp_path, "exp_l1", "--seed", seed))) for seed in (1, 1, 2))
    assert first.A.shape == (30, 200)
    assert np.array_equal(first.row_lower, again.row_lower) and not np.array_equal(first.row_lower, other.row_lower)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["calibraton"], "did you mean 'calibration'"),
        (["matching", "--rows", 5], "sized by its scale"),
        (["transport", "--scale", "1e12"], "GB of memory"),
        (["dispatch", "--scale", "nan"], "positive"),
    ],
)
def test_a_family_that_cannot_be_made_is_refused(tmp_path, arguments, words):
    assert words in pfgd("generate", *arguments, "-o", tmp_path / "p.h5", code=2).stderr


def test_a_contest_times_right_answers_only(tmp_path):
    solvers = ["pfgd", "pfgd --max-iter 1", "clarabel"]
    entries = contest(generated(tmp_path, "calibration"), solvers, Settings(tmp_path))[1]
    assert [entry.fault for entry in entries.values()] == [None, "iteration_limit", None]
    assert entries["clarabel"]["wall"] > entries["clarabel"]["solve"] > 0 and np.isnan(entries[solvers[1]]["solve"])


def test_a_process_has_its_own_peak_memory_and_a_time_limit():
    small, large = (run_process([sys.executable, "-c", f"b'x' * {size}"], 60).peak for size in (1, 200_000_000))
    assert small < 50e6 and large - small == approx(200e6, rel=0.1)
    assert run_process([sys.executable, "-c", "import time; time.sleep(60)"], 0.05).code < 0


def test_a_section_replaces_only_itself(tmp_path):
    (path := tmp_path / "page.md").write_text("intro\n")
    for section, text in (("one", "old"), ("two", "other"), ("one", r"new \1")):
        page.update(path, section, text)
    assert [line for line in path.read_text().splitlines() if line and line[0] != "<"] == ["intro", r"new \1", "other"]
