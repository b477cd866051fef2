"""A term that the user writes as an expression in x."""

from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np

from pfgd_cli.kernels.elementwise import times
from pfgd_cli.model.errors import InputError, Key, suggestion
from pfgd_cli.model.formulas import wide_numbers
from pfgd_cli.model.formulas.calculus import Curve
from pfgd_cli.model.formulas.expressions import SMOOTH, parse
from pfgd_cli.model.formulas.wide_numbers import Wide
from pfgd_cli.model.rounding import HORIZON
from pfgd_cli.model.terms.base import Values
from pfgd_cli.model.terms.sampled import SampledTerm
from pfgd_cli.model.values import Label, vector
from pfgd_cli.support.arrays import Array, Index

FAR = (np.sqrt(HORIZON), HORIZON, np.square(HORIZON))  # equally spaced, for a logarithm


class Formula(SampledTerm):
    type = "formula"
    parameters = {"weight": 1.0, "expr": None, "parameters": None}
    program: Curve
    arrays: dict[str, Array]

    @classmethod
    def read(cls, node: dict[str, Any], size: int, key: Key, label: Label) -> Self:
        text, given = node.get("expr"), {} if node.get("parameters") is None else node["parameters"]
        if not isinstance(text, str):
            raise InputError('a formula term needs expr, a text such as "a*x/(k+x)"', (*key, "expr"))
        if not isinstance(given, dict):
            raise InputError("expected a mapping from names to numbers", (*key, "parameters"))
        expression = parse(text, SMOOTH, (*key, "expr"))
        for name in expression.names:
            if name != "x" and name not in given:
                hint = {"e": "; write exp(…) for a power of e"}.get(name) or suggestion(name, ["x", *given])
                raise InputError(f"{name!r} is neither x nor one of the parameters{hint}", (*key, "expr"))
        for name in given:
            if name == "x" or name not in expression.names:
                cause = "x is the variable, not a parameter" if name == "x" else f"the formula does not use {name!r}"
                raise InputError(cause, (*key, "parameters", name))
        if "x" not in expression.names:
            raise InputError(f"{text!r} has no x in it", (*key, "expr"))
        term = cls(vector(node.get("weight", 1.0), size, (*key, "weight"), label), size, key, label)
        term.program = Curve(expression)
        term.arrays = {name: vector(value, size, (*key, "parameters", name), label) for name, value in given.items()}
        return term

    def take(self, picks: Index) -> Self:
        part = super().take(picks)
        part.arrays = {name: array[picks] if array.ndim else array for name, array in self.arrays.items()}
        return part

    def is_uniform(self) -> bool:
        return not any(array.ndim for array in self.arrays.values())

    def curve(self, x: Array, orders: Sequence[int]) -> list[Array]:
        outputs = [self.program.outputs[order] for order in orders]
        left_the_floats: list[str] = []
        with np.errstate(all="ignore", over="call", under="call", call=lambda kind, _: left_the_floats.append(kind)):
            steps = self.program.run(self.program.needed(outputs), {**self.arrays, "x": x})
        results = [steps[output] for output in outputs]
        if left_the_floats:
            lost = np.zeros(x.shape, bool)
            for values in steps.values():
                lost |= ~np.isfinite(values)
            if lost.any():
                results = [np.broadcast_to(result, x.shape).copy() for result in results]
                for result, wide in zip(results, self.take(np.flatnonzero(lost))._wide(x[lost], orders), strict=True):
                    result[lost] = wide.value()
        return results

    def _wide(self, x: Array | float, orders: Sequence[int]) -> list[Wide]:
        outputs = [self.program.outputs[order] for order in orders]
        names = {**self.arrays, "x": x}
        steps = self.program.run(self.program.needed(outputs), names, wide_numbers.OPERATIONS, wide_numbers.exact)
        return [steps[output] for output in outputs]

    def curve_with_noise(self, x: Array, order: int) -> tuple[Array, Array]:
        (wide,) = self._wide(x, [order])
        return wide.value(), 4 * wide.noise()

    def domain(self) -> tuple[Values, Values]:
        with np.errstate(all="ignore"):
            return self.program.domain(self.arrays)

    def _features(self) -> list[tuple[Array, Array, bool]]:
        with np.errstate(all="ignore"):
            return list(self.program.features(self.arrays))

    def features(self) -> Iterator[tuple[Values, Values]]:
        for center, unit, scaled in self._features():
            yield center, unit
            if not scaled and center.any():
                yield center, abs(center) / 4

    def landmark(self) -> Values:
        return next((center for center, _, _ in self._features() if center.any()), 0.0)

    def length(self) -> Values:
        return next((unit for _, unit, scaled in self._features() if scaled), 0.0)

    def far_slopes(self) -> tuple[Values, Values]:
        return self._far_slope(-1.0), self._far_slope(1.0)

    def _far_slope(self, direction: float) -> Array:
        """The slope's limit where it has settled beyond doubt, and else the safe infinity."""
        slopes = np.full(len(self.which), direction * np.inf)
        if (free := np.flatnonzero(np.isinf(self.bounds()[direction > 0]))).size:
            part = self.take(free)
            with np.errstate(all="ignore"):
                (before, _), (last, noise) = (part.curve_with_noise(np.array(direction * x), 1) for x in FAR[1:])
                settled = abs(last - before) + noise <= 1e-10 * abs(last)
                vanishes = abs(last) + noise <= 1e-100 + 1e-6 * np.minimum(abs(before), 1e-6)
                limit = times(part.weight, np.where(vanishes, 0.0, last))
            slopes[free] = np.where(vanishes | settled | (part.weight == 0), limit, slopes[free])
        return slopes

    def falls_forever(self) -> Array | bool:
        falls = self._far_slope(1.0) == 0
        if falls.any():
            part = self.take(np.flatnonzero(falls))
            with np.errstate(all="ignore"):
                (first, _), (middle, _), (last, noise) = (part._with_noise(np.array(x), 0) for x in FAR)
                earlier, later = first - middle, middle - last
                falls[falls] = (earlier > 0) & (later >= 0.9 * earlier) & (later > 1000 * noise)
        return falls
