"""What each section of an MPS file says."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from pfgd_cli.io.programs.common import RELAX, and_more, last_bounds, numbered, require_uncrossed
from pfgd_cli.io.programs.mps.cards import Cards, lookup, shown
from pfgd_cli.model.errors import InputError
from pfgd_cli.model.rounding import crossed_by_rounding
from pfgd_cli.model.values import INFINITE
from pfgd_cli.support.arrays import Array

BOUND_TYPES = (b"LO", b"UP", b"FX", b"LI", b"UI", b"SC", b"FR", b"MI", b"PL", b"BV")  # the first six take a number
LO, UP, FX, LI, UI, SC, FR, MI, PL, BV = range(len(BOUND_TYPES))


def _codes(words: Array, known: tuple[bytes, ...]) -> Array:
    return lookup(words, {spelling: i for i, word in enumerate(known) for spelling in (word, word.lower())})


def _repeated(codes: Array) -> Array:
    """Which codes have occurred before."""
    repeated = np.ones(len(codes), bool)
    repeated[np.unique(codes, return_index=True)[1]] = False
    return repeated


class Model:
    """A file's content so far. Its rows still include the N rows."""

    def __init__(self, relax: bool) -> None:
        self.relax = relax
        self.warnings: list[str] = []
        self.rows: dict[bytes, int] = {}
        self.columns: dict[bytes, int] = {}
        self.row_types = np.zeros(0, "U1")
        self.entries: list[tuple[Array, Array, Array, Array]] = []  # rows, columns, values, lines
        self.marked: list[Array] = []  # the columns between integer markers
        self.in_markers = False
        self.used = np.zeros(0, bool)  # the columns that occur outside BOUNDS
        self.bounded: list[Array] = []  # the columns whose lower bound, and whose upper one, is not the default
        self.bound_lines = np.zeros(0)
        self.sides = self.ranges = np.zeros(0)  # as under RHS and RANGES
        self.set_names: dict[str, bytes] = {}  # of those two
        self.objective: int | None = None

    def read_rows(self, cards: Cards) -> None:
        cards.require(cards.count == 2, "a row's type and name")
        types, names = _codes(cards.field(0), (b"N", b"E", b"L", b"G")), cards.field(1)
        cards.require(types >= 0, "the row type N, E, L or G")
        before = len(self.rows)
        self.row_types = np.append(self.row_types, np.array(list("NELG"))[types])
        cards.refuse(numbered(names, self.rows) != before + np.arange(len(names)), "the row {!r} is repeated", 1)

    def read_columns(self, cards: Cards) -> None:
        cards.require((cards.count == 3) | (cards.count == 5), "a column, and one or two pairs of row and number")
        marker = cards.field(1) == b"'MARKER'"
        if b"MARKER" not in self.rows:
            marker |= cards.field(1) == b"MARKER"
        integer = self._between_markers(cards, marker)[~marker]
        cards = cards.take(~marker)
        if not len(names := cards.field(0)):
            return
        if not self.relax:
            cards.refuse(integer, "{!r} is marked integer: " + RELAX)
        starts = np.append(True, names[1:] != names[:-1])
        columns = numbered(names[starts], self.columns)[np.cumsum(starts) - 1]
        card, pairs = cards.pairs(1)
        rows = pairs.positions(self.rows, "row").astype(np.int32)
        self.entries.append((rows, columns[card], pairs.numbers(), pairs.line))
        self.marked.append(columns[integer])

    def _between_markers(self, cards: Cards, marker: Array) -> Array:
        markers = cards.take(marker)
        kinds = _codes(markers.field(2), (b"'INTEND'", b"'INTORG'", b"INTEND", b"INTORG"))
        markers.require(kinds >= 0, "the marker 'INTORG' or 'INTEND'")
        states = np.append(self.in_markers, kinds % 2 == 1)
        self.in_markers = bool(states[-1])
        return states[np.cumsum(marker)]

    def matrix(self) -> Any:
        if not self.entries:
            return sp.csc_array((len(self.rows), len(self.columns)))
        rows, columns, values, lines = map(np.concatenate, zip(*self.entries, strict=True))
        matrix = sp.csc_array((values, (rows, columns)), shape=(len(self.rows), len(self.columns)))
        if matrix.nnz < len(values):
            at = _repeated(columns * np.int64(len(self.rows)) + rows).argmax()
            row, column = shown(list(self.rows)[rows[at]]), self._column(columns[at])
            raise InputError(f"column {column!r} has a second entry in row {row!r}", ("COLUMNS",), line=int(lines[at]))
        return matrix

    def row_values(self, cards: Cards) -> Array:
        """The first set of RHS or RANGES, with NaN for the rows that it leaves out."""
        cards.require((cards.count >= 2) & (cards.count <= 5), "a set's name, and one or two pairs of row and number")
        card, pairs = cards.pairs(cards.count % 2)
        rows = pairs.positions(self.rows, "row")
        is_named = cards.count % 2 == 1
        if is_named.any():
            self.set_names[cards.section] = cards.field(0)[is_named.argmax()]
        kept = self._first_set(cards.take(card), is_named[card], 0, rows)
        pairs, rows = pairs.take(kept), rows[kept]
        given = pairs.numbers(may_be_infinite=True)
        values = np.full(len(self.rows), np.nan)
        values[rows[::-1]] = given[::-1]
        pairs.refuse(values[rows] != given, "the row {!r} has a second, different value")
        return np.where(abs(values) >= INFINITE, np.copysign(np.inf, values), values)

    def _first_set(self, cards: Cards, named: Array, position: int, places: Array) -> Array:
        """Which entries count. A later set is an alternative, but one with places of its own may be a misspelling."""
        names = cards.field(position)
        if not named.any() or (kept := ~named | (names == names[named][:1])).all():
            return np.ones(len(named), bool)
        first = shown(names[named][0])
        if (own := ~np.isin(places, places[kept])).any():
            cause = f"the set {shown(names[own][0])!r} may add to {first!r}, or be an alternative to it"
            raise cards.error(own, f"{cause}; give them one name, or remove one")
        self.warnings.append(f"line {cards.line[~kept][0]}: only the first {cards.section} set, {first!r}, counts")
        return kept

    def bounds(self, cards: Cards, row_sides: list[Array]) -> tuple[Array, Array]:
        cards.require((cards.count >= 2) & (cards.count <= 4), "a bound's type, a set's name, a column and a number")
        kinds = _codes(cards.field(0), BOUND_TYPES)
        cards.require(kinds >= 0, f"one of the bound types {shown(b', '.join(BOUND_TYPES))}")
        named, unclear = cards.count == 4, cards.count == 3  # as in "FR set x" and "UP x 5"
        second, third = (lookup(cards.take(unclear).field(i), self.columns) >= 0 for i in (1, 2))
        named[unclear] = np.where(kinds[unclear] > SC, third | ~second, third & ~second)
        columns = numbered(cards.field(1 + named), self.columns)  # one with no cost and no row may be new
        kept = self._first_set(cards, named, 1, columns.astype(np.int64) * len(BOUND_TYPES) + kinds)
        cards, kinds, named, columns = cards.take(kept), kinds[kept], named[kept], columns[kept]
        if not self.columns:
            raise InputError("the file has no columns")
        valued = kinds <= SC
        cards.require(~valued | (cards.count == 3 + named), "a number after the column")
        if not self.relax and (whole := np.isin(kinds, (LI, UI, SC, BV))).any():
            at = whole.argmax()
            cause = f"{shown(cards.field(1 + named)[at])!r} has a bound of type {shown(BOUND_TYPES[kinds[at]])}"
            raise cards.error(whole, f"{cause}: {RELAX}")
        values = np.zeros(len(kinds))
        values[valued] = cards.take(valued).numbers(may_be_infinite=True)
        return self._applied(kinds, columns, values, cards.line, row_sides)

    def _column(self, j: Any) -> str:
        return shown(list(self.columns)[j])

    def _applied(
        self, kinds: Array, columns: Array, values: Array, lines: Array, row_sides: list[Array]
    ) -> tuple[Array, Array]:
        def side(setters: tuple[int, ...], of_binary: float, far: float) -> Array:
            own = np.isin(kinds, setters)
            given = np.select([kinds == BV, kinds > SC], [of_binary, far], values)[own]
            is_firm = (kinds[own] <= SC) & (abs(given) < INFINITE)
            return last_bounds(len(self.columns), columns[own], given, lines[own], is_firm, self._column)

        lower = side((LO, FX, LI, FR, MI, BV), 0.0, -np.inf)
        upper = side((UP, FX, UI, SC, FR, PL, BV), 1.0, np.inf)
        self.bound_lines = last_line = np.zeros(len(self.columns), int)
        last_line[columns] = lines
        self.bounded = [~np.isnan(lower) & (lower != 0), upper < INFINITE]
        is_rounded_zero = crossed_by_rounding(np.zeros(len(upper)), upper, [lower, upper, *row_sides])
        if (negative := np.isnan(lower) & (upper < 0) & ~is_rounded_zero).any():
            cause = (
                f"{self._column(negative.argmax())!r} has a negative upper bound and no lower one, which is set to -inf"
            )
            self.warnings.append(f"line {int(last_line[negative][0])}: {cause}{and_more(negative.sum() - 1)}")
        binary = np.zeros(len(self.columns), bool)
        for marked in self.marked:
            binary[marked] = True
        if (binary := binary & (last_line == 0)).any():
            self.warnings.append(f"integer columns with no bounds are taken to lie in [0, 1]: {binary.sum()} of them")
        lower = np.where(np.isnan(lower), np.where(negative, -np.inf, 0.0), lower)
        upper = np.where(np.isnan(upper), np.where(binary, 1.0, np.inf), upper)
        semicontinuous = columns[kinds == SC]
        lower[semicontinuous] = np.minimum(lower[semicontinuous], 0)
        require_uncrossed(lower, upper, last_line, lambda j: f"the bounds of {self._column(j)!r}", ("BOUNDS",))
        return lower, upper

    def hessian(self, cards: Cards) -> Any:
        """QUADOBJ lists one triangle, QMATRIX both, and QSECTION either."""
        cards.require((cards.count == 3) | (cards.count == 5), "two columns and a number")
        card, pairs = cards.pairs(1)
        size = len(self.columns)
        i = cards.positions(self.columns, "column")[card]
        j = pairs.positions(self.columns, "column")
        values = pairs.numbers()
        Q = sp.csc_array((values, (i, j)), shape=(size, size))
        again = _repeated(np.minimum(i, j) * size + np.maximum(i, j))
        if cards.section == "QUADOBJ" or cards.section == "QSECTION" and not again.any():
            pairs.refuse(again, "this entry is repeated; QUADOBJ lists one triangle of Q, and QMATRIX both")
            return sp.csc_array(Q + (Q - sp.diags_array(Q.diagonal())).T)
        pairs.refuse(_repeated(i * size + j), "this entry is repeated")
        if len(values):
            cause = "this entry has no equal across the diagonal; QMATRIX lists both triangles of Q, and QUADOBJ one"
            pairs.refuse(~np.isclose(Q[j, i], values, rtol=1e-9, atol=0), cause)
        return Q
