"""Several problems, one after another or in processes of their own."""

import os
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from pfgd_cli.app.interruption import PIPE_CLOSED, Interruption
from pfgd_cli.app.job import Job, Record, Report, Watcher, run
from pfgd_cli.formats import problem_file
from pfgd_cli.model.options import Options
from pfgd_cli.model.result import Result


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
    """Each job's number and report, without the vectors, as it ends."""
    processes = min(processes, len(jobs))
    if processes == 1 or any(job.path == "-" for job in jobs):  # only this process has standard input
        for i, job in enumerate(jobs):
            report = _unstarted(job) if interruption.requested() else run(job, watcher_of(i), interruption)
            yield i, report.without_vectors()
        return
    share = {"threads": max(1, Options().cores // processes)}
    yield from _in_processes([replace(job, defaults=share) for job in jobs], processes, watcher_of, interruption)


def _in_processes(
    jobs: Sequence[Job], processes: int, watcher_of: Callable[[int], Watcher], interruption: Interruption
) -> Iterator[tuple[int, Report]]:
    """A process for each job, so that one that is killed for its memory takes no other along."""
    import multiprocessing
    from multiprocessing.connection import wait

    context: Any = multiprocessing.get_context("spawn" if os.name == "nt" else "forkserver")
    context.set_forkserver_preload([__name__, "h5py"])
    waiting = deque(enumerate(jobs))
    running: dict[Any, tuple[int, Any, Watcher]] = {}
    told = False
    try:
        while waiting or running:
            while waiting and len(running) < processes and not interruption.requested():
                i, job = waiting.popleft()
                ours, theirs = context.Pipe(duplex=False)
                process = context.Process(target=_work, args=(job, theirs))
                process.start()
                theirs.close()
                running[ours] = i, process, watcher_of(i)
            if interruption.requested() and not told:
                told = True
                for _, process, _ in running.values():
                    process.terminate()
                yield from ((i, _unstarted(job)) for i, job in waiting)
                waiting.clear()
            for connection in wait(list(running), timeout=0.1):
                i, process, watcher = running[connection]
                if report := _hear(connection, watcher, jobs[i], process, interruption):
                    running.pop(connection)
                    yield i, report
    finally:
        for _, process, _ in running.values():
            process.kill()


def _hear(connection: Any, watcher: Watcher, job: Job, process: Any, interruption: Interruption) -> Report | None:
    """Take one message from a process: news for its watcher, or else its report."""
    try:
        message = connection.recv()
    except (EOFError, OSError):
        process.join()
        if interruption.requested():
            return _unstarted(job)
        cause = f"its process ended with code {process.exitcode}; it may have run out of memory"
        return Report(Result(problem=problem_file.stem(job.path), status="numerical_error", message=cause))
    if isinstance(message, Report):
        return message
    getattr(watcher, message[0])(*message[1:])
    return None


class _Relay(Watcher):
    def __init__(self, connection: Any, interruption: Interruption) -> None:
        self.connection, self.interruption = connection, interruption

    def started(self, name: str, shape: tuple[int, int], tol: float) -> None:
        self._send("started", name, shape, tol)

    def iterated(self, record: Record) -> None:
        self._send("iterated", record)

    def warned(self, text: str) -> None:
        self._send("warned", text)

    def _send(self, *message: Any) -> None:
        try:
            self.connection.send(message)
        except OSError:  # the batch was killed
            self.interruption.request(PIPE_CLOSED)


def _work(job: Job, connection: Any) -> None:
    with Interruption() as interruption:
        report = run(job, _Relay(connection, interruption), interruption).without_vectors()
        with suppress(OSError):
            connection.send(report)


def _unstarted(job: Job) -> Report:
    return Report(Result(problem=problem_file.stem(job.path), status="interrupted", message="not started"))
