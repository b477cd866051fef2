"""Each rank joins only its own parts. What those have in common goes to the first, and all learn every row's sides."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pfgd_cli.io.parts.entry import Entry, by_likeness, concatenated
from pfgd_cli.io.parts.layout import Account, Parts, spans_of
from pfgd_cli.io.parts.names import Names
from pfgd_cli.io.parts.piece import Piece
from pfgd_cli.io.sharded.cutting import Cut
from pfgd_cli.model.problem import ProblemData
from pfgd_cli.model.result import ResultData
from pfgd_cli.support.arrays import Array
from pfgd_cli.support.parallel.communicator import Communicator


def obstacle(piece: Piece) -> str | None:
    """These are numbered or named through the whole problem, which no rank sees."""
    if any(entry.sizes is not None for entry in piece.entries):
        return "sets or block terms"
    return "named terms" if any("name" in entry.common for entry in piece.entries) else None


def common_ground(piece: Piece) -> tuple[float, list[str], list[str]]:
    """What must be alike on all ranks: the sense, and the shared names."""
    variables, rows = (names.bare[names.owner == 0].tolist() for names in (piece.variables, piece.rows))
    return piece.sign, variables, rows


@dataclass
class RankParts:
    """A rank's parts. Their accounts are on the shared variables and then its own, and on the rows of the whole."""

    own: Parts
    comm: Communicator

    @property
    def linking_columns(self) -> int:
        return 0 if self.comm.rank else self.own.linking_columns

    @property
    def variables(self) -> Names:
        return self.own.variables

    def complete(self, result: ResultData, data: ProblemData, x: Array | None) -> None:
        """All ranks call this together, each with its entries of x."""
        if x is not None:
            shared = self.comm.gather(x[: self.linking_columns])[0]
            x = np.append(shared, x) if self.comm.rank else x
        self.own.complete(result, data, x)
        if result.parts:
            result.parts = {name: value for own in self.comm.gather(result.parts) for name, value in own.items()}


def rank_cut(piece: Piece, parts: Parts, comm: Communicator) -> tuple[Cut, RankParts]:
    """From each rank's joined parts. The sides of a shared row are the sums of the ranks'."""
    shared, top = parts.linking_columns, int(np.count_nonzero(piece.rows.owner == 0))
    sizes = np.array(comm.gather((len(piece.variables) - shared, len(piece.rows) - top)))
    columns_before, rows_before = sizes[: comm.rank].sum(axis=0)
    places = np.arange(len(piece.rows))
    places[top:] += rows_before

    def in_whole(entry: Entry) -> Entry:
        return replace(entry, index=places[entry.index]) if entry.group == "misfit" else entry

    piece = replace(piece, entry_rows=places[piece.entry_rows], entries=list(map(in_whole, piece.entries)))
    piece = _with_all_rows(_with_shared_on_first(piece, shared, comm), top, comm)
    accounts = [Account(in_whole(account.entry), account.bearer) for account in parts.accounts]
    first = int(shared + columns_before) if comm.rank else 0
    cut = Cut(piece.keys(), first, {}, _all_spans(parts.spans, top, comm))
    return cut, RankParts(replace(parts, accounts=accounts), comm)


def _with_shared_on_first(piece: Piece, shared: int, comm: Communicator) -> Piece:
    costs = [entry for entry in piece.entries if entry.group == "f"]
    misfits = [entry for entry in piece.entries if entry.group == "misfit"]
    rowless = replace(piece, rows=Names.unowned([]), row_lower=np.zeros(0), row_upper=np.zeros(0))
    given = _on_columns(rowless, costs, slice(0, shared)) if comm.rank else None
    received: list[Any] = comm.exchange([given, *[None] * (comm.size - 1)])
    if comm.rank:
        piece = _on_columns(piece, costs, slice(shared, len(piece.variables)))
    else:
        piece = _merged(replace(piece, entries=costs), received[1:], shared)
    entries = [*piece.entries, *(entry for own in comm.gather(misfits) for entry in own)]
    alike = (concatenated([entries[at] for at in group]) for group in by_likeness(entries))
    return replace(piece, entries=list(alike))


def _on_columns(piece: Piece, costs: Sequence[Entry], columns: slice) -> Piece:
    def inside(index: Array) -> Array:
        return np.flatnonzero((index >= columns.start) & (index < columns.stop))

    kept, names = inside(piece.entry_columns), piece.variables
    taken = (entry.take(inside(entry.index)) for entry in costs)
    return replace(
        piece,
        variables=Names(names.bare[columns], names.owner[columns], names.owners),
        entry_rows=piece.entry_rows[kept],
        entry_columns=piece.entry_columns[kept] - columns.start,
        coefficients=piece.coefficients[kept],
        lower=piece.lower[columns],
        upper=piece.upper[columns],
        gamma=piece.gamma[columns],
        entries=[replace(entry, index=entry.index - columns.start) for entry in taken if entry.blocks],
    )


def _merged(piece: Piece, others: Sequence[Piece], shared: int) -> Piece:
    """With the others' entries, costs and bounds on its first columns."""
    lower, upper, gamma = piece.lower.copy(), piece.upper.copy(), piece.gamma.copy()
    for other in others:
        np.maximum(lower[:shared], other.lower, out=lower[:shared])
        np.minimum(upper[:shared], other.upper, out=upper[:shared])
        gamma[:shared] += other.gamma
    every = [piece, *others]
    of_A: dict[str, Any] = {
        name: np.concatenate([getattr(one, name) for one in every])
        for name in ("entry_rows", "entry_columns", "coefficients")
    }
    entries = [entry for one in every for entry in one.entries]
    return replace(piece, **of_A, lower=lower, upper=upper, gamma=gamma, entries=entries)


def _with_all_rows(piece: Piece, top: int, comm: Communicator) -> Piece:
    own = piece.rows, piece.row_lower, piece.row_upper, piece.constant
    names, lowers, uppers, constants = zip(*comm.gather(own), strict=True)

    def joined(arrays: Sequence[Array], first: Array) -> Array:
        return np.concatenate([first, *(array[top:] for array in arrays)])

    firsts = np.cumsum([0, *(len(one.owners) for one in names[:-1])])
    rows = Names(
        joined([one.bare for one in names], names[0].bare[:top]),
        joined([one.owner + first for one, first in zip(names, firsts, strict=True)], names[0].owner[:top]),
        [owner for one in names for owner in one.owners],
    )
    lower, upper = (joined(sides, np.sum([side[:top] for side in sides], axis=0)) for sides in (lowers, uppers))
    return replace(piece, rows=rows, row_lower=lower, row_upper=upper, constant=np.sum(constants, axis=0))


def _all_spans(spans: Array, top: int, comm: Communicator) -> Array:
    """A row at the top belongs to all scenarios, or to none."""
    every = comm.gather(spans)
    ends = np.cumsum([0, *(own[1].max() for own in every)])
    of_all = spans[0, :top] < spans[1, :top]
    first = np.array([~of_all, of_all]) * ends[-1]
    return spans_of(*np.hstack([first, *(own[:, top:-1] + end for own, end in zip(every, ends, strict=False))]))
