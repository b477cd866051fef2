"""Parts in files and from Python: their results, the commands, and what is refused."""

import json
import shutil

import jsonschema
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse as sp
import yaml
from command_line import ROOT, csv_lines, json_lines, pfgd, write
from pytest import approx

from pfgd_cli import CustomTerm, InputError, Problem, load, solve
from pfgd_cli.app import plots
from pfgd_cli.io.results.solution_reader import read_solution
from pfgd_cli.model.problem import data_of

pytestmark = pytest.mark.usefixtures("in_a_folder")

FARMER = ROOT / "problems" / "farmer.yaml"
PROFITS = {"good": 167_000, "fair": 109_350, "poor": 48_820}  # with 170, 80 and 250 acres

# Costs w x² / 2 with w = 1 and 3 meet a demand d as 3 d / 4 and d / 4, at the cost 3 d² / 8.
PLANTS = """\
parts:
  - name: north
    problem: &plant
      variable_names: [output]
      row_names: [demand]
      A: [[1]]
      b: 1
      f: {type: quadratic, name: fuel}
  - name: south
    weight: 3
    problem: *plant
shared_rows: [demand]
b: 8
"""
STOCK = {
    "variable_names": ["now", "late"],
    "row_names": ["need"],
    "A": [[1, 1]],
    "row_bounds": {"lower": 0},
    "bounds": {"lower": 0},
    "f": {"type": "linear", "weight": [2, 7]},
}


def summary_of(*arguments, code=0):
    return json_lines(pfgd("solve", *arguments, "--json", "--no-save", code=code).stdout)[0]


def refusal(text, *arguments):
    return summary_of(write("whole.yaml", text), *arguments, code=2)["message"]


def newsvendor_cost(needs):
    """The best stock is one of the needs."""
    stocks = np.quantile(needs, [5 / 7], method="inverted_cdf")
    return 2 * stocks[0] + 7 * np.maximum(needs - stocks[0], 0).mean()


def test_the_farmer_has_the_published_answer():
    result = solve(load(FARMER))
    assert result.objective == approx(108_390)
    assert result.parts == approx(PROFITS)
    assert result.variable_names[:4] == ["plant_wheat", "plant_corn", "plant_beets", "good.buy_wheat"]
    assert result.x[:3] == approx([170, 80, 250])


def test_frames_and_joined_files_name_the_part():
    result = solve(load(FARMER))
    sold = result.to_frame().query("variable == 'sell_wheat'").set_index("part")["x"]
    assert sold.to_dict() == approx({"good": 310, "fair": 225, "poor": 140})
    assert result.rows_frame().query("row == 'land'")["part"].tolist() == list(PROFITS)
    pfgd("solve", FARMER, "--join", "-o", "x.csv", "--rows", "rows.csv")
    lines = pd.read_csv("x.csv").set_index("name")
    assert lines.loc["poor.buy_corn", ["part", "variable", "x"]].tolist() == ["poor", "buy_corn", approx(48)]
    assert pd.read_csv("rows.csv").iloc[5, :3].tolist() == ["fair.wheat", "fair", "wheat"]


@pytest.mark.parametrize("extension", ["h5", "npz", "json"])
def test_a_solution_keeps_the_parts_and_check_confirms_them(extension):
    ran = pfgd("solve", FARMER, "-o", f"farmer.{extension}")
    assert "shared     plant_wheat 170, plant_corn 80, plant_beets 250\n  parts      good 167000" in ran.stderr
    assert read_solution(f"farmer.{extension}").parts == approx(PROFITS)
    assert pfgd("check", FARMER, f"farmer.{extension}").stdout.startswith("holds")


def test_check_refuses_a_wrong_objective_of_a_part():
    pfgd("solve", FARMER, "-o", "farmer.json")
    with open("farmer.json") as file:
        solution = json.load(file)
    solution["parts"]["poor"] += 1
    assert "'poor' in its parts" in pfgd("check", FARMER, write("wrong.json", json.dumps(solution)), code=1).stdout


