from pfgd_cli.kernels.common cimport Indices, Size, Values


cdef class SparseColumns:
    cdef readonly Size height, width
    cdef readonly double pairs
    cdef Indices starts, rows
    cdef Values values
