"""Several problems, one after another or in processes of their own."""

import os
import re
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pfgd_cli.app.interruption import PIPE_CLOSED, Interruption
from pfgd_cli.app.job import Job, Record, Report, Series, Watcher, run, unsolved
from pfgd_cli.io.files.atomic import is_stream
from pfgd_cli.io.files.sources import suffix
from pfgd_cli.io.problems import problem_file
from pfgd_cli.io.programs.smps.files import CORE_SUFFIXES, SMPS_SUFFIXES
from pfgd_cli.model.options import Options

Chain = list[tuple[int, Job]]  # numbered jobs on one file, which one process runs in turn

PROBLEM_SUFFIXES = (".yaml", ".yml", ".json", ".h5", ".hdf5", ".lp", *problem_file.MPS_SUFFIXES, *SMPS_SUFFIXES)
_NO_PROBLEM = re.compile(r"^\.|\.(data\.h5|summary\.json|solution(\.partial)?\.\w+)$", re.IGNORECASE)


def problems_in(path: str) -> list[str]:
    """The problem files directly in a folder. Any other path stands for itself, and reading it says what is wrong."""
    try:
        files = sorted(Path(path).iterdir())
    except OSError:
        return [path]
    problems = (file for file in files if suffix(file) in PROBLEM_SUFFIXES and not _NO_PROBLEM.search(file.name))
    return [str(file) for file in problems if file.is_file() and not _is_listed_core(file)] or [path]


def _is_listed_core(file: Path) -> bool:
    return suffix(file) in CORE_SUFFIXES and file.with_name(f"{problem_file.stem(file)}.smps").exists()


def distinct_stems(paths: Sequence[str]) -> list[str]:
    """A stem for each problem's files. Where two would be equal, the folder, the extension or a number is added."""
    stems = [problem_file.stem(path) for path in paths]
    groups: dict[str, list[int]] = {}
    for i, stem in enumerate(stems):
        groups.setdefault(stem.casefold(), []).append(i)
    for members in (group for group in groups.values() if len(group) > 1):
        files = [Path(os.path.abspath(paths[i])) for i in members]
        for i, file in zip(members, files, strict=True):
            by_folder = len({other.parent.name for other in files}) > 1
            stems[i] = f"{file.parent.name}-{stems[i]}" if by_folder else file.name.replace(".", "-")
    uses = Counter(stem.casefold() for stem in stems)
    taken = set(uses)
    for i, stem in enumerate(stems):
        if uses[stem.casefold()] > 1:
            stems[i] = next(name for k in range(1, len(taken) + 2) if (name := f"{stem}-{k}").casefold() not in taken)
            taken.add(stems[i].casefold())
    return stems


def run_all(
    jobs: Sequence[Job], processes: int, watcher_of: Callable[[int], Watcher], interruption: Interruption
) -> Iterator[tuple[int, Report]]:
    """Each job's number and report, without the vectors, as it ends.

    Each has a process of its own, so that one that is killed for its memory takes no other along.
    """
    return _run_chains([[numbered] for numbered in enumerate(jobs)], processes, watcher_of, interruption)


def run_series(
    jobs: Sequence[Job], processes: int, watcher_of: Callable[[int], Watcher], interruption: Interruption
) -> Iterator[tuple[int, Report]]:
    """The same for jobs on one file. They are dealt out in turn, so that they end about in order."""
    processes = min(processes, len(jobs)) if _can_share(jobs) else 1
    numbered = list(enumerate(jobs))
    return _run_chains([numbered[first::processes] for first in range(processes)], processes, watcher_of, interruption)


def _can_share(jobs: Iterable[Job]) -> bool:
    """Only this process has standard input and the shell's pipes."""
    return not any(path == "-" or is_stream(path) for path in {job.path for job in jobs})