@pytest.mark.parametrize("extension", ["yaml", "h5", "mps"])
def test_convert_writes_the_flat_problem(extension):
    pfgd("convert", FARMER, f"flat.{extension}")
    result = solve(load(f"flat.{extension}"))
    assert abs(result.objective) == approx(108_390)
    assert result.parts is None
    assert "poor.buy_corn" in result.variable_names


def test_shared_rows_are_added_up_unweighted():
    found = summary_of(write("plants.yaml", PLANTS))
    assert found["objective"] == approx(24)
    assert found["parts"] == approx({"north": 18, "south": 2})
    assert found["terms"] == approx({"fuel": 24})
    assert summary_of("plants.yaml", "--set", "b=null")["objective"] == approx(3 * 2**2 / 8)


@pytest.mark.parametrize(
    ("setting", "objective"),
    [
        ("b.demand=4", 6),
        ("parts.south.weight=1", 16),
        ("parts.0.problem.f.weight=3", 48),
        ("parts.problem.f.fuel.weight=2", 48),
        ("parts.problem.constant=1", 28),
        ('bounds.upper["north.output"]=2', 56),
    ],
)
def test_a_setting_reaches_the_parts(setting, objective):
    assert summary_of(write("plants.yaml", PLANTS), "--set", setting)["objective"] == approx(objective)


def test_a_sweep_has_a_column_for_each_part():
    lines = csv_lines(pfgd("sweep", write("plants.yaml", PLANTS), "--over", "parts.south.weight=1,3,1").stdout)
    assert [float(line["parts.north"]) for line in lines] == approx([8, 18, 8])
    lines = csv_lines(pfgd("sweep", "plants.yaml", "--over", "parts.problem.f.weight=1,2,3").stdout)
    assert [float(line["objective"]) for line in lines] == approx([24, 48, 72])


def test_sides_of_shared_rows_from_python_go_by_label_and_can_be_replaced():
    plant = Problem(A=np.eye(2), b=0, row_names=["day", "night"], f={"type": "quadratic"})
    extra = Problem(A=[[1]], b=1, f={"type": "linear"})
    parts = [{"problem": plant}, {"problem": plant}, {"problem": extra}]
    problem = Problem(parts=parts, shared_rows=["night", "day"], b=pd.Series({"day": 6, "night": 2}))
    assert solve(problem).x == approx([3, 1, 3, 1, 1])
    changed = solve(problem.replace(b=[4, 0]))
    assert changed.x == approx([0, 2, 0, 2, 1], abs=1e-6)
    assert changed.parts == approx({"1": 2, "2": 2, "3": 1})
    flat = solve(problem.replace(gamma=1))
    assert flat.parts is None
    assert list(flat.to_frame()) == ["name", "x", "z"]
    assert solve(problem).to_frame()["part"].tolist() == ["1", "1", "2", "2", "3"]


def test_a_part_of_weight_zero_still_binds_and_has_its_objective():
    parts = [{"problem": STOCK}, {"problem": STOCK | {"bounds": {"lower": [3, 1], "upper": [9, 1]}}, "weight": 0}]
    result = solve(Problem(parts=parts, shared_variables="now"))
    assert result.objective == approx(6)
    assert result.parts == approx({"1": 6, "2": 13})


def test_a_custom_term_counts_its_variables_within_each_part():
    class Pull(CustomTerm):
        targets = np.array([1.0, 5.0])

        def value(self, x, which):
            return (x - self.targets[which]) ** 2

        def derivatives(self, x, which):
            return 2 * (x - self.targets[which]), 2.0

    part = Problem(variable_names=["a", "b"], f=[Pull(), {"type": "linear"}])
    table = pd.DataFrame({"f.1.weight": np.arange(0.0, 16, 2)})
    result = solve(Problem(parts={"problem": part, "scenarios": table}, shared_variables=["b"]))
    assert result.x == approx([1.5, *(1 - np.arange(8))], abs=1e-5)


def test_penalties_are_subtracted_from_a_part_that_is_maximized():
    part = {"sense": "maximize", "A": [[1]], "b": 0, "misfit": {"type": "quadratic"}, "gamma": 1}
    parts = [{"problem": part | {"f": {"type": "linear", "weight": gain}}} for gain in (2, 6)]
    assert solve(Problem(parts=parts, shared_variables=[0])).parts == approx({"1": -1.5, "2": 10.5})


