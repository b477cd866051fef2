"""When a method stalls: helping problems that always have a solution, and that prove what is wrong, if anything is."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import scipy.sparse as sp

from pfgd_cli.kernels.elementwise import ratio
from pfgd_cli.linalg.accurate import EPSILON
from pfgd_cli.linalg.matrix.operators import selector
from pfgd_cli.model.rounding import ROUNDING
from pfgd_cli.model.sets import Blocks, Cone, LogSumExp, Norm2
from pfgd_cli.model.terms import Abs, Hinge, Linear, Term
from pfgd_cli.solver.certify.certificates import corrected_farkas, farkas_of
from pfgd_cli.solver.certify.check import SAME_REPAIR
from pfgd_cli.solver.certify.feasibility import feasibility
from pfgd_cli.solver.certify.leeway import CONCLUSIVE, REPAIRED, exceeds_leeway, leeway_in
from pfgd_cli.solver.certify.rays import corrected_ray, ray_slopes
from pfgd_cli.solver.certify.repair.cleaning import cleaned_rows
from pfgd_cli.solver.engine.approach import TRIES, Approach
from pfgd_cli.solver.engine.judge import EXACT
from pfgd_cli.solver.engine.plan import Plan
from pfgd_cli.solver.engine.watch import Watch
from pfgd_cli.solver.methods.iterate import Iterate
from pfgd_cli.solver.standard.form import Point, Scaling, StandardForm, over_columns
from pfgd_cli.solver.standard.pieces import Costs
from pfgd_cli.support.arrays import Array

TOL = 1e-8  # of a helping problem, whose solution must leave little to correct
NEARLY_SOLVED = 1e-6  # from here on its points are tried as proofs, and smaller parts of them are noise
ROUGH_GAP = 0.5  # within which the sign of its optimum shows
MOST_GRADIENT_STEPS = 3000  # of a helping problem, which must not outlast the solve by much
TIE_BREAK = 1e-3  # of a row's weight: enough to choose among equal repairs, and too little to matter otherwise
NEARBY = 1e3  # sizes: prices that show no point so near to be feasible are a proof in the making
FAR = 1e7  # typical sizes: a limit beyond that stands for none
FREE_SIDES = {"row_lower": -np.inf, "row_upper": np.inf}


@dataclass
class Proof:
    status: str
    point: Point  # infeasible: its prices are the proof; unbounded: its x is feasible
    changes: Array | None = None  # to each row's violated side, that would make the problem feasible
    ray: Array | None = None
    repair: Array | None = None  # such changes within the tolerance: the run must make them, and begin again


def _solutions(
    main: Plan, watch: Watch, form: StandardForm, scaling: Scaling, phase: str, rough_gap: float = 0.0
) -> Iterator[tuple[Point, bool]]:
    """Better and better points of a helping problem, each with whether it is polished.

    The first that meets its rows within a `rough_gap` comes too, and some of those at which a gradient method stalls.
    """
    plan = main.helping(form, scaling, NEARLY_SOLVED if form.matrix.lacks_entries else TOL)
    for stage in plan.stages():
        monitor = plan.begin(stage)
        for iterate in islice(monitor, MOST_GRADIENT_STEPS):
            watch.record(iterate, phase)
            watch.check()
            if iterate.residual < NEARLY_SOLVED <= iterate.gap < rough_gap:
                rough_gap = 0.0
                yield plan.presolved.postsolve(iterate.point), False
            has_stalled = not stage.is_exact and monitor.is_idle and monitor.is_at_milestone
            if iterate.ready or iterate.error < NEARLY_SOLVED or has_stalled:
                for point in iterate.polish() if iterate.polish else ():
                    yield plan.presolved.postsolve(point, exact=True), True
                yield plan.presolved.postsolve(iterate.point), False


class Diagnosis:
    def __init__(self, plan: Plan, watch: Watch) -> None:
        self._plan = plan
        self._form = plan.form
        self._presolved = plan.presolved
        self._scaling = plan.scaling
        self._options = plan.options
        self._watch = watch
        self._feasible: Array | None = None
        self._sought_conflict = self._sought_ray = False
        self._solutions = partial(_solutions, plan, watch)
        self.approach = Approach(self._form, self._scaling, self._options.tolerance, self._solutions)

    def obvious(self) -> Proof | None:
        """Bounds that cross, once a simplex or a ball of radius 0 has narrowed them."""
        form = self._form
        if not form.comm.any(form.lower > form.upper):
            return None
        return Proof("infeasible", Point(np.clip(0, form.lower, form.upper), np.zeros(form.m), form.zero_normals()))

    def is_foreshadowed(self, before: Iterate | None, iterate: Iterate) -> bool:
        """Whether the rows get no closer, and the prices' last move shows that no point nearby meets them."""
        if before is None or self._sought_conflict or iterate.residual < before.residual / 2:
            return False
        if iterate.residual <= EXACT or iterate.gap < before.gap / 2:
            return False
        form, x = self._presolved.form, iterate.point.x
        change = iterate.point.y - before.point.y
        net, reach = form.matrix.tdot(change), NEARBY * (self._presolved.scaling.columns + abs(x))
        asked = form.row_dot(change, form.row_lower) - form.comm.sum(net @ x)
        # Between dependent rows, the sign of the move is that of a rounding error.
        moves = np.clip(np.sign(asked * net) * reach, form.lower - x, form.upper - x)
        return bool(abs(asked) > np.sign(asked) * form.comm.sum(net @ moves))

    def prove(self, running_away: bool) -> Proof | None:
        """Each search is made once. That for a ray waits until the variables are `running_away`."""
        form, proof = self._form, None
        if not self._sought_conflict and not self._is_met(np.zeros(form.n)):
            self._sought_conflict = True
            has_sets = form.comm.any(form.is_local.any() or any(_may_be_empty(form, block) for block in form.blocks))
            proof = self._beyond_tolerance(self._empty_set) if has_sets else None
            if proof is None and self._feasible is None:
                proof = self._beyond_tolerance(self._conflict)
        if proof or self._sought_ray or not running_away:
            return proof
        self._sought_ray = True
        return self._ray()

    def _beyond_tolerance(self, search: Callable[[Array | None], Proof | None]) -> Proof | None:
        """The search's proof if no sides within the tolerance settle its conflict, and otherwise their changes."""
        form, tol = self._form, self._options.tolerance
        if (proof := search(None)) is None:
            return None
        farkas = farkas_of(form, proof.point)
        leeway = leeway_in(form, farkas, proof.point.x, tol)
        if exceeds_leeway(form, farkas, REPAIRED * leeway):
            return proof
        if (repair := self._repair_at(proof, leeway)) is None:
            proof = search(REPAIRED * leeway) or proof  # a repair that is spread over more rows may do
            repair = self._repair_at(proof, leeway)
        if repair is not None:
            return replace(proof, repair=repair)
        farkas = farkas_of(form, proof.point)
        is_proved = exceeds_leeway(form, farkas, CONCLUSIVE * leeway_in(form, farkas, proof.point.x, tol))
        return proof if is_proved else None

    def _repair_at(self, proof: Proof, leeway: Array) -> Array | None:
        """The changes of the sides with which the proof's x is feasible, if they are within the leeway."""
        rows = feasibility(self._form, proof.point.x, self._options.tolerance)
        is_of_sets = proof.changes is None
        changes = (rows.activity - rows.nearest) * (self._form.is_local | (not is_of_sets))
        changes[abs(changes) <= 4 * EPSILON * rows.sizes] = 0
        return None if self._form.comm.any(~(abs(changes) <= leeway)) else changes

    def _is_met(self, x: Array) -> bool:
        """Whether x shows that there is no conflict, as any point of the sets does where all rows have misfits."""
        if self._feasible is None and (met := feasibility(self._form, x, TOL)).residual <= EXACT:
            self._feasible = met.x
        return self._feasible is not None

    def _least_violation(
        self, hard: StandardForm, scaling: Scaling, soft: Array, leeway: Array | None, phase: str
    ) -> Iterator[tuple[Point, bool]]:
        """The `soft` rows get a column each, whose magnitude is the only cost, and next to none within a `leeway`."""
        rows = np.flatnonzero(soft[hard.counted]) + hard.counted.start
        weights = (1 + TIE_BREAK * (hard.row_ids[rows] * np.pi % 1)) / scaling.rows[rows]
        sets = [block.take(np.full(len(block.sizes), not block.is_cost)) for block in hard.blocks]
        # With no cost to hold it, x would drift to the middle of limits that stand for none.
        lower, upper = _without_far(hard.lower, hard.upper, scaling.columns)
        row_lower, row_upper = _without_far(hard.row_lower, hard.row_upper, scaling.rows)
        bare = replace(hard, costs=Costs([], hard.n), blocks=sets, constant=0.0)
        bare = replace(bare, lower=lower, upper=upper, row_lower=row_lower, row_upper=row_upper)
        costs: list[Term] = [Abs(weight=weights)]
        if leeway is not None:
            room = np.append(leeway, np.zeros(hard.m - len(leeway)))[rows]
            costs = [Abs(weight=TIE_BREAK * weights), Hinge(center=room, above=weights)]
            costs.append(Hinge(center=-room, below=weights))
        elastic = bare.with_columns(selector(rows, hard.m), -np.inf, np.inf, *costs)
        return self._solutions(elastic, Scaling(np.append(scaling.columns, scaling.rows[rows]), scaling.rows), phase)

    def _farkas(self, point: Point) -> Point | None:
        """The proof in a point's prices, if there is one, with as few of them as will do."""
        form, scaling = self._form, self._scaling
        sizes = [abs(point.y) * scaling.rows]
        sizes += [abs(v) * scaling.columns[block.index] for block, v in zip(form.blocks, point.normals, strict=True)]
        least = NEARLY_SOLVED * form.comm.max(max(size.max(initial=0) for size in sizes))
        y, *normals = (v * (size > least) for v, size in zip([point.y, *point.normals], sizes, strict=True))
        proof = corrected_farkas(form, y, normals) or corrected_farkas(form, point.y, point.normals)
        return Point(point.x, proof.y, proof.normals) if proof else None

    def _empty_set(self, leeway: Array | None) -> Proof | None:
        """Without the user's rows. Each ball moves to a copy of its variables, so that the link can give way."""
        form, columns = self._form, [self._scaling.columns]
        free: dict[str, Any] = {
            side: np.where(form.is_local, getattr(form, side), far) for side, far in FREE_SIDES.items()
        }
        loose, links = replace(form, blocks=[], **free), {}
        for i, ball in enumerate(form.blocks):
            if ball.has_support:
                size = len(ball.index)
                copy = ball.renumbered(loose.n + np.arange(size))
                links[i] = slice(loose.m, loose.m + size)
                link = sp.hstack([over_columns(sp.eye_array(size), ball.index, loose.n), -sp.eye_array(size)])
                loose = loose.with_columns(sp.csc_array((loose.m, size)), -np.inf, np.inf).with_local_rows(
                    link, 0.0, 0.0
                )
                loose = replace(loose, blocks=[*loose.blocks, copy])
                columns.append(self._scaling.columns[ball.index])
        scaling = Scaling(np.concatenate(columns), np.concatenate([self._scaling.rows, *columns[1:]]))
        proof, tries = None, 0
        solutions = self._least_violation(loose, scaling, loose.is_local, leeway, "sets")
        for point, polished in solutions:
            normals = [-point.y[links[i]] if i in links else zero for i, zero in enumerate(form.zero_normals())]
            if farkas := self._farkas(Point(point.x[: form.n], point.y[: form.m] * form.is_local, normals)):
                proof = Proof("infeasible", farkas)
                tries += 1
                if polished or tries >= TRIES:
                    break
            elif feasibility(loose, point.x[: loose.n], TOL).residual <= EXACT:
                self._is_met(point.x[: form.n])
                break
        return proof

    def _conflict(self, leeway: Array | None) -> Proof | None:
        form, proof, tries = self._form, None, 0
        soft, tol = ~form.is_local, self._options.tolerance
        rows = np.flatnonzero(soft[form.counted]) + form.counted.start
        for point, polished in self._least_violation(form, self._scaling, soft, leeway, "conflict"):
            x, changes = point.x[: form.n], np.zeros(form.m)
            normals = [
                found if len(found) else zero for found, zero in zip(point.normals, form.zero_normals(), strict=True)
            ]
            changes[rows] = -point.x[form.n :]
            form.combined(changes)
            if farkas := self._farkas(Point(x, point.y, normals)):
                size = abs(changes) / self._scaling.rows
                changes[size < (EXACT if polished else NEARLY_SOLVED) * form.comm.max(size.max(initial=0))] = 0
                proof = Proof("infeasible", farkas, self._at_least_enough(farkas, changes))
            tries += proof is not None
            if farkas and polished or tries >= TRIES:
                break
            met = cleaned_rows(form, feasibility(form, x, tol), tol)
            if met.residual <= tol:
                self._feasible = met.x
            if met.residual <= EXACT and not proof:
                break
        return proof

    def _at_least_enough(self, farkas: Point, changes: Array) -> Array:
        """A repair below the helping problem's accuracy is read off the proof, and all are rounded outwards."""
        form = self._form
        margin, given = farkas_of(form, farkas).margin()[0], -form.row_dot(farkas.y, changes)
        if not margin / SAME_REPAIR < given < margin * SAME_REPAIR:
            weight = abs(farkas.y) * self._scaling.rows * ~form.is_local
            chosen = weight == form.comm.max(weight.max(initial=0))
            changes = -margin * ratio(chosen, farkas.y) / form.row_dot(1.0 * chosen, 1.0 * chosen)
        return changes * (1 + ROUNDING)

    def _ray(self) -> Proof | None:
        """The direction of the steepest fall at infinity, within a box. An interior method's has the widest support."""
        form, scaling = self._form, self._scaling
        left, right, _ = ray_slopes(form)
        down, up = np.isfinite(left), np.isfinite(right)
        if self._feasible is None or not form.comm.any(down | up):
            return None
        slopes = Hinge(
            above=np.where(up, right, np.where(down, left, 0)), below=-np.where(down, left, np.where(up, right, 0))
        )
        kept: list[Blocks] = [block.at_origin() for block in form.blocks if isinstance(block, Norm2)]
        kept += [block for block in form.blocks if block.is_endless]
        sides: dict[str, Any] = {
            side: np.where(np.isfinite(getattr(form, side)), 0.0, far) for side, far in FREE_SIDES.items()
        }
        box: dict[str, Any] = {
            "lower": np.where(down, -scaling.columns, 0.0),
            "upper": np.where(up, scaling.columns, 0.0),
        }
        cone = replace(
            form, costs=Costs([(slice(0, form.n), slopes)], form.n), blocks=kept, constant=0.0, **sides, **box
        )
        cone = _with_faces_as_bounds(cone)
        columns = scaling.columns
        for block in form.blocks:
            if block.is_smooth:
                cone = cone.with_local_rows(over_columns(block.hessian(), block.index, cone.n), 0.0, 0.0)
            elif isinstance(block, LogSumExp):
                cone = _with_maxima(cone, block)
                columns = np.append(columns, block.maxima(columns[block.index]))
        sizes = cone.row_sizes(columns)
        # The steepest ray lies on the cones' boundaries, where a correction can push it out. An earlier one has room.
        is_conic = any(block.is_endless for block in kept)
        candidates = self._solutions(
            cone, Scaling(columns, np.where(sizes > 0, sizes, 1.0)), "ray", ROUGH_GAP * is_conic
        )
        for point, _ in islice(candidates, TRIES + is_conic):
            x = point.x[: form.n]
            ray = corrected_ray(form, np.where(abs(x) > TOL * scaling.columns, x, 0.0))
            if ray is not None:
                return Proof("unbounded", Point(self._feasible, np.zeros(form.m), form.zero_normals()), ray=ray)
        return None


