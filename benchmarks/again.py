"""Solving again and again from Python, where the cost of each call counts: lasso paths, loops, tiny problems."""

import time
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from benchmarks import judge
from benchmarks.contest import Settings
from benchmarks.page import figure, table
from benchmarks.specialists import TOLERANCES
from benchmarks.timer import TOL
from pfgd_cli import Problem, Result, Solver, solve
from pfgd_cli.app.families import generate
from pfgd_cli.support.arrays import Array

POINTS = 100
SMALL_SOLVES = 100  # behind each time, for each repeat
STATES, INPUTS, HORIZON, STEPS = 12, 4, 10, 300  # of the control loop
MOST_INPUT = 0.5


def _least_seconds(call: Callable[[], Any], times: int) -> tuple[float, Any]:
    """And what the last call returned."""
    seconds = []
    for _ in range(times):
        start = time.perf_counter()
        returned = call()
        seconds.append(time.perf_counter() - start)
    return min(seconds), returned


def _piqp(weights: Array, costs: Array, A: Any, b: Array, lower: Array, upper: Array) -> Any:
    import piqp

    solver = piqp.SparseSolver()
    solver.settings.eps_abs = solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = TOL
    solver.setup(sp.diags(weights, format="csc"), costs, sp.csc_matrix(A), b, x_l=lower, x_u=upper)
    return solver


def _our_path(X: Array, b: Array, gammas: Array, limit: float) -> list[Result]:
    """It ends early at the limit, or at a point that is not solved."""
    deadline = time.perf_counter() + limit
    solver = Solver(Problem(A=X, b=b, misfit={"type": "quadratic"}), stop=lambda: time.perf_counter() > deadline)
    results: list[Result] = []
    for gamma in gammas:
        solver.update(gamma=gamma)
        results.append(solver.solve())
        if results[-1].status != "optimal":
            break
    return results


def _path(X: Array, b: Array, span: float, settings: Settings, tolerances: Sequence[float] = TOLERANCES) -> list[str]:
    """gamma falls to `span` of the least at which x is 0. scikit-learn tightens until it is as good at every point."""
    from sklearn.linear_model import lasso_path

    gammas = abs(b @ X).max() * np.geomspace(1, span, POINTS)
    by_columns = np.asfortranarray(X)

    def objectives(points: Array) -> Array:
        return np.square(X @ points - b[:, None]).sum(axis=0) / 2 + gammas * abs(points).sum(axis=0)

    def timed(call: Any, *arguments: Any, **keywords: Any) -> tuple[float, Any]:
        return _least_seconds(lambda: call(*arguments, **keywords), settings.repeats)

    ours, results = timed(_our_path, X, b, gammas, settings.time_limit)
    if results[-1].status != "optimal":
        return [f"{results[-1].status} at point {len(results)}", "-", "-"]
    optima = objectives(np.column_stack([result.x for result in results]))
    for tol in tolerances:
        with warnings.catch_warnings(action="ignore"):
            theirs, (_, points, _) = timed(lasso_path, by_columns, b, alphas=gammas / len(b), tol=tol, max_iter=10**5)
        excess = objectives(points) / optima - 1
        if excess.max() <= TOL:
            break
    if abs(excess).max() > judge.TOLERANCE:
        return [figure(ours, "s"), "the answers differ", "-"]
    return [figure(ours, "s"), figure(theirs, "s"), figure(theirs / ours)]


def paths(settings: Settings) -> str:
    from sklearn.datasets import load_diabetes

    X, progression = load_diabetes(return_X_y=True)
    wide = generate("lasso_wide", settings.scale, settings.seed)
    rng = np.random.default_rng(settings.seed)
    correlated = rng.normal(size=(500, 100)) + rng.normal(size=(500, 1))
    response = correlated[:, :15] @ rng.normal(size=15) + rng.normal(size=500)
    rows = [
        ["scikit-learn's diabetes data", *_path(X, progression - progression.mean(), 1e-3, settings)],
        ["500 × 100, correlated", *_path(correlated, response, 1e-3, settings)],
        ["The same, with the peer's `tol` at 1e-7", *_path(correlated, response, 1e-3, settings, [1e-7])],
        ["`lasso_wide`", *_path(wide["A"], wide["b"], 1e-2, settings)],
    ]
    return table([f"A path of {POINTS} points", "pfgd", "`lasso_path`", "Times faster"], rows)


