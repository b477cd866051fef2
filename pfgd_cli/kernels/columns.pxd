# Products with one column of a sparse matrix.
# Two entries at a time, since most columns are so short that the loop itself is half the work.

from pfgd_cli.kernels.common cimport Given, Indices, Reals, Size, Values


cdef inline double column_dot(Indices rows, Values values, Size start, Size stop, Given y) noexcept nogil:
    cdef double one = 0
    cdef double other = 0
    if (stop - start) & 1:
        one = values[start] * y[rows[start]]
        start += 1
    while start < stop:
        one += values[start] * y[rows[start]]
        other += values[start + 1] * y[rows[start + 1]]
        start += 2
    return one + other


cdef inline void add_column(Indices rows, Values values, Size start, Size stop, double factor, Reals sums) noexcept nogil:
    if (stop - start) & 1:
        sums[rows[start]] += values[start] * factor
        start += 1
    while start < stop:
        sums[rows[start]] += values[start] * factor
        sums[rows[start + 1]] += values[start + 1] * factor
        start += 2
