"""Keeps the C library from handing memory back between NumPy's temporaries, and faulting it in again page by page."""

import ctypes
import sys
from functools import cache

import numpy as np

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8  # glibc's names for mallopt
_BLOCK = 30 << 20


@cache
def reuse_large_blocks() -> None:
    """Freeing one large block makes glibc keep such memory, instead of mapping every temporary array anew."""
    if not keep_freed_memory.cache_info().currsize:
        np.empty(_BLOCK, np.uint8)


@cache
def keep_freed_memory() -> None:
    """For a process of our own: this changes how all of it allocates. It does nothing without glibc."""
    mallopt = getattr(ctypes.CDLL(None), "mallopt", None) if sys.platform == "linux" else None
    if mallopt is None:
        return
    for setting, value in ((_MMAP_THRESHOLD, 32 << 20), (_TRIM_THRESHOLD, 2**31 - 1), (_ARENA_MAX, 1)):
        mallopt(setting, value)
    # NumPy asks for huge pages under large arrays. These are never touched, and leave that wish on the heap.
    blocks = [np.empty(_BLOCK, np.uint8) for _ in range(8)]
    del blocks
