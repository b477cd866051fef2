"""pfgd beside its peers: on the eight workloads, and on folders of MPS and QPS files."""

import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks import machine
from benchmarks.contest import NOT_APPLICABLE, Entry, Settings, contest
from benchmarks.page import figure, megabytes, table
from benchmarks.peers import PEERS
from pfgd_cli import engine, load
from pfgd_cli.formats.problem_file import MPS_SUFFIXES, stem
from pfgd_cli.formats.sources import suffix

# The peers that take each workload and finish in about a minute; --peer names others.
RIVALS = {
    "calibration": ("ipopt", "scs", "clarabel", "empirical-calibration"),
    "portfolio": ("clarabel", "ipopt", "scs"),
    "network_utility": ("ipopt", "clarabel", "scs"),
    "exp_l1": ("clarabel", "ipopt", "scs"),
    "transport": ("highs-ipm", "highs-simplex", "piqp", "clarabel", "pot"),
    "matching": ("piqp", "highs-ipm", "highs-simplex", "clarabel"),
    "dispatch": ("piqp", "clarabel", "scs"),
    "basis_pursuit": ("spgl1",),
}
COLLECTION_RIVALS = {"netlib": ("highs-ipm", "highs-simplex"), "maros": ("piqp", "clarabel")}
_SHIFT = 0.01  # seconds; keeps the smallest problems from ruling a geometric mean


def workloads(settings: Settings, chart: Path | None) -> str:
    results, headline, detail, others = {}, [], [], []
    for name in settings.workloads or RIVALS:
        print(f"{name} ...", file=sys.stderr)
        path = settings.write(name)
        model, entries = contest(path, ["pfgd", *(settings.peers or RIVALS[name])], settings)
        results[name] = entries = {key: entry for key, entry in entries.items() if entry.fault != NOT_APPLICABLE}
        ours = entries["pfgd"]
        peers = {key: entry for key, entry in entries.items() if key in PEERS}
        general = [entry for key, entry in peers.items() if not entry.fault and not PEERS[key].specialist]
        fastest = min(general, key=lambda entry: entry["solve"], default=Entry("none", "-"))
        special = [
            f"{entry.title} {_time(entry)}, ratio {figure(entry['solve'] / ours['solve'])}"
            for key, entry in peers.items()
            if PEERS[key].specialist
        ]
        versus = f"{fastest.title} {_time(fastest)}", figure(fastest["solve"] / ours["solve"]), "; ".join(special)
        headline.append((f"`{name}`", f"{model.m:,} x {model.n:,}", _time(ours), *versus))
        least = machine.floor(model, ours.method, engine.describe(load(path))["linking_rows"])
        each = ours["solve"] / max(ours["iterations"], 1)
        steps = ours.method, f"{ours['iterations']:.0f}", figure(1e3 * each, "ms"), figure(1e3 * least, "ms")
        whole = (figure(ours[key], "s") for key in ("read", "write", "wall"))
        detail.append((f"`{name}`", *steps, figure(each / least), *whole, megabytes(ours["peak"])))
        for entry in peers.values():
            ratio = figure(entry["solve"] / ours["solve"])
            others.append((f"`{name}`", entry.title, _time(entry), ratio, len(entry.figures), megabytes(entry["peak"])))
    flops, bandwidth = machine.rates()
    used = {PEERS[key].package for entries in results.values() for key in entries if key in PEERS}
    if chart:
        _draw(results, chart)
    parts = [
        table(["Workload", "Rows x columns", "pfgd", "Fastest peer", "Times faster", "Specialist"], headline),
        f"![Solve times of pfgd and its peers]({chart.name})" if chart else "",
        f"pfgd in detail. The floor uses the measured {flops / 1e9:.0f} GFLOP/s and {bandwidth / 1e9:.0f} GB/s.",
        table(
            ["Workload", "Method", "Iterations", "Each", "Floor", "Over the floor", "Read", "Write", "Process", "Peak"],
            detail,
        ),
        f"All peers ({machine.versions(used)}).",
        table(["Workload", "Peer", "Solve", "Over pfgd", "Runs", "Peak"], others),
    ]
    return "\n\n".join(filter(None, parts))


def _time(entry: Entry) -> str:
    return entry.fault or figure(entry["solve"], "s")


def _draw(results: dict[str, dict[str, Entry]], path: Path) -> None:
    """A line for each workload, with a dot for each right answer."""
    from matplotlib.figure import Figure

    picture = Figure(figsize=(9, 1.4 + 0.42 * len(results)), layout="constrained")
    panel = picture.subplots()
    for i, key in enumerate(["pfgd", *PEERS]):
        dots = [(entries[key], line) for line, entries in enumerate(results.values()) if key in entries]
        if dots := [(entry, line) for entry, line in dots if not entry.fault]:
            style = {"marker": "osD^v<>PXp"[i % 10], "color": f"C{i - 1}" if i else "k", "s": 45 if i else 80}
            times, lines = zip(*((entry["solve"], line) for entry, line in dots), strict=True)
            panel.scatter(times, lines, label=dots[0][0].title, alpha=0.85, zorder=3, **style)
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
