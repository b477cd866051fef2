"""`where`: the lines whose cells hold the given values."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pfgd_cli.arrays import Array
from pfgd_cli.formats.cells.column import Column, Source
from pfgd_cli.formats.tables import matching, nodes
from pfgd_cli.model.errors import InputError, Key


def lines_where(node: Any, key: Key, column_of: Callable[[str, Key], Column], size: int, exact: bool) -> Array:
    """A mask of `size` lines."""
    kept = np.ones(size, bool)
    if node is not None and not isinstance(node, dict):
        raise InputError("expected a mapping from columns to values, such as {kind: plant}", key)
    for name, given in (node or {}).items():
        here = (*key, name)
        items = given if nodes.is_list(given) else [given]
        values = ["" if item is None else nodes.text(item, here) for item in items]
        kept &= _holds(column_of(str(name), here), Column.of(name, list(dict.fromkeys(values))), here, exact)
    return kept


def _holds(column: Column, values: Column, key: Key, exact: bool) -> Array:
    if len(values.vocabulary.dates) == 2:  # typed as the table writes them
        values = Column(values.name, values.cells(), column.source)
    found = matching.match([column], [values], key, exact)
    unused = np.setdiff1d(np.flatnonzero(~values.empty), np.flatnonzero(np.bincount(found[found >= 0])))
    if len(unused) or not len(values):
        value = values.text(unused[0]) if len(values) else ""
        cause = f"no line of {column.source.file} has {column.name} {value!r}{matching.nearest(value, [column])}"
        if (found < 0).all():
            raise InputError(cause, key)
        Source(warnings=column.source.warnings).warn(cause, key=key)
    elif len(hits := np.flatnonzero(np.bincount(column.codes[found >= 0]))) > len(values):
        matching.unified(column.take(np.flatnonzero(np.isin(column.codes, hits))))  # for its warning
    return found >= 0
