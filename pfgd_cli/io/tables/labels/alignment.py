"""Which labels name the variables or the rows, and the order of the other arrays, for files and frames alike."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from pfgd_cli.io.tables.compiler.nodes import is_list
from pfgd_cli.model.errors import InputError, Key
from pfgd_cli.support.arrays import Array


@dataclass
class Labels:
    """Those along one side of an array."""

    given: Any
    file: str | None = None
    are_line_numbers: bool = False  # an index without a name, perhaps filtered or sorted
    are_default: bool = False  # made up by the writer, where the user gave none
    are_optional: bool = False  # they may be a comment, or describe one number that is meant for all

    def __len__(self) -> int:
        return len(self.given)

    @cached_property
    def texts(self) -> list[str]:
        return self.given

    def equals(self, other: "Labels") -> bool:
        return self.texts == other.texts


class Alignment:
    """The labels of the variables or the rows: their names, or else those of the first array that covers each."""

    def __init__(self, noun: str, size: int | None, names: Any = None, exact: bool = False) -> None:
        names = names if is_list(names) else None  # anything else is refused later
        self.noun = noun
        self.size = size if names is None else len(names)
        self.is_named = names is not None
        self.lines: Labels | None = None  # the index of the frame whose lines they are
        self._reordered: Key | None = None  # of an array in another order than the one that gave the names
        self._unlabelled: list[tuple[Key, Any, Labels | None]] = []
        self._default: Labels | None = None  # the last default index
        self._given = names
        self._known: Array | None = None  # a text or None for each
        self._exact = exact
        self._in_order: Labels | None = None  # the last that needed no matching, as other columns of its frame do not

    @property
    def known(self) -> Array | None:
        if self._known is None and self._given is not None:
            self._known = np.array(list(map(str, self._given)), object)
        return self._known

    def take_names(self, names: Any) -> None:
        self.size = len(names)
        self.is_named = True
        self._given = names
        self._known = None
        self._in_order = None

    def found_names(self) -> list[str] | None:
        """Those that labels gave, if they name each one once."""
        if self.is_named or self._known is None:
            return None
        names = self._known.tolist()
        return names if len(distinct := set(names)) == len(names) and None not in distinct else None

    def resume(self, known: Array | None) -> None:
        """With the labels that an earlier problem's arrays had, though they did not make names."""
        if not self.is_named and known is not None and len(known) == self.size:
            self._known = known.copy()

    def note_unlabelled(self, array: Any, key: Key, default: Labels | None = None) -> None:
        """Its last index runs along the variables or the rows. It may have a default index."""
        if not self.is_named and (isinstance(array, list | tuple | np.ndarray) or sp.issparse(array)):
            self._unlabelled.append((key, array, default))

    def require_one_order(self) -> None:
        """Where labels come in different orders, nothing says which of them an array without labels follows."""
        if self._reordered is None or self._known is None:
            return
        for key, array, default in self._unlabelled:
            if not (default and self._is_shuffled(default)) and _varies_along_last_index(array):
                first = ", ".join(map(str, self._known[:3]))
                other = ".".join(map(str, self._reordered))
                cause = (
                    f"has no labels, and may be in the order {first}, … or in that of {other}; "
                    f"give it labels, or give {self.noun}_names"
                )
                raise InputError(cause, key)

    def order(self, labels: Labels | None, picked: Array | None, key: Key, spare_allowed: bool = False) -> Array | None:
        """Where each picked one stands among the labels; None if an array is to be taken as it stands."""
        if labels is not None and labels.file:
            labels = self._heeded(labels, key)
        if labels is None or labels.are_default and not self._is_shuffled(labels):
            self._default = labels or self._default
            return None
        if picked is None and self._in_order is not None and labels.equals(self._in_order):
            return None
        self.size = len(labels) if self.size is None else self.size
        chosen = slice(None) if picked is None else picked
        if self.lines is not None and len(self.lines) == self.size and self._are_of_the_lines(labels):
            return self._matched(np.array(self.lines.texts, object), chosen, labels, key, spare_allowed)
        if self.known is None:
            is_sorted_default = self._default and picked is None and sorted(self._default.texts) == sorted(labels.texts)
            self._known = np.array(
                self._default.texts if self._default and is_sorted_default else [None] * self.size, object
            )
        assert self._known is not None
        if not self.is_named and (blank := np.equal(self._known[chosen], np.array(None))).any():
            if len(labels) != len(blank):
                return None  # its length is refused later
            self._adopt(labels, np.arange(self.size) if picked is None else picked, blank)
        order = self._matched(self._known, chosen, labels, key, spare_allowed)
        if order is None and picked is None:
            self._in_order = labels
        if order is not None and not self.is_named:
            self._reordered = self._reordered or key
        return order

    def _heeded(self, labels: Labels, key: Key) -> Labels | None:
        """Optional labels, and R's 1, 2, …, count if they hold a name. pandas's 0, 1, … do not, as in a frame."""
        if not labels.are_optional and not labels.are_default:
            return labels
        names = [] if self.known is None else [str(name).casefold() for name in self.known]
        if set(names).isdisjoint(map(str.casefold, labels.texts)):
            return None if labels.are_optional else labels
        if labels.texts[0] != "0":
            return replace(labels, are_default=False)
        if self.is_named and names != labels.texts and set(names) == set(labels.texts):
            cause = "the labels 0, 1, … may be the names, or only count the lines"
            raise InputError(f"{cause}; add `key` and `column`, or `by_position: true`", key, labels.file)
        return labels

    def _is_shuffled(self, default: Labels) -> bool:
        """Whether the labels so far are this default index, sorted. pandas would align the two."""
        return not self.is_named and self._known is not None and set(self._known) == set(default.texts)

    def _are_of_the_lines(self, labels: Labels) -> bool:
        assert self.lines is not None
        if labels.equals(self.lines):
            return True
        are_names = self.is_named and self.known is not None and set(labels.texts) <= set(self.known)
        is_same_kind = labels.are_line_numbers or not self.lines.are_line_numbers
        return is_same_kind and not are_names and set(labels.texts) <= set(self.lines.texts)

    def _adopt(self, labels: Labels, places: Array, blank: Array) -> None:
        """Those without a label take, in order, the ones that the others do not have."""
        assert self._known is not None
        taken = set(self._known[places[~blank]])
        new = [text for text in labels.texts if text not in taken] if taken else labels.texts
        if len(new) == blank.sum():
            self._known[places[blank]] = new

    def _matched(self, known: Array, chosen: Any, labels: Labels, key: Key, spare_allowed: bool) -> Array | None:
        wanted = known[chosen].tolist()
        if wanted == labels.texts or _is_left_by_a_filter(labels, wanted):
            return None
        from pfgd_cli.io.tables.cells import arrow
        from pfgd_cli.io.tables.cells.column import Column, Source
        from pfgd_cli.io.tables.labels import matching

        names = Column.of("", list(map(str, wanted)))
        offered = Column("", arrow.texts(labels.texts), Source(labels.file, separator=None))
        others = None if spare_allowed else list(map(str, known))
        advice = "`by_position: true` beside `file` goes" if labels.file else "pass a plain array to go"
        order = matching.order_of(names, offered, self.noun, key, self._exact, others, f" ({advice} by position)")
        return None if np.array_equal(order, np.arange(len(labels))) else order


def _varies_along_last_index(array: Any) -> bool:
    if sp.issparse(array):
        matrix = sp.coo_array(array)
        return bool((matrix.max(axis=-1) - matrix.min(axis=-1)).sum())
    entries = np.atleast_1d(array if isinstance(array, np.ndarray) else np.array(array, object))
    return bool((entries != entries[..., :1]).any())


def _is_left_by_a_filter(labels: Labels, names: list[Any]) -> bool:
    """A default index with gaps is no label either, unless the names are numbers too."""
    if not labels.are_line_numbers or any(str(name).isdecimal() for name in names):
        return False
    return bool((np.diff(np.array(labels.texts).astype(np.int64)) >= 0).all())
