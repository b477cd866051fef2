"""The KKT solvers for a structure, cheapest first. A pattern is analysed only while it could still win."""

from collections.abc import Iterator

import numpy as np

from pfgd_cli.costs import Cost
from pfgd_cli.kkt.cg import ConjugateGradients, is_network
from pfgd_cli.kkt.normal import NormalEquations, UnborderedNormalEquations
from pfgd_cli.kkt.primal import AugmentedSystem, PivotedAugmentedSystem, PrimalEquations
from pfgd_cli.kkt.system import KKTSolver, KKTSystem
from pfgd_cli.lazy import lazy
from pfgd_cli.model.errors import InputError
from pfgd_cli.parallel.memory import available_bytes
from pfgd_cli.standard.structure import Structure

SOLVERS: tuple[type[KKTSolver], ...] = (
    NormalEquations,
    UnborderedNormalEquations,
    PrimalEquations,
    AugmentedSystem,
    ConjugateGradients,
)  # type: ignore[assignment]
RIVAL_MARGIN = 2.0  # a rival is analysed only if an iteration could be so many times faster with it
FREE_COLUMN_RISK = 1.5  # the normal equations' cost counts so many times with free variables, which often defeat them
SURELY_FITS = 1e8  # bytes, for which the machine is not asked
DEAREST_RESCUE = 200.0  # times the cost of an iteration so far
AFFORDABLE_SECONDS = 1.0  # an iteration that any rescue may take


class KKTChoice:
    """`wanted` is a solver's name, or "auto". All shares make the same choice."""

    def __init__(self, structure: Structure, wanted: str = "auto") -> None:
        self._structure = structure
        self._wanted = wanted
        kinds = [kind for kind in SOLVERS if wanted in ("auto", kind.name)]
        obstacles = [kind.obstacle(structure) for kind in kinds]
        self._kinds = [kind for kind, obstacle in zip(kinds, obstacles, strict=True) if not obstacle]
        if not self._kinds:
            raise InputError(f"{kinds[-1].name} cannot take this problem: {obstacles[-1]}", ("solver", "kkt"))
        self._estimates: dict[type[KKTSolver], Cost] = {}

    @property
    def floor(self) -> Cost:
        """The least that an iteration's linear algebra could cost."""
        return min(map(self._estimate, self._kinds), key=lambda cost: cost.seconds)

    @property
    def first(self) -> KKTSolver:
        return self._ranked[0]

    def system(self, most_accurate: bool = False) -> KKTSystem:
        solvers = self._in_turn()
        return KKTSystem(self._structure, iter([*solvers][-1:]) if most_accurate else solvers)

    def _estimate(self, kind: type[KKTSolver]) -> Cost:
        if kind not in self._estimates:
            self._estimates[kind] = kind.estimate(self._structure)
        return self._estimates[kind]

    @lazy
    def _has_free_columns(self) -> bool:
        structure = self._structure
        return structure.form.comm.any(structure.straight_free & (structure.column_counts > 1))

    def _expected(self, kind: type[KKTSolver], cost: Cost) -> float:
        """Seconds for a whole iteration."""
        risky = kind.name in (NormalEquations.name, ConjugateGradients.name) and self._has_free_columns
        return self._structure.newton_passes.seconds + cost.seconds * (FREE_COLUMN_RISK if risky else 1)

    def _seconds(self, solver: KKTSolver) -> float:
        return self._expected(type(solver), solver.cost)

    def _fits(self, cost: Cost) -> bool:
        return cost.bytes < SURELY_FITS or cost.bytes < self._available

    @lazy
    def _available(self) -> float:
        comm = self._structure.form.comm
        return float(comm.min(available_bytes())) / comm.size

    def _best(self, solvers: list[KKTSolver]) -> float:
        return min((self._seconds(solver) for solver in solvers if self._fits(solver.cost)), default=np.inf)

    def _could_win(self, kind: type[KKTSolver], solvers: list[KKTSolver]) -> bool:
        """One direct solver is always analysed, since an iterative one must know when to give way."""
        direct = [solver for solver in solvers if solver.is_direct]
        if not any(self._fits(solver.cost) for solver in direct):
            return True
        if kind is AugmentedSystem and ConjugateGradients in self._kinds and is_network(self._structure):
            return False  # it would fill as the normal equations do
        return (RIVAL_MARGIN if kind.is_direct else 1) * self._expected(kind, self._estimate(kind)) < self._best(
            solvers
        )

    @lazy
    def _ranked(self) -> list[KKTSolver]:
        solvers: list[KKTSolver] = []
        too_large: list[float] = []
        for kind in sorted(self._kinds, key=lambda kind: self._expected(kind, self._estimate(kind))):
            if not self._fits(self._estimate(kind)):
                too_large.append(self._estimate(kind).bytes)
            elif self._could_win(kind, solvers):
                solvers.append(kind(self._structure))
        # A better ordering is a gamble, and the worse one, the farther its solver lags behind a cost that is sure.
        sure = any(solver.is_predictable and not solver.is_direct for solver in solvers)
        for solver in solvers:
            best = self._best(solvers)
            if solver.is_direct and RIVAL_MARGIN * self._expected(type(solver), self._estimate(type(solver))) < best:
                solver.compete(best * (min(best / self._seconds(solver), 1) if sure else 1))
                sure = True
        too_large += [solver.cost.bytes for solver in solvers if not self._fits(solver.cost)]
        solvers = sorted((solver for solver in solvers if self._fits(solver.cost)), key=self._seconds)
        if not solvers:
            needed = f"about {min(too_large) / 1e9:,.1f} GB, and {self._available / 1e9:,.1f} GB are free"
            raise InputError(f"the factorization would need {needed}", ("solver", "kkt"))
        if not solvers[0].is_direct and len(solvers) > 1:
            solvers[0].compete(solvers[1].cost.seconds)
        return solvers

    def _in_turn(self) -> Iterator[KKTSolver]:
        """The cheapest; the cheapest direct one, if that was not; and then one that is more accurate than any."""
        structure, solvers = self._structure, self._ranked
        yield (solver := solvers[0])
        if not solver.is_direct and len(solvers) > 1:
            yield (solver := solvers[1])
        if self._wanted not in ("auto", AugmentedSystem.name) or PivotedAugmentedSystem.obstacle(structure):
            return
        affordable = max(DEAREST_RESCUE * self._seconds(solver), AFFORDABLE_SECONDS)
        estimate = PivotedAugmentedSystem.estimate(structure)
        if estimate.seconds < affordable and self._fits(estimate):
            rescue = PivotedAugmentedSystem(structure)
            if rescue.cost.seconds < affordable and self._fits(rescue.cost):
                yield rescue  # type: ignore[misc]
