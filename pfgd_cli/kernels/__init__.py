"""All that is compiled, in Cython's pure-Python mode. A kernel takes flat arrays, and holds no policy."""
