"""pfgd beside its peers: on the workloads, and on folders of MPS and QPS files."""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import machine
from benchmarks.contest import NOT_APPLICABLE, Entry, Settings, contest
from benchmarks.page import Section, figure, megabytes, table
from benchmarks.peers import PEERS
from benchmarks.sparse_models import MODELS
from benchmarks.workloads import WORKLOADS
from pfgd_cli import Problem
from pfgd_cli.io.files.sources import suffix
from pfgd_cli.io.problems.problem_file import MPS_SUFFIXES, stem
from pfgd_cli.io.problems.problem_writer import save


class Collection(NamedTuple):
    title: str
    peers: tuple[str, ...]


COLLECTIONS = {
    "netlib": Collection("linear programs of Netlib", ("highs-ipm", "highs-simplex")),
    "maros": Collection("quadratic programs of Maros and Mészáros", ("piqp", "clarabel")),
}
SPARSE_PEERS = ("piqp", "clarabel", "highs-ipm", "highs-simplex")
_SHIFT = 0.01  # seconds; keeps the smallest problems from ruling a geometric mean


def _by_kind(peers: Sequence[str]) -> list[list[str]]:
    """The general solvers and then the specialists, if there are any."""
    kinds = ([key for key in peers if PEERS[key].specialist == special] for special in (False, True))
    return [kind for kind in kinds if kind]


def _peers(name: str, settings: Settings) -> Sequence[str]:
    own = WORKLOADS[name].peers
    return settings.peers or ([kind[0] for kind in _by_kind(own)] if settings.quick else own)


def _comparisons(entries: dict[str, Entry], settings: Settings) -> Iterator[tuple[str, str, str]]:
    """The fastest peer of each kind with its time, its peak memory, and how many times faster pfgd is."""

    def seconds(key: str) -> float:
        return settings.time_limit if entries[key].fault == settings.over_limit else entries[key]["solve"]

    for kind in _by_kind([key for key in entries if key in PEERS]):
        key = min(kind, key=lambda key: np.nan_to_num(seconds(key), nan=np.inf))
        peer = entries[key]
        title = f"*{peer.title}*" if PEERS[key].specialist else peer.title
        ratio = seconds(key) / entries["pfgd"]["solve"]
        is_lower_bound = bool(peer.fault and np.isfinite(ratio))
        yield f"{title}, {peer.time}", megabytes(peer["peak"]), "over " * is_lower_bound + figure(ratio)


def workloads(settings: Settings, chart: Path | None) -> Section:
    results, rows, headlines = {}, [], []
    for name in settings.workloads or WORKLOADS:
        workload = WORKLOADS[name]
        own_settings = replace(settings, cost_factor=workload.cost_factor)
        model, entries = contest(settings.write(name), ["pfgd", *_peers(name, settings)], own_settings)
        results[name] = entries = {key: entry for key, entry in entries.items() if entry.fault != NOT_APPLICABLE}
        print(f"{name}: " + "; ".join(f"{entry.title} {entry.time}" for entry in entries.values()), file=sys.stderr)
        ours = entries["pfgd"]
        size = f"{model.m:,} × {model.n:,}"
        own = [f"`{name}`", size, ours.route, ours.time, megabytes(ours["peak"])]
        brief = [workload.headline, size, ours.time]
        for peer, peak, ratio in list(_comparisons(entries, settings)) or [("none", "-", "-")]:
            rows.append([*own, peer, peak, ratio])
            if workload.headline:
                headlines.append([*brief, peer, ratio])
            own = [""] * len(own)
            brief = [""] * len(brief)
    header = ["Workload", "Rows × columns", "Route", "pfgd", "Memory", "Fastest peer", "Its memory", "Times faster"]
    parts = [table(header, rows)]
    if chart:
        from benchmarks.chart import draw

        draw(results, chart)
        parts.append(f"![Solve times of pfgd and of every peer with a right answer]({chart.name})")
    parts.append(machine.software({PEERS[key].package for each in results.values() for key in each if key in PEERS}))
    headline = table(["Problem", "Rows × columns", "pfgd", "Fastest other solver", "Times faster"], headlines)
    return Section("\n\n".join(parts), headline)


def sparse(settings: Settings) -> str:
    """The models of sparse_models.py."""
    rows, ratios = [], []
    for name, build in MODELS.items():
        path = settings.scratch / "model.h5"
        save(Problem(name=name, **build(np.random.default_rng(settings.seed), settings.scale)), path)
        model, entries = contest(path, ["pfgd", *(settings.peers or SPARSE_PEERS)], settings)
        entries = {key: entry for key, entry in entries.items() if entry.fault != NOT_APPLICABLE}
        print(f"{name}: " + "; ".join(f"{entry.title} {entry.time}" for entry in entries.values()), file=sys.stderr)
        peer, _, ratio = next(_comparisons(entries, settings))
        ours = entries.pop("pfgd")
        rows.append([f"`{name}`", f"{model.m:,} × {model.n:,}", ours.route, ours.time, peer, ratio])
        ratios.append(
            min(np.nan_to_num(entry["solve"], nan=settings.time_limit) for entry in entries.values()) / ours["solve"]
        )
    rows.append(["Geometric mean", "", "", "", "", figure(np.exp(np.log(ratios).mean()))])
    return table(["Model", "Rows × columns", "Route", "pfgd", "Fastest peer", "Times faster"], rows)


def collection(name: str, settings: Settings) -> Section:
    """Every MPS and QPS file of a folder. One that is not solved counts as the time limit."""
    files = sorted(path for path in settings.folders[name].iterdir() if suffix(path) in MPS_SUFFIXES)
    if not files:
        sys.exit(f"{settings.folders[name]} has no .mps or .qps files.")
    peers = settings.peers or COLLECTIONS[name].peers
    solvers = ["pfgd", *peers]
    results = {}
    for path in files:
        print(f"{path.name} ...", file=sys.stderr)
        results[stem(path)] = contest(path.resolve(), solvers, settings, by_prices=False)[1]
    rows, means = [], {}
    for solver in solvers:
        entries = {problem: entries[solver] for problem, entries in results.items()}
        times = np.nan_to_num([entry["solve"] for entry in entries.values()], nan=settings.time_limit)
        means[solver] = np.exp(np.log(times + _SHIFT).mean()) - _SHIFT
        faults = {problem: entry.fault for problem, entry in entries.items() if entry.fault}
        for problem, fault in faults.items():
            print(f"{solver} on {problem}: {fault}", file=sys.stderr)
        title = next(iter(entries.values())).title
        right = f"{len(files) - len(faults)} of {len(files)}"
        ratio = figure(means[solver] / means["pfgd"]) if solver in peers else ""
        rows.append((title, right, figure(1e3 * means[solver], "ms"), ratio, ", ".join(faults)))
    fastest = min(peers, key=lambda peer: means[peer])
    headline = (
        f"On {len(files)} {COLLECTIONS[name].title}, pfgd takes {figure(1e3 * means['pfgd'], 'ms')} in the geometric "
        f"mean, and {PEERS[fastest].title} {figure(1e3 * means[fastest], 'ms')}."
    )
    return Section(table(["Solver", "Right", "Mean time", "Times faster", "No right answer"], rows), headline)
