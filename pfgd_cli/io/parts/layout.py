"""What a flat problem keeps of its parts, so that its results can be told by part."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pfgd_cli.io.parts.entry import Entry, by_likeness, concatenated
from pfgd_cli.io.parts.names import Names
from pfgd_cli.model.entries import kind_of, read_blocks, read_term
from pfgd_cli.model.problem import ProblemData
from pfgd_cli.model.result import ResultData
from pfgd_cli.model.sets import BLOCK_TERMS
from pfgd_cli.model.terms import MISFITS, SCALAR_TERMS
from pfgd_cli.model.values import Axis
from pfgd_cli.support.arrays import Array

SAME_OBJECTIVE = 1e-8  # of the largest part's: how far a stored one may be from what x gives


@dataclass
class Account:
    """Unweighted costs on the flat problem's variables or rows, and who bears that of each block."""

    entry: Entry
    bearer: Array


@dataclass
class Parts:
    names: list[str]
    variables: Names
    rows: Names
    blocks: int  # that are left once the links are taken out
    linking_rows: int  # they come first
    linking_columns: int  # likewise
    accounts: list[Account]
    constants: Array  # by bearer
    spans: Array  # as `spans_of` gives them
    paths: Array | None = None  # where the bearers are the nodes of a tree: those of each part, a row for each stage
    remark: str = ""  # for the message of a result

    def objectives(self, data: ProblemData, x: Array, activity: Array) -> dict[str, float]:
        """Each part's own, unweighted. Of `data` only the sense and the rows count."""
        residuals = activity - np.clip(activity, *data.residual_sides())
        totals = self.constants.copy()
        with np.errstate(all="ignore"):
            for account in self.accounts:
                values = [_block_values(entry, data, x, residuals) for entry in account.entry.uses()]
                totals += np.bincount(account.bearer, np.concatenate(values), len(totals))
        totals = totals if self.paths is None else totals[self.paths].sum(axis=0)
        return dict(zip(self.names, (totals + 0.0).tolist(), strict=True))

    def complete(self, result: ResultData, data: ProblemData, x: Array | None) -> None:
        """Adds to a result what it says of the parts."""
        if x is not None and result.objective is not None and result.row_activity is not None:
            result.parts = self.objectives(data, x, result.row_activity)
        result.message = "; ".join(filter(None, [result.message, self.remark]))

    def misstated(self, result: ResultData, data: ProblemData) -> str | None:
        """A part whose objective a stored solution has wrong."""
        if not result.parts or result.x is None or result.row_activity is None:
            return None
        computed = self.objectives(data, result.x, result.row_activity)
        ours = np.array([computed.get(name, np.nan) for name in result.parts])
        stated = np.array(list(result.parts.values()), float)
        floor = SAME_OBJECTIVE * abs(ours[np.isfinite(ours)]).max(initial=0)
        agrees = np.isclose(stated, ours, SAME_OBJECTIVE, floor) | np.isinf(ours) & np.isnan(stated)
        return None if agrees.all() else list(result.parts)[agrees.argmin()]


def spans_of(firsts: Array, stops: Array) -> Array:
    """The scenarios of each row, from the first up to the stop. A last, empty span serves any rows that are added."""
    return np.array([np.append(firsts, stops.max(initial=0)), np.append(stops, 0)], np.int32)


def gathered(accounts: Sequence[Account]) -> list[Account]:
    """One for all that are alike."""
    groups = ([accounts[at] for at in group] for group in by_likeness(account.entry for account in accounts))
    return [
        Account(concatenated([one.entry for one in alike]), np.concatenate([one.bearer for one in alike]))
        for alike in groups
    ]


def _block_values(entry: Entry, data: ProblemData, x: Array, residuals: Array) -> Array:
    """The entry is read on members of its own, since the real ones repeat."""
    size = len(entry.index)
    node = replace(entry, index=np.arange(size)).node()
    kind: Any = kind_of(node, SCALAR_TERMS | MISFITS | BLOCK_TERMS, ())
    if entry.sizes is not None and entry.group == "misfit":
        return data.sign * read_blocks(kind, node, Axis("row", size), ()).values(residuals[entry.index])
    if entry.sizes is not None:
        return read_blocks(kind, node, Axis("variable", size), ()).values(x[entry.index])
    if entry.group == "f":
        return read_term(kind, node, Axis("variable", size), ())[1].value(x[entry.index])
    if kind in MISFITS.values():
        term = kind.read(node, data.row_lower[entry.index], (), str)
    else:
        _, term = read_term(kind, node, Axis("row", size), ())
    return data.sign * term.value(np.clip(residuals[entry.index], *term.domain()))
