"""The preconditioner that factors only the entries which count in their rows."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

from pfgd_cli import Problem, solve
from pfgd_cli.linalg.strong_part import StrongPart


def near_a_vertex(rows=300):
    """A chain of columns with a large D, under many random ones with next to none."""
    rng = np.random.default_rng(0)
    chain = sp.diags_array([1.0, -1.0], offsets=[0, 1], shape=(rows, rows))
    A = sp.hstack([chain, sp.random_array((rows, 4 * rows), density=0.02, rng=rng)], "csc")
    d = np.append(rng.uniform(1, 2, rows), np.full(4 * rows, 1e-9))
    return A, d, (A * d) @ A.T


def test_it_is_all_but_exact_where_the_other_entries_are_weak():
    A, d, gram = near_a_vertex()
    part, wanted = StrongPart(A), np.cos(np.arange(A.shape[0]))
    assert part.factor(d, gram.diagonal(), 0.0, budget=1.0)
    assert part.solve(gram @ wanted) == pytest.approx(wanted, abs=1e-3)


def test_it_gives_up_beyond_its_budget_and_then_keeps_no_more():
    A, d, gram = near_a_vertex()
    part = StrongPart(A)
    assert part.keep_more()
    assert not part.factor(d, gram.diagonal(), 0.0, budget=1e-9)
    assert not part.keep_more()


def test_commodities_that_share_a_network_by_conjugate_gradients():
    rng, nodes, commodities, arcs = np.random.default_rng(1), 200, 20, 800
    ring = np.arange(nodes)
    tails = np.concatenate([ring, (ring + 1) % nodes, rng.integers(0, nodes, arcs - 2 * nodes)])
    heads = np.concatenate([(ring + 1) % nodes, ring, (tails[2 * nodes :] + rng.integers(1, nodes, 400)) % nodes])
    incidence = sp.csr_array((np.repeat([-1.0, 1.0], arcs), (np.append(tails, heads), np.tile(np.arange(arcs), 2))))
    balances = sp.kron(sp.eye_array(commodities), incidence, "csr")
    loads = sp.kron(np.ones((1, commodities)), sp.eye_array(arcs), "csr")
    demand = np.concatenate([rng.permutation(np.append([5.0, -5.0], np.zeros(nodes - 2))) for _ in range(commodities)])
    capacity, cost = rng.uniform(6, 9, arcs), np.tile(rng.uniform(1, 10, arcs), commodities)
    sides = {"lower": np.append(demand, np.full(arcs, -np.inf)), "upper": np.append(demand, capacity)}
    keys = {"A": sp.vstack([balances, loads]), "row_bounds": sides, "f": {"type": "linear", "weight": cost}}
    result = solve(Problem(**keys, bounds={"lower": 0}), kkt="cg")
    assert (result.status, result.kkt) == ("optimal", "cg")
    assert result.objective == pytest.approx(linprog(cost, loads, capacity, balances, demand).fun, rel=1e-6)
