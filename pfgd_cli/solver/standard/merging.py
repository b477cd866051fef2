"""Like terms and sets that were listed one by one, made into one entry, which a method then passes over at once."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from itertools import groupby
from typing import TypeVar

import numpy as np

from pfgd_cli.model.sets import Blocks
from pfgd_cli.model.terms import Term
from pfgd_cli.support.arrays import Array, Index, compact, count, expand

B = TypeVar("B", bound=Blocks)
LARGE = 2000  # variables, from which an entry's arithmetic outweighs the calls that it takes
MOST_LAYERS = 62  # of entries that overlap; one bit of an int64 for each


def merged_terms(terms: Sequence[tuple[Index, Term]], n: int) -> list[tuple[Index, Term]]:
    merged = []
    for group in _disjoint_groups([term.likeness() for _, term in terms], [index for index, _ in terms], n):
        if len(group) == 1:
            merged.append(terms[group[0]])
            continue
        indices = [expand(terms[i][0]) for i in group]
        whole = terms[group[0]][1].joined([terms[i][1] for i in group], list(map(len, indices)))
        index = np.concatenate(indices)
        order = np.argsort(index)
        merged.append((compact(index[order]), whole.take(order)))
    return merged


def merged_blocks(blocks: Sequence[Blocks], n: int) -> tuple[list[Blocks], Array | None]:
    """The merged entries; and for each entry of their normals, its place among those of the listed ones."""
    groups = _disjoint_groups([block.likeness() for block in blocks], [block.index for block in blocks], n)
    if len(groups) == len(blocks):
        return list(blocks), None
    ends = np.cumsum([0, *(0 if block.is_smooth else len(block.index) for block in blocks)])
    places = np.concatenate([np.arange(ends[i], ends[i + 1]) for group in groups for i in group])
    return [_joined([blocks[i] for i in group]) for group in groups], places


def merged_in_order(blocks: Sequence[B], n: int) -> list[B]:
    """Only neighbours are merged, so that the rows that they make keep their order."""
    if len(blocks) < 2:
        return list(blocks)
    groups = _disjoint_groups([block.likeness() for block in blocks], [block.index for block in blocks], n)
    group_of = {i: number for number, group in enumerate(groups) for i in group}
    return [_joined([blocks[i] for i in run]) for _, run in groupby(range(len(blocks)), group_of.get)]


def _joined(parts: list[B]) -> B:
    return parts[0] if len(parts) == 1 else parts[0].joined(parts)


def _disjoint_groups(kinds: Sequence[Hashable], indices: Sequence[Index], n: int) -> list[list[int]]:
    """Entries of one kind that share no variable, by first fit. One whose kind is None stays alone."""
    if len(set(kinds)) == len(kinds):
        return [[i] for i in range(len(kinds))]
    uses = Counter(kinds)
    taken: dict[Hashable, Array] = defaultdict(lambda: np.zeros(n, np.int64))  # the layers that hold each variable
    groups: dict[Hashable, list[int]] = defaultdict(list)
    for i, (kind, index) in enumerate(zip(kinds, indices, strict=True)):
        name: Hashable = i
        if kind is not None and uses[kind] > 1 and count(index) < LARGE:
            layers = int(np.bitwise_or.reduce(taken[kind][index]))
            first_free = ~layers & (layers + 1)
            if first_free.bit_length() <= MOST_LAYERS:
                taken[kind][index] |= first_free
                name = (kind, first_free)
        groups[name].append(i)
    return list(groups.values())
