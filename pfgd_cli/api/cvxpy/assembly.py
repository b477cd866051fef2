"""The composite model that a rewritten problem is at its Parameters' present values, and the way back."""

from collections import defaultdict
from typing import Any

import cvxpy.settings as s
import numpy as np
import scipy.sparse as sp

from pfgd_cli.api.cvxpy.composite.model import Composite, ConeBlocks, NormBlocks, Product
from pfgd_cli.api.cvxpy.composite.rows import from_columns, picked
from pfgd_cli.api.cvxpy.composite.separated import Separated
from pfgd_cli.api.cvxpy.rewriting import ConeRows, Limit, Rewriting, StandIn
from pfgd_cli.api.cvxpy.solver import bounds_of
from pfgd_cli.kernels.elementwise import ratio
from pfgd_cli.linalg.matrix.operators import ConstraintMatrix
from pfgd_cli.model.result import ResultData
from pfgd_cli.support.arrays import Array


class Assembly:
    """The model's expressions are the compiled rows, and then the members of the balls and of the cones."""

    def __init__(self, rewriting: Rewriting, data: dict[str, Any], constant: float) -> None:
        self._rewriting = rewriting
        self._program = program = data[s.PARAM_PROB]
        ends = np.cumsum([rows.size for rows in program.constraints], dtype=int).tolist()
        self._spans = {
            rows.id: slice(end - rows.size, end) for rows, end in zip(program.constraints, ends, strict=True)
        }
        self._balls: list[tuple[Limit, Array, Array]] = []  # with the rows that are balls, and their radii

        cost = data[s.Q]
        products = [self._columns(product.variable) for product in rewriting.products.values()]
        self._is_variable = np.ones(len(cost), bool)
        for columns in (*products, *(self._columns(stand_in.variable) for stand_in in rewriting.stand_ins)):
            self._is_variable[columns] = False
        variables = np.flatnonzero(self._is_variable)
        matrix = from_columns(ConstraintMatrix(data[s.A]).taken(np.concatenate([variables, *products])))
        matrix.eliminate_zeros()
        lower, upper = (bound[variables] for bound in bounds_of(data))
        self.model = Composite(
            matrix, -data[s.B], *self._signs(matrix.shape[0]), lower, upper, cost[variables], constant
        )

        self._add_products(cost)
        in_balls = self._add_balls(data[s.A])
        if rewriting.cones:
            self._add_cones()
        for stand_in in rewriting.stand_ins:
            if stand_in.variable.id not in in_balls:
                self._add_term(stand_in, cost[self._columns(stand_in.variable)])

    def _columns(self, variable: Any) -> Array:
        return self._program.var_id_to_col[variable.id] + np.arange(variable.size)

    def _rows(self, constraint: Any) -> Array:
        span = self._spans[constraint.id]
        return np.arange(span.start, span.stop)

    def _signs(self, count: int) -> tuple[Array, Array]:
        nonnegative, nonpositive = np.zeros((2, count), bool)
        for limit in self._rewriting.limits:
            nonnegative[self._spans[limit.rows.id]] = limit.is_equality
            nonpositive[self._spans[limit.rows.id]] = True
        for stand_in in self._rewriting.stand_ins:
            nonnegative[self._spans[stand_in.rows.id]] = stand_in.function.needs_nonnegative
        return nonnegative, nonpositive

    def _add_products(self, cost: Array) -> None:
        model = self.model
        offsets = [np.zeros(model.n)]
        for product in self._rewriting.products.values():
            span = self._spans[product.rows.id]
            dense = product.entries()
            operand = model.matrix[span]
            operand.resize(operand.shape[0], model.n)
            model.products.append(Product(dense, operand))
            offsets.append(dense @ model.offset[span] if model.offset[span].any() else np.zeros(len(dense)))
            if (weights := cost[self._columns(product.variable)]).any():
                model.linear = model.linear + weights @ dense @ operand
                model.constant += float(weights @ offsets[-1])
        if any(offset.any() for offset in offsets):
            model.offset = model.offset + model.matrix @ np.concatenate(offsets)

    def _add_term(self, stand_in: StandIn, weights: Array) -> None:
        function = stand_in.function
        rows = self._rows(stand_in.rows)
        given = {name: getattr(value, "value", value) for name, value in function.parameters.items()}
        if function.type == "quadratic_form":
            self.model.add_quadratic(rows, weights[0] * given["Q"])
        elif function.type == "huber" and np.isinf(given["delta"]):
            self.model.add_cost("quadratic", rows, weight=weights)
        elif function.blocks is not None:
            members = rows[np.argsort(function.blocks, kind="stable")]
            self.model.norms.append(NormBlocks(function.type, members, np.bincount(function.blocks), weights))
        else:
            if function.type == "huber" and not given["delta"]:  # it is 0, and pfgd's term needs a width
                weights = 0 * weights
                given = {"delta": 1.0}
            spread = {name: _flat(value, function.shape) for name, value in given.items()}
            self.model.add_cost(function.type, rows, weight=weights, **spread)

    def _add_balls(self, compiled: Any) -> set[int]:
        """Returns the ids of their stand-ins. A ball's own row is left a constant, which fails if the radius is < 0."""
        limits = [limit for limit in self._rewriting.limits if limit.ball]
        if not limits:
            return set()
        ids = {variable.id for limit in limits for variable in limit.rows.variables()}
        members = self._members([item for item in self._rewriting.stand_ins if item.variable.id in ids], compiled.shape)
        by_rows = compiled.tocsr()
        model = self.model
        matrices = []
        offsets = []
        count = len(model.offset)
        for limit in limits:
            rows = self._rows(limit.rows)
            weights = by_rows[rows]
            weights.eliminate_zeros()
            counts = np.diff(weights.indptr)
            kept = np.flatnonzero((counts > 0) & np.isfinite(model.offset[rows]))
            if not len(kept):
                continue
            parts = (weights[kept] @ members).sorted_indices()
            radii = np.maximum(-model.offset[rows[kept]], 0)
            factors = parts.data
            if limit.ball == "quadratic":
                radii = np.sqrt(radii)
                factors = np.sqrt(factors / 2)
            matrices.append((sp.diags_array(factors) @ model.matrix[parts.indices]).tocsr().sorted_indices())
            offsets.append(factors * model.offset[parts.indices])
            expressions = count + np.arange(parts.nnz)
            count += parts.nnz
            model.norms.append(NormBlocks("ball", expressions, np.diff(parts.indptr), radii, _norm_of(limit)))
            self._balls.append((limit, rows[kept], radii))
        model.extend([sp.vstack(matrices, "csr")] if matrices else [], offsets)
        return ids

    def _add_cones(self) -> None:
        """Each member is a copy of its row, since a row may be in several cones."""
        model, sources = self.model, []
        start = len(model.offset)
        for cone in self._rewriting.cones:
            conic = cone.conic
            blocks, size = conic.members.shape
            sources.append(np.concatenate([self._rows(rows) for rows in cone.rows])[conic.members.reshape(-1)])
            exponents = np.ravel(
                getattr(conic.exponent, "value", conic.exponent) if conic.type == "power_cone" else 0, "F"
            )
            expressions = start + np.arange(blocks * size)
            model.cones.append(
                ConeBlocks(conic.type, expressions, np.full(blocks, size), np.broadcast_to(exponents, blocks))
            )
            start += blocks * size
        rows = np.concatenate(sources)
        model.extend([picked(model.matrix, rows)], [model.offset[rows]])

    def _members(self, stand_ins: list[StandIn], shape: tuple[int, int]) -> Any:
        """A row for each compiled column, with a 1 for each expression that the column is a function of."""
        columns = [np.zeros(0, int)]
        rows = [np.zeros(0, int)]
        for stand_in in stand_ins:
            own = self._columns(stand_in.variable)
            blocks = stand_in.function.blocks
            columns.append(own if blocks is None else own[blocks])
            rows.append(self._rows(stand_in.rows))
        places = np.concatenate(columns), np.concatenate(rows)
        return sp.csr_array((np.ones(len(places[0])), places), shape=shape[::-1])

    def point(self, x: Array) -> Array:
        """Over all the compiled columns."""
        point = np.zeros(len(self._is_variable))
        point[self._is_variable] = x
        return point

    def duals(self, separated: Separated, result: ResultData) -> dict[int, Any]:
        """By the ids of the user's constraints."""
        duals = -separated.prices(result) + 0.0
        radius_prices = {norm: separated.radius_prices(result, norm) for norm in (1, 2)}
        for limit, rows, radii in self._balls:
            prices, radius_prices[_norm_of(limit)] = np.split(radius_prices[_norm_of(limit)], [len(rows)])
            duals[rows] += ratio(-prices, 2 * radii) if limit.ball == "quadratic" else -prices
        found: dict[int, Any] = defaultdict(float)
        for limit in self._rewriting.limits:
            if (origin := limit.origin) is not None:
                part = duals[self._spans[limit.rows.id]]
                found[origin.id] += (part if len(part) == origin.size else part.sum()).reshape(origin.shape, order="F")
        if self._rewriting.cones:
            forces = separated.cone_duals(result)
            for cone, blocks in zip(self._rewriting.cones, self.model.cones, strict=True):
                if cone.origin is not None:
                    found[cone.origin.id] = _duals_by_argument(cone, forces[blocks.expressions])
        return dict(found)


def _duals_by_argument(cone: ConeRows, forces: Array) -> list[Array]:
    ends = np.cumsum([rows.size for rows in cone.rows])
    return cone.conic.duals(np.split(np.bincount(cone.conic.members.reshape(-1), forces, ends[-1]), ends[:-1]))


def _norm_of(limit: Limit) -> int:
    return 1 if limit.ball == "abs" else 2


def _flat(value: Any, shape: tuple[int, ...]) -> Any:
    dense = value.toarray() if sp.issparse(value) else value
    return np.broadcast_to(dense, shape).ravel(order="F") if np.ndim(dense) else float(dense)
