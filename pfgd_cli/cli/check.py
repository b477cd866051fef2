"""pfgd check"""

import sys
from dataclasses import replace

import click

from pfgd_cli.app.streams import print_result, printable
from pfgd_cli.cli import flags
from pfgd_cli.cli.text import number


@click.command(epilog=flags.example("pfgd check plan.yaml plan.solution.h5"))
@click.argument("problem", type=flags.FILE)
@click.argument("solution", type=flags.FILE)
@click.option("--tol", type=float, help="Hold the solution to this tolerance instead of its own.")
@flags.overrides
@flags.relax
@flags.sampling
def check(problem: str, solution: str, tol: float | None, overrides: tuple[str, ...], relax: bool) -> None:
    """Confirm a stored verdict from the two files alone.

    Recomputes the feasibility, objective and gap of an optimal SOLUTION, or the certificate of an infeasible or
    unbounded one. Exit codes: 0 it holds, 1 it does not, 2 a file cannot be read.
    """
    flags.given_options({"tol": tol})
    from pfgd_cli.io.results.solution_reader import read_solution
    from pfgd_cli.model.problem import data_of
    from pfgd_cli.solver.certify.check import check as verify

    posed = flags.read_problem(problem, relax, overrides).problem
    result = read_solution(solution)
    verdict = verify(posed, result, tol)
    if verdict.holds and (data := data_of(posed)).parts and (part := data.parts.misstated(result, data)):
        verdict = replace(verdict, holds=False, message=f"{part!r} in its parts is not what its vectors give")
    lines = [f"{'holds' if verdict.holds else 'does not hold'}: {printable(verdict.message)}\n"]
    for name, form in (("objective", ".10g"), ("bound", ".10g"), ("gap", ".1e"), ("residual", ".1e")):
        if (value := getattr(verdict, name)) is not None:
            lines.append(f"  {name:<11}{number(value, form)}\n")
    print_result(lines)
    sys.exit(0 if verdict.holds else 1)
