"""A point strictly inside all bounds and sets, with its multipliers, and Newton's direction from it.

The pieces of each variable and the multipliers are eliminated in closed form, so A never gains a column for a kink.
"""

from dataclasses import dataclass, field

import numpy as np

from pfgd_cli.arrays import TINY, Array, ratio
from pfgd_cli.kkt.pivoted import MOST_ENTRIES, PivotedSystem
from pfgd_cli.kkt.system import LEAST_SHIFT, NewtonSystem
from pfgd_cli.methods.interior_point.bounds import NATURAL_REACH, Bounds, BoundStep
from pfgd_cli.methods.interior_point.cones import ConeStep
from pfgd_cli.methods.interior_point.coupled import Coupled
from pfgd_cli.model.sets import Norm2, QuadraticForm
from pfgd_cli.standard.form import Point, Scaling, StandardForm

DAMPING = 0.1  # times the least t so far, the cost per unit of moving away from a lone bound


@dataclass
class Direction:
    dv: Array
    dx: Array
    dy: Array
    cones: list[ConeStep] = field(default_factory=list)
    error: float = 0.0  # of the linear solve, over what was allowed
    bounds: BoundStep = field(init=False)
    target: float = field(init=False)
    aim: Array | None = field(init=False)
    limits: tuple[float, float] = field(init=False)  # the longest primal and dual steps that stay inside


