"""A validated problem."""

from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

from pfgd_cli.linalg.matrix.operators import with_data
from pfgd_cli.model import values
from pfgd_cli.model.coupling import coupling_matrix, is_operator
from pfgd_cli.model.entries import (
    convex_terms,
    entries_of,
    entry_names,
    kind_of,
    name_of,
    picked_by,
    read_blocks,
    read_term,
)
from pfgd_cli.model.errors import InputError, Key, check_keys, suggestion
from pfgd_cli.model.options import read_options
from pfgd_cli.model.recipe import Recipe
from pfgd_cli.model.sets import BLOCK_MISFITS, BLOCK_TERMS, SETS, Blocks, QuadraticForm
from pfgd_cli.model.sets.blocks import WeightedBlocks
from pfgd_cli.model.sets.custom import BarrierSet, CustomSet
from pfgd_cli.model.terms import MISFITS, SCALAR_TERMS, Misfit, Term
from pfgd_cli.model.terms.base import require
from pfgd_cli.model.values import Axis
from pfgd_cli.support.arrays import Array, Index, count
from pfgd_cli.support.copying import copy_of
from pfgd_cli.support.retained import Retained

KEYS = (
    *("name", "sense", "A", "b", "row_bounds", "bounds", "gamma", "f", "sets", "misfit", "constant"),
    *("variable_names", "row_names", "solver"),
)
SENSES = ("minimize", "maximize")
ROW_SIDES = ("b", "row_bounds")
KEYS_THAT_KEEP_PARTS = {"name", "solver", "A", "bounds", *ROW_SIDES}  # they change no part's cost
KEYS_THAT_KEEP_OUTLINE = {"name", "solver", "gamma"}


class ValidProblem:
    """Keys that hold no reference and no label, with the checked `data` that they give."""

    def __init__(self, keys: dict[str, Any], recipe: Recipe, data: "ProblemData | None" = None) -> None:
        self._keys = keys if data else _given(keys)
        self._recipe = recipe
        self._data = data or ProblemData(self._keys)
        self._data.table_lines = recipe.lines
        self.name = str(self._keys.get("name", "problem"))
        self.shape: tuple[int, int] = self._data.A.shape


P = TypeVar("P", bound=ValidProblem)


def of_plain_keys(keys: dict[str, Any], recipe: Recipe | None = None) -> ValidProblem:
    """For keys that hold no reference and no label, as a file's do once it is read."""
    check_keys(keys, KEYS, ())
    return ValidProblem(keys, recipe or Recipe())


def with_plain_keys(problem: P, changes: dict[str, Any], recipe: Recipe | None = None) -> P:
    """`Problem.replace`, for such keys."""
    check_keys(changes, KEYS, ())
    if _given(changes).keys() & ROW_SIDES:
        changes = dict.fromkeys(ROW_SIDES) | changes
    keys = {name: value for name, value in problem._keys.items() if name not in changes} | _given(changes)
    problem._data.retained.is_wanted |= bool(changes)
    other = copy_of(problem)
    ValidProblem.__init__(other, keys, recipe or problem._recipe, problem._data.replaced(keys, changes))
    return other


def apart(problem: P) -> P:
    """The same problem, whose solves retain their work for each other alone."""
    other = copy_of(problem)
    other._data = copy_of(problem._data)
    other._data.retained = Retained(is_wanted=True)
    return other


def _given(keys: dict[str, Any]) -> dict[str, Any]:
    return {name: _own_nodes(value) for name, value in keys.items() if value is not None}


def _own_nodes(node: Any) -> Any:
    """A copy of the mappings and of the lists that hold them, which the caller may go on to edit. Arrays are shared."""
    if type(node) is dict:
        return {name: _own_nodes(value) for name, value in node.items()}
    if isinstance(node, list):
        return [_own_nodes(item) for item in node] if node and isinstance(node[0], dict | list) else node.copy()
    return node


def data_of(problem: ValidProblem) -> "ProblemData":
    return problem._data


def keys_of(problem: ValidProblem) -> dict[str, Any]:
    """The keys that the problem was built from: Problem(**keys_of(p)) is p again."""
    return dict(problem._keys)


