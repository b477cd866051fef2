"""The KKT solvers for a structure, cheapest first. A pattern is analysed only while it could still win."""

from collections.abc import Iterator

import numpy as np

from pfgd_cli.model.errors import InputError
from pfgd_cli.solver.kkt.blocks import BlockEquations
from pfgd_cli.solver.kkt.bordered import BorderedEquations
from pfgd_cli.solver.kkt.cg import PATIENCE, ConjugateGradients
from pfgd_cli.solver.kkt.column_system import DenseColumnSystem
from pfgd_cli.solver.kkt.sparse_system import (
    AugmentedSystem,
    NormalEquations,
    PivotedAugmentedSystem,
    SparseColumnSystem,
)
from pfgd_cli.solver.kkt.system import DEAR_CHANGE, KKTSolver, KKTSystem
from pfgd_cli.solver.standard.structure import Structure
from pfgd_cli.support import costs
from pfgd_cli.support.costs import Cost
from pfgd_cli.support.lazy import lazy
from pfgd_cli.support.parallel.limits import heed_limits
from pfgd_cli.support.parallel.memory import available_bytes

SOLVERS: tuple[type[KKTSolver], ...] = (
    NormalEquations,
    BorderedEquations,
    BlockEquations,
    SparseColumnSystem,
    DenseColumnSystem,
    AugmentedSystem,
    ConjugateGradients,
)  # type: ignore[assignment]
MARGIN = 2.0  # a floor leaves out the fill, so it must beat a known cost by this factor to be worth analysing
AUGMENTED_MARGIN = 10.0  # its ordering mostly begins by forming a reduced system, so it beats that one only by luck
SLIGHT_SHARE = 0.05  # of an iteration: a matrix that is formed so fast is analysed faster than it is estimated
SURELY_FITS = 1e8  # bytes, for which the machine is not asked
DEAREST_RESCUE = 200.0  # times the cost of an iteration so far, what one may cost after a change of solver
AFFORDABLE_SECONDS = 1.0  # or so long in any case


