"""Lines of fields apart by spaces, counted without a Python loop."""

import numpy as np

from pfgd_cli.arrays import Array
from pfgd_cli.formats.text import decode

_IS_FIELD = bytes(not bytes([code]).isspace() for code in range(256))  # agrees with bytes.split


def utf8(data: bytes) -> bytes:
    """Text in any usual encoding as UTF-8, with plain spaces and every line ended by a line feed."""
    if not data.isascii() or b"\0" in data[:200]:
        data = decode(data).replace("\xa0", " ").encode()
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.removesuffix(b"\x1a")  # DOS's end of file


def fields_per_line(text: bytes) -> Array:
    inside = np.frombuffer((b" " + text).translate(_IS_FIELD), bool)
    starts = np.flatnonzero(inside[1:] > inside[:-1])
    ends = np.flatnonzero(np.frombuffer(text, np.uint8) == ord("\n"))
    return np.diff(np.searchsorted(starts, ends), prepend=0, append=len(starts))
