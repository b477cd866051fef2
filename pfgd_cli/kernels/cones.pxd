from pfgd_cli.kernels.common cimport Given, Positions, Reals, Size


cdef class ConeStep:
    cdef Reals ds, dz


cdef class Cones:
    cdef readonly Size members, blocks, rank, variables
    cdef readonly object primal, dual, rows, softness
    cdef readonly double complementarity, largest_lag, total_lag, priced_lag
    cdef double sign, least_curvature
    cdef Positions index, starts
    cdef Given center, unit
    cdef Reals s, z, lag, diagonal, u, E

    cdef void _scale(self) noexcept nogil
    cdef void _aim(self, ConeStep step, double target, ConeStep predictor, bint is_corrector) noexcept nogil
    cdef void _complete(self, ConeStep step, Given dx, Given xi) noexcept nogil
    cdef double _reach(self, Reals point, Reals change, bint is_dual, double so_far) noexcept nogil
