"""Shards on threads. NumPy and SciPy release the interpreter's lock inside their loops."""

import threading
from collections.abc import Callable
from contextlib import nullcontext
from queue import SimpleQueue
from typing import Any, TypeVar

from pfgd_cli.support.parallel.blas import blas_threads
from pfgd_cli.support.parallel.communicator import Communicator
from pfgd_cli.support.parallel.cores import blas_threads_pay, with_cores
from pfgd_cli.support.parallel.memory import reuse_large_blocks

T = TypeVar("T")
_ABANDONED = object()


class _Abandoned(Exception):
    """Another shard has failed."""


class _Thread(Communicator):
    def __init__(self, rank: int, mail: list[list[SimpleQueue]], cores: int) -> None:
        super().__init__(rank, len(mail))
        self._mail = mail
        self._cores = cores

    def gather(self, value: T) -> list[T]:
        for boxes in self._mail:
            boxes[self.rank].put(value)
        values = [box.get() for box in self._mail[self.rank]]
        if any(value is _ABANDONED for value in values):
            raise _Abandoned
        return values

    def on_sum(self, work: Callable[[Any], T], array: Any) -> T:
        arrays = self.gather(array)
        if self.rank:
            return self.gather(array)[0]
        for other in arrays[1:]:
            array += other
        if array.ndim < 2 or not blas_threads_pay(len(array)):
            return self.gather(work(array))[0]
        with blas_threads(self._cores):  # the other shards are waiting
            result = work(array)
        return self.gather(result)[0]

    def abandon(self) -> None:
        for boxes in self._mail:
            boxes[self.rank].put(_ABANDONED)


def run_shards(work: Callable[[Communicator], T], shards: int, blas_cores: int | None, cores: int = 1) -> list[T]:
    """work on each of some threads, with BLAS held to the cores that they leave. An error in one ends them all.

    `blas_cores` is None for a problem so small that BLAS is best left alone, which spares finding its libraries.
    """
    if blas_cores:
        reuse_large_blocks()
    if shards == 1:
        with with_cores(cores), blas_threads(blas_cores) if blas_cores else nullcontext():
            return [work(Communicator())]
    mail: list[list[SimpleQueue]] = [[SimpleQueue() for _ in range(shards)] for _ in range(shards)]
    results: list[Any] = [None] * shards
    errors: list[BaseException] = []

    def run(rank: int) -> None:
        comm = _Thread(rank, mail, blas_cores or 1)
        try:
            results[rank] = work(comm)
        except _Abandoned:
            pass
        except BaseException as error:
            errors.append(error)
        finally:
            comm.abandon()

    threads = [threading.Thread(target=run, args=(rank,), daemon=True) for rank in range(1, shards)]
    with blas_threads(1):
        for thread in threads:
            thread.start()
        run(0)
        for thread in threads:
            thread.join()
    if errors:
        raise errors[0]
    return results
