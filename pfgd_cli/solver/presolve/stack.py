"""The transforms that lead to the form that methods see: every row an equality, and no ball in the 1-norm."""

from collections.abc import Callable
from typing import Protocol

from pfgd_cli.kernels.elementwise import clip
from pfgd_cli.solver.presolve.balls import without_one_norm_balls
from pfgd_cli.solver.presolve.basis import with_orthogonal_basis
from pfgd_cli.solver.presolve.forcing import with_forced_variables
from pfgd_cli.solver.presolve.slacks import with_slacks
from pfgd_cli.solver.presolve.substitution import with_substitutions
from pfgd_cli.solver.standard.form import Point, Scaling, StandardForm


class Transform(Protocol):
    name: str
    form: StandardForm
    scaling: Scaling

    def forward(self, point: Point) -> Point:
        """For a warm start."""

    def backward(self, point: Point, exact: bool) -> Point:
        """`exact`: the point's variables are on the bounds that hold them."""


Finder = Callable[[StandardForm, Scaling], Transform | None]  # None where there is nothing to do


class Presolved:
    """`fixing` looks for variables that the rows force. A lone shard may also be `reducing` and `rebasing`."""

    def __init__(
        self, form: StandardForm, scaling: Scaling, fixing: bool = True, reducing: bool = False, rebasing: bool = False
    ) -> None:
        self.form = form
        self.scaling = scaling
        self.transforms: list[Transform] = []
        self._push(without_one_norm_balls)
        self._push(with_slacks)
        if fixing:
            self._push(with_forced_variables)
        while reducing and self._push(with_substitutions):
            pass  # each round removes a fixed share at least, so all cost a few times the first
        if rebasing:
            self._push(with_orthogonal_basis)

    def _push(self, finder: Finder) -> bool:
        in_vain: set[Finder] = self.form.outline.fact("presolve", set)
        if finder in in_vain or (transform := finder(self.form, self.scaling)) is None:
            in_vain.add(finder)
            return False
        self.transforms.append(transform)
        self.form = transform.form
        self.scaling = transform.scaling
        return True

    def forward(self, point: Point) -> Point:
        for transform in self.transforms:
            point = transform.forward(point)
        return Point(clip(point.x, self.form.lower, self.form.upper), point.y, point.normals)

    def postsolve(self, point: Point, exact: bool = False) -> Point:
        for transform in reversed(self.transforms):
            point = transform.backward(point, exact)
        return point
