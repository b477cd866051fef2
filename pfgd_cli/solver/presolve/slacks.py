"""Each row with two different sides becomes A x − s = 0, with those sides as the bounds of s."""

import numpy as np

from pfgd_cli.solver.standard.form import Point, Scaling, StandardForm
from pfgd_cli.support.arrays import Array


class Slacks:
    name = "slacks"

    def __init__(self, form: StandardForm, scaling: Scaling, ranged: Array) -> None:
        self._before = form
        self._rows = rows = ranged[form.counted].nonzero()[0] + form.counted.start
        b = np.where(ranged, 0.0, form.row_lower)
        self.form = form.with_residuals(rows, form.row_lower[rows], form.row_upper[rows], row_lower=b, row_upper=b)
        self.scaling = Scaling(np.concatenate([scaling.columns, scaling.rows[rows]]), scaling.rows)

    def forward(self, point: Point) -> Point:
        return Point(np.append(point.x, self._before.activity(point.x)[self._rows]), point.y, point.normals)

    def backward(self, point: Point, exact: bool) -> Point:
        form, n, y = self.form, self._before.n, point.y
        if exact:  # then a slack that is not on a bound has no price
            idle = np.zeros(form.m)
            idle[self._rows] = (point.x[n:] > form.lower[n:]) & (point.x[n:] < form.upper[n:])
            y = y * (form.combined(idle) == 0)
        return Point(point.x[:n], y, point.normals)


def with_slacks(form: StandardForm, scaling: Scaling) -> Slacks | None:
    ranged = form.row_lower < form.row_upper
    return Slacks(form, scaling, ranged) if form.comm.any(ranged) else None
