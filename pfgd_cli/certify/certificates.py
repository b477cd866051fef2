"""The proofs of `infeasible` and `unbounded`."""

import numpy as np

from pfgd_cli.arrays import Array, times
from pfgd_cli.certify.optimality import priced_sides
from pfgd_cli.model.sets import Ball, Norm2, QuadraticForm
from pfgd_cli.model.sets.custom import BarrierSet
from pfgd_cli.standard.form import Point, StandardForm

ETA = 1e-9
ROUNDS = 30


def _prices(form: StandardForm, y: Array, normals: list[Array]) -> tuple[Array, Array]:
    """g = Aᵀy less the balls' normals, with 0 where it is rounding; and the balls' supports."""
    price, size, supports = form.matrix.tdot(y), form.matrix.abs_tdot(abs(y)), [np.zeros(0)]
    for block, normal in zip(form.blocks, normals, strict=True):
        if isinstance(block, Ball):
            price[block.index] -= normal
            size[block.index] += abs(normal)
            supports += [normal * block.center, block.radius * block.dual_lengths(normal)]
    return np.where(abs(price) <= ETA * size, 0.0, price), np.concatenate(supports)


def proves_infeasible(form: StandardForm, y: Array, normals: list[Array]) -> bool:
    """Farkas: the rows, added with the weights y, ask for more than the bounds and balls can give."""
    if form.comm.any(form.lower > form.upper):
        return True
    margin, magnitude = farkas_margin(form, y, normals)
    return bool(margin > ETA * magnitude)


def farkas_margin(form: StandardForm, y: Array, normals: list[Array]) -> tuple[float, float]:
    """By how much they do, and the sum of the magnitudes of that number's parts."""
    y, sides = priced_sides(form, y)
    price, supports = _prices(form, y, normals)
    given = times(price, np.where(price > 0, form.upper, form.lower))
    parts = np.concatenate([(y * sides)[form.counted], -given, -supports])
    margin, magnitude = form.comm.sums(parts.sum(), abs(parts).sum())
    return margin, magnitude


def cleaned_farkas(form: StandardForm, point: Point) -> Point | None:
    """The point's prices as a proof of infeasibility, without the dust that spoils it; None if they are none."""
    y = priced_sides(form, point.y)[0]
    for _ in range(ROUNDS):
        if proves_infeasible(form, y, point.normals):
            return Point(point.x, y, point.normals)
        price = _prices(form, y, point.normals)[0]
        given = abs(times(price, np.where(price > 0, form.upper, form.lower)))
        asked = form.row_dot(abs(y), abs(priced_sides(form, y)[1]))
        spoiling = np.isinf(given) if form.comm.any(np.isinf(given)) else given > 1e6 * asked
        blamed = (form.row_sizes(1.0 * spoiling) > 0) & (y != 0)
        if not form.comm.any(blamed):
            break
        y = np.where(blamed, 0.0, y)
    return None


def far_slopes(form: StandardForm) -> tuple[Array, Array, Array]:
    """Each variable's slope at −∞ and at +∞, infinite where it may not go, and where its cost falls forever."""
    pieces, falling = form.pieces, np.zeros(form.n, bool)
    left, right = pieces.slope[: form.n].copy(), pieces.slope[: form.n].copy()
    for owners, span in pieces.layers:
        right[owners] = pieces.slope[span]
    for index, term in form.costs:
        low, high = term.far_slopes()
        left[index] += low
        right[index] += high
        falling[index] |= term.falls_forever()
    bounded_below, bounded_above = np.isfinite(form.lower), np.isfinite(form.upper)
    for block in form.blocks:
        if isinstance(block, Ball | BarrierSet):
            bounded_below[block.index] = bounded_above[block.index] = True
    return np.where(bounded_below, -np.inf, left), np.where(bounded_above, np.inf, right), falling


def _blocking_rows(form: StandardForm, ray: Array) -> Array:
    change, allowed = form.activity(ray), ETA * form.row_sizes(ray)
    return (change > allowed) & np.isfinite(form.row_upper) | (change < -allowed) & np.isfinite(form.row_lower)


def proves_unbounded(form: StandardForm, ray: Array) -> bool:
    """From any feasible point, the objective falls without limit along the ray."""
    left, right, falling = far_slopes(form)
    parts, curved = [times(np.where(ray > 0, right, left), ray)], False
    for block in form.blocks:
        if isinstance(block, Norm2):
            parts.append(block.weight * block.norms(ray[block.index]))
        elif isinstance(block, QuadraticForm):
            curved |= (abs(block.Q @ ray[block.index]) > ETA * (abs(block.Q) @ abs(ray[block.index]))).any()
    slopes = np.concatenate(parts)
    slope, magnitude = form.comm.sums(slopes.sum(), abs(slopes).sum())
    if form.comm.any(_blocking_rows(form, ray).any() or curved or not np.isfinite(ray).all()):
        return False
    slowly = form.comm.any(falling & (ray > 0))
    return bool(np.isfinite(slope) and (slope < -ETA * magnitude or slowly and slope <= 1e-15 * magnitude))


def cleaned_ray(form: StandardForm, ray: Array) -> Array | None:
    for _ in range(ROUNDS):
        if proves_unbounded(form, ray):
            return ray
        dust = (form.matrix.abs_tdot(1.0 * _blocking_rows(form, ray)) > 0) & (ray != 0)
        if not form.comm.any(dust):
            break
        ray = np.where(dust, 0.0, ray)
    return None
