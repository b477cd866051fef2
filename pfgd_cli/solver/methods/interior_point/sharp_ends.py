"""Pieces that polish has pinned where their curvature is infinite, as at the centre of a power below 2.

A slight pull moves such a piece by far less than its barrier does, so it seems to be held until mu is next to nothing.
The rows hardly feel that move, and the piece can answer its price alone.
"""

import numpy as np

from pfgd_cli.kernels.elementwise import finite_or_zero
from pfgd_cli.model.rounding import ROUNDING
from pfgd_cli.solver.methods.interior_point.barrier import Barrier
from pfgd_cli.solver.standard.pieces import Pieces, is_sharp
from pfgd_cli.support.arrays import Array

FIRST_MOVE = 1e-6  # sizes
STEPS = 3  # of Newton's method on the logarithms of the move and of the slope's rise; one is exact for a pure power


def sharp_ends_at(barrier: Barrier, v: Array) -> "SharpEnds | None":
    """None if no shard has one."""
    pieces = barrier.pieces
    if not barrier.comm.any(not pieces.smooth.is_quadratic):
        return None
    slope, curvature = pieces.derivatives(v)
    sharp = is_sharp(slope, curvature) & (pieces.lower < pieces.upper)
    return SharpEnds(pieces, sharp.nonzero()[0], v, slope, barrier.unit) if barrier.comm.any(sharp) else None


class SharpEnds:
    def __init__(self, pieces: Pieces, at: Array, v: Array, slope: Array, units: Array) -> None:
        self._pieces = pieces
        self._at = at
        self._ends = v[at]
        self._slopes = slope[at]
        self._inwards = np.where(v[at] < pieces.upper[at], 1.0, -1.0)
        self._sizes = units[at] + abs(v[at])

    def answer(self, v: Array, price: Array) -> None:
        """Moves them, in place, to where their slopes meet the variables' prices."""
        pieces = self._pieces
        pulls = self._inwards * (price[pieces.variable[self._at]] - self._slopes)
        v[self._at] = self._ends
        if not len(pulled := np.flatnonzero(pulls > 0)):
            return
        at, ends, inwards = self._at[pulled], self._ends[pulled], self._inwards[pulled]
        costs = pieces.smooth.take(at)
        limits = ROUNDING * self._sizes[pulled], pieces.upper[at] - pieces.lower[at]
        moves = np.clip(FIRST_MOVE * self._sizes[pulled], *limits)
        for _ in range(STEPS):
            slope, curvature = costs.derivatives(ends + inwards * moves, pieces.slope[at])
            rises = inwards * (slope - self._slopes[pulled])
            moves = np.clip(moves * (pulls[pulled] / rises) ** (rises / (moves * curvature)), *limits)
        v[at] = ends + inwards * finite_or_zero(moves)
