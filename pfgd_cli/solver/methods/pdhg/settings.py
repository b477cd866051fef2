"""The tuning numbers of screening."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    first_steps: int = 10  # of the first stage. Each later one has twice as many, since fewer pieces are in play,
    most_steps: int = 160  # up to this, so that a piece that was left out soon comes back
    warm_opening: int = 2  # the last so many of the shorter stages come first after a start
    warm_growth: float = 4.0  # of the active pieces after a start: the prices have then run off, as in a conflict
    budget: float = 8.0  # interior-point iterations on the columns that it may remove: about half of what it can save
    headroom: float = 1.4  # pieces that stay in play for each active one, since the active ones still change
    settled_flips: float = 0.01  # of the active pieces: once so few change ends in a stage, more stages gain nothing
    curved_flips: float = 0.12  # with more, a rough point of curved costs is a worse start than none
    per_row: int = 2  # pieces that can raise a row, and as many that can lower it: with fewer, it has no interior
    sample: int = 20_000  # margins, from which a threshold is found to within a percent
    least_size: float = 0.1  # of a typical row or column, so that a nearly empty one takes no huge steps
    power_steps: int = 5  # for the matrix's squared norm, which k of them find to within about 1 / k


SETTINGS = Settings()
