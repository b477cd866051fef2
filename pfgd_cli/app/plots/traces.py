"""How solves converged."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from pfgd_cli.app.plots.landmarks import draw_changes, draw_tolerances
from pfgd_cli.app.plots.panels import MOST_MARKS, Choice, Columns, floats, grid, has_numbers, plain_text, rows_for
from pfgd_cli.model.errors import InputError

TITLES = {
    "gap": "relative gap",
    "residual": "relative residual",
    "t": "barrier parameter t",
    "lambda": "gradient norm λ",
    "g": "smoothed dual g",
}
OF_SOME_METHODS = ("t", "lambda", "g")
LOGARITHMIC = ("gap", "residual", "t", "lambda", "step", "c_A", "c_F", "sigma", "theta")
HELD_TO_TOLERANCE = ("gap", "residual")
COUNTS = ("iteration", "products")


class Traces:
    def __init__(self, files: dict[Path, Columns], choice: Choice) -> None:
        choice.check(files)
        self._files = files
        self._x = choice.x or "iteration"
        if choice.x and not has_numbers(files, choice.x):
            raise InputError(f"column {choice.x!r} holds no numbers to draw", ("--x",), str(next(iter(files))))
        self._keys = choice.y or [key for key in TITLES if key not in OF_SOME_METHODS or _has_points(files, key)]
        self.rows = rows_for(len(self._keys))

    def draw(self, area: Any) -> Any:
        panels = grid(area, len(self._keys))
        for panel, key in zip(panels, self._keys, strict=True):
            for columns in self._files.values():
                along = _values(columns, self._x)
                panel.plot(along, _values(columns, key), marker="." if len(along) <= MOST_MARKS else None)
            if key in LOGARITHMIC and any(np.isfinite(line.get_ydata()).any() for line in panel.lines):
                panel.set_yscale("log")
            panel.set(title=TITLES.get(key, plain_text(key)), xlabel=plain_text(self._x))
        if self._x in LOGARITHMIC:
            panels[0].set_xscale("log")
        else:
            panels[0].xaxis.set_major_locator(MaxNLocator(5, integer=self._x in COUNTS))
        self._add_landmarks(panels)
        return panels[0]

    def _add_landmarks(self, panels: list[Any]) -> None:
        colours = [line.get_color() for line in panels[0].lines]
        traces = list(zip(self._files.values(), colours, strict=True))
        for panel, key in zip(panels, self._keys, strict=True):
            if key in HELD_TO_TOLERANCE:
                draw_tolerances(panel, traces)
        draw_changes(panels, [(columns, _values(columns, self._x), colour) for columns, colour in traces])


def _has_points(files: dict[Path, Columns], key: str) -> bool:
    return any(np.isfinite(_values(columns, key)).any() for columns in files.values())


def _values(columns: Columns, key: str) -> Any:
    values = floats(columns.get(key, [None] * len(columns["iteration"])))
    return np.where(values > 0, values, np.nan) if key in LOGARITHMIC else values
