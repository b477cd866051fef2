"""What each of CVXPY's nonlinear atoms is in pfgd's terms. Those that have none are left to `cones`."""

import math
from dataclasses import dataclass, field
from typing import Any, Protocol

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.quad_form import QuadForm, decomp_quad
from cvxpy.reductions.eliminate_pwl.canonicalizers import CANON_METHODS

from pfgd_cli.support.arrays import Array

Expression = Any
EPIGRAPHS: dict[Any, Any] = CANON_METHODS  # each gives a piecewise linear atom's linear form and its constraints
HUBER = type(cp.huber(0))  # `cp.huber` is the class itself only before CVXPY 1.10
ENTRYWISE = (AddExpression, NegExpression, cp.multiply, DivExpression, Promote, cp.reshape, cp.transpose)
PLAIN_TERMS = {cp.abs: "abs", cp.exp: "exp", cp.log: "log", cp.logistic: "softplus"}


@dataclass
class Function:
    """One of pfgd's terms of an affine expression. The parameters may be CVXPY's constants, read at each solve."""

    type: str
    argument: Expression
    shape: tuple[int, ...]
    parameters: dict[str, Any] = field(default_factory=dict)
    needs_nonnegative: bool = False  # whether the atom has a domain that the term has not
    blocks: Array | None = None  # of a block term: the block of each of the argument's entries


class Rewriter(Protocol):
    def argument(self, expression: Expression) -> Expression:
        """An affine expression that can stand for it inside an atom."""

    def stand_in(self, function: Function) -> Expression:
        """A variable for the function's values."""

    def fixed_value(self, constant: Expression) -> Any:
        """Its value, on which the rewriting then depends."""

    def is_finite(self, argument: Expression) -> bool:
        """Whether all its constants are. If so, the rewriting then depends on that."""


def is_linear(atom: Expression) -> bool:
    """CVXPY compiles a cumulative sum with rows of its own, through which no weight passes."""
    return isinstance(atom, AffAtom) and not isinstance(atom, cp.cumsum)


def is_entrywise(atom: Expression) -> bool:
    """Whether each entry of a linear atom comes from just one entry of each argument."""
    return type(atom) in ENTRYWISE


def needs_epigraph(kind: type) -> bool:
    """Whether CVXPY gives an atom of this class variables and rows of its own, even in a quadratic program."""
    return not issubclass(kind, AffAtom | QuadForm | cp.quad_over_lin | cp.atoms.Power)


