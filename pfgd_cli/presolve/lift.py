"""The form that methods see: every row an equality, and no ball in the 1-norm."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from pfgd_cli.arrays import Array
from pfgd_cli.linalg.operators import selector
from pfgd_cli.model.sets import Ball
from pfgd_cli.presolve.forcing import Presolve
from pfgd_cli.standard.form import Point, Scaling, StandardForm, over_columns


@dataclass
class Lifted:
    """`form` has the original's columns and rows first. Its `row_lower` is b, and its last columns are the slacks."""

    form: StandardForm
    scaling: Scaling
    original: StandardForm
    presolve: Presolve
    slack_rows: Array
    ball_rows: dict[int, slice]  # by place in `original.blocks`: the rows x − p + q = center of a 1-norm ball

    @property
    def slacks(self) -> slice:
        return slice(self.form.n - len(self.slack_rows), self.form.n)

    def restore(self, point: Point, exact: bool = False) -> Point:
        """`exact`: a slack that is not on a bound has no price."""
        y, normals = point.y, iter(point.normals)
        if exact:
            slack, idle = point.x[self.slacks], np.zeros(len(y))
            idle[self.slack_rows] = (slack > self.form.lower[self.slacks]) & (slack < self.form.upper[self.slacks])
            y = np.where(self.form.combined(idle), 0.0, y)
        y = self.presolve.prices(point.x, y)
        forces = [
            -y[self.ball_rows[i]] if i in self.ball_rows else next(normals) for i in range(len(self.original.blocks))
        ]
        return Point(point.x[: self.original.n], y[: self.original.m], forces)

    def embed(self, point: Point) -> Point:
        """A point of the original, for a warm start."""
        x, y = np.zeros(self.form.n), np.zeros(self.form.m)
        x[: len(point.x)], y[: len(point.y)], column = point.x, point.y, self.original.n
        for i, rows in self.ball_rows.items():
            ball = self.original.blocks[i]
            assert isinstance(ball, Ball)
            offset = point.x[ball.index] - ball.center
            x[column : column + 2 * len(offset)] = np.maximum(np.concatenate([offset, -offset]), 0)
            y[rows], column = -point.normals[i], column + 2 * len(offset)
            y[rows.stop : rows.stop + len(ball.sizes)] = -ball.dual_lengths(point.normals[i])
        x[self.slacks] = self.form.activity(x)[self.slack_rows]
        normals = [normal for i, normal in enumerate(point.normals) if i not in self.ball_rows]
        return Point(np.clip(x, self.form.lower, self.form.upper), y, normals)


def lift(original: StandardForm, scaling: Scaling, presolved: bool = True) -> Lifted:
    form, columns, rows, ball_rows = original, [scaling.columns], [scaling.rows], {}
    for i, ball in enumerate(original.blocks):
        if isinstance(ball, Ball) and ball.norm == 1:
            ball_rows[i] = slice(form.m, form.m + len(ball.index))
            form = _with_rows_for(form, ball)
            share = np.minimum(scaling.columns[ball.index], ball.spread(ball.radius / ball.sizes))
            columns += [share, share]
            rows += [scaling.columns[ball.index], 2 * ball.sums(share)]
    row_scaling = np.concatenate(rows)

    ranged = form.row_lower < form.row_upper
    slack_rows = np.flatnonzero(ranged[form.counted]) + form.counted.start
    lower, upper = form.row_lower[slack_rows], form.row_upper[slack_rows]
    form = form.with_columns(selector(slack_rows, form.m, -1.0), lower, upper) if len(slack_rows) else form
    b = np.where(ranged, 0.0, form.row_lower)
    blocks = [block for i, block in enumerate(original.blocks) if i not in ball_rows]
    if len(slack_rows) or ball_rows or ranged.any():
        form = replace(form, row_lower=b, row_upper=b, blocks=blocks)
    scaling = Scaling(np.concatenate([*columns, row_scaling[slack_rows]]), row_scaling)
    presolve = Presolve(form, scaling, presolved)
    return Lifted(presolve.form, scaling, original, presolve, slack_rows, ball_rows)


def _with_rows_for(form: StandardForm, ball: Ball) -> StandardForm:
    """x − p + q = center and Σ (p + q) ≤ radius, with p, q ≥ 0."""
    size, identity = len(ball.index), sp.eye_array(len(ball.index))
    sums = selector(ball.spread(np.arange(len(ball.sizes))), len(ball.sizes))
    rows = sp.block_array([[over_columns(identity, ball.index, form.n), -identity, identity], [None, sums, sums]])
    lower = np.append(ball.center, np.full(len(ball.sizes), -np.inf))
    form = form.with_columns(sp.csc_array((form.m, 2 * size)), 0.0, np.inf)
    return form.with_local_rows(rows, lower, np.append(ball.center, ball.radius))
