"""Seeded small problems that are hard on a solver's verdicts, each with an answer that is known independently."""

import numpy as np

from benchmarks.harsh import extremes, fits, planted
from benchmarks.harsh.case import Case, Maker

# Each kind, and how many of every hundred problems it gives.
KINDS: dict[str, tuple[Maker, int]] = {
    "mix": (planted.mix, 15),
    "wild_units": (planted.wild_units, 12),
    "offsets": (planted.offsets, 6),
    "degenerate_lp": (planted.degenerate_lp, 8),
    "degenerate_qp": (planted.degenerate_qp, 6),
    "infeasible": (planted.infeasible, 7),
    "unbounded": (planted.unbounded, 6),
    "least_squares": (fits.least_squares, 4),
    "quantile": (fits.quantile, 4),
    "lasso": (fits.lasso, 3),
    "minimax": (fits.minimax, 3),
    "narrow_band": (fits.narrow_band, 3),
    "far_optimum": (fits.far_optimum, 2),
    "trend_filter": (extremes.trend_filter, 2),
    "convex_fit": (extremes.convex_fit, 2),
    "transport_tails": (extremes.transport_tails, 3),
    "tiny_priors": (extremes.tiny_priors, 3),
    "zero_optimum": (extremes.zero_optimum, 4),
    "approached": (extremes.approached, 2),
    "separable": (extremes.separable, 3),
    "rounded_covariance": (extremes.rounded_covariance, 2),
}


def make(kind: str, seed: int) -> Case:
    return KINDS[kind][0](np.random.default_rng([seed, *kind.encode()]))


def schedule(count: int, kinds: list[str], first_seed: int = 0) -> list[tuple[str, int]]:
    """So many pairs of a kind and a seed. A longer list starts with the shorter one."""
    turns = sorted(((seed + 0.5) / KINDS[kind][1], kind, seed) for kind in kinds for seed in range(count))
    return [(kind, first_seed + seed) for _, kind, seed in turns[:count]]
