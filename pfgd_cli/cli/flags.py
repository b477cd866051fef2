"""Arguments and flags that several commands take."""

import gc
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields
from functools import wraps
from typing import TYPE_CHECKING, Any

import click

from pfgd_cli.app.interruption import Interruption
from pfgd_cli.cli.text import complain
from pfgd_cli.io.parts.keys import sample_settings
from pfgd_cli.model.errors import InputError
from pfgd_cli.model.options import Options, read_options

if TYPE_CHECKING:
    from pfgd_cli.io.problems.problem_file import Loaded

FILE = click.Path(allow_dash=True, readable=False)  # for completion only: whoever opens the file reports on it
Command = Callable[..., Any]

relax = click.option("--relax", is_flag=True, help="Take the integer variables of an LP or MPS file as continuous.")
overrides = click.option(
    "--set", "overrides", multiple=True, metavar="KEY=VALUE", help="Override a key of the problem, as in f.0.weight=2."
)
warm_start = click.option(
    "--warm-start", type=FILE, metavar="SOLUTION", help="Start from an earlier or partial solution."
)
quiet = click.option("-q", "--quiet", is_flag=True, help="Report only what went wrong.")
verbose = click.option("-v", "--verbose", is_flag=True, help="Print a line for each iteration.")


def example(*lines: str) -> str:
    """The end of a help page. \\b keeps click from refilling the lines."""
    return "\b\nExample:\n" + "\n".join(f"  {line}" for line in lines)


def sampling(command: Command) -> Command:
    """--sample and --seed. They arrive among the `overrides`, so that whatever heeds --set heeds them."""

    @wraps(command)
    def with_settings(sample: int | None, seed: int | None, overrides: Sequence[str] = (), **others: Any) -> Any:
        return command(overrides=(*overrides, *sample_settings(sample, seed)), **others)

    text = "Draw N scenarios from a two-stage SMPS program, in place of them all."
    sample = click.option("--sample", type=click.IntRange(1), metavar="N", help=text)
    seed = click.option("--seed", type=click.IntRange(0), metavar="S", help="The seed of --sample. Default: 0.")
    return sample(seed(with_settings))


def solver(command: Command) -> Command:
    """A flag for each field of `Options`. One that is not given arrives as None."""
    for option in reversed(fields(Options)):
        kind, name, text = option.metadata["kind"], _flag(option.name), option.metadata["help"]
        if kind is bool:
            command = click.option(name, is_flag=True, default=None, help=text)(command)
        else:
            command = click.option(name, type=click.Choice(kind) if isinstance(kind, tuple) else kind, help=text)(
                command
            )
    return command


def given_options(flags: dict[str, Any]) -> dict[str, Any]:
    """The solver's flags that were given, checked."""
    given = {name: value for name, value in flags.items() if value is not None}
    try:
        read_options(given)
    except InputError as error:
        raise click.BadParameter(error.cause, param_hint=_flag(str(error.key[-1]))) from None
    return given


@contextmanager
def ended_by_signals() -> Iterator[None]:
    """A signal ends the block as an exception does, so that no temporary file stays behind."""
    with Interruption() as interruption:
        try:
            with interruption.abortable():
                yield
        except BaseException:  # a library may have turned `Aborted` into an error of its own
            if not interruption.requested():
                raise
    if interruption.requested():
        sys.exit(128 + interruption.number)


@contextmanager
def unwatched_by_gc() -> Iterator[None]:
    """For imports. Modules live to the end, and searching them for garbage takes a sixth of a small run."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def read_problem(path: str, relax: bool, overrides: Sequence[str] = ()) -> "Loaded":
    from pfgd_cli.io.problems.problem_file import read

    loaded = read(path, relax=relax, overrides=overrides)
    for text in loaded.warnings:
        complain("warning", text)
    return loaded


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
