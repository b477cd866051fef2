"""`constraints`: a row for each group of the table's lines."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from pfgd_cli.io.problems import scalars
from pfgd_cli.io.tables.cells.column import Column
from pfgd_cli.io.tables.compiler import nodes
from pfgd_cli.io.tables.compiler.keys import CONSTRAINT_KEYS
from pfgd_cli.io.tables.compiler.parts import assemble, read_parts
from pfgd_cli.io.tables.compiler.table import Table
from pfgd_cli.io.tables.compiler.targets import Groups, Target
from pfgd_cli.io.tables.labels import matching
from pfgd_cli.model.errors import InputError, Key, check_keys
from pfgd_cli.model.problem import of_plain_keys
from pfgd_cli.model.rounding import surely_crossed
from pfgd_cli.support.arrays import Array

NULLS = {"equals": None, "shares": None, "lower": -np.inf, "upper": np.inf}
MANY_ENTRIES = 2_000_000  # beyond this, shares of a known total are written as totals
MAX_ENTRIES = 200_000_000


@dataclass
class Rows:
    """What one constraint adds to the problem."""

    name: str
    key: Key
    names: list[str]
    keys: list[Column]  # the rows' cells of `group_by`
    entries: Any  # a sparse matrix
    lower: Array
    upper: Array
    misfits: list[dict[str, Any]]
    shares: Array | None
    sums: Any = None  # under shares, the groups' plain sums


def read_constraints(given: Any, table: Table) -> list[Rows]:
    built: dict[str, Rows] = {}
    for node, key in nodes.members(given, ("constraints",)):
        check_keys(node, CONSTRAINT_KEYS, key)
        grouping = nodes.texts(node.get("group_by"), (*key, "group_by"))
        name = nodes.text(node.get("name", "_".join(grouping) or f"constraint{len(built)}"), (*key, "name"))
        if name in built:
            raise InputError(f"two constraints are named {name!r}", (*key, "name"))
        inputs = name, node, table.name_keys, table.variable
        built[name] = table.remembered(key, inputs, partial(_read_constraint, name, node, key, table))
    plain = list(built.values())
    return table.remembered("shares", plain, lambda: [_with_shares(rows, plain) for rows in plain])


def _read_constraint(name: str, node: dict[str, Any], key: Key, table: Table) -> Rows:
    sides = [side for side in NULLS if node.get(side) is not None]
    if not sides and not node.keys() & {"lower", "upper"}:
        raise InputError("needs a target: equals, lower, upper or shares", key)
    if len(sides) > 1 and sides != ["lower", "upper"]:
        raise InputError(f"give {sides[0]} or {sides[1]}, not both", (*key, sides[1]))
    parts = read_parts(node, key, table)
    width = len(parts[0].columns)
    needed = sides if sides in (["equals"], ["shares"]) else ["lower", "upper"]
    targets = {side: Target(node.get(side), (*key, side), width, table, NULLS[side]) for side in needed}
    groups, entries = assemble(name, parts, table, _exactness(table, targets.values(), width))
    shares = None
    if sides == ["shares"]:
        if not width:
            raise InputError("shares need `group_by`", (*key, "shares"))
        shares, lower, upper = targets["shares"].shares(groups), np.zeros(len(groups)), np.zeros(len(groups))
    elif sides == ["equals"]:
        lower = upper = targets["equals"].values(groups)
    else:
        lower, upper = targets["lower"].values(groups), targets["upper"].values(groups)
    names = groups.row_names()
    if (crossed := surely_crossed(lower, upper)).any():
        i = int(crossed.argmax())
        raise InputError(f"the sides of {names[i]} cross: lower {lower[i]:.15g} > upper {upper[i]:.15g}", key)
    rows = Rows(name, key, names, groups.made_keys(), entries, lower, upper, [], shares)
    for misfit, misfit_key in nodes.members(node.get("misfit"), (*key, "misfit")):
        rows.misfits.append(_read_misfit(misfit, misfit_key, groups, table))
        _check_misfit(rows, misfit_key)
    return rows


def _exactness(table: Table, targets: Iterable[Target], width: int) -> bool | None:
    """Targets that list every group say whether two spellings are two of them."""
    listed = [target for target in targets if target.keys]
    if any(matching.tells_spellings_apart(target.keys) for target in listed):
        return True
    if table.exact is None and any(len(target.keys) == width and target.default is None for target in listed):
        return False
    return table.exact


def _read_misfit(node: Any, key: Key, groups: Groups, table: Table) -> dict[str, Any]:
    """The misfit with numbers in place of texts. A parameter may differ by group, as a target does."""

    def parameter(value: Any, here: Key) -> Any:
        if isinstance(value, dict):
            return Target(value, here, len(groups.keys), table, None).values(groups)
        return scalars.interpret(value, here)

    if not isinstance(node, dict) or "type" not in node:
        raise InputError("expected a mapping with a type", key)
    if "rows" in node:
        raise InputError("a constraint's misfit applies to all of its rows", (*key, "rows"))
    misfit = {}
    for name, value in node.items():
        if name == "parameters" and isinstance(value, dict):
            misfit[name] = {inner: parameter(given, (*key, name, inner)) for inner, given in value.items()}
        else:
            misfit[name] = value if name in ("type", "name", "expr") else parameter(value, (*key, name))
    return misfit


def _check_misfit(rows: Rows, key: Key) -> None:
    """Validate the newest misfit here, where an error can still point to the constraint."""
    sides = {"lower": rows.lower, "upper": rows.upper}
    try:
        A = sp.csc_array((len(rows.names), 1))
        of_plain_keys({"A": A, "row_bounds": sides, "row_names": rows.names, "misfit": rows.misfits[-1]})
    except InputError as error:
        raise InputError(error.cause, (*key, *error.key[1:])) from None


def _with_shares(rows: Rows, built: list[Rows]) -> Rows:
    """Turn each group's sum into that sum less its share of the total, which touches every group's variables."""
    if (shares := rows.shares) is None:
        return rows
    sums = rows.entries.tocsr()
    everything = sums.sum(axis=0)
    entries = len(shares) * np.count_nonzero(everything)
    if entries > MANY_ENTRIES:
        for other in built:
            fixed = other.shares is None and not other.misfits and np.array_equal(other.lower, other.upper)
            if fixed and np.array_equal(other.entries.tocsr().sum(axis=0), everything):
                totals = shares * other.lower.sum()
                return replace(rows, sums=sums, lower=totals, upper=totals)
    if entries > MAX_ENTRIES:
        cause = f"these shares make {entries:,} entries, more than the limit of {MAX_ENTRIES:,}"
        raise InputError(f"{cause}; fix their total by another constraint, or use `equals`", (*rows.key, "shares"))
    parts_of_total = sp.csr_array(shares[:, None]) @ sp.csr_array(everything[None, :])
    return replace(rows, sums=sums, entries=sums - parts_of_total)
