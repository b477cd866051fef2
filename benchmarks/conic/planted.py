"""Conic programs built around an optimum, a proof of infeasibility, or a ray."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from benchmarks.conic.program import Block, Program
from pfgd_cli.support.arrays import Array

TYPES = ("second_order_cone", "exponential_cone", "power_cone")
# Where a point and its multiplier lie: both on the boundary, on edges, one of them inside, or one of them at both.
STRICT = {"boundary": 6, "edge": 1, "apex": 1, "inside": 2}
DEGENERATE = STRICT | {"unpriced": 2, "idle_apex": 1}


@dataclass
class Planted:
    program: Program
    status: str = "optimal"
    objective: float = 0.0
    size: float = 0.0  # of the objective's parts


def _on_boundary(rng: Generator, block: Block) -> tuple[Array, Array]:
    """A point of the cone and one of the dual cone, whose product is 0."""
    if block.type == "second_order_cone":
        u = rng.standard_normal(len(block.index) - 1)
        x, z = np.append(np.linalg.norm(u), u), np.append(np.linalg.norm(u), -u)
    elif block.type == "exponential_cone":
        r = 1.5 * rng.standard_normal()
        x, z = np.array([r, 1, np.exp(r)]), np.array([-1, r - 1, np.exp(-r)])
    else:
        a, first, sign = block.exponent, np.exp(rng.standard_normal()), rng.choice([-1, 1])
        x, z = np.array([first, 1, sign * first**a]), np.array([a / first, 1 - a, -sign / first**a])
    return x * rng.uniform(0.3, 3) / np.linalg.norm(x), z * rng.uniform(0.3, 3) / np.linalg.norm(z)


def _inside(rng: Generator, block: Block) -> tuple[Array, Array]:
    x, z = _on_boundary(rng, block)
    axis = {"exponential_cone": [-1.0, 0.5, 1.3], "power_cone": [1.0, 1, 0]}.get(block.type, np.eye(len(x))[0])
    return x + rng.uniform(0.2, 1) * np.array(axis), z + rng.uniform(0.2, 1) * np.array(axis)


def _pair(rng: Generator, block: Block, place: str) -> tuple[Array, Array]:
    if place == "edge" and block.type != "second_order_cone":
        x, z = ([-1, 0, 1], [0, 1, 0]) if block.type == "exponential_cone" else ([1, 0, 0], [0, 1, 0])
        return x * rng.uniform(0.3, 3, 3), z * rng.uniform(0.3, 3, 3)
    x, z = _inside(rng, block) if place in ("apex", "inside", "both_inside") else _on_boundary(rng, block)
    return x * (place not in ("apex", "idle_apex")), z * (place not in ("inside", "unpriced", "idle_apex"))


class _Draw:
    """The variables are free ones, nonnegative ones, and the cones'. With `has_slacks`, a row defines each of those."""

    def __init__(self, rng: Generator, types: tuple[str, ...] = TYPES, has_slacks: bool | None = None) -> None:
        self.rng = rng
        self.has_slacks = rng.random() < 0.5 if has_slacks is None else has_slacks
        kinds = rng.choice(types, rng.integers(1, 13))
        sizes = [rng.choice([2, 3, 4, 6, 12, 30]) if kind == "second_order_cone" else 3 for kind in kinds]
        signed = rng.integers(0, 10)
        held = signed + sum(sizes)
        self.free = free = rng.integers(1, held) if self.has_slacks else rng.integers(0, 4)
        self.n = free + held
        self.signed = np.arange(free, free + signed)
        members = np.split(np.arange(free + signed, self.n), np.cumsum(sizes)[:-1])
        self.blocks = [
            Block(str(kind), index, rng.uniform(0.05, 0.95) if kind == "power_cone" else 0.0)
            for kind, index in zip(kinds, members, strict=True)
        ]
        shape = (held, free) if self.has_slacks else (rng.integers(free + 1, self.n), self.n)
        A = rng.standard_normal(shape) * (rng.random(shape) < rng.choice([0.2, 0.5, 1.0]))
        A[np.arange(max(shape)) % shape[0], np.arange(max(shape)) % shape[1]] = rng.uniform(0.5, 2, max(shape))
        self.A = np.hstack([A, -np.eye(held)]) if self.has_slacks else A

    def pair(self, places: dict[str, int]) -> tuple[Array, Array]:
        rng, weights = self.rng, np.array(list(places.values()))
        x, z = np.zeros((2, self.n))
        x[: self.free] = rng.standard_normal(self.free)
        for j in self.signed:
            place = rng.choice(list(places), p=weights / weights.sum())
            x[j] = rng.uniform(0.3, 3) * (place in ("inside", "edge", "both_inside"))
            z[j] = rng.uniform(0.3, 3) * (place in ("boundary", "apex", "both_inside"))
        for block in self.blocks:
            x[block.index], z[block.index] = _pair(rng, block, rng.choice(list(places), p=weights / weights.sum()))
        return x, z

    def prices(self, z: Array) -> Array:
        """Slacks cost nothing, as in a modelling language's output."""
        return z[self.free :] if self.has_slacks else self.rng.standard_normal(len(self.A))

    def conflict(self, z: Array) -> Array:
        """Changes one row, so that Aᵀy + z = 0 for the y that it returns."""
        y = self.prices(z)
        row = abs(y).argmax()
        self.A[row] -= (y @ self.A + z) / y[row]
        self.A[abs(self.A) < 1e-13] = 0
        return y

    def program(self, b: Array, cost: Array, curvature: Array | None = None) -> Program:
        lower = np.full(self.n, -np.inf)
        lower[self.signed] = 0
        return Program(self.A, b, cost, np.zeros(self.n) if curvature is None else curvature, lower, self.blocks)

    def optimum(self, x: Array, z: Array, curvature: Array | None = None) -> Planted:
        y = self.prices(z)
        slopes = 0 * x if curvature is None else curvature * x
        cost = y @ self.A + z - slopes
        size = abs(cost) @ abs(x) + abs(y) @ abs(self.A) @ abs(x)
        return Planted(self.program(self.A @ x, cost, curvature), "optimal", (cost + slopes / 2) @ x, size)


