"""The scalar terms of all the variables, and their cut into smooth pieces."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from pfgd_cli.kernels.elementwise import clip, sum_and_magnitude
from pfgd_cli.kernels.pieces import Kinks, nearest
from pfgd_cli.kernels.terms import Parabolas
from pfgd_cli.model.terms import Term
from pfgd_cli.model.terms.base import Values
from pfgd_cli.support.arrays import Array, Index, compact, count, expand, where
from pfgd_cli.support.copying import copy_of
from pfgd_cli.support.lazy import lazy

Kink = tuple[Index, Values, Values]  # on some variables: its position, and the rise of the slope


class Costs:
    """ψ_j: the sum of the scalar terms on each of `size` variables."""

    def __init__(self, terms: Iterable[tuple[Index, Term]], size: int) -> None:
        self.terms = [(index, term) for index, term in terms if count(index)]
        self.size = size
        self._curvature: Array | None = None  # once it is known to be constant

    def __iter__(self) -> Iterator[tuple[Index, Term]]:
        return iter(self.terms)

    def take(self, picks: Index) -> "Costs":
        """The costs of some variables, which may repeat."""
        if isinstance(picks, slice) and picks == slice(0, self.size):
            return self
        return Costs([_taken(index, term, picks, self.size) for index, term in self.terms], count(picks))

    def values(self, x: Array) -> Array:
        values = np.zeros(self.size)
        for index, term in self.terms:
            values[index] += term.value(x[index])
        return values

    @lazy
    def _compiled(self) -> list[tuple[Index, Term, Parabolas | None]]:
        return [
            (index, term, Parabolas(self.size, index, *parabola) if (parabola := term.parabola()) else None)
            for index, term in self.terms
        ]

    def totals(self, x: Array) -> tuple[float, float]:
        """The sum of all terms' values, and of their magnitudes."""
        total = magnitude = 0.0
        for index, term, parabolas in self._compiled:
            part, size = parabolas.totals(x) if parabolas else sum_and_magnitude(term.value(x[index]))
            total += part
            magnitude += size
        return total, magnitude

    @property
    def is_straight(self) -> bool:
        return not any(term.smooth for _, term in self.terms)

    @lazy
    def is_quadratic(self) -> bool:
        """Whether the curvature is constant."""
        return all(term.is_quadratic or not term.smooth for _, term in self.terms)

    def derivatives(self, x: Array, linear: Array | None = None) -> tuple[Array, Array]:
        """Of the smooth parts, beside `linear` slopes. Nobody may change the second."""
        first = np.zeros(self.size) if linear is None else linear.copy()
        second = np.zeros(self.size) if self._curvature is None else self._curvature
        for index, term, parabolas in self._compiled:
            if parabolas and term.smooth:
                parabolas.add_derivatives(x, first, None if second is self._curvature else second)
            elif term.smooth:
                slope, curvature = term.derivatives(x[index])
                first[index] += slope
                if second is not self._curvature:
                    second[index] += curvature
        if self._curvature is None and self.is_quadratic:
            self._curvature = second
        return first, second


def _taken(index: Index, term: Term, picks: Index, size: int) -> tuple[Index, Term]:
    if isinstance(index, slice) and count(index) == size:
        return slice(0, count(picks)), term.take(picks)
    if isinstance(index, slice) and isinstance(picks, slice):
        start = max(index.start, picks.start)
        stop = max(min(index.stop, picks.stop), start)
        if 0 < stop - start < count(index):
            term = term.take(slice(start - index.start, stop - index.start))
        return slice(start - picks.start, stop - picks.start), term
    position = np.full(size, -1)
    position[index] = np.arange(count(index))
    found = position[picks]
    return where(found >= 0), term.take(compact(found[found >= 0]))


class Pieces:
    """Each variable's range cut at its kinks, so that the cost is smooth on every piece.

    With v_k the point of piece k that is nearest to x, x = v_0 + Σ (v_k − lower_k), and the cost adds up likewise.
    As it is convex, a minimizer fills the pieces in order, so they can be treated as independent variables.
    The pieces lie in layers: every variable's first, then the second of those that have one, and so on.
    """

    def __init__(self, costs: Costs, lower: Array, upper: Array, cuts: Iterable[Kink] = ()) -> None:
        """`cuts` are further kinks."""
        self.variables = n = costs.size
        self.layers: list[tuple[Index, slice]] = []  # the later ones: (their variables, their pieces)
        self.lower, self.upper, self.slope = lower, upper, np.zeros(n)
        kinks = list(cuts)
        for index, term in costs.terms:
            self.slope[index] += term.first_slope()
            kinks += [(index, *kink) for kink in term.kinks()]
        if kinks:
            self._cut_at(kinks)
        self.size = len(self.slope)
        terms = [(index, term) for index, term in costs.terms if term.smooth]
        smooth = costs if len(terms) == len(costs.terms) else Costs(terms, n)
        for owners, span in self.layers if terms else ():
            terms += [(shifted(index, span.start), term) for index, term in smooth.take(owners)]
        self.smooth = Costs(terms, self.size) if self.layers else smooth

    def _cut_at(self, kinks: list[Kink]) -> None:
        cutting = Kinks(self.lower, self.upper, self.slope, sum([count(index) for index, _, _ in kinks]))
        for index, position, rise in kinks:
            cutting.add(np.ascontiguousarray(expand(index), np.intp), position, rise)
        self.variable, self.lower, self.upper, self.slope, ends = cutting.pieces()
        for start, stop in pairwise(ends.tolist()):
            self.layers.append((compact(self.variable[start:stop]), slice(start, stop)))

    def with_slope(self, slope: Array) -> "Pieces":
        other = copy_of(self)
        other.slope = slope
        return other

    @lazy
    def is_smooth(self) -> Array:
        """Which pieces have a smooth term."""
        found = np.zeros(self.size, bool)
        for index, _ in self.smooth:
            found[index] = True
        return found

    def derivatives(self, v: Array) -> tuple[Array, Array]:
        return self.smooth.derivatives(v, self.slope)

    @lazy
    def variable(self) -> Array:
        """Of each piece."""
        return np.arange(self.variables, dtype=np.int32)

    def spread(self, values: Array) -> Array:
        """Each variable's value, for each of its pieces."""
        return np.concatenate([values] + [values[owners] for owners, _ in self.layers]) if self.layers else values

    def sums(self, values: Array, operation: np.ufunc = np.add) -> Array:
        """The sum over each variable's pieces."""
        if not self.layers:
            return values
        total = values[: self.variables].copy()
        for owners, span in self.layers:
            if isinstance(owners, slice):
                operation(total[owners], values[span], out=total[owners])
            else:
                total[owners] = operation(total[owners], values[span])
        return total

    def nearest(self, x: Array) -> Array:
        return nearest(self.variable, self.lower, self.upper, x) if self.layers else clip(x, self.lower, self.upper)

    def assemble(self, v: Array) -> Array:
        """x from the pieces; exactly on a kink or a bound if they are all at their ends. It may be `v` itself."""
        if not self.layers:
            return v
        x = v[: self.variables].copy()
        for owners, span in self.layers:
            so_far, start = x[owners], self.lower[span]
            x[owners] = np.where(so_far == start, v[span], so_far + (v[span] - start))
        return x


def is_sharp(slope: Array, curvature: Array) -> Array:
    """As at the centre of a power below 2."""
    return np.isinf(curvature) & np.isfinite(slope)


def shifted(index: Index, shift: int) -> Index:
    return slice(index.start + shift, index.stop + shift) if isinstance(index, slice) else index + shift
