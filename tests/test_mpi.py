"""Real mpiexec jobs against serial solves. Starting one is slow, so most solve several problems."""

import json
import os
import shutil
import signal
import subprocess
import sys
import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.sparse as sp
from command_line import INFEASIBLE, ROOT, SPLIT, UNBOUNDED, csv_lines, files, json_lines, pfgd, wait_for_lines, write
from mixes import random_mix
from pytest import approx

from benchmarks import programs
from benchmarks.harsh import make
from benchmarks.harsh.case import Case, judged
from benchmarks.harsh.fits import least_quantile_loss
from pfgd_cli import Problem, load, solve
from pfgd_cli.app.families import generate
from pfgd_cli.io.files.records import AT_ONCE
from pfgd_cli.io.problems.problem_writer import save
from pfgd_cli.io.results.solution_reader import read_solution
from pfgd_cli.io.sharded.cutting import Cutter
from pfgd_cli.model.options import METHODS
from pfgd_cli.solver.certify.check import check

MPIEXEC = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ.get('PATH', '')}")
ENDLESS = ("--method", "gradient", "--tol", "1e-12", "--max-iter", "100000000")
# The tests' ranks outnumber the free cores. One that waits naps, since Linux often ignores a yield and lets it spin.
RANK = """
import os, time
os.sched_yield = lambda: time.sleep(1e-4)
from pfgd_cli.support.parallel.launcher import launch
rank = launch().rank
{prelude}
from pfgd_cli.__main__ import run
run()
"""


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def launched(ranks, *arguments, prelude=""):
    """`prelude` is code that each rank runs first, with its number in `rank`."""
    assert MPIEXEC, "no mpiexec: pip install mpich"
    program = [sys.executable, "-c", RANK.format(prelude=prelude)]
    command = [MPIEXEC, "-n", str(ranks), *program, "solve", *map(str, arguments)]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def ended(process, code, stdin=""):
    try:
        output, errors = process.communicate(stdin, timeout=180)
    finally:
        process.kill()
    assert process.returncode == code, errors
    return output, errors


def mpi(ranks, *arguments, code=0, prelude="", stdin=""):
    return ended(launched(ranks, *arguments, "--mpi", prelude=prelude), code, stdin)


def stored(name, keys):
    save(Problem(**keys), f"{name}.h5")
    return f"{name}.h5"


def solution_of(path):
    return read_solution(next(Path().glob(f"{Path(path).stem}.solution*.h5")))


def in_iteration(action, on_rank):
    return f"""
import os, signal
from pfgd_cli.solver.engine.watch import Watch
record = Watch.record
def faulty(self, *arguments):
    if rank == {on_rank} and self.records == 3:
        {action}
    record(self, *arguments)
Watch.record = faulty
"""


def smooth(n=30, seed=0):
    rng = np.random.default_rng(seed)
    A, f = rng.normal(size=(3, n)), {"type": "quadratic", "center": rng.normal(size=n)}
    return {"A": A, "b": A @ rng.uniform(-0.5, 0.5, n), "bounds": {"lower": -1, "upper": 1}, "gamma": 0.1, "f": f}


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_every_method_agrees_with_the_serial_optimum(ranks):
    methods = [method for method in METHODS if method not in ("auto", "support")]  # support needs one process
    paths = [stored(method, smooth() | {"solver": {"method": method}}) for method in methods]
    summaries = json_lines(mpi(ranks, *paths, "--json")[0])
    optimum = solve(Problem(**smooth()), tol=1e-9).objective
    assert [summary["method"] for summary in summaries] == methods
    for path, summary in zip(paths, summaries, strict=True):
        assert summary["objective"] == approx(optimum, rel=2 * summary["tol"])
        assert check(load(path), solution_of(path)).holds
        assert len(csv_lines(Path(summary["trace"]).read_text())) == summary["iterations"] + 1


