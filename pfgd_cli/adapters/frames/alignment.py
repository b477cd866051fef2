"""Matching labels with the names of the variables or the rows."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from pfgd_cli.adapters.frames.kinds import Labels
from pfgd_cli.arrays import Array
from pfgd_cli.model.errors import InputError, Key, suggestion


class Alignment:
    """The labels of the variables or the rows: their names, or else those of the first array that covers each."""

    def __init__(self, noun: str, size: int | None, names: Any = None, exact: bool = False) -> None:
        self.noun = noun
        self.size = size if names is None else len(names)
        self.is_named = names is not None
        self.lines: Labels | None = None  # the index of the frame whose lines they are
        self._reordered: Key | None = None  # of an array in another order than the one that gave the names
        self._unlabelled: list[tuple[Key, Any]] = []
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

    def note_unlabelled(self, array: Any, key: Key) -> None:
        """Its last index runs along the variables or the rows."""
        if not self.is_named and (isinstance(array, list | tuple | np.ndarray) or sp.issparse(array)):
            self._unlabelled.append((key, array))

    def doubt(self) -> str | None:
        """Where labels come in different orders, nothing says which of them an array without labels follows."""
        if self._reordered is None or self._known is None:
            return None
        for key, array in self._unlabelled:
            if _varies_along_last_index(array):
                first = ", ".join(map(str, self._known[:3]))
                other = ".".join(map(str, self._reordered))
                cause = (
                    f"has no labels, and is taken in the order {first}, …, though {other} "
                    f"came in another; give it labels, or give {self.noun}_names"
                )
                return str(InputError(cause, key))
        return None

    def order(self, labels: Labels | None, picked: Array | None, key: Key, spare_allowed: bool = False) -> Array | None:
        """Where each picked one stands among the labels; None if an array is to be taken as it stands."""
        if labels is None or labels.are_default and not self._is_shuffled(labels):
            return None
        if picked is None and self._in_order is not None and labels.equals(self._in_order):
            return None
        self.size = len(labels) if self.size is None else self.size
        chosen = slice(None) if picked is None else picked
        if self.lines is not None and len(self.lines) == self.size and self._are_of_the_lines(labels):
            return self._matched(np.array(self.lines.texts, object), chosen, labels, key, spare_allowed)
        if self.known is None:
            self._known = np.full(self.size, None, object)
        assert self._known is not None
        if not self.is_named and (blank := np.equal(self._known[chosen], np.array(None))).any():
            if len(labels) != len(blank):
                return None  # its length is refused later
            self._adopt(labels, np.arange(self.size)[chosen], blank)
        order = self._matched(self._known, chosen, labels, key, spare_allowed)
        if order is None and picked is None:
            self._in_order = labels
        if order is not None and not self.is_named:
            self._reordered = self._reordered or key
        return order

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
        if wanted == labels.texts:
            return None
        places = dict(zip(labels.texts, range(len(labels)), strict=True))
        if len(places) < len(labels):
            repeated = next(text for i, text in enumerate(labels.texts) if places[text] != i)
            raise InputError(f"the label {repeated!r} occurs more than once", key)
        order = np.array([places.get(name, -1) for name in wanted], int)
        if (order < 0).any():
            order = self._matched_loosely(list(map(str, wanted)), labels, key)
        if (order < 0).all() and _is_left_by_a_filter(labels, wanted):
            return None
        uses = np.bincount(order[order >= 0], minlength=len(labels))
        spare = [labels.texts[i] for i in np.flatnonzero(uses == 0)]
        if (order < 0).any():
            name = wanted[order.argmin()]
            near = suggestion(name, spare)
            hint = near if "did you mean" in near else f"; {spare[0]!r} matches nothing" if spare else ""
            raise InputError(f"has no label for {self.noun} {name!r}{hint}; pass a plain array to go by position", key)
        if uses.max(initial=0) > 1:
            raise InputError(f"the label {labels.texts[uses.argmax()]!r} matches more than one {self.noun}", key)
        if spare and not spare_allowed and (strangers := set(spare).difference(known)):
            raise InputError(f"no {self.noun} is named {next(text for text in spare if text in strangers)!r}", key)
        return order

    def _matched_loosely(self, wanted: list[str], labels: Labels, key: Key) -> Array:
        """As the keys of files are: in any letter case, and any spelling of a number or a date."""
        from pfgd_cli.formats.cells.column import Column
        from pfgd_cli.formats.tables import matching

        return matching.match([Column.of("name", wanted)], [Column.of("label", labels.texts)], key, self._exact)


def _varies_along_last_index(array: Any) -> bool:
    if sp.issparse(array):
        matrix = sp.coo_array(array)
        return bool((matrix.max(axis=-1) - matrix.min(axis=-1)).sum())
    entries = np.atleast_1d(array if isinstance(array, np.ndarray) else np.array(array, object))
    return bool((entries != entries[..., :1]).any())


def _is_left_by_a_filter(labels: Labels, names: list[Any]) -> bool:
    """A default index with gaps is no label either, unless the names are numbers too."""
    if not labels.are_line_numbers or not labels.given.is_monotonic_increasing:
        return False
    return not any(str(name).isdecimal() for name in names)
