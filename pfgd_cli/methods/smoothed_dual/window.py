"""The part of the box that carries the barrier: at first all of it, and later a part around the last solution.

A variable with a linear cost strictly inside an interval of width w adds w² / 8t to g's curvature, and a curved one
adds what does not depend on t. So g's condition number grows like 1 / t, unless w shrinks like √t.
"""

import numpy as np

from pfgd_cli.arrays import Array
from pfgd_cli.methods.smoothed_dual.box import Box
from pfgd_cli.methods.smoothed_dual.settings import SETTINGS


class Window:
    """It reaches `focus` times the box's width to each side of its centre, but never beyond the box."""

    def __init__(self, box: Box) -> None:
        self.box, self.centre, self.focus = box, box.anchor, np.inf

    def sides(self) -> tuple[Array, Array]:
        lower, upper = self.box.lower, self.box.upper
        if self.focus == np.inf:
            return lower, upper
        reach = np.maximum(self.focus * (upper - lower), SETTINGS.least_window * abs(self.centre))
        return np.maximum(lower, self.centre - reach), np.minimum(upper, self.centre + reach)

    def confined(self, x: Array, margin: float) -> Array:
        """The variables that are within a fraction of its width from a side that is not the box's."""
        lower, upper = self.sides()
        near = margin * (upper - lower)
        return (x - lower < near) & (lower > self.box.lower) | (upper - x < near) & (upper < self.box.upper)

    def recentre(self, x: Array) -> None:
        self.centre = x

    def refocus(self, focus: float) -> None:
        self.focus = focus

    def narrow(self, factor: float) -> None:
        self.focus = min(factor * self.focus, SETTINGS.first_focus)

    def loosen(self) -> None:
        self.focus *= SETTINGS.loosening
