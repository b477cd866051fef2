"""The problem as one minimization over columns and rows, whole or one shard of it. It keeps the user's units."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from pfgd_cli.linalg.matrix.blocks import DenseBlock, OperatorBlock
from pfgd_cli.linalg.matrix.operators import ConstraintMatrix, empty, selector, sparse_copy
from pfgd_cli.model.problem import ProblemData, is_operator
from pfgd_cli.model.rounding import is_everywhere, narrowed
from pfgd_cli.model.sets import Blocks
from pfgd_cli.model.sets.ellipsoid import Ellipsoid
from pfgd_cli.model.sets.polyhedra import LocalRows
from pfgd_cli.model.terms import Abs, Term
from pfgd_cli.solver.standard.merging import merged_blocks, merged_in_order, merged_terms
from pfgd_cli.solver.standard.outline import Outline
from pfgd_cli.solver.standard.pieces import Costs, Pieces
from pfgd_cli.support import costs
from pfgd_cli.support.arrays import Array, Index, compact, count
from pfgd_cli.support.copying import copy_of
from pfgd_cli.support.lazy import lazy
from pfgd_cli.support.parallel.communicator import Communicator
from pfgd_cli.support.retained import retained

NO_INDEX = np.zeros(0, np.int64)
SAMPLED_LINES = 500  # rows and columns, from which an array's density is judged
LEAST_DENSITY = 0.05


@dataclass(slots=True)
class Point:
    """x, the rows' prices, and for each entry of `StandardForm.blocks` the force that it puts on its variables."""

    x: Array
    y: Array
    normals: list[Array] = field(default_factory=list)


@dataclass(slots=True)
class Scaling:
    """Typical sizes, in which starting points and floors are stated."""

    columns: Array
    rows: Array  # Σ_j |A_ij| columns_j


