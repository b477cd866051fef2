"""The keys of the `Problem` that a composite model comes to, and the way back from its result."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from pfgd_cli.api.cvxpy.composite import placing
from pfgd_cli.api.cvxpy.composite.bases import Bases
from pfgd_cli.api.cvxpy.composite.model import Composite, ConeBlocks, NormBlocks, Quadratic, ScalarCost
from pfgd_cli.api.cvxpy.composite.products import multiplied_out
from pfgd_cli.linalg.matrix.operators import selector
from pfgd_cli.model.result import ResultData
from pfgd_cli.support.arrays import Array, compact, selection

ROUNDING = 1e-12  # by which a constraint without variables may fail, as 0.1 + 0.2 == 0.3 does
NO_INDEX = np.zeros(0, int)
Node = dict[str, Any]


class Separated:
    """A base that is a row becomes a row of the problem, and its terms become misfits.

    If it is in a block, or has both terms and bounds, it also gets a slack variable, which carries those.
    A constant in a cone or a soft maximum is just a fixed variable.
    """

    def __init__(self, model: Composite) -> None:
        self._model = model
        self._bases = bases = Bases(model)
        self._constant = model.constant
        self._drop_constant_constraints()
        lower, upper = placing.uncross_bounds(model, bases)

        costs = [self._without_constants(cost) for cost in placing.merged_costs(model.costs)]
        for cost in costs:
            placing.keep_within_domain(cost, bases, lower, upper)
        costs = [layer for cost in costs if len(cost.expressions) for layer in placing.layers_of(cost, bases)]
        norms = placing.merged_norms(model.norms)
        members = [blocks.expressions for blocks in norms]
        self._cones = placing.merged_cones(model.cones)
        centred = [np.concatenate([blocks.expressions for blocks in self._cones])] if self._cones else []
        rising = [blocks.expressions for blocks in norms if blocks.type == "log_sum_exp"]
        members += centred
        fixed = [placing.keep_scale(expressions, bases) for expressions in (*centred, *rising)]
        if model.quadratics:
            members.append(np.concatenate([quadratic.expressions for quadratic in model.quadratics]))
        for expressions in members:
            placing.separate_members(expressions, bases)
        for blocks in norms:
            placing.even_out_scales(blocks, bases)

        self._frames = placing.Frames(costs, bases, model.n, rising, centred)
        self._lower, self._upper = (lower, upper) if len(bases) == len(lower) else bases.bounds()
        self._number(costs, members, np.concatenate(fixed) if fixed else NO_INDEX)
        self.keys: dict[str, Any] = self._rows_and_bounds()
        self.keys |= {"f": [], "misfit": [], "sets": []}
        self._add_linear_cost()
        for cost in costs:
            self._add_cost(cost)
        for cones in self._cones:  # first of the sets, so that their multipliers are the first local prices
            self._add_cones(cones)
        for blocks in norms:
            self._add_norms(blocks)
        if model.quadratics:
            self._add_quadratics(model.quadratics, members[-1])
        self.keys["constant"] = self._constant

    def _drop_constant_constraints(self) -> None:
        """Those that hold. The others stay as rows without entries."""
        model = self._model
        constant = np.flatnonzero(self._bases.is_constant)
        model.nonnegative[constant] &= model.offset[constant] < -ROUNDING
        model.nonpositive[constant] &= model.offset[constant] > ROUNDING

    def _without_constants(self, cost: ScalarCost) -> ScalarCost:
        """One that lies outside the term's domain stays, and makes the problem infeasible."""
        constant = self._bases.is_constant[cost.expressions]
        if not constant.any():
            return cost
        at = self._model.offset[cost.expressions[constant]]
        term = placing.term_of(cost.take(constant))
        least, most = term.domain()
        values = term.value(at)
        defined = np.isfinite(values) & (least <= at) & (at <= most)
        self._constant += values[defined].sum()
        constant[constant] = defined
        return cost.take(~constant)

    def _number(self, costs: list[ScalarCost], members: list[Array], fixed: Array) -> None:
        """Finds the problem's row and its variable for each base; -1 where it has none."""
        bases = self._bases
        n = self._model.n
        has_terms = self._marked([cost.expressions for cost in costs])
        in_block = self._marked(members)
        bounded = (self._lower > -np.inf) | (self._upper < np.inf)
        in_block[fixed] = False
        self._lower[fixed] = self._upper[fixed] = 0
        self._row_bases = n + np.flatnonzero((has_terms | in_block | bounded)[n:])
        self._slack_bases = n + np.flatnonzero((in_block | has_terms & bounded)[n:])
        self._variable_bases = np.concatenate([np.arange(n), self._slack_bases, fixed])
        self._is_equality = (has_terms | in_block)[self._row_bases]
        self._row_of = np.full(len(bases), -1)
        self._row_of[self._row_bases] = np.arange(len(self._row_bases))
        self._variable_of = np.full(len(bases), -1)
        self._variable_of[self._variable_bases] = np.arange(len(self._variable_bases))

    def _marked(self, groups: list[Array]) -> Array:
        marked = np.zeros(len(self._bases), bool)
        for expressions in groups:
            marked[self._bases.of[expressions]] = True
        return marked

    def _rows_and_bounds(self) -> dict[str, Any]:
        model = self._model
        frames = self._frames
        rows = self._row_bases
        slacks = selector(self._row_of[self._slack_bases], len(rows), -1.0)
        if (added := len(self._variable_bases) - model.n) > slacks.shape[1]:
            slacks.resize(len(rows), added)
        A = multiplied_out(self._bases.rows(rows, frames.sign[rows]), model.products, model.n, slacks)
        target = frames.sign[rows] * frames.shift[rows]
        no_slacks = np.zeros(slacks.shape[1])
        if frames.shift[: model.n].any():
            target = target - A @ np.append(frames.shift[: model.n], no_slacks)
        if (frames.sign[: model.n] < 0).any():
            A = A * np.append(frames.sign[: model.n], no_slacks + 1)
        lower, upper = frames.bounds(self._lower, self._upper)
        variables = compact(self._variable_bases)
        return {
            "A": A,
            "row_bounds": {
                "lower": target + np.where(self._is_equality, 0.0, lower[rows]),
                "upper": target + np.where(self._is_equality, 0.0, upper[rows]),
            },
            "bounds": {"lower": lower[variables], "upper": upper[variables]},
        }

    def _add_linear_cost(self) -> None:
        linear = self._model.linear
        n = self._model.n
        if linear.any():
            self._constant += linear @ self._frames.shift[:n]
            weight = linear * self._frames.sign[:n]
            self.keys["f"].append({"type": "linear", "variables": {"stop": n}, "weight": weight})

    def _add_cost(self, cost: ScalarCost) -> None:
        scale, center = self._frames.scale_and_center(cost.expressions)
        parameters, constant = placing.rescaled(cost, scale)
        self._constant += constant
        if center.any():
            parameters["center"] = center
        on = self._bases.of[compact(cost.expressions)]
        on_variables = self._variable_of[on] >= 0
        for key, picker, places, chosen in (
            ("f", "variables", self._variable_of, on_variables),
            ("misfit", "rows", self._row_of, ~on_variables),
        ):
            if chosen.any():
                part = slice(None) if chosen.all() else chosen
                node = {name: _one_if_alike(values[part]) for name, values in parameters.items()}
                self.keys[key].append({"type": cost.type, picker: selection(places[on[part]]), **node})

    def _blocks(self, expressions: Array, sizes: Array) -> tuple[Node, Array]:
        scale, center = self._frames.scale_and_center(expressions)
        variables = selection(self._variable_of[self._bases.of[expressions]])
        return {"variables": variables, "block_sizes": sizes, "center": center}, scale

    def _add_cones(self, cones: ConeBlocks) -> None:
        variables = selection(self._variable_of[self._bases.of[cones.expressions]])
        node = {"type": cones.type, "variables": variables, "block_sizes": cones.sizes}
        self.keys["sets"].append(node | {"exponent": cones.exponents} if cones.type == "power_cone" else node)

    def _add_norms(self, blocks: NormBlocks) -> None:
        node, _ = self._blocks(blocks.expressions, blocks.sizes)
        size = self._scale_of_blocks(blocks)
        if blocks.type != "ball":
            self.keys["f"].append({"type": blocks.type, "weight": blocks.amounts * size, **node})
        else:
            ball = {"type": "ball", "name": _ball_name(blocks.norm), "norm": blocks.norm}
            self.keys["sets"].append({**ball, "radius": blocks.amounts / size, **node})

    def _scale_of_blocks(self, blocks: NormBlocks) -> Array:
        return abs(self._bases.scale[blocks.expressions[np.cumsum(blocks.sizes) - 1]])

    def _add_quadratics(self, quadratics: list[Quadratic], expressions: Array) -> None:
        node, scale = self._blocks(expressions, np.concatenate([part.sizes for part in quadratics]))
        Q = sp.block_diag([part.Q for part in quadratics], "csc") if len(quadratics) > 1 else quadratics[0].Q
        if (scale != 1).any():
            Q = sp.diags_array(scale) @ Q @ sp.diags_array(scale)
        self.keys["f"].append({"type": "quadratic_form", "Q": Q, **node})

    def x(self, result: ResultData) -> Array:
        assert result.x is not None
        n = self._model.n
        return np.clip(self._frames.sign[:n] * result.x[:n] + self._frames.shift[:n], self._lower[:n], self._upper[:n])

    def prices(self, result: ResultData) -> Array:
        """For each expression, how the optimum changes as the 0 that limits it rises."""
        bases = self._bases
        of_bases = np.zeros(len(bases))
        of_bases[self._row_bases] = result.y
        of_bases[self._variable_bases] = result.z
        of_bases *= self._frames.sign
        prices = np.zeros(len(bases.of))
        for side, bound in ((1, self._lower), (-1, self._upper)):
            limiting = bases.limiting(side)
            limiting = limiting[side * of_bases[bases.of[limiting]] > 0]
            tightest = limiting[bases.center[limiting] == bound[bases.of[limiting]]]
            owners = tightest[bases.firsts(tightest)]
            prices[owners] = of_bases[bases.of[owners]] / bases.scale[owners]
        return prices

    def cone_duals(self, result: ResultData) -> Array:
        """For each expression, its cone's multiplier, which lies in the dual cone."""
        assert result.local_prices is not None
        members = np.concatenate([cones.expressions for cones in self._cones])
        duals = np.zeros(len(self._bases.of))
        duals[members] = -result.local_prices[: len(members)]
        return duals

    def radius_prices(self, result: ResultData, norm: int) -> Array:
        """How the optimum changes with the radius of each of the model's balls in this norm, in their order."""
        balls = [blocks for blocks in self._model.norms if blocks.type == "ball" and blocks.norm == norm]
        if not balls:
            return np.zeros(0)
        prices = np.array((result.set_prices or {}).get(_ball_name(norm)), float)  # NaN where there is none
        return prices / self._scale_of_blocks(placing.merged_norms(balls)[0])


def _ball_name(norm: int) -> str:
    return f"norm{norm}_balls"


def _one_if_alike(values: Array) -> Array:
    """The solver has shortcuts for a parameter that is one number."""
    return values[0] if values[0] == values[-1] and (values == values[0]).all() else values
