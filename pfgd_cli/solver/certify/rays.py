"""The proof of `unbounded`."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from pfgd_cli.kernels.elementwise import ratio, times
from pfgd_cli.linalg.matrix.columns import Columns, rounding_of
from pfgd_cli.model.sets import Cone
from pfgd_cli.solver.certify.forces import far_slopes
from pfgd_cli.solver.certify.least_change import least_column_change
from pfgd_cli.solver.certify.projection import HELD_MARGIN, LATER_GOAL
from pfgd_cli.solver.certify.tolerances import LAST_DIGITS, MOST_ROUNDOFF, ROUNDS, SLIGHT
from pfgd_cli.solver.standard.form import StandardForm, over_columns
from pfgd_cli.support.arrays import Array

Q_ROUNDING = 8  # times an entry's: Q is itself a sum of products, as a rule


def ray_slopes(form: StandardForm) -> tuple[Array, Array, Array]:
    """Each variable's slope at −∞ and at +∞, infinite where it may not go, and where its cost falls forever."""
    left, right = far_slopes(form)
    falling = np.zeros(form.n, bool)
    for index, term in form.costs:
        falling[index] |= term.falls_forever()
    for block in form.blocks:
        if not (block.is_cost or block.is_endless):
            left[block.index] = -np.inf
            right[block.index] = np.inf
    return left, right, falling


class _Changes:
    """What a ray does to the rows; to those of each Q, which must stay as they are; and to the cones' gauges."""

    def __init__(self, form: StandardForm, ray: Array) -> None:
        self.moving = np.flatnonzero(ray)
        own = [(block, block.hessian()) for block in form.blocks if block.is_smooth]
        level = sum(Q.shape[0] for _, Q in own)
        own += [(block, _tangents(block, ray)) for block in form.blocks if isinstance(block, Cone)]
        below = [over_columns(rows, block.index, form.n)[:, self.moving] for block, rows in own]
        self.columns = Columns(form.matrix, self.moving, below)
        self.values = self.columns.accurate_dot(ray[self.moving], form.comm, form.shared)
        self.sizes = np.concatenate([form.row_sizes(ray), *(abs(rows) @ abs(ray[self.moving]) for rows in below)])
        curved = np.ones(len(self.sizes) - form.m, bool)
        self.capped = np.append(np.isfinite(form.row_upper), curved)
        self.floored = np.append(np.isfinite(form.row_lower), np.arange(len(curved)) < level)
        self.rounding = rounding_of(form.matrix) * np.append(np.ones(form.m), Q_ROUNDING * curved)

    def blocking(self, excused: float = 0.0) -> Array:
        allowed = np.maximum(self.rounding, excused) * self.sizes
        return ~(self.values <= allowed) & self.capped | ~(self.values >= -allowed) & self.floored


def _tangents(cone: Cone, ray: Array) -> Any:
    """A row for each block. A gauge is homogeneous, so its gradient times the ray is its value."""
    size = len(cone.index)
    entries = cone.gauges(ray[cone.index])[2], np.arange(size), cone.edges
    return sp.csr_array(entries, shape=(len(cone.sizes), size))


def falls_without_limit(form: StandardForm, ray: Array) -> bool:
    """Whether the objective does so along the ray, and the bounds and sets let it."""
    left, right, falling = ray_slopes(form)
    parts = [times(np.where(ray > 0, right, left), ray), *(block.far_values(ray) for block in form.blocks)]
    slopes = np.concatenate(parts)
    slope, magnitude = form.comm.sums(slopes.sum(), abs(slopes).sum())
    falls_linearly = slope < -MOST_ROUNDOFF * magnitude
    falls_slowly = form.comm.any(falling & (ray > 0)) and slope <= LAST_DIGITS * magnitude
    return bool(np.isfinite(slope) and (falls_linearly or falls_slowly))


def proves_unbounded(form: StandardForm, ray: Array) -> bool:
    """From any feasible point, the objective falls without limit along the ray, or along one nearby."""
    return corrected_ray(form, ray) is not None


def with_misfits(form: StandardForm, ray: Array) -> Iterator[Array]:
    """A ray of the user's variables with the residuals following along: wherever they can, and where they must."""
    whole = np.append(ray, np.zeros(form.n - len(ray)))
    changes = _Changes(form, whole)
    for excused in (0.0, SLIGHT):
        followed = whole.copy()
        followed[form.residual_columns] = np.where(changes.blocking(excused), changes.values, 0.0)[form.residual_rows]
        yield followed


def corrected_ray(
    form: StandardForm, ray: Array, serves: Callable[[StandardForm, Array], bool] = falls_without_limit
) -> Array | None:
    """The ray or one nearby, if it `serves` and every row allows it to the last digit."""
    for _ in range(ROUNDS):
        if form.comm.any(~np.isfinite(ray)) or not serves(form, ray):
            return None
        changes = _Changes(form, ray)
        if not form.comm.any(changes.blocking()):
            return ray
        if form.comm.any(changes.blocking(SLIGHT)):
            return None
        ray = _projected(form, ray, changes)
    return None


def _projected(form: StandardForm, ray: Array, changes: _Changes) -> Array:
    """The nearest ray, entry by entry, that keeps level the rows that this one all but keeps level."""
    worst = form.comm.max(ratio(abs(changes.values), changes.sizes)[changes.blocking()].max(initial=0))
    held = (changes.capped | changes.floored) & (abs(changes.values) <= HELD_MARGIN * worst * changes.sizes)
    weights, units = ratio(held & (changes.sizes > 0), changes.sizes), abs(ray[changes.moving])
    B = changes.columns.product(weights, units)
    shares = least_column_change(form, B, -weights * changes.values, LATER_GOAL * rounding_of(form.matrix))
    moved = ray[changes.moving] + units * shares
    ray = ray.copy()
    ray[changes.moving] = np.where(abs(moved) <= SLIGHT * units, 0.0, moved)
    return ray
