"""A whole form's shards, and vectors between the two."""

from dataclasses import dataclass, field

import numpy as np

from pfgd_cli.solver.standard.copies import shard_with_copies
from pfgd_cli.solver.standard.form import NO_INDEX, Point, StandardForm
from pfgd_cli.solver.standard.linking import LinkingColumns
from pfgd_cli.support.arrays import Array, compact
from pfgd_cli.support.lazy import lazy
from pfgd_cli.support.parallel.communicator import Communicator


@dataclass
class Shards:
    whole: StandardForm
    columns: list[slice]
    row_ids: list[Array]
    foreign: Array = field(default_factory=lambda: NO_INDEX)  # if `whole` is itself a rank's: rows that others report
    links: LinkingColumns | None = None

    def shard(self, number: int, shared: int, comm: Communicator) -> StandardForm:
        """All shards call this together."""
        if self.links and comm.size > 1:
            return shard_with_copies(self.whole, self.columns[number], self.row_ids[number], shared, comm, self.links)
        return self.whole.shard(self.columns[number], self.row_ids[number], shared, comm)

    def _members(self, rank: int) -> list[Array]:
        return [block.spread(block.within(self.columns[rank])) for block in self.whole.blocks]

    @lazy
    def _is_whole(self) -> bool:
        """Whether there is one shard, whose rows are in their order."""
        return len(self.columns) == 1 == self.whole.comm.size and isinstance(compact(self.row_ids[0]), slice)

    def cut(self, point: Point, rank: int) -> Point:
        if self._is_whole:
            return point
        normals = [normal[mine] for normal, mine in zip(point.normals, self._members(rank), strict=True)]
        return Point(point.x[self.columns[rank]], point.y[self.row_ids[rank]], normals)

    def rows(self, parts: list[Array]) -> Array:
        if self._is_whole:
            return parts[0]
        joined = np.zeros(self.whole.m)
        for ids, part in zip(self.row_ids, parts, strict=True):
            joined[ids] = part
        if len(self.foreign):
            joined[self.foreign] = 0
        return self.whole.combined(joined)

    def by_columns(self, parts: list[tuple[Array, ...]]) -> tuple[Array, ...]:
        """From each shard's part of some vectors."""
        return parts[0] if len(parts) == 1 else tuple(map(np.concatenate, zip(*parts, strict=True)))

    def join(self, parts: list[Point]) -> Point:
        if self._is_whole:
            return parts[0]
        normals = self.whole.zero_normals()
        for rank, part in enumerate(parts if normals else ()):
            for normal, mine, values in zip(normals, self._members(rank), part.normals, strict=True):
                normal[mine] = values
        return Point(np.concatenate([part.x for part in parts]), self.rows([part.y for part in parts]), normals)
