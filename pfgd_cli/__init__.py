"""pfgd: separable convex problems by path-following dual decomposition.

The names in `__all__` and the modules `cvxpy`, `linopy` and `pyomo` are the whole public interface. They load on first
use, so that `pfgd --help` starts fast.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pfgd_cli.api.linprog import linprog
    from pfgd_cli.api.problem import Problem, load
    from pfgd_cli.api.result import Result, solve
    from pfgd_cli.api.solver import Solver
    from pfgd_cli.model.errors import InputError
    from pfgd_cli.model.sets.custom import CustomSet
    from pfgd_cli.model.terms.custom import CustomTerm

__version__ = "0.1.0"

_HOMES = {
    "CustomSet": "model.sets.custom",
    "CustomTerm": "model.terms.custom",
    "InputError": "model.errors",
    "Problem": "api.problem",
    "Result": "api.result",
    "Solver": "api.solver",
    "linprog": "api.linprog",
    "load": "api.problem",
    "solve": "api.result",
}
__all__ = ["CustomSet", "CustomTerm", "InputError", "Problem", "Result", "Solver", "linprog", "load", "solve"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]
