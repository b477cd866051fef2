"""Solutions and traces on disk."""

import json
import os
import stat
from dataclasses import fields, replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from command_line import csv_lines, files

from pfgd_cli import InputError, Result
from pfgd_cli.io.files.atomic import check_writable, replacing
from pfgd_cli.io.results.solution_reader import read_solution
from pfgd_cli.io.results.solution_tables import solution_table
from pfgd_cli.io.results.solutions import write_solution
from pfgd_cli.io.results.traces import TraceFile, read_columns

FULL = Result(
    problem="plän",
    status="infeasible",
    message="two rows\nconflict",
    objective=1 / 3,
    bound=-1e-300,
    gap=0.0,
    residual=0.25,
    tol=1e-6,
    iterations=7,
    method="newton",
    seconds={"read": 0.1, "solve": 0.2, "write": 0.3},
    conflict=[{"row": "süd", "change": -0.1}],
    x=np.array([0.1 + 0.2, 5e-324, -1e308]),
    y=np.array([2.0, 0.0]),
    z=np.array([0.0, 1.0, -2.0]),
    row_activity=np.array([1.5, 2.5]),
    variable_names=["010", "NO", "温度"],
    row_names=["süd", "1"],
    certificate=np.array([1.0, -1.0]),
    local_prices=np.array([4.0]),
)
RESULTS = {
    "full": FULL,
    "unnamed": replace(FULL, variable_names=None, row_names=None, conflict=[{"row": 1, "change": 2.0}]),
    "no rows": replace(FULL, y=np.empty(0), row_activity=np.empty(0), row_names=None, conflict=[]),
    "no point": Result(problem="p", status="numerical_error"),
}


@pytest.mark.parametrize("extension", [".h5", ".npz", ".json"])
@pytest.mark.parametrize("kind", RESULTS)
def test_every_field_reads_back_exactly(tmp_path, kind, extension):
    write_solution(path := tmp_path / f"s{extension}", RESULTS[kind])
    found = read_solution(path)
    for field in fields(Result):
        np.testing.assert_equal(getattr(found, field.name), getattr(RESULTS[kind], field.name), field.name)


def test_json_has_null_for_what_is_not_finite(tmp_path):
    write_solution(tmp_path / "s.json", replace(FULL, bound=-np.inf, gap=np.nan, z=np.array([np.inf, np.nan, 1])))
    stored = json.loads((tmp_path / "s.json").read_text())
    assert (stored["bound"], stored["gap"], stored["z"]) == (None, None, [None, None, 1])


def test_csv_digits_read_back_exactly_over_many_lines():
    rng = np.random.default_rng(0)
    x = rng.standard_normal(60_000) * 10.0 ** rng.integers(-300, 300, 60_000)
    lines = csv_lines("".join(solution_table(Result(problem="p", status="optimal", x=x, z=-x)).csv()))
    assert [float(line["x"]) for line in lines] == x.tolist()
    assert [line["name"] for line in lines] == list(map(str, range(len(x))))


def test_names_stay_text_in_csv():
    kept = ["a,b", 'say "x"', "two\nlines", "one\rline", "-5", "+1.5e3", "007", "a=b"]
    formulas = ["=SUM(A1)", "+A1", "-2+3", "@cmd", "\t=1"]
    ones = np.ones(len(kept + formulas))
    result = Result(problem="p", status="optimal", x=ones, z=ones, variable_names=kept + formulas)
    assert [line["name"] for line in csv_lines("".join(solution_table(result).csv()))] == kept + [
        f"'{f}" for f in formulas
    ]


def test_a_name_column_called_x_does_not_hide_the_solution():
    lines = csv_lines("".join(solution_table(FULL, name_columns={"x": ["1", "1", "2"], "y": ["1", "2", "1"]}).csv()))
    assert lines[0] == {"x_name": "1", "y": "1", "x": "0.30000000000000004", "z": "0.0"}


@pytest.mark.parametrize("extension", [".h5", ".npz", ".json"])
def test_a_damaged_solution_gives_a_result_or_an_input_error(tmp_path, extension):
    write_solution(path := tmp_path / f"s{extension}", FULL)
    whole = path.read_bytes()
    for cut in np.linspace(0, len(whole) - 3, 12).astype(int):
        path.write_bytes(whole[:cut])
        with pytest.raises(InputError, match=path.name):
            read_solution(path)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format_version": 2}, "format_version: is 2"),
        ({"x": [1, 2]}, "lengths differ"),
        ({"y": [[1], [2]]}, "y: expected a list of numbers"),
        ({"objective": "low"}, "objective: expected a number"),
        ({"status": None}, "not a solution"),
    ],
)
def test_a_wrong_key_is_named(tmp_path, change, words):
    write_solution(path := tmp_path / "s.json", FULL)
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(InputError, match=words):
        read_solution(path)


def test_no_pickle_is_loaded(tmp_path):
    np.savez(tmp_path / "s.npz", format_version=1, status="optimal", x=np.array([1.0], object))
    with pytest.raises(InputError, match="pickle"):
        read_solution(tmp_path / "s.npz")


def test_a_declared_size_beyond_memory_is_refused(tmp_path):
    with h5py.File(tmp_path / "s.h5", "w") as file:
        file.create_dataset("x", (10**14,), float, chunks=(1024,))
    with pytest.raises(InputError, match="GB of memory"):
        read_solution(tmp_path / "s.h5")


@pytest.mark.parametrize("extension", [".csv", ".jsonl"])
def test_a_trace_can_be_read_while_it_grows_and_may_gain_keys(tmp_path, extension):
    trace = TraceFile(path := tmp_path / f"t{extension}")
    trace.add({"iteration": 0, "gap": np.inf})
    trace.add({"iteration": np.int64(1), "gap": np.float64(0.1), "lambda": 2.5})
    columns = read_columns(path)
    trace.close()
    assert [[cell and float(cell) for cell in columns[key]] for key in ("gap", "lambda")] == [[None, 0.1], [None, 2.5]]


def test_a_failed_write_leaves_the_earlier_file_and_nothing_else(tmp_path):
    (path := tmp_path / "s.csv").write_text("earlier")
    with pytest.raises(KeyboardInterrupt), replacing(path) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert (files(tmp_path), path.read_text()) == (["s.csv"], "earlier")


def test_replacing_keeps_a_link_and_the_permissions(tmp_path):
    (real := tmp_path / "real").write_text("earlier")
    real.chmod(0o600)
    (link := tmp_path / "link").symlink_to(real)
    with replacing(link) as temporary:
        temporary.write_text("new")
    assert link.is_symlink() and real.read_text() == "new" and stat.S_IMODE(real.stat().st_mode) == 0o600


def test_a_named_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    with replacing(pipe) as temporary:
        temporary.write_text("through")
    assert os.read(reader, 100) == b"through" and pipe.is_fifo()
    os.close(reader)


@pytest.mark.parametrize(("name", "words"), [("no/s.h5", "folder"), (".", "directory"), ("s" * 300, "too long")])
def test_an_unwritable_path_says_why(tmp_path, name, words):
    with pytest.raises(InputError, match=words):
        check_writable(Path(tmp_path, name))
