"""Which columns of a wide problem matter: stages of cheap steps, each on fewer pieces, for as long as they pay.

Every stage ends by pricing all the pieces, so one that was left out too early comes back.
"""

from collections.abc import Generator

import numpy as np

from pfgd_cli.arrays import Array, count
from pfgd_cli.methods.iterate import Iterate
from pfgd_cli.methods.pdhg.rough import RoughPoint
from pfgd_cli.standard.form import StandardForm

LEAST_COST = 2.5e6  # nanoseconds for one of Newton's iterations, below which screening is no faster
STAGES, WARM_STAGES = (8, 12, 20, 40, 80, *[160] * 7), (160, *[320] * 3)  # their numbers of steps
OPENING = 3  # stages of a cold start, which are too short to judge by


class Screening:
    """Its costs are rough nanoseconds, and its counts are over all shares."""

    def __init__(self, form: StandardForm) -> None:
        rows, apart = count(form.counted), bool(form.blocks or form.matrix.head)
        counts = form.comm.sums(form.n, rows, form.matrix.entries, apart, len(form.pieces.smooth.terms))
        self._columns, self._rows, self._entries, apart, self._curved = counts
        self._border, self._length = form.shared, self._entries / max(self._columns, 1)
        is_wide = self._columns >= 3 * self._rows > 0
        self.suits = bool(is_wide and not apart and self._newton_cost(self._columns) >= LEAST_COST)

    def stages(self, rough: RoughPoint, warm: bool) -> Generator[Iterate, None, bool]:
        """Until the active pieces stay the same, or Newton's method would use the time better. False if in vain."""
        comm, budget = rough.form.comm, 8 * self._newton_cost(self._columns)
        foreseen = False  # whether the last stage made no piece active that would have been left out before it
        for stage, steps in enumerate(WARM_STAGES, OPENING) if warm else enumerate(STAGES):
            in_play = rough.size if stage < 2 else min(1.5 * rough.active + self._border, rough.size)
            cost = steps * (12_000 + 2 * self._rows + in_play * (1.6 + 1.3 * self._length))
            cost += 20 * rough.size + 4 * self._entries
            if stage > OPENING and (cost > self._saving(rough) if foreseen else budget < 0):
                break
            budget -= cost
            expected = self.kept(rough) if stage >= OPENING else None
            if stage >= 2:
                rough.play(_interleaved(np.flatnonzero(rough.nearest(rough.margins, in_play))))
            elif not stage:
                rough.play(slice(0, len(rough.v)))
            rough.advance(steps)
            iterate = rough.iterate()
            if not np.isfinite(iterate.gap + iterate.residual) or rough.active > 0.9 * rough.size:
                return False
            yield iterate
            foreseen = expected is not None and not comm.any((rough.margins < 0) & ~expected)
            if stage >= 2 and rough.flips <= 0.01 * rough.active:
                return True
        return foreseen

    def kept(self, rough: RoughPoint) -> Array:
        """A mask of the pieces to hand on."""
        return rough.nearest(rough.margins, self._wanted(rough))

    def is_good_start(self, rough: RoughPoint) -> bool:
        """Until its active pieces have settled, a rough point is a worse start than none. Near a vertex, for longer."""
        return bool(rough.flips <= (0.12 if self._curved else 1e-3) * rough.active)

    def _wanted(self, rough: RoughPoint) -> float:
        """More than are active, the more the less those have settled, and those that a factorization hides."""
        return 1.3 * rough.active + 2 * rough.flips + 20 * self._border / max(self._length, 1)

    def _newton_cost(self, columns: float) -> float:
        each = 100 + 12 * self._length + min(self._length, 50) ** 2
        return each * columns + 100 * self._rows + self._border**3 / 80

    def _saving(self, rough: RoughPoint) -> float:
        """What one more stage may spare Newton's method. With straight costs, that is columns and no iterations."""
        each = self._newton_cost(self._wanted(rough))
        return 4 * each if self._curved else min(4 * each, 8 * (each - self._newton_cost(0)))


def _interleaved(at: Array) -> Array:
    """Neighbouring columns often share a row, and then each addition of a product must wait for the last."""
    mixed, half = np.empty_like(at), (len(at) + 1) // 2
    mixed[::2], mixed[1::2] = at[:half], at[half:]
    return mixed
