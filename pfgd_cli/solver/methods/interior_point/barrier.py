"""The barrier problem: all that stays the same from one iteration to the next."""

import numpy as np

from pfgd_cli.kernels.start import cost_changes
from pfgd_cli.solver.methods.interior_point.bounds import Bounds
from pfgd_cli.solver.methods.interior_point.settings import QUICK, SETTINGS, Strategy
from pfgd_cli.solver.standard.structure import Structure
from pfgd_cli.support.arrays import Array


class Barrier:
    """The form's rows are equalities. `unit` is each piece's typical size, and `degree` counts the products s z."""

    def __init__(self, structure: Structure, strategy: Strategy = QUICK) -> None:
        self.strategy = strategy
        self.form = form = structure.form
        self.scaling = structure.scaling
        self.comm = form.comm
        self.pieces = pieces = form.pieces
        self.blocks = blocks = structure.block_terms
        self.unit = np.minimum(pieces.spread(self.scaling.columns), pieces.upper - pieces.lower)
        self.bounds = Bounds(form, self.unit, strategy.trusts_priors)
        smooth = self.bounds.smooth
        degree, curved, beyond_linear, beyond_quadratic, barriers, cones, coupled = self.comm.sum(
            (
                self.bounds.ends.size + (blocks.cone_degree + blocks.nu if blocks else 0),
                bool(smooth.terms or blocks),
                bool(pieces.smooth.terms or blocks),
                bool(blocks and blocks.barriers) or not smooth.is_quadratic,
                bool(blocks and blocks.barriers),
                bool(blocks and blocks.cones),
                bool(blocks),
            )
        )
        self.degree = int(degree)
        self.is_curved = bool(curved)  # apart from logs, which are weights on the ends
        self.is_linear = not beyond_linear
        self.is_quadratic = not beyond_quadratic  # then Newton's model is exact
        self.has_blocks = bool(coupled)
        self.has_barriers = bool(barriers)
        self.has_cones = bool(cones)
        self.has_exact_polish = self.is_quadratic and not cones  # which is as good from afar as from nearby

    def derivatives(self, v: Array) -> tuple[Array, Array]:
        gradient, curvature = self.bounds.smooth.derivatives(v, self.pieces.slope)
        if len(self.bounds.fixed):
            gradient[self.bounds.fixed] = 0
        return gradient, curvature

    def cost_scale(self, gradient: Array, curvature: Array, size: Array) -> float:
        """The mean change of the objective when one piece moves by its size; 1 if nothing costs anything."""
        sums = cost_changes(gradient, curvature, size)
        for block in self.form.blocks:
            steps = self.scaling.columns[block.index]
            changes = block.slopes(steps) * steps
            changes = changes if block.is_smooth else block.norms(changes)
            changes = changes[changes > 0]
            sums = tuple(np.add(sums, [changes.sum(), np.log(changes).sum(), len(changes), 0]))
        total, logs, costly, movable = self.comm.sums(*sums)
        return (
            float(min(total / movable, SETTINGS.steepest_share * np.exp(logs / costly))) if costly and movable else 1.0
        )
