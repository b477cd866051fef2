"""Terms whose curvature is known only point by point: it is sampled over the bounds, and watched during the run."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from pfgd_cli.kernels.elementwise import times
from pfgd_cli.linalg.matrix.blocks import CACHED_ENTRIES
from pfgd_cli.model.errors import InputError, Key
from pfgd_cli.model.terms.base import Term, Values
from pfgd_cli.model.values import Label
from pfgd_cli.support.arrays import Array, Index
from pfgd_cli.support.copying import copy_of

SAMPLES = 400_000  # for each family of points, over all variables; each variable gets from 2 to 60 of them
NUDGES = (1, 16, 4096)  # in units of the last place


@dataclass
class Setting:
    """Where a term stands in its problem. The bounds run over all of its variables."""

    key: Key
    label: Label
    lower: Array
    upper: Array
    sign: float = 1.0


class SampledTerm(Term):
    """A smooth term. `which` holds its variables' positions in the term as the user wrote it."""

    which: Array
    setting: Setting

    def __init__(self, weight: Array, size: int, key: Key, label: Label) -> None:
        self.weight, self.which = weight, np.arange(size)
        self.setting = Setting(key, label, np.broadcast_to(-np.inf, size), np.broadcast_to(np.inf, size))

    def curve(self, x: Array, orders: Sequence[int]) -> list[Array]:
        """The unweighted value (order 0) or derivatives. They may be NaN."""
        raise NotImplementedError

    def curve_with_noise(self, x: Array, order: int) -> tuple[Array, Array]:
        """An unweighted derivative, and how far rounding may have moved it."""
        raise NotImplementedError

    def features(self) -> Iterator[tuple[Values, Values]]:
        """Places and distances at which the shape may change."""
        yield from ()

    def is_uniform(self) -> bool:
        """Whether all variables have the same unweighted curve."""
        return False

    def excuses(self, x: Array) -> Array | bool:
        """Where a NaN at a sample point is no reason to refuse the term."""
        return False

    def take(self, picks: Index) -> Self:
        part = copy_of(self)
        part.which, part.weight = self.which[picks], self.weight[picks] if self.weight.ndim else self.weight
        return part

    def likeness(self) -> Hashable:
        return None

    def bounds(self) -> tuple[Array, Array]:
        return self.setting.lower[self.which], self.setting.upper[self.which]

    def value(self, x: Array) -> Array:
        return self._evaluate(x, (0,))[0]

    def derivatives(self, x: Array) -> tuple[Values, Values]:
        slope, curvature = self._evaluate(x, (1, 2))
        if (curvature < 0).any():
            if (wrong := self._bends_down(x, curvature)).any():
                j = int(wrong.argmax())
                raise self.take(np.array([j]))._not_convex(float(x[j]))
            curvature = np.maximum(curvature, 0)
        return slope, curvature

    def _weighted(self, x: Array, orders: Sequence[int]) -> list[Array]:
        with np.errstate(all="ignore"):
            parts = [np.broadcast_to(part, x.shape) for part in self.curve(x, orders)]
            return [self.weight * part if self.weight.all() else times(self.weight, part) for part in parts]

    def _evaluate(self, x: Array, orders: Sequence[int], strict: bool = True) -> list[Array]:
        """The weighted results, with limits from inside where the formula breaks down, as x log x does at 0."""
        results = self._weighted(x, orders)
        if all(np.isfinite(result).all() for result in results):
            return results
        lower, upper = self.bounds()
        inward = np.where(x >= upper, -1.0, 1.0)
        edge = (x <= lower) | (x >= upper)
        limits = [-inward * np.inf if order == 1 else np.inf for order in orders]
        # Dividing by a zero at the edge gives an infinity of either sign; convexity tells which is right.
        results = [np.where(edge & np.isinf(found), limit, found) for found, limit in zip(results, limits, strict=True)]
        for nudge in NUDGES:
            if not (holes := np.flatnonzero(np.isnan(results).any(axis=0) & ~np.isnan(x))).size:
                return results
            near = np.clip(x[holes], -1e300, 1e300)
            near = near + inward[holes] * nudge * np.maximum(np.spacing(abs(near)), 1e-150)
            for result, limit in zip(results, self.take(holes)._weighted(near, orders), strict=True):
                result[holes] = np.where(np.isnan(result[holes]), limit, result[holes])
        undefined = np.isnan(results).any(axis=0) & ~np.isnan(x)
        if strict and (inside := undefined & (lower <= x) & (x <= upper)).any():
            raise self._undefined(int(inside.argmax()), float(x[inside.argmax()]))
        outside = undefined & ((x < lower) | (x > upper))
        return [np.where(outside, limit, found) for found, limit in zip(results, limits, strict=True)]

    def _bends_down(self, x: Array, curvature: Array) -> Array:
        """Where the curvature is negative beyond rounding, within the bounds."""
        lower, upper = self.bounds()
        wrong = (curvature < 0) & (lower <= x) & (x <= upper) & (lower < upper)
        if (suspects := np.flatnonzero(wrong)).size:
            closer, noise = self.take(suspects)._with_noise(x[suspects], 2)
            wrong[suspects] = closer < -noise
        return wrong

    def _with_noise(self, x: Array, order: int) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            value, noise = self.curve_with_noise(x, order)
            return self.weight * value, abs(self.weight) * noise

    def check_curvature(self, lower: Array, upper: Array, sign: float, key: Key, label: Label) -> None:
        self.setting = Setting(key, label, lower, upper, sign)
        term = self.scaled(sign)
        alike = all(np.ndim(array) == 0 or (array == array[:1]).all() for array in (lower, upper, np.sign(self.weight)))
        count = min(len(lower), 1) if alike and self.is_uniform() else len(lower)
        density = int(np.clip(SAMPLES // max(count, 1), 2, 60))
        step = CACHED_ENTRIES // (6 * density)
        for start in range(0, count, step):
            term.take(slice(start, min(start + step, count)))._check_samples(density)

    def _samples(self, density: int) -> Array:
        """Increasing points inside each variable's bounds: evenly spread, and close to the ends, 0 and the features."""
        lower, upper = (bound[:, None] for bound in self.bounds())
        even = (np.arange(density) + 0.5) / density
        distances = np.geomspace(1e-9, 1e12, density) if density > 8 else np.geomspace(1e-2, 1e2, density)
        with np.errstate(all="ignore"):
            span = upper - lower
            near = np.where(np.isfinite(span), span * distances / (1 + distances), distances)
            families = [lower + span * even, lower + near, upper - near, distances, -distances]
            steps = np.geomspace(0.1, 30, density // 3) if density > 8 else np.array([2.0])
            for center, unit in self.features():
                families.append(np.reshape(center, (-1, 1)) + np.reshape(unit, (-1, 1)) * np.append(-steps, steps))
            points = np.hstack([np.broadcast_to(family, (len(lower), family.shape[-1])) for family in families])
            points = np.sort(np.where((lower < points) & (points < upper), points, np.nan), axis=1)
        points = points[:, : max(int((~np.isnan(points)).sum(axis=1).max()), 1)]
        return np.fmax.accumulate(np.where(np.isnan(points[:, :1]), np.clip(0.0, lower, upper), points), axis=1)

    def _check_samples(self, density: int) -> None:
        points = self._samples(density)
        x, owners = points.reshape(-1), np.repeat(np.arange(len(points)), points.shape[1])
        spread = self.take(owners)
        value, slope, curvature = spread._evaluate(x, (0, 1, 2), strict=False)
        undefined = np.isnan([value, slope, curvature]).any(axis=0) & ~np.asarray(spread.excuses(x))
        undefined |= (np.isinf(value).reshape(points.shape).all(axis=1) & (points[:, 0] < points[:, -1]))[owners]
        if undefined.any():
            at = _plainest(x, undefined & (owners == owners[undefined.argmax()]))
            raise spread._undefined(at, float(x[at]))
        if (wrong := spread._bends_down(x, curvature)).any():
            at = _plainest(x, wrong & (owners == owners[wrong.argmax()]))
            raise spread.take(np.array([at]))._not_convex(float(x[at]))
        # A pole, a kink or a narrow bump between two points shows as a slope that falls.
        with np.errstate(invalid="ignore"):
            falls = (slope[1:] < slope[:-1] - 1e-6 * np.minimum(abs(slope[1:]), 1e300)) & (owners[1:] == owners[:-1])
        if (suspects := np.flatnonzero(falls)).size:
            part = spread.take(suspects)
            (before, noise), (after, more) = (part._with_noise(x[suspects + shift], 1) for shift in (0, 1))
            with np.errstate(invalid="ignore"):
                real = after + more < before - noise
            if real.any():
                at = suspects[real.argmax()]
                place = f"between {x[at]:.6g} and {x[at + 1]:.6g}"
                raise spread._refusal(at, f"{place}, where it has a pole or bends the wrong way", "")

    def _undefined(self, j: int, x: float) -> InputError:
        label = self.setting.label(int(self.which[j]))
        cause = f"the {self.type} term of {label} has no finite value at {x:.6g}; give bounds within which it has"
        return InputError(cause, self.setting.key)

    def _refusal(self, j: int, place: str, advice: str) -> InputError:
        shape, verb = ("convex", "minimized") if self.setting.sign > 0 else ("concave", "maximized")
        label = self.setting.label(int(self.which[j]))
        cause = f"the {self.type} term of {label} is not {shape} {place}, so it cannot be {verb}{advice}"
        return InputError(cause, self.setting.key)

    def _not_convex(self, x: float) -> InputError:
        """The error for a term on one variable, with the ranges over which it would be accepted."""
        points = np.unique(np.append(self._samples(200), x))
        right = ~self._is_wrong(points)
        changes = np.flatnonzero(right[1:] != right[:-1])[:6]
        ends = [self._turning_point(*points[i : i + 2][:: 1 if right[i] else -1]) for i in changes]
        ends = [float(self.bounds()[0][0])] * int(right[0]) + ends + [float(self.bounds()[1][0])]
        spans = [(low, high) for low, high in zip(ends[::2], ends[1::2], strict=False) if low < high][:3]
        ranges = " or ".join(f"from {low:.12g} to {high:.12g}" for low, high in spans)
        return self._refusal(0, f"at {x:.6g}", f"; it would be accepted with bounds {ranges}" if spans else "")

    def _is_wrong(self, x: Array) -> Array:
        spread = self.take(np.zeros(len(x), int))
        curvature = spread._evaluate(x, (2,), strict=False)[0]
        wrong = spread._bends_down(x, curvature)
        # Far out, a wrong curvature underflows to 0 or drowns in rounding: such points follow the next clear one.
        clear = np.flatnonzero(wrong | (curvature > spread._with_noise(x, 2)[1]))
        following = np.minimum(np.searchsorted(clear, np.arange(len(x))), len(clear) - 1)
        return wrong[clear[following]] if len(clear) else wrong

    def _turning_point(self, right: float, wrong: float) -> float:
        """Where the curvature changes its sign, rounded to the right side."""
        size, inward = max(abs(right), abs(wrong)), np.sign(right - wrong)
        for _ in range(12):
            points = np.linspace(right, wrong, 17)
            first = max(int(np.append(self._is_wrong(points)[:-1], True).argmax()), 1)
            right, wrong = points[first - 1], points[first]
        rounded = float(f"{right:.6g}") if abs(right) > 1e-12 * size else 0.0
        if (rounded - right) * inward < -1e-11 * size:
            rounded = float(f"{rounded + inward * 10.0 ** (np.floor(np.log10(abs(right))) - 5):.6g}")
        return rounded


def _plainest(x: Array, candidates: Array) -> int:
    """The candidate whose size is nearest to 1, which reads best in a message."""
    return int(np.where(candidates, abs(np.log(abs(x) + 1e-300)), np.inf).argmin())
