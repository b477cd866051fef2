"""What the pictures hold."""

from pathlib import Path

import numpy as np
import pytest
from command_line import SPLIT, csv_lines, files, pfgd, write
from pytest import approx

from pfgd_cli import load
from pfgd_cli.app.plots import draw
from pfgd_cli.model.problem import data_of


@pytest.fixture(autouse=True)
def solved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pfgd("solve", write("p.yaml", SPLIT.replace("[a, b, c]", "['$\\bad{$', _b, 温]")), "-o", "s.h5", "-o", "s.csv")


def lines_of(panel, kind):
    return [line for line in panel.lines if line.get_gid() == kind]


def test_traces_share_logarithmic_panels():
    pfgd("solve", "p.yaml", "--tol", "1e-3", "--trace", "_rough.jsonl")
    figure = draw([Path("p.trace.csv"), Path("_rough.jsonl")])
    assert [(panel.get_yscale(), len(lines_of(panel, None))) for panel in figure.axes] == [("log", 2)] * 3
    written = np.array([line["t"] or "nan" for line in csv_lines(Path("p.trace.csv").read_text())], float)
    assert figure.axes[2].lines[0].get_ydata()[written > 0].tolist() == written[written > 0].tolist()
    assert [text.get_text() for text in figure.subfigs[0].legends[0].texts] == ["p", "_rough"]


def test_each_tolerance_is_drawn_once_on_the_gap_and_the_residual():
    for name, tol in (("a", "1e-3"), ("b", "1e-8"), ("c", "1e-8")):
        pfgd("solve", "p.yaml", "--tol", tol, "--trace", f"{name}.jsonl")
    panels = draw([Path(f"{name}.jsonl") for name in "abc"]).axes
    heights = [[line.get_ydata()[0] for line in lines_of(panel, "tolerance")] for panel in panels]
    assert heights == [[1e-3, 1e-8], [1e-3, 1e-8], []]
    assert all(panel.get_ylim()[0] < 1e-8 and panel.get_ylim()[1] > 1e-3 for panel in panels[:2])


def test_a_switch_of_method_is_marked():
    pfgd("solve", "p.yaml", "--method", "switching", "--trace", "switch.csv")
    switch = [line["phase"] for line in csv_lines(Path("switch.csv").read_text())].index("fast")
    panels = draw([Path("switch.csv")]).axes
    assert all([line.get_xdata()[0] for line in lines_of(panel, "change")] == [switch] for panel in panels)


def test_stages_and_linear_systems_are_named_where_there_is_room():
    records = ["0,dual,1,cg", "1,newton,0,cg", "2,newton,1,cg", "3,newton,1,normal", "4,newton,0,normal", "4.01,ray,0,"]
    lines = [f"{index},1,{record}\n" for index, record in enumerate(records)]
    write("t.csv", "iteration,residual,seconds,phase,step,kkt\n" + "".join(lines))
    first = draw([Path("t.csv")], x="seconds").axes[0]
    assert [line.get_xdata()[0] for line in lines_of(first, "change")] == [1, 3, 4, 4.01]
    assert [text.get_text() for text in first.texts] == ["newton", "kkt normal", "restart"]


def test_a_sweep_shows_its_objective_and_the_path_of_x():
    pfgd("sweep", "p.yaml", "--over", "bounds.upper.0=2,1,-20", "-o", "sweep.csv", "--out-dir", "kept", code=3)
    objective, _, paths = draw([Path("sweep.csv")]).axes
    assert objective.lines[0].get_xydata() == approx(np.array([[-20, np.nan], [1, 16.5], [2, 14.25]]), nan_ok=True)
    assert objective.lines[1].get_xdata().tolist() == [-20]
    assert paths.lines[0].get_ydata() == approx([np.nan, 1, 2], nan_ok=True)
    assert [text.get_text() for text in paths.get_legend().texts] == [r"\$\bad{\$", "_b", "温"]


