"""Which base each term goes on, and in which frame that base enters the problem.

A term stays on its expression's base unless something else on that base is in its way. Then it gets a row of its own.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from pfgd_cli.api.cvxpy.composite.bases import Bases
from pfgd_cli.api.cvxpy.composite.model import Composite, ConeBlocks, NormBlocks, ScalarCost
from pfgd_cli.model.terms import SCALAR_TERMS, Term
from pfgd_cli.support.arrays import Array, Index, compact

MOST_LAYERS = 8  # terms of one type on one base; each layer costs the solver a pass


def term_of(cost: ScalarCost) -> Term:
    return SCALAR_TERMS[cost.type](**cost.parameters)


def merged_costs(costs: list[ScalarCost]) -> list[ScalarCost]:
    """One cost of each type, since models that are written in loops have thousands."""
    groups = defaultdict(list)
    for cost in costs:
        groups[cost.type].append(cost)
    return [
        group[0]
        if len(group) == 1
        else ScalarCost(
            kind,
            np.concatenate([cost.expressions for cost in group]),
            {name: np.concatenate([cost.parameters[name] for cost in group]) for name in group[0].parameters},
        )
        for kind, group in groups.items()
    ]


def merged_norms(norms: list[NormBlocks]) -> list[NormBlocks]:
    groups = defaultdict(list)
    for blocks in norms:
        groups[blocks.type, blocks.norm].append(blocks)
    return [
        NormBlocks(
            kind,
            np.concatenate([blocks.expressions for blocks in group]),
            np.concatenate([blocks.sizes for blocks in group]),
            np.concatenate([blocks.amounts for blocks in group]),
            norm,
        )
        for (kind, norm), group in groups.items()
    ]


def merged_cones(cones: list[ConeBlocks]) -> list[ConeBlocks]:
    groups = defaultdict(list)
    for blocks in cones:
        groups[blocks.type].append(blocks)
    names = "expressions", "sizes", "exponents"
    return [
        ConeBlocks(kind, *(np.concatenate([getattr(blocks, name) for blocks in group]) for name in names))
        for kind, group in groups.items()
    ]


def uncross_bounds(model: Composite, bases: Bases) -> tuple[Array, Array]:
    """Constraints that contradict each other become rows, so that the solver judges them, to its tolerance."""
    lower, upper = bases.bounds()
    if not (crossed := lower > upper).any():
        return lower, upper
    bases.detach(np.flatnonzero(crossed[bases.of] & (model.nonnegative | model.nonpositive)))
    return bases.bounds()


def layers_of(cost: ScalarCost, bases: Bases) -> Iterator[ScalarCost]:
    """Parts of a cost, none of which meets a base twice."""
    for _ in range(MOST_LAYERS):
        first = bases.firsts(cost.expressions)
        if first.all():
            break
        yield cost.take(first)
        cost = cost.take(~first)
    else:
        bases.detach(cost.expressions)
    yield cost


def keep_within_domain(cost: ScalarCost, bases: Bases, lower: Array, upper: Array) -> None:
    """A term that is infinite between its base's bounds makes the problem infeasible, which only rows can show."""
    term = term_of(cost)
    least, most = term.domain()
    if np.isinf(least).all():
        return
    index = compact(cost.expressions)
    on = compact(bases.of[index])
    scale = bases.scale[index]
    center = bases.center[index]
    ends = scale * (lower[on] - center), scale * (upper[on] - center)
    low, high = np.minimum(*ends), np.maximum(*ends)
    outside = (high < least) | (low > most)
    edge = np.flatnonzero(high == least)
    outside[edge] |= np.isinf(term.take(edge).value(high[edge]))
    bases.detach(cost.expressions[outside])


def separate_members(expressions: Array, bases: Bases) -> None:
    """The members of blocks need a base each."""
    bases.detach(expressions[~bases.firsts(expressions)])


def even_out_scales(blocks: NormBlocks, bases: Bases) -> None:
    """A norm weighs all its members alike."""
    starts = np.cumsum(blocks.sizes) - blocks.sizes
    size = abs(bases.scale[blocks.expressions])
    uneven = np.maximum.reduceat(size, starts) > np.minimum.reduceat(size, starts)
    bases.detach(blocks.expressions[uneven.repeat(blocks.sizes)])


