"""The proof of `infeasible`."""

from dataclasses import replace

import numpy as np

from pfgd_cli.kernels.elementwise import times
from pfgd_cli.model.sets import Blocks
from pfgd_cli.solver.certify.blocks import set_reach
from pfgd_cli.solver.certify.forces import Forces, priced_sides
from pfgd_cli.solver.certify.projection import Limits, Stakes, projected
from pfgd_cli.solver.certify.tolerances import LONG, ROUNDS, SLIGHT, SUM_ERROR
from pfgd_cli.solver.standard.form import Point, StandardForm
from pfgd_cli.support.arrays import Array


class Farkas:
    """The rows, added with the weights y, against what the bounds, balls and cones can give."""

    def __init__(self, form: StandardForm, y: Array, normals: list[Array]) -> None:
        self.y, self.sides = priced_sides(form, y)
        self._whole = form
        used = [normal for block, normal in zip(form.blocks, normals, strict=True) if block.has_support]
        self._form = form = replace(form, blocks=[block for block in form.blocks if block.has_support])
        net, supports = form.matrix.tdot(self.y), [np.zeros(0)]
        for block, normal in zip(form.blocks, used, strict=True):
            net[block.index] -= normal
        for place, block in enumerate(form.blocks):
            normal = _taking_up(form, block, used[place], net[block.index])
            net[block.index] -= normal - used[place]
            used[place] = normal
            supports.append(block.support(normal))
        own = iter(used)
        self.normals = [
            next(own) if block.has_support else normal
            for block, normal in zip(self._whole.blocks, normals, strict=True)
        ]
        self._supports = np.concatenate(supports)
        self._forces = Forces(form, self.y, used, net)
        if len(doubtful := np.flatnonzero((net != 0) & (abs(net) <= SUM_ERROR * self._forces.sizes))):
            net[doubtful] = self._forces.accurate_net(self._forces.columns(doubtful))

    def given(self, excused: float = 0.0) -> Array:
        """The most that each variable can give. A weight that is rounding, or `excused` of its parts, moves none."""
        net, lower, upper = self._forces.net, self._form.lower, self._form.upper
        idle = abs(net) <= np.maximum(self._forces.rounding, excused * self._forces.sizes)
        ends = np.where(net > 0, upper, lower)
        return times(net, np.where(idle, np.clip(0, lower, upper), ends))

    def held_values(self) -> Array:
        """The bound on which the proof holds each variable; 0 for one that it leaves free."""
        net = self._forces.net
        ends = np.where(net > 0, self._form.upper, self._form.lower)
        return np.where((abs(net) > SLIGHT * self._forces.sizes) & np.isfinite(ends), ends, 0.0)

    def margin(self, excused: float = 0.0) -> tuple[float, float]:
        """How much more the rows ask for, and the sum of the magnitudes of that number's parts."""
        asked = (self.y * self.sides)[self._form.counted]
        parts = np.concatenate([asked, -self.given(excused), -self._supports])
        margin, magnitude = self._form.comm.sums(parts.sum(), abs(parts).sum())
        return margin, magnitude

    def holds(self, excused: float = 0.0) -> bool:
        margin, magnitude = self.margin(excused)
        return bool(margin > SUM_ERROR * magnitude)

    def without_roundoff(self, margin: float, first: bool) -> "Farkas":
        """With the slight weights on variables that can go far made 0, by a change of y."""
        form, forces = self._form, self._forces
        slight = abs(forces.net) <= SLIGHT * forces.sizes
        start = np.clip(0, form.lower, form.upper)
        confined = np.isfinite(set_reach(form, start))
        down, up = (
            ~confined & (np.isinf(end) | slight & (abs(end - start) * forces.sizes > LONG * margin))
            for end in (form.lower, form.upper)
        )
        limits = Limits(np.where(down, 0.0, -np.inf), np.where(up, 0.0, np.inf))
        moved = projected(forces, limits, Stakes(margin, abs(self.sides)), first)
        own = iter(moved.blocks)
        pairs = zip(self._whole.blocks, self.normals, strict=True)
        return Farkas(self._whole, moved.y, [next(own) if block.has_support else normal for block, normal in pairs])


def _taking_up(form: StandardForm, block: Blocks, normal: Array, left: Array) -> Array:
    """A set takes up the weight that is left where it is nearer than the bound; a cone, as far as it can."""
    ends = np.where(left > 0, form.upper[block.index], -form.lower[block.index])
    origin = np.zeros(form.n)
    if not block.is_endless:
        return normal + np.where(ends > block.reach(origin), left, 0.0)
    left = np.where(np.isinf(ends), left, 0.0)
    return block.usable(origin, normal + left * block.takers(normal, left))[0]


def proves_infeasible(form: StandardForm, y: Array, normals: list[Array]) -> bool:
    return corrected_farkas(form, y, normals) is not None


def corrected_farkas(form: StandardForm, y: Array, normals: list[Array]) -> Farkas | None:
    """These weights, or some nearby, if they prove that no point meets the constraints."""
    found = Farkas(form, y, normals)
    if form.comm.any(form.lower > form.upper):
        return found
    if not found.holds(SLIGHT):
        return None
    margin = found.margin(SLIGHT)[0]
    for step in range(ROUNDS):
        if found.holds():
            break
        found = found.without_roundoff(margin, step == 0)
    return found if found.holds() else None


def farkas_of(form: StandardForm, proof: Point) -> Farkas:
    return corrected_farkas(form, proof.y, proof.normals) or Farkas(form, proof.y, proof.normals)
