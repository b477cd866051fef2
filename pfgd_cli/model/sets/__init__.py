"""The local sets and the block terms, by the `type` that users write."""

from pfgd_cli.model.sets.blocks import Blocks
from pfgd_cli.model.sets.norms import Ball, Norm2
from pfgd_cli.model.sets.polyhedra import Polyhedron, Simplex
from pfgd_cli.model.sets.quadratic_form import QuadraticForm

SETS: dict[str, type[Blocks]] = {kind.type: kind for kind in (Ball, Simplex, Polyhedron)}
BLOCK_TERMS: dict[str, type[Blocks]] = {kind.type: kind for kind in (Norm2, QuadraticForm)}
BLOCK_KEYS = ("block_size", "block_sizes")
