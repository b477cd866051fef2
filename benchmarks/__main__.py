"""make bench"""

import compileall
import os
import tempfile
from pathlib import Path

os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "12")  # as pfgd sets it for itself, so that every solver gets the same

import click
from click.core import ParameterSource

from benchmarks import again, in_cvxpy, machine, page, resources, side_by_side, stochastic, updates
from benchmarks.conic import speed
from benchmarks.contest import ROOT, Settings
from benchmarks.peers import PEERS
from benchmarks.workloads import WORKLOADS
from pfgd_cli.cli.flags import example

ALONE = {
    section.__name__: section
    for section in (
        resources.scale,
        resources.mpi,
        resources.startup,
        side_by_side.sparse,
        stochastic.stochastic,
        stochastic.scenarios,
        updates.warm,
        again.paths,
        again.small,
        in_cvxpy.cvxpy,
        speed.cones,
    )
}
OWN_PAGES = {
    "mpi": "scaling.md",
    "stochastic": "scaling.md",
    "scenarios": "scaling.md",
    "smps": "scaling.md",
    "cvxpy": "cvxpy.md",
    "cones": "cones.md",
}
DEFAULT = ("peers", "sparse", "stochastic", "startup", "warm", "paths", "small")
FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)
POSITIVE = click.FloatRange(0, min_open=True)


@click.command(
    context_settings={"show_default": True},
    epilog=example('make bench FLAGS="--section peers --workload dispatch --peer piqp --seed 1"'),
)
@click.option("--section", multiple=True, type=click.Choice(["peers", *ALONE]), help=f"Default: {', '.join(DEFAULT)}.")
@click.option("--netlib", type=FOLDER, help="Run a folder of MPS files beside HiGHS.")
@click.option("--maros", type=FOLDER, help="Run a folder of QPS files beside PIQP and Clarabel.")
@click.option("--smps", type=FOLDER, help="Run a folder of stochastic programs beside PIQP and HiGHS.")
@click.option("--workload", multiple=True, type=click.Choice(list(WORKLOADS)), help="Only these.")
@click.option(
    "--quick", is_flag=True, help="One run each, beside the peers that are usually fastest; by default, peers alone."
)
@click.option("--peer", multiple=True, type=click.Choice(list(PEERS)), help="These, in place of each workload's own.")
@click.option("--scale", type=POSITIVE, default=1.0, help="Multiply every workload's variables.")
@click.option("--seed", type=click.IntRange(0), default=0)
@click.option("--repeats", type=click.IntRange(1), default=3, help="Runs behind a median; a slow peer runs once.")
@click.option("--time-limit", type=POSITIVE, default=40.0, help="Seconds for one solver's call.")
@click.option(
    "--page",
    "target",
    type=click.Path(dir_okay=False, path_type=Path),
    help="The page to update. Default: the manual and README, unless workloads, peers, scale or seed are chosen.",
)
def main(
    section: tuple[str, ...],
    netlib: Path | None,
    maros: Path | None,
    smps: Path | None,
    workload: tuple[str, ...],
    quick: bool,
    peer: tuple[str, ...],
    scale: float,
    seed: int,
    repeats: int,
    time_limit: float,
    target: Path | None,
) -> None:
    """Measure pfgd, print the tables, and put them on the benchmark page. Choices may be repeated."""
    folders = {name: folder for name, folder in (("netlib", netlib), ("maros", maros), ("smps", smps)) if folder}
    if standard := not (target or workload or peer or scale != 1 or seed):
        target = ROOT / "docs" / "benchmarks.md"
    compileall.compile_dir(ROOT / "pfgd_cli", quiet=1)  # as installing it does, and did for the peers
    chart = target and target.with_suffix(".png")
    with tempfile.TemporaryDirectory() as scratch:
        settings = Settings(
            Path(scratch), workload, peer, scale, seed, 1 if quick else repeats, time_limit, folders, quick
        )
        for name in [*section, *folders] or (["peers"] if quick else DEFAULT):
            if name in ALONE:
                text, headline = page.Section(ALONE[name](settings))
            elif name == "smps":
                text, headline = page.Section(stochastic.smps(settings))
            elif name in folders:
                text, headline = side_by_side.collection(name, settings)
            else:
                text, headline = side_by_side.workloads(settings, chart)
            text += f"\n\nBy `{_command(name, settings)}` on {machine.description()}."
            print(f"\n## {name}\n\n{text}", flush=True)
            if target:
                page.update(target.with_name(OWN_PAGES.get(name, target.name)) if standard else target, name, text)
            if standard and headline:
                page.update(ROOT / "README.md", name, headline)


def _command(name: str, settings: Settings) -> str:
    """The call that measures this section alone, without the paths of this machine."""
    context = click.get_current_context()
    flags = [f"--{name} DIR" if name in settings.folders else f"--section {name}"]
    flags += ["--quick"] * settings.quick
    flags += [f"--{flag} {value}" for flag in ("workload", "peer") for value in context.params[flag]]
    for flag in ("scale", "seed", "repeats", "time_limit"):
        if context.get_parameter_source(flag) is not ParameterSource.DEFAULT:
            flags.append(f"--{flag.replace('_', '-')} {context.params[flag]:g}")
    return f'make bench FLAGS="{" ".join(flags)}"'


if __name__ == "__main__":
    main()