def _tiny(rng: np.random.Generator, settings: Settings) -> list[str]:
    """From arrays to an answer."""
    A, costs, weights = rng.random((3, 10)), rng.normal(size=10), rng.uniform(0.1, 1, 10)
    b, times = A @ rng.random(10), SMALL_SOLVES * settings.repeats
    terms = [{"type": "linear", "weight": costs}, {"type": "quadratic", "weight": weights}]

    def by_piqp() -> Array:
        solver = _piqp(weights, costs, A, b, np.zeros(10), np.ones(10))
        solver.solve()
        return solver.result.x.copy()

    ours, x = _least_seconds(lambda: solve(Problem(A=A, b=b, bounds={"lower": 0, "upper": 1}, f=terms)).x, times)
    theirs, wanted = _least_seconds(by_piqp, times)
    return _compared(ours, "PIQP", theirs, np.allclose(x, wanted, atol=1e-3))


def _loop(rng: np.random.Generator, settings: Settings) -> list[str]:
    """Predictive control of a rotation that noise pushes about. Only the first rows' sides change."""
    import osqp

    motion = 0.99 * np.linalg.qr(rng.normal(size=(STATES, STATES)))[0]
    steering = 0.3 * rng.normal(size=(STATES, INPUTS))
    now, before = np.c_[np.eye(STATES), -steering], np.c_[motion, 0 * steering]
    A = sp.csc_matrix(np.kron(np.eye(HORIZON), now) - np.kron(np.eye(HORIZON, k=-1), before))
    weights = np.tile(np.repeat([1, 0.1], [STATES, INPUTS]), HORIZON)
    limits = np.tile(np.repeat([np.inf, MOST_INPUT], [STATES, INPUTS]), HORIZON)
    start, pushes, zero = rng.normal(size=STATES), 0.2 * rng.normal(size=(STEPS, STATES)), np.zeros(A.shape[0])

    ours = Solver(
        Problem(A=A, b=0, bounds={"lower": -limits, "upper": limits}, f={"type": "quadratic", "weight": weights})
    )
    interior, splitting = _piqp(weights, 0 * weights, A, zero, -limits, limits), osqp.OSQP()
    with_bounds, sides = sp.vstack([A, sp.eye(len(limits))], "csc"), (np.r_[zero, -limits], np.r_[zero, limits])
    splitting.setup(
        sp.diags(weights, format="csc"), 0 * weights, with_bounds, *sides, eps_abs=TOL, eps_rel=TOL, verbose=False
    )

    def by_pfgd(b: Array) -> Any:
        ours.update(b=b)
        return ours.solve().x

    def by_piqp(b: Array) -> Array:
        interior.update(b=b)
        interior.solve()
        return interior.result.x

    def by_osqp(b: Array) -> Array:
        splitting.update(l=np.append(b, -limits), u=np.append(b, limits))
        return splitting.solve(raise_error=True).x

    def closed_loop(plan: Callable[[Array], Array]) -> float:
        state, cost = start, 0.0
        for push in pushes:
            x = plan(np.append(motion @ state, zero[STATES:]))
            state = x[:STATES] + push
            cost += weights @ x**2
        return cost

    plans = {"pfgd": by_pfgd, "PIQP": by_piqp, "OSQP": by_osqp}
    runs = {name: _least_seconds(partial(closed_loop, plan), settings.repeats) for name, plan in plans.items()}
    seconds, cost = runs.pop("pfgd")
    fastest = min(runs, key=lambda name: runs[name][0])
    return _compared(seconds / STEPS, fastest, runs[fastest][0] / STEPS, np.isclose(cost, runs[fastest][1], rtol=1e-4))


def _compared(ours: float, peer: str, theirs: float, agree: Any) -> list[str]:
    ratio = figure(theirs / ours) if agree else "the answers differ"
    return [figure(1e3 * ours, "ms"), f"{peer}, {figure(1e3 * theirs, 'ms')}", ratio]


def small(settings: Settings) -> str:
    rng = np.random.default_rng(settings.seed)
    rows = [
        ["Ten variables and three rows, from arrays to an answer", *_tiny(rng, settings)],
        [f"A step of predictive control by a `Solver`, {HORIZON * (STATES + INPUTS)} variables", *_loop(rng, settings)],
    ]
    return table(["Job", "pfgd", "Fastest peer", "Times faster"], rows)
