"""Shards on the ranks of an MPI job.

Every exchange opens with a header of one size from each rank. So a rank that has failed can answer whatever the
others are waiting in, and ranks that make different calls get an error, not a deadlock.
"""

import os
import pickle
import sys
import time
import traceback
from collections.abc import Callable
from enum import IntEnum, auto
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI
from mpi4py.util import pkl5

from pfgd_cli.support.arrays import Array
from pfgd_cli.support.parallel.allowance import own_cpus, usable_cores
from pfgd_cli.support.parallel.communicator import Communicator

T = TypeVar("T")

_INLINE = 12  # so many numbers travel in the header itself
_OPERATIONS: dict[np.ufunc, MPI.Op] = {np.add: MPI.SUM, np.maximum: MPI.MAX, np.minimum: MPI.MIN}
_PATIENCE = 0.005  # seconds of waiting, after which a rank starts to sleep
_yield_core = getattr(os, "sched_yield", lambda: time.sleep(0))


class _Call(IntEnum):
    REDUCE = auto()
    ON_SUM = auto()
    FIRST = auto()
    EXCHANGE = auto()
    DONE = auto()
    FAILED = auto()


class _Place(IntEnum):
    """In a header."""

    CALL = 0
    LENGTH = auto()
    IS_WHOLE = auto()
    SIGNAL = auto()
    VALUES = auto()


class _Abandoned(Exception):
    """Another rank has failed."""


class Ranks(Communicator):
    """Use it only within `together`. `own_signal` is this rank's wish to stop, and `on_signal` hears any rank's."""

    def __init__(self, own_signal: Callable[[], int], on_signal: Callable[[int], None]) -> None:
        self._world = MPI.COMM_WORLD
        self._team: MPI.Comm = self._world
        super().__init__(self._world.rank, self._world.size)
        self._own_signal = own_signal
        self._on_signal = on_signal
        self._header = np.zeros(_Place.VALUES + _INLINE)
        self._headers = np.zeros((self.size, len(self._header)))
        self._exchanging = False
        self.cores = self._own_cores()

    def _own_cores(self) -> int:
        """This rank's part of the cores that it may use, if other ranks of its node may use them too."""
        mine = own_cpus()
        node = self._world.Split_type(MPI.COMM_TYPE_SHARED)
        rivals = sum(bool(mine & theirs) for theirs in node.allgather(mine))
        node.Free()
        return usable_cores(rivals)

    def together(self, work: Callable[[], T], size: int | None = None) -> T | None:
        """work() on the first `size` ranks, while the rest idle. If it fails on any, all raise the first error."""
        self.size = size or self._world.size
        self._team = self._world.Split(int(self.rank >= self.size))
        error: BaseException | None = None
        try:
            result = work() if self.rank < self.size else None
            while self._meet(_Call.DONE)[0, _Place.CALL] != _Call.DONE:
                pass
            return result
        except _Abandoned:
            pass
        except BaseException as failure:
            error = failure
            self._abandon(failure)
        finally:
            self._team.Free()
            self._team, self.size = self._world, self._world.size
        errors = self._world.allgather(error and _portable(error, self.rank))
        first = next(rank for rank, found in enumerate(errors) if found)
        raise error if error and first == self.rank else errors[first]

    def _abandon(self, error: BaseException) -> None:
        if self._exchanging:  # half an exchange cannot be taken back
            print(f"error: rank {self.rank} stopped within an exchange: {error!r}", file=sys.stderr, flush=True)
            self._world.Abort(1 if isinstance(error, Exception) else 130)
        try:
            self._meet(_Call.FAILED)
        except _Abandoned:
            return

    def _meet(self, call: _Call, values: Array | None = None, is_whole: bool = False) -> Array:
        """The working ranks' headers. A rank that is `_exchanging` must go on to the rest of its call."""
        header = self._header
        length = 0 if values is None else values.size
        header[: _Place.VALUES] = call, length, is_whole, self._own_signal()
        if values is not None and length <= _INLINE:
            header[_Place.VALUES : _Place.VALUES + length] = values.reshape(-1)
        self._exchanging = True
        _wait(self._world.Iallgather(header, self._headers), _PATIENCE)
        self._exchanging = False
        calls, lengths, _, signals = self._headers[:, : _Place.VALUES].T.tolist()
        if any(signals):
            self._on_signal(int(next(filter(None, signals))))
        if _Call.FAILED in calls:
            raise _Abandoned
        if len(set(zip(calls[: self.size], lengths, strict=False))) > 1:
            raise RuntimeError("the ranks fell out of step")
        self._exchanging = call != _Call.DONE
        return self._headers[: self.size]

    def reduce(self, operation: np.ufunc, value: Any) -> Any:
        given = np.asarray(value)
        mine, total = np.asarray(given, float, order="C"), np.empty(given.shape)
        headers = self._meet(_Call.REDUCE, mine, given.dtype.kind != "f")
        if mine.size <= _INLINE:
            total = operation.reduce(headers[:, _Place.VALUES : _Place.VALUES + mine.size]).reshape(mine.shape)
        else:  # MPI does not promise that Allreduce gives every rank the same bits
            _wait(self._team.Ireduce(mine, total, _OPERATIONS[operation]))
            _wait(self._team.Ibcast(total))
        self._exchanging = False
        return (total.astype(np.int64) if headers[:, _Place.IS_WHOLE].all() else total)[()]

    def any(self, value: Any) -> bool:
        return bool(self.max(np.any(value)))

    def on_sum(self, work: Callable[[Any], T], array: Any) -> T:
        array = np.ascontiguousarray(array)
        self._meet(_Call.ON_SUM, array)
        _wait(self._team.Ireduce(array, None) if self.rank else self._team.Ireduce(MPI.IN_PLACE, array))
        self._exchanging = False
        return self.first(None if self.rank else work(array))

    def gather(self, value: T) -> list[T]:
        return self.exchange([value] * self.size)

    def first(self, value: Any) -> Any:
        """The first rank's value."""
        packed = np.frombuffer(b"" if self.rank else pickle.dumps(value), np.uint8)
        size = int(self.max(packed.size))
        packed = np.empty(size, np.uint8) if self.rank else packed
        self._meet(_Call.FIRST)
        _wait(self._team.Ibcast(packed))
        self._exchanging = False
        return pickle.loads(packed.data) if self.rank else value

    def exchange(self, values: list[T]) -> list[T]:
        self._meet(_Call.EXCHANGE)
        received = pkl5.Intracomm(self._team).alltoall(values)
        self._exchanging = False
        return received


def _wait(request: MPI.Request, patience: float = np.inf) -> None:
    """MPI's own wait spins, on a core that the rank being waited for may need, and holds back Python's signals."""
    began = time.perf_counter()
    while not request.Test():
        if (waited := time.perf_counter() - began) > patience:
            time.sleep(min(waited / 50, 0.002))
        else:
            _yield_core()


def _portable(error: BaseException, rank: int) -> BaseException:
    """A copy that can travel, and says where it came from."""
    try:
        copy = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = RuntimeError(repr(error))
    copy.add_note(f"On rank {rank}:\n{''.join(traceback.format_exception(error))}")
    return copy