class KKTChoice:
    """`wanted` is a solver's name, or "auto". All shards make the same choice."""

    def __init__(self, structure: Structure, wanted: str = "auto") -> None:
        self._structure = structure
        self._wanted = wanted
        self._named = [kind for kind in SOLVERS if wanted in ("auto", kind.name)]
        if all(obstacle := kind.obstacle(structure) for kind in self._named):
            raise InputError(f"{self._named[-1].name} cannot take this problem: {obstacle}", ("solver", "kkt"))
        self._estimates: dict[type[KKTSolver], Cost] = {}
        self._sampled: set[type[KKTSolver]] = set()
        self._reordered: set[type[KKTSolver]] = set()
        self._direct: list[KKTSolver] = []  # those that are analysed

    @lazy
    def _kinds(self) -> list[type[KKTSolver]]:
        return [kind for kind in self._named if not kind.obstacle(self._structure)]

    def system(self, is_warm: bool = False) -> KKTSystem:
        """A run that `is_warm` is rescued only cheaply, since a cold one follows it."""
        return KKTSystem(self._structure, self._in_turn(is_warm))

    def _estimate(self, kind: type[KKTSolver]) -> Cost:
        if kind not in self._estimates:
            self._estimates[kind] = kind.estimate(self._structure)
        return self._estimates[kind]

    def _floor(self, kind: type[KKTSolver]) -> float:
        """The least seconds that a whole iteration could take."""
        return (self._structure.newton_passes + self._estimate(kind)).seconds

    @lazy
    def least_seconds(self) -> float:
        """About the least that an iteration could take with any solver, without an analysis."""
        least = min(kind.estimate(self._structure, closely=True).seconds for kind in self._kinds)
        return self._structure.newton_passes.seconds + least

    def _urgency(self, kind: type[KKTSolver]) -> float:
        """Among near equals, those go first whose floor leaves out the least."""
        if kind is SparseColumnSystem and self._structure.is_tall:
            return self._structure.newton_passes.seconds + MARGIN * self._estimate(kind).seconds
        return self._floor(kind) * (MARGIN if kind in (BlockEquations, SparseColumnSystem, AugmentedSystem) else 1)

    def _seconds(self, solver: KKTSolver) -> float:
        return self._structure.newton_passes.seconds + solver.cost.seconds

    def _fits(self, cost: Cost) -> bool:
        return cost.bytes < SURELY_FITS or cost.bytes < self._available

    @lazy
    def _available(self) -> float:
        comm = self._structure.form.comm
        return float(comm.min(available_bytes())) / comm.size

    def _usable(self) -> list[KKTSolver]:
        return sorted((solver for solver in self._direct if self._fits(solver.cost)), key=self._seconds)

    def _best(self) -> float:
        return min(map(self._seconds, self._usable()), default=np.inf)

    def _could_win(self, kind: type[KKTSolver]) -> bool:
        return (1 if kind is DenseColumnSystem else MARGIN) * self._floor(kind) < self._best()

    def _repeats_reduced_system(self, kind: type[KKTSolver]) -> bool:
        luck = AUGMENTED_MARGIN * self._estimate(kind).seconds
        reduced = [solver for solver in self._usable() if solver.description != "dense"]
        return kind is AugmentedSystem and any(solver.cost.seconds < luck for solver in reduced)

    def _analyse(self, seconds_to_beat: float) -> None:
        """Each direct solver that could still win, in the order of their floors."""
        while kind := next((kind for kind in self._waiting if self._floor(kind) < seconds_to_beat), None):
            is_dear = self._estimate(kind).seconds > self._structure.newton_passes.seconds
            if is_dear and kind not in self._sampled and self._could_win(kind):
                # Counts miss how full a pattern is, so a sample of it may put another solver first.
                self._sampled.add(kind)
                self._estimates[kind] = kind.estimate(self._structure, closely=True)
                self._waiting.sort(key=self._urgency)
                continue
            self._waiting.remove(kind)
            if self._could_win(kind) and self._fits(self._estimate(kind)) and not self._repeats_reduced_system(kind):
                self._add(kind, seconds_to_beat)

    def _add(self, kind: type[KKTSolver], seconds_to_beat: float) -> None:
        """A better ordering is dear, so it is sought only for the cheapest solver so far, and once."""
        self._direct.append(kind(self._structure))
        best = min(self._direct, key=self._seconds)
        seconds = self._seconds(best)
        if seconds <= MARGIN * self._structure.newton_passes.seconds or type(best) in self._reordered:
            return
        if self._could_win(type(best)) and not self._awaits_columns():
            self._reordered.add(type(best))
            best.compete(min(seconds_to_beat, seconds))

    def _awaits_columns(self) -> bool:
        """Whether the system of the columns, which is then likely to win, is still to be analysed."""
        is_waiting = SparseColumnSystem in self._kinds and SparseColumnSystem not in map(type, self._direct)
        return is_waiting and self._structure.is_tall and self._could_win(SparseColumnSystem)

    @lazy
    def _waiting(self) -> list[type[KKTSolver]]:
        analysed = [type(solver) for solver in self._direct]
        return sorted((kind for kind in self._kinds if kind.is_direct and kind not in analysed), key=self._urgency)

    def _is_settled_at_once(self) -> bool:
        """Whether the usual solver costs less than the rest of an iteration, which no other can better by much."""
        usual, settled = self._named[0], MARGIN * self._structure.newton_passes.seconds
        if not usual.is_direct or self._structure.form.shared or usual.obstacle(self._structure):
            return False
        is_slight = costs.stored_pairs(self._structure.form.matrix.pairs).seconds < SLIGHT_SHARE * settled
        if is_slight or self._floor(usual) < settled:
            self._add(usual, np.inf)
        return any(self._seconds(solver) < settled and self._fits(solver.cost) for solver in self._direct)

    @lazy
    def _best_direct(self) -> KKTSolver | None:
        self._analyse(np.inf)
        return next(iter(self._usable()), None)

    @lazy
    def first(self) -> KKTSolver:
        """An iterative solver is assumed to converge fast, since it soon gives way if it does not."""
        if self._is_settled_at_once():
            return self._direct[0]
        for kind in (kind for kind in self._kinds if not kind.is_direct):
            hope = self._floor(kind)
            self._analyse(hope)
            if hope < self._best():
                return kind(self._structure)
        if self._best_direct is None:
            heed_limits(self._structure.form.comm)  # one may have cut the analysis short
            needed = min(cost.bytes for cost in [*(solver.cost for solver in self._direct)] or self._estimates.values())
            cause = f"about {needed / 1e9:,.1f} GB, and {self._available / 1e9:,.1f} GB are free"
            raise InputError(f"the factorization would need {cause}", ("solver", "kkt"))
        return self._best_direct

    def _in_turn(self, is_warm: bool) -> Iterator[KKTSolver]:
        """The first; the direct ones that are analysed, cheapest first; and then one that is more accurate than any."""
        structure = self._structure
        solver = self.first
        if not solver.is_direct:
            trial = PATIENCE * solver.cost.seconds
            solver.compete(min(trial, self._best()) if self._wanted == "auto" else np.inf)
            yield solver
            rival = self._best_direct
            if self._wanted == "auto" and (rival is None or rival.cost.seconds > MARGIN * trial):
                solver.compete(rival.cost.seconds if rival else np.inf)
                yield solver
            if rival is None:
                return
            solver = rival
        yield solver
        affordable = max(DEAREST_RESCUE * self._seconds(solver), AFFORDABLE_SECONDS)
        if is_warm:
            affordable = DEAR_CHANGE * self._seconds(solver)
        yield from [other for other in self._usable() if other is not solver and self._seconds(other) < affordable]
        if is_warm or self._wanted not in ("auto", AugmentedSystem.name) or PivotedAugmentedSystem.obstacle(structure):
            return
        estimate = PivotedAugmentedSystem.estimate(structure)
        if estimate.seconds < affordable and self._fits(estimate):
            rescue = PivotedAugmentedSystem(structure)
            if rescue.cost.seconds < affordable and self._fits(rescue.cost):
                yield rescue  # type: ignore[misc]