def _plain(*types: str) -> Callable[[Generator], Planted]:
    def make(rng: Generator) -> Planted:
        draw = _Draw(rng, types)
        return draw.optimum(*draw.pair(STRICT))

    return make


def quadratic(rng: Generator) -> Planted:
    draw = _Draw(rng)
    return draw.optimum(*draw.pair(STRICT), rng.uniform(0, 2, draw.n) * (rng.random(draw.n) < 0.5))


def degenerate(rng: Generator) -> Planted:
    """Some blocks are on the boundary without a price, and a row is repeated."""
    draw = _Draw(rng)
    planted = draw.optimum(*draw.pair(DEGENERATE))
    program = planted.program
    program.A, program.b = np.vstack([program.A, 2 * program.A[0]]), np.append(program.b, 2 * program.b[0])
    return planted


def wild_units(rng: Generator) -> Planted:
    """Each row, each block and the objective have a unit of their own, over six decades."""
    planted = _plain(*TYPES)(rng)
    program = planted.program
    rows, columns, worth = (10 ** rng.uniform(-3, 3, size) for size in (len(program.b), len(program.cost), None))
    for block in program.blocks:
        columns[block.index] = columns[block.index[0]]
    A, cost = rows[:, None] * program.A * columns, worth * program.cost * columns
    program = replace(program, A=A, b=rows * program.b, cost=cost)
    return Planted(program, "optimal", worth * planted.objective, worth * planted.size)


def barely_feasible(rng: Generator) -> Planted:
    """A sum of the rows keeps the point within a hair of the boundary, and another point is just inside."""
    draw = _Draw(rng)
    x, z = draw.pair({"boundary": 1})
    inner = x + 10 ** rng.uniform(-7, -3) * draw.pair({"both_inside": 1})[0]
    draw.conflict(z)
    # The optimum is another point of the boundary. One column is bent so that the rows cannot tell the two apart.
    optimum, z = x.copy(), z * rng.uniform(0.5, 2)
    for block in draw.blocks:
        optimum[block.index] *= rng.uniform(0.5, 2)
        z[block.index] *= rng.uniform(0.5, 2)
    way = inner - optimum
    way[: draw.free] = rng.standard_normal(draw.free)
    free = slice(draw.free if draw.has_slacks else draw.n)
    draw.A[:, free] -= np.outer(draw.A @ way, way[free]) / (way[free] @ way[free])
    return draw.optimum(optimum, z)


def _infeasible(least: float, most: float) -> Callable[[Generator], Planted]:
    def make(rng: Generator) -> Planted:
        draw = _Draw(rng)
        x, z = draw.pair({"boundary": 3, "apex": 2, "inside": int(rng.integers(3))})
        x[draw.blocks[0].index], z[draw.blocks[0].index] = _on_boundary(rng, draw.blocks[0])
        y = draw.conflict(z)
        b = draw.A @ x + 10 ** rng.uniform(least, most) * (abs(y) @ abs(draw.A) @ abs(x)) * y / (y @ y)
        inner = draw.pair({"both_inside": 1})[1]
        return Planted(draw.program(b, draw.prices(inner) @ draw.A + inner), "infeasible")

    return make


def unbounded(rng: Generator) -> Planted:
    draw = _Draw(rng)
    ray = draw.pair({"inside": 3, "apex": int(rng.integers(3)), "boundary": int(rng.integers(2))})[0]
    ray[draw.blocks[0].index] = _inside(rng, draw.blocks[0])[0]
    column = abs(ray[: draw.free if draw.has_slacks else draw.n]).argmax()
    draw.A[:, column] -= draw.A @ ray / ray[column]
    draw.A[abs(draw.A) < 1e-13] = 0
    x, z = draw.pair({"both_inside": 1})
    cost = draw.prices(z) @ draw.A + z
    cost[column] -= (cost @ ray + rng.uniform(0.1, 1) * np.linalg.norm(ray)) / ray[column]
    return Planted(draw.program(draw.A @ x, cost), "unbounded")


# Each kind, and how many of every twenty problems it gives.
KINDS: dict[str, tuple[Callable[[Generator], Planted], int]] = {
    "second_order": (_plain(TYPES[0]), 2),
    "exponential": (_plain(TYPES[1]), 2),
    "power": (_plain(TYPES[2]), 2),
    "mixed": (_plain(*TYPES), 2),
    "quadratic": (quadratic, 1),
    "degenerate": (degenerate, 2),
    "wild_units": (wild_units, 2),
    "barely_feasible": (barely_feasible, 2),
    "infeasible": (_infeasible(-2, 0), 2),
    "barely_infeasible": (_infeasible(-4.5, -3), 1),
    "unbounded": (unbounded, 2),
}


def make(kind: str, seed: int) -> Planted:
    return KINDS[kind][0](np.random.default_rng([seed, *kind.encode()]))


def schedule(count: int, kinds: list[str], first_seed: int = 0) -> list[tuple[str, int]]:
    """So many pairs of a kind and a seed. A longer list starts with the shorter one."""
    turns = sorted(((seed + 0.5) / KINDS[kind][1], kind, seed) for kind in kinds for seed in range(count))
    return [(kind, first_seed + seed) for _, kind, seed in turns[:count]]
