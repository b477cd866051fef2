"""Semismooth Newton steps (Hintermüller, Ito and Kunisch, 2002), from a nearby solution or under well curved costs.

Each step holds the pieces that their prices press against an end, and solves for the prices and the other pieces. The
system is factored again only if the held pieces or the curvatures have changed, since the last solve too.
"""

import math
from collections import deque
from dataclasses import dataclass
from functools import partial

import numpy as np

from pfgd_cli.kernels.elementwise import ratio_norms
from pfgd_cli.kernels.semismooth import ActiveSet
from pfgd_cli.model.rounding import ROUNDING
from pfgd_cli.solver.certify.scale import gap_scale
from pfgd_cli.solver.kkt.system import Hessian, KKTSystem, SingularSystem
from pfgd_cli.solver.methods.iterate import Iterate, Iterates, Stop, Task
from pfgd_cli.solver.methods.shortcut_settings import MOST_TRIALS
from pfgd_cli.solver.standard.form import Point
from pfgd_cli.solver.standard.structure import Structure
from pfgd_cli.support.arrays import TINY, Array
from pfgd_cli.support.retained import recalled, retain

PROXIMAL = 1e-6  # of a typical curvature, what a free piece with less is given
HELD = 1e-8  # of its own D, what a held piece still counts for
DRIFT = 1e-3  # of a curvature, within which a factor serves again
CONTRACTION = 0.1  # of the error, the most that a step on the right active set leaves
LEAST_ROW_SIZE = 1e-2  # of the typical one
SHRINKING = 0.7  # the changes of the active set, or the error, must fall by this factor
FEW_CHANGES = 4  # so many more in a step say nothing
LONGEST_MOVE = 1e3  # sizes: a start that needs so long a step is worth nothing, or its matrix is all but singular
MOST_STEPS = 20  # as dear as an interior-point run
FAR = 1.0  # an error from which a start tells little of the active set
CURVED_PER_ROW = 2  # with fewer curved variables, too many rows lose all their free ones on the way from a cold start
STRAIGHT_SHARE = 0.05  # of those, the most straight ones beside the slacks
REACH_POWER = 1.5  # of the mean error: how far a step may be expected to move a piece, on the short side
FAR_PROXIMAL = 0.01  # times that reach
OVERSHOOT = 0.3  # by which the pieces' response to a step may differ from the expected one


def obstacle(structure: Structure) -> str | None:
    if structure.form.comm.any(not all(block.is_smooth for block in structure.form.blocks)):
        return "it takes no cones and no sets of the user's"
    return None


def is_well_curved(structure: Structure) -> bool:
    """Whether the dual is piecewise quadratic, and curved enough near most prices for damped steps to find its top."""
    return structure.form.outline.fact("well curved", lambda: _is_well_curved(structure))


def _is_well_curved(structure: Structure) -> bool:
    form, pieces = structure.form, structure.form.pieces
    if structure.has_blocks or structure.columns < CURVED_PER_ROW * structure.rows:
        return False
    if not form.comm.any(not form.costs.is_straight) or form.comm.any(not form.costs.is_quadratic):
        return False
    is_curved = structure.movable & (pieces.derivatives(pieces.lower)[1][: form.n] > 0)
    is_straight = structure.movable & ~is_curved
    has_end = np.isfinite(pieces.lower) | np.isfinite(pieces.upper)
    masks = is_curved, is_straight, is_straight & (structure.column_counts == 1), has_end
    curved, straight, lone, ends = form.comm.sum(tuple(map(np.count_nonzero, masks)))
    slacks = min(lone, structure.rows)
    return ends > 0 and curved >= CURVED_PER_ROW * structure.rows and straight - slacks <= STRAIGHT_SHARE * curved


@dataclass
class _Factored:
    system: KKTSystem
    active: ActiveSet


