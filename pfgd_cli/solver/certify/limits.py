"""An optimum that is only approached: along some ray, costs such as exp(−x) keep falling towards a limit."""

from dataclasses import replace

import numpy as np

from pfgd_cli.kernels.elementwise import ratio
from pfgd_cli.model.rounding import HORIZON, ROUNDING
from pfgd_cli.model.sets import LogSumExp
from pfgd_cli.solver.certify.optimality import Measure
from pfgd_cli.solver.certify.ranges import reach_of
from pfgd_cli.solver.certify.rays import corrected_ray, ray_slopes
from pfgd_cli.solver.certify.tolerances import CANCELLED
from pfgd_cli.solver.standard.form import StandardForm
from pfgd_cli.support.arrays import Array


class Tails:
    """The directions in which each variable's cost levels out, and those in which it never quite does."""

    def __init__(self, form: StandardForm) -> None:
        self._form = form
        left, right, falling = ray_slopes(form)
        self.level_down, self.level_up = left == 0, (right == 0) & ~falling
        self.soft_maxima = [block for block in form.blocks if isinstance(block, LogSumExp)]
        for block in form.blocks:
            self.level_up[block.index] = False
            self.level_down[block.index] &= isinstance(block, LogSumExp)
        self.direction = np.zeros(form.n)  # ±1 where the cost fades
        self.start = np.zeros(form.n)  # where that tail begins
        self.steepness = np.zeros(form.n)  # the slope's magnitude there
        self._lengths = np.ones(form.n)
        smooth = np.zeros(form.n, bool)
        for index, term in form.costs:
            smooth[index] |= term.smooth
        if form.comm.any(smooth & (self.level_down | self.level_up)):
            self._find_tails()
        for block in self.soft_maxima:  # an entry that falls fades beside one that stays
            fades = self.level_down[block.index]
            self.direction[block.index[fades]] = -1
            self.steepness[block.index[fades]] += block.spread(block.weight)[fades]

    def _find_tails(self) -> None:
        """A tail begins one length beyond the term's centre and the kinks: the term's own length, or the rows'."""
        form, pieces = self._form, self._form.pieces
        marks, lengths = np.zeros((2, form.n))
        for index, term in form.costs:
            if term.smooth:
                marks[index] = term.landmark()
                lengths[index] = np.maximum(lengths[index], term.length())
        if form.comm.any((lengths == 0) & (self.level_down | self.level_up)):
            lengths = np.where(lengths > 0, lengths, reach_of(form, abs(np.clip(0, form.row_lower, form.row_upper))))
        self._lengths = np.where(lengths > 0, lengths, 1.0)
        for sign, level, ends in ((-1, self.level_down, pieces.upper), (1, self.level_up, pieces.lower)):
            start = sign * (np.maximum(sign * marks, pieces.sums(sign * ends, np.maximum)) + self._lengths)
            slopes = sign * pieces.sums(sign * pieces.slope, np.maximum) + form.costs.derivatives(start)[0]
            fades = level & (sign * slopes < 0)
            self.direction[fades], self.start[fades], self.steepness[fades] = sign, start[fades], abs(slopes[fades])

    def fading(self, ray: Array) -> Array:
        return ray * self.direction > 0

    def are_followed_by(self, ray: Array) -> bool:
        """Whether some cost fades along the ray, and none rises in the end."""
        rising = (ray > 0) & ~self.level_up | (ray < 0) & ~self.level_down
        sinks = [(block.far_values(ray) < 0).any() for block in self.soft_maxima]  # then there is no limit
        return not self._form.comm.any(rising.any() or any(sinks)) and self._form.comm.any(self.fading(ray))

    def limits(self, x: Array, ray: Array) -> Array:
        """Each variable's cost at the ray's end."""
        return self._form.costs.values(x + np.sign(ray) * HORIZON * self._lengths)

    def block_limits(self, x: Array, ray: Array) -> Array:
        """Each block's cost at the ray's end; with a ray of 0, at x."""
        far = x + np.sign(ray) * HORIZON
        return np.concatenate([np.zeros(0), *(block.values(far) for block in self._form.blocks)])

    def height(self, x: Array, ray: Array) -> float:
        """How far the costs that fade along the ray fall, from where their tails begin."""
        fading = self.fading(ray)
        falls = self._form.costs.values(np.where(fading, self.start, x)) - self.limits(x, ray)
        total = falls[fading].sum()
        for block in self.soft_maxima:
            total += block.weight @ np.log1p(block.sums(fading[block.index] * np.exp(-1)))
        return float(self._form.comm.sum(total))


def fading_ray(form: StandardForm, tails: Tails, ray: Array) -> Array | None:
    """The ray or one nearby, if the rows allow it and the objective falls along it for ever, but not without limit."""
    return corrected_ray(form, ray, lambda _, ray: tails.are_followed_by(ray))


def towards_limit(form: StandardForm, tails: Tails, found: Measure, ray: Array, tol: float) -> Measure:
    """Where nothing is left of the objective but the tails of a `fading_ray`, the gap is relative to their height.

    The ray shows that the infimum has no part of those tails, so none is small only beside its weight. All else must
    be at its least to within rounding.
    """
    if found.gap <= tol:
        return found
    x, fading = found.rows.x, tails.fading(ray)
    height, values, losses = tails.height(x, ray), abs(form.costs.values(x)), found.losses
    ends = tails.block_limits(x, ray)
    blocks, block_tails = abs(ends).sum(), form.comm.sum((tails.block_limits(x, 0 * ray) - ends).sum())
    moving = ray != 0
    left, lost, tail = form.comm.sums(
        np.where(moving, abs(tails.limits(x, ray)), values)[form.lower < form.upper].sum() + blocks,
        losses[~fading].sum(),
        losses[fading].sum(),
    )
    if not (np.isfinite(height) and left + lost + found.rest - block_tails <= ROUNDING * height):
        return found
    scale = max(found.scale, CANCELLED * height)
    return replace(found, scale=scale, gap=float(ratio(lost + tail + found.rest, scale)))
