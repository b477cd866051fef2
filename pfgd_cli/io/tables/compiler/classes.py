"""The rows of a multinomial regression, from a table with a column of classes."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from pfgd_cli.io.tables.cells.column import Column
from pfgd_cli.io.tables.compiler import nodes
from pfgd_cli.model.errors import InputError, suggestion
from pfgd_cli.model.problem import ROW_SIDES
from pfgd_cli.model.sets import BLOCK_KEYS, LogSumExp
from pfgd_cli.support.arrays import Array

CLASSES = ("A", "classes")
BASELINE = ("A", "baseline")


class Classes:
    """In order of first appearance. All are `fitted` but the baseline, whose coefficients are 0."""

    def __init__(self, column: Column, baseline: Any) -> None:
        cells = column.filled(CLASSES).cells().to_pylist()
        numbers = {name: number for number, name in enumerate(dict.fromkeys(cells))}
        if len(numbers) < 2:
            raise InputError(f"column {column.name!r} must hold two classes or more", CLASSES, column.source.file)
        baseline = None if baseline is None else nodes.text(baseline, BASELINE)
        if baseline is not None and baseline not in numbers:
            raise InputError(f"no line has the class {baseline!r}{suggestion(baseline, numbers)}", BASELINE)
        self.fitted = [name for name in numbers if name != baseline]
        self._observed = np.array([numbers[cell] for cell in cells])
        self._scores = sp.eye_array(len(numbers), format="csr")[:, [numbers[name] for name in self.fitted]]

    def rows(self, features: Array) -> Any:
        """For each line and class, its score less that of the line's own class: log Σ exp of those is the loss."""
        count, lines = self._scores.shape[0], len(features)
        contrasts = (
            self._scores[np.tile(np.arange(count), lines)] - self._scores[self._observed.repeat(count)]
        ).tocoo()
        width = features.shape[1]
        values = contrasts.data[:, None] * features[contrasts.row // count]
        columns = contrasts.col[:, None] + len(self.fitted) * np.arange(width)
        places = contrasts.row.repeat(width), columns.reshape(-1)
        return sp.csc_array((values.reshape(-1), places), shape=(lines * count, width * len(self.fitted)))

    def misfit_keys(self, keys: dict[str, Any]) -> dict[str, Any]:
        """The targets, and the misfit with a block for each line."""
        if given := keys.keys() & {*ROW_SIDES, "row_names"}:
            raise InputError("with `classes`, the rows come from those alone", (min(given),))
        misfit = keys.get("misfit", {"type": LogSumExp.type})
        if (
            not isinstance(misfit, dict)
            or misfit.get("type") != LogSumExp.type
            or misfit.keys() & {"rows", *BLOCK_KEYS}
        ):
            raise InputError(
                "with `classes`, it must be one `log_sum_exp`, with no choice of rows or blocks", ("misfit",)
            )
        return {"b": 0.0, "misfit": misfit | {"block_size": self._scores.shape[0]}}