def test_a_logistic_misfit_is_told_by_part():
    parts = [{"problem": {"A": [[1]], "b": b, "misfit": {"type": "logistic"}}, "weight": 1 + 2 * b} for b in (0, 1)]
    assert solve(Problem(parts=parts, shared_variables=[0])).parts == approx({"1": np.log(4), "2": np.log(4 / 3)})


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_ten_thousand_scenarios_from_a_frame(frame):
    needs = np.random.default_rng(0).uniform(0, 100, 10_000)
    parts = {"problem": STOCK, "scenarios": frame({"row_bounds.lower.need": needs})}
    assert solve(Problem(parts=parts, shared_variables=["now"])).objective == approx(newsvendor_cost(needs))


def test_an_index_names_the_scenarios():
    table = pd.DataFrame({"weight": [0.9, 0.1], "row_bounds.lower": [10, 20]}, pd.Index([2030, 2031], name="year"))
    result = solve(Problem(parts={"problem": Problem(**STOCK), "scenarios": table}, shared_variables=["now"]))
    assert result.parts == approx({"2030": 20, "2031": 90})


@pytest.mark.parametrize("seed", range(6))
def test_a_table_gives_the_problem_of_its_lines_set_one_by_one(seed):
    """With cells that are empty, 0, alike in several columns, or texts; and a key that is computed with."""
    rng = np.random.default_rng(seed)
    write("units.csv", "unit,kind,cost\na,x,1\nb,x,2\nc,y,3\n")
    write(
        "part.yaml",
        "table: {file: units.csv, names: unit, columns: {k: 1, price: cost * k}}\nbounds: {lower: 0, upper: 9}\n"
        "f: [{type: linear, weight: {column: price}}, {type: quadratic}]\nsets: {type: ball, radius: 20}\n"
        "constraints: {name: need, group_by: kind, equals: {x: 4, y: 2}}\n",
    )
    choices = {
        "constraints.need.equals.x": ["1", "2", "3.5"],
        'A["need[x]"].b': ["0", "1", "2"],
        "bounds.upper.a": ["8", "inf", "7"],
        "f.1.weight": ["1", "2"],
        "gamma.c": ["0", "1", "2"],
        "sets.radius": ["20", "30"],
        "constant": ["", "1", "2"][seed % 2 :],
        "f.1.type": ["quadratic", "abs"][: 1 + seed % 3 // 2],
        "table.columns.k": ["1", "2"][: 1 + seed // 4],
    }
    table = pd.DataFrame({key: rng.choice(cells, 60) for key, cells in choices.items()})
    table["f.1.center"] = table["f.1.weight"]
    table.to_csv("lines.csv", index=False)
    settings = ([f"{key}={cell}" for key, cell in line.items() if cell] for _, line in table.iterrows())
    listed = [{"problem": load("part.yaml", overrides=own), "weight": 1 / 60} for own in settings]
    ours = load(write("whole.yaml", "parts: {problem: part.yaml, scenarios: lines.csv}"))
    theirs = Problem(parts=listed)
    assert (data_of(ours).A != data_of(theirs).A).nnz == 0
    assert data_of(ours).upper.tolist() == data_of(theirs).upper.tolist()
    assert solve(ours).parts == approx(solve(theirs).parts, rel=1e-5)


def test_tables_nest_to_a_tree():
    write("stock.json", json.dumps(STOCK))
    write("inner.csv", "f.weight.late\n1\n9\n")
    write("outer.csv", "name,parts.problem.row_bounds.lower\nlow,10\nhigh,30\n")
    write("inner.yaml", "parts: {problem: stock.json, scenarios: inner.csv}\nshared_variables: now")
    result = solve(load(write("outer.yaml", "parts: {problem: inner.yaml, scenarios: outer.csv}")))
    assert result.variable_names[:3] == ["low.now", "low.1.late", "low.2.late"]
    assert result.parts == approx({"low": 20, "high": 60})


def test_a_conflict_names_its_part():
    capped = STOCK | {"bounds": {"lower": 0, "upper": 4}}
    parts = [{"problem": capped}, {"name": "storm", "problem": capped | {"row_bounds": {"lower": 11}}}]
    result = solve(Problem(parts=parts, shared_variables=["now"]))
    assert result.conflict == [{"row": "storm.need", "change": approx(-3)}]
    assert "storm.need" in result.message


def test_the_files_of_parts_are_inputs():
    write("parts/low.csv", "1\n")
    write("parts/high.csv", "5\n")
    write("parts/one.yaml", "A: [[1]]\nb: {file: low.csv}\nf: {type: linear}")
    write("lines.csv", "b.file\nlow.csv\nhigh.csv\n")
    write("whole.yaml", "parts: {problem: parts/one.yaml, scenarios: lines.csv}")
    assert summary_of("whole.yaml")["objective"] == approx(3)
    read = {"whole.yaml", "parts/one.yaml", "lines.csv", "parts/low.csv", "parts/high.csv"}
    assert set(pfgd("info", "whole.yaml", "--files").stdout.split()) == read
    for name in ("lines.csv", "parts/low.csv", "parts/high.csv"):
        assert "is an input" in summary_of("whole.yaml", "-o", name, code=2)["message"]
    pfgd("solve", "whole.yaml", "--changed")
    write("parts/high.csv", "7\n")
    assert json_lines(pfgd("solve", "whole.yaml", "--changed", "--json").stdout)[0]["objective"] == approx(4)


def test_a_plot_shows_the_shared_variables_and_the_parts(tmp_path):
    pfgd("solve", FARMER, "-o", "farmer.h5")
    panels = {panel.get_title(): panel for panel in plots.draw([tmp_path / "farmer.h5"]).axes}
    assert panels["shared variables"].lines[0].get_ydata() == approx([170, 80, 250])
    assert panels["each part's objective"].lines[0].get_ydata() == approx(list(PROFITS.values()))


def test_the_schema_knows_parts():
    validator = jsonschema.Draft7Validator(json.loads(pfgd("schema").stdout))
    assert validator.is_valid(yaml.safe_load(PLANTS))
    assert validator.is_valid({"parts": {"problem": "a.yaml", "scenarios": {"file": "b.xlsx", "sheet": "wet"}}})
    for wrong in ([{"problem": {"gama": 1}}], [{"weight": 1}], {"problem": "a.yaml"}):
        assert not validator.is_valid({"parts": wrong})


def counts_of(path):
    facts = json_lines(pfgd("info", path, "--json").stdout)[0]
    return facts["blocks"], facts["linking_rows"], facts["linking_columns"]


def test_info_counts_what_is_declared():
    assert counts_of(FARMER) == (3, 0, 3)
    assert counts_of(write("plants.yaml", PLANTS)) == (2, 1, 0)


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize(("rows", "columns"), [(0, 0), (3, 0), (0, 4), (3, 4)])
def test_info_finds_the_blocks_of_a_flat_problem(rows, columns, shuffled):
    rng = np.random.default_rng(1)
    inner = sp.block_diag([rng.uniform(1, 2, (rng.integers(2, 5), rng.integers(5, 9))) for _ in range(100)]).toarray()
    A = np.pad(inner, ((0, rows), (0, columns)))
    A[len(inner) :] = rng.random((rows, A.shape[1])) < 0.3
    A[:, inner.shape[1] :] = rng.random((len(A), columns)) < 0.3
    if shuffled:
        A = rng.permutation(rng.permutation(A), axis=1)
    sp.save_npz("A.npz", sp.csc_array(A))
    assert counts_of(write("flat.yaml", "A: {file: A.npz}\nb: 1\nf: {type: quadratic}")) == (100, rows, columns)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[demand]\nb", "[demnd]\nb", "line 12: shared_rows.0: no part has a row 'demnd'; did you mean 'demand'?"),
        ("b: 8", "b: [8, 9]", "line 13: b: has 2 entries for 1 rows"),
        ("shared_rows: [demand]", "", "b: beside `parts` it gives the sides of `shared_rows`, and there are none"),
        ("b: 8", "gamma: 1", "line 13: gamma: belongs in a part's problem"),
        ("b: 8", "sense: maximize", "sense: is not that of the parts, minimize"),
        ("weight: 3", "weight: -3", "line 10: parts.1.weight: part 'south': must not be negative"),
        ("weight: 3", "wieght: 3", "did you mean 'weight'?"),
        ("south", "north", "line 9: parts.1.name: two parts are named 'north'"),
        ("quadratic", "quadratik", "line 8: parts.0.problem.f.type: part 'north': unknown type 'quadratik'"),
        ("*plant", "nowhere.yaml", "line 11: parts.1.problem: part 'south': there is no file nowhere.yaml"),
        ("*plant", "whole.yaml", "part 'south': whole.yaml includes itself"),
        ("*plant", "{<<: *plant, sense: maximize, f: null}", "'north' is minimized, and part 'south' maximized"),
        ("*plant", "[1]", "expected the path of a problem's file, or the keys of a problem"),
        ("    problem: *plant\n", "", "parts.1: needs `problem`"),
    ],
)
def test_bad_parts_are_refused_with_the_file_and_the_part(old, new, message):
    found = refusal(PLANTS.replace(old, new))
    assert found.startswith("whole.yaml")
    assert message in found


