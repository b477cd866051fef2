"""Stochastic programs: beside PIQP and HiGHS on the flat form, on two cores, and with ten times the scenarios."""

import sys
from collections.abc import Iterable
from pathlib import Path
from statistics import geometric_mean

import numpy as np

from benchmarks import programs
from benchmarks.contest import Entry, Settings, contest
from benchmarks.page import figure, megabytes, table
from pfgd_cli import load

PEERS = ("piqp", "highs-simplex", "highs-ipm")
SCENARIOS = 1000
SIDE_BY_SIDE = 3000  # scenarios
LEAST_COLUMNS = 5000  # of a folder's programs that are timed; a smaller one measures little but calls


def _written(name: str, scenarios: int, settings: Settings) -> Path:
    return programs.write(name, settings.scratch, max(round(scenarios * settings.scale), 2), settings.seed)


def stochastic(settings: Settings) -> str:
    return _beside_peers((_written(name, SCENARIOS, settings) for name in programs.PROGRAMS), settings)


def smps(settings: Settings) -> str:
    """The larger programs of a folder."""
    files = sorted(path.resolve() for path in settings.folders["smps"].glob("*.smps"))
    if not (files := [path for path in files if load(path, relax=True).shape[1] >= LEAST_COLUMNS]):
        sys.exit(f"{settings.folders['smps']} has no .smps file of {LEAST_COLUMNS:,} variables or more.")
    return _beside_peers(files, settings)


def _time(entry: Entry) -> str:
    return entry.fault or f"{figure(entry['solve'], 's')}, {entry['iterations']:.0f} iterations"


def _beside_peers(files: Iterable[Path], settings: Settings) -> str:
    """A solver without a right answer counts as the time limit."""
    rows, ratios = [], []
    for path in files:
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
    rows = [[f"`{name}`", *_grown(name, settings)] for name in programs.PROGRAMS]
    return table(["Ten times the scenarios", "Variables", "Reading", "An iteration", "Peak"], rows)


def _grown(name: str, settings: Settings) -> list[str]:
    measures = []
    for count in (SCENARIOS, 10 * SCENARIOS):
        model, entries = contest(_written(name, count, settings), ["pfgd --threads 1"], settings, by_prices=False)
        [entry] = entries.values()
        if entry.fault:
            return [f"{model.n:,}", "", entry.fault, ""]
        measures.append([model.n, entry["read"], entry["solve"] / entry["iterations"], entry["peak"]])
    small, large = measures
    shown = [f"{large[0]:,}", figure(large[1], "s"), figure(large[2], "s"), megabytes(large[3])]
    return [f"{text} (× {figure(b / a)})" for text, a, b in zip(shown, small, large, strict=True)]


def _two_cores(settings: Settings) -> str:
    solvers = ["pfgd --threads 1", "pfgd --threads 2", "mpiexec -n 2 pfgd --mpi --threads 1"]
    rows = []
    for name in programs.PROGRAMS:
        one, *twos = contest(_written(name, SIDE_BY_SIDE, settings), solvers, settings, by_prices=False)[1].values()
        gains = [two.fault or figure(one["solve"] / two["solve"]) for two in twos]
        rows.append([f"`{name}`", _time(one), *gains, figure(twos[1]["peak"] / one["peak"])])
    header = ["One core", "Times faster on two threads", "On two ranks", "The larger rank's share of the peak"]
    return table([f"About {round(SIDE_BY_SIDE * settings.scale):,} scenarios", *header], rows)
