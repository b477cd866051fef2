"""A result's `terms`, `set_prices`, `parts` and `weights` as NumPy records, for the files that hold only arrays."""

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from pfgd_cli.io.files.records import plain
from pfgd_cli.model.errors import InputError
from pfgd_cli.support.arrays import Array

FIGURES = ("terms", "set_prices", "parts", "weights")


def to_records(key: str, figures: dict[str, Any], texts: Callable[[list[str]], Array]) -> Array:
    """`seconds` and `weights` are one record. The others have one (name, value) for each term, or block of a set."""
    if key in ("seconds", "weights"):
        values = tuple(np.array(list(figures.values()), float))
        return np.array(values, [(name, float) for name in figures])
    listed = {name: np.array(value, float).reshape(-1) for name, value in figures.items()}
    names = texts(list(listed)).repeat([len(values) for values in listed.values()])
    return np.rec.fromarrays([names, np.concatenate(list(listed.values()))], [("name", names.dtype), ("value", float)])


def from_stored(key: str, stored: Any) -> dict[str, Any] | None:
    """From records, or from the mapping of a JSON file."""
    if stored is None:
        return None
    if isinstance(stored, dict):
        figures = stored
    elif getattr(getattr(stored, "dtype", None), "names", None) is None:
        raise InputError("expected names with their numbers", (key,))
    elif key == "weights":
        figures = {name: float(stored[name]) for name in stored.dtype.names}
    else:
        listed: dict[str, list[float]] = {}
        for name, value in zip(stored["name"].tolist(), stored["value"].tolist(), strict=True):
            listed.setdefault(name.decode() if isinstance(name, bytes) else name, []).append(value)
        figures = {name: values[0] if len(values) == 1 else values for name, values in listed.items()}
    for name, value in figures.items():
        if not all(item is None or isinstance(item, Real) for item in (value if isinstance(value, list) else [value])):
            raise InputError("expected a number, or a list of them", (key, name))
    return plain(figures)
