"""The check that a library is new enough for its adapter, for users who installed it without our extra."""

import re


def require_version(library: str, found: str, oldest: tuple[int, ...]) -> None:
    if tuple(map(int, re.findall(r"\d+", found)[: len(oldest)])) < oldest:
        raise ImportError(f"pfgd needs {library} {'.'.join(map(str, oldest))} or later, and found {found}")
