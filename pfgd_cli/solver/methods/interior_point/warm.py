"""Where an interior point starts, given the solution of a nearby problem."""

from dataclasses import dataclass

import numpy as np

from pfgd_cli.kernels.elementwise import ratio
from pfgd_cli.solver.methods.interior_point.barrier import Barrier
from pfgd_cli.solver.methods.interior_point.cones import StartingCones
from pfgd_cli.solver.methods.interior_point.settings import SETTINGS
from pfgd_cli.solver.methods.interior_point.start import inside_sets
from pfgd_cli.solver.methods.interior_point.state import Start
from pfgd_cli.solver.standard.form import Point
from pfgd_cli.support.arrays import Array


@dataclass(slots=True)
class Offset:
    """How far off an earlier solution now is, as the mu that each kind of its errors calls for."""

    point: Point
    v: Array
    size: Array
    reduced_cost: Array
    cost_scale: float
    of_costs: float
    of_rows: float
    reach: float  # the sizes by which a reduced cost of one cost scale moves a piece

    @property
    def mu(self) -> float:
        return float(max(self.of_costs, self.of_rows, SETTINGS.least_warm_mu * self.cost_scale))

    @property
    def is_of_costs(self) -> bool:
        return self.of_rows < SETTINGS.slight_rows * self.of_costs


def offset_of(barrier: Barrier, point: Point) -> Offset | None:
    """None if it is so far off that a cold start is faster."""
    form, pieces, bounds = barrier.form, barrier.pieces, barrier.bounds
    v = pieces.nearest(point.x)
    size = np.minimum(barrier.unit + abs(v), pieces.upper - pieces.lower)
    inside = SETTINGS.least_margin * size
    gradient, curvature = pieces.derivatives(np.clip(v, pieces.lower + inside, pieces.upper - inside))
    gradient[bounds.fixed] = 0
    price = form.matrix.tdot(point.y)
    for block, normal in zip(form.blocks, point.normals, strict=True):
        price[block.index] -= block.gradient(point.x) if block.is_smooth else normal
    reduced_cost = gradient - pieces.spread(price)

    # What is at stake for a variable in play. Most of those at rest are far too dear ever to move by their size.
    row_sizes = form.row_sizes(point.x)
    turnover = abs(gradient) @ abs(v) + abs(point.y[form.counted]) @ row_sizes[form.counted]
    turnover, in_play = barrier.comm.sums(turnover, np.count_nonzero((v > pieces.lower) & (v < pieces.upper)))
    cost_scale = barrier.cost_scale(abs(gradient) + abs(reduced_cost), np.zeros(len(v)), size)
    if turnover > 0:
        cost_scale = max(turnover / max(in_play, 1), SETTINGS.least_gap_scale * cost_scale)

    row_sizes += SETTINGS.least_row_size * barrier.scaling.rows
    off = ratio(abs(form.row_lower - form.activity(point.x)), row_sizes)[form.counted]
    room = np.minimum(np.where(reduced_cost > 0, v - pieces.lower, pieces.upper - v), size)
    wrong = np.fmin(abs(reduced_cost) * room, reduced_cost**2 / curvature)
    each = wrong / pieces.spread(np.maximum(form.matrix.column_counts(), 1))  # a column's rows share its error
    reaches = np.fmin(SETTINGS.curved_reach * cost_scale / (curvature * size**2), SETTINGS.costs_reach)
    sums = each @ wrong, wrong.sum(), wrong @ np.log(np.fmax(reaches, 1)), off @ off, off.sum(), len(off)
    wrong_squares, all_wrong, reach_logs, off_squares, all_off, rows = barrier.comm.sums(*sums)
    if max(ratio(all_wrong, turnover), ratio(all_off, rows)) > SETTINGS.farthest_start:
        return None
    # Roots of mean squares, or higher, since the worst few decide how long the first steps are.
    rows_distance = (ratio(off_squares, all_off) * np.sqrt(ratio(off_squares, rows))) ** 0.5
    of_costs = SETTINGS.warm_mu * np.sqrt(wrong_squares / max(in_play, 1))
    of_rows = cost_scale / 2 * rows_distance
    reach = np.exp(ratio(reach_logs, all_wrong))
    reach *= (SETTINGS.rows_reach / reach) ** ratio(of_rows, of_rows + of_costs)
    return Offset(point, v, size, reduced_cost, cost_scale, of_costs, of_rows, reach)


def lifted_start(barrier: Barrier, offset: Offset) -> Start:
    """Each end gets the pair with s z = mu for which s − z, in like units, is as it was."""
    pieces, bounds = barrier.pieces, barrier.bounds
    point, v, mu, cost_scale = offset.point, offset.v, offset.mu, offset.cost_scale
    s = bounds.ends.distances(v)
    scale = offset.reach * bounds.pick(offset.size) ** 2 / cost_scale
    toward = np.maximum(bounds.pick(offset.reduced_cost, -1), 0)
    difference = s - scale * toward
    root = np.sqrt(difference**2 + 4 * scale * mu)
    lifted = np.where(difference > 0, (root + difference) / 2, 2 * scale * mu / (root - difference))
    if cones := barrier.blocks and StartingCones(barrier):
        compliance = offset.reach * (barrier.scaling.columns + abs(point.x)) ** 2 / cost_scale
        v = cones.inside(v, point.x, np.sqrt(compliance * mu), point.normals, mu)
    v = inside_sets(barrier, bounds.inside(v, lifted * (lifted > 2 * s)))
    z = np.maximum(bounds.products_at(mu) / bounds.ends.distances(v), toward)
    return Start(v, point.y.copy(), z, mu, cost_scale, cones.centred(pieces.assemble(v), mu) if cones else [])