def test_more_refusals():
    assert "shared_variables: needs `parts`" in refusal("A: [[1]]\nb: 1\nshared_variables: [0]")
    assert "need a stochastic program in SMPS" in refusal(PLANTS, "--sample", 3)
    assert "parts.problem.gamma" in refusal(PLANTS, "--set", "gamma.0=1")
    assert "has no entry 'west'" in refusal(PLANTS, "--set", "parts.west.problem.b=1")
    write("other.yaml", "parts: [{problem: whole.yaml}]")
    assert refusal("parts: [{problem: other.yaml}]").startswith("other.yaml, line 1: parts.0.problem: part '1': part")
    crossed = "parts: [{problem: {bounds: {lower: [2]}}}, {problem: {bounds: {upper: [1]}}}]\nshared_variables: 0"
    assert "at least 2 in part '1', and at most 1 in part '2'" in refusal(crossed)
    keys = {"parts": []}
    keys["parts"].append({"problem": keys})
    with pytest.raises(InputError, match="includes itself"):
        Problem(**keys)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("weight,gamma\n0.5,1\n0.4,2\n", "lines.csv: parts.scenarios: the probabilities of the column 'weight' add up"),
        ("weight,gamma\n1.5,1\n-0.5,2\n", "lines.csv, line 3: parts.scenarios: column 'weight': the probability -0.5"),
        (
            "name,A.corn.plant_rye\nwet,1\n",
            "line 2: parts.scenarios: scenario 'wet': farm.yaml: A: no variable is named",
        ),
        ("gamma\n" + "1\n2\n" * 20 + "-1\n" + "3\n" * 9, "lines.csv, line 42: parts.scenarios: scenario '41'"),
        ("name,gamma\nwet,1\nwet,2\n", "'wet'"),
        ("name,gamma\nwet,1\ndry,2\nTotal,3\n", "line 4: parts.scenarios: column 'name': this line may be a total"),
    ],
)
def test_a_bad_table_is_refused_with_its_line(table, message):
    shutil.copy(FARMER.with_name("farm.yaml"), ".")
    write("lines.csv", table)
    assert message in refusal("parts: {problem: farm.yaml, scenarios: lines.csv}\nshared_variables: plant_*")


def test_rounded_probabilities_are_scaled_with_a_warning():
    table = pd.DataFrame({"weight": [0.333] * 3, "constant": [3, 6, 9]})
    with pytest.warns(UserWarning, match="add up to 0.999"):
        problem = Problem(parts={"problem": STOCK, "scenarios": table})
    assert solve(problem).objective == approx(6)


def test_a_huge_tree_is_refused_before_it_is_built():
    write("0.yaml", "A: [[1]]\nb: 1")
    for level in range(1, 13):
        write(f"{level}.yaml", "parts:\n" + f"  - problem: {level - 1}.yaml\n" * 10)
    assert "has 10,000,000 parts, and the limit is 1,000,000" in summary_of("12.yaml", code=2)["message"]
