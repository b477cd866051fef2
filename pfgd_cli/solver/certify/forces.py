"""All the multipliers of a bound or a proof, and the net price that they put on each variable."""

from dataclasses import dataclass

import numpy as np

from pfgd_cli.kernels.check import price_sides
from pfgd_cli.linalg.matrix.columns import Columns, rounding_of
from pfgd_cli.linalg.matrix.operators import by_columns
from pfgd_cli.solver.standard.form import StandardForm, over_columns
from pfgd_cli.support.arrays import Array
from pfgd_cli.support.copying import copy_of
from pfgd_cli.support.lazy import lazy


@dataclass
class Forces:
    form: StandardForm
    y: Array
    multipliers: list[Array]  # of each entry of `form.blocks`
    net: Array  # Aᵀy less the blocks' forces
    tails: Array | None = None  # after a correction: what rounding has cut off each of `stacked`

    @property
    def stacked(self) -> Array:
        return np.concatenate([self.y, *self.multipliers])

    def unstacked(self, values: Array) -> tuple[Array, list[Array]]:
        if not self.multipliers:
            return values, []
        y, *multipliers = np.split(values, np.cumsum([len(part) for part in (self.y, *self.multipliers)])[:-1])
        return y, multipliers

    def moved_to(self, stacked: Array) -> "Forces":
        y, multipliers = self.unstacked(stacked)
        net = self.form.matrix.tdot(y)
        for block, multiplier in zip(self.form.blocks, multipliers, strict=True):
            net[block.index] -= block.hessian() @ multiplier if block.is_smooth else multiplier
        tails = None if self.tails is None else np.where(stacked == self.stacked, self.tails, 0.0)
        return Forces(self.form, y, multipliers, net, tails)

    def with_multipliers(self, multipliers: list[Array], net: Array) -> "Forces":
        """After a change to the blocks' multipliers that is too slight to alter the sizes."""
        other = copy_of(self)
        other.multipliers = multipliers
        other.net = net
        return other

    @lazy
    def sizes(self) -> Array:
        """The sum of the magnitudes of each net price's parts."""
        sizes = self.form.matrix.abs_tdot(self.y)
        for block, multiplier in zip(self.form.blocks, self.multipliers, strict=True):
            sizes[block.index] += block.force_sizes(multiplier)
        return sizes

    def entering(self, variables: Array) -> Array:
        """Which of `stacked` enter the net prices of the masked variables."""
        masks = [self.form.row_sizes(1.0 * variables) > 0]
        for block in self.form.blocks:
            members = variables[block.index]
            masks.append(block.force_sizes(1.0 * members) > 0 if block.is_smooth else members)
        return np.concatenate(masks)

    @property
    def rounding(self) -> Array:
        """A slope below this cannot be told from 0: a change of the data in their last digit would remove it."""
        return rounding_of(self.form.matrix) * self.sizes

    def columns(self, picked: Array) -> Columns:
        """Of the matrix M for which net = Mᵀ stacked."""
        below = []
        for block in self.form.blocks:
            if block.is_smooth:
                below.append(-over_columns(block.hessian(), block.index, self.form.n)[:, picked])
                continue
            places = np.full(self.form.n, -1, np.int32)
            places[block.index] = np.arange(len(block.index))
            rows = places[picked]
            starts = np.append(0, np.cumsum(rows >= 0)).astype(np.int32)
            below.append(by_columns(len(block.index), np.full(starts[-1], -1.0), rows[rows >= 0], starts))
        return Columns(self.form.matrix, picked, below)

    def accurate_net(self, columns: Columns) -> Array:
        net = columns.accurate_tdot(self.stacked)
        return net if self.tails is None else net + columns.tdot(self.tails)


def priced_sides(form: StandardForm, y: Array) -> tuple[Array, Array]:
    """y with 0 where the side that it prices is infinite, and those sides."""
    y = form.combined(y.copy(), np.maximum)  # a proof must not rest on the shards having kept the same prices
    return y, price_sides(y, form.row_lower, form.row_upper)


def far_slopes(form: StandardForm) -> tuple[Array, Array]:
    """The slope of each variable's scalar terms at −∞ and at +∞; infinite where a bound keeps it from going there."""
    pieces = form.pieces
    left = pieces.slope[: form.n].copy()
    right = left.copy()
    for owners, span in pieces.layers:
        right[owners] = pieces.slope[span]
    for index, term in form.costs:
        if term.smooth:
            low, high = term.far_slopes()
            left[index] += low
            right[index] += high
    return np.where(np.isfinite(form.lower), -np.inf, left), np.where(np.isfinite(form.upper), np.inf, right)