@dataclass(eq=False)
class StandardForm:
    """minimize costs + block terms + constant, with row_lower ≤ matrix x ≤ row_upper, within the bounds and sets.

    The columns are the user's variables, then a residual for each row with a misfit, then R z for each ball with
    Q = RᵀR. The rows are the user's, then those of the simplices and polyhedra, then those that define R z.
    In a shard, the first `shared` rows are those that every shard holds.
    """

    matrix: ConstraintMatrix
    row_lower: Array
    row_upper: Array
    lower: Array  # narrowed by the terms' domains
    upper: Array
    costs: Costs
    blocks: list[Blocks]  # all but the sets that are rows
    constant: float
    is_local: Array  # for each row, whether it belongs to a set
    row_ids: Array  # each row's place in the whole form
    residual_columns: Array = field(default_factory=lambda: NO_INDEX)
    residual_rows: Array = field(default_factory=lambda: NO_INDEX)
    shared: int = 0
    comm: Communicator = field(default_factory=Communicator)
    stored_places: Array | None = None  # where blocks were merged: each normal's place in a result's local prices
    scenarios: Array | None = None  # as `Parts.spans`, by `row_ids`
    ties: Array = field(default_factory=lambda: NO_INDEX)  # the linking column of each first row; see `copies.py`
    m: int = field(init=False)
    n: int = field(init=False)
    counted: slice = field(init=False)  # the rows that this shard adds to a sum over all rows
    outline: Outline = field(init=False)
    _gamma: Array | None = field(init=False, default=None)  # if the last of the costs is the user's penalty

    def __post_init__(self) -> None:
        self.outline = Outline()
        self.m, self.n = self.matrix.shape
        self.counted = slice(self.shared if self.comm.rank else 0, self.m)

    @lazy
    def pieces(self) -> Pieces:
        if self._gamma is None:
            return Pieces(self.costs, self.lower, self.upper)
        unpenalized, signs = self.outline.fact("pieces", self._cut_by_penalty)
        gamma = self._gamma.take(unpenalized.variable, mode="clip") if self._gamma.ndim else self._gamma
        return unpenalized.with_slope(unpenalized.slope + gamma * signs)

    def _cut_by_penalty(self) -> tuple[Pieces, Array]:
        """The pieces without the penalty's slopes, and the sign of those."""
        *terms, (index, penalty) = self.costs
        cuts = [(index, position, 0.0) for position, _ in penalty.kinks()]
        pieces = Pieces(Costs(terms, self.n), self.lower, self.upper, cuts)
        return pieces, np.where(pieces.lower < 0, np.int8(-1), np.int8(1)) * (pieces.variable < count(index))

    @property
    def landmarks(self) -> Array:
        """For each variable, a point that its terms single out, or 0."""
        return self.outline.fact("landmarks", self._landmarks)

    def _landmarks(self) -> Array:
        landmarks = np.zeros(self.n)
        for index, term in self.costs:
            if np.count_nonzero(landmark := term.landmark()):
                landmarks[index] = np.where(landmark != 0, landmark, landmarks[index])
        return landmarks

    def with_penalty(self, gamma: Array, variables: int) -> "StandardForm":
        """On the first variables. It keeps the outline, so gamma must be 0 in the same places each time."""
        other = copy_of(self)
        other.costs = Costs([*self.costs.terms, (slice(0, variables), Abs(weight=gamma))], self.n)
        other._gamma = gamma
        return other

    def combined(self, rows: Array, operation: np.ufunc = np.add) -> Array:
        """Completes, in place, a vector over the rows to which each shard has given its columns' part."""
        if self.shared and self.comm.size > 1:
            rows[: self.shared] = self.comm.reduce(operation, rows[: self.shared])
        return rows

    def activity(self, x: Array) -> Array:
        rows = self.matrix.dot(x)
        return self.combined(rows) if self.shared else rows

    def residual_and_price(self, x: Array, y: Array) -> tuple[Array, Array]:
        """b − A x and Aᵀ y, where the rows are equalities."""
        rows, price = self.matrix.both_products(x, y)
        return self.row_lower - self.combined(rows), price

    def row_sizes(self, x: Array) -> Array:
        """Σ_j |A_ij x_j|."""
        return self.combined(self.matrix.abs_dot(x))

    def row_dot(self, u: Array, v: Array) -> float:
        return self.comm.sum(u[self.counted] @ v[self.counted])

    def totals(self, x: Array) -> tuple[float, float]:
        """The objective without its constant, and the sum of its terms' magnitudes."""
        return self.comm.sums(*self.own_totals(x))

    def own_totals(self, x: Array) -> tuple[float, float]:
        """This shard's part of them."""
        total, magnitude = self.costs.totals(x)
        for block in self.blocks:
            if block.is_cost:
                values = block.values(x)
                total, magnitude = total + values.sum(), magnitude + abs(values).sum()
        return total, magnitude

    def zero_normals(self) -> list[Array]:
        return [np.zeros(len(block.index)) for block in self.blocks]

    def with_sides_moved(self, changes: Array) -> "StandardForm":
        """A positive change raises the upper side, and a negative one lowers the lower side. A target moves whole."""
        is_target = self.row_lower == self.row_upper
        lower = self.row_lower + np.where(is_target, changes, np.minimum(changes, 0))
        upper = self.row_upper + np.where(is_target, changes, np.maximum(changes, 0))
        return replace(self, row_lower=lower, row_upper=upper)

    def with_columns(self, columns: Any, lower: Any, upper: Any, *terms: Term) -> "StandardForm":
        """With sparse columns added on the right, and terms that cover just those."""
        added = slice(self.n, self.n + columns.shape[1])
        return replace(
            self,
            matrix=self.matrix.extended(columns),
            lower=_appended(self.lower, lower, columns.shape[1]),
            upper=_appended(self.upper, upper, columns.shape[1]),
            costs=Costs([*self.costs, *((added, term) for term in terms)], added.stop),
        )

    def with_residuals(self, rows: Array, lower: Any, upper: Any, **sides: Any) -> "StandardForm":
        """With a variable on the right for each of these rows, which is taken from it; and perhaps other sides."""
        n = self.n + len(rows)
        matrix = retained(
            ("residuals", self.m, n), (self.matrix, rows), lambda: self.matrix.extended(selector(rows, self.m, -1.0))
        )
        lower, upper = _appended(self.lower, lower, len(rows)), _appended(self.upper, upper, len(rows))
        return replace(self, matrix=matrix, lower=lower, upper=upper, costs=Costs(self.costs, n), **sides)

    def with_local_rows(self, rows: Any, lower: Any, upper: Any) -> "StandardForm":
        added, rows = rows.shape[0], sp.csc_array(rows)
        inputs = self.matrix, rows.indptr, rows.indices, rows.data.copy()
        return replace(
            self,
            matrix=retained(("rows", self.m + added, self.n), inputs, lambda: self.matrix.extended(rows=rows)),
            row_lower=_appended(self.row_lower, lower, added),
            row_upper=_appended(self.row_upper, upper, added),
            is_local=np.append(self.is_local, np.ones(added, bool)),
            row_ids=np.append(self.row_ids, self.row_ids.max(initial=-1) + 1 + np.arange(added)),
        )

    def with_rows_only(self, rows: Array, matrix: ConstraintMatrix) -> "StandardForm":
        """For a lone shard: these rows, in order. It no longer tells which columns are misfits."""
        return replace(
            self,
            matrix=matrix,
            row_lower=self.row_lower[rows],
            row_upper=self.row_upper[rows],
            is_local=self.is_local[rows],
            row_ids=self.row_ids[rows],
            residual_columns=NO_INDEX,
            residual_rows=NO_INDEX,
            shared=int(np.searchsorted(rows, self.shared)),
        )

    def shard(self, columns: slice, rows: Array, shared: int, comm: Communicator) -> "StandardForm":
        """A range of columns that cuts no block, with the given rows, of which the first are shared."""
        inputs = self.matrix, columns.start, columns.stop, rows
        matrix = retained("shard", inputs, lambda: self.matrix.columns(columns).rows(rows))
        if matrix is self.matrix and comm.size > 1:
            return replace(self, shared=shared, comm=comm)
        if matrix is self.matrix and shared == self.shared:
            return self
        if matrix is self.matrix:
            whole = copy_of(self)
            whole.shared = shared
            return whole
        position = np.zeros(self.m, np.int64)
        position[rows] = np.arange(len(rows))
        mine = (self.residual_columns >= columns.start) & (self.residual_columns < columns.stop)
        return StandardForm(
            matrix,
            self.row_lower[rows],
            self.row_upper[rows],
            self.lower[columns],
            self.upper[columns],
            self.costs.take(columns),
            [block.take(block.within(columns), -columns.start) for block in self.blocks],
            self.constant,
            self.is_local[rows],
            self.row_ids[rows],
            self.residual_columns[mine] - columns.start,
            position[self.residual_rows[mine]],
            shared,
            comm,
            scenarios=self.scenarios,
        )


