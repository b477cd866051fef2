"""What may stand under `solver:`, on the command line, or in a call of `solve`. Imports no NumPy."""

import math
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any

from pfgd_cli.model.errors import InputError, check_keys, suggestion
from pfgd_cli.support.parallel.allowance import usable_cores

PAPER_METHODS = ("gradient", "fast", "switching")
METHODS = ("auto", "newton", "lbfgs", "support", *PAPER_METHODS)
KKT_SOLVERS = ("auto", "normal", "primal", "augmented", "cg")
LOOSEST_TOL = 0.1  # a larger one proves nothing


def _option(default: Any, kind: type | tuple[str, ...], text: str) -> Any:
    return field(default=default, metadata={"kind": kind, "help": text})


@dataclass(frozen=True)
class Options:
    """Each field's metadata has its `kind` (a type, or the words allowed) and a line of `help`."""

    method: str = _option("auto", METHODS, "The method; auto picks by predicted cost.")
    kkt: str = _option("auto", KKT_SOLVERS, "The linear system of newton; auto picks by predicted cost.")
    tol: float | None = _option(None, float, "Relative tolerance: 1e-6, but 1e-3 for the paper's three methods.")
    max_iter: int | None = _option(None, int, "Stop after this many iterations.")
    time_limit: float | None = _option(None, float, "Stop after this many seconds.")
    threads: int | None = _option(None, int, "Threads; by default, the cores that the process may use.")
    vertex: bool = _option(False, bool, "For a linear program: return a vertex, where ties leave a choice.")
    literal: bool = _option(False, bool, "Run the paper's three methods exactly as printed.")
    t0: float | None = _option(None, float, "The first barrier parameter t of the paper's methods and lbfgs.")
    eps_t: float | None = _option(None, float, "With literal: the t at which Algorithm 1 may stop.")
    c_f_max: float | None = _option(None, float, "With literal: hold t while the barrier's value c_F exceeds this.")
    c_hat: float | None = _option(None, float, "With literal: the constant of Algorithm 2 and of the switch.")
    c_a: str = _option("local", ("local", "fixed"), "With literal: compute c_A at each point, or fix it at its bound.")

    @property
    def tolerance(self) -> float:
        return self.tol or (1e-3 if self.method in PAPER_METHODS else 1e-6)

    @property
    def is_newton(self) -> bool:
        return self.method in ("auto", "newton")

    @property
    def cores(self) -> int:
        return self.threads or usable_cores()


_KINDS = {option.name: option.metadata["kind"] for option in fields(Options)}
_DEFAULTS = Options()


def read_options(given: dict[str, Any]) -> Options:
    """Validated options; None stands for the default."""
    check_keys(given, _KINDS, ("solver",))
    checked = {name: _checked(name, value, _KINDS[name]) for name, value in given.items() if value is not None}
    return Options(**checked) if checked else _DEFAULTS


def _checked(name: str, value: Any, kind: Any) -> Any:
    key = ("solver", name)
    if isinstance(kind, tuple):
        if not isinstance(value, str) or value not in kind:
            raise InputError(f"unknown choice {value!r}{suggestion(value, kind)}", key)
        return value
    if kind is bool:
        if value not in (True, False):
            raise InputError(f"expected true or false, found {value!r}", key)
        return bool(value)
    may_be_zero = name in ("max_iter", "time_limit")
    if isinstance(value, bool) or not isinstance(value, Real) or not (float(value) > 0 or may_be_zero and value == 0):
        raise InputError(f"expected a positive number, found {value!r}", key)
    if kind is int and not (math.isfinite(value) and float(value).is_integer()):
        raise InputError(f"expected a whole number, found {value!r}", key)
    if name == "tol" and not 1e-14 <= float(value) <= LOOSEST_TOL:
        raise InputError(f"must be between 1e-14 and {LOOSEST_TOL}, found {value!r}", key)
    if name == "threads" and float(value) > 1024:
        raise InputError(f"must be at most 1024, found {value!r}", key)
    return kind(value)