def keep_scale(expressions: Array, bases: Bases) -> Array:
    """Members that must be their base but for a sign and a shift. Returns the bases of the constant ones."""
    constant = bases.is_constant[expressions]
    bases.detach(expressions[constant | (abs(bases.scale[expressions]) != 1)])
    return bases.of[expressions[constant]]


class Frames:
    """The problem's variable or residual for a base is sign (base − shift).

    A term with a domain, such as log, must rise with it, and entropy must also be centred on it. The first such term
    on a base sets the frame. After those come the `rising` members of blocks, and the `centred` ones.
    """

    def __init__(
        self, costs: list[ScalarCost], bases: Bases, n: int, rising: list[Array], centred: list[Array]
    ) -> None:
        self._bases = bases
        self.sign = np.full(len(bases), np.nan)
        self.shift = np.full(len(bases), np.nan)
        for cost in sorted(costs, key=lambda cost: cost.type != "entropy"):
            has_domain = np.broadcast_to(np.isfinite(term_of(cost).domain()[0]), len(cost.expressions))
            if has_domain.any():
                self._claim(cost.expressions[has_domain], centred=cost.type == "entropy")
        for groups, is_centred in ((centred, True), (rising, False)):
            for expressions in groups:
                self._claim(expressions, is_centred)
        for cost in costs:  # a row's target is the centre of its first term
            on_rows = cost.expressions[bases.of[cost.expressions] >= n]
            free = on_rows[np.isnan(self.shift[bases.of[on_rows]])]
            self.shift[bases.of[free]] = bases.center[free]
        self.sign[np.isnan(self.sign)] = 1.0
        self.shift[np.isnan(self.shift)] = 0.0

    def _claim(self, expressions: Array, centred: bool) -> None:
        bases = self._bases
        index = compact(expressions)
        on = compact(bases.of[index])
        fits = _agree(self.sign, on, np.sign(bases.scale[index]))
        if centred:
            fits &= _agree(self.shift, on, bases.center[index])
        if not fits.all():
            others = expressions[~fits]
            bases.detach(others)
            self.sign = np.append(self.sign, np.ones(len(others)))
            self.shift = np.append(self.shift, bases.center[others])

    def scale_and_center(self, expressions: Array) -> tuple[Array, Array]:
        """Of e = scale (u − center), where u is the base in its frame."""
        index = compact(expressions)
        on = compact(self._bases.of[index])
        sign = self.sign[on]
        return sign * self._bases.scale[index], sign * (self._bases.center[index] - self.shift[on])

    def bounds(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        lower, upper = lower - self.shift, upper - self.shift
        turned = np.flatnonzero(self.sign < 0)
        lower[turned], upper[turned] = -upper[turned], -lower[turned]
        return lower, upper


def _agree(settled: Array, on: Index, wanted: Array) -> Array:
    """Settles the places that are still open, and tells which then hold what was wanted."""
    found = settled[on]
    settled[on] = found = np.where(np.isnan(found), wanted, found)
    return found == wanted


def rescaled(cost: ScalarCost, scale: Array) -> tuple[dict[str, Any], float]:
    """The parameters and the constant with which a term of z equals the cost of scale × z."""
    given = cost.parameters
    weight = given["weight"]
    size = abs(scale)
    match cost.type:
        case "abs":
            return {"weight": weight * size}, 0.0
        case "hinge":  # of the positive part
            return {"weight": weight * size, "above": (scale > 0) * 1.0, "below": (scale < 0) * 1.0}, 0.0
        case "quadratic":
            return {"weight": weight * size**2}, 0.0
        case "huber":
            return {"weight": weight * size**2, "delta": given["delta"] / size}, 0.0
        case "power":
            return {"weight": weight * size ** given["exponent"], "exponent": given["exponent"]}, 0.0
        case "exp" | "softplus":
            return {"weight": weight, "rate": scale}, 0.0
        case "log":
            return {"weight": weight}, float(weight @ np.log(scale))
        case "entropy":
            return {"weight": weight * scale, "prior": given["prior"] / scale}, 0.0
    raise NotImplementedError(cost.type)
