"""Grouping cells by their keys, and matching the keys of one table with another's."""

from collections.abc import Collection, Sequence
from copy import copy

import numpy as np
import pyarrow.compute as pc

from pfgd_cli.io.tables.cells import arrow
from pfgd_cli.io.tables.cells.arrow import Texts
from pfgd_cli.io.tables.cells.column import Column
from pfgd_cli.model.errors import InputError, Key, suggestion
from pfgd_cli.support.arrays import Array

Keys = Sequence[Column]  # equally long columns: a key is one cell of each


def joined(keys: Keys) -> Texts:
    return keys[0].cells() if len(keys) == 1 else arrow.join([column.cells() for column in keys])


def spelled(keys: Keys, position: int) -> str:
    return ",".join(column.text(position) for column in keys)


def nearest(text: str, keys: Keys) -> str:
    return suggestion(text, filter(None, pc.unique(joined(keys))[:20_000].to_pylist()))


def unmatched(text: str, keys: Keys, spare: Array) -> str:
    """The end of a message about a key that was not found, given the keys that were left over."""
    hint = nearest(text, [column.take(spare) for column in keys])
    return hint if "did you mean" in hint or not len(spare) else f"; {spelled(keys, spare[0])!r} matches nothing"


def unified(column: Column, exact: bool | None) -> Column:
    """The column with each key in its commonest spelling, so that north and North make one group.

    `exact` is what the problem says: True keeps them apart, False joins them, and None refuses to choose.
    """
    if exact:
        return column
    texts, classes = column.vocabulary.texts, column.vocabulary.classes
    if classes.max(initial=-1) + 1 == len(texts):
        return column
    counts = np.bincount(column.codes, minlength=len(texts))
    order = np.lexsort((arrow.to_numpy(pc.rank(texts)), -counts, classes))
    result = copy(column)
    result.codes = order[arrow.firsts(classes[order])][classes][column.codes]
    plain = arrow.encode(pc.utf8_normalize(texts, "NFD"))[0]  # an accent is the same however it is encoded
    if exact is None and (changed := plain[result.codes] != plain[column.codes]).any():
        at = int(changed.argmax())
        cause = f"{column.text(at)!r} and {result.text(at)!r} may be two keys or one"
        raise column.error(at, f"{cause}; say `exact_keys: true` or `exact_keys: false` under `table`", ())
    return result


def _first_repeat(*parts: Array) -> tuple[int, int] | None:
    """The first position whose codes all occurred together before, and where they did."""
    codes = arrow.combine(parts)
    if not (repeated := codes != np.arange(len(codes))).any():
        return None
    at = int(repeated.argmax())
    return at, int(codes[at])


def require_distinct(keys: Keys, noun: str, key: Key, advice: str = "") -> None:
    if repeat := _first_repeat(*(column.codes for column in keys)):
        at, before = repeat
        first = f" (first on line {keys[0].lines[before]})" if keys[0].source.file else ""
        raise keys[0].error(at, f"the {noun} {spelled(keys, at)!r} occurs twice{first}{advice}", key)


def tells_spellings_apart(keys: Keys) -> bool:
    """Whether two keys differ in nothing but their spelling, which then must matter."""
    return _first_repeat(*(column.vocabulary.classes[column.codes] for column in keys)) is not None


def match(wanted: Keys, offered: Keys, key: Key, exact: bool | None) -> Array:
    """For each wanted key, its position among the offered ones, or -1. Those must be distinct."""
    require_distinct(offered, "key", key)
    found = _positions(wanted, offered, loosely=False)
    if exact or (found >= 0).all() or tells_spellings_apart(offered):
        return found
    found = np.where(found >= 0, found, _positions(wanted, offered, loosely=True))
    if (found < 0).any():
        for ours, theirs in zip(wanted, offered, strict=True):
            _check_dates(ours, theirs, key)
            _check_dates(theirs, ours, key)
    return found


def spare_of(found: Array, count: int) -> Array:
    """The positions among `count` offered keys that nothing matched."""
    return np.flatnonzero(np.bincount(found[found >= 0], minlength=count) == 0)


def order_of(
    names: Column,
    labels: Column,
    noun: str,
    key: Key,
    exact: bool | None,
    others: Collection[str] | None,
    advice: str = "",
) -> Array:
    """Where each name stands among the labels of an array, from a file or a frame alike.

    A label that is left over must be among the `others`. None allows any.
    """
    if repeat := _first_repeat(labels.codes):
        raise labels.error(repeat[0], f"the label {labels.text(repeat[0])!r} occurs more than once{advice}", key)
    found = match([names], [labels], key, exact)
    spare = spare_of(found, len(labels))
    if (found < 0).any():
        name = names.text(int(found.argmin()))
        cause = f"has no label for {noun} {name!r}{unmatched(name, [labels], spare)}{advice}"
        raise InputError(cause, key, labels.source.file)
    if repeat := _first_repeat(found):
        both = " and ".join(repr(names.text(at)) for at in repeat)
        raise InputError(f"one label matches more than one {noun}: {both}", key, labels.source.file)
    if others is not None and len(spare):
        unclaimed = Column.of("", list(set(others).difference(names.cells().to_pylist())))
        strangers = spare[spare_of(match([unclaimed], [labels.take(spare)], key, exact), len(spare))]
        if len(strangers):
            raise labels.error(strangers[0], f"no {noun} is named {labels.text(strangers[0])!r}", key)
    return found


def _check_dates(column: Column, other: Column, key: Key) -> None:
    """Refuse a column that cannot be compared with the other's dates."""
    if len(other.vocabulary.dates) == 1 and len(column):
        if len(column.vocabulary.dates) == 2:
            raise column.ambiguous_dates(key)
        if arrow.matches(column.vocabulary.texts, r"\d{5}([.,]\d+)?").all():
            cause = f"{column.text(0)!r} looks like a spreadsheet's number for a date; format the cells as dates"
            raise column.error(0, cause, key)


def _positions(wanted: Keys, offered: Keys, loosely: bool) -> Array:
    codes = []
    for ours, theirs in zip(wanted, offered, strict=True):
        here, there = (column.vocabulary.loose if loosely else column.vocabulary.texts for column in (ours, theirs))
        own = arrow.positions_in(there, there)[theirs.codes] if loosely else theirs.codes
        codes.append(np.concatenate([own, arrow.positions_in(here, there)[ours.codes]]))
    count = len(offered[0])
    found = arrow.combine(codes)[count:]
    return np.where(found < count, found, -1)


def first_disagreement(values: Array, groups: Array, firsts: Array) -> tuple[int, int] | None:
    """The first position whose value differs from its group's first, and that one's position."""
    if not (differs := values != values[firsts][groups]).any():
        return None
    at = int(differs.argmax())
    return at, int(firsts[groups[at]])


def as_one(keys: Keys) -> Column:
    """The keys as one column, with their parts joined by commas."""
    if len(keys) == 1:
        return keys[0]
    return Column(",".join(column.name for column in keys), joined(keys), keys[0].source, keys[0].lines)
