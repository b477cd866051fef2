"""Rows that fail only because they are tiny beside their neighbours, whose rounding a method leaves in them."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from pfgd_cli.kernels.elementwise import ratio
from pfgd_cli.model.sets import Cone
from pfgd_cli.solver.certify.feasibility import Feasibility, feasibility
from pfgd_cli.solver.certify.ranges import reach_of
from pfgd_cli.solver.certify.tolerances import CANCELLED, MOST_DENSE_ENTRIES, NEGLIGIBLE, ROUNDS, SWEEPS
from pfgd_cli.solver.standard.form import StandardForm
from pfgd_cli.support.arrays import Array


def cleaned_rows(form: StandardForm, rows: Feasibility, tol: float) -> Feasibility:
    """A point nearby that meets the rows better, or this one."""
    if form.blocks and (kept := _beside_cones(form, rows, tol)) is not None and kept.residual <= tol:
        return kept
    best = min(rows, _without_roundoff(form, rows, tol), key=lambda found: found.residual)
    found = best
    for _ in range(ROUNDS):
        if found.residual <= tol or (x := _fitted(form, found, tol)) is None:
            break
        found = feasibility(form, x, tol)
    return found if found.residual <= tol else best


def _beside_cones(form: StandardForm, rows: Feasibility, tol: float) -> Feasibility | None:
    """A tiny entry of a cone is no roundoff, and must stay. So its row is filled from another variable."""
    failing = rows.violations > NEGLIGIBLE * tol
    cones = [block for block in form.blocks if block.is_endless]
    if not form.comm.any(bool(cones)) or not form.comm.any(failing):
        return None
    if form.comm.any((matrix := form.matrix.as_sparse(MOST_DENSE_ENTRIES)) is None):
        return None
    others = np.ones(form.n)
    for block in cones:
        others[block.index] = 0
    x = _filled(form, matrix @ sp.diags_array(others), rows, failing, tol, freely=False)
    return None if x is None else feasibility(form, x, tol)


def on_edges(form: StandardForm, x: Array, tol: float) -> Array:
    """In place. Once roundoff has become 0, so does whatever it bounded in a cone."""
    cones = [block for block in form.blocks if isinstance(block, Cone)]
    for _ in range(SWEEPS if cones else 0):
        before = x.copy()
        for cone in cones:
            members = x[cone.index]
            x[cone.index] = np.where(cone.spread(cone.excess(members) > tol), cone.shrunk(members), members)
        if np.array_equal(x, before):
            break
    return x


def _without_roundoff(form: StandardForm, found: Feasibility, tol: float) -> Feasibility:
    """While a row whose sides admit 0 fails, its variables become 0 where their bounds allow."""
    admits_zero = (form.row_lower <= 0) & (form.row_upper >= 0)
    may_vanish = (form.lower <= 0) & (form.upper >= 0)
    # Roundoff misses a row by about all of it. Zeros in the place of real values would spread without end.
    for _ in range(SWEEPS if found.residual > CANCELLED else 1):
        failing = found.violations > tol
        if not form.comm.any(failing) or form.comm.any(failing & ~admits_zero):
            break
        roundoff = may_vanish & (form.matrix.abs_tdot(1.0 * failing) > 0) & (found.x != 0)
        if not form.comm.any(roundoff):
            break
        found = feasibility(form, on_edges(form, np.where(roundoff, 0.0, found.x), tol), tol)
    return found


def _fitted(form: StandardForm, rows: Feasibility, tol: float) -> Array | None:
    """As a transport plan is rounded: rows that hold too much are scaled down, and then those that lack are filled.

    None unless what the rows miss is negligible in the largest row that each of them touches.
    """
    failing = rows.violations > NEGLIGIBLE * tol
    if not form.comm.any(failing) or not form.comm.any(~failing):
        return None
    matrix = form.matrix.as_sparse(MOST_DENSE_ENTRIES)
    if form.comm.any(matrix is None):
        return None
    if _filled(form, matrix, rows, failing, tol, freely=True) is None:
        return None
    kept = np.where(failing & (abs(rows.activity) > abs(rows.nearest)), ratio(rows.nearest, rows.activity), 1.0)
    entries = sp.coo_array(matrix[np.flatnonzero(kept < 1)])
    factors = np.ones(form.n)
    np.minimum.at(factors, entries.col, np.maximum(kept[kept < 1], 0)[entries.row])
    rows = feasibility(form, rows.x * factors, tol)
    return _filled(form, matrix, rows, rows.violations > NEGLIGIBLE * tol, tol, freely=False)


def _filled(
    form: StandardForm, matrix: Any, rows: Feasibility, failing: Array, tol: float, freely: bool
) -> Array | None:
    """x with each failing row met by the one variable that other rows feel least. `freely`: whatever its bounds."""
    at = np.flatnonzero(failing)
    entries = sp.coo_array(matrix[at])
    entries.eliminate_zeros()
    row, column = at[entries.row], entries.col
    steps = (rows.nearest - rows.activity)[row] / entries.data
    room = NEGLIGIBLE * tol * reach_of(form, np.where(failing, 0.0, rows.sizes))[column]
    moved = rows.x[column] + steps
    usable = (np.bincount(column, minlength=form.n)[column] == 1) & (abs(steps) <= room)
    if not freely:
        usable &= (form.lower[column] <= moved) & (moved <= form.upper[column])
    ease, best = np.where(usable, np.minimum(room / abs(steps), np.finfo(float).max), 0.0), np.zeros(form.m)
    np.maximum.at(best, row, ease)
    if form.comm.any(failing & (form.combined(best, np.maximum) == 0)):
        return None
    chosen = ease == best[row]
    ties = form.combined(1.0 * np.bincount(row[chosen], minlength=form.m))
    x = rows.x.copy()
    x[column[chosen]] += (steps / ties[row])[chosen]
    return x
