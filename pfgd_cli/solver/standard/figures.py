"""What a result says of named terms and sets, and of survey weights. All follows from its vectors and the problem."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pfgd_cli.model.problem import ProblemData
from pfgd_cli.model.result import ResultData
from pfgd_cli.model.sets import Ball, Blocks, Cone, Polyhedron
from pfgd_cli.model.sets.ellipsoid import Ellipsoid
from pfgd_cli.model.sets.polyhedra import LocalRows
from pfgd_cli.support.arrays import Array
from pfgd_cli.support.parallel.communicator import Communicator


class PriceGroup(NamedTuple):
    """A stretch of `local_prices`."""

    owner: Blocks
    kept: Array  # for each of its blocks, whether it has prices here
    lengths: Array  # of those that have
    are_normals: bool  # or else the prices of rows


def price_groups(data: ProblemData, rank: int = 0) -> Iterator[PriceGroup]:
    """In the order in which they are stored. Of several ranks, the first holds the misfits' balls."""
    blocks = [*data.blocks, *(ball.take(np.full(len(ball.sizes), rank == 0)) for ball in data.misfit_blocks)]
    for block in blocks:
        if isinstance(block, LocalRows):
            rows = block.A.shape[0] if isinstance(block, Polyhedron) else 1
            yield PriceGroup(block, block.sizes > 0, np.full(len(block.sizes), rows), False)
    for block in blocks:
        if isinstance(block, Ellipsoid):
            yield PriceGroup(block, block.sizes > 0, block.ranks, False)
    for block in blocks:
        if not isinstance(block, LocalRows) and not block.is_smooth:
            kept = ~block.trivial()
            sizes = block.ranks if isinstance(block, Ellipsoid) else block.sizes
            yield PriceGroup(block, kept, sizes[kept], True)


def figures(data: ProblemData, result: ResultData, comm: Communicator) -> dict[str, Any]:
    """The result's `terms`, `set_prices` and `weights`; None where the problem has nothing of the kind."""
    assert result.x is not None and result.row_activity is not None
    return {
        "terms": _term_values(data, result.x, result.row_activity, comm) if data.term_names else None,
        "set_prices": _set_prices(data, result.local_prices, comm) if data.set_names else None,
        "weights": _weights(data, result.x, comm),
    }


def _term_values(data: ProblemData, x: Array, activity: Array, comm: Communicator) -> dict[str, float]:
    """Each as the user wrote it, whatever the sense."""
    values = dict.fromkeys(data.term_names, 0.0)
    for index, term in data.terms:
        if term.name is not None:
            values[term.name] += data.sign * term.value(x[index]).sum()
    for block in data.blocks:
        if block.name is not None and block.is_cost:
            values[block.name] += data.sign * block.values(x).sum()
    residuals = activity - np.clip(activity, *data.residual_sides())
    for index, term in data.misfit_terms if comm.rank == 0 else ():  # every rank has all the rows
        if term.name is not None:
            values[term.name] += term.value(np.clip(residuals[index], *term.domain())).sum()
    for block in data.misfit_blocks if comm.rank == 0 else ():
        if block.name is not None and block.is_cost:
            values[block.name] += block.values(residuals).sum()
    return {name: float(total) + 0.0 for name, total in zip(values, comm.sums(*values.values()), strict=True)}


def _set_prices(data: ProblemData, local_prices: Array | None, comm: Communicator) -> dict[str, Any]:
    stored = np.zeros(0) if local_prices is None else local_prices
    found, start = {}, 0
    for group in price_groups(data, comm.rank):
        owner, stop = group.owner, start + int(group.lengths.sum())
        if owner.name in data.set_names and (
            isinstance(owner, LocalRows) or isinstance(owner, Ball | Cone) and group.are_normals
        ):
            numbers, prices = zip(*comm.gather(_block_prices(group, stored[start:stop])), strict=True)
            in_order = np.concatenate(prices)[np.argsort(np.concatenate(numbers), kind="stable")]
            listed = [None if np.isnan(price) else price for price in (data.sign * in_order + 0.0).tolist()]
            found[owner.name] = listed[0] if len(listed) == 1 else listed
        start = stop
    return {name: found.get(name) for name in data.set_names}


def _block_prices(group: PriceGroup, stored: Array) -> tuple[Array, Array]:
    """Each price's block, and the price for minimization. A ball of radius 0 has none."""
    owner = group.owner
    if not isinstance(owner, Ball):
        return np.repeat(owner.numbers, group.lengths), -stored if group.are_normals else stored
    prices = np.full(len(owner.sizes), np.nan)
    prices[group.kept] = -Ball(np.arange(len(stored)), group.lengths, norm=owner.norm).dual_lengths(stored)
    return owner.numbers, prices


def _weights(data: ProblemData, x: Array, comm: Communicator) -> dict[str, float] | None:
    """Kish's figures, over the variables whose terms have a prior."""
    having = [(index, term) for index, term in data.terms if "prior" in term.parameters]
    if not comm.any(len(having)):
        return None
    priors = np.zeros(len(x))
    for index, term in reversed(having):
        priors[index] = vars(term)["prior"]
    positive = priors > 0  # any other weight is 0
    weights = x[positive]
    ratios = weights / priors[positive]
    total, squares, nonzeros = comm.sums(weights.sum(), weights @ weights, np.count_nonzero(weights))
    effective_size = total**2 / squares
    return {
        "effective_size": float(effective_size),
        "design_effect": float(nonzeros / effective_size),
        "least_ratio": float(comm.min(ratios.min(initial=np.inf))),
        "greatest_ratio": float(comm.max(ratios.max(initial=-np.inf))),
    }
