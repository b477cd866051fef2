"""What MPS and LP files have in common."""

from difflib import get_close_matches
from itertools import count
from typing import Any

import numpy as np

from pfgd_cli.arrays import Array, selection

MOST_COMPARED = 20_000
RELAX = "pfgd has no integer variables; --relax solves the problem without that demand"


def numbered(names: Array, known: dict[bytes, int]) -> Array:
    """Each name's number. A new one is added to the known ones, and gets the next."""
    sizes = iter(known.__len__, -1)  # asked afresh for each name
    return np.fromiter(map(known.setdefault, names.tolist(), sizes), np.int32, len(names))


def distinct_names(names: list[str]) -> list[str]:
    """A name that has occurred before gets a number."""
    taken = set(names)
    if len(taken) == len(names):
        return names
    numbers: dict[str, Any] = {}
    distinct = []
    for name in names:
        if name in numbers:
            name = next(numbered for k in numbers[name] if (numbered := f"{name}_{k}") not in taken)
            taken.add(name)
        numbers[name] = count(2)
        distinct.append(name)
    return distinct


def unused_warning(names: list[str], used: int) -> list[str]:
    """The names from `used` on occur only among the bounds. That is legal, but it is also what a typo looks like."""
    if len(names) == used:
        return []
    more = f" (and {len(names) - used - 1} more like it)" if len(names) > used + 1 else ""
    near = get_close_matches(names[used], names[: min(used, MOST_COMPARED)], n=1)
    hint = f"; is it {near[0]!r} misspelled?" if near else ""
    return [f"the variable {names[used]!r} is in no row and not in the objective{more}{hint}"]


def quadratic_terms(Q: Any) -> list[dict[str, Any]]:
    """A scalar term for the variables that only meet themselves, and a block for each group that meets."""
    Q.eliminate_zeros()
    diagonal = Q.diagonal()
    coupled = np.diff(Q.indptr) > (diagonal != 0)
    terms: list[dict[str, Any]] = []
    if len(alone := np.flatnonzero(~coupled & (diagonal != 0))):
        terms.append({"type": "quadratic", "variables": selection(alone), "weight": diagonal[alone]})
    if coupled.any():
        from scipy.sparse.csgraph import connected_components

        members = np.flatnonzero(coupled)
        _, block = connected_components(Q[:, members][members], directed=False)
        members = members[np.argsort(block, kind="stable")]
        blocks = {"variables": selection(members), "block_sizes": np.bincount(block), "Q": Q[:, members][members]}
        terms.append({"type": "quadratic_form", **blocks})
    return terms