def _run_chains(
    chains: list[Chain], processes: int, watcher_of: Callable[[int], Watcher], interruption: Interruption
) -> Iterator[tuple[int, Report]]:
    processes = min(processes, len(chains))
    if processes <= 1 or not _can_share(chain[0][1] for chain in chains):
        for chain in chains:
            yield from _follow(chain, watcher_of, interruption)
        return
    share = {"threads": max(1, Options().cores // processes)}
    chains = [[(i, replace(job, defaults=share)) for i, job in chain] for chain in chains]
    yield from _in_processes(chains, processes, watcher_of, interruption)


def _follow(
    chain: Chain, watcher_of: Callable[[int], Watcher], interruption: Interruption
) -> Iterator[tuple[int, Report]]:
    series = Series(chain[0][1])
    for i, job in chain:
        if interruption.requested():
            yield i, _unstarted(job)
            continue
        watcher = watcher_of(i)
        report = run(job, watcher, interruption, series.read_solve_write)
        watcher.ended()
        yield i, report.without_vectors()


@dataclass
class _Worker:
    process: Any
    left: deque[tuple[int, Job]]  # the first is running
    watcher: Watcher


def _in_processes(
    chains: list[Chain], processes: int, watcher_of: Callable[[int], Watcher], interruption: Interruption
) -> Iterator[tuple[int, Report]]:
    """A process for each chain. If one dies, its job has failed, and a new one takes the rest of the chain."""
    from multiprocessing.connection import wait

    from pfgd_cli.support.parallel.processes import process_context

    context = process_context(preloaded=[__name__, "h5py"])
    waiting = deque(chains)
    running: dict[Any, _Worker] = {}
    told = False
    try:
        while waiting or running:
            while waiting and len(running) < processes and not interruption.requested():
                chain = waiting.popleft()
                ours, theirs = context.Pipe(duplex=False)
                process = context.Process(target=_work, args=(chain, theirs))
                process.start()
                theirs.close()
                running[ours] = _Worker(process, deque(chain), watcher_of(chain[0][0]))
            if interruption.requested():
                for worker in () if told else running.values():
                    worker.process.terminate()
                told = True
                yield from ((i, _unstarted(job)) for chain in waiting for i, job in chain)
                waiting.clear()
            for connection in wait(list(running), timeout=0.1):
                worker = running[connection]
                report, alive = _hear(connection, worker, interruption)
                if report is None:
                    continue
                i, _ = worker.left.popleft()
                worker.watcher.ended()
                if alive and worker.left:
                    worker.watcher = watcher_of(worker.left[0][0])
                else:
                    running.pop(connection)
                    waiting.extend([list(worker.left)] if worker.left else [])
                yield i, report
    finally:
        for worker in running.values():
            worker.process.kill()


def _hear(connection: Any, worker: _Worker, interruption: Interruption) -> tuple[Report | None, bool]:
    """Take one message from a process: news for its watcher, or else a report. Second: whether it still lives."""
    try:
        message = connection.recv()
    except (EOFError, OSError):
        worker.process.join()
        _, job = worker.left[0]
        if interruption.requested():
            return _unstarted(job), False
        cause = f"its process ended with code {worker.process.exitcode}; it may have run out of memory"
        return unsolved(job, "numerical_error", cause), False
    if isinstance(message, Report):
        return message, True
    getattr(worker.watcher, message[0])(*message[1:])
    return None, True


class _Relay(Watcher):
    def __init__(self, connection: Any, interruption: Interruption) -> None:
        self.connection, self.interruption = connection, interruption

    def started(self, name: str, shape: tuple[int, int], tol: float) -> None:
        self._send("started", name, shape, tol)

    def iterated(self, record: Record) -> None:
        self._send("iterated", record)

    def busy(self, activity: str) -> None:
        self._send("busy", activity)

    def warned(self, text: str) -> None:
        self._send("warned", text)

    def _send(self, *message: Any) -> None:
        try:
            self.connection.send(message)
        except OSError:  # the batch was killed
            self.interruption.request(PIPE_CLOSED)


def _work(chain: Chain, connection: Any) -> None:
    with Interruption() as interruption, suppress(OSError):
        for _, report in _follow(chain, lambda _: _Relay(connection, interruption), interruption):
            connection.send(report)


def _unstarted(job: Job) -> Report:
    return unsolved(job, "interrupted", "not started")
