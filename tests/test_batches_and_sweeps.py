"""Many solves in one call."""

from pathlib import Path

import numpy as np
import pytest
from command_line import INFEASIBLE, SPLIT, UNBOUNDED, csv_lines, files, json_lines, pfgd, write
from pytest import approx

from pfgd_cli.app.batch import distinct_stems
from pfgd_cli.app.sweep import Sweep
from pfgd_cli.formats.solution_reader import read_solution

# With A = I, the lasso shrinks each entry of b towards 0 by gamma.
TARGETS = np.array([3, -1.5, 0.5])
LASSO = f"A: [[1, 0, 0], [0, 1, 0], [0, 0, 1]]\nb: {TARGETS.tolist()}\nmisfit: {{type: quadratic}}\n"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_bad_file_does_not_stop_a_batch_and_equal_stems_stay_apart(jobs):
    larger = SPLIT.replace("[1, 10, 10]", "[2, 10, 10]")
    paths = [
        write("bad.yaml", "A: ["),
        write("a/p.yaml", SPLIT),
        write("b/p.yaml", larger),
        write("no.yaml", INFEASIBLE),
    ]
    ran = pfgd("solve", *paths, "--jobs", jobs, "--json", "--out-dir", "out/today", code=2)
    assert sorted(line["status"] for line in json_lines(ran.stdout)) == [
        "infeasible",
        "invalid_input",
        *["optimal"] * 2,
    ]
    assert [read_solution(f"out/today/{stem}.solution.h5").objective for stem in ("a-p", "b-p")] == approx(
        [16.5, 14.25]
    )
    assert [line.split()[:2] for line in ran.stderr.splitlines()[-5:-1]] == [
        *(["bad", "invalid_input"], ["a-p", "optimal"], ["b-p", "optimal"], ["no", "infeasible"])
    ]


def test_the_exit_code_of_a_batch_is_that_of_its_gravest_status():
    paths = [write("stops.yaml", SPLIT + "solver: {max_iter: 0}"), write("ok.yaml", SPLIT)]
    pfgd("solve", *paths, code=5)
    pfgd("solve", *paths, write("runs.yaml", UNBOUNDED), code=4)
    pfgd("solve", "runs.yaml", *paths, write("no.yaml", INFEASIBLE), code=3)


def test_a_fault_in_the_solver_does_not_stop_a_batch(monkeypatch):
    from pfgd_cli import engine

    real = engine.solve
    monkeypatch.setattr(engine, "solve", lambda p, **options: 1 / 0 if p.name == "first" else real(p, **options))
    ran = pfgd("solve", write("first.yaml", SPLIT), write("second.yaml", SPLIT), "--json", code=1)
    first, second = json_lines(ran.stdout)
    assert "ZeroDivisionError" in first["message"] and second["objective"] == approx(16.5)


@pytest.mark.parametrize(
    ("paths", "stems"),
    [
        (["a/p.yaml", "q.mps.gz"], ["p", "q"]),
        (["p.yaml", "P.json"], ["p-yaml", "P-json"]),
        (["x/a/p.yaml", "y/a/p.yaml"], ["p-yaml-1", "p-yaml-2"]),
        (["a/p.yaml", "b/p.yaml", "a-p.yaml", "a-p-1.yaml"], ["a-p-2", "b-p", "a-p-3", "a-p-1"]),
    ],
)
def test_stems_are_distinct(paths, stems):
    assert distinct_stems(paths) == stems


def test_a_sweep_follows_the_lasso_path():
    ran = pfgd("sweep", "-", "--over", "gamma=log:4:0.25:5", "--out-dir", "path", stdin=LASSO)
    lines = csv_lines(ran.stdout)
    assert [(float(line["gamma"]), int(line["nonzeros"])) for line in lines] == [
        (4, 0),
        (2, 1),
        (1, 2),
        (0.5, 2),
        (0.25, 3),
    ]
    for line in lines:
        gamma = float(line["gamma"])
        x = np.sign(TARGETS) * np.maximum(abs(TARGETS) - gamma, 0)
        assert read_solution(line["solution"]).x == approx(x, abs=1e-3)
        assert float(line["objective"]) == approx(((x - TARGETS) ** 2).sum() / 2 + gamma * abs(x).sum(), rel=1e-6)


def test_each_value_starts_from_the_last_optimal_one(monkeypatch):
    from pfgd_cli import engine

    real, starts = engine.solve, []

    def noting(problem, **options):
        starts.append(options["warm_start"] and options["warm_start"].objective)
        return real(problem, **options)

    monkeypatch.setattr(engine, "solve", noting)
    write("p.yaml", INFEASIBLE + "f: {type: quadratic}\n")
    pfgd("sweep", "p.yaml", "--over", "b=1,5,oops,1.5", "-o", "table.jsonl", code=2)
    lines = json_lines(Path("table.jsonl").read_text())
    assert [line["status"] for line in lines] == ["optimal", "infeasible", "invalid_input", "optimal"]
    assert starts == [None, approx(0.25), approx(0.25)] and lines[3]["objective"] == approx(0.5625)


@pytest.mark.parametrize(
    ("text", "key", "values"),
    [
        ("b=[1, 2],[3, 4]", "b", ["[1, 2]", "[3, 4]"]),
        ('bounds.upper["a=b,]"]=1, 2', 'bounds.upper["a=b,]"]', ["1", "2"]),
        ("b.0=lin:-1:1:3", "b.0", ["-1", "0", "1"]),
        ("gamma=log:1e-3:1:4", "gamma", ["0.001", "0.01", "0.1", "1"]),
    ],
)
def test_the_values_of_a_sweep(text, key, values):
    assert Sweep.parse(text) == Sweep(key, values)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--over=gamma"], "KEY=A,B,C"),
        (["--over=gamma=log:0:1:5"], "nonzero"),
        (["--over=gamma=lin:0:1"], "FIRST:LAST:COUNT"),
        (["--over=gamma=lin:0:1:1e12"], "count"),
        (["--over=gama=1,2"], "did you mean 'gamma'"),
        (["--over=gamma=1", "--over=constant=2"], "one key"),
        (["--over=gamma=1", "-o", "nowhere/t.csv"], "folder"),
        (["--over=gamma=1", "-o", "t.txt"], ".jsonl"),
    ],
)
def test_a_wrong_sweep_is_refused_once(flags, words):
    ran = pfgd("sweep", write("p.yaml", LASSO), *flags, code=2)
    assert ran.stderr.count(words) == 1 and ran.stdout == "" and files() == ["p.yaml"]
