"""The ties between a linking column's copies, eliminated exactly: in a Newton step, all copies move as one column.

With copy k at the original's step plus the residual ρ_k of its tie, the copies' own equations add up to that of a
column with 1 / D = Σ 1 / D_k. The ties' prices then follow from those equations one by one.
"""

import numpy as np

from pfgd_cli.kernels.elementwise import ratio
from pfgd_cli.solver.kkt.system import Hessian
from pfgd_cli.solver.standard.copies import Ties
from pfgd_cli.solver.standard.form import NO_INDEX, StandardForm
from pfgd_cli.support.arrays import Array


class MergedCopies:
    """A member is a copy or an original. This shard's are `columns`, of the linking columns `numbers`, which rise.

    Arrays over all members have the copies in the order of their ties, and then the originals.
    """

    def __init__(self, form: StandardForm) -> None:
        self._comm = form.comm
        found, of_ties = Ties(form), form.ties
        originals, firsts = np.unique(found.originals, return_index=True)
        columns = np.append(found.copies, originals)
        members = np.append(found.of_copies, found.count + of_ties[found.of_originals[firsts]])
        links = np.append(of_ties, np.arange(of_ties.max(initial=-1) + 1))
        # A helping problem may let the ties give way, and they are then rows like any others.
        are_slack = self._comm.sum(np.bincount(found.of_copies, minlength=found.count)).max(initial=0) > 1
        if self._comm.any(are_slack or len(np.unique(links[members])) < len(members)):
            columns = members = links = of_ties = NO_INDEX
        order = np.argsort(links[members])
        self.ties = len(of_ties)
        self.count = len(links) - self.ties  # of linking columns
        self.columns = columns[order]
        self.numbers = links[members[order]]
        self._members = members[order]
        self._links = links
        self._d = self._shares = np.zeros(0)
        self._is_fixed = self._is_held = np.zeros(0, bool)

    def _of_all(self, *own: Array | float) -> Array:
        values = np.zeros((len(own), len(self._links)))
        for row, part in zip(values, own, strict=True):
            row[self._members] = part
        return self._comm.sum(values) if self.ties else values

    def _totals(self, values: Array) -> Array:
        """For each member, over the members of its column."""
        return np.bincount(self._links, values, self.count)[self._links]

    def merged(self, hessian: Hessian) -> Hessian:
        """In which the members are alike, and their curvatures add up to that of the one column."""
        if not self.ties:
            return hessian
        typical = hessian.typical() if hessian.typical else None
        self._d = hessian.d[self.columns]
        d, sizes, is_present = self._of_all(self._d, 0.0 if typical is None else typical[self.columns], 1.0)
        self._is_fixed = d == 0
        self._is_held = self._totals(self._is_fixed) > 0  # one fixed member fixes all
        stiffness = np.where(self._is_held, self._is_fixed, 1 / d)
        total, present = self._totals(stiffness), self._totals(is_present)
        self._shares = stiffness / total
        merged = Hessian(hessian.d.copy(), hessian.curvature)
        merged.d[self.columns] = np.where(self._is_held, 0.0, present / total)[self._members]
        if typical is not None:
            typical = typical.copy()
            typical[self.columns] = ratio(self._totals(sizes), present)[self._members]
            merged.typical = lambda: typical
        return merged

    def sides(self, own_rhs: Array, residuals: Array) -> tuple[Array, Array]:
        """For this shard's members: the one column's `dual_rhs`, and how far each moves beyond that column."""
        residuals = np.append(residuals, np.zeros(self.count))
        common = self._totals(self._shares * (self._of_all(own_rhs)[0] - residuals))
        offsets = np.where(self._is_fixed, 0.0, residuals + self._is_held * common)
        return common[self._members], offsets[self._members]

    def prices(self, moves: Array, forces: Array) -> tuple[Array, Array]:
        """Of the ties, and their part in this shard's members'. `moves` are their steps less their `dual_rhs`."""
        missing = self._of_all(np.where(self._d > 0, moves / self._d - forces, 0.0))[0]
        missing = missing - self._shares * self._totals(missing)  # the stiffest take up what does not cancel
        return missing[: self.ties], missing[self._members]
