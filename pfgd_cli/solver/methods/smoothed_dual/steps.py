"""The steps of Algorithms 1 and 2 at a fixed t, in a diagonal metric M, with c_A measured instead of bounded."""

from collections import deque
from typing import NamedTuple

import numpy as np

from pfgd_cli.kernels.elementwise import ratio
from pfgd_cli.solver.methods.smoothed_dual.dual import Evaluation, SmoothedDual
from pfgd_cli.solver.methods.smoothed_dual.settings import MOST_TRIALS, SETTINGS
from pfgd_cli.support.arrays import Array


class Secant(NamedTuple):
    """Of a move s of y, which changes the gradient by w."""

    curvature: float  # sᵀw
    move: float  # sᵀM⁻¹s
    change: float  # wᵀMw

    def safe(self, alpha: float) -> bool:
        return alpha * self.curvature <= self.move

    def next_alpha(self, alpha: float, growth: float) -> float:
        """sᵀw / wᵀMw is a measured t / c_A²."""
        is_flat = self.curvature <= 0 or self.change == 0
        return 2 * alpha if is_flat else min(growth * alpha, self.curvature / self.change)


class Steps:
    """What the path-following driver asks of a method."""

    phase: str

    def __init__(self, dual: SmoothedDual) -> None:
        self.dual = dual
        self.alpha = 1.0
        self.length = 0.0
        self.theta = np.nan
        self.diagonal = self.metric = np.zeros(0)  # until `renew`

    def renew(self, here: Evaluation, diagonal: Array) -> None:
        """Starts afresh from here, since the function may have changed."""
        self.measure_by(diagonal)

    def measure_by(self, diagonal: Array) -> None:
        """M = 1 / diagonal."""
        self.diagonal = diagonal
        self.metric = ratio(diagonal > 0, diagonal)

    def forget(self) -> None:
        """What has been learnt of the curvature misleads."""
        self.alpha = 1.0

    def step(self, here: Evaluation) -> Evaluation | None:
        """None if there is no way on."""
        raise NotImplementedError

    def secant(self, here: Evaluation, there: Evaluation) -> Secant:
        s, w = there.y - here.y, there.gradient - here.gradient
        return Secant(*self.dual.dots((s, w), (s, self.diagonal * s), (w, self.metric * w)))


class GradientSteps(Steps):
    phase = "gradient"

    def __init__(self, dual: SmoothedDual) -> None:
        super().__init__(dual)
        self._values: deque[float] = deque(maxlen=SETTINGS.remembered_values)

    def renew(self, here: Evaluation, diagonal: Array) -> None:
        super().renew(here, diagonal)
        self._values.clear()
        self._values.append(here.value)

    def step(self, here: Evaluation) -> Evaluation | None:
        return self.gradient_step(here)

    def gradient_step(self, here: Evaluation) -> Evaluation | None:
        direction = self.metric * here.gradient
        for _ in range(MOST_TRIALS):
            there = self.dual.at(here.y - self.alpha * direction, here.t)
            secant = self.secant(here, there)
            if not secant.move > 0:
                break
            descends = there.value < max(self._values)
            if there.finite and (secant.safe(self.alpha) or descends):
                self._values.append(there.value)
                self.length = self.alpha
                self.alpha = secant.next_alpha(self.alpha, SETTINGS.most_growth)
                return there
            self.alpha /= 2
        return None


class FastSteps(Steps):
    """`here` is always at the extrapolated point v."""

    phase = "fast"

    def __init__(self, dual: SmoothedDual) -> None:
        super().__init__(dual)
        self._y = np.zeros(0)  # until `renew`

    def renew(self, here: Evaluation, diagonal: Array) -> None:
        super().renew(here, diagonal)
        self._y = here.y
        self.theta = 1.0

    def step(self, here: Evaluation) -> Evaluation | None:
        direction = self.metric * here.gradient
        for _ in range(MOST_TRIALS):
            y = here.y - self.alpha * direction
            theta = 1.0 if self.dual.form.row_dot(here.gradient, y - self._y) > 0 else self.theta
            following = theta * (np.sqrt(theta**2 + 4) - theta) / 2
            there = self.dual.at(y + following * (1 - theta) / theta * (y - self._y), here.t)
            secant = self.secant(here, there)
            if not secant.move > 0:
                break
            if there.finite and secant.safe(self.alpha):
                self._y = y
                self.theta = following
                self.length = self.alpha
                self.alpha = secant.next_alpha(self.alpha, SETTINGS.fast_growth)
                return there
            self.alpha /= 2
        return None


class SwitchingSteps(FastSteps, GradientSteps):
    """Gradient steps until λ ≤ ĉ, which with the measured ĉ² = t / α reads α ∇gᵀM∇g ≤ t. Then fast ones."""

    def __init__(self, dual: SmoothedDual) -> None:
        super().__init__(dual)
        self.phase = "gradient"

    def renew(self, here: Evaluation, diagonal: Array) -> None:
        super().renew(here, diagonal)
        if self.phase == "gradient":
            self.theta = np.nan

    def step(self, here: Evaluation) -> Evaluation | None:
        if self.phase == "gradient":
            square = self.dual.form.row_dot(here.gradient, self.metric * here.gradient)
            if not self.length or self.alpha * square > here.t:  # before the first step, α is only a guess
                return self.gradient_step(here)
            self.phase = "fast"
            self._y = here.y
            self.theta = 1.0
        return super().step(here)