def _may_be_empty(form: StandardForm, block: Blocks) -> bool:
    """All cones hold 0, so among them only a bound can conflict."""
    return block.has_support and not (block.is_endless and not np.clip(0, form.lower, form.upper)[block.index].any())


def _with_faces_as_bounds(form: StandardForm) -> StandardForm:
    """A bounded variable has no part in a ray. That can confine a cone to a face, where it has no interior."""
    lower, upper, blocks = form.lower.copy(), form.upper.copy(), list(form.blocks)
    has_changed = True
    while has_changed:
        has_changed = False
        for place, block in enumerate(blocks):
            if isinstance(block, Cone) and (flat := block.on_face(upper[block.index] <= 0)).any():
                members = block.take(flat).index
                lower[members] = np.maximum(lower[members], np.resize(block.face[0], len(members)))
                upper[members] = np.minimum(upper[members], np.resize(block.face[1], len(members)))
                blocks[place] = block.take(~flat)
                has_changed = True
    return replace(form, lower=lower, upper=upper, blocks=blocks)


def _with_maxima(form: StandardForm, block: LogSumExp) -> StandardForm:
    """At infinity a soft maximum is the maximum: a column for each block, which lies above all its variables."""
    size, blocks = len(block.index), len(block.sizes)
    own = selector(block.spread(np.arange(blocks)), blocks).T
    rows = sp.hstack([over_columns(sp.eye_array(size), block.index, form.n), -own])
    form = form.with_columns(sp.csc_array((form.m, blocks)), -np.inf, np.inf, Linear(weight=block.weight))
    return form.with_local_rows(rows, -np.inf, 0.0)


def _without_far(lower: Array, upper: Array, scaling: Array) -> tuple[Array, Array]:
    far = FAR * (scaling + abs(np.clip(0, lower, upper)))
    return np.where(lower < -far, -np.inf, lower), np.where(upper > far, np.inf, upper)
