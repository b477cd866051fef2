"""The cores that a lone shard has to spare for its long passes."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from contextvars import ContextVar, copy_context
from typing import TypeVar

from pfgd_cli.support import costs
from pfgd_cli.support.parallel.blas import blas_threads
from pfgd_cli.support.parallel.limits import Setting

T = TypeVar("T")

LEAST_SECONDS = 0.004  # of work, from which starting threads pays
MOST_CORES = 1024
BLAS_PRICE = 2  # times that, for BLAS's threads, which lose much on a busy machine

_cores: ContextVar[int] = ContextVar("cores", default=1)


def with_cores(cores: int) -> AbstractContextManager:
    return Setting(_cores, cores)


def spare_cores(seconds: float) -> int:
    """For work that would take so long on one."""
    return min(_cores.get(), int(2 * min(seconds / LEAST_SECONDS, MOST_CORES))) if seconds >= LEAST_SECONDS else 1


def spare_blas_cores(seconds: float) -> int:
    return spare_cores(seconds / BLAS_PRICE)


def blas_on_spare_cores(seconds: float) -> AbstractContextManager:
    cores = spare_blas_cores(seconds)
    return blas_threads(cores) if cores > 1 else nullcontext()


def blas_threads_pay(rows: int) -> bool:
    """For a dense factorization of so many rows."""
    return costs.dense_factor(rows).factor >= BLAS_PRICE * LEAST_SECONDS


def spread(work: Callable[[range], T], tiles: range, seconds: float) -> list[T]:
    """work on consecutive parts of the tiles, side by side. It must spend its time outside the interpreter."""
    cores = min(spare_cores(seconds), len(tiles))
    if cores < 2:
        return [work(tiles)]
    parts = [tiles[len(tiles) * k // cores : len(tiles) * (k + 1) // cores] for k in range(cores)]
    with blas_threads(1), ThreadPoolExecutor(cores - 1) as pool:
        others = [pool.submit(copy_context().run, work, part) for part in parts[1:]]
        return [work(parts[0]), *(other.result() for other in others)]
