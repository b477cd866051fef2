"""Sweeping away the roundoff on which a good point can fail. The test itself stays as strict as it is."""

import numpy as np

from pfgd_cli.model.rounding import ROUNDING
from pfgd_cli.model.terms.base import Values
from pfgd_cli.solver.certify.correction import Effort, corrected
from pfgd_cli.solver.certify.feasibility import Feasibility, feasibility
from pfgd_cli.solver.certify.forces import priced_sides
from pfgd_cli.solver.certify.optimality import Measure, measure
from pfgd_cli.solver.certify.repair.rows import cleaned_rows, on_edges
from pfgd_cli.solver.certify.tolerances import MOST_NOISE, SLIGHT, SUM_ERROR, SWEEPS
from pfgd_cli.solver.standard.form import Point, StandardForm
from pfgd_cli.support.arrays import Array, Index

__all__ = ["best_measure", "cleaned_rows"]

HOPELESS_GAP = 0.1  # what an optimum of 0 looks like from any other point


def best_measure(form: StandardForm, point: Point, tol: float, effort: Effort | None = None) -> Measure:
    """The measure of the point or, if it fails, of a cleaned copy that does better."""
    if form.blocks and form.comm.any((centred := _on_corners(form, point.x)) != point.x):
        found = _certified(form, Point(centred, point.y, point.normals), tol, effort)
        if found.error <= tol:
            return found
    best = _certified(form, point, tol, effort)
    if effort and effort.is_spent:
        return best
    rows = best.rows if best.residual <= tol else cleaned_rows(form, best.rows, tol)
    if rows.residual > tol:
        return best
    if best.error > tol:
        cleaned = _with_cleaned_prices(form, point, rows, tol, effort, rows is best.rows)
        best = min(best, cleaned, key=lambda found: found.error)
    nearly_zero = 0 < abs(best.objective - form.constant) <= tol * best.scale
    if nearly_zero or best.gap > HOPELESS_GAP:
        return _exact_zero(form, point, rows, tol, effort) or best
    return best


def _certified(
    form: StandardForm, point: Point, tol: float, effort: Effort | None, rows: Feasibility | None = None
) -> Measure:
    return _corrected_as_stored(form, measure(form, point, tol, rows), tol, effort)


def _corrected_as_stored(form: StandardForm, given: Measure, tol: float, effort: Effort | None) -> Measure:
    """A result holds neither the digits that rounding cuts off y nor a moved tangent, so it must pass without them."""
    found = corrected(form, given, tol, effort)
    if found.forces.tails is None:
        return found
    stored = corrected(form, measure(form, found.point, tol, found.rows), tol)
    return found if stored.gap <= tol else given


def _on_corners(form: StandardForm, x: Array) -> Array:
    """Methods see a 1-norm ball as rows, which put a variable at its centre only to within rounding."""
    x = x.copy()
    for block in form.blocks:
        if block.has_corners:
            centre = block.landmark()
            near = abs(x[block.index] - centre) <= ROUNDING * (block.length() + np.abs(centre))
            x[block.index] = np.where(near, centre, x[block.index])
    return x


def _with_cleaned_prices(
    form: StandardForm, point: Point, rows: Feasibility, tol: float, effort: Effort | None, tried: bool
) -> Measure:
    """While a variable has much to gain, the prices of its rows become 0. `tried`: these rows have failed as is."""
    y, sides = priced_sides(form, point.y)
    far = (abs(sides - rows.activity) > rows.parts) & (y != 0)  # such a side holds nothing, so its price is noise
    y[far] = 0
    best = found = measure(form, Point(rows.x, y, point.normals), tol, rows)
    if form.comm.any(far) or not tried:
        best = _corrected_as_stored(form, found, tol, effort)
    for _ in range(SWEEPS):
        if best.gap <= tol or effort and effort.is_spent:
            break
        blamed = (form.row_sizes(1.0 * (_real_losses(form, found) > tol * found.scale)) > 0) & (y != 0)
        if not form.comm.any(blamed):
            break
        worth, whole = (form.row_dot(abs(prices), rows.sizes) for prices in (y * blamed, y))
        if MOST_NOISE * found.scale < worth < whole / SWEEPS:
            break  # they are no noise, and the losses would only pass on to rows that the sweeps cannot all clear
        y = np.where(blamed, 0.0, y)
        found = measure(form, Point(rows.x, y, point.normals), tol, rows)
        best = min(best, _corrected_as_stored(form, found, tol, effort), key=lambda found: found.gap)
    return best


def _real_losses(form: StandardForm, found: Measure) -> Array:
    """Without those that a slight correction of the prices would remove."""
    slight = abs(found.slopes) <= SLIGHT * form.pieces.spread(found.forces.sizes)
    return form.pieces.sums(np.where(slight, 0.0, found.piece_losses))


def _exact_zero(
    form: StandardForm, point: Point, rows: Feasibility, tol: float, effort: Effort | None
) -> Measure | None:
    """The very point at which all terms vanish, if there is one. Only linear terms then need prices."""
    x = on_edges(form, _on_landmarks(form, rows.x), tol)
    met = cleaned_rows(form, feasibility(form, x, tol), tol)
    if met.residual > SUM_ERROR:
        return None
    there, magnitude = form.totals(met.x)
    if magnitude and there - form.totals(rows.x)[0] > HOPELESS_GAP * magnitude:  # the rows have made it far worse
        return None
    candidates = [Point(x, np.zeros(form.m), form.zero_normals())]
    if magnitude == 0:
        candidates.append(Point(x, point.y, point.normals))
    if any(block.is_endless for block in form.blocks):  # costs then pass through the rows and cones that are at 0
        candidates += [_held_by_cones(form, met.x, other) for other in (candidates[0], _where_zero(form, point, met))]
    measures = (_certified(form, exact, tol, effort, met) for exact in candidates)
    return next((found for found in measures if found.error <= tol), None)


def _where_zero(form: StandardForm, point: Point, rows: Feasibility) -> Point:
    normals = [normal * (rows.x[block.index] == 0) for block, normal in zip(form.blocks, point.normals, strict=True)]
    return Point(rows.x, point.y * (rows.sizes == 0), normals)


def _held_by_cones(form: StandardForm, x: Array, point: Point) -> Point:
    """Each cone takes up the straight costs and the prices that are left on its variables at 0."""
    left = form.matrix.tdot(point.y) - form.pieces.slope[: form.n]
    for block, normal in zip(form.blocks, point.normals, strict=True):
        left[block.index] -= normal
    normals = []
    for block, normal in zip(form.blocks, point.normals, strict=True):
        taken = left[block.index] * ((x[block.index] == 0) & block.is_endless)
        left[block.index] -= taken
        normals.append(normal + taken)
    return Point(x, point.y, normals)


def _on_landmarks(form: StandardForm, x: Array) -> Array:
    moved = x.copy()
    linear = [(index, term) for index, term in form.costs if not (term.smooth or term.kinks())]
    marks: list[tuple[Index, Values]] = [
        (index, np.where(term.first_slope() == 0, x[index], 0.0)) for index, term in linear
    ]
    marks += [(index, term.landmark()) for index, term in form.costs if term.smooth or term.kinks()]
    marks += [(block.index, block.landmark()) for block in form.blocks if block.is_cost]
    for index, mark in marks:
        moved[index] = np.where(x[index] != mark, mark, moved[index])
    return moved
