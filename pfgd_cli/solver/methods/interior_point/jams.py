"""What the first cold run does about short steps, which show that the answer lies far beyond its start."""

from pfgd_cli.solver.kkt.system import KKTSystem
from pfgd_cli.solver.methods.interior_point.settings import DISTANT, REPRICED, ROOMY, SETTINGS
from pfgd_cli.solver.methods.interior_point.start import cold_start, repriced
from pfgd_cli.solver.methods.interior_point.state import Start, State, Step


class Jams:
    """It raises the multipliers at most once, and then starts farther inside the bounds at most once."""

    def __init__(self, start: Start, cramped: float) -> None:
        """`cramped` is the strategy's. With 0 it does nothing."""
        self._start = start
        self._is_watching = cramped > 0
        self._may_raise = True
        self._dragging = 0  # short steps in a row
        self._stopped = 0  # and those in which x has all but stopped
        self.cramped = cramped  # a next predictor that stops so short is not to be followed

    def note(self, state: State, step: Step) -> None:
        """Hears of each step once it is taken."""
        self.cramped = 0.0
        if not self._is_watching or min(step.primal, step.dual) >= SETTINGS.dragging_step:
            self._dragging = self._stopped = 0
            return
        self._dragging += 1
        self._stopped = self._stopped + 1 if step.primal < SETTINGS.jammed_step else 0
        if self._dragging >= SETTINGS.jammed_steps and self._may_raise and not state.barrier.has_blocks:
            self._may_raise = False
            self._stopped = 0
            state.raise_mu(SETTINGS.dragging_rise)

    def new_start(
        self, state: State, system: KKTSystem, predicted: tuple[float, float], residual: float
    ) -> Start | None:
        """If one is called for, given the lengths of the next predictor. It changes the barrier's strategy."""
        barrier = state.barrier
        if self.cramped and min(predicted) < self.cramped:
            barrier.strategy = ROOMY if barrier.has_cones and predicted[0] < self.cramped else REPRICED
        elif self._is_watching and barrier.has_cones and state.mu > SETTINGS.jammed_rise * state.least_mu:
            barrier.strategy = ROOMY
        elif self._stopped >= SETTINGS.jammed_steps and residual > SETTINGS.jammed_residual:
            barrier.strategy = DISTANT
        else:
            return None
        self._is_watching = barrier.strategy is REPRICED and not barrier.has_cones
        self._may_raise = False
        self._stopped = 0
        self.cramped = 0.0
        return repriced(barrier, self._start) if barrier.strategy is REPRICED else cold_start(barrier, system)
