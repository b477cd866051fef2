"""What a solve returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from pfgd_cli.support.arrays import Array

TRACE_KEYS = (
    *("iteration", "seconds", "phase", "t", "objective", "bound", "gap", "residual", "step"),
    *("lambda", "c_A", "c_F", "sigma", "theta", "g", "products"),  # of the methods that work on the smoothed dual
    *("kkt", "columns", "tol"),
)


@dataclass(kw_only=True, repr=False)
class ResultData:
    """The verdict and the point. A number that is not known is None, and so is an array when there is no point."""

    problem: str
    status: str
    message: str = ""
    objective: float | None = None
    bound: float | None = None
    gap: float | None = None
    residual: float | None = None
    tol: float | None = None
    attained: bool | None = None  # False where the optimum is only approached; None unless it is optimal
    iterations: int = 0
    method: str | None = None
    kkt: str | None = None  # the linear system of the last step; None for a method that has none
    seconds: dict[str, float] = field(default_factory=lambda: {"read": 0.0, "solve": 0.0, "write": 0.0})
    conflict: list[dict[str, Any]] | None = None  # {row, change}; an unnamed row goes by its index
    repairs: list[dict[str, Any]] | None = None  # likewise: the slight changes with which the verdict holds
    terms: dict[str, float] | None = None  # the value of each named term and misfit
    set_prices: dict[str, Any] | None = None  # of each named set's radius or total; a list for several blocks
    parts: dict[str, float] | None = None  # each part's own objective, unweighted
    weights: dict[str, float] | None = None  # effective_size, design_effect, least_ratio, greatest_ratio

    x: Array | None = None
    y: Array | None = None
    z: Array | None = None
    row_activity: Array | None = None
    variable_names: Sequence[str] | None = None  # None where they go by index
    row_names: Sequence[str] | None = None

    certificate: Array | None = None  # infeasible: a multiplier for each row; else a ray, if there is one
    local_prices: Array | None = None  # multipliers of the sets and block terms, which a check needs beside y


def keep_layout(result: ResultData, row_sides: tuple[Array, Array], table_lines: Any) -> None:
    """Gives a result what its frames need of the problem. That is no field, since it is no part of the answer."""
    vars(result)["_layout"] = row_sides, table_lines


def layout_of(result: ResultData) -> tuple[Any, Any]:
    return vars(result).get("_layout", ((None, None), None))