class _Newton:
    def __init__(self, task: Task, factored: _Factored) -> None:
        self._form = form = task.form
        self._scaling = task.scaling
        self._blocks = task.structure.block_terms
        self._system = factored.system
        self._active = factored.active
        self._counts = task.structure.columns, max(task.structure.rows, 1)
        pieces = form.pieces
        start = task.start or Point(form.landmarks, np.zeros(form.m))
        self._v = pieces.nearest(start.x)
        self.is_damped = is_well_curved(task.structure)
        self._active.begin(pieces.variable, pieces.lower, pieces.upper, task.scaling.columns, self._v, self.is_damped)
        self.y = start.y
        rows = task.scaling.rows
        self._row_sizes = abs(form.row_lower) + (
            form.row_sizes(start.x) + LEAST_ROW_SIZE * rows if task.start else rows
        )
        self._cost_scale = 0.0
        self.revise()

    def revise(self) -> None:
        form, pieces, comm = self._form, self._form.pieces, self._form.comm
        self._x = pieces.assemble(self._v)
        self._primal_residual, price = form.residual_and_price(self._x, self.y)
        gradient, self._curvature = pieces.derivatives(self._v)
        if self._blocks:
            gradient += pieces.spread(self._blocks.gradient(self._x))
        if not self._cost_scale:
            stakes, count = comm.sum((self._active.stakes(gradient, self._curvature), pieces.size))
            self._cost_scale = stakes / count if stakes else 1.0
        changed, unfit, longest, moves = self._active.revise(
            price, gradient, self._curvature, self._cost_scale, PROXIMAL, DRIFT
        )
        residual, misses = ratio_norms(self._primal_residual, self._row_sizes)
        squares = moves / self._counts[0] + misses / self._counts[1]
        self.changed, self.unfit, self._mean_square = comm.sum((changed, unfit, squares))
        self.residual, self.dual_error = comm.max((residual, longest))
        self.error = self.residual + self.dual_error if math.isfinite(self._cost_scale) else math.inf

    def factor(self, softens: bool) -> None:
        """Softened, it reckons with the pieces that the step may set free, and holds back the straight ones."""
        reach = min(self._mean_square, 1.0) ** (REACH_POWER / 2) if softens else 0.0
        d = self._active.diagonal(self._curvature, max(PROXIMAL, FAR_PROXIMAL * reach), HELD, reach)
        curvature = self._blocks.curvature([], [], []) if self._blocks else None
        self._system.update(Hessian(d, curvature, self._typical))

    def _typical(self) -> Array:
        return (self._scaling.columns + abs(self._x)) / math.sqrt(self._cost_scale)

    def step(self) -> float:
        """Returns its length."""
        alone = self._active.moves_alone()
        solution = self._system.solve(alone, self._primal_residual)
        expected = self._active.aim(solution.dx, alone)
        length = self._searched(self._form.comm.sum(expected)) if self.is_damped else 1.0
        self._active.advance(length)
        self.y = self.y + length * solution.dy
        self.revise()
        return length

    def _searched(self, expected: float) -> float:
        """The length, up to 1, at which the dual is about flat. Newton's steps on it, kept within a bracket."""
        short = 0.0
        long = length = 1.0
        for _ in range(MOST_TRIALS):
            response, slope = self._form.comm.sum(self._active.response(length))
            excess = response - expected
            if not (excess > OVERSHOOT * expected or excess < -OVERSHOOT * expected and length < 1):
                break
            short, long = (short, length) if excess > 0 else (length, long)
            length -= excess / slope if slope else math.inf
            if not short < length < long:
                length = (short + long) / 2
        return length

    def iterate(self, length: float, ready: bool) -> Iterate:
        form = self._form
        total, magnitude = form.totals(self._x)
        priced = form.row_dot(self.y, self._primal_residual)
        gap = self.dual_error + abs(priced) / (gap_scale(total, magnitude, form.constant) or TINY)
        point = Point(self._x.copy(), self.y, form.zero_normals())
        numbers = total + form.constant, np.nan, gap, self.residual, length
        iterate = Iterate(point, "semismooth", 0.0, *numbers, ready, kkt=self._system.name)
        iterate.polish = partial(iter, [point])  # it is on its bounds already
        iterate.dependent = self._system.dependent
        return iterate


def semismooth(task: Task) -> Iterates:
    """An iteration is a change of the active set, or the steps that settle on the last one."""
    pieces = task.form.pieces
    blocks = task.structure.block_terms
    inputs = task.analysis(), pieces.size, blocks and blocks.curvature([], [], []).Q.data
    factored = recalled("factored", inputs) or _Factored(task.kkt(), ActiveSet(task.form.n, pieces.size))
    retain("factored", inputs, factored)
    try:
        stop = yield from _iterates(task, _Newton(task, factored))
    except SingularSystem:
        stop = Stop.SINGULAR
    retain("factored", inputs, None)  # the next stage factors another matrix in its place
    return stop


def _iterates(task: Task, newton: _Newton) -> Iterates:
    yield newton.iterate(0.0, newton.error <= ROUNDING)
    form, is_damped = task.form, newton.is_damped
    # A linear program's basis holds, or all but, or else is far off.
    first = math.inf if form.comm.any(bool(form.blocks or form.pieces.smooth.terms)) else 0
    span = 2 if is_damped else 1  # steps over which progress is judged
    earlier = deque([(first, 0.0)] * span)
    is_far = softens = is_damped and (not task.start or newton.error > FAR)
    is_stale = False
    for _ in range(MOST_STEPS):
        if not newton.error < (math.inf if is_far else LONGEST_MOVE):
            return Stop.DIVERGED
        is_fresh = newton.unfit or is_stale
        if is_fresh:
            newton.factor(softens)
        before = newton.error
        length = newton.step()
        is_slow = not newton.changed and not newton.error < CONTRACTION * before
        if newton.error <= ROUNDING or is_slow and is_fresh and not softens and length == 1:
            yield newton.iterate(length, newton.error <= math.sqrt(ROUNDING))
            return Stop.EXHAUSTED
        if newton.changed:
            yield newton.iterate(length, False)
            changed, error = earlier.popleft()
            if newton.changed > SHRINKING * changed + span * FEW_CHANGES and not (
                is_damped and newton.error < SHRINKING * error
            ):
                break
            earlier.append((newton.changed, newton.error))
        is_stale = is_slow or softens
        is_far = is_far or length < 1
        softens = is_far and bool(newton.changed)
    return Stop.UNSUITED
