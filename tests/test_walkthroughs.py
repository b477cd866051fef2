"""The console blocks of the manual, run as they stand. Each command must succeed and print what the page shows."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from command_line import ROOT

END = "-- end of a command --\n"


def steps(page):
    """(command, standard output) for each line that starts with a prompt."""
    blocks = "".join(re.findall(r"^```console\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE))
    return [tuple(step.split("\n", 1)) for step in re.split(r"^\$ ", blocks, flags=re.MULTILINE)[1:]]


PAGES = ["README.md", *sorted(f"docs/{page.name}" for page in ROOT.glob("docs/walkthrough-*.md") if steps(page))]


@pytest.mark.parametrize("page", PAGES)
def test_the_commands_print_what_the_page_shows(tmp_path, page):
    shutil.copytree(ROOT / "problems", tmp_path / "problems")
    shutil.copy(ROOT / "Makefile", tmp_path)
    for text, name in re.findall(r"```yaml\n(# (\S+\.yaml)\n.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL):
        (tmp_path / name).write_text(text, "utf-8")
    shown = steps(ROOT / page)
    script = "".join(f"{{ {command}\n}} || exit\necho '{END[:-1]}'\n" for command, _ in shown)
    environment = {key: value for key, value in os.environ.items() if not key.startswith(("MAKE", "MFLAGS"))}
    environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{environment['PATH']}"
    ran = subprocess.run(["bash", "-c", script], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    assert (
        shown
        and [(command, output) for (command, _), output in zip(shown, ran.stdout.split(END), strict=False)] == shown
    )


@pytest.mark.parametrize(
    "page",
    [
        "python.md",
        "frames.md",
        "parts.md",
        "cones.md",
        "cvxpy.md",
        "linopy.md",
        "pyomo.md",
        "linprog.md",
        "walkthrough-control.md",
    ],
)
def test_a_python_page_runs_and_its_assertions_hold(page, tmp_path):
    blocks = re.findall(r"^```python\n(.*?)^```", (ROOT / "docs" / page).read_text("utf-8"), re.DOTALL | re.MULTILINE)
    assert any("assert " in block for block in blocks)
    subprocess.run([sys.executable, "-c", "\n".join(blocks)], check=True, cwd=tmp_path)