def test_the_ranks_refuse_a_clash_together_and_pass_over_what_is_unchanged():
    first, second = stored("p", smooth()), write("q.yaml", "A: {file: p.trace.csv}\nb: 1\nf: {type: quadratic}\n")
    write("p.trace.csv", "1,1\n")
    assert mpi(2, first, second, code=2)[1].count("p.trace.csv: is an input") == 1
    assert Path("p.trace.csv").read_text() == "1,1\n"
    pfgd("solve", first, "--out-dir", "out")
    assert mpi(2, first, second, "--out-dir", "out", "--changed")[1].count("unchanged") == 1
    assert read_solution("out/q.solution.h5").x == approx([0.5, 0.5])


def test_harsh_problems_get_the_same_verdicts_on_two_ranks():
    cases = {kind: make(kind, 1) for kind in ("separable", "approached", "rounded_covariance")}
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(40, 6)), rng.normal(size=40)
    median = {"A": A, "b": b, "misfit": {"type": "abs", "weight": 0.5}}
    cases["median"] = Case(median, objective=least_quantile_loss(A, b, 0.5)[0])
    with warnings.catch_warnings(action="ignore"):
        paths = [stored(kind, case.keys) for kind, case in cases.items()]
        errors = mpi(2, *paths)[1]
        for path, case in zip(paths, cases.values(), strict=True):
            assert judged(case, load(path), solution_of(path)) == ("right", ""), path
    assert "a plane separates the classes" in solution_of("separable").message
    assert errors.count("is not quite semidefinite") == 1


@pytest.mark.parametrize("ranks", [2, 3])
def test_terms_sets_misfits_and_rows_of_one_rank(ranks):
    chain = sp.eye_array(299, 300, k=1) - sp.eye_array(299, 300)
    noisy = np.random.default_rng(0).normal(size=300)
    trend = {"A": chain, "b": 0, "f": {"type": "quadratic", "center": noisy}, "misfit": {"type": "abs", "weight": 0.3}}
    problems = {f"mix{seed}": random_mix(seed) for seed in range(10 * ranks, 10 * ranks + 10)} | {"trend": trend}
    problems["bounded_trend"] = trend | {"misfit": {"type": "ball", "radius": 1, "rows": np.arange(0, 299, 2)}}
    problems |= {name: generate(name, 0.004) for name in ("dispatch", "matching", "portfolio")}
    threes = {"block_size": 3, "variables": {"stop": 150}}
    cones = [threes | {"type": "power_cone", "exponent": np.linspace(0.1, 0.9, 50)}]
    cones.append(threes | {"type": "exponential_cone", "variables": {"start": 150, "stop": 240}})
    cones.append(threes | {"type": "second_order_cone", "variables": {"start": 240}})
    problems["conic_trend"] = trend | {"sets": cones}
    problems["soft_trend"] = trend | {"misfit": {"type": "log_sum_exp", "block_size": 13}}
    paths = [stored(name, keys) for name, keys in problems.items()]
    mpi(ranks, *paths)
    for path in paths:
        problem, found = load(path), solution_of(path)
        assert found.objective == approx(solve(problem).objective, rel=3e-6), path
        assert check(problem, found).holds, path
        assert found.row_activity == approx(problems[Path(path).stem]["A"] @ found.x, abs=1e-7), path


def test_every_kind_of_file_is_as_from_a_serial_run():
    names = ["a", "é,b", "=c", "a much longer name", "e", "f"]
    keys = smooth(6) | {"variable_names": names, "sets": {"type": "ball", "block_size": 2, "radius": [0.6, 0.7, 0.8]}}
    outputs = [word for kind in ("h5", "json", "npz", "csv") for word in ("-o", f"x.{kind}")]
    told = mpi(3, stored("p", keys), *outputs, "--rows", "rows.csv")[1]
    alone = pfgd("solve", "p.h5", "-o", "serial.h5", "--rows", "serial.csv", "--trace", "serial.jsonl").stderr
    assert (
        told.count("optimal") == 1
        and told.split("optimal")[1].splitlines()[2:7] == alone.split("optimal")[1].splitlines()[2:7]
    )
    serial = read_solution("serial.h5")
    for found in map(read_solution, ("x.h5", "x.json", "x.npz")):
        assert found.variable_names == names
        for key in ("x", "y", "z", "row_activity", "local_prices"):
            assert getattr(found, key) == approx(getattr(serial, key), abs=1e-5), key
    assert [float(line["x"]) for line in csv_lines(Path("x.csv").read_text("utf-8"))] == found.x.tolist()
    assert [float(line["y"]) for line in csv_lines(Path("rows.csv").read_text())] == found.y.tolist()
    warm = json.loads(mpi(2, "p.h5", "--warm-start", "x.h5", "--json")[0])
    assert (
        warm["objective"] == approx(serial.objective)
        and warm["iterations"] == solve(load("p.h5"), warm_start=found).iterations
    )