class ProblemData:
    """The checked arrays behind a `Problem`. All terms are turned into costs to minimize."""

    def __init__(self, keys: dict[str, Any], first_column: int = 0, numbers: dict[Key, Array] | None = None) -> None:
        """For a rank's part of the keys: the index of its first variable, and the `numbers` of each entry's blocks."""
        self._first_column = first_column
        self._block_numbers = numbers or {}
        self.table_lines: Any = None  # onto which a result's frames are joined
        self.retained = Retained()  # shared with every problem that is made from this one
        self._read(keys, set(KEYS))

    @property
    def doubts(self) -> list[str]:
        """Warnings about what was accepted."""
        return [block.warning for block in (*self.blocks, *self.misfit_blocks) if block.warning]

    def replaced(self, keys: dict[str, Any], changed: Iterable[str]) -> "ProblemData":
        """The data of keys that differ from this one's only under the names `changed`."""
        other = copy_of(self)
        other._read(keys, set(changed))
        if other.A is not self.A and _same_pattern(other.A, self.A):
            other.A = with_data(self.A, other.A.data)  # what is known of the pattern is found by its arrays
        return other

    def _read(self, keys: dict[str, Any], changed: set[str]) -> None:
        """Reads each part that depends on something changed. A part is replaced whole, since others may share it."""
        if changed - KEYS_THAT_KEEP_PARTS:
            self.parts: Any = None  # by which a result is told, if the problem was joined from some
        if changed - KEYS_THAT_KEEP_OUTLINE:
            self.outline = object()  # the same for problems that differ in little but gamma
        if "sense" in changed:
            self.sign = _sign_of(keys.get("sense", "minimize"))
        if "solver" in changed:
            self.solver: dict[str, Any] = keys.get("solver", {})
            read_options(self.solver)
        if "A" in changed or "A" not in keys:
            self.A = coupling_matrix(keys)
        if "A" in changed or "A" not in keys and self.A.shape != (self.rows.size, self.variables.size):
            self.A_reading = object()  # tells one A from another, even if the same array was changed and passed again
        self._read_axes(keys, changed)
        if "A" in changed and not is_operator(self.A):
            values.check_entries(self.A, ("A",), self.rows.label, self.variables.label)
        if changed & {"rows", *ROW_SIDES}:
            self.row_lower, self.row_upper, self.uncrossed_rows = values.row_sides(keys, self.rows, ())
        if changed & {"variables", "bounds"}:
            bounds = values.sides(keys.get("bounds"), self.variables, ("bounds",), (self.row_lower, self.row_upper))
            self.lower, self.upper, self.uncrossed_variables = bounds
        if changed & {"variables", "gamma"}:
            self.gamma = values.vector(keys.get("gamma", 0.0), self.variables.size, ("gamma",), self.variables.label)
            if np.count_nonzero(self.gamma < 0):
                raise InputError(f"must not be negative, found {self.gamma.min():g}", ("gamma",))
        if "constant" in changed:
            self.constant = values.vector(keys.get("constant", 0.0), 1, ("constant",), str, "number").item()
        if changed & {"variables", "sets"}:
            self._read_sets(keys)
        if changed & {"variables", "f", "sense"}:
            self._read_terms(keys)
        self.blocks: list[Blocks] = [*self._sets, *self._block_terms]
        if changed & {"variables", "f", "sense", "sets", "bounds"}:
            self._check_terms()
        if changed & {"rows", "misfit", *ROW_SIDES}:
            self._read_misfits(keys)
            self._check_misfits()
        if changed & {"f", "sets", "misfit"}:
            self.term_names, self.set_names = entry_names(keys)

    def residual_sides(self) -> tuple[Array, Array]:
        """The rows' sides, but 0 where a misfit is a function of A x itself."""
        if not self._activity_misfits:
            return self.row_lower, self.row_upper
        return np.where(self._of_activity, 0.0, self.row_lower), np.where(self._of_activity, 0.0, self.row_upper)

    def _read_axes(self, keys: dict[str, Any], changed: set[str]) -> None:
        """Adds "rows" or "variables" to `changed` if their number or their names are new."""
        m, n = self.A.shape
        if "row_names" in changed or m != self.rows.size:
            self.rows: Axis = Axis("row", m, keys.get("row_names"), ("row_names",))
            changed.add("rows")
        if "variable_names" in changed or n != self.variables.size:
            names = keys.get("variable_names")
            self.variables: Axis = Axis("variable", n, names, ("variable_names",), self._first_column)
            self.variables.block_numbers = self._block_numbers
            changed.add("variables")

    def _read_sets(self, keys: dict[str, Any]) -> None:
        self._sets: list[Blocks] = []
        for node, key in entries_of(keys, "sets"):
            kind = BarrierSet if isinstance(node["type"], CustomSet) else kind_of(node, SETS, key)
            self._sets.append(read_blocks(kind, node, self.variables, key))

    def _read_terms(self, keys: dict[str, Any]) -> None:
        self._scalar_terms: list[tuple[Index, Term, Key]] = []
        self._block_terms: list[Blocks] = []
        for node, key in entries_of(keys, "f"):
            kind = kind_of(node, SCALAR_TERMS | BLOCK_TERMS, key)
            if issubclass(kind, Term):
                self._scalar_terms.append((*read_term(kind, node, self.variables, key), key))
            else:
                term = read_blocks(kind, node, self.variables, key)
                assert isinstance(term, WeightedBlocks | QuadraticForm)
                term.orient(self.sign)
                self._block_terms.append(term)

    def _check_terms(self) -> None:
        lower, upper = self.lower.copy(), self.upper.copy()
        for blocks in self._sets:
            if blocks.type == "simplex":
                lower[blocks.index] = np.clip(0, lower[blocks.index], upper[blocks.index])
        scalar = [(index, copy_of(term), key) for index, term, key in self._scalar_terms]  # a term may keep its bounds
        self.terms = convex_terms(scalar, lower, upper, self.sign, self.variables, (self.row_lower, self.row_upper))

    def _read_misfits(self, keys: dict[str, Any]) -> None:
        self._scalar_misfits: list[tuple[Index, Term, Key]] = []
        self.misfit_blocks: list[Any] = []
        self._activity_misfits: list[tuple[Index, Term, Key]] = []
        for node, key in entries_of(keys, "misfit"):
            kind = kind_of(node, {**SCALAR_TERMS, **MISFITS, **BLOCK_MISFITS}, key)
            if issubclass(kind, Blocks):
                self.misfit_blocks.append(blocks := read_blocks(kind, node, self.rows, key))
                if isinstance(blocks, WeightedBlocks):
                    blocks.orient(1.0)
            elif issubclass(kind, Misfit):
                (self._activity_misfits if kind.of_activity else self._scalar_misfits).append(
                    self._fitted(kind, node, key)
                )
            else:
                self._scalar_misfits.append((*read_term(kind, node, self.rows, key), key))
        # Like gamma, a misfit is a penalty under either sense.
        self.misfit_terms: list[tuple[Index, Term]] = []
        if misfits := [*self._scalar_misfits, *self._activity_misfits]:
            far = np.full(self.rows.size, np.inf)
            self.misfit_terms = convex_terms(misfits, -far, far, 1.0, self.rows)
        self._of_activity = np.zeros(self.rows.size, bool)
        for index, _, _ in self._activity_misfits:
            self._of_activity[index] = True

    def _fitted(self, kind: type[Misfit], node: dict[str, Any], key: Key) -> tuple[Index, Term, Key]:
        index = picked_by(node, tuple(kind.parameters), self.rows, key)
        label = self.rows.labels(index)
        if kind.of_activity:
            require(
                self.row_lower[index] == self.row_upper[index], f"{kind.type} needs a target b, not sides", key, label
            )
        term = kind.read(node, self.row_lower[index], key, label)
        term.name = name_of(node, key)
        return index, term, key

    def _check_misfits(self) -> None:
        """On an inequality the misfit is the distance beyond its sides, which is convex only for some costs."""
        if not self._scalar_misfits and not self.misfit_blocks:
            return
        with np.errstate(all="ignore"):
            centred = [(index, term.is_least_at_zero(count(index)), key) for index, term, key in self._scalar_misfits]
        centred += [(block.index, (block.center == 0) & (not block.is_cost), block.key) for block in self.misfit_blocks]
        for index, holds, key in centred:
            cause = "a misfit that is not least at 0 needs a row that is an equality"
            require(holds | (self.row_lower[index] == self.row_upper[index]), cause, key, self.rows.labels(index))
            cause = "a row with a logistic or poisson misfit can have none of another kind"
            require(~self._of_activity[index], cause, key, self.rows.labels(index))


def _sign_of(sense: Any) -> float:
    if not isinstance(sense, str) or sense not in SENSES:
        raise InputError(f"unknown sense {sense!r}{suggestion(sense, SENSES)}", ("sense",))
    return 1.0 if sense == "minimize" else -1.0


def _same_pattern(A: Any, B: Any) -> bool:
    if not (sp.issparse(A) and sp.issparse(B) and A.shape == B.shape):
        return False
    return np.array_equal(A.indptr, B.indptr) and np.array_equal(A.indices, B.indices)
