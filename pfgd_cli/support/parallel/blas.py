"""How many threads BLAS may use. Importing this loads no numerical library."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_COUNTS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")
_OURS = "PFGD_SET_THREAD_COUNTS"  # which of them pfgd set, so that its child processes can tell them from a user's


def start_blas_on_one_thread() -> None:
    """For a process of our own, before NumPy is loaded. Most solves then need not search for the libraries."""
    if unset := [name for name in _COUNTS if name not in os.environ]:
        os.environ.update(dict.fromkeys(unset, "1"))
        os.environ[_OURS] = " ".join(unset)
    # By default OpenBLAS's idle threads spin for tens of milliseconds, on the cores that our own threads need.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "12")


def users_thread_counts() -> list[int]:
    """The limits that the user's environment sets. OpenMP's may be a list, of which the first counts here."""
    ours = os.environ.get(_OURS, "").split()
    given = [os.environ.get(name) for name in ("OMP_NUM_THREADS", *_COUNTS) if name not in ours]
    return [int(found[1]) for text in given if text and (found := re.fullmatch(r" *([1-9]\d{0,8}) *(,.*)?", text))]


@cache
def _libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def blas_threads(threads: int) -> Iterator[None]:
    untouched = not _libraries.cache_info().currsize  # else an outer call may have raised the count
    as_started = untouched and threads == 1 and all(os.environ.get(name) == "1" for name in _COUNTS)
    before = [] if as_started else [(library, library.get_num_threads()) for library in _libraries()]
    for library, _ in before:
        library.set_num_threads(threads)
    try:
        yield
    finally:
        for library, count in before:
            library.set_num_threads(count)
