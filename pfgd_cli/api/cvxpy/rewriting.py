"""A CVXPY problem as a linear program, in which variables stand in for the nonlinear atoms and the dense products.

It is done once for a problem. The weight of an atom is then the coefficient that CVXPY finds for its stand-in.
"""

import math
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.binary_operators import MulExpression
from cvxpy.constraints import Equality, Inequality, NonNeg, NonPos, RelEntrConeQuad, Zero
from cvxpy.error import SolverError
from cvxpy.expressions.constants.parameter import is_param_affine
from cvxpy.transforms import indicator
from cvxpy.transforms.partial_optimize import PartialProblem

from pfgd_cli.api.cvxpy import atoms
from pfgd_cli.api.cvxpy.atoms import Expression, Function
from pfgd_cli.api.cvxpy.composite.products import DENSE_SHARE
from pfgd_cli.api.cvxpy.cones import Conic, approximated, as_cones, conic_of
from pfgd_cli.support.arrays import Array

LEAST_DENSE_ENTRIES = 10_000  # a smaller matrix costs CVXPY less to compile than its stand-in would
LONGEST_QUOTE = 200  # characters of an expression in a message
REFUSED_ATTRIBUTES = ("boolean", "integer", "PSD", "NSD")


class Place(Enum):
    """Where an expression stands, which decides what may become of its nonlinear atoms."""

    COST = auto()  # terms
    BALL = auto()  # the parts of a norm
    INSIDE = auto()  # of an atom or a constraint: epigraphs and cones
    OPERAND = auto()  # of a dense product: it has none, and keeps its own products


@dataclass
class StandIn:
    variable: Expression
    function: Function
    rows: Any  # the linear program's constraint that holds the argument


@dataclass
class DenseProduct:
    variable: Expression
    matrix: Any  # an array, or an expression of Parameters
    rows: Any  # as above, of the operand

    def entries(self) -> Array:
        """A Parameter's are copied, since the caller may change them in place while the problem must keep its own."""
        return np.array(self.matrix.value, float) if isinstance(self.matrix, cp.Expression) else self.matrix


@dataclass
class Limit:
    """Rows that must be 0, or at most 0. `origin` is the user's constraint, whose dual they add up to."""

    rows: Any
    is_equality: bool
    origin: Any = None
    ball: str | None = None  # the type of its stand-ins


@dataclass
class ConeRows:
    conic: Conic
    rows: list[Any]  # for each of its arguments
    origin: Any = None


