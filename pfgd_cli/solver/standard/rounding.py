"""For each row and variable, the change that is mere rounding beside the data around it."""

from typing import NamedTuple

import numpy as np

from pfgd_cli.kernels.elementwise import ratio
from pfgd_cli.kernels.scaling import side_sizes
from pfgd_cli.model.rounding import LARGEST_LIMIT, ROUNDING, told_by_limits
from pfgd_cli.solver.standard.form import StandardForm
from pfgd_cli.support.arrays import Array

FARTHEST_NEIGHBOUR = 8  # rows between a datum and the data that it is measured against


class Rounding(NamedTuple):
    rows: Array
    columns: Array


def may_hold_roundoff(form: StandardForm) -> bool:
    """Whether any side or bound is small enough to be what rounding has left of 0."""
    of_rows, of_columns = side_sizes(form.row_lower, form.row_upper), side_sizes(form.lower, form.upper)
    least = form.comm.min(min(of_rows[0], of_columns[0]))
    largest = form.comm.max(max(of_rows[1], of_columns[1], LARGEST_LIMIT))
    return bool(least <= ROUNDING * largest)


def rounding_in(form: StandardForm) -> Rounding:
    """What has no size of its own takes that of its nearest neighbours, through A and so in its own units.

    What has no such neighbour, as an empty row, takes the mean order of magnitude of the data.
    """
    rows = _sizes(form.row_lower, form.row_upper)
    columns = np.maximum(_sizes(form.lower, form.upper), _sizes_in_costs(form))
    largest = form.comm.max(max(rows.max(initial=0), columns.max(initial=0)))
    rows[rows <= ROUNDING * largest] = 0
    columns[columns <= ROUNDING * largest] = 0
    known = np.append(rows[form.counted], columns)
    logs, count = form.comm.sums(np.log(known[known > 0]).sum(), np.count_nonzero(known))
    typical = min(np.exp(logs / count), LARGEST_LIMIT) if count else 0.0

    columns = _least_of(columns, _reach(form, rows))  # so that a limit that stands for none does not count
    for _ in range(FARTHEST_NEIGHBOUR):
        rows = np.where(rows > 0, rows, form.row_sizes(columns))
        reach = _reach(form, rows) * (columns == 0)
        if not form.comm.any(reach):
            break
        columns += reach
    return Rounding(*(ROUNDING * np.where(found > 0, np.minimum(found, largest), typical) for found in (rows, columns)))


def _reach(form: StandardForm, rows: Array) -> Array:
    """The least size at which each variable would fill one of the rows that have a size; 0 if there is none."""
    stiffness = form.matrix.column_maxima(ratio(rows > 0, rows))
    return ratio(stiffness > 0, stiffness)


def _least_of(one: Array, other: Array) -> Array:
    """Of two sizes, of which 0 is none."""
    return np.where((one > 0) & (other > 0), np.minimum(one, other), one + other)


def _sizes(lower: Array, upper: Array) -> Array:
    return np.maximum.reduce([abs(np.clip(0, lower, upper)), told_by_limits(lower), told_by_limits(upper)])


def _sizes_in_costs(form: StandardForm) -> Array:
    """Centres, the sets' extents, and how far a linear cost would move a variable against a quadratic one."""
    sizes, curvature = np.zeros((2, form.n))
    for index, term in form.costs:
        sizes[index] = np.maximum(sizes[index], np.abs(term.landmark()))
        if term.is_quadratic:
            curvature[index] += term.derivatives(sizes[index])[1]
    for block in form.blocks:
        sizes[block.index] = np.maximum(sizes[block.index], np.abs(block.landmark()) + block.length())
        if block.is_smooth:
            curvature[block.index] += block.hessian().diagonal()
    moves = np.nan_to_num(ratio(abs(form.pieces.slope[: form.n]), curvature), posinf=0)
    return np.maximum(told_by_limits(sizes), told_by_limits(moves))
