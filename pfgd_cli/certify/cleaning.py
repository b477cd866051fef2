"""Sweeping away the dust on which a good point can fail. The test itself stays as strict as it is."""

import numpy as np

from pfgd_cli.arrays import Array, Index
from pfgd_cli.certify.feasibility import ROUNDING, Feasibility, feasibility, reach_of
from pfgd_cli.certify.optimality import Measure, measure, priced_sides
from pfgd_cli.model.sets import Norm2, QuadraticForm
from pfgd_cli.model.terms.base import Values
from pfgd_cli.standard.form import Point, StandardForm

ROUNDS = 30


def best_measure(form: StandardForm, point: Point, tol: float) -> Measure:
    """The measure of the point or, if it fails, of a cleaned copy that does better."""
    raw = measure(form, point, tol)
    if raw.error <= tol:
        return raw
    rows = cleaned_rows(form, raw.rows, tol)
    if rows.residual > tol:
        return raw
    best = min(raw, _with_cleaned_prices(form, point, rows, tol), key=lambda found: found.error)
    if best.error > tol and best.gap > 0.1:
        # If all terms vanish at the optimum, the gap is relative to nothing, and only that very point passes.
        for reach in (1e-9 * np.maximum(abs(rows.x), reach_of(form, rows.sizes)), np.full(form.n, np.inf)):
            exact = Point(_on_landmarks(form, rows.x, reach), np.zeros(form.m), form.zero_normals())
            met = cleaned_rows(form, feasibility(form, exact.x, tol), tol)
            if met.residual <= 10 * ROUNDING and (found := measure(form, exact, tol, met)).error <= tol:
                return found
    return best


def cleaned_rows(form: StandardForm, rows: Feasibility, tol: float) -> Feasibility:
    """While a row whose sides admit 0 fails, its variables become 0 where their bounds allow."""
    admits_zero = (form.row_lower <= 0) & (form.row_upper >= 0)
    may_vanish, found = (form.lower <= 0) & (form.upper >= 0), rows
    for _ in range(ROUNDS):
        failing = found.violations > tol
        if not form.comm.any(failing) or form.comm.any(failing & ~admits_zero):
            break
        dust = may_vanish & (form.matrix.abs_tdot(1.0 * failing) > 0) & (found.x != 0)
        if not form.comm.any(dust):
            break
        found = feasibility(form, np.where(dust, 0.0, found.x), tol)
    return found if found.residual < rows.residual else rows


def _with_cleaned_prices(form: StandardForm, point: Point, rows: Feasibility, tol: float) -> Measure:
    y, sides = priced_sides(form, point.y)
    y[abs(sides - rows.activity) > 10 * rows.parts] = 0
    best = found = measure(form, Point(rows.x, y, point.normals), tol, rows)
    for _ in range(ROUNDS):
        blamed = (form.row_sizes(1.0 * (found.losses > tol * found.scale)) > 0) & (y != 0)
        if found.gap <= tol or not form.comm.any(blamed):
            break
        y = np.where(blamed, 0.0, y)
        found = measure(form, Point(rows.x, y, point.normals), tol, rows)
        best = min(best, found, key=lambda found: found.gap)
        over_own_size = abs(found.slopes[: form.n] * rows.x)
        losses = np.where(np.isfinite(found.losses), found.losses, over_own_size)
        if form.comm.sum(losses[np.isfinite(losses)].sum()) > 1e3 * tol * found.scale:
            break  # those prices were no dust
    return best


def _on_landmarks(form: StandardForm, x: Array, reach: Array) -> Array:
    x = x.copy()
    marks: list[tuple[Index, Values]] = [
        (index, term.landmark()) for index, term in form.costs if term.type != "linear"
    ]
    marks += [(block.index, block.center) for block in form.blocks if isinstance(block, Norm2 | QuadraticForm)]
    for index, mark in marks:
        x[index] = np.where(abs(x[index] - mark) <= reach[index], mark, x[index])
    return x
