"""The matrices of the draws. At size 1 each takes a good solver about a second; its entries grow with the size."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator

Matrix = Any  # a dense array or a sparse one


def spread(rng: Generator, low: float, high: float) -> float:
    """A number whose logarithm is uniform."""
    return float(low * (high / low) ** rng.random())


def _tall_dense(rng: Generator, size: float) -> Matrix:
    entries = 2e6 * size
    n = max(3, round(np.sqrt(entries / spread(rng, 10, 2000))))
    m = max(2 * n, round(entries / n))
    return (rng.standard_normal((m, n)) + rng.uniform(0, 1) * rng.standard_normal((m, 1))) / np.sqrt(n)


def _tall_sparse(rng: Generator, size: float) -> Matrix:
    m = max(20, round(40_000 * size))
    n = max(5, round(m / spread(rng, 4, 100)))
    per_row = rng.integers(2, 9)
    popular = rng.random(m * per_row) ** rng.choice([1, 3])  # the cube gives a few columns most of the entries
    columns = (n * popular).astype(int)
    return sp.csr_array((rng.standard_normal(m * per_row), (np.arange(m).repeat(per_row), columns)), shape=(m, n))


def _banded(rng: Generator, size: float) -> Matrix:
    """A stable linear system over time, or differences of a series."""
    n = max(30, round(50_000 * size))
    if rng.random() < 0.4:
        stencil = [[-1.0, 1.0], [1.0, -2.0, 1.0]][rng.integers(2)]
        return sp.diags_array(stencil, offsets=range(len(stencil)), shape=(n - len(stencil) + 1, n))
    states = rng.integers(2, 13)
    inputs = rng.integers(1, states + 1)
    steps = max(2, n // (states + inputs))
    motion = rng.uniform(0.8, 1) * np.linalg.qr(rng.standard_normal((states, states)))[0]
    now = sp.csr_array(np.hstack([np.eye(states), rng.standard_normal((states, inputs))]))
    before = sp.csr_array(np.hstack([-motion, np.zeros((states, inputs))]))
    return sp.kron(sp.eye_array(steps), now, "csr") + sp.kron(sp.eye_array(steps, k=-1), before, "csr")


def _incidence(rng: Generator, tails: Any, heads: Any) -> Matrix:
    """Differences along the edges, or its transpose, the balance of flows at the nodes."""
    edges = np.arange(len(tails))
    A = sp.csr_array((np.repeat([1.0, -1.0], len(edges)), (np.tile(edges, 2), np.append(tails, heads))))
    return A if rng.random() < 0.5 else A.T


def _grid(rng: Generator, size: float) -> Matrix:
    dimensions = rng.choice([2, 2, 3])
    nodes = {2: 25_000, 3: 8000}[dimensions] * size
    side = max(3, round(nodes ** (1 / dimensions)))
    places = np.arange(side**dimensions).reshape((side,) * dimensions)
    tails, heads = (
        np.concatenate([np.delete(places, end, axis).ravel() for axis in range(dimensions)]) for end in (-1, 0)
    )
    return _incidence(rng, tails, heads)


def _graph(rng: Generator, size: float) -> Matrix:
    edges = max(30, round(40_000 * size))
    nodes = max(6, round(edges / spread(rng, 2, 12)))
    tails = np.arange(edges) % nodes
    return _incidence(rng, tails, (tails + rng.integers(1, nodes, edges)) % nodes)


def _blocks(rng: Generator, size: float) -> Matrix:
    width = rng.integers(4, 40)
    height = rng.integers(1, width // 2 + 1)
    count = max(2, round(min(400_000 / height, 60_000) * size / width))
    entries = rng.standard_normal((count, height, width))
    return sp.bsr_array((entries, np.arange(count), np.arange(count + 1)))


PATTERNS: dict[str, Callable[[Generator, float], Matrix]] = {
    "tall dense": _tall_dense,
    "tall sparse": _tall_sparse,
    "wide dense": lambda rng, size: np.ascontiguousarray(_tall_dense(rng, size).T),
    "wide sparse": lambda rng, size: _tall_sparse(rng, size).T,
    "banded": _banded,
    "grid": _grid,
    "graph": _graph,
    "blocks": _blocks,
}


def _stacked(A: Matrix, rows: Matrix) -> Matrix:
    return sp.vstack([A, sp.csr_array(rows)], "csr") if sp.issparse(A) else np.vstack([A, rows])


def with_linking_rows(rng: Generator, A: Matrix) -> Matrix:
    """A few rows more, each of which has a good share of all the columns."""
    shape = round(spread(rng, 1, min(20, 1 + A.shape[1] / 5))), A.shape[1]
    rows = rng.uniform(0.5, 1.5, shape) * (rng.random(shape) < spread(rng, 0.1, 1))
    return _stacked(A, rows / np.sqrt(A.shape[1]))


def with_dependent_rows(rng: Generator, A: Matrix) -> Matrix:
    """A few rows more, each a multiple of one row or a combination of two."""
    m = A.shape[0]
    count = max(1, round(m * spread(rng, 0.002, 0.05)))
    weights = rng.choice([-2.0, 0.5, 1.0], (count, 2))
    weights[:, 1] *= rng.random(count) < 0.5
    places = np.arange(count).repeat(2), rng.integers(0, m, 2 * count)
    return _stacked(A, sp.csr_array((weights.ravel(), places), shape=(count, m)) @ A)