def plainer(expression: Expression) -> Expression | None:
    """An expression with fewer or simpler atoms that can take this one's place, if there is one."""
    if exponent_of(expression) == 1:
        return expression.args[0]
    if exponent_of(expression) == 0:
        return cp.Constant(np.ones(expression.shape))
    if not expression.size or expression.args and not expression.args[0].size and not is_linear(expression):
        return cp.Constant(np.zeros(expression.shape))
    kind = type(expression)
    if kind in (cp.abs, cp.norm1) and expression.args[0].is_nonneg():  # as in mixed_norm
        return expression.args[0] if kind is cp.abs else _summed_like(expression, expression.args[0])
    if kind is MulExpression:
        return _repeated(*expression.args)
    if kind is cp.sum_largest:  # and so cvar: the least value over all thresholds
        entries = expression.args[0]
        threshold = cp.Variable(_shape_with_kept_axes(expression))
        excess = _summed_like(expression, cp.pos(entries - threshold))
        return (
            min(expression.k, entries.size // expression.size) * cp.reshape(threshold, expression.shape, order="F")
            + excess
        )
    return None


def _repeated(left: Expression, right: Expression) -> Expression | None:
    """CVXPY broadcasts by a product with ones, which 1.10 compiles in memory that grows with the square of its size."""
    if left.ndim != 2 or right.ndim != 2 or left.shape[1] != 1:
        return None
    if _is_all_ones(left) and right.is_affine():
        return right[np.zeros(left.size, int), :]
    return left[:, np.zeros(right.size, int)] if _is_all_ones(right) and left.is_affine() else None


def _is_all_ones(expression: Expression) -> bool:
    return type(expression) is cp.Constant and np.array_equal(expression.value, np.ones(expression.shape))


def bounded_magnitudes(atom: Expression, bound: Expression) -> Expression | None:
    """e, if `atom <= bound` says that each entry of e lies between -bound and bound."""
    is_largest = type(atom) is cp.norm_inf and atom.size == bound.size == 1 and bound.is_constant()
    return atom.args[0] if type(atom) is cp.abs or is_largest else None


def ball_kind(atom: Expression) -> str | None:
    """The term that the atom comes to, if a bound on it is a ball."""
    if exponent_of(atom) == 2 or isinstance(atom, QuadForm):
        return "quadratic"
    if isinstance(atom, cp.quad_over_lin) and atom.args[1].is_constant():
        return "quadratic"
    if type(atom) in (cp.abs, cp.norm1):
        return "abs"
    return "norm2" if _is_norm2(atom) else None


def baked_in(atom: Expression) -> list[Expression]:
    """The constants whose values CVXPY reads as it makes cones of the atom."""
    if isinstance(atom, QuadForm):
        return [atom.args[1]]
    return atom.f.parameters() if hasattr(atom, "f") else []  # of a perspective


def as_terms(atom: Expression, rewriter: Rewriter, in_ball: bool = False) -> Expression | None:
    """The atom as an affine expression of stand-ins, or None if pfgd has no term for it."""

    def term(kind: str, inner: Expression, **parameters: Any) -> Expression:
        return _term(rewriter, kind, rewriter.argument(inner), **parameters)

    if not atom.args:
        return None
    kind = type(atom)
    first = atom.args[0]
    if kind in PLAIN_TERMS:
        return term(PLAIN_TERMS[kind], first)
    if kind is cp.log1p:
        return term("log", 1 + first)
    if kind is HUBER:
        return 2 * term("huber", _inside_abs(first), delta=atom.M)
    if kind is cp.entr:
        return 1 / math.e - term("entropy", first, prior=1 / math.e)
    if kind is cp.norm1:
        return _summed_like(atom, term("abs", first))
    if kind in (cp.kl_div, cp.rel_entr):
        return _divergence(atom, rewriter)
    if kind in (cp.maximum, cp.minimum) and len(atom.args) == 2:
        return _hinge(atom, rewriter)
    if isinstance(atom, cp.atoms.Power):
        return _power(atom, rewriter)
    if kind is cp.quad_over_lin and atom.args[1].is_constant():
        squares = _summed_like(atom, term("quadratic", _inside_abs(first)))
        return cp.multiply(rewriter.argument(2 / cp.sum(atom.args[1])), squares)
    if kind is cp.quad_over_lin and first.is_constant():
        squares = rewriter.argument(_summed_like(atom, cp.square(first)))
        return cp.multiply(squares, term("power", cp.sum(atom.args[1]), exponent=-1.0))
    if kind is QuadForm:
        return _factored_form(atom, rewriter) if in_ball else _quadratic_form(atom, rewriter)
    if kind is cp.log_sum_exp:
        return _block_term("log_sum_exp", atom, rewriter.argument(first), rewriter)
    return _block_term("norm2", atom, rewriter.argument(_inside_abs(first)), rewriter) if _is_norm2(atom) else None


def _term(rewriter: Rewriter, kind: str, argument: Expression, **parameters: Any) -> Expression:
    return rewriter.stand_in(Function(kind, argument, argument.shape, parameters))


def _hinge(atom: Expression, rewriter: Rewriter) -> Expression | None:
    """None with an infinite limit, which cannot be taken away and added again. In an epigraph it only frees a row."""
    sign = 1 if type(atom) is cp.maximum else -1
    moving, level = sorted(map(rewriter.argument, atom.args), key=lambda argument: argument.is_constant())
    if not rewriter.is_finite(moving - level):
        return None
    return level + sign * _term(rewriter, "hinge", sign * (moving - level), above=1.0)


def exponent_of(atom: Expression) -> float | None:
    return float(atom.p.value) if isinstance(atom, cp.atoms.Power) else None


def _is_norm2(atom: Expression) -> bool:
    return isinstance(atom, cp.atoms.Pnorm) and atom.p == 2


def _inside_abs(expression: Expression) -> Expression:
    """For a function that is even."""
    return expression.args[0] if type(expression) is cp.abs else expression


def _summed_like(atom: Expression, entries: Expression) -> Expression:
    return cp.sum(entries, axis=getattr(atom, "axis", None), keepdims=getattr(atom, "keepdims", False))


def _shape_with_kept_axes(atom: Expression) -> tuple[int, ...]:
    return np.zeros(atom.args[0].shape).sum(axis=getattr(atom, "axis", None), keepdims=True).shape


def _power(atom: Expression, rewriter: Rewriter) -> Expression:
    exponent = float(atom.p.value)
    inner = atom.args[0]
    if exponent == 2 and _is_norm2(inner):
        return 2 * _summed_like(inner, _term(rewriter, "quadratic", rewriter.argument(inner.args[0])))
    if exponent == 2:
        return 2 * _term(rewriter, "quadratic", rewriter.argument(_inside_abs(inner)))
    # To CVXPY the powers 2, 4, 8, … are even functions, and the others are defined from 0 on.
    is_even = exponent > 1 and (math.log2(exponent).is_integer() or type(inner) is cp.abs)
    argument = rewriter.argument(_inside_abs(inner) if is_even else inner)
    parameters = {"exponent": exponent}
    return rewriter.stand_in(Function("power", argument, atom.shape, parameters, exponent > 1 and not is_even))


def _divergence(atom: Expression, rewriter: Rewriter) -> Expression | None:
    """kl_div is x log(x / y) − x + y, and rel_entr is x log(x / y). One of x and y must be constant."""
    if not any(argument.is_constant() for argument in atom.args):
        return None
    x, y = (rewriter.argument(argument) for argument in atom.args)
    spread = np.zeros(atom.shape)
    if y.is_constant():
        prior = y if type(atom) is cp.kl_div else y / math.e
        entropy = _term(rewriter, "entropy", x if x.shape == atom.shape else x + spread, prior=prior)
        return entropy if type(atom) is cp.kl_div else entropy - prior
    logarithm = _term(rewriter, "log", y if y.shape == atom.shape else y + spread)
    relative = rewriter.argument(-cp.entr(atom.args[0])) - cp.multiply(x, logarithm)
    return relative - x + y if type(atom) is cp.kl_div else relative


def _block_term(kind: str, atom: Expression, argument: Expression, rewriter: Rewriter) -> Expression:
    kept = _shape_with_kept_axes(atom)
    blocks = np.broadcast_to(np.arange(atom.size).reshape(kept, order="F"), argument.shape).ravel(order="F")
    return rewriter.stand_in(Function(kind, argument, atom.shape, blocks=blocks))


def _quadratic_form(atom: Expression, rewriter: Rewriter) -> Expression:
    vector, Q = atom.args
    return 2 * rewriter.stand_in(Function("quadratic_form", rewriter.argument(vector), atom.shape, {"Q": Q}))


def _factored_form(atom: Expression, rewriter: Rewriter) -> Expression:
    """As a sum of squares, which can be added to others in one ball."""
    vector, Q = atom.args
    scale, positive, negative = decomp_quad(rewriter.fixed_value(Q))
    sign, factor = (1, positive) if atom.is_convex() else (-1, negative)
    if not factor.shape[1]:
        return cp.Constant(np.zeros(atom.shape))
    squares = _term(rewriter, "quadratic", rewriter.argument(factor.T @ vector))
    return cp.reshape(2 * sign * scale * cp.sum(squares), atom.shape, order="F")