def test_a_solution_that_is_gathered_in_pieces_arrives_whole():
    n = AT_ONCE + 1000  # the first piece spans all ranks, and ends within the last
    center, names = np.random.default_rng(0).uniform(1, 2, n), [f"v{j}" for j in range(n)]
    keys = {"A": sp.csc_array(np.ones((1, n))), "row_bounds": {"upper": n}, "variable_names": names}
    keys |= {"f": {"type": "quadratic", "center": center}, "sets": {"type": "ball", "block_size": 2, "radius": 1}}
    mpi(3, stored("p", keys), *(word for kind in ("h5", "json", "npz", "csv") for word in ("-o", f"x.{kind}")))
    projection = center / np.hypot(center[::2], center[1::2]).repeat(2)
    for found in map(read_solution, ("x.h5", "x.json", "x.npz")):
        assert found.variable_names == names
        assert abs(found.x - projection).max() < 1e-3
        assert abs(found.local_prices - (center - projection)).max() < 1e-3
    lines = csv_lines(Path("x.csv").read_text())
    assert [(line["name"], float(line["x"])) for line in lines] == list(zip(names, found.x.tolist(), strict=True))


def test_a_rank_reads_only_its_columns_and_any_layout_gives_the_same():
    keys = generate("network_utility", 0.03)
    paths = [stored(name, keys | {"A": A}) for name, A in (("csc", keys["A"]), ("csr", keys["A"]))]
    with h5py.File("csr.h5", "r+") as file:
        del file["A"]
        rows, group = keys["A"].tocsr(), file.create_group("A")
        group.update({"data": rows.data, "indices": rows.indices, "indptr": rows.indptr})
        group.attrs.update({"format": "csr", "shape": rows.shape})
    counting = """
import atexit, h5py
get, longest = h5py.Dataset.__getitem__, {}
def counted(self, *arguments, **more):
    found = get(self, *arguments, **more)
    if self.file.filename.endswith(("csc.h5", "dense.h5")) and self.size >= 3000:
        longest[self.name] = max(longest.get(self.name, 0), found.size / self.size)
    return found
h5py.Dataset.__getitem__ = counted
atexit.register(lambda: open(f"read{rank}.json", "w").write(__import__("json").dumps(longest)))
"""
    paths.append(stored("dense", smooth(3000)))
    mpi(3, *paths, "--kkt", "normal", prelude=counting)  # or else one rank would do, for so few columns
    for rank in range(3):
        shares = json.loads(Path(f"read{rank}.json").read_text())
        assert {"/A", "/A/data", "/f/0/weight"} <= shares.keys() and max(shares.values()) == approx(1 / 3, abs=0.01)
    optimum = solve(Problem(**keys)).objective
    assert [solution_of(path).objective for path in paths[:2]] == approx([optimum] * 2, rel=2e-6)


def test_cuts_balance_the_entries_and_spare_every_block():
    heavy_start = sp.hstack([np.ones((180, 100)), sp.csc_array((180, 1000))], "csc")
    assert Cutter({"A": heavy_start}).borders(2) == [slice(0, 100), slice(100, 1100)]
    sets = [
        {"type": "simplex", "variables": {"start": 1, "stop": 10}, "block_size": 3},
        {"type": "ball", "variables": np.array([6, 8, 11, 10]), "block_size": 2},
    ]
    assert [part.stop for part in Cutter({"A": np.ones((1, 12)), "sets": sets}).borders(12)] == [1, 4, 10, 12]