class Rewriting:
    """`program` has every expression as an equality, only to have it compiled. The lists say what each one is."""

    def __init__(self, problem: cp.Problem) -> None:
        self.stand_ins: list[StandIn] = []
        self.products: dict[Any, DenseProduct] = {}
        self.limits: list[Limit] = []
        self.cones: list[ConeRows] = []
        self._rows: list[Any] = []
        self._derived: list[tuple[Expression, Expression]] = []  # a Parameter, and the constant that it follows
        self._fixed: list[tuple[Expression, Any]] = []
        self._finite: dict[int, Expression] = {}  # Parameters that were, by their ids
        self._done: dict[tuple[int, Place], tuple[Expression, Expression]] = {}

        _refuse_attributes(problem.variables())
        self._within: Any = None
        for constraint in problem.constraints:
            self._within = constraint
            self._add_constraint(constraint, constraint)
        self._within = None
        cost = self._rewritten(problem.objective.expr, Place.COST)
        self.program = cp.Problem(
            cp.Minimize(cost if isinstance(problem.objective, cp.Minimize) else -cost), self._rows
        )
        self._done.clear()

    def is_outdated(self) -> bool:
        """Call it after `update_parameters`."""
        has_changed = any(np.any(_dense(constant.value) != _dense(value)) for constant, value in self._fixed)
        return has_changed or any(map(_has_infinity, self._finite.values()))

    def update_parameters(self) -> None:
        for parameter, constant in self._derived:
            parameter.save_value(_dense(constant.value))

    def argument(self, expression: Expression) -> Expression:
        return self._rewritten(expression, Place.INSIDE)

    def stand_in(self, function: Function) -> Expression:
        variable = cp.Variable(function.shape)
        self.stand_ins.append(StandIn(variable, function, self._compiled(function.argument)))
        return variable

    def fixed_value(self, constant: Expression) -> Any:
        value = constant.value
        if constant.parameters():
            self._fixed.append((constant, value.copy()))
        return value

    def is_finite(self, argument: Expression) -> bool:
        parameters = argument.parameters()
        if any(map(_has_infinity, [*argument.constants(), *parameters])):
            return False
        self._finite |= {parameter.id: parameter for parameter in parameters}
        return True

    def _compiled(self, expression: Expression) -> Any:
        self._rows.append(Zero(expression))
        return self._rows[-1]

    def _add_constraint(self, constraint: Any, origin: Any = None) -> None:
        """`origin` is the user's constraint that gets its dual."""
        if type(constraint) not in (Equality, Zero, Inequality, NonPos, NonNeg):
            self._add_cones(constraint, origin)
            return
        if not constraint.size:
            return
        expression, is_equality = _at_most_zero(constraint)
        if type(constraint) is Inequality and not constraint.args[0].is_constant():
            left, right = constraint.args
            if (inner := atoms.bounded_magnitudes(left, right)) is not None:
                inner = self.argument(inner)
                bound = self.argument(right)
                self.limits += [Limit(self._compiled(side - bound), False, origin) for side in (inner, -inner)]
                return
        ball = None if is_equality else _ball_of(expression)
        rewritten = self._rewritten(expression, Place.BALL if ball else Place.INSIDE)
        self.limits.append(Limit(self._compiled(rewritten), is_equality, origin, ball))

    def _add_cones(self, constraint: Any, origin: Any) -> None:
        if isinstance(constraint, RelEntrConeQuad):  # CVXPY's own approximation, which the user has asked for
            for part in approximated(constraint):
                self._add_constraint(part)
        elif (conic := conic_of(constraint, self.fixed_value)) is None:
            cause = ", since it has no semidefinite cone" * _is_semidefinite(constraint)
            raise SolverError(f"pfgd takes no {type(constraint).__name__} constraint{cause}: {_quoted(constraint)}")
        elif conic.members.size:
            # CVXPY 1.10 compiles a matrix that adds up a broadcast several times faster once it is flat.
            flat = (cp.vec(argument, order="F") if argument.ndim > 1 else argument for argument in conic.arguments)
            rows = [self._compiled(self.argument(argument)) for argument in flat]
            self.cones.append(ConeRows(conic, rows, origin))

    def _rewritten(self, expression: Expression, place: Place) -> Expression:
        key = id(expression), place
        if key not in self._done:  # the expression is kept, so that no other gets its id
            self._done[key] = self._rewrite(expression, place), expression
        return self._done[key][0]

    def _rewrite(self, expression: Expression, place: Place) -> Expression:
        if isinstance(expression, PartialProblem | indicator):
            inner = (
                expression.args[0]
                if isinstance(expression, PartialProblem)
                else cp.Problem(cp.Minimize(0), expression.args)
            )
            _refuse_attributes(inner.variables())
            for constraint in inner.constraints:
                self._add_constraint(constraint)
            return self._rewritten(inner.objective.expr, place)
        if expression.is_constant() and not expression.variables():
            return self._constant(expression)
        if (plainer := atoms.plainer(expression)) is not None:
            return self._rewritten(plainer, place)
        if isinstance(expression, cp.Variable):
            return expression
        if place is not Place.OPERAND and (product := self._dense_product(expression)) is not None:
            return product
        if atoms.is_linear(expression):
            arguments = [self._rewritten(argument, place) for argument in expression.args]
            same = all(new is old for new, old in zip(arguments, expression.args, strict=True))
            return expression if same else expression.copy(arguments)
        terms = atoms.as_terms(expression, self, place is Place.BALL) if place in (Place.COST, Place.BALL) else None
        if terms is not None:
            return terms
        if type(expression) in atoms.EPIGRAPHS:
            inside = Place.OPERAND if place is Place.OPERAND else Place.INSIDE
            arguments = [self._rewritten(argument, inside) for argument in expression.args]
            linear, needed = atoms.EPIGRAPHS[type(expression)](expression, arguments)
            for rows, is_equality in map(_at_most_zero, needed):
                self.limits.append(Limit(self._compiled(rows), is_equality))
            return linear
        return self._by_cones(expression)

    def _by_cones(self, atom: Expression) -> Expression:
        name = type(atom).__name__.removesuffix("Approx").lower()
        for part in atoms.baked_in(atom):
            self.fixed_value(part)
        if (found := as_cones(atom, [self.argument(argument) for argument in atom.args])) is None:
            raise self._refusal(f"has neither a term nor cones for this {name}", atom)
        linear, needed = found
        variables = (variable for part in (linear, *needed) for variable in part.variables())
        if any(map(_is_semidefinite, needed)) or any(variable.attributes["PSD"] for variable in variables):
            raise self._refusal(f"has no semidefinite cone, which this {name} needs", atom)
        for constraint in needed:
            self._add_constraint(constraint)
        return self.argument(linear)

    def _constant(self, expression: Expression) -> Expression:
        """Any function of Parameters becomes a Parameter itself, which CVXPY can change without compiling again."""
        if not expression.args:
            return expression
        if not expression.parameters():
            return cp.Constant(expression.value)
        if is_param_affine(expression):
            return expression
        parameter = cp.Parameter(expression.shape)
        parameter.save_value(_dense(expression.value))
        self._derived.append((parameter, expression))
        return parameter

    def _dense_product(self, expression: Expression) -> Expression | None:
        """CVXPY would take many times the solve to turn a large dense matrix into a sparse one."""
        if type(expression) is not MulExpression:
            return None
        on_left = expression.args[0].is_constant()
        matrix, operand = expression.args if on_left else reversed(expression.args)
        if matrix.ndim != 2 or matrix.size < LEAST_DENSE_ENTRIES or not operand.is_affine():
            return None
        if operand.size != matrix.shape[on_left] or operand.is_complex() or matrix.is_complex():
            return None
        entries = matrix.value
        if sp.issparse(entries) or not (matrix.parameters() or _is_dense(entries)):
            return None
        entries = np.asarray(entries, float)
        # Users write X @ beta more than once, and each time CVXPY wraps X anew.
        array = id(matrix) if matrix.parameters() else (entries.ctypes.data, entries.shape, entries.strides)
        key = array, on_left, id(operand)
        if key not in self.products:
            rows = self._compiled(self._rewritten(operand, Place.OPERAND))
            held = matrix if matrix.parameters() else entries
            self.products[key] = DenseProduct(cp.Variable(expression.size), held if on_left else held.T, rows)
        variable = self.products[key].variable
        return variable if variable.shape == expression.shape else cp.reshape(variable, expression.shape, order="F")

    def _refusal(self, reason: str, expression: Expression) -> SolverError:
        where = "the objective" if self._within is None else f"the constraint {_quoted(self._within)}"
        return SolverError(f"pfgd {reason}: {_quoted(expression)}, in {where}")


