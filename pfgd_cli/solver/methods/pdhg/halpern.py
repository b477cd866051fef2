"""Cheap steps towards the optimum of a separable quadratic model, which need only products with A.

They are the primal-dual steps of Chambolle and Pock, reflected and drawn back towards their start by Halpern's rule.
They run on changes from the start, in units that make A's norm 1.
"""

from dataclasses import dataclass

import numpy as np

from pfgd_cli.kernels.first_order import ReflectedSteps
from pfgd_cli.linalg.matrix.operators import ConstraintMatrix
from pfgd_cli.solver.standard.form import StandardForm
from pfgd_cli.support.arrays import Array


@dataclass
class Model:
    """Minimize Σ (curvature u² / 2 − descent u) over lower ≤ u ≤ upper, with matrix u = rhs."""

    matrix: ConstraintMatrix
    descent: Array
    curvature: Array | None
    lower: Array
    upper: Array
    rhs: Array


def halpern_steps(model: Model, weight: float, steps: int, form: StandardForm) -> tuple[Array, Array]:
    """u and the rows' prices. The dual steps are `weight` long, and the primal ones its inverse."""
    damping = np.ones(len(model.descent)) if model.curvature is None else weight / (weight + model.curvature)
    primal = ReflectedSteps(model.matrix.compiled, model.descent / weight, damping, model.lower, model.upper)
    prices = np.zeros(len(model.rhs))  # over the weight
    for step in range(1, steps + 1):
        shrinking = step / (step + 1)
        change = model.rhs - form.combined(primal.step(prices, shrinking))
        if step < steps:
            prices = (prices + 2 * change) * shrinking
    return np.asarray(primal.moved), weight * (prices + change)
