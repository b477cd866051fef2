"""Slow arithmetic that does not overflow and that bounds its own rounding, for the few points that need it.

No library type serves as well. NumPy's long double bounds no rounding, overflows at exp(11,357) where slopes are probed
out to 1e300, and is a plain double on Windows and Apple's chips. mpmath's intervals work on one number at a time:
log(1 + exp(3 x)) at 10,000 points takes them 0.74 s, and this 0.005 s.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pfgd_cli.kernels.elementwise import times
from pfgd_cli.linalg.accurate import EPSILON
from pfgd_cli.model.bisection import LARGEST_EXPONENT
from pfgd_cli.support.arrays import Array

HUGE = 1e303  # the largest exponent; a zero has its negative


class Wide(NamedTuple):
    """(mantissa ± error) * 2 ** exponent."""

    mantissa: Array
    exponent: Array
    error: Array

    def value(self) -> Array:
        return _shifted(self.mantissa, self.exponent)

    def noise(self) -> Array:
        return _shifted(self.error, self.exponent)


def _shifted(mantissa: Array, exponent: Array) -> Array:
    return np.ldexp(mantissa, np.clip(exponent, -4000, 4000).astype(np.int32))


def _rounded(mantissa: Any, exponent: Any, error: Any) -> Wide:
    error = error + EPSILON * abs(mantissa)
    size = np.where(mantissa == 0, error, mantissa)
    shift = np.frexp(size)[1]
    exponent = np.where(size == 0, -HUGE, np.clip(exponent + shift, -HUGE, HUGE))
    return Wide(np.ldexp(mantissa, -shift), exponent, np.ldexp(error, -shift))


def exact(value: Any) -> Wide:
    mantissa, exponent = np.frexp(value)
    return Wide(mantissa, np.where(mantissa == 0, -HUGE, exponent), np.zeros_like(mantissa))


ONE, HALF = exact(1.0), exact(0.5)


def _choose(mask: Array, first: Wide, second: Wide) -> Wide:
    return Wide(*(np.where(mask, *pair) for pair in zip(first, second, strict=True)))


def _negative(u: Wide) -> Wide:
    return Wide(-u.mantissa, u.exponent, u.error)


def _add(u: Wide, v: Wide) -> Wide:
    top = np.maximum(u.exponent, v.exponent)
    u, v = u._replace(exponent=u.exponent - top), v._replace(exponent=v.exponent - top)
    return _rounded(u.value() + v.value(), top, u.noise() + v.noise())


def _multiply(u: Wide, v: Wide) -> Wide:
    error = times(u.error, abs(v.mantissa)) + times(v.error, abs(u.mantissa)) + times(u.error, v.error)
    return _rounded(u.mantissa * v.mantissa, u.exponent + v.exponent, error)


def _divide(u: Wide, v: Wide) -> Wide:
    quotient = u.mantissa / v.mantissa
    return _rounded(quotient, u.exponent - v.exponent, (u.error + times(v.error, abs(quotient))) / abs(v.mantissa))


def _exp(u: Wide) -> Wide:
    value = u.value()
    twos = np.clip(np.nan_to_num(value) / np.log(2), -HUGE, HUGE)
    ordinary = ~(abs(value) > LARGEST_EXPONENT)
    mantissa = np.where(ordinary, np.exp(value), np.exp2(twos - np.floor(twos)))
    return _rounded(mantissa, np.where(ordinary, 0, np.floor(twos)), mantissa * (u.noise() + EPSILON * abs(twos)))


def _log(u: Wide) -> Wide:
    value = np.where(abs(u.exponent) < 1000, np.log(u.value()), np.log(u.mantissa) + u.exponent * np.log(2))
    return _rounded(value, 0.0, u.error / abs(u.mantissa))


def _power(u: Wide, v: Wide) -> Wide:
    power = v.value()
    plain = u.value() ** power
    ordinary = (abs(u.exponent) < 1000) & (abs(plain) > 1e-300) & np.isfinite(plain) | (u.mantissa == 0)
    relative = times(abs(power), np.where(u.error == 0, 0, u.error / abs(u.mantissa)))
    size = _exp(_multiply(v, _log(u._replace(mantissa=abs(u.mantissa)))))
    signed = size._replace(mantissa=size.mantissa * np.sign(u.mantissa) ** power)
    return _choose(ordinary, _rounded(plain, 0.0, times(relative, abs(plain))), signed)


def _within_floats(function: Callable[..., Any], slope: Callable[..., Any], u: Wide) -> Wide:
    value = u.value()
    return _rounded(function(value), 0.0, times(abs(slope(value)), u.noise()))


def _expm1(u: Wide) -> Wide:
    return _choose(u.value() > LARGEST_EXPONENT, _exp(u), _within_floats(np.expm1, np.exp, u))


def _log1p(u: Wide) -> Wide:
    return _choose(u.exponent > 1000, _log(u), _within_floats(np.log1p, lambda value: 1 / (1 + value), u))


def _cosh(u: Wide) -> Wide:
    return _multiply(HALF, _add(_exp(u), _exp(_negative(u))))


def _sinh(u: Wide) -> Wide:
    return _multiply(HALF, _add(_expm1(u), _negative(_expm1(_negative(u)))))


OPERATIONS: dict[str, Callable[..., Wide]] = {
    "+": _add,
    "-": lambda u, v: _add(u, _negative(v)),
    "*": _multiply,
    "/": _divide,
    "^": _power,
    "neg": _negative,
    "exp": _exp,
    "expm1": _expm1,
    "log": _log,
    "log1p": _log1p,
    "sqrt": lambda u: _power(u, HALF),
    "sinh": _sinh,
    "cosh": _cosh,
    "tanh": lambda u: _within_floats(np.tanh, lambda value: np.cosh(value) ** -2, u),
    "atan": lambda u: _within_floats(np.atan, lambda value: 1 / (1 + value * value), u),
    "softplus": lambda u: _choose(u.value() > LARGEST_EXPONENT, u, _log1p(_exp(u))),
    "sigmoid": lambda u: _divide(ONE, _add(ONE, _exp(_negative(u)))),
}
