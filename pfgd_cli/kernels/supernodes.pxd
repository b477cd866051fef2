from pfgd_cli.kernels.common cimport Ints, Offsets, Size


cdef class Supernodes:
    cdef readonly Size size, count, border, inner, widest, tallest, entries
    cdef Ints order, place, first, parent, rows, sources, source_tops
    cdef Offsets row_starts, value_starts, update_starts
