"""pfgd plot"""

from importlib.util import find_spec
from pathlib import Path

import click

from pfgd_cli.cli import flags
from pfgd_cli.model.errors import InputError


@click.command(
    epilog=flags.example(
        "pfgd plot fast.trace.csv newton.trace.csv -o convergence.png",
        "pfgd plot frontier.csv --x sets.risk.radius --y return -o frontier.png",
        "pfgd plot plan.solution.h5 --problem plan.yaml -o plan.pdf",
    )
)
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=flags.FILE)
@click.option("-o", "--output", required=True, type=flags.FILE, help="The picture: .png, .svg or .pdf.")
@click.option("--problem", type=flags.FILE, help="The solutions' problem, to draw its bounds.")
@click.option("--x", metavar="KEY", help="The column of a trace or sweep to draw against, such as seconds or products.")
@click.option(
    "--y", metavar="KEY", multiple=True, help="A column to draw, in place of the usual ones. May be repeated."
)
@flags.relax
@flags.sampling
def plot(
    files: tuple[str, ...],
    output: str,
    problem: str | None,
    x: str | None,
    y: tuple[str, ...],
    relax: bool,
    overrides: tuple[str, ...],
) -> None:
    """Draw traces, sweeps and solutions.

    A trace shows its gap, residual and t, and λ and g where it has them. A sweep's table shows its objective, nonzeros
    and named terms and sets; the file of sweep --x, or kept solutions, the path of x. A solution shows its x and
    prices. Files of one kind share their panels.
    """
    if not find_spec("matplotlib"):
        raise InputError("plots need matplotlib: pip install matplotlib")
    with flags.unwatched_by_gc():
        from pfgd_cli.app import plots
        from pfgd_cli.app.command_files import CommandFiles
        from pfgd_cli.app.outputs import check_extension
        from pfgd_cli.io.problems.named_files import named_files
        from pfgd_cli.model.problem import data_of

    check_extension(Path(output), plots.EXTENSIONS, "a picture")
    drawn = [Path(file) for file in files]
    CommandFiles(reads=drawn + (named_files(problem) if problem else []), writes=[Path(output)]).prepare()
    data = data_of(flags.read_problem(problem, relax, overrides).problem) if problem else None
    with flags.ended_by_signals():
        plots.plot(drawn, Path(output), data, x, y)
