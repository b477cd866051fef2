"""make bench"""

import compileall
import os
import shlex
import sys
import tempfile
from pathlib import Path

os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "12")  # as pfgd sets it for itself, so that every solver gets the same

import click

from benchmarks import again, in_cvxpy, machine, many, page, resources, side_by_side, what_if
from benchmarks.contest import ROOT, Settings
from benchmarks.peers import PEERS
from benchmarks.workloads import SHAPES, WORKLOADS
from pfgd_cli.cli.flags import example

ALONE = {section.__name__: section for section in (resources.scale, resources.threads, resources.mpi, resources.memory)}
ALONE |= {section.__name__: section for section in (resources.startup, resources.mps, what_if.warm, in_cvxpy.cvxpy)}
ALONE |= {section.__name__: section for section in (what_if.sweeps, again.paths, again.small)}
ALONE |= {section.__name__: section for section in (many.replicates, many.listed)}
OWN_PAGES = {"mpi": "scaling.md", "cvxpy": "cvxpy.md"}
DEFAULT = ("peers", "startup", "warm", "paths", "replicates", "small", "listed")
FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)
POSITIVE = click.FloatRange(0, min_open=True)


@click.command(
    context_settings={"show_default": True},
    epilog=example('make bench FLAGS="--section peers --workload dispatch --peer piqp --seed 1"'),
)
@click.option("--section", multiple=True, type=click.Choice(["peers", *ALONE]), help=f"Default: {', '.join(DEFAULT)}.")
@click.option("--netlib", type=FOLDER, help="Run a folder of MPS files beside HiGHS.")
@click.option("--maros", type=FOLDER, help="Run a folder of QPS files beside PIQP and Clarabel.")
@click.option(
    "--workload", multiple=True, type=click.Choice([*WORKLOADS, "shapes"]), help="Only these; shapes is the last 13."
)
@click.option(
    "--quick", is_flag=True, help="One run each, beside the peer that is usually fastest; by default, peers alone."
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
    help="The page to update. Default: docs/benchmarks.md, or none if workloads, peers, scale or seed are chosen.",
)
def main(
    section: tuple[str, ...],
    netlib: Path | None,
    maros: Path | None,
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
    folders = {name: folder for name, folder in (("netlib", netlib), ("maros", maros)) if folder}
    if standard := not (target or workload or peer or scale != 1 or seed):
        target = ROOT / "docs" / "benchmarks.md"
    workload = tuple(name for word in workload for name in (SHAPES if word == "shapes" else [word]))
    compileall.compile_dir(ROOT / "pfgd_cli", quiet=1)  # as installing it does, and did for the peers
    chart = target and target.with_suffix(".png")
    with tempfile.TemporaryDirectory() as scratch:
        settings = Settings(
            Path(scratch), workload, peer, scale, seed, 1 if quick else repeats, time_limit, folders, quick
        )
        for name in [*section, *folders] or (["peers"] if quick else DEFAULT):
            if name in ALONE:
                text = ALONE[name](settings)
            else:
                text = (
                    side_by_side.collection(name, settings)
                    if name in folders
                    else side_by_side.workloads(settings, chart)
                )
            text += f"\n\nBy `{_command()}` on {machine.description()}."
            print(f"\n## {name}\n\n{text}", flush=True)
            if target:
                page.update(target.with_name(OWN_PAGES.get(name, target.name)) if standard else target, name, text)


def _command() -> str:
    """How this run was called, without the paths of this machine."""
    words = [part for word in sys.argv[1:] for part in (word.split("=", 1) if word.startswith("--") else [word])]
    stand_ins = {"--netlib": "DIR", "--maros": "DIR", "--page": "PAGE"}
    shown = shlex.join(stand_ins.get(before, word) for before, word in zip(["", *words], words, strict=False))
    return f'make bench FLAGS="{shown}"' if shown else "make bench"


if __name__ == "__main__":
    main()
