"""The matrix A, whose width the other keys give if there are no rows."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from pfgd_cli.model import values
from pfgd_cli.model.entries import entries_of
from pfgd_cli.model.errors import InputError, Key
from pfgd_cli.model.sets.quadratic_form import is_list_of_matrices
from pfgd_cli.model.terms import SCALAR_TERMS


def is_operator(A: Any) -> bool:
    """Whether A is a SciPy LinearOperator, which has products but no entries."""
    return hasattr(A, "rmatvec")


def coupling_matrix(keys: dict[str, Any]) -> Any:
    A = keys.get("A")
    if A is None or isinstance(A, list) and not A:
        A = sp.csc_array((0, _implied_width(keys)))
    elif not is_operator(A):
        A = values.matrix(A, ("A",))
    if not A.shape[1]:
        raise InputError("the problem has no variables: give A, variable_names, or an array for each variable", ("A",))
    return A


def _implied_width(keys: dict[str, Any]) -> int:
    """The number of variables of a problem without rows, from any array that covers them all."""
    bounds = keys.get("bounds")
    arrays: list[Any] = [
        keys.get("variable_names"),
        keys.get("gamma"),
        *(bounds.values() if isinstance(bounds, dict) else ()),
    ]
    entries = (*entries_of(keys, "f"), *entries_of(keys, "sets"))
    whole = [(node, key) for node, key in entries if node.get("variables") is None]
    for node, _ in whole:
        scalar = isinstance(node["type"], str) and node["type"] in SCALAR_TERMS
        names = SCALAR_TERMS[node["type"]].parameters.keys() - {"x", "y"} if scalar else {"center"}
        arrays += [node.get(name) for name in sorted(names)]
        arrays += node["parameters"].values() if isinstance(node.get("parameters"), dict) else ()
    width = next((len(array) for array in arrays if isinstance(array, list | tuple) or np.ndim(array)), 0)
    return width or next(filter(None, (_width_of_blocks(node, key) for node, key in whole)), 0)


def _width_of_blocks(node: dict[str, Any], key: Key) -> int:
    """The number of variables that a set or block term covers, if its sizes or its matrices tell."""
    if node.get("block_sizes") is not None:
        return int(np.nan_to_num(values.numbers(node["block_sizes"], (*key, "block_sizes")).sum(), posinf=0))
    name = "A" if node["type"] == "polyhedron" else "Q"
    if (given := node.get(name)) is None:
        return 0
    several = name == "Q" and is_list_of_matrices(given)
    width = sum(values.matrix(part, (*key, name)).shape[1] for part in (given if several else [given]))
    # One matrix of a block's size may stand for any number of blocks.
    return width if several or width != node.get("block_size") else 0
