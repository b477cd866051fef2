"""The local sets and the block terms, by the `type` that users write."""

from pfgd_cli.model.sets.blocks import Blocks
from pfgd_cli.model.sets.cones import Cone, ExponentialCone, PowerCone, SecondOrderCone
from pfgd_cli.model.sets.log_sum_exp import LogSumExp
from pfgd_cli.model.sets.norms import Ball, Norm2
from pfgd_cli.model.sets.polyhedra import Polyhedron, Simplex
from pfgd_cli.model.sets.quadratic_form import QuadraticForm

CONES: dict[str, type[Cone]] = {kind.type: kind for kind in (SecondOrderCone, ExponentialCone, PowerCone)}
SETS: dict[str, type[Blocks]] = {**{kind.type: kind for kind in (Ball, Simplex, Polyhedron)}, **CONES}
BLOCK_TERMS: dict[str, type[Blocks]] = {kind.type: kind for kind in (Norm2, QuadraticForm, LogSumExp)}
BLOCK_MISFITS: dict[str, type[Blocks]] = {kind.type: kind for kind in (Ball, LogSumExp)}
BLOCK_KEYS = ("block_size", "block_sizes")
