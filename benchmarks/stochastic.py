"""Stochastic programs: beside PIQP and HiGHS on the flat form, on two cores, and with ten times the scenarios.

python -m benchmarks.stochastic [FOLDER OF SMPS FILES]
"""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean

import click
import numpy as np

from benchmarks import machine, programs
from benchmarks.contest import Entry, Settings, contest
from benchmarks.page import figure, megabytes, table

PEERS = ("piqp", "highs-simplex", "highs-ipm")
SCENARIOS = 1000
SIDE_BY_SIDE = 3000  # scenarios, from which two threads each get a shard of every program
LEAST_COLUMNS = 5000  # of a folder's programs that are timed; a smaller one measures little but calls


def _written(name: str, scenarios: int, settings: Settings) -> Path:
    return programs.write(name, settings.scratch, max(round(scenarios * settings.scale), 2), settings.seed)


def _files(settings: Settings) -> Iterator[Path]:
    if "stochastic" not in settings.folders:
        yield from (_written(name, SCENARIOS, settings) for name in programs.PROGRAMS)
        return
    from pfgd_cli import load

    files = sorted(path.resolve() for path in settings.folders["stochastic"].glob("*.smps"))
    if not (files := [path for path in files if load(path, relax=True).shape[1] >= LEAST_COLUMNS]):
        sys.exit(f"{settings.folders['stochastic']} has no .smps file of {LEAST_COLUMNS:,} variables or more.")
    yield from files


def _time(entry: Entry) -> str:
    return entry.fault or f"{figure(entry['solve'], 's')}, {entry['iterations']:.0f} iterations"


def stochastic(settings: Settings) -> str:
    """A solver without a right answer counts as the time limit."""
    rows, ratios = [], []
    for path in _files(settings):
        print(f"{path.stem} ...", file=sys.stderr)
        model, entries = contest(path, ["pfgd", *(settings.peers or PEERS)], settings, by_prices=False)
        seconds = {name: np.nan_to_num(entry["solve"], nan=settings.time_limit) for name, entry in entries.items()}
        ours = seconds.pop("pfgd")
        fastest = min(seconds, key=lambda name: seconds[name])
        ratios.append(seconds[fastest] / ours)
        peer = f"{entries[fastest].title}, {entries[fastest].time}"
        rows.append([f"`{path.stem}`", f"{model.m:,} × {model.n:,}", _time(entries["pfgd"]), peer, figure(ratios[-1])])
    rows.append(["Geometric mean", "", "", "", figure(geometric_mean(ratios))])
    return table(["Program", "Rows × columns", "pfgd", "Fastest peer", "Times faster"], rows)


def scenarios(settings: Settings) -> str:
    return f"{_growth(settings)}\n\n{_two_cores(settings)}"


def _growth(settings: Settings) -> str:
    def measures(name: str, count: int) -> list[float]:
        model, entries = contest(_written(name, count, settings), ["pfgd --threads 1"], settings, by_prices=False)
        [entry] = entries.values()
        return [model.n, entry["read"], entry["solve"] / entry["iterations"], entry["peak"]]

    rows = []
    for name in programs.PROGRAMS:
        small, large = measures(name, SCENARIOS), measures(name, 10 * SCENARIOS)
        shown = [f"{large[0]:,}", figure(large[1], "s"), figure(large[2], "s"), megabytes(large[3])]
        rows.append(
            [f"`{name}`", *(f"{text} (× {figure(b / a)})" for text, a, b in zip(shown, small, large, strict=True))]
        )
    return table(["Ten times the scenarios", "Variables", "Reading", "An iteration", "Peak"], rows)


def _two_cores(settings: Settings) -> str:
    solvers = ["pfgd --threads 1", "pfgd --threads 2", "mpiexec -n 2 pfgd --mpi --threads 1"]
    rows = []
    for name in programs.PROGRAMS:
        one, *twos = contest(_written(name, SIDE_BY_SIDE, settings), solvers, settings, by_prices=False)[1].values()
        gains = [two.fault or figure(one["solve"] / two["solve"]) for two in twos]
        rows.append([f"`{name}`", _time(one), *gains, figure(twos[1]["peak"] / one["peak"])])
    header = ["One core", "Times faster on two threads", "On two ranks", "The larger rank's share of the peak"]
    return table([f"About {round(SIDE_BY_SIDE * settings.scale):,} scenarios", *header], rows)


@click.command(context_settings={"show_default": True})
@click.argument("folder", required=False, type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--repeats", type=click.IntRange(1), default=3, help="Runs behind a median; a slow peer runs once.")
@click.option("--peer", multiple=True, type=click.Choice(PEERS), help="Only these.")
def main(folder: Path | None, repeats: int, peer: tuple[str, ...]) -> None:
    """Time the .smps files of FOLDER, or else generated programs, beside the peers."""
    with tempfile.TemporaryDirectory() as scratch:
        folders = {"stochastic": folder} if folder else {}
        print(stochastic(Settings(Path(scratch), peers=peer, repeats=repeats, folders=folders)))
    print(f"\nOn {machine.description()}.")


if __name__ == "__main__":
    main()
