"""The bounded box that the smoothed dual needs. A side that is infinite, or a stand-in like 1e15, is made up."""

from typing import Any

import numpy as np

from pfgd_cli.arrays import Array
from pfgd_cli.standard.form import Scaling, StandardForm

REACH = 30.0  # typical sizes from the anchor to an artificial side
FARTHEST = 1e4  # typical sizes beyond which a real side counts as none
WIDENING = 10.0
TOGETHER = 50.0  # the growth up to which all sides move alike, since uneven widths spoil g's conditioning


class Box:
    """An artificial side lies `reach` from the `anchor`, until it meets the real one."""

    def __init__(
        self, form: StandardForm, scaling: Scaling, x: Array | None = None, farthest: float = FARTHEST
    ) -> None:
        self._form = form
        self.anchor = np.clip(_landmarks(form) if x is None else x, form.lower, form.upper)
        self.size = scaling.columns + abs(self.anchor)
        self.reach = REACH * self.size
        self._open_below = ~(self.anchor - form.lower < farthest * self.size)
        self._open_above = ~(form.upper - self.anchor < farthest * self.size)
        self.artificial = form.comm.any(self._open_below | self._open_above)
        self.growth = 1.0  # of the side that has been widened most
        self._place()

    def _place(self) -> None:
        form, below, above = self._form, self.anchor - self.reach, self.anchor + self.reach
        self._open_below &= below > form.lower
        self._open_above &= above < form.upper
        self.lower = np.where(self._open_below, below, form.lower)
        self.upper = np.where(self._open_above, above, form.upper)

    def pressed(self, x: Array, margin: float) -> Array:
        """The variables that are within a fraction of their box's width from an artificial side."""
        near = margin * (self.upper - self.lower)
        return self._open_below & (x - self.lower < near) | self._open_above & (self.upper - x < near)

    def widen(self, which: Array) -> bool:
        """Whether any share had an artificial side among these variables."""
        artificial = self._open_below | self._open_above
        which = which & artificial
        if self.growth < TOGETHER and self._form.comm.any(which):
            which = artificial
        self.reach = np.where(
            which, np.maximum(WIDENING, np.sqrt(self.reach / self.size) / REACH) * self.reach, self.reach
        )
        growth = self._form.comm.max((self.reach[which] / self.size[which]).max(initial=0) / REACH)
        self.growth = max(self.growth, growth)
        self._place()
        return bool(growth)

    def recentre(self, x: Array) -> None:
        """Moves the boxes that are artificial on both sides onto x, where their barrier then exerts no force.

        No such force is allowed at the optimum of a free variable, and t alone would have to be minute to end it.
        """
        free = self._open_below & self._open_above
        self.anchor = np.where(free, x, self.anchor)
        self._place()


def _landmarks(form: StandardForm) -> Array:
    x = np.zeros(form.n)
    for index, term in form.costs:
        x[index] = np.where(term.landmark() != 0, term.landmark(), x[index])
    block: Any
    for block in form.blocks:
        if not block.is_cost and len(block.index):
            x[block.index] = block.interior_point() if block.has_barrier else block.landmark()
    return x
