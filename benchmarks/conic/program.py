"""A conic program, as pfgd's keys and as Clarabel takes it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from pfgd_cli.support.arrays import Array

CLARABEL_VERDICTS = {"Solved": "optimal", "PrimalInfeasible": "infeasible", "DualInfeasible": "unbounded"}


@dataclass
class Block:
    type: str
    index: Array
    exponent: float = 0.0


@dataclass
class Program:
    """minimize cost · x + curvature · x² / 2, with A x = b, x ≥ lower, and the blocks in their cones."""

    A: Array
    b: Array
    cost: Array
    curvature: Array
    lower: Array
    blocks: list[Block]

    def keys(self) -> dict[str, Any]:
        sets = [
            {"type": block.type, "variables": block.index, **({"exponent": block.exponent} if block.exponent else {})}
            for block in self.blocks
        ]
        f = [{"type": "linear", "weight": self.cost}]
        if self.curvature.any():
            f.append({"type": "quadratic", "weight": self.curvature})
        return {"A": self.A, "b": self.b, "bounds": {"lower": self.lower}, "f": f, "sets": sets}

    def by_clarabel(self) -> tuple[str, float]:
        """Its verdict, or its own word for having none; and its objective."""
        import clarabel

        bounded = np.flatnonzero(np.isfinite(self.lower))
        members = np.concatenate([bounded, *(block.index for block in self.blocks)])
        A = sp.csc_matrix(np.vstack([self.A, -np.eye(len(self.cost))[members]]))
        b = np.concatenate([self.b, -self.lower[bounded], np.zeros(len(members) - len(bounded))])
        cones = [clarabel.ZeroConeT(len(self.b)), clarabel.NonnegativeConeT(len(bounded))]
        for block in self.blocks:
            if block.type == "second_order_cone":
                cones.append(clarabel.SecondOrderConeT(len(block.index)))
            else:
                cones.append(clarabel.PowerConeT(block.exponent) if block.exponent else clarabel.ExponentialConeT())
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        P = sp.csc_matrix(np.diag(self.curvature))
        found = clarabel.DefaultSolver(P, self.cost, A, b, cones, settings).solve()
        return CLARABEL_VERDICTS.get(str(found.status), str(found.status)), found.obj_val
