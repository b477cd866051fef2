"""Kinds of problem on which an interior-point method is apt to give up, each judged against its own oracle."""

import numpy as np
import pytest
from test_verdicts import reservoir

from benchmarks.harsh import KINDS, make
from benchmarks.harsh.case import judged
from pfgd_cli import Problem, solve

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

# Kinks an ulp apart; formulas that overflow at the least-squares start; steep costs far from 0.
AWKWARD = [("degenerate_lp", 97), ("wild_units", 188), ("offsets", 42), ("offsets", 58), ("offsets", 33)]


@pytest.mark.parametrize(("kind", "seed"), [*((kind, seed) for kind in KINDS for seed in (0, 1)), *AWKWARD])
def test_each_kind_gets_its_right_verdict(kind, seed):
    case = make(kind, seed)
    problem = Problem(**case.keys)
    outcome, reason = judged(case, problem, solve(problem))
    assert outcome == "right", reason


@pytest.mark.parametrize("level", np.geomspace(1e7, 2e9, 16))
def test_small_flows_between_stocks_of_any_size(level):
    result = solve(reservoir(level, 0))
    assert (result.status, result.objective) == ("optimal", pytest.approx(20, rel=1e-5))
    assert solve(reservoir(level, 8)).status == "infeasible"
