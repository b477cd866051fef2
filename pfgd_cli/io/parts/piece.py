"""One problem, or many of one pattern side by side, as flat arrays."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from pfgd_cli.io.parts.entry import Entry, compacted, entries_in
from pfgd_cli.io.parts.merging import entry_keys
from pfgd_cli.io.parts.names import Names
from pfgd_cli.model.errors import InputError
from pfgd_cli.model.problem import ValidProblem, data_of, is_operator, keys_of
from pfgd_cli.support.arrays import Array

NUMBERS = ("coefficients", "lower", "upper", "gamma", "row_lower", "row_upper", "constant")


@dataclass
class Piece:
    """The names and the pattern of A are those of one copy. The numbers and entries run over all copies."""

    sign: float
    variables: Names
    rows: Names
    entry_rows: Array
    entry_columns: Array
    coefficients: Array
    lower: Array
    upper: Array
    gamma: Array
    row_lower: Array
    row_upper: Array
    constant: Array
    entries: list[Entry]

    @classmethod
    def of(cls, problem: ValidProblem) -> "Piece":
        data = data_of(problem)
        if is_operator(data.A):
            raise InputError("an operator has no entries, so it cannot be in a part", ("A",))
        A = sp.coo_array(data.A)
        return cls(
            data.sign,
            data.parts.variables if data.parts else Names.of_axis(data.variables),
            data.parts.rows if data.parts else Names.of_axis(data.rows),
            *(A.row, A.col, A.data),
            *(data.lower, data.upper, np.broadcast_to(data.gamma, len(data.lower))),
            *(data.row_lower, data.row_upper, np.array([data.constant])),
            list(entries_in(keys_of(problem), data.variables, data.rows)),
        )

    @property
    def copies(self) -> int:
        return len(self.constant)

    @property
    def size(self) -> int:
        return len(self.lower) + len(self.row_lower) + len(self.coefficients)

    def spacing(self, entry: Entry) -> int:
        """How far an entry's members lie apart from copy to copy."""
        return len(self.rows if entry.group == "misfit" else self.variables)

    def tiled(self, count: int) -> "Piece":
        """Of one copy. The arrays of numbers are new, and may be written to."""
        numbers: dict[str, Any] = {name: np.tile(getattr(self, name), count) for name in NUMBERS}
        return replace(self, **numbers, entries=[entry.tiled(count, self.spacing(entry)) for entry in self.entries])

    def numbers(self) -> Iterator[Array]:
        """Each array in which copies may differ."""
        yield from (getattr(self, name) for name in NUMBERS)
        for entry in self.entries:
            yield from (*entry.by_block.values(), *entry.by_member.values())

    def keys(self) -> dict[str, Any]:
        """Of one copy, as a problem's."""
        shape = len(self.rows), len(self.variables)
        index_type = np.int32  # the limit on the size allows it
        places = self.entry_rows.astype(index_type), self.entry_columns.astype(index_type)
        keys = {
            "sense": "minimize" if self.sign > 0 else "maximize",
            "A": sp.csc_array((self.coefficients, places), shape=shape),
            "row_bounds": {"lower": self.row_lower, "upper": self.row_upper},
            "bounds": {"lower": self.lower, "upper": self.upper},
            "variable_names": self.variables.full(),
            "row_names": self.rows.full(),
        }
        if self.gamma.any():
            keys["gamma"] = compacted(self.gamma)
        if self.constant.any():
            keys["constant"] = self.constant.item()
        return keys | entry_keys(self.entries)
