"""Points on the path of the last cold run, from which later solves may go on (Gondzio, 1998).

They are well centred. An optimum that is pushed back inside its bounds is not, and nor are the iterates from there.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from pfgd_cli.solver.methods.interior_point.barrier import Barrier
from pfgd_cli.solver.methods.interior_point.settings import SETTINGS
from pfgd_cli.solver.methods.interior_point.state import Start, State
from pfgd_cli.solver.methods.interior_point.warm import Offset, offset_of
from pfgd_cli.solver.standard.form import Point, StandardForm
from pfgd_cli.support.arrays import Array
from pfgd_cli.support.retained import keep, recalled, retain


@dataclass(slots=True)
class _Waypoint:
    start: Start
    distances: Array


@dataclass(slots=True)
class ColdPath:
    waypoints: list[_Waypoint] = field(default_factory=list)
    end: Point | None = None

    def note(self, state: State, gap: float) -> None:
        """Hears of each iterate. It is retained once it has got near an optimum."""
        if gap < SETTINGS.last_waypoint:
            self.end = state.point()
            retain(*_place(state.barrier), self)
        elif gap < 1 and not (self.waypoints and SETTINGS.waypoint_spacing * state.mu > self.waypoints[-1].start.mu):
            start = Start(state.v, state.y, state.z.copy(), state.mu, state.cost_scale, [])
            self.waypoints.append(_Waypoint(start, state.s.copy()))


def resumed(barrier: Barrier, offset: Offset) -> Start | None:
    """The waypoint that suits how far off the path's end now is, unless the start with that `offset` is much nearer.

    Only after a change of the costs: new sides jam the steps from a point that has been placed without regard to them.
    """
    path = recalled(*_place(barrier))
    if barrier.comm.any(path is None or not path.waypoints) or not offset.is_of_costs:
        return None
    if (of_end := offset_of(barrier, path.end)) is None or not of_end.is_of_costs:
        return None
    mu = SETTINGS.waypoint_mu * of_end.mu
    best = min(path.waypoints, key=lambda waypoint: abs(math.log(waypoint.start.mu / mu)))
    if not mu / SETTINGS.waypoint_spacing < best.start.mu < offset.mu:
        return None
    v = barrier.bounds.inside(best.start.v, best.distances / 2)  # the bounds may have moved
    return replace(best.start, v=v, z=best.start.z.copy())


def keep_path(form: StandardForm) -> None:
    """For a later solve, even if this one ends before it needs a barrier."""
    keep(_slot(form))


def _slot(form: StandardForm) -> tuple:
    return "path", form.matrix.shape


def _place(barrier: Barrier) -> tuple[tuple, tuple]:
    """The slot and the inputs under which a path is retained."""
    ends = barrier.bounds.ends
    return _slot(barrier.form), (barrier.form.matrix, ends.pieces, ends.split, np.asarray(ends.piece))
