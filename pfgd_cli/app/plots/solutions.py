"""x and the prices: as points if they are few, and else by their spread."""

from collections.abc import Sequence
from math import isqrt
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from pfgd_cli.app.plots.panels import MOST_MARKS, floats, name_places
from pfgd_cli.model.errors import InputError
from pfgd_cli.model.problem import ProblemData
from pfgd_cli.model.result import ResultData
from pfgd_cli.support.arrays import Array

MOST_POINTS = 2000  # points or steps across a panel; more cannot be told apart


class Solutions:
    def __init__(self, files: dict[Path, ResultData], data: ProblemData | None) -> None:
        self._results = list(files.values())
        self._data = data
        self._points = [np.empty(0) if result.x is None else result.x for result in self._results]
        self.rows = 2 if any(result.parts for result in self._results) else 1
        for path, x in zip(files, self._points, strict=True):
            if data and len(x) != len(data.lower):
                raise InputError(f"has {len(x)} variables, and the problem {len(data.lower)}", file=str(path))

    def draw(self, area: Any) -> Any:
        if self.rows > 1:
            above, area = area.subfigures(2)
            self._draw_parts(above)
        crowded = any(np.count_nonzero(x) > MOST_POINTS for x in self._points)
        priced = any(result.y is not None and len(result.y) for result in self._results)
        widths = [3.0, *[1.2] * crowded, *[2.0] * priced]
        panels = area.subplots(1, len(widths), width_ratios=widths, squeeze=False)[0]
        notes = [
            _entries(panels[0], x, result.variable_names, "variable")
            for x, result in zip(self._points, self._results, strict=True)
        ]
        panels[0].set_title(("x within its bounds" if self._data else "x") + notes[0])
        if self._data:
            _bounds(panels[0], self._data)
        if crowded:
            _histogram(panels[1], self._points)
            panels[1].set_ylim(panels[0].get_ylim())
        if priced:
            prices = [(np.empty(0) if result.y is None else result.y, result.row_names) for result in self._results]
            notes = [_entries(panels[-1], y, names, "row") for y, names in prices]
            panels[-1].set_title("prices y" + notes[0])
        return panels[0]

    def _draw_parts(self, area: Any) -> None:
        shared = list(map(_shared_count, self._results))
        panels = area.subplots(1, 1 + any(shared), squeeze=False)[0]
        for result, x, count in zip(self._results, self._points, shared, strict=True):
            objectives = result.parts or {}
            note = _entries(panels[-1], floats(list(objectives.values())), list(objectives), "part")
            panels[-1].set_title("each part's objective" + note)
            if any(shared):
                note = _entries(panels[0], x[:count], (result.variable_names or [])[:count], "variable")
                panels[0].set_title("shared variables" + note)


def _shared_count(result: ResultData) -> int:
    """They stand first, and no part's name leads theirs."""
    prefixes = {part.partition(".")[:1] + (".",) for part in result.parts or ()}
    names = result.variable_names if prefixes and result.variable_names else []
    return next((at for at, name in enumerate(names) if name.partition(".")[:2] in prefixes), len(names))


def _entries(panel: Any, values: Array, names: Sequence[str] | None, noun: str) -> str:
    """Adds one line to the panel. Returns what the title should say of it."""
    note = ""
    shown = np.arange(len(values)) if len(values) <= MOST_POINTS else np.flatnonzero(values)
    if len(shown) > MOST_POINTS:
        _spread(panel, values)
        note = ": median, quartiles and range"
    else:
        size = float(np.clip(60 / np.sqrt(len(shown) + 1), 2, 6))
        panel.plot(shown, values[shown], "o", markersize=size, markeredgewidth=0, zorder=3)
        if len(shown) < len(values):
            panel.update_datalim([(0, 0), (len(values), 0)])
            note = f": the {len(shown):,} of {len(values):,} that are not 0"
    if 0 < len(values) <= MOST_MARKS:
        panel.set_xlim(-0.5, len(values) - 0.5)
    if names and len(names) <= MOST_MARKS:
        name_places(panel, names)
    else:
        panel.set_xlabel(noun)
        panel.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    return note


def _spread(panel: Any, values: Array) -> None:
    stretches = np.array_split(values, isqrt(len(values)))
    middles = np.cumsum([len(part) for part in stretches]) - len(stretches[0]) / 2
    least, low, median, high, most = np.array([np.quantile(part, [0, 0.25, 0.5, 0.75, 1]) for part in stretches]).T
    [line] = panel.plot(middles, median, linewidth=1.2, zorder=3)
    for lower, upper, alpha in ((least, most, 0.18), (low, high, 0.4)):
        panel.fill_between(middles, lower, upper, step="mid", color=line.get_color(), alpha=alpha, linewidth=0)


def _histogram(panel: Any, points: list[Array]) -> None:
    known = [x[np.isfinite(x)] for x in points]
    edges = np.histogram_bin_edges(np.concatenate(known), "rice")
    for x in known:
        panel.hist(x, edges, orientation="horizontal", histtype="stepfilled", alpha=0.6, log=True)
    panel.set(title="how often", xlabel="variables")
    panel.tick_params(labelleft=False)


def _bounds(panel: Any, data: ProblemData) -> None:
    """Shade what the bounds allow. A bound far from all the points stays outside the picture."""
    low, high = panel.get_ylim()
    reach = high - low
    sides = np.concatenate([data.lower, data.upper])
    near = np.append(sides[(sides > low - reach) & (sides < high + reach)], [low, high])
    low, high = near.min() - 0.03 * reach, near.max() + 0.03 * reach
    lower, upper = (np.clip(np.append(side, side[-1]), low - reach, high + reach) for side in (data.lower, data.upper))
    edges = np.arange(len(lower)) - 0.5
    step = -(-len(lower) // MOST_POINTS)
    lower, upper = (
        np.minimum.reduceat(lower, range(0, len(lower), step)),
        np.maximum.reduceat(upper, range(0, len(upper), step)),
    )
    panel.fill_between(edges[::step], lower, upper, step="post", color="0.5", alpha=0.2, linewidth=0)
    panel.set_ylim(low, high)
