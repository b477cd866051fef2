"""Which columns of a wide problem matter: stages of cheap steps, each on fewer pieces, for as long as they pay.

Every stage ends by pricing all the pieces, so one that was left out too early comes back.
"""

from collections.abc import Generator
from itertools import chain, count, repeat, takewhile

import numpy as np

from pfgd_cli.solver.methods.iterate import Iterate
from pfgd_cli.solver.methods.pdhg.rough import RoughPoint
from pfgd_cli.solver.methods.pdhg.settings import SETTINGS
from pfgd_cli.solver.standard.linking import linking_columns
from pfgd_cli.solver.standard.structure import Structure
from pfgd_cli.support import costs
from pfgd_cli.support.arrays import Array
from pfgd_cli.support.costs import Cost


def is_promising(structure: Structure, least_seconds: float) -> bool:
    is_wide = structure.columns > SETTINGS.per_row * structure.rows > 0
    if not is_wide or structure.has_blocks or structure.dense_entries:
        return False
    length = structure.sparse_entries / structure.columns
    if (
        costs.newton_on_columns(structure.columns, length, structure.rows, structure.form.shared).seconds
        < least_seconds
    ):
        return False
    form = structure.form
    if len(form.ties) or form.comm.any(len(linking_columns(form.matrix, None, form.comm))):
        return False  # each such column feels the errors of all its blocks, and first-order steps do not settle
    screening = Screening(structure)
    return screening.budget >= screening.least_cost


def estimate(structure: Structure) -> Cost:
    return Cost(Screening(structure).budget, 20 * structure.sparse_entries)


class Screening:
    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        self._border = structure.form.shared
        self._length = structure.sparse_entries / max(structure.columns, 1)
        self._is_curved = structure.form.comm.any(len(structure.form.pieces.smooth.terms))
        # What leaving out columns alone can save: the rows' work stays, and so do some columns for each.
        fewest = min(SETTINGS.per_row * structure.rows, structure.columns)
        self.budget = SETTINGS.budget * (self.newton_seconds(structure.columns) - self.newton_seconds(fewest))
        self.least_cost = sum(self._stage_seconds(steps, fewest, structure.columns) for steps in _opening())

    def stages(self, rough: RoughPoint, warm: bool) -> Generator[Iterate, None, bool]:
        """Until the active pieces stay the same, or Newton's method would use the time better. False if in vain."""
        budget = self._saving(self._structure.columns)
        foreseen = False  # whether the last stage made no piece active that would have been left out before it
        least_active = rough.active + self._structure.rows
        opening = _opening()[-SETTINGS.warm_opening :] if warm else _opening()
        for stage, steps in enumerate(chain(opening, repeat(SETTINGS.most_steps))):
            is_whole = stage == 0 and not warm
            in_play = rough.size if is_whole else min(SETTINGS.headroom * rough.active + self._border, rough.size)
            seconds = self._stage_seconds(steps, in_play, rough.size)
            if budget < 0 or foreseen and seconds > self._saving(self._wanted(rough)):
                break
            budget -= seconds
            if is_whole:
                expected = None
                rough.play(slice(0, len(rough.v)))
            else:
                expected = self.kept(rough)
                rough.play(_interleaved(np.flatnonzero(rough.nearest(rough.margins, in_play))))
            rough.advance(steps)
            iterate = rough.iterate()
            if not np.isfinite(iterate.gap + iterate.residual):
                return False
            yield iterate
            if warm and rough.active > SETTINGS.warm_growth * least_active:
                return False
            least_active = min(least_active, rough.active + self._structure.rows)
            foreseen = expected is not None and not rough.form.comm.any((rough.margins < 0) & ~expected)
            if not is_whole and rough.flips <= SETTINGS.settled_flips * rough.active:
                return True
        return foreseen

    def kept(self, rough: RoughPoint) -> Array:
        """A mask of the pieces to hand on."""
        return rough.nearest(rough.margins, self._wanted(rough))

    def is_good_start(self, rough: RoughPoint) -> bool:
        """Near a vertex, a rough point spares no iterations until its active pieces are the right ones."""
        return bool(rough.flips <= SETTINGS.curved_flips * rough.active if self._is_curved else rough.flips == 0)

    def newton_seconds(self, columns: float) -> float:
        return costs.newton_on_columns(columns, self._length, self._structure.rows, self._border).seconds

    def _stage_seconds(self, steps: int, in_play: float, pieces: float) -> float:
        structure = self._structure
        sizes = structure.rows, in_play, pieces, structure.sparse_entries, self._length
        return costs.first_order_stage(steps, *sizes).seconds

    def _wanted(self, rough: RoughPoint) -> float:
        return SETTINGS.headroom * (rough.active + rough.flips)

    def _saving(self, columns: float) -> float:
        """What may be spent to spare Newton's method on so many columns. The rows' work stays.

        With curved costs it does not, since a good start spares whole iterations.
        """
        staying = 0.0 if self._is_curved else self.newton_seconds(0)
        return SETTINGS.budget * (self.newton_seconds(columns) - staying)


def _opening() -> list[int]:
    """The steps of the stages that are shorter than the longest."""
    doubling = (SETTINGS.first_steps << stage for stage in count())
    return list(takewhile(lambda steps: steps < SETTINGS.most_steps, doubling))


def _interleaved(at: Array) -> Array:
    """Neighbouring columns often share a row, and then each addition of a product must wait for the last."""
    mixed = np.empty_like(at)
    half = (len(at) + 1) // 2
    mixed[::2], mixed[1::2] = at[:half], at[half:]
    return mixed
