"""YAML and JSON problem files."""

import gzip
import io
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from problem_texts import SMALL, data, loaded, refusal
from same_problem import assert_same_problem

from pfgd_cli import InputError, load
from pfgd_cli.io.problems.problem_file import FILE_KEYS, read, stem
from pfgd_cli.model.problem import data_of
from pfgd_cli.model.sets import BLOCK_TERMS, SETS
from pfgd_cli.model.terms import SCALAR_TERMS
from pfgd_cli.support.arrays import expand

CLEAN = """\
A: [[1, -2, 0], [0, 1, 3]]
b: [4, 7]
bounds:
  lower: -3
f:
  - type: quadratic
    weight: 2.5
    variables: [gás]
variable_names: [coal, gás, hydro]
"""
SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "windows-1252": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "unicode minus": CLEAN.replace("-2", "−2").replace("-3", "−3"),
    "no-break spaces": CLEAN.replace(" ", "\xa0"),
    "document marks": f"%YAML 1.2\n---\n{CLEAN}...\n---\n",
    "quoted numbers": CLEAN.replace("2.5", '"2.5"'),
    "capitals": CLEAN.replace("quadratic", "Quadratic"),
    "gzip": gzip.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_file_as_people_save_it_is_the_clean_problem(tmp_path, way):
    assert_same_problem(loaded(tmp_path, SAVED[way]).problem, loaded(tmp_path, CLEAN).problem)


