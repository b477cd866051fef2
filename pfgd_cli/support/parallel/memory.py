"""How much memory is left, and how to keep the C library from handing it back between NumPy's temporaries."""

import ctypes
import math
import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8  # glibc's names for mallopt
_BLOCK = 30 << 20  # bytes: just below the most that glibc will take from its heap
_PLAIN_BLOCKS = [1 << 20] * 32  # a small solve stays in these, since a first touch of a huge page can take milliseconds
_HUGE_BLOCKS = [_BLOCK] * 8
_CGROUP_FILES = {"": ("memory.max", "anon"), "memory": ("memory.limit_in_bytes", "total_rss")}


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
    blocks = [np.empty(size, np.uint8) for size in _PLAIN_BLOCKS + _HUGE_BLOCKS]
    del blocks


def available_bytes() -> float:
    """The memory that this process could still get: the least of the machine's, its container's and its own limit."""
    with suppress(OSError, ValueError, KeyError):
        return min(_counts(Path("/proc/meminfo"))["MemAvailable"] * 1024, _left_in_container(), _left_of_limit())
    with suppress(AttributeError, OSError, ValueError):
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return math.inf


def _counts(path: Path) -> dict[str, int]:
    words = (line.split() for line in path.read_text().splitlines())
    return {name.rstrip(":"): int(values[0]) for name, *values in words if values and values[0].isdecimal()}


def _left_in_container() -> float:
    """Under cgroup v2 or v1, at every level up to the root. Cached files do not count, as they give way."""
    left = math.inf
    for line in Path("/proc/self/cgroup").read_text().splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers not in _CGROUP_FILES:
            continue
        limit, used = _CGROUP_FILES[controllers]
        own = Path(group.lstrip("/"))
        for folder in (Path("/sys/fs/cgroup", controllers, level) for level in (own, *own.parents)):
            with suppress(OSError, ValueError, KeyError):  # no limit reads "max"
                left = min(left, int((folder / limit).read_text()) - _counts(folder / "memory.stat")[used])
    return left


def _left_of_limit() -> float:
    """Of `ulimit -v`."""
    import resource

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return math.inf if limit < 0 else limit - _counts(Path("/proc/self/status"))["VmSize"] * 1024
