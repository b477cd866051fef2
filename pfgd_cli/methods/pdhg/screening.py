"""Which columns of a wide problem matter: stages of cheap steps, each on fewer pieces, for as long as they pay.

Every stage ends by pricing all the pieces, so one that was left out too early comes back.
"""

from collections.abc import Generator

import numpy as np

from pfgd_cli import costs
from pfgd_cli.arrays import Array
from pfgd_cli.costs import Cost
from pfgd_cli.methods.iterate import Iterate
from pfgd_cli.methods.pdhg.rough import RoughPoint
from pfgd_cli.methods.pdhg.settings import SETTINGS
from pfgd_cli.standard.structure import Structure


def is_promising(structure: Structure, least_seconds: float) -> bool:
    is_wide = structure.columns >= SETTINGS.columns_per_row * structure.rows > 0
    if not is_wide or structure.has_blocks or structure.dense_entries:
        return False
    screening = Screening(structure)
    return screening.newton_seconds(structure.columns) >= least_seconds and screening.budget >= screening.least_cost


def estimate(structure: Structure) -> Cost:
    return Cost(Screening(structure).budget, 20 * structure.sparse_entries)


class Screening:
    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        self._border = structure.form.shared
        self._length = structure.sparse_entries / max(structure.columns, 1)
        self._is_curved = structure.form.comm.any(len(structure.form.pieces.smooth.terms))
        # Half of what it could save: the rows' work stays, and so do some columns for each.
        fewest = min(SETTINGS.fewest_per_row * structure.rows, structure.columns)
        self.budget = SETTINGS.budget * (self.newton_seconds(structure.columns) - self.newton_seconds(fewest))
        opening = SETTINGS.cold_steps[: SETTINGS.opening_stages + 1]
        self.least_cost = sum(self._stage_seconds(steps, fewest, structure.columns) for steps in opening)

    def stages(self, rough: RoughPoint, warm: bool) -> Generator[Iterate, None, bool]:
        """Until the active pieces stay the same, or Newton's method would use the time better. False if in vain."""
        budget, opening = self.budget, SETTINGS.opening_stages
        foreseen = False  # whether the last stage made no piece active that would have been left out before it
        for stage, steps in enumerate(SETTINGS.warm_steps, opening) if warm else enumerate(SETTINGS.cold_steps):
            whole = stage < SETTINGS.whole_stages
            in_play = rough.size if whole else min(SETTINGS.in_play * rough.active + self._border, rough.size)
            seconds = self._stage_seconds(steps, in_play, rough.size)
            if stage > opening and (seconds > self._saving(rough) if foreseen else budget < 0):
                break
            budget -= seconds
            expected = self.kept(rough) if stage >= opening else None
            if not whole:
                rough.play(_interleaved(np.flatnonzero(rough.nearest(rough.margins, in_play))))
            elif not stage:
                rough.play(slice(0, len(rough.v)))
            rough.advance(steps)
            iterate = rough.iterate()
            if not np.isfinite(iterate.gap + iterate.residual) or rough.active > SETTINGS.most_active * rough.size:
                return False
            yield iterate
            foreseen = expected is not None and not rough.form.comm.any((rough.margins < 0) & ~expected)
            if not whole and rough.flips <= SETTINGS.settled_flips * rough.active:
                return True
        return foreseen

    def kept(self, rough: RoughPoint) -> Array:
        """A mask of the pieces to hand on."""
        return rough.nearest(rough.margins, self._wanted(rough))

    def is_good_start(self, rough: RoughPoint) -> bool:
        return bool(rough.flips <= (SETTINGS.curved_flips if self._is_curved else SETTINGS.vertex_flips) * rough.active)

    def newton_seconds(self, columns: float) -> float:
        return costs.newton_on_columns(columns, self._length, self._structure.rows, self._border).seconds

    def _stage_seconds(self, steps: int, in_play: float, pieces: float) -> float:
        structure = self._structure
        sizes = structure.rows, in_play, pieces, structure.sparse_entries, self._length
        return costs.first_order_stage(steps, *sizes).seconds

    def _wanted(self, rough: RoughPoint) -> float:
        hidden = SETTINGS.hidden_entries * self._border / max(self._length, 1)
        return SETTINGS.kept_per_active * rough.active + SETTINGS.kept_per_flip * rough.flips + hidden

    def _saving(self, rough: RoughPoint) -> float:
        """What one more stage may spare Newton's method. With straight costs, that is columns and no iterations."""
        each = self.newton_seconds(self._wanted(rough))
        iterations = SETTINGS.spared_iterations * each
        return iterations if self._is_curved else min(iterations, SETTINGS.budget * (each - self.newton_seconds(0)))


def _interleaved(at: Array) -> Array:
    """Neighbouring columns often share a row, and then each addition of a product must wait for the last."""
    mixed, half = np.empty_like(at), (len(at) + 1) // 2
    mixed[::2], mixed[1::2] = at[:half], at[half:]
    return mixed
