"""Probabilities as users round them."""

from collections.abc import Callable

from pfgd_cli.model.errors import InputError
from pfgd_cli.support.arrays import Array

MOST_ROUNDING = 2.5e-3  # of their sum: six times 0.167 is 1.002
UNREMARKED_ROUNDING = 1e-6


def normalized(probabilities: Array, whose: str, warn: Callable[[str], None]) -> Array:
    """They add up to 1. Errors name no file."""
    total = probabilities.sum()
    cause = f"the probabilities of {whose} add up to {total:.9g}"
    if not abs(total - 1) <= MOST_ROUNDING:
        raise InputError(f"{cause}, not to 1")
    if abs(total - 1) > UNREMARKED_ROUNDING:
        warn(f"{cause}, and are scaled to add up to 1")
    return probabilities / total
