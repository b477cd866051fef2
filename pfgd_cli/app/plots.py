"""Pictures of traces, sweeps and solutions. Each kind of file gets a row of panels."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pfgd_cli.app.streams import printable
from pfgd_cli.app.sweep import COLUMNS as SWEEP_COLUMNS
from pfgd_cli.arrays import Array
from pfgd_cli.formats import traces
from pfgd_cli.formats.atomic import replacing
from pfgd_cli.formats.solution_reader import read_solution
from pfgd_cli.formats.solutions import EXTENSIONS as SOLUTION_EXTENSIONS
from pfgd_cli.model.errors import InputError
from pfgd_cli.model.problem import ProblemData
from pfgd_cli.model.result import Result

EXTENSIONS = (".png", ".svg", ".pdf")
STYLE: dict[Any, Any] = {
    "text.usetex": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlelocation": "left",
    "grid.alpha": 0.25,
    "legend.frameon": False,
}
_MOST_NAMES = 30
_MOST_PATHS = 200
Columns = dict[str, list[Any]]


def plot(paths: Sequence[Path], output: Path, data: ProblemData | None = None) -> None:
    """`data` is the problem of the solutions, whose bounds are then drawn."""
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = draw(paths, data)
        with replacing(output) as temporary:
            figure.savefig(temporary, format=output.suffix.lower()[1:] or "png", dpi=120)


def draw(paths: Sequence[Path], data: ProblemData | None = None) -> Figure:
    kinds: dict[str, dict[Path, Any]] = {}
    for path in paths:
        kind, contents = _read(path)
        kinds.setdefault(kind, {})[path] = contents
    figure = Figure(figsize=(11, 3.7 * len(kinds)), layout="constrained")
    for row, (kind, files) in zip(figure.subfigures(len(kinds), squeeze=False)[:, 0], kinds.items(), strict=True):
        if kind == "solution":
            panel = _solutions(row, files, data)
        else:
            panel = _traces(row, files) if kind == "trace" else _sweeps(row, files)
        labels = _labels(list(files))
        if len(files) == 1:
            row.suptitle(labels[0], x=0.01, ha="left", weight="bold")
        else:
            row.legend(panel.lines[: len(files)], labels, loc="outside upper left", ncols=min(len(files), 5))
    return figure


def _read(path: Path) -> tuple[str, Any]:
    if path.suffix.lower() not in (*traces.EXTENSIONS, *SOLUTION_EXTENSIONS):
        raise InputError("is not a trace, a sweep or a solution; a problem goes after --problem", file=str(path))
    if path.suffix.lower() not in traces.EXTENSIONS:
        result = read_solution(path)
        if result.x is None:
            raise InputError(f"holds no point to draw: its status is {result.status}", file=str(path))
        return "solution", result
    columns = traces.read_columns(path)
    if "iteration" in columns and "residual" in columns:
        return "trace", columns
    if set(SWEEP_COLUMNS) < set(columns):
        return "sweep", columns
    if list(columns)[-2:] == ["x", "z"]:
        names = [",".join(map(str, parts)) for parts in zip(*list(columns.values())[:-2], strict=True)]
        return "solution", Result(problem="", status="", x=_floats(columns["x"]), variable_names=names or None)
    raise InputError("does not have the columns of a trace, a sweep or a solution", file=str(path))


def _text(text: object) -> str:
    """A user's words, which matplotlib is not to take for mathematics."""
    shown = printable(text)
    return (shown if len(shown) <= 40 else shown[:39] + "…").replace("$", r"\$")


def _labels(paths: list[Path]) -> list[str]:
    stems = [path.stem.removesuffix(".trace").removesuffix(".solution") for path in paths]
    return [_text(stem if stems.count(stem) == 1 else path) for stem, path in zip(stems, paths, strict=True)]


def _floats(cells: Sequence[Any]) -> Array:
    """NaN, which leaves a gap in a line, for all that is not a finite number."""
    values = np.full(len(cells), np.nan)
    try:
        values[:] = np.array(cells, object).astype(float)
    except (TypeError, ValueError):
        return values
    return np.where(np.isfinite(values), values, np.nan)


def _traces(row: Any, files: dict[Path, Columns]) -> Any:
    panels = row.subplots(1, 3, sharex=True)
    titles = {"gap": "relative gap", "residual": "relative residual", "t": "barrier parameter t"}
    for panel, (key, title) in zip(panels, titles.items(), strict=True):
        for columns in files.values():
            iterations = _floats(columns["iteration"])
            values = _floats(columns[key]) if key in columns else np.full(len(iterations), np.nan)
            panel.plot(iterations, np.where(values > 0, values, np.nan), marker="." if len(values) < 60 else None)
        if any(np.isfinite(line.get_ydata()).any() for line in panel.lines):
            panel.set_yscale("log")
        panel.set(title=title, xlabel="iteration")
        panel.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    return panels[0]