def test_pyyaml_without_its_c_parser_reads_the_same(tmp_path):
    clean = loaded(tmp_path, CLEAN).problem
    for i, text in enumerate(SAVED.values()):
        (tmp_path / f"{i}.yaml").write_bytes(text if isinstance(text, bytes) else text.encode())
    script = f"""if True:
        import sys
        sys.modules["yaml._yaml"] = None
        import yaml, pfgd_cli
        from pfgd_cli.io.problems.problem_writer import save
        assert not yaml.__with_libyaml__
        for i in range({len(SAVED)}):
            save(pfgd_cli.load(f"{{i}}.yaml"), f"{{i}}.json")"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    for i in range(len(SAVED)):
        assert_same_problem(load(tmp_path / f"{i}.json"), clean)


def test_numbers_in_every_spelling(tmp_path):
    found = data(tmp_path, "gamma: [1e-6, 1E3, .5, +2., 010]\nbounds: {upper: [null, inf, .inf, 1e20, ~]}\n")
    assert found.gamma.tolist() == [1e-6, 1000, 0.5, 2, 10]
    assert np.isposinf(found.upper).all()


def test_names_stay_as_typed(tmp_path):
    names = ["NO", "on", "010", "1.50", "1e3", "null", "true", "2024-01-01", "1_000", ".inf"]
    listed = ", ".join(names)
    result = loaded(tmp_path, f"name: 007\nvariable_names: [{listed}]\nf: {{type: abs, variables: [1e3, 010, NO, 1]}}")
    found = data_of(result.problem)
    assert (result.problem.name, found.variables.names) == ("007", names)
    assert expand(found.terms[0][0]).tolist() == [4, 2, 0, 1]


def test_an_index_that_names_another_variable_needs_quotes(tmp_path):
    text = SMALL + "variable_names: [1, 2, 3]\nf: {type: abs, variables: [%s]}"
    assert expand(data(tmp_path, text % '"2"').terms[0][0]).tolist() == [1]
    assert "also the name" in refusal(tmp_path, text % "2").cause


def test_anchors_and_merges(tmp_path):
    text = SMALL + "f:\n- &t {type: quadratic, weight: &w [1, 2, 3], center: 1}\n- {<<: *t, center: 5}\ngamma: *w"
    found = data(tmp_path, text)
    assert [float(term.center) for _, term in found.terms] == [1, 5]
    assert found.terms[1][1].weight.tolist() == found.gamma.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("gama: 1", 3, "did you mean 'gamma'"),
        ("constrains: []", 3, "did you mean 'constraints'"),
        ("gamma: 1\n\ngamma: 2", 5, "also on line 3"),
        ("f:\n- {type: abs}\n- type: abs\n  weight: [1, 2]", 6, "2 entries for 3"),
        ("f:\n- {type: abs}\n- type: power\n  weight: 1", 5, "exponent"),
        ("gamma: 0,5", 3, "decimal point"),
        ("gamma: [1,000, 2]", 3, "1,000"),
        ("gamma: [1,5, 2,5]", 3, "1,5 may be one number or two"),
        ("bounds: {lower: 0,5}", 3, "0,5"),
        ("gamma: 1:30", 3, "'1:30'"),
        ("gamma: [1, 2\nconstant: 1", 4, "starts on line 3"),
        ("---\ngamma: 1", 4, "second YAML document"),
        ("gamma: !!python/object/apply:abs [1]", 3, "tag"),
        ("gamma: &a [*a]", 3, "alias"),
        ("[1]: 2", 3, "key must be a word"),
        ("name: \x7f", 3, "control character"),
        ("format_version: 3", 3, "reads up to 2"),
        ("variable_names: [a, [b], c]", 3, "expected a name"),
        ("gamma: " + "[" * 100_000, 3, "nest"),
        ("bounds:\n\tlower:\n    upper: 1", 4, "tab"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_an_error_has_its_line_and_cause(tmp_path, text, line, words):
    error = refusal(tmp_path, SMALL + text)
    assert (error.file, error.line) == (str(tmp_path / "p.yaml"), line)
    assert words in error.cause


def test_commas_without_spaces_separate(tmp_path):
    assert data(tmp_path, "A: [[1,5,2]]\nb: 1").A.tolist() == [[1, 5, 2]]


def test_an_alias_bomb_is_refused(tmp_path):
    levels = [f"- &a{i + 1} [{', '.join([f'*a{i}'] * 9)}]" for i in range(25)]
    assert "aliases repeat" in refusal(tmp_path, "\n".join(["A:", "- &a0 [1]", *levels])).cause


def test_json_errors_have_lines(tmp_path):
    head = '{\n\t"A": [[1, 2]],\n\t"b": 1,\n'
    assert data(tmp_path, head + '"gamma": 1e-6}', "p.json").gamma == 1e-6
    for tail, words in [('"b": 2}', "repeated"), ('"gamma": [1]}', "1 entries"), ("}", "not valid JSON")]:
        error = refusal(tmp_path, head + tail, "p.json")
        assert words in error.cause and error.line in ((3, 4) if tail == "}" else (4,))
    assert "nested" in refusal(tmp_path, "[" * 100_000, "p.json").cause


def test_files_that_are_no_problem(tmp_path):
    assert "empty" in refusal(tmp_path, "# nothing\n").cause
    assert "not a problem" in refusal(tmp_path, "just words").cause
    assert "not a problem" in refusal(tmp_path, "a,b\n1,2", "p.csv").cause
    assert "solution" in refusal(tmp_path, '{"status": "optimal", "x": [1]}', "p.json").cause
    assert "cut short" in refusal(tmp_path, gzip.compress(SMALL.encode())[:-9]).cause
    with pytest.raises(InputError, match="did you mean 'p.yaml'"):
        read(tmp_path / "p.yml")
    with pytest.raises(InputError, match="folder"):
        read(tmp_path)


def test_standard_input_can_be_read_again_and_starts_paths_here(tmp_path, monkeypatch):
    np.save(tmp_path / "b.npy", [3.0])
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"{A: [[1, 2]], b: {file: b.npy}}")))
    for _ in range(2):
        problem = load("-")
        assert (problem.name, data_of(problem).row_lower.tolist()) == ("stdin", [3])


def test_stems():
    assert [stem(path) for path in ("a/b.c.yaml", "afiro.mps.gz", "-")] == ["b.c", "afiro", "stdin"]


def test_a_later_error_is_located(tmp_path):
    error = loaded(tmp_path, SMALL + "f:\n- {type: abs}\n- {type: exp}").locate(InputError("wrong", ("f", 1, "rate")))
    assert str(error) == f"{tmp_path / 'p.yaml'}, line 5: f.1.rate: wrong"


def test_a_plain_problem_imports_no_other_reader(tmp_path):
    (tmp_path / "p.yaml").write_text(SMALL)
    script = "import sys, pfgd_cli; pfgd_cli.load('p.yaml'); print(*sys.modules)"
    modules = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    ).stdout.split()
    assert "yaml" in modules and not {"h5py", "scipy.io", "pyarrow"} & set(modules)


def test_the_examples_of_the_reference_are_problems(tmp_path, monkeypatch):
    page = (Path(__file__).parents[1] / "docs" / "format.md").read_text(encoding="utf-8")
    examples = re.findall(r"```yaml\n(.*?)```", page, re.DOTALL)
    assert [loaded(tmp_path, text).problem.shape for text in examples] == [(2, 3), (1, 2), (0, 6)]
    monkeypatch.chdir(tmp_path)
    exec(re.findall(r"```python\n(.*?)```", page, re.DOTALL)[0], {})
    assert data_of(load("problem.h5")).terms[0][1].weight == 2
    for name in (*FILE_KEYS[:-1], *SCALAR_TERMS, *BLOCK_TERMS, *SETS):
        assert f"`{name}`" in page
