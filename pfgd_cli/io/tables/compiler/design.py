"""A regression's A from the columns of a table, and its intercept."""

from typing import Any

import numpy as np

from pfgd_cli.io.problems.entries import FAR
from pfgd_cli.io.tables.cells.column import Column
from pfgd_cli.io.tables.cells.layout import UNNAMED, lacks_header
from pfgd_cli.io.tables.cells.sheet import Sheet
from pfgd_cli.io.tables.compiler import nodes
from pfgd_cli.io.tables.compiler.classes import CLASSES, Classes
from pfgd_cli.io.tables.compiler.keys import DESIGN_KEYS
from pfgd_cli.io.tables.compiler.library import Library
from pfgd_cli.model import values
from pfgd_cli.model.errors import InputError, Key, check_keys
from pfgd_cli.support.arrays import Array

INTERCEPT = "intercept"
KEY = ("A",)


class Design:
    """`{file, columns}` or `{file, except}`. The headers name the variables, and the first `intercepts` are spared."""

    def __init__(self, node: dict[str, Any], library: Library) -> None:
        check_keys(node, DESIGN_KEYS, KEY)
        if node.get("columns") is not None and node.get("except") is not None:
            raise InputError("give columns or except, not both", (*KEY, "except"))
        choice = "except" if node.get("columns") is None else "columns"
        key = (*KEY, choice)
        listed = nodes.texts(node.get(choice), key)
        outcome = [nodes.text(node["classes"], CLASSES)] if node.get("classes") is not None else []
        self.sheet = sheet = library.sheet(node, KEY, [*listed, *outcome])
        self._positions = [sheet.position(name, key) for name in listed]
        of_outcome = [sheet.position(name, CLASSES) for name in outcome]
        self._takes_the_rest = choice == "except"
        if self._takes_the_rest:
            self._positions = _other_columns(sheet, [*self._positions, *of_outcome])
        elif of_outcome and of_outcome[0] in self._positions:
            raise InputError(f"column {outcome[0]!r} holds the classes, so it cannot be one of A", key)
        self.intercepts = int(nodes.flag(node.get(INTERCEPT), (*KEY, INTERCEPT)))
        self.names = [INTERCEPT] * self.intercepts + [sheet.headers[i] for i in self._positions]
        if not self.names:
            raise InputError("leaves no column", key)
        values.Axis("variable", len(self.names), self.names, key)  # refuses a name that occurs twice
        parts = [np.ones((len(sheet), 1))] * self.intercepts + ([self._numbers(key)] if self._positions else [])
        self.matrix: Any = np.hstack(parts) if len(parts) > 1 else parts[0]
        self.classes: Classes | None = None
        if outcome:
            self.classes = classes = Classes(sheet.column(outcome[0], CLASSES), node.get("baseline"))
            self.matrix = classes.rows(self.matrix)
            self.names = [f"{name}[{own}]" for name in self.names for own in classes.fitted]
            self.intercepts *= len(classes.fitted)
        elif node.get("baseline") is not None:
            raise InputError("is one of the `classes`, and those are not given", (*KEY, "baseline"))

    def _numbers(self, key: Key) -> Array:
        try:
            return self.sheet.matrix(self._positions, key)
        except InputError as error:
            advice = "; leave a column of text out of A, or give each of its values a column of 0 and 1"
            error.cause += advice * error.cause.endswith("is not a number")
            raise

    def sparing_intercepts(self, gamma: Any, bounds: Any) -> dict[str, Any]:
        """Both over all variables, from one number or one for each but the intercepts."""
        if isinstance(bounds, dict):
            given = bounds.keys() & FAR.keys()
            bounds = bounds | {side: self._spared(bounds[side], ("bounds", side), FAR[side]) for side in given}
        return {"gamma": self._spared(gamma, ("gamma",), None), "bounds": bounds}

    def _spared(self, given: Any, key: Key, null: float | None) -> Any:
        """`null` is the bound that is none, or None for `gamma`."""
        if given is None:
            return None
        array = values.numbers(given, key, null)
        others = len(self.names) - self.intercepts
        if array.ndim and array.size != others:
            return given  # it has the intercept's entry too, or else is refused later
        return np.append(np.full(self.intercepts, null or 0.0), np.broadcast_to(array.reshape(-1), others))

    def has_by_oversight(self, column: Column) -> bool:
        """Whether a column is one of the matrix's only because `except` does not list it."""
        is_among = column.source is self.sheet.source and column.name in self.names[self.intercepts :]
        return is_among and self._takes_the_rest


def _other_columns(sheet: Sheet, left_out: list[int]) -> list[int]:
    """A first column without a header is the row labels of pandas or R."""
    others = [i for i, header in enumerate(sheet.headers) if i not in left_out and (i or header not in UNNAMED)]
    if unnamed := [i for i in others if lacks_header(sheet, i)]:
        cause = f"column {unnamed[0] + 1} has no header of its own, and may or may not belong to A"
        raise InputError(f"{cause}; give it one, or list `columns`", KEY, sheet.source.file, sheet.header_line)
    return others
