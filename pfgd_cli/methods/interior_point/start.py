"""Where an interior point starts: after Mehrotra, but in the variables' own units and for boxes of any width."""

import numpy as np

from pfgd_cli.arrays import Array, ratio
from pfgd_cli.kkt.local import Curvature
from pfgd_cli.methods.interior_point.state import Interior
from pfgd_cli.model.sets import QuadraticForm
from pfgd_cli.model.terms import Entropy, Exp
from pfgd_cli.standard.form import Point


def cold_start(state: Interior) -> None:
    """The least-squares point of the rows, moved inside; then the least-squares prices."""
    form, pieces, bounds, comm = state.form, state.pieces, state.bounds, state.comm
    x, unit, at_ease = np.zeros(form.n), state.unit.copy(), np.zeros(pieces.size, bool)
    for index, term in form.costs:
        x[index] = np.where(term.landmark() != 0, term.landmark(), x[index])
    for index, term in pieces.smooth:
        if isinstance(term, Entropy):  # its curvature keeps it inside, and its prior is its size
            unit[index], at_ease[index] = np.minimum(term.prior, (pieces.upper - pieces.lower)[index]), True
    width = pieces.upper - pieces.lower
    v = pieces.nearest(x)

    theta = unit * np.where(at_ease, state.unit, unit)
    d = pieces.sums(theta)
    state.system.factor(d, _no_curvature(state), 1e-10)
    rest = form.row_lower - form.activity(pieces.assemble(v))
    move = theta * pieces.spread(ratio(state.system.solve(np.zeros(form.n), rest).dx, d))
    outside = ratio(np.maximum(pieces.lower - v - move, v + move - pieces.upper), unit)[~at_ease]
    squares, moving = comm.sums(np.square(ratio(move, unit)).sum(), np.count_nonzero(unit))
    spread = np.sqrt(squares / max(moving, 1))
    depth = max(1.5 * comm.max(outside.max(initial=0)), spread, 1.0)
    is_log = bounds.weights is not None and bounds.add(np.zeros(len(v)), bounds.weights) > 0
    # Steps come down a logarithm more easily than they climb it.
    margin = np.minimum(np.where(at_ease, 0.1, np.where(is_log, 3 * depth, depth)) * unit, width / 4)
    margin = np.maximum(margin, np.minimum(1e-10 * abs(v), width / 4))
    v += move
    for index, term in pieces.smooth:
        if isinstance(term, Exp):  # Newton's method comes down its steep side by only one length a step
            length = np.where(term.rate * term.weight != 0, term.length(), np.inf)
            v[index] = np.where(term.rate * (v[index] - term.center) > 2, term.center + 2 / term.rate, v[index])
            margin[index], unit[index] = np.minimum(margin[index], length), np.minimum(unit[index], length)
    v = _inside_sets(state, np.clip(v, pieces.lower + margin, pieces.upper - margin))

    s, size = bounds.distances(v), np.minimum(np.maximum(margin, unit), width)
    gradient, curvature = state.derivatives(v)
    if bounds.weights is not None:
        bounds.add(gradient, -bounds.weights / s)
    if state.coupled:
        gradient += pieces.spread(state.coupled.gradient(pieces.assemble(v)))
    gradient -= pieces.spread(state.offset) if isinstance(state.offset, np.ndarray) else 0.0
    y = state.system.solve(-pieces.sums(theta * gradient), np.zeros(form.m)).unknowns[: form.m]
    reduced = gradient - pieces.spread(form.matrix.tdot(y))

    worth = state.worth_at(gradient, curvature, size)
    # A barrier that only doubles a term's own needs little weight.
    weight = np.where(is_log, 1.0, np.where(at_ease, 0.01, 4.0))
    t = comm.sum(weight @ np.maximum(abs(reduced) * size, 0.01 * worth * (size > 0))) / max(moving, 1) or worth
    toward = np.maximum(bounds.pick(reduced, -1), 0)
    z = np.minimum(toward, 100 * t / s) + (t if bounds.weights is None else t + bounds.weights) / s
    state.place(v, y, z, t, worth)


def _no_curvature(state: Interior) -> Curvature | None:
    if not state.coupled:
        return None
    pattern = state.coupled.pattern()
    return Curvature(0 * pattern.U, pattern.E, 0 * pattern.Q, pattern.convex_rows)


def _inside_sets(state: Interior, v: Array) -> Array:
    """Drawn towards the interior points of the users' sets until it is well inside them."""
    if not state.coupled or not state.coupled.barriers:
        return v
    x, members = state.pieces.assemble(v), np.zeros(state.form.n, bool)
    for block in state.coupled.barriers:
        x[block.index], members[block.index] = block.interior_point(), True
    anchor, share = np.where(state.pieces.spread(members), state.pieces.nearest(x), v), 1.0
    while (
        share > 1e-12 and state.coupled.barrier_gradient(state.pieces.assemble(anchor + share * (v - anchor))) is None
    ):
        share /= 2
    return anchor + share / 4 * (v - anchor)


def warm_start(state: Interior, point: Point, boost: float = 1.0) -> None:
    """An earlier solution, moved onto the path at `boost` times a t that matches how far off it now is."""
    form, pieces, bounds, comm = state.form, state.pieces, state.bounds, state.comm
    v, width = pieces.nearest(point.x), pieces.upper - pieces.lower
    size = np.minimum(state.unit + abs(v), width)
    inner = np.clip(v, pieces.lower + 1e-6 * size, pieces.upper - 1e-6 * size)
    gradient, curvature = pieces.derivatives(inner)
    gradient[bounds.fixed] = 0
    price = form.matrix.tdot(point.y)
    for block, normal in zip(form.blocks, point.normals, strict=True):
        price[block.index] -= block.gradient(point.x) if isinstance(block, QuadraticForm) else normal
    reduced = gradient - pieces.spread(price)
    worth = state.worth_at(abs(gradient) + abs(reduced), np.zeros(len(v)), size)

    s, z = bounds.distances(v), np.maximum(bounds.pick(reduced, -1), 0)
    off = ratio(abs(form.row_lower - form.activity(point.x)), form.row_sizes(point.x) + 0.01 * state.scaling.rows)
    room = np.minimum(np.where(reduced > 0, v - pieces.lower, pieces.upper - v), size)
    # Means in which each entry counts by its size, since the worst few decide how long the first steps are.
    wrong = np.fmin(abs(reduced) * room, reduced**2 / curvature)
    off = off[form.counted]
    sums = comm.sums(wrong @ wrong, wrong.sum(), off @ off, off.sum())
    t = boost * max(0.3 * float(ratio(*sums[:2])), 0.3 * worth * float(ratio(*sums[2:])), 1e-7 * worth)
    # The pair with s z = t for which s − z, in like units, is as it was.
    scale = bounds.pick(size) ** 2 / worth
    excess = s - scale * z
    root = np.sqrt(excess**2 + 4 * scale * t)
    lifted = np.where(excess > 0, (root + excess) / 2, 2 * scale * t / (root - excess))
    lower, upper = pieces.lower.copy(), pieces.upper.copy()
    margin = np.minimum(np.where(lifted > 1.01 * s, lifted, 0), bounds.pick(width) / 4)
    lower[bounds.below] += margin[: bounds.split]
    upper[bounds.above] -= margin[bounds.split :]
    v = _inside_sets(state, np.clip(v, lower, upper))
    s = bounds.distances(v)
    state.place(v, point.y.copy(), (t if bounds.weights is None else t + bounds.weights) / s, t, worth)
