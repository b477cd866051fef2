from pfgd_cli.kernels.common cimport Indices, Ints, Size


cdef class EliminationTree:
    cdef readonly Size size
    cdef readonly double entries, flops  # the sum of the factor's column counts, and of their squares
    cdef readonly double lone_flops  # those of the columns that no neighbour in the order is much like
    cdef Indices starts, neighbours
    cdef readonly Ints order, place, parent, counts
