# Vectors of three numbers, passed by value, and the triangular factor of a sum of their outer products.

from libc.math cimport sqrt

ctypedef struct Triple:
    double x, y, z

ctypedef struct Triangle:  # the rows of an upper triangular R
    Triple first, second, third


cdef inline Triple triple(double x, double y, double z) noexcept nogil:
    cdef Triple made
    made.x, made.y, made.z = x, y, z
    return made


cdef inline Triple load(const double* at) noexcept nogil:
    return triple(at[0], at[1], at[2])


cdef inline void store(double* at, Triple a) noexcept nogil:
    at[0], at[1], at[2] = a.x, a.y, a.z


cdef inline double dot(Triple a, Triple b) noexcept nogil:
    return a.x * b.x + a.y * b.y + a.z * b.z


cdef inline Triple cross(Triple a, Triple b) noexcept nogil:
    return triple(a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x)


cdef inline Triple scaled(double factor, Triple a) noexcept nogil:
    return triple(factor * a.x, factor * a.y, factor * a.z)


cdef inline Triple plus(Triple a, double factor, Triple b) noexcept nogil:
    return triple(a.x + factor * b.x, a.y + factor * b.y, a.z + factor * b.z)


cdef inline Triple entrywise(Triple a, Triple b) noexcept nogil:
    return triple(a.x * b.x, a.y * b.y, a.z * b.z)


cdef inline Triple reciprocal(Triple a) noexcept nogil:
    return triple(1 / a.x, 1 / a.y, 1 / a.z)


cdef inline Triple roots(Triple a) noexcept nogil:
    return triple(sqrt(a.x), sqrt(a.y), sqrt(a.z))


cdef inline Triple normalized(Triple a) noexcept nogil:
    return scaled(1 / sqrt(dot(a, a)), a)


cdef inline Triangle diagonal_triangle(Triple a) noexcept nogil:
    cdef Triangle R
    R.first, R.second, R.third = triple(a.x, 0, 0), triple(0, a.y, 0), triple(0, 0, a.z)
    return R


cdef inline Triangle with_row(Triangle R, Triple row) noexcept nogil:
    # The factor of RᵀR + row rowᵀ, by Givens's rotations, which keep what that sum would round away.
    cdef double inverse
    cdef Triple old
    if row.x != 0:
        old = R.first
        inverse = 1 / sqrt(old.x * old.x + row.x * row.x)
        R.first = plus(scaled(old.x * inverse, old), row.x * inverse, row)
        row = plus(scaled(old.x * inverse, row), -row.x * inverse, old)
        row.x = 0
    if row.y != 0:
        old = R.second
        inverse = 1 / sqrt(old.y * old.y + row.y * row.y)
        R.second = plus(scaled(old.y * inverse, old), row.y * inverse, row)
        row = plus(scaled(old.y * inverse, row), -row.y * inverse, old)
    R.third.z = sqrt(R.third.z * R.third.z + row.z * row.z)
    return R


cdef inline Triple applied(Triangle R, Triple a) noexcept nogil:
    return triple(dot(R.first, a), dot(R.second, a), dot(R.third, a))


cdef inline Triple transposed(Triangle R, Triple a) noexcept nogil:
    return plus(plus(scaled(a.x, R.first), a.y, R.second), a.z, R.third)


cdef inline Triple solved(Triangle R, Triple a) noexcept nogil:
    # (RᵀR)⁻¹ a
    a.x = a.x / R.first.x
    a.y = (a.y - R.first.y * a.x) / R.second.y
    a.z = (a.z - R.first.z * a.x - R.second.z * a.y) / R.third.z / R.third.z
    a.y = (a.y - R.second.z * a.z) / R.second.y
    a.x = (a.x - R.first.y * a.y - R.first.z * a.z) / R.first.x
    return a