def _appended(values: Array, more: Array | float, count: int) -> Array:
    whole = np.empty(len(values) + count)
    whole[: len(values)] = values
    whole[len(values) :] = more
    return whole


def form_of(data: ProblemData, coupling: ConstraintMatrix | None = None) -> StandardForm:
    is_penalized = data.gamma > 0
    inputs = data.outline, data.parts, is_penalized.tobytes()
    form = retained("form", inputs, lambda: _without_penalty(data, coupling))
    return form.with_penalty(data.gamma, data.variables.size) if np.count_nonzero(is_penalized) else form


def _without_penalty(data: ProblemData, coupling: ConstraintMatrix | None) -> StandardForm:
    m, n = data.A.shape
    form = StandardForm(
        coupling or retained("coupling", data.A_reading, lambda: coupling_of(data.A, Communicator())),
        *data.residual_sides(),
        data.lower.copy(),
        data.upper.copy(),
        Costs(merged_terms(data.terms, n), n),
        [block for block in data.blocks if not isinstance(block, LocalRows)],
        data.sign * data.constant,
        np.zeros(m, bool),
        np.arange(m),
        scenarios=data.parts and data.parts.spans,
    )
    form = _with_misfits(form, data)
    for block in merged_in_order([block for block in data.blocks if isinstance(block, LocalRows)], n):
        rows, lower, upper = block.rows()
        form = form.with_local_rows(over_columns(rows, block.index, form.n), lower, upper)
        _narrow(form, block.index, *block.domain())
    form = _with_plain_balls(form)
    for index, term in form.costs:
        if not is_everywhere(domain := term.domain()):
            _narrow(form, index, *domain)
    form.blocks = [_without_trivial_blocks(form, block) for block in form.blocks]
    if coupling is None:  # ranks, which bring their own, must all list the same entries
        form.blocks, form.stored_places = merged_blocks(form.blocks, form.n)
    return form