class Interior:
    """The form's rows are equalities. `v` has the pieces, and `offset` is a price from rows that are not the form's."""

    v: Array
    y: Array
    worth: float  # a typical variable's part of the objective

    def __init__(self, form: StandardForm, scaling: Scaling) -> None:
        self.form, self.scaling, self.comm, self.pieces = form, scaling, form.comm, form.pieces
        self.bounds = Bounds(form)
        self.coupled = Coupled(form) if form.blocks else None
        self.system: NewtonSystem | PivotedSystem = NewtonSystem(
            form.matrix, form.shared, form.comm, self.coupled.pattern() if self.coupled else None
        )
        self.unit = np.minimum(self.pieces.spread(scaling.columns), self.pieces.upper - self.pieces.lower)
        self.degree = self.comm.sum(self.bounds.size + (self.coupled.degree + self.coupled.nu if self.coupled else 0))
        self.curved = self.comm.any(bool(self.bounds.smooth.terms or form.blocks))
        self.has_barriers = self.comm.any(bool(self.coupled and self.coupled.barriers))
        others = any(term.type != "quadratic" for _, term in self.bounds.smooth)
        self._is_quadratic = not self.comm.any(others or bool(form.blocks))  # then Newton's model is exact
        self.has_cones = self.comm.any(bool(self.coupled and self.coupled.degree))
        self.offset: Array | float = 0.0
        self._derivatives: tuple[Array, Array] | None = None

    def place(self, v: Array, y: Array, z: Array, t: float, worth: float) -> None:
        self.v, self.y, self.worth, self._derivatives = v, y, worth, None
        self.bounds.s, self.bounds.z = self.bounds.distances(v), z.copy()
        if self.coupled:
            self.coupled.start(self.pieces.assemble(v), t)
        # Pieces with no bound near them, and so no barrier to curve their cost.
        near = self.bounds.add(
            np.zeros(len(v)), 1.0 * (self.bounds.s < 1e3 * self.bounds.pick(self.unit + abs(v))), np.add
        )
        # A barrier on one side only would push two variables whose difference alone matters out to infinity.
        lone = self.bounds.add(np.zeros(len(v)), np.ones(self.bounds.size))
        self._damped = ratio(DAMPING * lone, self.unit + abs(v)) if lone.any() else None
        self._least_t = np.inf
        self._loose = np.flatnonzero((near == 0) & (self.unit > 0))

    def worth_at(self, gradient: Array, curvature: Array, size: Array) -> float:
        """The mean change of the objective when one piece moves by its size; 1 if nothing costs anything."""
        parts = [(abs(gradient) + np.where(np.isfinite(curvature), curvature, 0) * size) * size]
        for block in self.form.blocks:
            if isinstance(block, Norm2):
                parts.append(block.weight * block.norms(self.scaling.columns[block.index]))
            elif isinstance(block, QuadraticForm):
                parts.append(block.Q.diagonal() * self.scaling.columns[block.index] ** 2)
        changes = np.concatenate([part[part > 0] for part in parts])
        total, logs, costly, count = self.comm.sums(
            changes.sum(), np.log(changes).sum(), len(changes), np.count_nonzero(size)
        )
        # A few exponentials must not set the scale for all.
        return min(total / count, 1e4 * np.exp(logs / costly)) if costly and count else 1.0

    def derivatives(self, v: Array) -> tuple[Array, Array]:
        gradient, curvature = self.bounds.smooth.derivatives(v)
        gradient += self.pieces.slope
        gradient[self.bounds.fixed] = 0
        return gradient, curvature

    def point(self) -> Point:
        return Point(self.x, self.y, self.coupled.normals(self.x) if self.coupled else [])

    def linearize(self) -> None:
        """Sets x, the rows' `rest`, each piece's `gain` (price less slope), t, and the inverse curvatures `theta`."""
        bounds, coupled = self.bounds, self.coupled
        self.x = self.pieces.assemble(self.v) if self.pieces.layers else self.v
        self.rest = self.form.row_lower - self.form.activity(self.x)
        self.gradient, self.curvature = self._derivatives or self.derivatives(self.v)
        self.price = self.form.matrix.tdot(self.y)
        if np.ndim(self.offset):
            self.price += self.offset
        self.products = bounds.s * bounds.z
        excess = bounds.excess(self.products)
        if coupled:
            coupled.linearize(self.x)
            self.price += coupled.price
            excess += sum(cone.products().sum() for cone in coupled.cones) + coupled.nu * coupled.level
        self.gain = self.pieces.spread(self.price) - self.gradient
        self.excess = self.comm.sum(excess)
        self.t = self.excess / max(self.degree, 1)
        self._least_t = min(self._least_t, self.t)
        self.stiffness = bounds.z / bounds.s
        self.theta = self.inverse_curvature(self.curvature, self.stiffness)

    def inverse_curvature(self, curvature: Array, stiffness: Array) -> Array:
        total, loose = self.bounds.add(curvature.copy(), stiffness, np.add), self._loose
        if len(loose):
            # A proximal term, a little weaker than the barrier of a bound as far away as 0 is.
            level = max(1e-3 * self.t, 1e-10 * self.worth)
            total[loose] = np.maximum(total[loose], level / (self.unit[loose] + abs(self.v[loose])) ** 2)
        total[self.bounds.fixed] = np.inf
        return np.reciprocal(total, out=total)

    def dual_error(self) -> float:
        """About what this share's pieces could gain beyond what the barrier accounts for."""
        error = self.bounds.add(self.gain.copy(), self.bounds.z)
        if self.coupled:
            error += self.pieces.spread(self.coupled.level * self.coupled.push_back)
        np.abs(error, out=error)
        move = np.minimum(self.theta * error, self.unit + abs(self.v))
        return float(move @ error)

    def drag(self) -> float:
        """What the damping of lone bounds costs, which is part of the dual error."""
        return self.comm.sum(0.0 if self._damped is None else self._least_t * abs(self._damped * self.v).sum())

    def solve_carefully(self) -> bool:
        """Changes to the slow and accurate system, if there is one left to change to."""
        if isinstance(self.system, PivotedSystem) or self.comm.size > 1 or self.form.matrix.entries > MOST_ENTRIES:
            return False
        self.system = PivotedSystem(self.form.matrix, (self.scaling.columns + abs(self.x)) / np.sqrt(self.worth))
        return True

    def factor(self, theta: Array | None = None, least_shift: float = LEAST_SHIFT) -> None:
        self._theta = self.theta if theta is None else theta
        self._d = self.pieces.sums(self._theta)
        if not self.coupled:
            return self.system.factor(self._d, None, least_shift)
        self._damping = 1 / (1 + self._d * self.coupled.diagonal)
        return self.system.factor(self._d * self._damping, self.coupled.curvature, least_shift)

    def eliminate(
        self, gain: Array, rest: Array, allowed: Array | None, target: float = 0.0, predictor: Direction | None = None
    ) -> Direction:
        """The move of pieces that are pulled by `gain`, and of the prices, that closes the rows' `rest`."""
        pieces, coupled, m = self.pieces, self.coupled, self.form.m
        dv = self._theta * gain
        push = alone = pieces.sums(dv)
        if coupled:
            earlier = predictor.cones if predictor else [None] * len(coupled.cones)
            forces = [cone.force(target, step) for cone, step in zip(coupled.cones, earlier, strict=True)]
            pull = target * coupled.push_back
            for cone, force in zip(coupled.cones, forces, strict=True):
                pull[cone.index] += force[1]
            push = (alone + self._d * pull) * self._damping
        step = self.system.solve(push, rest, None if allowed is None else (allowed, self._allowed_price_error))
        if pieces.layers:
            dv += self._theta * pieces.spread((step.dx - alone) / np.maximum(self._d, TINY))
        found = Direction(dv if pieces.layers else step.dx, step.dx, step.unknowns[:m], error=step.error)
        if coupled:
            xi = np.split(step.unknowns[m:], coupled.cone_rows[1:])
            found.cones = [cone.step(forces[i], step.dx, xi[i]) for i, cone in enumerate(coupled.cones)]
        return found

    def _allowed_price_error(self) -> Array:
        size = self.form.matrix.abs_tdot(abs(self.y)) + abs(self.price)
        return 1e-13 * size + 1e-3 * max(self.t, 1e-9 * self.worth) / (self.scaling.columns + abs(self.x))

    def direction(
        self, target: float, allowed: Array | None, predictor: Direction | None = None, aim: Array | None = None
    ) -> Direction:
        """Newton's step to the point of the path at t = `target`, with the second-order term of a predictor."""
        bounds = self.bounds
        if aim is None and (target or bounds.weights is not None):
            aim = (target if bounds.weights is None else bounds.weights + target) / self.products
            if predictor:
                aim -= predictor.bounds.primal * predictor.bounds.dual
        gain = self.gain if aim is None else bounds.add(self.gain.copy(), aim * bounds.z)
        if target and self._damped is not None:
            gain -= min(target, self._least_t) * self._damped
        found = self.eliminate(gain, self.rest, allowed, target, predictor)
        found.bounds, found.target, found.aim = bounds.step(found.dv, aim), target, aim
        found.limits = self._limits(found)
        return found

    def _limits(self, direction: Direction) -> tuple[float, float]:
        ends = direction.bounds
        reach = -np.array([ends.primal.min(initial=0), ends.dual.min(initial=0)])
        if len(ends.natural):
            reach[0] = max(reach[0], -ends.natural.min() / NATURAL_REACH)
        for cone, step in zip(self.coupled.cones if self.coupled else (), direction.cones, strict=True):
            reach = np.maximum(reach, cone.reach(step))
        primal, dual = 1 / abs(self.comm.max(reach))
        return primal, dual

    def t_after(self, direction: Direction, primal: float, dual: float) -> float:
        step = direction.bounds
        if self.bounds.weights is None:
            moved = self.products * step.primal
            excess = self.products.sum() + primal * moved.sum()
            excess += dual * (self.products @ step.dual + primal * (moved @ step.dual))
        else:
            excess = self.bounds.excess(self.products * (1 + primal * step.primal) * (1 + dual * step.dual))
        for cone, move in zip(self.coupled.cones if self.coupled else (), direction.cones, strict=True):
            excess += cone.products(move, primal, dual).sum()
        return max(self.comm.sum(excess), 0) / max(self.degree, 1)

    def advance(self, direction: Direction, primal: float, dual: float, budget: float = np.inf) -> float:
        """Takes the step, shortened where the costs curve more than Newton's model allows for. Returns its length.

        The model may be off by `budget` in the objective. The direction is used up.
        """
        length = self._trusted_length(direction, primal, budget)
        primal, dual = length, dual * length / primal
        bounds = self.bounds
        for values, change, share in (
            (bounds.s, direction.bounds.primal, primal),
            (bounds.z, direction.bounds.dual, dual),
        ):
            change *= share
            change += 1
            values *= change
        if len(direction.bounds.natural):
            bounds.z[bounds.natural] *= bounds.s[bounds.natural] / self.v[bounds.natural_pieces]
            bounds.s[bounds.natural] = self.v[bounds.natural_pieces]
        self.y = self.y + dual * direction.dy
        if coupled := self.coupled:
            coupled.level += primal * (direction.target - coupled.level)
            for cone, step in zip(coupled.cones, direction.cones, strict=True):
                cone.advance(step, primal, dual)
        return primal

    def _trusted_length(self, direction: Direction, length: float, budget: float) -> float:
        """Moves v. The slope along the step may rise by at most twice what the model has over the whole step."""
        dv, energy = direction.dv, None
        for _ in range(60):
            v = length * dv
            v += self.v
            if len(direction.bounds.natural):
                at = self.bounds.natural_pieces
                v[at] = self.v[at] * self.bounds.bent(length * direction.bounds.natural)
            np.clip(v, self.pieces.lower, self.pieces.upper, out=v)
            derivatives = self.derivatives(v) if self.bounds.smooth.terms else (self.gradient, self.curvature)
            if self._is_quadratic:
                break
            if energy is None:
                energy, slope = self.comm.sums(self._energy(direction), self.gradient @ dv)
                modelled = np.nan
            rise = (derivatives[0] - self.gradient) @ dv
            if self.coupled and self.coupled.barriers:
                there = self.coupled.barrier_gradient(self.pieces.assemble(v))
                rise += np.inf if there is None else direction.target * (there + self.coupled.push_back) @ direction.dx
            rise = self.comm.sum(rise)
            if rise <= 2 * energy + 1e-12 * abs(slope) + 1e-14 * self.worth:
                if length * rise <= budget + abs(length * slope):
                    break
                if np.isnan(modelled):
                    modelled = self.comm.sum(np.nan_to_num(self.curvature * dv, posinf=0, neginf=0) @ dv)
                if length * (rise - 2 * length * modelled) <= budget + abs(length * slope):
                    break
            length *= 0.5 if not rise < 1e3 * energy else 0.7
        self.v, self._derivatives = v, derivatives
        return length

    def _energy(self, direction: Direction) -> float:
        energy = direction.dv / (self._theta + TINY) @ direction.dv
        if self.coupled:
            energy += direction.dx @ (self.coupled.curvature.Q @ direction.dx + self.coupled.diagonal * direction.dx)
        return float(energy)
