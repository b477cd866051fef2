"""A proof of infeasibility in the shape of an optimum's prices, so that it takes the same way back to the model."""

from dataclasses import replace
from typing import Any

import numpy as np

from pfgd_cli.kernels.elementwise import times
from pfgd_cli.model.result import ResultData
from pfgd_cli.model.rounding import ROUNDING
from pfgd_cli.model.sets import CONES
from pfgd_cli.support.arrays import Array


def proof_as_prices(keys: dict[str, Any], result: ResultData) -> ResultData | None:
    """The multipliers of the rows, bounds and sets of a `Separated`, scaled so that together they ask for 0 ≥ 1.

    None if those alone prove nothing, as when the conflict is with a term's domain.
    """
    if result.status != "infeasible" or result.certificate is None:
        return None
    y = result.certificate.copy()
    for misfit in keys["misfit"]:
        y[_picked(misfit["rows"])] = 0.0
    z = -(y @ keys["A"])
    sizes = abs(y) @ abs(keys["A"])
    normals = np.zeros(0) if result.local_prices is None else result.local_prices
    start = 0
    for cones in (node for node in keys["sets"] if node["type"] in CONES):
        members, own = _picked(cones["variables"]), normals[start : start + cones["block_sizes"].sum()]
        z[members] += own
        sizes[members] += np.add.reduceat(abs(own), np.cumsum(cones["block_sizes"]) - cones["block_sizes"]).repeat(
            cones["block_sizes"]
        )
        start += len(own)
    z[abs(z) <= ROUNDING * sizes] = 0.0
    margin = _least(y, keys["row_bounds"])
    radius_prices = {}
    for ball in (node for node in keys["sets"] if node["type"] == "ball"):
        members, center, sizes = _picked(ball["variables"]), ball["center"], ball["block_sizes"]
        bounds = np.where(z > 0, keys["bounds"]["lower"], keys["bounds"]["upper"])[members]
        is_nearer = times(np.sign(z[members]), center - bounds) > ball["radius"].repeat(sizes)
        normal = np.where(is_nearer, z[members], 0.0)
        z[members] -= normal
        strengths = _dual_norms(normal, np.cumsum(sizes) - sizes, ball["norm"])
        margin += normal @ center - strengths @ ball["radius"]
        radius_prices[ball["name"]] = -strengths
    margin += _least(z, keys["bounds"])
    if not 0 < margin < np.inf:
        return None
    set_prices = {name: prices / margin for name, prices in radius_prices.items()}
    return replace(result, y=y / margin, z=z / margin, set_prices=set_prices, local_prices=normals / margin)


def _least(weights: Array, sides: dict[str, Array]) -> float:
    """The least weighted sum of values between the sides."""
    return float(times(weights, np.where(weights > 0, sides["lower"], sides["upper"])).sum())


def _dual_norms(values: Array, starts: Array, norm: int) -> Array:
    return (np.maximum if norm == 1 else np.hypot).reduceat(abs(values), starts)


def _picked(selection: Any) -> Any:
    return slice(selection["start"], selection["stop"]) if isinstance(selection, dict) else selection
