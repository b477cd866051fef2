"""Running pfgd as a user does, and small problems whose answers are known."""

import csv
import io
import json
import subprocess
import sys
import time
from pathlib import Path

from click.testing import CliRunner

from pfgd_cli.cli import main

ROOT = Path(__file__).parent.parent
PFGD = [sys.executable, "-m", "pfgd_cli"]

# The least of |x|^2 / 2 with a + b + c = 9 and a <= 1: x = (1, 4, 4), the row's price is 4 and a's is -3.
SPLIT = """\
variable_names: [a, b, c]
row_names: [total, loose]
A: [[1, 1, 1], [0, 1, -1]]
row_bounds: {lower: [9, null], upper: [9, 5]}
bounds: {upper: [1, 10, 10]}
f: {type: quadratic}
"""
INFEASIBLE = "row_names: [total]\nA: [[1, 1]]\nb: 5\nbounds: {lower: 0, upper: 1}\n"
UNBOUNDED = "A: [[1, -1]]\nb: 0\nf: {type: linear}\n"


def write(name, text):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return str(name)


def pfgd(*arguments, stdin=None, code=0):
    """Run a command in this process, which is quicker than starting one, and check its exit code."""
    ran = CliRunner().invoke(main, list(map(str, arguments)), input=stdin, catch_exceptions=False)
    assert ran.exit_code == code, ran.output
    return ran


def json_lines(text):
    def refuse(constant):
        raise ValueError(f"{constant} is not JSON")

    return [json.loads(line, parse_constant=refuse) for line in text.splitlines()]


def csv_lines(text):
    return list(csv.DictReader(io.StringIO(text, newline="")))


def files(folder="."):
    return sorted(path.name for path in Path(folder).iterdir())


def start(*arguments, **popen):
    command = [*PFGD, *map(str, arguments)]
    return subprocess.Popen(command, **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | popen)


def wait_for_lines(process, path, lines=4):
    """Wait until a solve is under way, by its trace."""
    deadline = time.monotonic() + 120
    while not Path(path).exists() or Path(path).read_text().count("\n") < lines:
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline, "the solve never started"
        time.sleep(0.02)
