"""`scipy.optimize.linprog`, with pfgd behind it."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import OptimizeResult, OptimizeWarning

from pfgd_cli.api.program import Program
from pfgd_cli.model.errors import InputError, suggestion
from pfgd_cli.model.result import ResultData
from pfgd_cli.support.arrays import Array

METHODS = ("pfgd", "highs", "highs-ds", "highs-ipm", "interior-point", "revised simplex", "simplex")
TOLERANCE = 1e-9  # relative; SciPy's callers are used to a simplex method's digits
OPTIONS = {"maxiter": "max_iter", "time_limit": "time_limit", "threads": "threads"}
TOLERANCES = ("tol", "primal_feasibility_tolerance", "dual_feasibility_tolerance", "ipm_optimality_tolerance")
WITHOUT_EFFECT = ("presolve", "simplex_dual_edge_weight_strategy", "mip_rel_gap", "mip_max_nodes")
STATUSES = {
    "optimal": (0, "Optimization terminated successfully."),
    "iteration_limit": (1, "Iteration limit reached."),
    "time_limit": (1, "Time limit reached."),
    "infeasible": (2, "The problem is infeasible."),
    "unbounded": (3, "The problem is unbounded."),
    "numerical_error": (4, "Numerical difficulties were encountered."),
}


def linprog(
    c: Any,
    A_ub: Any = None,
    b_ub: Any = None,
    A_eq: Any = None,
    b_eq: Any = None,
    bounds: Any = (0, None),
    method: str = "highs",
    callback: Callable[..., Any] | None = None,
    options: dict[str, Any] | None = None,
    x0: Any = None,
    integrality: Any = None,
) -> OptimizeResult:
    """Minimize c @ x with A_ub @ x <= b_ub, A_eq @ x == b_eq and the bounds, as `scipy.optimize.linprog` does.

    pfgd solves it whichever of SciPy's methods is named. Integer variables are refused.
    """
    if method.lower() not in METHODS:
        raise InputError(f"Unknown solver {method!r}{suggestion(method, METHODS)}", ("method",))
    if np.any(integrality):
        raise InputError("pfgd takes no integer variables; leave it out to solve the relaxation", ("integrality",))
    if callback is not None:
        raise NotImplementedError("pfgd, like SciPy's default method, does not support the callback interface.")
    if x0 is not None:
        warnings.warn("x0 is not used.", OptimizeWarning, stacklevel=2)
    settings = _settings(options or {})

    cost = _vector(c, "c")
    if not len(cost):
        raise InputError("must not be empty", ("c",))
    A_ub, b_ub = _rows(A_ub, b_ub, len(cost), "ub")
    A_eq, b_eq = _rows(A_eq, b_eq, len(cost), "eq")
    lower, upper = _bounds(bounds, len(cost))
    sparse = sp.issparse(A_ub) or sp.issparse(A_eq)
    program = Program(
        name="linprog",
        A=sp.vstack([sp.coo_array(A_ub), sp.coo_array(A_eq)]) if sparse else np.vstack([A_ub, A_eq]),
        row_lower=np.append(np.full(len(b_ub), -np.inf), b_eq),
        row_upper=np.append(b_ub, b_eq),
        lower=lower,
        upper=upper,
        cost=cost,
    )
    result = program.solve(vertex=True, **settings)
    return _as_scipy_gives_it(result, program.row_upper, len(b_ub), lower, upper)


def _settings(options: dict[str, Any]) -> dict[str, Any]:
    known = (*OPTIONS, *TOLERANCES, *WITHOUT_EFFECT, "disp")
    if unknown := {name: value for name, value in options.items() if name not in known}:
        warnings.warn(f"Unrecognized options detected: {unknown}. They are ignored.", OptimizeWarning, stacklevel=3)
    settings = {ours: options.get(theirs) for theirs, ours in OPTIONS.items()}
    settings["tol"] = min((options[name] for name in TOLERANCES if options.get(name) is not None), default=TOLERANCE)
    settings["verbose"] = bool(options.get("disp"))
    return settings


def _floats(value: Any, name: str) -> Any:
    try:
        array = sp.coo_array(value, dtype=float) if sp.issparse(value) else np.asarray(value, float)
    except ValueError as error:
        raise TypeError(f"{name} must be an array of numbers") from error
    if not np.isfinite(array.data if sp.issparse(array) else array).all():
        raise InputError("must not contain inf, nan or None", (name,))
    return array


def _vector(value: Any, name: str) -> Array:
    vector = np.atleast_1d(_floats([] if value is None else value, name).squeeze())
    if vector.ndim > 1 and vector.size:
        raise InputError(f"must be a 1-D array, but has the shape {vector.shape}", (name,))
    return vector.reshape(-1)


def _rows(matrix: Any, sides: Any, n: int, suffix: str) -> tuple[Any, Array]:
    A = np.zeros((0, n)) if matrix is None else _floats(matrix, f"A_{suffix}")
    if A.ndim != 2 or A.shape[1] != n:
        raise InputError(f"must be a matrix with {n} columns, as c has, but has the shape {A.shape}", (f"A_{suffix}",))
    b = _vector(sides, f"b_{suffix}")
    if len(b) != A.shape[0]:
        raise InputError(f"has {len(b)} entries for the {A.shape[0]} rows of A_{suffix}", (f"b_{suffix}",))
    return A, b


def _bounds(given: Any, n: int) -> tuple[Array, Array]:
    """One pair for all variables, or one for each. None and NaN are no bound."""
    try:
        pairs = np.atleast_2d(np.array([] if given is None else given, float))
    except ValueError as error:
        raise InputError(f"expected (min, max) pairs: {error}", ("bounds",)) from None
    if not pairs.size:
        pairs = np.array([[0.0, np.inf]])
    if pairs.shape not in ((n, 2), (1, 2), (2, 1)):
        raise InputError(f"expected one (min, max) pair or {n}, found the shape {pairs.shape}", ("bounds",))
    lower, upper = np.broadcast_to(pairs.reshape(-1, 2), (n, 2)).T
    return np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)


def _as_scipy_gives_it(result: ResultData, b: Array, inequalities: int, lower: Array, upper: Array) -> OptimizeResult:
    status, message = STATUSES[result.status]
    parts = {name: OptimizeResult(residual=None, marginals=None) for name in ("ineqlin", "eqlin", "lower", "upper")}
    x = fun = None
    if result.status == "optimal":
        assert result.x is not None and result.y is not None and result.z is not None
        x = result.x
        fun = result.objective
        residual = b - result.row_activity
        parts["ineqlin"].update(residual=residual[:inequalities], marginals=result.y[:inequalities])
        parts["eqlin"].update(residual=residual[inequalities:], marginals=result.y[inequalities:])
        parts["lower"].update(residual=x - lower, marginals=np.maximum(result.z, 0))
        parts["upper"].update(residual=upper - x, marginals=np.minimum(result.z, 0))
    return OptimizeResult(
        x=x,
        fun=fun,
        slack=parts["ineqlin"].residual,
        con=parts["eqlin"].residual,
        status=status,
        success=status == 0,
        message=f"{message} (pfgd: {result.message or result.status})",
        nit=result.iterations,
        crossover_nit=0,
        **parts,
    )
