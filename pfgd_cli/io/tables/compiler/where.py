"""`where`: the lines whose cells hold the given values."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pfgd_cli.io.tables.cells import arrow
from pfgd_cli.io.tables.cells.column import Column
from pfgd_cli.io.tables.compiler import nodes
from pfgd_cli.io.tables.labels import matching
from pfgd_cli.model.errors import InputError, Key
from pfgd_cli.support.arrays import Array


class LineFinder:
    """Keeps an index of each column, so that each of thousands of constraints costs only the lines that it picks."""

    def __init__(self, size: int, exact: bool | None) -> None:
        self._size = size
        self._exact = exact
        self._indexes: dict[str, _LineIndex] = {}

    def lines(self, node: Any, key: Key, column_of: Callable[[str, Key], Column]) -> Array:
        """In order. Only those that pass the strictest test are looked at."""
        if not isinstance(node, dict | None):
            raise InputError("expected a mapping from columns to values, such as {kind: plant}", key)
        if not node:
            return np.arange(self._size)
        tests = []
        for name, given in node.items():
            column = column_of(str(name), (*key, name))
            if name not in self._indexes or self._indexes[name].column is not column:
                self._indexes[name] = _LineIndex(column, self._exact)
            tests.append((self._indexes[name], self._indexes[name].codes(given, (*key, name))))
        runs = min((index.runs(codes) for index, codes in tests), key=lambda runs: sum(map(len, runs)))
        lines = runs[0] if len(runs) == 1 else np.sort(np.concatenate([np.zeros(0, int), *runs]))
        for index, codes in tests if len(tests) > 1 else ():
            cells = index.column.codes[lines]
            lines = lines[cells == codes[0] if len(codes) == 1 else np.isin(cells, codes, kind="sort")]
        return lines


class _LineIndex:
    """A column's lines by their cells."""

    def __init__(self, column: Column, exact: bool | None) -> None:
        self.column = column
        self._exact = exact
        vocabulary = column.vocabulary
        spelled_once = exact or np.bincount(vocabulary.classes)[vocabulary.classes] == 1
        counts = np.bincount(column.codes, minlength=len(vocabulary.texts))
        codes = np.flatnonzero(spelled_once & (counts > 0))
        self._codes = dict(zip(arrow.take(vocabulary.texts, codes).to_pylist(), codes.tolist(), strict=True))
        self._order = np.argsort(column.codes, kind="stable")
        self._starts = np.append(0, np.cumsum(counts))

    def codes(self, given: Any, key: Key) -> list[int]:
        """Those of the given values. One that is not the column's only spelling of it needs matching."""
        items = given if nodes.is_list(given) else [given]
        values = list(dict.fromkeys("" if item is None else nodes.text(item, key) for item in items))
        codes = [self._codes.get(value, -1) for value in values]
        return codes if codes and -1 not in codes else _matched(self.column, Column.of("", values), key, self._exact)

    def runs(self, codes: list[int]) -> list[Array]:
        """The lines of each."""
        return [self._order[self._starts[code] : self._starts[code + 1]] for code in codes]


def _matched(column: Column, values: Column, key: Key, exact: bool | None) -> list[int]:
    if len(values.vocabulary.dates) == 2:  # typed as the table writes them
        values = Column(str(key[-1]), values.cells(), column.source)
    found = matching.match([column], [values], key, exact)
    unused = np.setdiff1d(np.flatnonzero(~values.empty), np.flatnonzero(np.bincount(found[found >= 0])))
    if len(unused) or not len(values):
        value = values.text(unused[0]) if len(values) else ""
        cause = f"no line of {column.source.file} has {column.name} {value!r}{matching.nearest(value, [column])}"
        raise InputError(cause, key)
    if len(hits := np.flatnonzero(np.bincount(column.codes[found >= 0]))) > len(values):
        matching.unified(column.take(np.flatnonzero(found >= 0)), exact)  # which may refuse
    return hits.tolist()
