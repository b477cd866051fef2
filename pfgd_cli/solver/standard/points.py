"""Between a `ResultData`, which is in the user's terms, and a `Point` of the whole form."""

from collections.abc import Sequence

import numpy as np

from pfgd_cli.kernels.elementwise import clip, finite_or_zero
from pfgd_cli.model.errors import InputError
from pfgd_cli.model.problem import ProblemData
from pfgd_cli.model.result import ResultData
from pfgd_cli.model.values import Axis
from pfgd_cli.solver.standard.form import Point, StandardForm
from pfgd_cli.support.arrays import Array
from pfgd_cli.support.parallel.communicator import Communicator


def local_prices(data: ProblemData, form: StandardForm, point: Point) -> Array | None:
    """The local rows' prices, then the normals of the blocks but the smooth ones, whose gradient serves."""
    if not form.blocks and form.m == data.rows.size:
        return None
    pairs = zip(form.blocks, point.normals, strict=True)
    prices = np.concatenate([point.y[data.rows.size :], *(v for block, v in pairs if not block.is_smooth)])
    if form.stored_places is not None:
        normals = prices[form.m - data.rows.size :]
        normals[form.stored_places] = normals.copy()
    return prices if len(prices) else None


def point_of(data: ProblemData, form: StandardForm, x: Array, y: Array, local: Array | None) -> Point | None:
    """`y` is for minimization. None if the local prices are not this form's."""
    if local is None and form.m == len(y):
        return Point(_padded(x, form.n), y.copy(), form.zero_normals())
    sizes = [0 if block.is_smooth else len(block.index) for block in form.blocks]
    edges = np.cumsum([form.m - data.rows.size, *sizes])
    local = np.zeros(edges[-1]) if local is None else local
    if local.shape != (edges[-1],):
        return None
    if form.stored_places is not None:
        local = np.append(local[: edges[0]], local[edges[0] :][form.stored_places])
    rows, *normals = np.split(local, edges[:-1])
    normals = [normal if len(normal) else zero for normal, zero in zip(normals, form.zero_normals(), strict=True)]
    return Point(_padded(x, form.n), np.append(y, rows), normals)


def _padded(values: Array, size: int) -> Array:
    padded = np.zeros(size)
    padded[: len(values)] = values
    return padded


def warm_point(data: ProblemData, form: StandardForm, earlier: ResultData) -> Point:
    """An earlier result, matched by name. What it lacks starts at 0."""
    if earlier.x is None:
        raise InputError(f"the warm start holds no point (its status is {earlier.status})")
    x = _matched(earlier.x, earlier.variable_names, data.variables, form.comm)
    if x is None:
        n = form.comm.sum(data.variables.size)
        raise InputError(f"the warm start has other variables: {len(earlier.x)}, none named as one of these {n}")
    y = None if earlier.y is None else _matched(earlier.y, earlier.row_names, data.rows, Communicator())
    y = np.zeros(data.rows.size) if y is None else data.sign * y
    local = None if earlier.local_prices is None else finite_or_zero(earlier.local_prices)
    point = point_of(data, form, x, y, local) or point_of(data, form, x, y, None)
    assert point
    if form.comm.any(len(form.residual_rows)):
        misfits = form.activity(point.x)
        misfits -= clip(misfits, form.row_lower, form.row_upper)
        point.x[form.residual_columns] = misfits[form.residual_rows]
    return point


def _matched(values: Array, names: Sequence[str] | None, axis: Axis, comm: Communicator) -> Array | None:
    """The axis may be one rank's part of the whole, and the values and names may be read only as they are sliced."""
    mine, fits = slice(axis.first, axis.first + axis.size), len(values) == comm.sum(axis.size)
    if names is axis.names and comm.size == 1:
        names = None  # which spares comparing them
    if names is None or axis.names is None or fits and not comm.any(list(names[mine]) != axis.names):
        return finite_or_zero(np.asarray(values[mine], float)) if fits else None
    places = np.array([axis.positions.get(name, -1) for name in names[:]], int)
    if not comm.any(places >= 0):
        return None
    found = np.zeros(axis.size)
    found[places[places >= 0]] = np.asarray(values[:], float)[places >= 0]
    return finite_or_zero(found)