def _sweeps(row: Any, files: dict[Path, Columns]) -> Any:
    first, columns = next(iter(files.items()))
    paths = _paths(first, columns) if len(files) == 1 else None
    panels = row.subplots(1, 2 if paths is None else 3, sharex=True)
    keys, swept = [], []
    for columns in files.values():
        keys.append(next(key for key in columns if key not in SWEEP_COLUMNS))
        values = _floats(columns[keys[-1]])
        if np.isnan(values).any():  # words or lists: one place for each
            values = np.arange(len(values))
            panels[0].set_xticks(values, list(map(_text, columns[keys[-1]])))
        order = np.argsort(values, kind="stable")
        solved = np.array(columns["status"], object) == "optimal"
        for panel, key in zip(panels, ("objective", "nonzeros"), strict=False):
            panel.plot(values[order], np.where(solved, _floats(columns[key]), np.nan)[order], marker=".")
            panel.set_title(key)
        if paths is not None:
            panels[2].plot(values[order], paths[order], linewidth=0.9)
            panels[2].set_title("x" if paths.shape[1] < _MOST_PATHS else f"x, the {_MOST_PATHS} that move most")
        swept.append((values, solved))
    every = np.concatenate([values for values, _ in swept])
    failed = np.concatenate([values[~solved] for values, solved in swept])
    if len(failed):
        marks = panels[0].plot(failed, np.full(len(failed), 0.03), "rx", transform=panels[0].get_xaxis_transform())
        panels[0].legend(marks, ["not optimal"])
    panels[1].yaxis.set_major_locator(MaxNLocator(6, integer=True))
    for panel in panels:
        wide = len(every) and every.min() > 0 and every.max() > 30 * every.min()
        panel.set(xlabel=_text(", ".join(dict.fromkeys(keys))), **({"xscale": "log"} if wide else {}))
    return panels[0]


def _paths(table: Path, columns: Columns) -> Array | None:
    """x at each value, for the variables that move most, if the solutions were kept and can be found."""
    points = {}
    for i, (name, status) in enumerate(zip(columns["solution"], columns["status"], strict=True)):
        places = [Path(str(name)), table.parent / str(name)] if name and status == "optimal" else []
        if (file := next(filter(Path.is_file, places), None)) and (x := read_solution(file).x) is not None:
            points[i] = x
    if len({len(x) for x in points.values()}) != 1:
        return None
    known = np.array(list(points.values()))
    moving = np.argsort(-np.ptp(known, axis=0), kind="stable")[:_MOST_PATHS]
    paths = np.full((len(columns["status"]), len(moving)), np.nan)
    paths[list(points)] = known[:, moving]
    return paths


def _solutions(row: Any, files: dict[Path, Result], data: ProblemData | None) -> Any:
    priced = any(result.y is not None and len(result.y) for result in files.values())
    panels = row.subplots(1, 2, width_ratios=[3, 2]) if priced else [row.subplots()]
    for path, result in files.items():
        assert result.x is not None
        if data and len(result.x) != len(data.lower):
            raise InputError(f"has {len(result.x)} variables, and the problem {len(data.lower)}", file=str(path))
        _points(panels[0], result.x, result.variable_names, "variable")
        if priced:
            _points(panels[1], np.empty(0) if result.y is None else result.y, result.row_names, "row")
            panels[1].set_title("prices y")
    panels[0].set_title("x within its bounds" if data else "x")
    if data:
        _bounds(panels[0], data)
    return panels[0]


def _points(panel: Any, values: Array, names: Sequence[str] | None, noun: str) -> None:
    size = float(np.clip(60 / np.sqrt(len(values) + 1), 1, 6))
    panel.plot(values, "o", markersize=size, markeredgewidth=0, rasterized=len(values) > 5000, zorder=3)
    if 0 < len(values) <= _MOST_NAMES:
        panel.set_xlim(-0.5, len(values) - 0.5)
    if names and len(names) <= _MOST_NAMES:
        crowded = len(names) * max(map(len, names)) > 40
        slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
        panel.set_xticks(range(len(names)), list(map(_text, names)), **slant)
    else:
        panel.set_xlabel(noun)
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))


def _bounds(panel: Any, data: ProblemData) -> None:
    """Shade what the bounds allow. A bound far from all the points stays outside the picture."""
    low, high = panel.get_ylim()
    reach = high - low
    sides = np.concatenate([data.lower, data.upper])
    near = np.append(sides[(sides > low - reach) & (sides < high + reach)], [low, high])
    low, high = near.min() - 0.03 * reach, near.max() + 0.03 * reach
    lower, upper = (np.clip(np.append(side, side[-1]), low - reach, high + reach) for side in (data.lower, data.upper))
    edges = np.arange(len(lower)) - 0.5
    step = -(-len(lower) // 4000)  # more edges than that cannot be told apart
    lower, upper = (
        np.minimum.reduceat(lower, range(0, len(lower), step)),
        np.maximum.reduceat(upper, range(0, len(upper), step)),
    )
    panel.fill_between(edges[::step], lower, upper, step="post", color="0.5", alpha=0.2, linewidth=0)
    panel.set_ylim(low, high)
