"""Operations on whole vectors that NumPy needs several calls or passes for."""

import cython
from cython.cimports.libc.math import fabs
from cython.cimports.pfgd_cli.kernels import common
from cython.cimports.pfgd_cli.kernels.common import Given, expect, is_finite, worst
from cython.cimports.pfgd_cli.kernels.exceptions import FE_ALL_EXCEPT, feclearexcept


@cython.ufunc
@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def ratio(top: cython.double, bottom: cython.double) -> cython.double:
    """top / bottom, with 0 / 0 = 0."""
    return _quietly(common.ratio(top, bottom))


@cython.ufunc
@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def times(left: cython.double, right: cython.double) -> cython.double:
    """left * right, with 0 * inf = 0."""
    return _quietly(common.times(left, right))


@cython.ufunc
@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def clip(value: cython.double, lower: cython.double, upper: cython.double) -> cython.double:
    return common.clip(value, lower, upper)


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _quietly(value: float) -> float:
    """NumPy is not to warn of a result that is not finite."""
    if not is_finite(value):
        feclearexcept(FE_ALL_EXCEPT)
    return value


def sum_and_magnitude(values: Given) -> tuple[float, float]:
    """Σ values and Σ |values|. The sum is compensated, since the values may cancel."""
    total = lost = magnitude = 0.0
    with cython.nogil:
        for i in range(values.shape[0]):
            before = total
            total += values[i]
            added = total - before
            lost += (before - (total - added)) + (values[i] - added)
            magnitude += fabs(values[i])
    return (total + lost if is_finite(lost) else total), magnitude


def largest_ratio(top: Given, bottom: Given) -> float:
    """max |top| / bottom, or NaN if there is one."""
    expect(top.shape[0] == bottom.shape[0])
    largest = 0.0
    with cython.nogil:
        for i in range(top.shape[0]):
            largest = worst(largest, common.ratio(fabs(top[i]), bottom[i]))
    return largest


def sum_of_ratios(top: Given, bottom: Given) -> float:
    """Σ |top| / bottom."""
    expect(top.shape[0] == bottom.shape[0])
    total = 0.0
    with cython.nogil:
        for i in range(top.shape[0]):
            total += fabs(top[i]) / bottom[i]
    return total
