"""pfgd alone: growth with size, threads, ranks, memory, start-up and the reading of MPS."""

import sys
import timeit
from collections.abc import Iterator
from statistics import median

from benchmarks import machine
from benchmarks.contest import PFGD, ROOT, Entry, Settings, contest, run_process
from benchmarks.model import Model
from benchmarks.page import figure, megabytes, table, verdict
from benchmarks.peers import highs_with
from benchmarks.workloads import WORKLOADS
from pfgd_cli import load

SPREAD_OUT = ("calibration", "network_utility", "matching")
BARE_IMPORTS = (sys.executable, "-c", "import numpy, scipy.sparse, scipy.linalg, yaml, click, h5py")


def _time(entry: Entry) -> str:
    return entry.fault or f"{figure(entry['solve'], 's')}, {entry['iterations']:.0f} iterations"


def scale(settings: Settings) -> str:
    def rows() -> Iterator[tuple[str, ...]]:
        for name in settings.workloads or WORKLOADS:
            small, large = (contest(settings.write(name, times), ["pfgd"], settings)[1]["pfgd"] for times in (1, 10))
            growth = large["solve"] / small["solve"]
            each = growth * max(small["iterations"], 1) / max(large["iterations"], 1)
            most = WORKLOADS[name].growth
            yield f"`{name}`", _time(small), _time(large), figure(each), verdict(most, each <= most), figure(growth)

    header = ["Workload", "As it is", "10 times the size", "Growth of an iteration", "At most", "Growth in all"]
    return table(header, rows())


def threads(settings: Settings) -> str:
    def rows() -> Iterator[tuple[str, ...]]:
        for name in settings.workloads or SPREAD_OUT:
            solvers = ["pfgd --threads 1", "pfgd --threads 2"]
            one, two = contest(settings.write(name, 10), solvers, settings)[1].values()
            yield f"`{name}`", _time(one), _time(two), figure(one["solve"] / two["solve"])

    return table(["Workload, 10 times the variables", "One thread", "Two threads", "Times faster"], rows())


def mpi(settings: Settings) -> str:
    def rows() -> Iterator[tuple[str, ...]]:
        for name in settings.workloads or SPREAD_OUT:
            solvers = [f"mpiexec -n {ranks} pfgd --mpi --threads 1" for ranks in (1, 2)]
            one, two = contest(settings.write(name, 10), solvers, settings)[1].values()
            peaks = megabytes(one["peak"]), megabytes(two["peak"]), figure(two["peak"] / one["peak"])
            yield f"`{name}`", _time(one), _time(two), figure(one["solve"] / two["solve"]), *peaks

    times = ["Workload, 10 times the variables", "One rank", "Two ranks", "Times faster"]
    return table([*times, "Peak of one", "Larger peak of two", "Share"], rows())


def memory(settings: Settings) -> str:
    bare = run_process(BARE_IMPORTS, settings.time_limit).peak

    def rows() -> Iterator[tuple[str, ...]]:
        for name in settings.workloads or WORKLOADS:
            model, entries = contest(settings.write(name), ["pfgd"], settings)
            ours = entries["pfgd"]
            factor = 8 * machine.gram(model)[1] ** 2 if ours.method == "newton" else 0
            used, budget = ours["peak"] - bare, 3 * model.matrix_bytes + 60 * 8 * (model.n + model.m) + factor
            sizes = map(megabytes, (model.matrix_bytes, used, budget))
            over_matrix, most = used / model.matrix_bytes, WORKLOADS[name].peak
            met = verdict(most, over_matrix <= most) if most else ""
            yield f"`{name}`", _time(ours), *sizes, figure(used / budget), figure(over_matrix), met

    header = ["Workload", "Solve", "A", f"Peak above the imports' {megabytes(bare)}", "Budget", "Share"]
    return table([*header, "Peak over A", "At most"], rows())


def startup(settings: Settings) -> str:
    small = ROOT / "problems" / "dispatch.yaml"
    commands = {
        "importing NumPy, SciPy, PyYAML, click and h5py": BARE_IMPORTS,
        "`pfgd solve problems/dispatch.yaml`": (*PFGD, "solve", small, "--out-dir", settings.scratch),
        "`pfgd --help`": (*PFGD, "--help"),
    }
    rounds = [
        [run_process(command, settings.time_limit) for command in commands.values()]
        for _ in range(3 * settings.repeats)
    ]
    times = [median(float("nan") if run.code else run.wall for run in runs) for runs in zip(*rounds, strict=True)]
    rows = [(title, figure(wall, "s"), figure(wall / times[0])) for title, wall in zip(commands, times, strict=True)]
    return table(["Process", "Time", "Over the imports"], rows)


def mps(settings: Settings) -> str:
    """HiGHS writes `transport` as MPS, and both read it."""
    model, path = Model(settings.write("transport", 4)), settings.scratch / "transport.mps"
    highs = highs_with(model)
    highs.writeModel(str(path))
    if load(path).shape != (model.m, model.n):
        return "pfgd misread the file."
    readers = (lambda: load(path), lambda: highs.readModel(str(path)))
    ours, theirs = (median(timeit.repeat(read, number=1, repeat=settings.repeats)) for read in readers)
    row = megabytes(path.stat().st_size), f"{model.n:,}", figure(ours, "s"), figure(theirs, "s"), figure(ours / theirs)
    return table(["File", "Columns", "pfgd", "HiGHS", "pfgd over HiGHS"], [row])
