"""A bound from prices that are all but feasible.

A slope of 1e-12 on a variable that can move without limit proves nothing: beside a nearly parallel column, it may pay
over a very long way. So such slopes are not excused but removed, by moving the prices, and the bound is taken there.
"""

import math
from dataclasses import dataclass

import numpy as np

from pfgd_cli.kernels.elementwise import times
from pfgd_cli.solver.certify.forces import far_slopes
from pfgd_cli.solver.certify.optimality import Measure, heavy_losses, measure, measure_at
from pfgd_cli.solver.certify.projection import Limits, Stakes, projected, scaled_within
from pfgd_cli.solver.certify.ranges import reach_of
from pfgd_cli.solver.certify.tolerances import LONG, ROUNDS, SLIGHT
from pfgd_cli.solver.standard.form import Point, StandardForm
from pfgd_cli.support.arrays import Array


@dataclass
class Effort:
    """What the search for one point's prices may still spend. A projection costs as much as several iterations."""

    projections: float = math.inf

    @property
    def is_spent(self) -> bool:
        """Whether one more was wanted than was allowed."""
        return self.projections < 0

    def allows_projection(self) -> bool:
        self.projections -= 1
        return not self.is_spent


def corrected(form: StandardForm, found: Measure, tol: float, effort: Effort | None = None) -> Measure:
    """The measure of the same x at nearby prices that close the gap; `found` itself if none are needed or found."""
    trial = found
    for step in range(ROUNDS):
        if trial.gap <= tol or trial.residual > tol:
            break
        heavy = _removable_losses(form, trial, tol)
        if heavy is None:
            break
        limits = _limits(form, trial, heavy)
        moved = scaled_within(trial.forces, limits, tol) if step == 0 else None
        if moved is None:
            if effort and not effort.allows_projection():
                break
            moved = projected(trial.forces, limits, Stakes(trial.scale, found.rows.sizes), trial.forces.tails is None)
        if moved.tails is not None:  # mostly the prices pass as they are stored, without those digits
            stored = measure(form, Point(found.rows.x, moved.y, moved.blocks), tol, found.rows)
            if stored.gap <= tol:
                return stored
        trial = measure_at(form, found.rows, moved.y, moved.blocks, tol, moved.tails)
    return trial if trial.gap <= tol else found


def _removable_losses(form: StandardForm, found: Measure, tol: float) -> Array | None:
    """The pieces that lose much by a slight slope, or beyond the size of their rows; None unless all else is well."""
    pieces, slopes, allowed = form.pieces, abs(found.slopes), tol * found.scale
    if not found.rest <= allowed or (heavy := heavy_losses(form, found.piece_losses, allowed)) is None:
        return None
    real = ~(slopes <= SLIGHT * pieces.spread(found.forces.sizes))
    losses = np.where(heavy & ~real, 0.0, found.piece_losses)
    if (needed := pieces.sums(heavy & real, np.logical_or)).any():
        distances = np.maximum(abs(found.rows.x), reach_of(form, found.rows.sizes, needed))
        losses = np.where(heavy, np.fmin(losses, times(slopes, pieces.spread(distances))), losses)
    return losses < found.piece_losses if form.comm.sum(losses.sum()) + found.rest <= allowed else None


def _limits(form: StandardForm, found: Measure, heavy: Array) -> Limits:
    """The slopes at infinity, those of long straight pieces, and those at x where a curve is too flat to hold it."""
    pieces, net = form.pieces, found.forces.net
    floor, ceiling = far_slopes(form)
    reach = np.full(form.n, np.inf) if found.reach is None else found.reach
    sizes = found.forces.sizes
    confined = np.isfinite(reach) & (times(reach, sizes) <= LONG * found.scale) & ~pieces.sums(heavy, np.logical_or)
    beyond = pieces.spread((net < floor) | (net > ceiling))

    v = pieces.nearest(found.rows.x)
    slopes, curvatures = pieces.derivatives(v)
    straight, pulled = curvatures == 0, heavy & ~(beyond & (curvatures != 0))
    length = LONG * found.scale / pieces.spread(sizes)
    rising = straight & (pieces.upper - v > length) | pulled & (found.slopes < 0)
    falling = straight & (v - pieces.lower > length) | pulled & (found.slopes > 0)
    ceiling = np.minimum(ceiling, pieces.sums(np.where(rising, slopes, np.inf), np.minimum))
    floor = np.maximum(floor, pieces.sums(np.where(falling, slopes, -np.inf), np.maximum))
    return Limits(np.where(confined, -np.inf, floor), np.where(confined, np.inf, ceiling))