def test_failures_are_proved_and_explained_as_in_a_serial_run():
    empty = "A: [[1, 1, 1, 1]]\nb: 1\nbounds: {upper: 1}\nsets: {type: simplex, block_size: 2, total: [1, 3]}\n"
    paths = [write(f"{name}.yaml", text) for name, text in (("i", INFEASIBLE), ("u", UNBOUNDED), ("e", empty))]
    summaries = json_lines(mpi(2, *paths, "--json", code=3)[0])
    assert [summary["status"] for summary in summaries] == ["infeasible", "unbounded", "infeasible"]
    assert summaries[0]["conflict"] == [{"row": "total", "change": approx(-3)}]
    for path, summary in zip(paths, summaries, strict=True):
        assert summary["message"] == solve(load(path)).message
        assert check(load(path), solution_of(path)).holds


def test_bad_input_on_the_last_rank_gets_the_serial_message():
    keys = smooth(6) | {"variable_names": list("abcdef"), "sets": {"type": "ball", "block_size": 2, "radius": [9] * 3}}
    faults = {"nan": ("f/center", np.nan), "radius": ("sets/radius", -1), "twice": ("variable_names", "a")}
    for name, (dataset, value) in faults.items():
        with h5py.File(stored(name, keys), "r+") as file:
            file[dataset][-1] = value
    paths = [*(f"{name}.h5" for name in faults), "missing.h5"]
    output, errors = mpi(3, *paths, "--json", "-q", code=2)
    assert errors == pfgd("solve", *paths, "-q", code=2).stderr
    assert "variable 'f'" in errors and "block 2" in errors and len(json_lines(output)) == 4


def test_more_ranks_than_blocks_with_standard_input_and_output():
    text = SPLIT + "sets: {type: ball, variables: [b, c], radius: 100}\n"
    output, _ = mpi(3, "-", "-o", "-", "--set", "row_bounds.upper.loose=4", stdin=text)
    assert {line["name"]: float(line["x"]) for line in csv_lines(output)} == approx({"a": 1, "b": 4, "c": 4})


@pytest.mark.parametrize(
    ("action", "words"), [("raise OSError('bad node')", "bad node"), ("self.comm.gather(0)", "out of step")]
)
def test_a_rank_that_fails_ends_all_with_one_message(action, words):
    _, errors = mpi(3, stored("p", smooth()), *ENDLESS, "-q", code=1, prelude=in_iteration(action, 1))
    assert len(errors.splitlines()) == 1 and words in errors and files() == ["p.h5", "p.trace.csv"]


def test_a_full_disk_while_the_solution_is_gathered_leaves_the_old_one():
    write("x.h5", "old")
    limit = """
import resource, signal
from pfgd_cli.app.outputs import Outputs
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
write = Outputs.write
Outputs.write = lambda *given: resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000)) or write(*given)
"""
    _, errors = mpi(2, stored("p", smooth(3000)), "-o", "x.h5", "--no-save", "-q", code=2, prelude=limit)
    assert len(errors.splitlines()) == 1 and "cannot be written" in errors
    assert files() == ["p.h5", "x.h5"] and Path("x.h5").read_text() == "old"


def test_a_signal_to_an_idle_rank_stops_all():
    timer = "import os, signal, threading, time\n" + (
        "def strike():\n"
        "    while not os.path.exists('p.trace.csv'): time.sleep(0.01)\n"
        "    os.kill(os.getpid(), signal.SIGTERM)\n"
        "rank == 2 and threading.Thread(target=strike, daemon=True).start()"
    )
    path = stored("p", smooth() | {"sets": {"type": "simplex", "block_size": 15, "total": 5, "at_most": True}})
    output, _ = mpi(3, path, *ENDLESS, "--json", code=128 + signal.SIGTERM, prelude=timer)
    assert json.loads(output)["status"] == "interrupted"


def test_ctrl_c_keeps_the_best_point():
    process = launched(2, stored("p", smooth()), "--mpi", *ENDLESS)
    wait_for_lines(process, "p.trace.csv")
    process.send_signal(signal.SIGINT)
    assert ended(process, 130)[1].count("interrupted") == 1
    assert len(read_solution("p.solution.partial.h5").x) == 30


