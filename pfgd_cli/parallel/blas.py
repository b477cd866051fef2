"""How many threads BLAS may use. Importing this loads no numerical library."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_COUNTS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")


def start_blas_on_one_thread() -> None:
    """For a process of our own, before NumPy is loaded. Most solves then need not search for the libraries."""
    for name in _COUNTS:
        os.environ.setdefault(name, "1")
    # By default OpenBLAS's idle threads spin for tens of milliseconds, on the cores that our own threads need.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "12")


@cache
def _libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def blas_threads(threads: int) -> Iterator[None]:
    as_started = threads == 1 and all(os.environ.get(name) == "1" for name in _COUNTS)
    before = [] if as_started else [(library, library.get_num_threads()) for library in _libraries()]
    for library, _ in before:
        library.set_num_threads(threads)
    try:
        yield
    finally:
        for library, count in before:
            library.set_num_threads(count)
