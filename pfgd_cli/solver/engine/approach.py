"""The search for a limit that is only approached, as in a logistic fit to classes that a plane separates."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import TypeAlias

import numpy as np

from pfgd_cli.model.rounding import ROUNDING
from pfgd_cli.model.sets import LogSumExp
from pfgd_cli.model.terms import Hinge
from pfgd_cli.solver.certify.limits import Tails, fading_ray
from pfgd_cli.solver.certify.optimality import Measure
from pfgd_cli.solver.certify.repair.limits import at_limit, rows_left_behind
from pfgd_cli.solver.standard.form import Point, Scaling, StandardForm
from pfgd_cli.solver.standard.pieces import Costs
from pfgd_cli.support.arrays import Array, expand
from pfgd_cli.support.lazy import lazy

Solutions: TypeAlias = Callable[[StandardForm, Scaling, str], Iterator[tuple[Point, bool]]]

FADED = 1e-4  # of the tails' height: an objective that has fallen so far is probably on its way to 0
RUNNING_AWAY = 1e5  # typical sizes; within them, a ray should move every variable that can fade by at least one
LEAST_MOVE = 1e-3  # typical sizes, in such a ray
TRIES = 5  # points of a helping problem that are tried as a proof


@dataclass
class Limit:
    measure: Measure
    ray: Array


class Approach:
    def __init__(self, form: StandardForm, scaling: Scaling, tol: float, solutions: Solutions) -> None:
        self._form = form
        self._scaling = scaling
        self._tol = tol
        self._solutions = solutions
        # Only a cost that is neither straight nor quadratic can level out.
        is_curved = not form.costs.is_quadratic or bool(form.blocks and self._has_soft_maxima)
        self._possible = form.comm.any(is_curved) and form.comm.any(self._tails.direction)
        self._height = self._tails.height(self._tails.start, self._tails.direction) if self._possible else 0.0
        self._searched = False

    @property
    def _has_soft_maxima(self) -> bool:
        return any(isinstance(block, LogSumExp) for block in self._form.blocks)

    @lazy
    def _tails(self) -> Tails:
        return Tails(self._form)

    def is_due(self, objective: float, is_slow: bool) -> bool:
        """Whether it is time to search: the run is slow, or the objective has all but faded."""
        if not self._possible or self._searched:
            return False
        return is_slow or abs(objective - self._form.constant) < FADED * self._height

    def limit(self, latest: Callable[[], Point]) -> Limit | None:
        """A point that passes, for a run that has not found one. The search is made once."""
        if not self._possible or self._searched:
            return None
        self._searched = True
        point = latest()
        # Without sides or centres to speak of, the point is itself a ray, and all that it leaves unchanged is 0.
        if (ray := fading_ray(self._form, self._tails, point.x)) is not None and (found := self._along(ray, point)):
            return found
        if (ray := self._widest_ray(self._tails.direction != 0)) is None:
            return None
        rest = islice(self._solutions(self._without(ray), self._scaling, "limit"), TRIES)
        return next(filter(None, (self._along(ray, other) for other, _ in rest)), None)

    def ray_beyond(self, found: Measure) -> Array | None:
        """For a point that has passed: a ray along which it still improves. Only a tail without a price can."""
        if not self._possible:
            return None
        prices = self._form.matrix.tdot(found.point.y) if self._tails.soft_maxima else found.forces.net
        unpriced = (self._tails.direction != 0) & (abs(prices) <= ROUNDING * self._tails.steepness)
        if not self._form.comm.any(unpriced):
            return None
        ray = fading_ray(self._form, self._tails, found.point.x)
        return self._widest_ray(unpriced) if ray is None else ray

    def _along(self, ray: Array, point: Point) -> Limit | None:
        found = at_limit(self._form, self._tails, point, ray, self._tol)
        return Limit(found, ray) if found.error <= self._tol else None

    def _widest_ray(self, may_fade: Array) -> Array | None:
        """Each variable that fades earns the same for its first step and nothing more, so all that can will move."""
        form, tails, units = self._form, self._tails, self._scaling.columns
        direction = np.where(may_fade, tails.direction, 0.0)
        movable = may_fade | (tails.direction == 0)
        reward = Hinge(center=direction * units, below=(direction > 0) / units, above=(direction < 0) / units)
        cone = replace(
            form,
            costs=Costs([(slice(0, form.n), reward)], form.n),
            blocks=[],
            constant=0.0,
            lower=np.where(movable & tails.level_down, -RUNNING_AWAY * units, 0.0),
            upper=np.where(movable & tails.level_up, RUNNING_AWAY * units, 0.0),
            row_lower=np.where(np.isfinite(form.row_lower), 0.0, -np.inf),
            row_upper=np.where(np.isfinite(form.row_upper), 0.0, np.inf),
        )
        for point, _ in islice(self._solutions(cone, self._scaling, "ray"), TRIES):
            ray = np.where((abs(point.x) > LEAST_MOVE * units) | ~may_fade & (tails.direction == 0), point.x, 0.0)
            if not form.comm.any(tails.fading(ray)):
                return None
            for candidate in (ray, np.where(abs(ray) > LEAST_MOVE * units, ray, 0.0)):
                if (found := fading_ray(form, tails, candidate)) is not None:
                    return found
        return None

    def _without(self, ray: Array) -> StandardForm:
        """The problem at the ray's end: without the costs and bounds of what moves, and the rows left behind."""
        form, still = self._form, np.flatnonzero(ray == 0)
        terms = [(still[expand(index)], term) for index, term in form.costs.take(still)]
        gone = rows_left_behind(form, ray)
        return replace(
            form,
            costs=Costs(terms, form.n),
            blocks=[
                block.without(ray[block.index] != 0) if isinstance(block, LogSumExp) else block for block in form.blocks
            ],
            lower=np.where(ray == 0, form.lower, -np.inf),
            upper=np.where(ray == 0, form.upper, np.inf),
            row_lower=np.where(gone, -np.inf, form.row_lower),
            row_upper=np.where(gone, np.inf, form.row_upper),
        )
