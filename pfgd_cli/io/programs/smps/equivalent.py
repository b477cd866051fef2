"""The deterministic equivalent: a copy of each stage's columns and rows for each of the stage's nodes."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from pfgd_cli.io.parts.entry import Entry
from pfgd_cli.io.parts.layout import Account, Parts, gathered, spans_of
from pfgd_cli.io.parts.names import Names
from pfgd_cli.io.parts.piece import Piece
from pfgd_cli.io.programs.mps.reader import row_sides
from pfgd_cli.io.programs.smps.core import Core, Element, Kind
from pfgd_cli.io.programs.smps.periods import Periods
from pfgd_cli.io.programs.smps.stages import Stage
from pfgd_cli.model.values import INFINITE
from pfgd_cli.support.arrays import Array, ranges


class _Copies:
    """Where the copies of the core's columns, or of its rows, stand: each node's before those of its children."""

    def __init__(self, stages: Array, tree: list[Stage], order: Array) -> None:
        """`order` has the nodes, which are counted through all stages, depth first."""
        self.stages = stages
        self.members = [np.flatnonzero(stages == stage) for stage in range(len(tree))]
        self.widths = np.bincount(stages, minlength=len(tree))
        self.counts = np.array([len(stage.names) for stage in tree])
        self.first_nodes = self.counts.cumsum() - self.counts
        self._order = order
        self._sizes = self.widths.repeat(self.counts)  # by node
        self._firsts = np.empty(len(order), int)
        self._firsts[order] = self._sizes[order].cumsum() - self._sizes[order]
        self.within = np.empty(len(stages), int)  # each one's place among those of its stage
        for members in self.members:
            self.within[members] = np.arange(len(members))

    def places(self, members: Array, histories: Array) -> Array:
        """A row for each history, which holds a node of each stage up to its own."""
        stages = self.stages[members]
        return self._firsts[self.first_nodes[stages] + histories[:, stages]] + self.within[members]

    def spread(self, values: Array) -> Array:
        starts = (self.widths.cumsum() - self.widths).repeat(self.counts)
        return values[np.concatenate(self.members)][ranges(starts[self._order], self._sizes[self._order])]

    def nodes(self) -> Array:
        """Each copy's node, counted through all stages."""
        return self._order.astype(np.int32).repeat(self._sizes[self._order])


