"""The core file: one scenario as an MPS file, and the numbers in it that may be random."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from pfgd_cli.io.parts.piece import Piece
from pfgd_cli.io.programs.mps.cards import shown
from pfgd_cli.io.programs.mps.reader import read_mps
from pfgd_cli.model.errors import InputError, suggestion
from pfgd_cli.model.problem import data_of, of_plain_keys

SIDE_WORDS = ("RHS", "RIGHT")  # they mean the right-hand side, whatever the core calls its set


class Kind(IntEnum):
    ENTRY = 0
    COST = 1
    SIDE = 2
    RANGE = 3
    LOWER = 4
    UPPER = 5
    CONSTANT = 6  # as the objective's right-hand side, which is its negative


BOUND_KINDS = {"LO": (Kind.LOWER,), "UP": (Kind.UPPER,), "FX": (Kind.LOWER, Kind.UPPER)}


class Element(NamedTuple):
    """One number of the core. A row or column that does not apply is -1."""

    kind: Kind
    row: int
    column: int


class Core:
    def __init__(self, data: bytes, relax: bool, warnings: list[str]) -> None:
        keys, _, model = read_mps(data, relax, warnings)
        problem = of_plain_keys(keys)
        self._A = data_of(problem).A
        self.piece = Piece.of(problem)
        self.columns = data_of(problem).variables.positions
        self.rows = data_of(problem).rows.positions
        is_kept = model.row_types != "N"
        self.row_types = model.row_types[is_kept]
        self.sides = model.sides[is_kept]
        self.ranges = model.ranges[is_kept]
        all_rows = list(map(shown, model.rows))
        self.objective = None if model.objective is None else all_rows[model.objective]
        self.rows_above = dict(zip(all_rows, (is_kept.cumsum() - is_kept).tolist(), strict=True))  # N rows too
        self._set_names = {section: shown(name) for section, name in model.set_names.items()}
        self.costs = np.zeros(len(self.columns))
        self.quadratics = [entry for entry in self.piece.entries if entry.common["type"] != "linear"]
        if self.objective is not None:
            self.costs = keys["f"][0]["weight"]

    def column(self, name: str) -> int:
        if name not in self.columns:
            raise InputError(f"the core has no column {name!r}{suggestion(name, self.columns)}")
        return self.columns[name]

    def require_row(self, name: str) -> None:
        if name not in self.rows_above:
            raise InputError(f"the core has no row {name!r}{suggestion(name, self.rows_above)}")

    def element(self, column: str, row: str) -> Element | None:
        """None for a number in an N row that is left out."""
        self.require_row(row)
        if row not in self.rows and row != self.objective:
            return None
        position = self.rows.get(row, -1)
        if column in self.columns or not self._is_a_set(column):
            return Element(Kind.COST if position < 0 else Kind.ENTRY, position, self.column(column))
        if position < 0:
            return Element(Kind.CONSTANT, -1, -1)
        is_range = column == self._set_names.get("RANGES", "RANGES") and column != self._set_names.get("RHS")
        return Element(Kind.RANGE if is_range else Kind.SIDE, position, -1)

    def _is_a_set(self, name: str) -> bool:
        is_side = name.upper() in SIDE_WORDS or "RHS" not in self._set_names and name.upper().startswith("RHS")
        return is_side or name in ("RANGES", *self._set_names.values())

    def value(self, element: Element) -> float:
        kind, row, column = element
        if kind == Kind.ENTRY:
            stored = slice(*self._A.indptr[column : column + 2])
            return self._A.data[stored][self._A.indices[stored] == row].sum()
        if kind == Kind.CONSTANT:
            return -self.piece.constant.item()
        if kind in (Kind.SIDE, Kind.RANGE):
            return (self.sides if kind == Kind.SIDE else self.ranges)[row]
        return {Kind.COST: self.costs, Kind.LOWER: self.piece.lower, Kind.UPPER: self.piece.upper}[kind][column]

    def label(self, element: Element) -> str:
        kind, row, column = element
        if kind == Kind.CONSTANT:
            return "the objective's constant"
        if kind == Kind.ENTRY:
            return f"the entry of {self.piece.variables.bare[column]!r} in {self.piece.rows.bare[row]!r}"
        name = self.piece.variables.bare[column] if row < 0 else self.piece.rows.bare[row]
        return f"the {kind.name.lower()}{' bound' * (kind in (Kind.LOWER, Kind.UPPER))} of {name!r}"
