"""What counts as mere rounding in the user's data, such as an opening stock of −3e-17 among stocks of 10."""

from collections.abc import Iterable

import numpy as np

from pfgd_cli.support.arrays import Array

ROUNDING = 1e-13  # of a sum, relative to its parts
NO_LIMIT = 1e9  # users write a limit from this size on for none, so it tells nothing of the data's size
LARGEST_LIMIT = 1e4  # and a smaller one may be far from holding, so it tells no more than this
HORIZON = 1e150  # so far out, a cost or its slope cannot be told from its limit


def told_by_limits(limits: Array) -> Array:
    """The size of the data, as far as each limit tells it; 0 where it does not."""
    return np.where(abs(limits) < NO_LIMIT, np.minimum(abs(limits), LARGEST_LIMIT), 0.0)


def surely_crossed(lower: Array, upper: Array) -> Array:
    """Where sides cross by more than rounding, whatever the other data are."""
    return (lower > upper) & ~_within(lower, upper, LARGEST_LIMIT)


def crossed_by_rounding(lower: Array, upper: Array, data: Iterable[Array]) -> Array:
    """Where sides cross in their last digits, or in those of a typical one of the data."""
    if not np.count_nonzero(crossed := lower > upper):
        return crossed
    sizes = np.concatenate([told_by_limits(values) for values in data])
    sizes = sizes[sizes > ROUNDING * sizes.max(initial=0)]
    return _within(lower, upper, float(np.median(sizes)) if len(sizes) else 0.0)


def is_everywhere(domain: tuple[Array | float, Array | float]) -> bool:
    """Whether a term's domain is plainly the whole line."""
    least, most = domain
    return isinstance(least, float) and isinstance(most, float) and least == -most == -np.inf


def narrowed(
    lower: Array, upper: Array, least: Array | float, most: Array | float, data: Iterable[Array]
) -> tuple[Array, Array]:
    """Bounds within a domain. Those that miss it by rounding are put on its edge."""
    low, high = np.maximum(lower, least), np.minimum(upper, most)
    if (rounded := crossed_by_rounding(low, high, data)).any():
        low[rounded] = high[rounded] = np.clip(lower, least, most)[rounded]
    return low, high


def _within(lower: Array, upper: Array, size: float) -> Array:
    with np.errstate(invalid="ignore"):
        allowed = ROUNDING * np.maximum(np.minimum(abs(lower), abs(upper)), size)
        return (lower > upper) & (lower - upper <= allowed) & np.isfinite(lower)
