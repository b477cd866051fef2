"""The keys that parts add to a problem, and the limits on what they may describe."""

from decimal import Decimal

from pfgd_cli.model.errors import InputError, Key

SHARING_KEYS = ("shared_variables", "shared_rows")
PARTS_KEYS = ("parts", *SHARING_KEYS)
LISTED_PART_KEYS = ("problem", "name", "weight")
SCENARIO_TABLE_KEYS = ("problem", "scenarios")
SAMPLE_KEYS = ("sample", "seed")  # settings of a stochastic program, as if by --set

MOST_PARTS = 1_000_000  # at the ends of a tree
MOST_SIZE = 100_000_000  # variables, rows and entries of A together; so many take gigabytes to build


def sample_settings(sample: int | None, seed: int | None) -> list[str]:
    return [f"{name}={value}" for name, value in zip(SAMPLE_KEYS, (sample, seed), strict=True) if value is not None]


def require_fit(parts: int, size: int, key: Key = (), noun: str = "parts", advice: str = "") -> None:
    if parts > MOST_PARTS:
        raise InputError(f"has {_large(parts)} {noun}, and the limit is {MOST_PARTS:,}{advice}", key)
    if size > MOST_SIZE:
        cause = f"its {parts:,} {noun} have {size:,} variables, rows and entries, and the limit is {MOST_SIZE:,}"
        raise InputError(cause + advice, key)


def _large(count: int) -> str:
    """A count of scenarios may be beyond any float."""
    return f"{count:,}" if count.bit_length() < 64 else f"{Decimal(count):.3g}"
