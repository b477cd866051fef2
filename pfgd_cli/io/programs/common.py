"""What MPS and LP files have in common."""

from collections.abc import Callable, Iterable
from difflib import get_close_matches
from itertools import count
from typing import Any

import numpy as np

from pfgd_cli.model.errors import InputError, Key
from pfgd_cli.model.rounding import surely_crossed
from pfgd_cli.model.values import INFINITE
from pfgd_cli.support.arrays import Array, selection

Namer = Callable[[int], str]
MOST_COMPARED = 100_000  # pairs of names, where each pair is looked at
ONLY_LINEAR = "only linear rows and a quadratic objective are"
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


def check_unused(names: Array, used: Array, bounded: Iterable[Array], lines: Array, remedy: str) -> list[str]:
    """The warning about variables that occur only among the bounds, as modelling libraries write them.

    Such a name is refused if it resembles that of a variable which lacks the bound that it has. `bounded` says which
    variables were given a lower bound, and which an upper one.
    """
    if used.all():
        return []
    for given in bounded:
        if (given & ~used).any() and (pair := _lookalikes(names[given & ~used], names[used & ~given])):
            stray, meant = pair
            cause = f"{stray!r} is in no row and not in the objective: it may be {meant!r} misspelled, or be unused"
            raise InputError(f"{cause}; correct it, or {remedy}", line=int(lines[names == stray][0]) or None)
    first, *others = names[~used]
    return [f"the variable {first!r} is in no row and not in the objective{and_more(len(others))}"]


def and_more(others: int) -> str:
    return f" (and {others} more like it)" if others else ""


def _lookalikes(strays: Array, names: Array) -> tuple[str, str] | None:
    """Two names that one slip of the hand sets apart, or that are much alike."""

    def shortened(name: str) -> list[str]:
        return [(name[:i] + name[i + 1 :]).casefold() for i in range(len(name) + 1)]

    slips = {short: stray for stray in strays for short in shortened(stray)}
    near = ((slips[short], name) for name in names for short in shortened(name) if short in slips)
    some = names[: MOST_COMPARED // len(strays)].tolist()
    alike = ((stray, name) for stray in strays for name in get_close_matches(stray, some, n=1))
    return next(near, None) or next(alike, None)


def require_uncrossed(lower: Array, upper: Array, lines: Array, what: Namer, key: Key = ()) -> None:
    """Sides that may cross by mere rounding are left to the model, which knows the size of the other data."""
    if (crossed := surely_crossed(lower, upper) | (lower >= INFINITE) | (upper <= -INFINITE)).any():
        at = int(crossed.argmax())
        raise InputError(f"{what(at)} cross: lower {lower[at]:.15g}, upper {upper[at]:.15g}", key, line=int(lines[at]))


def last_bounds(size: int, columns: Array, values: Array, lines: Array, is_firm: Array, name: Namer) -> Array:
    """One side's bounds, with NaN where none is given. A firm one that a later one would replace is refused."""
    side = np.full(size, np.nan)
    side[columns] = values
    if (replaced := is_firm & (side[columns] != values)).any():
        j = columns[at := replaced.argmax()]
        cause = f"{name(j)!r} has the bound {values[at]:.15g} here, and {side[j]:.15g} on that side further down"
        raise InputError(f"{cause}; remove one", line=int(lines[at]))
    return side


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
