"""The families of `pfgd generate` as workloads: who runs beside pfgd on each, and what pfgd aims for."""

from typing import NamedTuple


class Workload(NamedTuple):
    target: float  # times faster than the fastest of the rivals
    rivals: tuple[str, ...]  # those that finish in about a minute; first, the one that is usually fastest
    apart: tuple[str, ...] = ()  # shown beside the ratio, but not in it
    growth: float = 13.0  # the most that an iteration's time should grow at ten times the size
    peak: float | None = None  # the most memory, in times the bytes of A
    cost_factor: float = 1.0  # lifts the peers' optimum above 1, below which their tolerance is an absolute one


_TALL_DENSE_PEAK = 2.5
_WIDE = {
    "calibration": Workload(150, ("ipopt", "scs", "clarabel"), apart=("empirical-calibration",)),
    "portfolio": Workload(60, ("clarabel", "ipopt", "scs")),
    "network_utility": Workload(40, ("ipopt", "clarabel", "scs")),
    "exp_l1": Workload(15, ("ipopt", "clarabel", "scs")),
    "transport": Workload(10, ("highs-simplex", "highs-ipm", "piqp", "clarabel"), apart=("pot",)),
    "matching": Workload(10, ("piqp", "highs-ipm", "highs-simplex", "clarabel")),
    "dispatch": Workload(5, ("piqp", "clarabel", "scs")),
    "basis_pursuit": Workload(5, ("spgl1",)),
}
SHAPES = {
    "lasso_tall": Workload(1, ("scikit-learn", "skglm"), peak=_TALL_DENSE_PEAK),
    "lasso_wide": Workload(1, ("skglm", "scikit-learn")),
    "logistic": Workload(1, ("scikit-learn",), peak=_TALL_DENSE_PEAK),
    "logistic_sparse": Workload(0.3, ("liblinear", "skglm")),
    "quantile": Workload(20, ("clarabel", "piqp"), peak=_TALL_DENSE_PEAK),
    "cvar": Workload(10, ("highs-ipm", "clarabel", "piqp"), cost_factor=100),
    "image": Workload(2, ("piqp", "clarabel"), growth=25),
    "trend": Workload(1.5, ("piqp", "clarabel")),
    "control": Workload(2, ("piqp", "clarabel")),
    "grid": Workload(1.5, ("highs-simplex", "highs-ipm", "piqp")),
    "flow": Workload(0.4, ("or-tools",), growth=25),
    "sinkhorn": Workload(0.4, ("pot-sinkhorn",)),
    "population": Workload(15, ("ecos", "clarabel")),
}
WORKLOADS = _WIDE | SHAPES
