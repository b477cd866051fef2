"""What helps to read a trace: the tolerance to reach, and the places where the solve changed course."""

from itertools import pairwise
from typing import Any

import numpy as np

from pfgd_cli.app.plots.panels import Columns, floats, plain_text
from pfgd_cli.support.arrays import Array

LEAST_LABEL_SPACING = 0.04  # of a panel's width; closer labels would overlap
LABEL_OFFSET = 2  # points from its line
LINE: dict[str, Any] = {"linewidth": 0.9, "zorder": 1}
LABEL: dict[str, Any] = {"fontsize": "small", "textcoords": "offset points"}


def draw_tolerances(panel: Any, traces: list[tuple[Columns, Any]]) -> None:
    """Each trace comes with its colour. A tolerance that several share is grey."""
    colours: dict[float, Any] = {}
    for columns, colour in traces:
        values = floats(columns.get("tol", ()))
        for tol in np.unique(values[values > 0]).tolist():
            colours[tol] = "grey" if tol in colours else colour
    for tol, colour in colours.items():
        panel.axhline(tol, color=colour, linestyle="--", gid="tolerance", **LINE)
        place = {"xycoords": panel.get_yaxis_transform(), "xytext": (LABEL_OFFSET, LABEL_OFFSET)}
        panel.annotate(f"tol {tol:g}", (0, tol), color=colour, **place, **LABEL)


def draw_changes(panels: list[Any], traces: list[tuple[Columns, Array, Any]]) -> None:
    """Each trace comes with its places on the x axis and its colour. The first panel names the changes."""
    marks = [
        (along[index], text, colour)
        for columns, along, colour in traces
        for index, text in _changes(columns).items()
        if np.isfinite(along[index])
    ]
    for panel in panels:
        for place, _, colour in marks:
            panel.axvline(place, color=colour, linestyle=":", gid="change", **LINE)
    first = panels[0]
    scale = first.xaxis.get_transform()
    spacing = LEAST_LABEL_SPACING * np.ptp(scale.transform(np.array(first.get_xlim())))
    free_from = -np.inf
    for place, text, colour in sorted(marks, key=lambda mark: mark[0]):
        [position] = scale.transform(np.array([place]))
        if position >= free_from:
            free_from = position + spacing
            corner = {"xycoords": first.get_xaxis_transform(), "xytext": (LABEL_OFFSET, 0), "va": "top"}
            first.annotate(plain_text(text), (place, 1), color=colour, rotation=90, **corner, **LABEL)


def _changes(columns: Columns) -> dict[int, str]:
    """The records at which something new begins, with a word for it."""
    blank = [None] * len(columns["iteration"])
    steps = floats(columns.get("step", blank))
    records = zip(columns.get("phase", blank), columns.get("kkt", blank), strict=True)
    changes = {}
    for index, ((last_phase, last_kkt), (phase, kkt)) in enumerate(pairwise(records), 1):
        if phase and phase != last_phase:
            changes[index] = str(phase)
        elif phase == "newton" and steps[index] == 0:  # only a stage's starting point has taken no step
            changes[index] = "restart"
        elif kkt and last_kkt and kkt != last_kkt:
            changes[index] = f"kkt {kkt}"
    return changes
