"""The parts at the top of a tree that one of several ranks builds."""

from typing import NamedTuple

from pfgd_cli.model.errors import InputError


class Share(NamedTuple):
    rank: int = 0
    ranks: int = 1

    def of(self, parts: int) -> slice:
        if parts < self.ranks:
            raise InputError(f"has {parts} parts for {self.ranks} ranks")
        return slice(parts * self.rank // self.ranks, parts * (self.rank + 1) // self.ranks)


WHOLE = Share()
