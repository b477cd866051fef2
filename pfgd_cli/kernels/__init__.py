"""All that is compiled, in Cython's pure-Python mode. A kernel takes flat arrays, and holds no policy."""

from importlib.util import find_spec

if find_spec(f"{__name__}._runtime") is None:
    raise ImportError("pfgd's kernels are not compiled: run `pip install .` or `make demo` in this checkout")