def _at_most_zero(constraint: Any) -> tuple[Expression, bool]:
    """The expression that a constraint holds at or below 0, and whether it holds it at 0."""
    return -constraint.expr if type(constraint) is NonNeg else constraint.expr, type(constraint) in (Equality, Zero)


def _ball_of(expression: Expression) -> str | None:
    """The type of term, if the expression adds up terms of one type that makes a ball, and constants."""
    kinds = set()
    leaves: dict[int, bool] = {}  # whether several of its entries may be added up
    waiting = [(expression, False)]
    while waiting:
        part, is_mixed = waiting.pop()
        if part.is_constant():
            continue
        if (plainer := atoms.plainer(part)) is not None:  # as the 1-norm of what is not negative is a sum
            waiting.append((plainer, is_mixed))
            continue
        if atoms.is_linear(part):
            waiting += [(argument, is_mixed or not atoms.is_entrywise(part)) for argument in part.args]
            continue
        kinds.add(atoms.ball_kind(part))
        leaves[id(part)] = leaves.get(id(part)) or is_mixed and part.size > 1
        if None in kinds or len(kinds) > 1:
            return None
    if kinds == {"norm2"} and (len(leaves) > 1 or any(leaves.values())):  # a sum of 2-norms is none
        return None
    # Rows that share the same absolute values are better served by one epigraph.
    return None if not kinds or kinds == {"abs"} and expression.size > 1 else kinds.pop()


def _refuse_attributes(variables: list[Expression]) -> None:
    for variable in variables:
        for name in REFUSED_ATTRIBUTES:
            if variable.attributes[name]:
                raise SolverError(f"pfgd takes no {name} variable: {variable.name()}")


def _is_semidefinite(constraint: Any) -> bool:
    return type(constraint).__name__ in ("PSD", "SvecPSD", "OpRelEntrConeQuad")


def _is_dense(matrix: Any) -> bool:
    """Judged from a sample, to spare a pass over the matrix."""
    sampled = math.isqrt(matrix.size)
    picks = np.random.default_rng(0).integers(matrix.shape, size=(sampled, 2))
    return bool(np.count_nonzero(matrix[tuple(picks.T)]) > DENSE_SHARE * sampled)


def _has_infinity(leaf: Expression) -> bool:
    value = leaf.value
    return bool(np.isinf(value.data if sp.issparse(value) else value).any())


def _dense(value: Any) -> Any:
    return value.toarray() if sp.issparse(value) else np.asarray(value)


def _quoted(item: Any) -> str:
    with np.printoptions(threshold=6, edgeitems=2):
        text = " ".join(str(item).split())
    return text if len(text) <= LONGEST_QUOTE else f"{text[: LONGEST_QUOTE // 2]} … {text[-LONGEST_QUOTE // 2 :]}"
