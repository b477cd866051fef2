"""Operations on whole vectors that NumPy needs several calls or passes for."""

import cython
from cython.cimports.libc.math import fabs, isfinite
from cython.cimports.pfgd_cli.kernels import common
from cython.cimports.pfgd_cli.kernels.common import Given, Reals, Values, expect, is_finite, worst


@cython.ufunc
@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def ratio(top: cython.double, bottom: cython.double) -> cython.double:
    """top / bottom, with 0 / 0 = 0."""
    return common.ratio(top, bottom)


@cython.ufunc
@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def times(left: cython.double, right: cython.double) -> cython.double:
    """left * right, with 0 * inf = 0."""
    return common.times(left, right)


@cython.ufunc
@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def clip(value: cython.double, lower: cython.double, upper: cython.double) -> cython.double:
    return common.clip(value, lower, upper)


@cython.ufunc
@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def finite_or_zero(value: cython.double) -> cython.double:
    return value if isfinite(value) else 0.0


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


def ratio_norms(top: Given, bottom: Given) -> tuple[float, float]:
    """Of |top| / bottom: the largest, or NaN if there is one, and the sum of the squares."""
    expect(top.shape[0] == bottom.shape[0])
    largest = squares = 0.0
    with cython.nogil:
        for i in range(top.shape[0]):
            share = common.ratio(fabs(top[i]), bottom[i])
            largest = worst(largest, share)
            squares += share * share
    return largest, squares


def sum_of_ratios(top: Given, bottom: Given) -> float:
    """Σ |top| / bottom."""
    expect(top.shape[0] == bottom.shape[0])
    total = 0.0
    with cython.nogil:
        for i in range(top.shape[0]):
            total += fabs(top[i]) / bottom[i]
    return total


def add_multiple(total: Reals, factor: float, other: Values) -> None:
    expect(total.shape[0] == other.shape[0])
    with cython.nogil:
        for i in range(total.shape[0]):
            total[i] += factor * other[i]


def largest_miss(wanted: Given, found: Given, sizes: Given) -> float:
    """max |wanted − found| / sizes, or NaN if there is one."""
    expect(wanted.shape[0] == found.shape[0] == sizes.shape[0])
    largest = 0.0
    with cython.nogil:
        for i in range(wanted.shape[0]):
            largest = worst(largest, common.ratio(fabs(wanted[i] - found[i]), sizes[i]))
    return largest
