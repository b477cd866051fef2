"""The problem on some of its columns, with the others at rest where they are."""

from dataclasses import replace

import numpy as np

from pfgd_cli.solver.standard.form import Point, Scaling, StandardForm
from pfgd_cli.support.arrays import Array


class WorkingSet:
    """Of a form without blocks. `resting` has the totals of the terms that are left out."""

    name = "working set"

    def __init__(self, form: StandardForm, scaling: Scaling, x: Array, keep: Array) -> None:
        self._x = x
        self._kept = kept = np.flatnonzero(keep)
        b = form.row_lower - form.activity(x * ~keep)
        self.form = replace(
            form,
            matrix=form.matrix.columns(kept),
            row_lower=b,
            row_upper=b,
            lower=form.lower[kept],
            upper=form.upper[kept],
            costs=form.costs.take(kept),
        )
        self.scaling = Scaling(scaling.columns[kept], scaling.rows)
        total, magnitude = np.subtract(form.totals(x), self.form.totals(x[kept]))
        self.resting = total, magnitude

    def forward(self, point: Point) -> Point:
        return Point(point.x[self._kept], point.y)

    def backward(self, point: Point, exact: bool = False) -> Point:
        x = self._x.copy()
        x[self._kept] = point.x
        return Point(x, point.y)
