"""pfgd beside its peers: on the workloads, and on folders of MPS and QPS files."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks import machine
from benchmarks.contest import NOT_APPLICABLE, Entry, Settings, contest
from benchmarks.page import figure, megabytes, table, verdict
from benchmarks.peers import PEERS
from benchmarks.workloads import WORKLOADS
from pfgd_cli.formats.problem_file import MPS_SUFFIXES, stem
from pfgd_cli.formats.sources import suffix

COLLECTION_RIVALS = {"netlib": ("highs-ipm", "highs-simplex"), "maros": ("piqp", "clarabel")}
_SHIFT = 0.01  # seconds; keeps the smallest problems from ruling a geometric mean
_MARKERS = "sD^v<>PXph*"


def _peers(name: str, settings: Settings) -> Sequence[str]:
    workload = WORKLOADS[name]
    return settings.peers or (workload.rivals[:1] if settings.quick else workload.rivals + workload.apart)


def _fastest(name: str, entries: dict[str, Entry], settings: Settings) -> tuple[str | None, float]:
    """The rival with the quickest right answer and its seconds. Failing that, one that ran to the limit, or any."""
    rivals = [key for key in entries if key in PEERS and key not in WORKLOADS[name].apart]
    times = {key: entries[key]["solve"] for key in rivals if not entries[key].fault}
    times |= {key: settings.time_limit for key in rivals if entries[key].fault == settings.over_limit}
    return min(times.items(), key=lambda pair: pair[1], default=(next(iter(rivals), None), np.nan))


def _headline(name: str, entries: dict[str, Entry], settings: Settings) -> list[str]:
    ours, target = entries["pfgd"], WORKLOADS[name].target
    key, seconds = _fastest(name, entries, settings)
    ratio = seconds / ours["solve"]
    peer, times_faster = "none", figure(ratio)
    if key:
        title = f"*{entries[key].title}*" if PEERS[key].specialist else entries[key].title
        peer = f"{title} {_time(entries[key])}"
        if entries[key].fault and np.isfinite(ratio):
            times_faster = f"over {times_faster}"
    met = verdict(target, ratio >= target) if ours.fault or np.isfinite(ratio) else f"{target:g}, not measured"
    return [_time(ours), ours.route, peer, times_faster, met]


def workloads(settings: Settings, chart: Path | None) -> str:
    results, headline, detail, others = {}, [], [], []
    for name in settings.workloads or WORKLOADS:
        own_settings = replace(settings, cost_factor=WORKLOADS[name].cost_factor)
        model, entries = contest(settings.write(name), ["pfgd", *_peers(name, settings)], own_settings)
        results[name] = entries = {key: entry for key, entry in entries.items() if entry.fault != NOT_APPLICABLE}
        ours = entries["pfgd"]
        headline.append((f"`{name}`", f"{model.m:,} x {model.n:,}", *_headline(name, entries, settings)))
        print(" | ".join(headline[-1]), file=sys.stderr)
        least = machine.floor(model, ours.method)
        each = ours["solve"] / max(ours["iterations"], 1)
        steps = f"{ours['iterations']:.0f}", figure(1e3 * each, "ms"), figure(1e3 * least, "ms")
        whole = (figure(ours[key], "s") for key in ("read", "write", "wall"))
        detail.append((f"`{name}`", *steps, figure(each / least), *whole, megabytes(ours["peak"])))
        for entry in (entry for key, entry in entries.items() if key in PEERS):
            ratio = figure(entry["solve"] / ours["solve"])
            others.append((f"`{name}`", entry.title, _time(entry), ratio, len(entry.figures), megabytes(entry["peak"])))
    flops, bandwidth = machine.rates()
    used = {PEERS[key].package for entries in results.values() for key in entries if key in PEERS}
    if chart:
        _draw(results, settings, chart)
    parts = [
        table(["Workload", "Rows x columns", "pfgd", "Route", "Fastest peer", "Times faster", "Target"], headline),
        f"![Solve times of pfgd and its peers]({chart.name})" if chart else "",
        f"pfgd in detail. The floor uses the measured {flops / 1e9:.0f} GFLOP/s and {bandwidth / 1e9:.0f} GB/s.",
        table(
            ["Workload", "Iterations", "Each", "Floor", "Over the floor", "Read", "Write", "Process", "Peak"], detail
        ),
        f"All peers ({machine.versions(used)}).",
        table(["Workload", "Peer", "Solve", "Over pfgd", "Runs", "Peak"], others),
    ]
    return "\n\n".join(filter(None, parts))


def _time(entry: Entry) -> str:
    return entry.fault or figure(entry["solve"], "s")


def _draw(results: dict[str, dict[str, Entry]], settings: Settings, path: Path) -> None:
    """A line for each workload, with a dot for each right answer and a bar at the time that meets the target."""
    from matplotlib.figure import Figure

    picture = Figure(figsize=(9, 1.8 + 0.3 * len(results)), layout="constrained")
    panel = picture.subplots()
    for i, key in enumerate(["pfgd", *PEERS]):
        dots = [(entries[key], line) for line, entries in enumerate(results.values()) if key in entries]
        if dots := [(entry, line) for entry, line in dots if not entry.fault]:
            theirs = {"marker": _MARKERS[i % len(_MARKERS)], "color": f"C{i}", "s": 45}
            style = theirs if key in PEERS else {"marker": "o", "color": "k", "s": 80}
            times, lines = zip(*((entry["solve"], line) for entry, line in dots), strict=True)
            panel.scatter(times, lines, label=dots[0][0].title, alpha=0.85, zorder=3, **style)
    aims = [_fastest(name, entries, settings)[1] / WORKLOADS[name].target for name, entries in results.items()]
    panel.scatter(aims, range(len(results)), label="pfgd's target", marker="|", color="grey", s=250, zorder=4)
    panel.set_yticks(range(len(results)), list(results))
    panel.set(xscale="log", xlabel="seconds to solve; further left is faster", ylim=(len(results) - 0.5, -0.5))
    panel.grid(alpha=0.25)
    picture.legend(loc="outside upper center", ncols=5, frameon=False)
    picture.savefig(path, dpi=110)


def collection(name: str, settings: Settings) -> str:
    """Every MPS and QPS file of a folder. One that is not solved counts as the time limit."""
    files = sorted(path for path in settings.folders[name].iterdir() if suffix(path) in MPS_SUFFIXES)
    if not files:
        return "The folder has no .mps or .qps files."
    solvers: Sequence[str] = ["pfgd", *(settings.peers or COLLECTION_RIVALS[name])]
    results = {}
    for path in files:
        print(f"{path.name} ...", file=sys.stderr)
        results[stem(path)] = contest(path.resolve(), solvers, settings, by_prices=False)[1]
    rows, means = [], {}
    for solver in solvers:
        entries = {problem: entries[solver] for problem, entries in results.items()}
        times = np.nan_to_num([entry["solve"] for entry in entries.values()], nan=settings.time_limit)
        means[solver] = np.exp(np.log(times + _SHIFT).mean()) - _SHIFT
        missed = [f"{problem} ({entry.fault})" for problem, entry in entries.items() if entry.fault]
        title, right = next(iter(entries.values())).title, f"{len(files) - len(missed)} of {len(files)}"
        ratio = figure(means["pfgd"] / means[solver])
        rows.append((title, right, figure(1e3 * means[solver], "ms"), ratio, ", ".join(missed)))
    return table(["Solver", "Right", f"Geometric mean, shifted by {_SHIFT:g} s", "pfgd over it", "Missed"], rows)
