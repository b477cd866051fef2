"""--mpi, and what goes wrong between pfgd and a launcher."""

from typing import TYPE_CHECKING

import click

from pfgd_cli.model.errors import InputError
from pfgd_cli.parallel.launcher import launch
from pfgd_cli.studies.interruption import Interruption

if TYPE_CHECKING:
    from pfgd_cli.parallel.mpi import Ranks


def refuse_copies(advice: str) -> None:
    """Copies of one call would race to write the same files."""
    size, _, variable = launch()
    if size > 1:
        raise click.UsageError(
            f"this is one of {size} MPI ranks, which would all do the same work: {advice} "
            f"(or unset {variable}, if each has its own)"
        )


def join_ranks(interruption: Interruption) -> "Ranks":
    try:
        from pfgd_cli.parallel.mpi import Ranks
    except (ImportError, RuntimeError, OSError) as error:
        if isinstance(error, ModuleNotFoundError):
            raise click.UsageError("--mpi needs mpi4py: pip install 'pfgd[mpi]'") from None
        cause = str(error).partition("\n")[0]
        raise InputError(f"--mpi needs an MPI library ({cause}): load your own, or pip install mpich") from None
    ranks, started = Ranks(lambda: interruption.number, interruption.request), launch().size
    if ranks.size == 1 < started:
        raise click.UsageError(f"each of the {started} ranks is alone: mpi4py and the launcher use different MPIs")
    return ranks