class Equivalent:
    def __init__(self, core: Core, periods: Periods, elements: list[Element], tree: list[Stage]) -> None:
        self._core = core
        self._tree = tree
        self._kinds, self._element_rows, self._element_columns = np.array(elements, int).reshape(-1, 3).T
        self._histories = [np.zeros((1, 1), int)]
        for stage in tree[1:]:
            self._histories.append(np.column_stack([self._histories[-1][stage.parents], np.arange(len(stage.names))]))
        padded = [np.pad(own, ((0, 0), (0, len(tree) - own.shape[1])), constant_values=-1) for own in self._histories]
        order = np.lexsort(np.vstack(padded).T[::-1])
        self._columns = _Copies(periods.of_columns, tree, order)
        self._rows = _Copies(periods.of_rows, tree, order)
        self._first_nodes = self._columns.first_nodes

    def joined(self, with_root: bool = True) -> tuple[Piece, Parts]:
        """Without the root its costs, entries and sides are 0, so that the pieces of several ranks add up."""
        core, tree, columns, rows = self._core, self._tree, self._columns, self._rows
        owners = [name for stage in tree for name in stage.names]
        variable_names = Names(columns.spread(core.piece.variables.bare), columns.nodes(), owners)
        row_names = Names(rows.spread(core.piece.rows.bare), rows.nodes(), owners)
        lower = self._random(Kind.LOWER, core.piece.lower)
        sides = self._random(Kind.SIDE, core.sides)
        sides = np.where(abs(sides) >= INFINITE, np.copysign(np.inf, sides), sides)
        probabilities = np.concatenate([stage.probabilities for stage in tree])
        probabilities[0] *= with_root
        lower_sides, upper_sides = row_sides(rows.spread(core.row_types), sides, self._random(Kind.RANGE, core.ranges))
        if not with_root:
            lower_sides[: rows.widths[0]] = upper_sides[: rows.widths[0]] = 0
        constants = self._constants()
        accounts = self._accounts()
        entries = islice(self._entries(), 0 if with_root else 1, None)
        entry_rows, entry_columns, coefficients = map(np.concatenate, zip(*entries, strict=True))
        piece = Piece(
            *(core.piece.sign, variable_names, row_names),
            *(entry_rows, entry_columns, coefficients),
            *(lower, self._random(Kind.UPPER, core.piece.upper), np.zeros(len(lower))),
            *(lower_sides, upper_sides),
            constant=np.array([probabilities @ constants]),
            entries=[account.entry.weighted(probabilities[account.bearer]) for account in accounts],
        )
        links = len(tree[1].names), 0, int(columns.widths[0])
        paths = (self._histories[-1] + self._first_nodes).T
        spans = self._spans(paths)
        return piece, Parts(tree[-1].names, variable_names, row_names, *links, accounts, constants, spans, paths)

    def _spans(self, paths: Array) -> Array:
        """With the scenarios in the order of their paths, those through each node are a run."""
        ordered = paths[:, np.lexsort(paths[::-1])]
        nodes = self._rows.nodes()
        _, places, counts = np.unique(ordered, return_index=True, return_counts=True)
        firsts = places % ordered.shape[1]
        return spans_of(firsts[nodes], (firsts + counts)[nodes])

    def _due(self, kind: Kind, stage: Stage) -> tuple[Array, Array, Array]:
        """The rows and columns of a stage's random numbers of one kind, and their values at each node."""
        is_of_kind = self._kinds[stage.elements] == kind
        elements = stage.elements[is_of_kind]
        return self._element_rows[elements], self._element_columns[elements], stage.values[:, is_of_kind]

    def _random(self, kind: Kind, of_core: Array) -> Array:
        by_row = kind in (Kind.SIDE, Kind.RANGE)
        copies = self._rows if by_row else self._columns
        spread = copies.spread(of_core)
        for stage, histories in zip(self._tree, self._histories, strict=True):
            rows, columns, values = self._due(kind, stage)
            spread[copies.places(rows if by_row else columns, histories)] = values
        return spread

    def _constants(self) -> Array:
        """By node."""
        constants = np.zeros(self._columns.counts.sum())
        _, _, values = self._due(Kind.CONSTANT, self._tree[-1])
        if values.size:
            constants[self._first_nodes[-1] :] = -values[:, 0]
        else:
            constants[0] = self._core.piece.constant.item()
        return constants

    def _entries(self) -> Iterator[tuple[Array, Array, Array]]:
        core = self._core.piece
        codes = core.entry_rows.astype(np.int64) * len(core.variables) + core.entry_columns
        for number, (stage, histories) in enumerate(zip(self._tree, self._histories, strict=True)):
            rows, columns, values = self._due(Kind.ENTRY, stage)
            fixed = (self._rows.stages[core.entry_rows] == number) & ~np.isin(
                codes, rows * len(core.variables) + columns
            )
            yield (
                self._rows.places(np.append(core.entry_rows[fixed], rows), histories).ravel(),
                self._columns.places(np.append(core.entry_columns[fixed], columns), histories).ravel(),
                np.hstack([np.tile(core.coefficients[fixed], (len(histories), 1)), values]).ravel(),
            )

    def _accounts(self) -> list[Account]:
        costs = self._random(Kind.COST, self._core.costs)
        linear = Entry("f", {"type": "linear"}, np.arange(len(costs)), by_block={"weight": costs})
        accounts = [Account(linear, self._columns.nodes())]
        for entry in self._core.quadratics:
            latest = np.maximum.reduceat(self._columns.stages[entry.index], entry.starts)  # each block is paid there
            for stage in np.unique(latest):
                due = entry.take(np.flatnonzero(latest == stage))
                histories = self._histories[stage]
                copies = replace(due.tiled(len(histories), 0), index=self._columns.places(due.index, histories).ravel())
                accounts.append(
                    Account(copies, self._first_nodes[stage] + np.arange(len(histories)).repeat(due.blocks))
                )
        return gathered(accounts)
