"""The pieces of an interior-point method, and their finite ends."""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import fabs, isinf
from cython.cimports.pfgd_cli.kernels.common import Given, Indices, Mask, Reals, expect, is_finite

_TINY = cython.declare(cython.double, 1e-300)


@cython.cclass
class Ends:
    """The first `split` ends are lower ones. `below` and `above` have each piece's ends, or −1.

    Each of the first pieces is its own `variable`. One that is narrower than `rounding` of its ends is fixed.
    """

    def __init__(
        self, variables: int, variable: Indices, lower: Given, upper: Given, unit: Given, rounding: float
    ) -> None:
        self.variables = variables
        self.pieces = variable.shape[0]
        expect(self.variables <= self.pieces == lower.shape[0] == upper.shape[0] == unit.shape[0] < 1 << 30)
        self.variable = variable
        self.lower = lower
        self.upper = upper
        self.unit = unit
        self.split = 0
        self.has_natural = False
        self.is_fixed = np.empty(self.pieces, np.uint8)
        self.below = np.empty(self.pieces, np.int32)
        self.above = np.empty(self.pieces, np.int32)
        for p in range(self.pieces):
            expect(0 <= variable[p] < self.variables)
            width = upper[p] - lower[p]
            self.is_fixed[p] = not (width > rounding * min(fabs(lower[p]), fabs(upper[p])) or isinf(lower[p]))
            self.below[p] = self.split if is_finite(lower[p]) and not self.is_fixed[p] else -1
            self.split += self.below[p] >= 0
        self.size = self.split
        for p in range(self.pieces):
            self.above[p] = self.size if is_finite(upper[p]) and not self.is_fixed[p] else -1
            self.size += self.above[p] >= 0
        self.piece = np.empty(self.size, np.int32)
        for p in range(self.pieces):
            if self.below[p] >= 0:
                self.piece[self.below[p]] = p
            if self.above[p] >= 0:
                self.piece[self.above[p]] = p

    def set_weights(self, weights: Reals) -> None:
        """For each end. On the path, s z is its weight plus mu."""
        expect(weights.shape[0] == self.size)
        self.weights = weights
        self.has_weights = True

    def set_shares(self, shares: Reals) -> None:
        """For each end, the factor of that mu."""
        expect(shares.shape[0] == self.size)
        self.shares = shares
        self.has_shares = True

    def set_natural(self, is_natural: Mask) -> None:
        """From a mask of the pieces whose lower end is natural."""
        expect(is_natural.shape[0] == self.pieces)
        self.is_natural = np.zeros(self.size, np.uint8)
        for k in range(self.split):
            self.is_natural[k] = is_natural[self.piece[k]]
            self.has_natural |= self.is_natural[k]

    def distances(self, v: Given) -> Any:
        expect(v.shape[0] == self.pieces)
        result = np.empty(self.size)
        s: Reals = result
        with cython.nogil:
            for k in range(self.split):
                s[k] = v[self.piece[k]] - self.lower[self.piece[k]]
            for k in range(self.split, self.size):
                s[k] = self.upper[self.piece[k]] - v[self.piece[k]]
        return result

    def sums(self, values: Any) -> Any:
        """Over each variable's pieces."""
        if self.pieces == self.variables:
            return values
        given: Given = values
        expect(given.shape[0] == self.pieces)
        result = np.zeros(self.variables)
        totals: Reals = result
        with cython.nogil:
            for p in range(self.pieces):
                totals[self.variable[p]] += given[p]
        return result

    def share_out(self, dv: Reals, theta: Given, dx: Given, alone: Given, d: Given) -> None:
        """The pieces, which move by `dv` and in sum by `alone`, share what is left of dx as their `theta` share d."""
        expect(dv.shape[0] == theta.shape[0] == self.pieces)
        expect(dx.shape[0] == alone.shape[0] == d.shape[0] == self.variables)
        with cython.nogil:
            for p in range(self.pieces):
                j = self.variable[p]
                dv[p] += theta[p] * ((dx[j] - alone[j]) / max(d[j], _TINY))
