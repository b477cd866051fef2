"""The finite ends of the pieces, each of which has a distance s and a multiplier z."""

import numpy as np

from pfgd_cli.kernels.ends import Ends
from pfgd_cli.model.rounding import ROUNDING
from pfgd_cli.solver.methods.interior_point.settings import SETTINGS
from pfgd_cli.solver.standard.form import StandardForm
from pfgd_cli.solver.standard.multiplicity import MANY_ROWS, multiplicities
from pfgd_cli.solver.standard.pieces import Costs
from pfgd_cli.support.arrays import Array, expand
from pfgd_cli.support.lazy import lazy


class Bounds:
    """The lower ends come first. On the path, s z = weights + mu.

    A term −w log(x − lower) is itself a barrier. It is dropped from `smooth` and becomes a weight, so that Newton's
    method treats it in primal-dual form and can change x by large factors.

    The edge of an entropy's domain is a natural end: the cost itself keeps x away from it. There s moves along a
    curve that never reaches 0, and z simply follows, so that no such variable can block the step of all.
    """

    def __init__(self, form: StandardForm, unit: Array, has_natural_ends: bool) -> None:
        self.pieces = pieces = form.pieces
        self.ends = Ends(form.n, pieces.variable, pieces.lower, pieces.upper, unit, ROUNDING)
        self.fixed = np.asarray(self.ends.is_fixed).nonzero()[0]
        self.smooth = pieces.smooth
        self.weights: Array | None = None
        self._shares: Array | float = 1.0  # of mu; their mean is 1
        if form.scenarios is not None or form.m >= MANY_ROWS or form.comm.size > 1:
            self._weigh_scenarios(form)
        if not pieces.smooth.is_quadratic:
            self._take_barrier_terms()
            if has_natural_ends:
                self._mark_natural_ends(form)

    @lazy
    def below(self) -> Array:
        """The pieces of the lower ends."""
        return np.asarray(self.ends.piece)[: self.ends.split]

    @lazy
    def above(self) -> Array:
        return np.asarray(self.ends.piece)[self.ends.split :]

    def _weigh_scenarios(self, form: StandardForm) -> None:
        if (counts := multiplicities(form)) is None:
            return
        shares = self.pick(self.pieces.spread(counts))
        total, ends = form.comm.sums(shares.sum(), len(shares))
        self._shares = shares * (ends / max(total, 1))
        self.ends.set_shares(self._shares)

    def _take_barrier_terms(self) -> None:
        pieces, terms = self.pieces, []
        weights = np.zeros(pieces.size)
        movable = np.asarray(self.ends.is_fixed) == 0
        for index, term in pieces.smooth:
            if np.count_nonzero(weight := term.barrier_weight(pieces.lower[index])):
                is_barrier = (weight != 0) & movable[index]
                weights[index] += np.where(is_barrier, weight, 0.0)
                index, term = expand(index)[~is_barrier], term.take(np.flatnonzero(~is_barrier))
            terms.append((index, term))
        if np.count_nonzero(weights):
            self.smooth = Costs(terms, pieces.size)
            self.weights = np.append(weights[self.below], np.zeros(len(self.above)))
            self.ends.set_weights(self.weights)

    def _mark_natural_ends(self, form: StandardForm) -> None:
        pieces = self.pieces
        natural = np.zeros(pieces.size, bool)
        for index, term in pieces.smooth:
            if term.rest_point() is not None:
                natural[index] |= (pieces.lower[index] == 0) & np.isinf(pieces.upper[index]) & (term.weight > 0)
        for block in form.blocks:
            natural[block.index] = False  # a block needs its variables to move in a straight line
        self.ends.set_natural(natural)

    def products_at(self, mu: float) -> Array | float:
        """s z on the path."""
        return mu * self._shares + (0.0 if self.weights is None else self.weights)

    def inside(self, v: Array, margins: Array) -> Array:
        """The nearest pieces that keep these distances from their ends, or a share of their width if that is less."""
        lower, upper = self.pieces.lower.copy(), self.pieces.upper.copy()
        margins = np.minimum(margins, SETTINGS.widest_margin * self.pick(upper - lower))
        lower[self.below] += margins[: self.ends.split]
        upper[self.above] -= margins[self.ends.split :]
        return np.clip(v, lower, upper)

    def pick(self, values: Array, upper_sign: float = 1.0) -> Array:
        """Each piece's value, for each of its ends."""
        return np.append(values[self.below], upper_sign * values[self.above])
