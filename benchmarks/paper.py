"""Experiments of the paper's kind: its problem (51), by all five methods and by the printed rules."""

import argparse
from pathlib import Path

import numpy as np

from benchmarks import machine
from benchmarks.page import figure, table
from benchmarks.paper_rates import dual_of, fast_rate, gradient_rate, norm_at_centre
from pfgd_cli import Problem, solve
from pfgd_cli.model.options import PAPER_METHODS

SIZES = ["50x128", "200x1000", "1000x5000"]
COSTS = ["zero", "exp"]
HEADER = ["f", "size", "method", "status", "iterations", "products", "seconds", "error", "residual"]
MOST_RATE_STEPS = 2000
RATE_T = 0.1


def problem_51(cost: str, m: int, n: int, seed: int = 0) -> Problem:
    """min γ‖x‖₁ + Σ f_i(x_i) with A x = b and |x_i| ≤ 3. With `exp`, a tenth of the f_i are exp(−r_i x_i) − 1."""
    rng = np.random.default_rng(seed)
    A, x = rng.standard_normal((m, n)) / np.sqrt(m), np.zeros(n)
    x[rng.choice(n, m // 10, replace=False)] = rng.uniform(-2, 2, m // 10)
    keys = {"A": A, "b": A @ x, "bounds": {"lower": -3, "upper": 3}}
    if cost == "zero":
        return Problem(**keys, gamma=1)
    curved = np.sort(rng.choice(n, n // 10, replace=False))
    f = {"type": "exp", "variables": curved, "rate": -rng.uniform(0, 0.5, len(curved))}
    return Problem(**keys, gamma=0.1, f=f, constant=-len(curved))


def contestants(problem: Problem) -> dict[str, dict]:
    runs = {name: {"method": name} for name in ("newton", "lbfgs", *PAPER_METHODS)}
    runs |= {f"{name}, literal": {"method": name, "literal": True} for name in PAPER_METHODS}
    tight = norm_at_centre(dual_of(problem))
    return runs | {"fast, literal, ĉ = ‖A‖*": {"method": "fast", "literal": True, "c_hat": tight}}


def compare(problem: Problem, tol: float, seconds: float, steps: int) -> tuple[list[list], dict[str, list[dict]]]:
    """A row for each method, and its trace. The error is the objective's, against newton's at 1e-8."""
    optimum, rows, traces = solve(problem, method="newton", tol=1e-8).objective, [], {}
    for name, options in contestants(problem).items():
        trace = traces[name] = []
        limits = {"time_limit": seconds, "max_iter": steps} if "literal" in options else {"time_limit": 10 * seconds}
        result = solve(problem, tol=tol, on_iteration=trace.append, **limits, **options)
        products = max(record.get("products", 0) for record in trace)
        counts = f"{result.iterations:,}", f"{products:,}" if products else "-", figure(result.seconds["solve"])
        errors = abs(result.objective / optimum - 1), result.residual
        rows.append([name, result.status, *counts, *(f"{error:.0e}" for error in errors)])
    return rows, traces


def plot(problem: Problem, traces: dict[str, list[dict]], title: str, path: Path, steps: int) -> None:
    from matplotlib.figure import Figure

    page = Figure(figsize=(15, 4.2), layout="constrained")
    page.suptitle(title)
    *left, right = page.subplots(1, 3)
    rates = (gradient_rate, "Algorithm 1", "(36)"), (fast_rate, "Algorithm 2, ĉ = ‖A‖*", "(49)")
    for axes, (measure, name, equation) in zip(left, rates, strict=True):
        rate, k = measure(dual_of(problem), RATE_T, steps), np.arange(1, steps + 1)
        axes.loglog(k, np.where(rate.excess > 0, rate.excess, np.nan), label="measured")
        axes.loglog(k, rate.proven, "--", label=f"the bound {equation}" + ", hypothesis not met" * (not rate.applies))
        axes.set(title=f"{name}, t = {RATE_T}", xlabel="iteration", ylabel="g − g*")
        axes.legend()
    for name, trace in traces.items():
        errors = [max(record["gap"], record["residual"]) for record in trace if np.isfinite(record["objective"])]
        right.loglog(np.arange(len(errors)) + 1, errors, ":" if "literal" in name else "-", label=name)
    right.set(title="Along the path", xlabel="iteration", ylabel="the larger of gap and residual")
    right.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    page.savefig(path, dpi=100)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument("--sizes", nargs="+", default=SIZES, metavar="MxN", help="the first is plotted")
    parser.add_argument("--tol", type=float, default=1e-3)
    parser.add_argument(
        "--seconds", type=float, default=5.0, help="for each literal run; the others get ten times that"
    )
    parser.add_argument("--steps", type=int, default=10_000, help="the most of each literal run")
    parser.add_argument("--out-dir", type=Path, default=Path("results/paper"))
    given, rows = parser.parse_args(arguments), []
    given.out_dir.mkdir(parents=True, exist_ok=True)
    for cost in COSTS:
        for size in given.sizes:
            problem = problem_51(cost, *map(int, size.split("x")))
            found, traces = compare(problem, given.tol, given.seconds, given.steps)
            found = [[cost, size, *row] for row in found]
            print(table(HEADER, found), end="\n\n", flush=True)
            rows += found
            if size == given.sizes[0]:
                plot(
                    problem,
                    traces,
                    f"Problem (51), f = {cost}, {size}",
                    given.out_dir / f"{cost}.png",
                    min(given.steps, MOST_RATE_STEPS),
                )
    text = f"Tolerance {given.tol:g}; {machine.description()}\n\n{table(HEADER, rows)}\n"
    (given.out_dir / "table.md").write_text(text, encoding="utf-8")
    print(f"The table and the plots are in {given.out_dir}")


if __name__ == "__main__":
    with np.errstate(all="ignore"):
        main()
