"""Text tables as people save them."""

from pathlib import Path

import numpy as np

from pfgd_cli.arrays import Array
from pfgd_cli.formats.text import decode
from pfgd_cli.model.errors import InputError


def read_numeric(path: Path) -> Array:
    """The two-dimensional array in a file of plain numbers."""
    data = path.read_bytes()
    if path.suffix.lower() == ".gz":
        import gzip

        data = gzip.decompress(data)
    text = decode(data)
    try:
        return np.loadtxt(text.splitlines(), delimiter="," if "," in text else None, ndmin=2)
    except ValueError as error:
        raise InputError(str(error), file=str(path)) from None