def test_a_trace_against_products_with_lambda_and_g():
    pfgd("solve", "p.yaml", "--method", "fast", "--trace", "fast.csv")
    lines = csv_lines(Path("fast.csv").read_text())
    *_, norm, dual = draw([Path("fast.csv")], x="products").axes
    for panel, key in ((norm, "lambda"), (dual, "g")):
        assert panel.lines[0].get_xydata()[-1].tolist() == [float(lines[-1][name]) for name in ("products", key)]


@pytest.mark.parametrize(("values", "scale"), [("log:-0.01:-10:4", "symlog"), ("lin:-0.01:-10:4", "linear")])
def test_negative_values_in_equal_ratios_are_equally_far_apart(values, scale):
    pfgd("sweep", "p.yaml", "--over", f"constant={values}", "-o", "sweep.parquet", "--x", "x.csv")
    for panel in draw([Path("sweep.parquet"), Path("x.csv")]).axes:
        steps = np.diff(panel.xaxis.get_transform().transform(panel.lines[0].get_xdata()))
        assert panel.get_xscale() == scale and steps == approx([steps[0]] * 3)


def test_one_named_term_against_another():
    write("two.yaml", "f: [{name: near, type: quadratic, center: [3]}, {name: cost, type: linear}]")
    pfgd("sweep", "two.yaml", "--over", "f.cost.weight=2,1", "-o", "sweep.csv")
    [panel] = draw([Path("sweep.csv")], x="near", y=["cost"]).axes
    assert panel.lines[0].get_xydata() == approx(np.array([[0.5, 2], [2, 2]]))


def test_a_long_solution_is_drawn_by_its_spread_or_by_its_nonzeros():
    sparse = np.zeros(70_000)
    sparse[[5, 60_000]] = 3, -1
    for name, x in (("dense", np.tile([0, 1, 1, 1, 9], 14_000)), ("sparse", sparse)):
        write(f"{name}.csv", "name,weight,z\n" + "".join(f"{i},{value},0\n" for i, value in enumerate(x)))
    spread, _ = draw([Path("dense.csv")]).axes
    assert set(spread.lines[0].get_ydata()) == {1} and len(spread.lines[0].get_ydata()) < 1000
    assert set(spread.collections[0].get_paths()[0].vertices[:, 1]) == {0, 9}
    [points] = draw([Path("sparse.csv")]).axes
    assert points.lines[0].get_xydata().tolist() == [[5, 3], [60_000, -1]]


def test_a_solution_shows_x_within_its_bounds_and_the_prices():
    x, prices = draw([Path("s.h5")], data_of(load("p.yaml"))).axes
    assert (x.lines[0].get_ydata(), prices.lines[0].get_ydata()) == (approx([1, 4, 4]), approx([4, 0], abs=1e-4))
    allowed = x.collections[0].get_paths()[0]
    assert allowed.contains_point((0, 0.9)) and not allowed.contains_point((0, 1.1)) and allowed.contains_point((1, 4))


@pytest.mark.parametrize(("extension", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")])
def test_each_format_with_names_that_look_like_mathematics(extension, start):
    assert pfgd("plot", "s.h5", "s.csv", "p.trace.csv", "-o", f"out.{extension}").output == ""
    assert Path(f"out.{extension}").read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["p.yaml", "-o", "out.png"], "--problem"),
        (["other.csv", "-o", "out.png"], "columns"),
        (["gone.csv", "-o", "out.png"], "gone.csv"),
        (["s.h5", "-o", "out.bmp"], ".svg"),
        (["s.h5", "--x", "seconds", "-o", "out.png"], "no file is one"),
        (["p.trace.csv", "--x", "second", "-o", "out.png"], "did you mean 'seconds'"),
        (["p.trace.csv", "--y", "phase", "-o", "out.png"], "no numbers"),
    ],
)
def test_what_cannot_be_drawn_is_refused(arguments, words):
    write("other.csv", "a,b\n1,2\n")
    assert words in pfgd("plot", *arguments, code=2).stderr
    assert not [name for name in files() if "out" in name]
