"""What every scalar term provides."""

from collections.abc import Hashable, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from pfgd_cli.model.errors import InputError, Key
from pfgd_cli.model.values import Label, vector
from pfgd_cli.support.arrays import Array, Index
from pfgd_cli.support.copying import copy_of

Values = Array | float  # one for each of the term's variables, or one for all


class Term:
    """A function of each of some variables: a piecewise linear part plus a smooth part.

    `parameters` are attributes, each a 0-d array or one with an entry for each variable.
    """

    type: ClassVar[str]
    parameters: ClassVar[dict[str, float | None]] = {}  # with their defaults; None: it must be given
    smooth: ClassVar[bool] = True  # whether there is a smooth part
    is_quadratic: ClassVar[bool] = False  # whether the smooth part's curvature is constant
    name: str | None = None  # the user's, by which a result reports its value
    weight: Array
    center: Array

    def __init__(self, **values: Any) -> None:
        vars(self).update({name: np.asarray(value, float) for name, value in (self.parameters | values).items()})

    @classmethod
    def read(cls, node: dict[str, Any], size: int, key: Key, label: Label) -> Self:
        """The term that a user's mapping describes, on `size` variables."""
        given = {name: node.get(name, default) for name, default in cls.parameters.items()}
        for name, value in given.items():
            if value is None:
                raise InputError(f"a {cls.type} term needs a value for {name}", (*key, name))
        term = cls(**{name: vector(value, size, (*key, name), label) for name, value in given.items()})
        term.validate(key, label)
        return term

    def validate(self, key: Key, label: Label) -> None:
        """Refuse parameters that make no sense."""

    def take(self, picks: Index) -> Self:
        """The term on some of its variables, which may repeat."""
        part = copy_of(self)
        vars(part).update({name: value[picks] for name in self.parameters if (value := getattr(self, name)).ndim})
        return part

    def likeness(self) -> Hashable:
        """Terms for which this is equal, and not None, can be `joined`."""
        return self.type

    def joined(self, parts: Sequence[Self], sizes: Sequence[int]) -> Self:
        """One term for terms like this one, on their variables one after another."""
        whole = copy_of(self)
        for name in self.parameters:
            arrays = [getattr(part, name) for part in parts]
            if any(array.ndim for array in arrays):
                filled = [
                    array if array.ndim else array.repeat(size) for array, size in zip(arrays, sizes, strict=True)
                ]
                setattr(whole, name, np.concatenate(filled))
            elif np.ptp(numbers := np.array(arrays)):
                setattr(whole, name, numbers.repeat(sizes))
        return whole

    def scaled(self, factor: float) -> Self:
        other = copy_of(self)
        other.weight = self.weight * factor
        return other

    def value(self, x: Array) -> Array:
        """Both parts together."""
        raise NotImplementedError

    def derivatives(self, x: Array) -> tuple[Values, Values]:
        """The smooth part's first and second derivatives. They may be infinite at the domain's edge, never NaN."""
        return 0.0, 0.0

    def parabola(self) -> tuple[Values, Values, Values] | None:
        """The slope, curvature and centre of a term that is a line or a square. A kernel then evaluates it."""
        return None

    def inverts_slope(self) -> bool:
        """Whether the term is strictly convex on all its variables, and `at_slope` is a formula."""
        return False

    def at_slope(self, slope: Array) -> tuple[Array, Values]:
        """The x with this slope, and the inverse of the curvature there."""
        raise NotImplementedError

    def first_slope(self) -> Values:
        """The piecewise linear part's slope to the left of all kinks."""
        return 0.0

    def kinks(self) -> list[tuple[Values, Values]]:
        """(position, rise of the slope). A rise of 0 marks where the curvature jumps; a position of inf is none."""
        return []

    def domain(self) -> tuple[Values, Values]:
        return -np.inf, np.inf

    def far_slopes(self) -> tuple[Values, Values]:
        """The smooth part's slopes at -inf and +inf. Infinite ones are the safe answer: no ray is then certified."""
        return (-np.inf, np.inf) if self.smooth else (0.0, 0.0)

    def falls_forever(self) -> Array | bool:
        """Where the value tends to -inf as x grows, though the slope tends to 0."""
        return False

    def landmark(self) -> Values:
        """A point that the term singles out, which hints at the size of x; 0 if there is none."""
        return getattr(self, "center", 0.0)

    def level(self) -> Values:
        """A part of the value that is only a constant."""
        return 0.0

    def length(self) -> Values:
        """A distance over which the term changes its shape; 0 if there is none."""
        return 0.0

    def barrier_weight(self, lower: Array) -> Values:
        """w where the term is −w log(x − lower), and so a barrier itself; else 0."""
        return 0.0

    def rest_point(self) -> Array | None:
        """For a term whose slope falls to −∞ at 0 like a logarithm: where it is least. None for any other."""
        return None

    def tamed(self, x: Array) -> tuple[Array, Values]:
        """x drawn back from where the term is too steep for Newton's steps, and the length of one such step."""
        return x, np.inf

    def is_least_at_zero(self, size: int) -> Array:
        left = right = self.first_slope() + self.derivatives(np.zeros(size))[0] + np.zeros(size)
        for position, rise in self.kinks():
            left, right = left + rise * (position < 0), right + rise * (position <= 0)
        lower, upper = self.domain()
        return ((left <= 0) | (lower == 0)) & ((right >= 0) | (upper == 0)) & (lower <= 0) & (upper >= 0)

    def concave(self, lower: Array, upper: Array) -> Array | bool:
        """Where the term is not convex between the bounds."""
        wrong: Array | bool = self.smooth and self.weight < 0
        for position, rise in self.kinks():
            wrong = wrong | ((rise < 0) & (lower < position) & (position < upper))
        return wrong

    def check_curvature(self, lower: Array, upper: Array, sign: float, key: Key, label: Label) -> None:
        """Refuse the term unless sign times it is convex between the bounds."""
        wrong: Any = (self if sign > 0 else self.scaled(sign)).concave(lower, upper)
        if np.count_nonzero(wrong) and (wrong := wrong & (lower < upper)).any():
            shape, verb = ("convex", "minimized") if sign > 0 else ("concave", "maximized")
            j = int(wrong.argmax())
            weight = np.broadcast_to(self.weight, wrong.shape)[j]
            cause = f"the {self.type} term of {label(j)} (weight {weight:g}) is not {shape}, so it cannot be {verb}"
            raise InputError(cause, key)


def require(holds: Any, cause: str, key: Key, label: Label) -> None:
    if not holds.all():
        raise InputError(cause + (f", which fails for {label(int(holds.argmin()))}" if holds.ndim else ""), key)