def test_a_time_limit_that_one_rank_sees_stops_all_and_the_ranks_share_the_cores():
    late = in_iteration("self.began -= 1e6; open('cores', 'w').write(str(self.options.cores))", 1)
    summary = json.loads(
        mpi(2, stored("p", smooth()), *ENDLESS, "--time-limit", 1e5, "--json", code=5, prelude=late)[0]
    )
    assert (summary["status"], summary["iterations"]) == ("time_limit", 3)
    assert int(Path("cores").read_text()) == max(len(os.sched_getaffinity(0)) // 2, 1)


def test_mpiexec_without_the_flag_is_refused_once():
    _, errors = ended(launched(2, write("p.yaml", SPLIT)), 2)
    assert errors.count("add --mpi") == 1 and files() == ["p.yaml"]


def test_a_missing_mpi4py_says_how_to_install_it():
    _, errors = mpi(2, write("p.yaml", SPLIT), code=2, prelude="import sys; sys.modules['mpi4py'] = None")
    assert errors.count("pip install mpi4py") == 1


def test_a_rank_that_is_killed_ends_the_job():
    kill = in_iteration("os.kill(os.getpid(), signal.SIGKILL)", 1)
    process = launched(2, stored("p", smooth()), "--mpi", *ENDLESS, prelude=kill)
    process.communicate(timeout=180)
    assert process.returncode and files() == ["p.h5", "p.trace.csv"]


def test_each_way_to_store_an_array_is_cut_alike():
    rng, base = np.random.default_rng(1), smooth(6)
    stack = np.array([root @ root.T for root in rng.normal(size=(3, 2, 2))])
    points = np.sort(rng.uniform(-3, 3, (6, 3))) + [-4, 0, 4]
    terms = {
        "stack": {"type": "quadratic_form", "block_size": 2, "Q": stack, "weight": [1, 2, 3]},
        "diagonal": {"type": "quadratic_form", "block_size": 2, "Q": sp.block_diag(stack)},
        "uneven": {"type": "quadratic_form", "block_sizes": [2, 1, 3], "Q": [stack[0], [[2]], np.eye(3)]},
        "points": {"type": "piecewise_linear", "x": points, "y": points**2},
        "ragged": {
            "type": "piecewise_linear",
            "variables": [5, 0],
            "x": [[-1, 1], [-1, 0, 1]],
            "y": [[0, 3], [2, 0, 1]],
        },
        "formula": {"type": "formula", "expr": "exp(a*x)", "parameters": {"a": rng.normal(size=6)}},
        "standing": {"type": "linear", "weight": rng.normal(size=(6, 1))},
        "lying": {"type": "linear", "weight": rng.normal(size=(1, 6))},
    }
    paths = [stored(name, base | {"f": [base["f"], term]}) for name, term in terms.items()]
    paths.append(stored("no_rows", {"f": base["f"], "gamma": rng.random(6)}))
    assert "read whole" not in mpi(3, *paths)[1]
    for path in paths:
        assert solution_of(path).x == approx(solve(load(path)).x, abs=1e-5), path
    assert "read whole" in mpi(2, "stack.h5", "--set", "b.0=0.25", "--set", "gamma=0")[1]
    assert solution_of("stack.h5").row_activity[0] == approx(0.25)


def test_a_node_without_mpi4py_leaves_no_rank_waiting():
    lacking = "import os, sys\nif rank: sys.modules['mpi4py'], os.environ['MPI_LOCALRANKID'] = None, '0'"
    process = launched(2, write("p.yaml", SPLIT), "--mpi", prelude=lacking)
    assert "pip install mpi4py" in process.communicate(timeout=180)[1] and process.returncode


def test_ranks_tell_the_result_by_part():
    output, errors = mpi(2, ROOT / "problems" / "farmer.yaml", "--json", "--join", "-o", "x.csv")
    assert json_lines(output)[0]["parts"] == approx({"good": 167_000, "fair": 109_350, "poor": 48_820})
    assert "plant_wheat 170" in errors
    assert csv_lines(Path("x.csv").read_text())[3]["part"] == "good"


BUILT = """
import atexit
from pfgd_cli.io.parts.piece import Piece
keys, widths = Piece.keys, []
Piece.keys = lambda self: widths.append(len(self.lower)) or keys(self)
atexit.register(lambda: open(f"built{rank}.json", "w").write(str(widths)))
"""
SITE = """
variable_names: [stock, buy, sell]
row_names: [need, fit, trade]
A: [[1, 1, -1], [0, 1, 0], [0, 1, 1]]
row_bounds: {lower: [5, 1, 0], upper: [null, 1, 12]}
bounds: {lower: 0, upper: 30}
gamma: [0.5, 0, 0]
constant: 2
f: [{type: linear, weight: [2, 5, -1]}, {type: quadratic, weight: 0.1}]
misfit: {type: huber, rows: [fit]}
"""


def sites(count, beside=""):
    rng = np.random.default_rng(0)
    lines = "".join(f"{rng.uniform(2, 20)},{rng.uniform(12, 30)}\n" for _ in range(count))
    write("sites.csv", "row_bounds.lower.need,bounds.upper.stock\n" + lines)
    write("site.yaml", SITE)
    return f"parts: {{problem: site.yaml, scenarios: sites.csv}}\nshared_variables: [stock]\n{beside}"


@pytest.mark.parametrize("ranks", [2, 3])
def test_each_rank_builds_only_its_own_parts(ranks):
    paths = [programs.write(name, Path(), count) for name, count in (("shipping", 12), ("inventory", 216))]
    paths.append(write("summed.yaml", sites(120, "shared_rows: [trade]\n")))
    paths.append(write("limited.yaml", sites(120, "shared_rows: [trade]\nrow_bounds: {upper: 280}\n")))
    branch = {"parts": {"problem": "site.yaml", "scenarios": "sites.csv"}, "shared_variables": ["stock", "sell"]}
    tree = {"parts": [{"problem": branch, "weight": k + 1} for k in range(6)], "shared_variables": ["stock"]}
    paths.append(write("tree.json", json.dumps(tree)))
    output, errors = mpi(ranks, *paths, "--json", prelude=BUILT)
    assert "first rank" not in errors
    built = np.array([json.loads(Path(f"built{rank}.json").read_text()) for rank in range(ranks)]).T
    for path, summary, widths in zip(paths, json_lines(output), built, strict=True):
        problem, found = load(path), solution_of(path)
        alone = solve(problem)
        assert widths.sum() == problem.shape[1] and widths.max() < 1.05 * widths.mean()
        assert (found.variable_names, found.row_names) == (alone.variable_names, alone.row_names)
        assert found.objective == approx(alone.objective, rel=1e-8) and check(problem, found).holds
        assert summary["parts"] == approx(alone.parts, rel=1e-5)


def test_parts_that_the_ranks_cannot_build_apart_are_read_whole():
    text = sites(120)
    write("round.yaml", SITE + "sets: {type: ball, variables: [buy, sell], radius: 9}\n")
    write("tight.csv", "bounds.lower.stock,bounds.upper.stock\n0,1\n0,9\n0,9\n2,9\n")
    paths = [
        write("balls.yaml", text.replace("site.", "round.")),
        write("crossed.yaml", text.replace("sites.", "tight.")),
    ]
    errors = mpi(2, *paths, code=2)[1]
    assert "read whole by the first rank, because of its sets" in errors
    assert "at least 2 in part '4', and at most 1 in part '1'" in errors
    assert solution_of("balls").objective == approx(solve(load("balls.yaml")).objective, rel=2e-6)


def test_a_flat_problem_with_linking_columns_stays_on_the_ranks():
    problem = load(programs.write("network", Path(), 80))
    save(problem, "flat.h5")
    assert "first rank" not in mpi(3, "flat.h5")[1]
    assert solution_of("flat").objective == approx(solve(problem).objective, rel=1e-8)
    assert check(load("flat.h5"), solution_of("flat")).holds
    cold = solution_of("flat").iterations
    assert json.loads(mpi(2, "flat.h5", "--warm-start", "flat.solution.h5", "--json")[0])["iterations"] < cold