def over_columns(matrix: Any, index: Array, n: int) -> Any:
    """A sparse matrix whose columns belong to the variables `index`, as one over all n."""
    matrix = sp.csc_array(matrix)
    if not isinstance(compact(index), slice):
        matrix = matrix[:, np.argsort(index)]
    starts = np.zeros(n + 1, matrix.indptr.dtype)
    starts[np.sort(index) + 1] = np.diff(matrix.indptr)
    return sp.csc_array((matrix.data, matrix.indices, starts.cumsum(dtype=starts.dtype)), shape=(matrix.shape[0], n))


def coupling_of(A: Any, comm: Communicator) -> ConstraintMatrix:
    """Ranks that each hold some columns of A agree on whether it is dense."""
    if is_operator(A):
        return ConstraintMatrix(empty(*A.shape), OperatorBlock(A))
    if isinstance(A, np.ndarray):
        m, n = A.shape
        if comm.sum(costs.dense_as_sparse(m, n).seconds) < costs.BORDER_CALLS.seconds:
            return ConstraintMatrix(sparse_copy(A))
        sample = A[:: max(m // SAMPLED_LINES, 1), :: max(n // SAMPLED_LINES, 1)]
        nonzeros, sampled = comm.sums(np.count_nonzero(sample), sample.size)
        if nonzeros > LEAST_DENSITY * sampled:
            return ConstraintMatrix(empty(m, n), DenseBlock(A))
        A = sp.csc_array(A)
    return ConstraintMatrix(A)


def _with_misfits(form: StandardForm, data: ProblemData) -> StandardForm:
    """Each row with a misfit becomes lower ≤ A x − r ≤ upper."""
    if not data.misfit_terms and not data.misfit_blocks:
        return form
    soft = np.zeros(form.m, bool)
    for index in (*(index for index, _ in data.misfit_terms), *(block.index for block in data.misfit_blocks)):
        soft[index] = True
    rows = soft.nonzero()[0]
    if not len(rows) and not data.misfit_blocks:  # every shard lists the same kinds of blocks
        return form
    column = np.zeros(form.m, np.intp)
    column[rows] = np.arange(form.n, form.n + len(rows))
    form = form.with_residuals(rows, -np.inf, np.inf)
    misfits = merged_terms(data.misfit_terms, form.m)
    form.costs = Costs([*form.costs, *((compact(column[index]), term) for index, term in misfits)], form.n)
    form.blocks += [block.renumbered(column[block.index]) for block in data.misfit_blocks]
    form.residual_columns, form.residual_rows = column[rows], rows
    return form


def _with_plain_balls(form: StandardForm) -> StandardForm:
    """Each ball with Q = RᵀR becomes one on the residuals u of the local rows R x − u = R center."""
    balls = {i: block for i, block in enumerate(form.blocks) if isinstance(block, Ellipsoid)}
    if not balls:
        return form
    factors = sp.vstack([over_columns(ball.factor, ball.index, form.n) for ball in balls.values()])
    sides = np.concatenate([ball.factor @ ball.center for ball in balls.values()])
    rows = form.m + np.arange(len(sides))
    columns = form.n + np.arange(len(sides))
    form = form.with_local_rows(factors, sides, sides)
    form = form.with_residuals(rows, -np.inf, np.inf)
    ends = np.cumsum([ball.factor.shape[0] for ball in balls.values()])
    for (i, ball), own in zip(balls.items(), np.split(columns, ends[:-1]), strict=True):
        form.blocks[i] = ball.over(own)
    form.residual_columns = np.append(form.residual_columns, columns)
    form.residual_rows = np.append(form.residual_rows, rows)
    return form


def _narrow(form: StandardForm, index: Index, lower: Any, upper: Any) -> None:
    """The bounds may cross afterwards, which is how an empty set shows."""
    data = form.lower, form.upper, form.row_lower, form.row_upper
    form.lower[index], form.upper[index] = narrowed(form.lower[index], form.upper[index], lower, upper, data)


def _without_trivial_blocks(form: StandardForm, block: Blocks) -> Blocks:
    """A ball of radius 0 is a pair of bounds, and a norm of weight 0 is nothing."""
    trivial = block.trivial()
    if not trivial.any():
        return block
    if not block.is_cost:
        points = block.take(trivial)
        _narrow(form, points.index, points.landmark(), points.landmark())
    return block.take(~trivial)
