"""The tuning numbers of screening."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    columns_per_row: int = 3  # with fewer, too few can be left out
    cold_steps: tuple[int, ...] = (8, 12, 20, 40, 80, *[160] * 7)  # of each stage
    warm_steps: tuple[int, ...] = (160, *[320] * 3)
    whole_stages: int = 2  # in which all pieces move
    opening_stages: int = 3  # too short to judge by
    budget: float = 8.0  # interior-point iterations on the columns that it may remove, to become predictable in
    fewest_per_row: float = 2.0  # columns that it must be expected to keep
    spared_iterations: float = 4.0  # by one more stage
    most_active: float = 0.9  # of the pieces

    # Counts of pieces, for each active one
    in_play: float = 1.5
    kept_per_active: float = 1.3
    kept_per_flip: float = 2.0
    settled_flips: float = 0.01
    curved_flips: float = 0.12  # until they have so far settled, a rough point is a worse start than none
    vertex_flips: float = 1e-3  # and near a vertex, for longer
    least_per_row: int = 2  # resting pieces that can raise it, and as many that can lower it
    candidates: float = 4.0  # times the kept pieces, the nearest among which those are sought
    hidden_entries: float = 20.0  # for each border row, the entries whose cost its factorization hides

    # The steps
    sample: int = 20_000  # margins, from which a threshold is found
    first_weight: float = 0.5  # the ratio of the dual steps to the primal ones
    trust: float = 0.7  # in the last stage's changes, for that ratio
    overshoot: float = 1e-6  # so that rounding cannot miss an end
    least_column: float = 1e-3  # of a typical one
    least_row: float = 0.1
    least_gap_scale: float = 1e-4
    long_column: int = 4  # entries, from which signs that cancel allow longer steps
    power_steps: int = 5
    norm_margin: float = 1.25


SETTINGS = Settings()
