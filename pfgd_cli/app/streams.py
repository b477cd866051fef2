"""Standard output for results and standard error for people. Imports no NumPy."""

import os
import re
import sys
from collections.abc import Iterable
from contextlib import suppress

from pfgd_cli.model.errors import InputError

_CONTROLS = re.compile("[\0-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: object, lines: bool = False) -> str:
    """Text that cannot steer a terminal: control characters are spelled out, and line ends too unless `lines`."""
    shown = _CONTROLS.sub(lambda found: ascii(found[0])[1:-1], str(text))
    return shown if lines else shown.replace("\n", "\\n")


def print_result(pieces: Iterable[str]) -> None:
    """Write UTF-8 to standard output. Raises `BrokenPipeError` once, if its reader has left."""
    if sys.stdout is None:
        return
    terminal = sys.stdout.isatty()
    try:
        for piece in pieces:
            pending = memoryview((printable(piece, lines=True) if terminal else piece).encode(errors="replace"))
            while pending:  # an unbuffered stream may take only a part
                pending = pending[sys.stdout.buffer.write(pending) :]
        sys.stdout.buffer.flush()
    except OSError as error:
        _discard(sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            raise
        raise InputError(f"cannot be written: {error.strerror}", file="standard output") from None


def say(text: str) -> None:
    """Write a line to standard error. A terminal that has gone away must not cost the result."""
    if sys.stderr is None:
        return
    try:
        print(text, file=sys.stderr, flush=True)
    except OSError:
        _discard(sys.stderr.fileno())


def _discard(descriptor: int) -> None:
    """Python flushes the standard streams once more at exit, and would complain then."""
    with suppress(OSError), open(os.devnull, "wb") as nothing:
        os.dup2(nothing.fileno(), descriptor)
