"""Semismooth Newton steps from the solution of a nearby problem (Hintermüller, Ito and Kunisch, 2002).

Each step holds the pieces that their prices press against an end, and solves for the prices and the other pieces. The
system is factored again only if the held pieces or the curvatures have changed, since the last solve too.
"""

import math
from dataclasses import dataclass

import numpy as np

from pfgd_cli.kernels.elementwise import largest_ratio
from pfgd_cli.kernels.semismooth import ActiveSet
from pfgd_cli.model.rounding import ROUNDING
from pfgd_cli.solver.kkt.system import Hessian, KKTSystem, SingularSystem
from pfgd_cli.solver.methods.iterate import Iterate, Iterates, Stop, Task
from pfgd_cli.solver.standard.form import Point
from pfgd_cli.solver.standard.structure import Structure
from pfgd_cli.support.arrays import Array
from pfgd_cli.support.retained import recalled, retain

PROXIMAL = 1e-6  # of a typical curvature, what a free piece with less is given
HELD = 1e-8  # of its own D, what a held piece still counts for
DRIFT = 1e-3  # of a curvature, within which a factor serves again
CONTRACTION = 0.1  # of the error, the most that a step on the right active set leaves
LEAST_ROW_SIZE = 1e-2  # of the typical one
SHRINKING = 0.7  # the changes of the active set must fall by this factor at each step, or the start is too far off
FEW_CHANGES = 4  # so many more say nothing
LONGEST_MOVE = 1e3  # sizes: a step that leaves so much to do was taken with an all but singular matrix
MOST_STEPS = 12  # as dear as half an interior-point run


def obstacle(structure: Structure) -> str | None:
    if structure.form.comm.any(not all(block.is_smooth for block in structure.form.blocks)):
        return "it takes no cones and no sets of the user's"
    return None


@dataclass
class _Factored:
    system: KKTSystem
    active: ActiveSet


class _Newton:
    def __init__(self, task: Task, factored: _Factored) -> None:
        assert task.start
        self._form = form = task.form
        self._scaling = task.scaling
        self._blocks = task.structure.block_terms
        self._system = factored.system
        self._active = factored.active
        pieces = form.pieces
        self._v = pieces.nearest(task.start.x)
        self._active.begin(pieces.variable, pieces.lower, pieces.upper, task.scaling.columns, self._v)
        self.y = task.start.y
        self._row_sizes = form.row_sizes(task.start.x) + abs(form.row_lower) + LEAST_ROW_SIZE * task.scaling.rows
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
        changed, unfit, longest = self._active.revise(
            price, gradient, self._curvature, self._cost_scale, PROXIMAL, DRIFT
        )
        self.changed, self.unfit = comm.sum((changed, unfit))
        self.residual, self.dual_error = comm.max((largest_ratio(self._primal_residual, self._row_sizes), longest))
        self.error = self.residual + self.dual_error if math.isfinite(self._cost_scale) else math.inf

    def factor(self) -> None:
        d = self._active.diagonal(self._curvature, PROXIMAL, HELD)
        curvature = self._blocks.curvature([], [], []) if self._blocks else None
        self._system.update(Hessian(d, curvature, self._typical))

    def _typical(self) -> Array:
        return (self._scaling.columns + abs(self._x)) / math.sqrt(self._cost_scale)

    def step(self) -> None:
        alone = self._active.moves_alone()
        solution = self._system.solve(alone, self._primal_residual)
        self._active.advance(solution.dx, alone)
        self.y = self.y + solution.dy
        self.revise()

    def iterate(self, length: float, ready: bool) -> Iterate:
        form = self._form
        objective = form.totals(self._x)[0] + form.constant
        point = Point(self._x.copy(), self.y, form.zero_normals())
        numbers = objective, np.nan, self.dual_error, self.residual, length
        return Iterate(point, "semismooth", 0.0, *numbers, ready, kkt=self._system.name)


def semismooth(task: Task) -> Iterates:
    """An iteration is a change of the active set, or the steps that settle on the last one."""
    pieces = task.form.pieces
    blocks = task.structure.block_terms
    inputs = task.analysis(), pieces.size, blocks and blocks.curvature([], [], []).Q.data
    factored = recalled("factored", inputs) or _Factored(task.kkt(), ActiveSet(task.form.n, pieces.size))
    retain("factored", inputs, factored)
    is_curved = task.form.comm.any(bool(blocks or pieces.smooth.terms))
    try:
        stop = yield from _iterates(_Newton(task, factored), is_curved)
    except SingularSystem:
        stop = Stop.SINGULAR
    retain("factored", inputs, None)  # the next stage factors another matrix in its place
    return stop


def _iterates(newton: _Newton, is_curved: bool) -> Iterates:
    yield newton.iterate(0.0, newton.error <= ROUNDING)
    last_changed = math.inf if is_curved else 0  # a linear program's basis holds, or all but, or else is far off
    is_slow = False
    for _ in range(MOST_STEPS):
        if not newton.error < LONGEST_MOVE:
            return Stop.DIVERGED
        is_fresh = newton.unfit or is_slow
        if is_fresh:
            newton.factor()
        before = newton.error
        newton.step()
        is_slow = not newton.changed and not newton.error < CONTRACTION * before
        if newton.error <= ROUNDING or is_slow and is_fresh:
            yield newton.iterate(1.0, newton.error <= math.sqrt(ROUNDING))
            return Stop.EXHAUSTED
        if newton.changed:
            yield newton.iterate(1.0, False)
            if newton.changed > SHRINKING * last_changed + FEW_CHANGES:
                break
            last_changed = newton.changed
    return Stop.UNSUITED
