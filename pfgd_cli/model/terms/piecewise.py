"""The terms that are made of straight lines."""

from collections.abc import Hashable
from typing import Any, Self

import numpy as np

from pfgd_cli.model.errors import InputError, Key
from pfgd_cli.model.terms.base import Term, Values, require
from pfgd_cli.model.values import Label, numbers, vector
from pfgd_cli.support.arrays import Array


class Zero(Term):
    type = "zero"
    smooth = False

    def scaled(self, factor: float) -> Self:
        return self

    def value(self, x: Array) -> Array:
        return np.zeros_like(x)


class Linear(Term):
    type = "linear"
    parameters = {"weight": 1.0}
    smooth = False

    def value(self, x: Array) -> Array:
        return self.weight * x

    def parabola(self) -> tuple[Values, Values, Values]:
        return self.weight, 0.0, 0.0

    def first_slope(self) -> Values:
        return self.weight


class Abs(Term):
    type = "abs"
    parameters = {"weight": 1.0, "center": 0.0}
    smooth = False

    def value(self, x: Array) -> Array:
        return self.weight * abs(x - self.center)

    def first_slope(self) -> Values:
        return -self.weight

    def kinks(self) -> list[tuple[Values, Values]]:
        return [(np.where(self.weight, self.center, np.inf), 2 * self.weight)]


class Hinge(Term):
    type = "hinge"
    parameters = {"weight": 1.0, "center": 0.0, "above": 0.0, "below": 0.0}
    smooth = False
    above: Array
    below: Array

    def value(self, x: Array) -> Array:
        z = x - self.center
        return self.weight * np.where(z > 0, self.above, -self.below) * z

    def first_slope(self) -> Values:
        return -self.weight * self.below

    def kinks(self) -> list[tuple[Values, Values]]:
        rise = self.weight * (self.above + self.below)
        return [(np.where(rise == 0, np.inf, self.center), rise)]


class PiecewiseLinear(Term):
    """`x` and `y` have a row of points for each variable."""

    type = "piecewise_linear"
    parameters = {"weight": 1.0, "x": None, "y": None}
    smooth = False
    x: Array
    y: Array

    @classmethod
    def read(cls, node: dict[str, Any], size: int, key: Key, label: Label) -> Self:
        x, y = (_points(node.get(name), size, (*key, name)) for name in "xy")
        if x.shape != y.shape or (np.isnan(x) != np.isnan(y)).any():
            raise InputError("x and y must have the same number of points", (*key, "y"))
        require(~(np.diff(x) <= 0).any(axis=1), "the points must be strictly increasing", (*key, "x"), label)
        # Shorter lists are padded by repeating their last point.
        last = np.minimum(np.arange(x.shape[1]), (~np.isnan(x)).sum(axis=1, keepdims=True) - 1)
        weight = vector(node.get("weight", 1.0), size, (*key, "weight"), label)
        return cls(weight=weight, x=np.take_along_axis(x, last, 1), y=np.take_along_axis(y, last, 1))

    def likeness(self) -> Hashable:
        return self.type, self.x.shape[1]

    def _slopes(self) -> Array:
        run = np.diff(self.x)
        return np.diff(self.y) / np.where(run > 0, run, 1)

    def value(self, x: Array) -> Array:
        covered = np.clip(x[:, None], self.x[:, :-1], self.x[:, 1:])
        reached = np.maximum((covered > self.x[:, :-1]).sum(axis=1) - 1, 0)
        j = np.arange(len(x)), reached
        share = (covered[j] - self.x[j]) / (self.x[:, 1:][j] - self.x[j])
        return self.weight * ((1 - share) * self.y[j] + share * self.y[:, 1:][j])  # exact at the points

    def first_slope(self) -> Values:
        return self.weight * self._slopes()[:, 0]

    def kinks(self) -> list[tuple[Values, Values]]:
        slopes = self._slopes()
        rises = np.diff(slopes)
        straight = abs(rises) <= 1e-12 * abs(slopes[:, 1:])  # rounding must not bend collinear points
        positions = np.where(straight, np.inf, self.x[:, 1:-1])
        return [(position, self.weight * rise) for position, rise in zip(positions.T, rises.T, strict=True)]

    def domain(self) -> tuple[Values, Values]:
        return self.x[:, 0], self.x[:, -1]

    def level(self) -> Values:
        return self.weight * np.clip(0, self.y.min(axis=1), self.y.max(axis=1))

    def length(self) -> Values:
        return self.x[:, 1] - self.x[:, 0]


def _points(value: Any, size: int, key: Key) -> Array:
    """A row of points for each variable, padded with NaN."""
    if value is None:
        raise InputError("a piecewise_linear term needs the points x and y", key)
    if isinstance(value, list) and value and all(isinstance(row, list | np.ndarray) for row in value):
        rows = [numbers(row, key).reshape(-1) for row in value]
        lengths, given = np.array([len(row) for row in rows]), np.concatenate(rows)
        points = np.full((len(rows), lengths.max()), np.nan)
        points[np.arange(lengths.max()) < lengths[:, None]] = given
    else:
        points = given = np.atleast_2d(numbers(value, key))
        lengths = np.array(points.shape[-1:])
    if points.ndim != 2 or len(points) not in (1, size) or lengths.min() < 2:
        raise InputError(f"expected a list of two or more points, or such a list for each of {size} variables", key)
    if not np.isfinite(given).all():
        raise InputError("the points must be finite numbers", key)
    return np.broadcast_to(points, (size, points.shape[1]))
