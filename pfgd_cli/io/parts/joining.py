"""Parts side by side in one problem, with one copy of what they share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pfgd_cli.io.parts.entry import Entry
from pfgd_cli.io.parts.layout import Account, Parts, gathered, spans_of
from pfgd_cli.io.parts.names import Names, matching
from pfgd_cli.io.parts.piece import Piece
from pfgd_cli.model.errors import InputError, suggestion
from pfgd_cli.model.rounding import surely_crossed
from pfgd_cli.support.arrays import Array

Sides = Callable[[list[str]], tuple[Array, Array]]


@dataclass
class Sharing:
    variables: list[str]  # names or patterns
    rows: list[str]
    sides: Sides | None = None  # of the shared rows, given their names


@dataclass
class Placed:
    piece: Piece
    positions: Array  # of its copies among the parts


class _Places:
    """Where each variable, or each row, of each piece goes: the shared ones first, and then part after part."""

    def __init__(self, placed: Sequence[Placed], axis: str, patterns: list[str], parts: list[str]) -> None:
        own_names: list[Names] = [getattr(one.piece, axis) for one in placed]
        self.shared = _shared_names(own_names, patterns, axis)
        numbers = {name: number for number, name in enumerate(self.shared)}
        links = [np.array([numbers.get(name, -1) for name in names.bare.tolist()], int) for names in own_names]
        counts = np.zeros(len(parts), int)
        for one, link in zip(placed, links, strict=True):
            counts[one.positions] = (link < 0).sum()
        firsts = len(self.shared) + counts.cumsum() - counts
        self.size = len(self.shared) + int(counts.sum())
        self.maps = [  # for each piece, a row for each copy
            np.where(link < 0, firsts[one.positions, None] + (link < 0).cumsum() - 1, link)
            for one, link in zip(placed, links, strict=True)
        ]
        self.places = np.concatenate([places.reshape(-1) for places in self.maps])
        self.parts = np.concatenate(
            [one.positions.repeat(len(names)) for one, names in zip(placed, own_names, strict=True)]
        )
        self.names = self._names(placed, own_names, parts)

    def _names(self, placed: Sequence[Placed], own_names: list[Names], parts: list[str]) -> Names:
        names = Names(np.empty(self.size, object), np.zeros(self.size, np.int32), [""])
        for one, own, places in zip(placed, own_names, self.maps, strict=True):
            names.bare[places] = own.bare
            names.owner[places] = len(names.owners) + len(own.owners) * np.arange(len(places))[:, None] + own.owner
            below = [f".{owner}" if owner else "" for owner in own.owners]
            names.owners += [parts[position] + path for position in one.positions.tolist() for path in below]
        names.owner[: len(self.shared)] = 0
        return names

    def combined(self, values: Array, operation: np.ufunc, neutral: float) -> Array:
        found = np.full(self.size, neutral)
        operation.at(found, self.places, values)
        return found


def join(placed: Sequence[Placed], names: list[str], weights: Array, sharing: Sharing) -> tuple[Piece, Parts]:
    def whole(name: str) -> Array:
        return np.concatenate([getattr(one.piece, name) for one in placed])

    sign = _common_sign(placed, names)
    columns = _Places(placed, "variables", sharing.variables, names)
    rows = _Places(placed, "rows", sharing.rows, names)
    lower, upper = _tightest(whole("lower"), whole("upper"), columns, names)
    row_lower, row_upper = (rows.combined(whole(side), np.add, 0.0) for side in ("row_lower", "row_upper"))
    if sharing.sides:
        row_lower[: len(rows.shared)], row_upper[: len(rows.shared)] = sharing.sides(rows.shared)
    constants = np.empty(len(names))
    constants[np.concatenate([one.positions for one in placed])] = whole("constant")
    accounts = gathered(_accounts(placed, columns, rows))
    gamma = whole("gamma")
    piece = Piece(
        sign,
        columns.names,
        rows.names,
        np.concatenate([at[:, one.piece.entry_rows].ravel() for one, at in zip(placed, rows.maps, strict=True)]),
        np.concatenate([at[:, one.piece.entry_columns].ravel() for one, at in zip(placed, columns.maps, strict=True)]),
        whole("coefficients"),
        *(lower, upper, columns.combined(gamma * weights[columns.parts], np.add, 0.0)),
        *(row_lower, row_upper, np.array([weights @ constants])),
        [account.entry.weighted(weights[account.bearer]) for account in accounts],
    )
    costs = [account for account in accounts if account.entry.is_cost]
    if (penalized := gamma > 0).any():
        entry = Entry("f", {"type": "abs"}, columns.places[penalized], by_block={"weight": sign * gamma[penalized]})
        costs.append(Account(entry, columns.parts[penalized]))
    links = len(rows.shared), len(columns.shared)
    return piece, Parts(names, columns.names, rows.names, len(names), *links, costs, constants, _spans(rows.names))


def _spans(rows: Names) -> Array:
    """Each part with rows is a scenario, and those of a branch are numbered in a run. A shared row has none."""
    stops = np.cumsum(np.bincount(rows.owner) > 0)[rows.owner]
    is_shared = rows.owner == 0
    return spans_of(np.where(is_shared, stops.max(initial=0), stops - 1), np.where(is_shared, 0, stops))


def _accounts(placed: Sequence[Placed], columns: _Places, rows: _Places) -> list[Account]:
    accounts = []
    for one, column_map, row_map in zip(placed, columns.maps, rows.maps, strict=True):
        for entry in one.piece.entries:
            places = row_map if entry.group == "misfit" else column_map
            moved = replace(entry, index=places.reshape(-1)[entry.index])
            accounts.append(Account(moved, one.positions.repeat(entry.blocks // one.piece.copies)))
    return accounts


def _common_sign(placed: Sequence[Placed], names: list[str]) -> float:
    by_sign = {one.piece.sign: names[one.positions[0]] for one in reversed(placed)}
    if len(by_sign) > 1:
        cause = f"part {by_sign[1.0]!r} is minimized, and part {by_sign[-1.0]!r} maximized"
        raise InputError(f"{cause}; all parts need one sense", ("parts",))
    return placed[0].piece.sign


def _shared_names(own_names: Sequence[Names], patterns: list[str], axis: str) -> list[str]:
    """In the order of the patterns, and for each in that of the parts."""
    known = dict.fromkeys(name for names in own_names for name in names.bare.tolist()) if patterns else {}
    shared: list[str] = []
    for at, pattern in enumerate(patterns):
        found = matching(pattern, list(known)) if "*" in pattern else [pattern] * (pattern in known)
        if not found:
            cause = f"no part has a {axis.removesuffix('s')} {pattern!r}{suggestion(pattern, known)}"
            raise InputError(cause, (f"shared_{axis}", at))
        shared += found
    return list(dict.fromkeys(shared))


def _tightest(lowers: Array, uppers: Array, columns: _Places, names: list[str]) -> tuple[Array, Array]:
    lower = columns.combined(lowers, np.maximum, -np.inf)
    upper = columns.combined(uppers, np.minimum, np.inf)
    for column in np.flatnonzero(surely_crossed(lower, upper))[:1]:
        uses = np.flatnonzero(columns.places == column)
        raising, lowering = (names[columns.parts[uses[at]]] for at in (lowers[uses].argmax(), uppers[uses].argmin()))
        sides = f"at least {lower[column]:.15g} in part {raising!r}, and at most {upper[column]:.15g}"
        sides += f" in part {lowering!r}" * (lowering != raising)
        key = ("shared_variables",) if column < len(columns.shared) else ("parts",)
        raise InputError(f"the bounds of {columns.names.bare[column]!r} cross: it is {sides}", key)
    return lower, upper
