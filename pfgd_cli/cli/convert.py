"""pfgd convert"""

from pathlib import Path

import click

from pfgd_cli.cli import flags
from pfgd_cli.cli.text import complain
from pfgd_cli.model.errors import InputError


@click.command(epilog=flags.example("pfgd convert model.lp.gz model.mps", "pfgd convert survey.yaml survey.h5"))
@click.argument("source", metavar="IN", type=flags.FILE)
@click.argument("target", metavar="OUT", type=flags.FILE)
@flags.overrides
@flags.relax
@flags.sampling
def convert(source: str, target: str, overrides: tuple[str, ...], relax: bool) -> None:
    """Write any problem as YAML, JSON or HDF5, or a linear or quadratic one as MPS.

    The extension of OUT decides. Tables and references become arrays, and every number is kept exactly.
    """
    from pfgd_cli.app.command_files import CommandFiles
    from pfgd_cli.io.problems.named_files import named_files
    from pfgd_cli.io.problems.problem_writer import save

    CommandFiles(reads=named_files(source, overrides), writes=[Path(target)]).prepare()
    loaded = flags.read_problem(source, relax, overrides)
    with flags.ended_by_signals():
        try:
            remarks = save(loaded.problem, Path(target))
        except InputError as error:
            raise loaded.locate(error) from None
    for remark in remarks:
        complain("warning", remark)
