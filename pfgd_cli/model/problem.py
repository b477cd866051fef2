"""A validated problem."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from pfgd_cli.arrays import Array, Index, count, expand
from pfgd_cli.model import values
from pfgd_cli.model.errors import InputError, Key, check_keys, suggestion
from pfgd_cli.model.options import read_options
from pfgd_cli.model.sets import BLOCK_KEYS, BLOCK_TERMS, SETS, Ball, Blocks, Norm2, QuadraticForm
from pfgd_cli.model.sets.custom import BarrierSet, CustomSet
from pfgd_cli.model.terms import SCALAR_TERMS, Term
from pfgd_cli.model.terms.base import require
from pfgd_cli.model.terms.custom import CustomTerm, UserCurve
from pfgd_cli.model.values import Axis

KEYS = (
    *("name", "sense", "A", "b", "row_bounds", "bounds", "gamma", "f", "sets", "misfit", "constant"),
    *("variable_names", "row_names", "solver"),
)
SENSES = ("minimize", "maximize")


class Problem:
    """minimize Σ f(x) + Σ gamma |x| + constant, over bounds, local sets and the rows of A.

    It takes the keys of a problem file, with NumPy and SciPy arrays, and raises `InputError` for any that is wrong.
    Arrays are not copied, so leave them unchanged. Only `name` and `shape` are public attributes.
    """

    def __init__(self, **keys: Any) -> None:
        check_keys(keys, KEYS, ())
        self._keys = keys = {name: value for name, value in keys.items() if value is not None}
        self.name = str(keys.get("name", "problem"))
        self._data = ProblemData(keys)
        self.shape: tuple[int, int] = self._data.A.shape


def data_of(problem: Problem) -> "ProblemData":
    return problem._data


def keys_of(problem: Problem) -> dict[str, Any]:
    """The keys that the problem was built from: Problem(**keys_of(p)) is p again."""
    return dict(problem._keys)


class ProblemData:
    """The checked arrays behind a `Problem`. All terms are turned into costs to minimize."""

    def __init__(self, keys: dict[str, Any], first_column: int = 0, numbers: dict[Key, Array] | None = None) -> None:
        """For a rank's part of the keys: the index of its first variable, and the `numbers` of each entry's blocks."""
        sense = keys.get("sense", "minimize")
        if not isinstance(sense, str) or sense not in SENSES:
            raise InputError(f"unknown sense {sense!r}{suggestion(sense, SENSES)}", ("sense",))
        self.sign = 1.0 if sense == "minimize" else -1.0
        self.solver: dict[str, Any] = keys.get("solver", {})
        read_options(self.solver)

        self.A = coupling_matrix(keys)
        m, n = self.A.shape
        self.rows = Axis("row", m, keys.get("row_names"), ("row_names",))
        self.variables = Axis("variable", n, keys.get("variable_names"), ("variable_names",), first_column)
        self.variables.block_numbers = numbers or {}
        if not is_operator(self.A):
            values.check_entries(self.A, ("A",), self.rows.label, self.variables.label)
        self.row_lower, self.row_upper = values.row_sides(keys, self.rows, ())
        self.lower, self.upper = values.sides(keys.get("bounds"), self.variables, ("bounds",))
        self.gamma = values.vector(keys.get("gamma", 0.0), n, ("gamma",), self.variables.label)
        if (self.gamma < 0).any():
            raise InputError(f"must not be negative, found {self.gamma.min():g}", ("gamma",))
        self.constant = values.vector(keys.get("constant", 0.0), 1, ("constant",), str, "number").item()

        self.terms: list[tuple[Index, Term]] = []
        self.blocks: list[Blocks] = []  # sets and block terms
        self.misfit_terms: list[tuple[Index, Term]] = []  # over rows
        self.misfit_balls: list[Any] = []
        for node, key in entries_of(keys, "sets"):
            kind = BarrierSet if isinstance(node["type"], CustomSet) else _kind(node, SETS, key)
            self.blocks.append(_read_blocks(kind, node, self.variables, key))
        self._read_terms(keys)
        self._read_misfits(keys)

    def _read_terms(self, keys: dict[str, Any]) -> None:
        scalar = []
        for node, key in entries_of(keys, "f"):
            kind = _kind(node, SCALAR_TERMS | BLOCK_TERMS, key)
            if issubclass(kind, Term):
                scalar.append((*_read_term(kind, node, self.variables, key), key))
            else:
                term = _read_blocks(kind, node, self.variables, key)
                assert isinstance(term, Norm2 | QuadraticForm)
                term.orient(self.sign)
                self.blocks.append(term)
        lower, upper = self.lower.copy(), self.upper.copy()
        for blocks in self.blocks:
            if blocks.type == "simplex":
                lower[blocks.index] = np.clip(0, lower[blocks.index], upper[blocks.index])
        self.terms = _convex_terms(scalar, lower, upper, self.sign, self.variables)

    def _read_misfits(self, keys: dict[str, Any]) -> None:
        scalar = []
        for node, key in entries_of(keys, "misfit"):
            kind = _kind(node, {**SCALAR_TERMS, "ball": Ball}, key)
            if kind is Ball:
                self.misfit_balls.append(_read_blocks(Ball, node, self.rows, key))
            else:
                scalar.append((*_read_term(kind, node, self.rows, key), key))
        # Like gamma, a misfit is a penalty under either sense.
        far = np.full(self.rows.size, np.inf)
        self.misfit_terms = _convex_terms(scalar, -far, far, 1.0, self.rows)
        # On an inequality the misfit is the distance beyond its sides, which is convex only for such costs.
        with np.errstate(all="ignore"):
            centred = [(index, term.is_least_at_zero(count(index)), key) for index, term, key in scalar]
        centred += [(ball.index, ball.center == 0, ball.key) for ball in self.misfit_balls]
        for index, holds, key in centred:
            cause = "a misfit that is not least at 0 needs a row that is an equality"
            require(holds | (self.row_lower == self.row_upper)[index], cause, key, self.rows.labels(index))


def is_operator(A: Any) -> bool:
    """Whether A is a SciPy LinearOperator, which has products but no entries."""
    return hasattr(A, "rmatvec")


def coupling_matrix(keys: dict[str, Any]) -> Any:
    A = keys.get("A")
    if A is None or isinstance(A, list) and not A:
        A = sp.csc_array((0, _implied_width(keys)))
    elif not is_operator(A):
        A = values.matrix(A, ("A",))
    if not A.shape[1]:
        raise InputError("the problem has no variables: give A, variable_names, or an array for each variable", ("A",))
    return A


def _implied_width(keys: dict[str, Any]) -> int:
    """The number of variables of a problem without rows, from any array that covers them all."""
    bounds = keys.get("bounds")
    arrays: list[Any] = [
        keys.get("variable_names"),
        keys.get("gamma"),
        *(bounds.values() if isinstance(bounds, dict) else ()),
    ]
    for node, _ in (*entries_of(keys, "f"), *entries_of(keys, "sets")):
        if node.get("variables") is None:
            scalar = isinstance(node["type"], str) and node["type"] in SCALAR_TERMS
            names = SCALAR_TERMS[node["type"]].parameters.keys() - {"x", "y"} if scalar else {"center"}
            arrays += [node.get(name) for name in sorted(names)]
            arrays += node["parameters"].values() if isinstance(node.get("parameters"), dict) else ()
    return next((len(array) for array in arrays if isinstance(array, list | tuple) or np.ndim(array)), 0)


def entries_of(keys: dict[str, Any], name: str) -> Iterator[tuple[dict[str, Any], Key]]:
    """The mappings under a key that takes one or a list."""
    given = keys.get(name, [])
    several = isinstance(given, list | tuple)
    for i, node in enumerate(given if several else [given]):
        key: Key = (name, i) if several else (name,)
        node = {"type": node} if isinstance(node, CustomTerm | CustomSet) else node
        if not isinstance(node, dict) or "type" not in node:
            raise InputError("expected a mapping with a type", key)
        yield node, key


def _kind(node: dict[str, Any], kinds: dict[str, Any], key: Key) -> Any:
    name = node["type"]
    if isinstance(name, CustomTerm) and SCALAR_TERMS.keys() <= kinds.keys():
        return UserCurve
    if not isinstance(name, str) or name not in kinds:
        raise InputError(f"unknown type {name!r}{suggestion(name, kinds)}", (*key, "type"))
    return kinds[name]


def _picked(node: dict[str, Any], allowed: tuple[str, ...], axis: Axis, key: Key) -> Index:
    picker = f"{axis.noun}s"
    for name in node:
        if name not in ("type", picker, *allowed):
            cause = f"{node['type']} has no parameter {name!r}{suggestion(name, (picker, *allowed))}"
            raise InputError(cause, (*key, name))
    return axis.pick(node.get(picker), (*key, picker))


def _read_term(kind: type[Term], node: dict[str, Any], axis: Axis, key: Key) -> tuple[Index, Term]:
    index = _picked(node, tuple(kind.parameters), axis, key)
    return index, kind.read(node, count(index), key, axis.labels(index))


def _read_blocks(kind: type[Blocks], node: dict[str, Any], axis: Axis, key: Key) -> Blocks:
    return kind.read(node, expand(_picked(node, (*BLOCK_KEYS, *kind.parameters), axis, key)), axis, key)


def _convex_terms(
    terms: list[tuple[Index, Term, Key]], lower: Array, upper: Array, sign: float, axis: Axis
) -> list[tuple[Index, Term]]:
    """The terms times sign, each checked within the bounds and all the domains, to which the bounds are narrowed."""
    for index, term, key in terms:
        low, high = term.domain()
        lower[index], upper[index] = np.maximum(lower[index], low), np.minimum(upper[index], high)
        if (empty := lower[index] > upper[index]).any():
            label = axis.labels(index)(int(empty.argmax()))
            raise InputError(f"the bounds of {label} lie outside the domain of its {term.type} term", key)
    for index, term, key in terms:
        term.check_curvature(lower[index], upper[index], sign, key, axis.labels(index))
        if (fixed := lower[index] == upper[index]).any():
            with np.errstate(all="ignore"):
                infinite = np.isinf(term.take(np.flatnonzero(fixed)).value(lower[index][fixed]))
            if infinite.any():
                label = axis.labels(index)(np.flatnonzero(fixed)[infinite][0])
                raise InputError(f"the bounds fix {label} where its {term.type} term is infinite", key)
    return [(index, term.scaled(sign)) for index, term, _ in terms if count(index)]
