from pfgd_cli.kernels.common cimport Given, Size


cdef Given for_each(object values, Size size)
