from pfgd_cli.kernels.common cimport Flags, Given, Indices, Ints, Reals, Size


cdef class Ends:
    cdef readonly Size variables, pieces, size, split
    cdef readonly bint has_weights, has_shares, has_natural
    cdef readonly Ints piece
    cdef readonly Flags is_fixed
    cdef Indices variable
    cdef Ints below, above
    cdef Given lower, upper, unit
    cdef Reals weights, shares
    cdef Flags is_natural
