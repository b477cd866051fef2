# The types and the scalar functions of all kernels. They stand here so that each kernel can inline them.

from libc.math cimport fabs
from libc.stdint cimport int64_t, uint8_t, uint32_t

ctypedef Py_ssize_t Size
ctypedef const double[:] Given  # any vector that is only read, even a broadcast one
ctypedef const double[::1] Values  # a contiguous one
ctypedef const double[:, :] Table
ctypedef const Py_ssize_t[::1] Positions
ctypedef double[::1] Reals
ctypedef const int[::1] Indices
ctypedef int[::1] Ints
ctypedef int64_t[::1] Offsets
ctypedef uint32_t[::1] Slots
ctypedef const uint8_t[:] Mask
ctypedef uint8_t[::1] Flags


cdef inline int expect(bint shapes_agree) except -1:
    if not shapes_agree:
        raise ValueError("a kernel was given arrays that do not fit together")
    return 0


cdef inline bint are_below(Indices places, Size size) noexcept nogil:
    cdef Size k
    cdef int faults = 0
    cdef int most = <int>min(size - 1, 2147483647)
    for k in range(places.shape[0]):
        faults |= (places[k] < 0) | (places[k] > most)
    return not faults


cdef inline double ratio(double top, double bottom) noexcept nogil:
    return 0.0 if top == 0 else top / bottom


cdef inline double times(double left, double right) noexcept nogil:
    return 0.0 if left == 0 or right == 0 else left * right


cdef inline double clip(double value, double lower, double upper) noexcept nogil:
    # A NaN value stays.
    value = lower if value < lower else value
    return upper if value > upper else value


cdef inline double worst(double so_far, double value) noexcept nogil:
    # The larger, or NaN if either is. `max` would drop a NaN that comes second.
    return value if value > so_far or value != value else so_far


cdef inline bint is_finite(double value) noexcept nogil:
    return fabs(value) <= 1.7976931348623157e308
