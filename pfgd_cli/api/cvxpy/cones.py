"""CVXPY's cone constraints as pfgd's cones, and the cones that CVXPY itself makes of an atom."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import SOC, ExpCone, NonNeg, PowCone3D, PowConeND, Zero, second_order
from cvxpy.reductions.dcp2cone.canonicalizers import CANON_METHODS
from cvxpy.utilities.solver_context import SolverInfo

from pfgd_cli.api.cvxpy.atoms import Expression, exponent_of
from pfgd_cli.support.arrays import Array

CONIC_FORMS: dict[Any, Any] = CANON_METHODS  # each gives an atom's affine form and its constraints
REDUCTIONS = "cvxpy.reductions.cone2cone"
ROTATED = getattr(second_order, "RSOC", ())  # new in CVXPY 1.10
CONTEXT = SolverInfo(supported_constraints=frozenset({Zero, NonNeg, SOC, ExpCone}))


@dataclass
class Conic:
    """Each row of `members` is a block. It numbers the entries of the `arguments`, column by column and in turn."""

    type: str
    arguments: list[Expression]
    members: Array
    exponent: Any = None  # for each block; it may be CVXPY's constant, read at each solve
    duals: Callable[[list[Array]], list[Array]] = list  # of the constraint's own arguments, from those of these


def conic_of(constraint: Any, fixed_value: Callable[[Expression], Any]) -> Conic | None:
    """None if it is no cone of pfgd's."""
    arguments = list(constraint.args)
    if isinstance(constraint, SOC):
        return _second_order(arguments, constraint.axis)
    if isinstance(constraint, ROTATED):  # 2 t u ≥ ‖X‖²
        t, u, X = arguments
        conic = _second_order([t + u, t - u, math.sqrt(2) * X], constraint.axis)
        conic.duals = lambda own: [own[0] + own[1], own[0] - own[1], math.sqrt(2) * own[2]]
        return conic
    if isinstance(constraint, ExpCone):
        return Conic("exponential_cone", arguments, _in_turn(arguments))
    if isinstance(constraint, PowCone3D):
        return Conic("power_cone", arguments, _in_turn(arguments), constraint.alpha)
    if isinstance(constraint, PowConeND):
        W, z = arguments
        return _tree_of_powers(W, z, np.asarray(fixed_value(constraint.alpha)), constraint.axis)
    return None


def approximated(constraint: Any) -> list[Any]:
    """The second-order cones that a `RelEntrConeQuad` stands for."""
    module = "approx" if find_spec(f"{REDUCTIONS}.approx") else "approximations"  # renamed in CVXPY 1.9
    first, others = import_module(f"{REDUCTIONS}.{module}").RelEntrConeQuad_canon(constraint, constraint.args)
    return [first, *others]


def _in_turn(arguments: list[Expression]) -> Array:
    return np.arange(sum(argument.size for argument in arguments)).reshape(len(arguments), -1).T


def _by_cone(entries: Array, shape: tuple[int, ...], axis: int) -> Array:
    """A row for each cone, of an argument whose cones lie along that axis."""
    return (
        np.moveaxis(entries.reshape(shape or 1, order="F"), axis, 0)
        .reshape(shape[axis] if shape else 1, -1, order="F")
        .T
    )


def _second_order(arguments: list[Expression], axis: int) -> Conic:
    heads, X = _in_turn(arguments[:-1]), arguments[-1]
    tails = heads.size + np.arange(X.size)
    tails = tails.reshape(1, -1) if len(heads) == 1 else _by_cone(tails, X.shape, axis)
    return Conic("second_order_cone", arguments, np.hstack([heads, tails]))


def _tree_of_powers(W: Expression, z: Expression, alpha: Array, axis: int) -> Conic:
    """Pairs of factors give way to their weighted geometric mean, a new variable, until the last pair bounds z."""
    nodes = _by_cone(np.arange(W.size), W.shape, axis)
    weights = _by_cone(alpha.ravel(order="F"), W.shape, axis)
    count, unused = len(nodes), W.size + z.size
    members, exponents = [], []
    while (width := nodes.shape[1]) > 1:
        left, right = slice(0, width - 1, 2), slice(1, width, 2)
        size = count * (width // 2)
        means = ((unused if width > 2 else W.size) + np.arange(size)).reshape(count, -1)
        unused += size * (width > 2)
        joint = weights[:, left] + weights[:, right]
        members.append(np.stack([nodes[:, left], nodes[:, right], means], axis=-1).reshape(-1, 3))
        exponents.append((weights[:, left] / joint).reshape(-1))
        odd = slice(width - width % 2, width)
        nodes, weights = np.hstack([means, nodes[:, odd]]), np.hstack([joint, weights[:, odd]])
    inner = [cp.Variable(unused - W.size - z.size)] if unused > W.size + z.size else []
    return Conic("power_cone", [W, z, *inner], np.vstack(members), np.concatenate(exponents), lambda own: own[:2])


def _squares_over(atom: Expression, entries: Expression, divisor: Expression) -> tuple[Expression, list[Any]]:
    """A 2-norm in a power cone. CVXPY's one cone adds the divisor to the quotient, whose units may lie far apart."""
    quotient = cp.Variable(atom.shape)
    length = cp.Variable(atom.size)
    if atom.size == 1:
        columns = cp.vec(entries, order="F")
    else:
        summed = [int(at) % entries.ndim for at in np.atleast_1d(atom.axis)]
        order = [*summed, *(at for at in range(entries.ndim) if at not in summed)]
        columns = cp.reshape(cp.transpose(entries, order), (entries.size // atom.size, atom.size), order="F")
    divisors = cp.vec(cp.sum(divisor) + np.zeros(atom.size), order="F")
    return quotient, [SOC(length, columns), PowCone3D(cp.vec(quotient, order="F"), divisors, length, 0.5)]


def as_cones(atom: Expression, arguments: list[Expression]) -> tuple[Expression, list[Any]] | None:
    """An affine expression that can take the atom's place, and its constraints. None if CVXPY knows of none."""
    kind: Any = type(atom)
    power = exponent_of(atom)
    if kind.__name__.endswith("Approx"):
        kind = kind.__base__  # power cones, where CVXPY would round the exponent and stack second-order ones
    if kind is cp.quad_over_lin:
        return _squares_over(atom, *arguments)
    if kind not in CONIC_FORMS:
        return None
    linear, needed = CONIC_FORMS[kind](atom, arguments, solver_context=CONTEXT)
    if power and power % 2 == 0 and not math.log2(abs(power)).is_integer() and kind is not type(atom):
        needed = [*needed, arguments[0] >= 0]  # as CVXPY takes the powers 6, 10, 12, …
    return linear if linear.shape == atom.shape else cp.reshape(linear, atom.shape, order="F"), needed
