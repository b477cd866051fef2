"""Comparing two problems bit for bit."""

import numpy as np
import scipy.sparse as sp

from pfgd_cli.model.problem import data_of
from pfgd_cli.model.sets import Blocks
from pfgd_cli.model.terms import Term


def dense(matrix):
    return matrix.toarray() if sp.issparse(matrix) else np.asarray(matrix)


def assert_same_problem(left, right):
    one, other = data_of(left), data_of(right)
    assert (one.variables.names, one.rows.names or None) == (other.variables.names, other.rows.names or None)
    assert (one.sign, one.constant, one.solver) == (other.sign, other.constant, other.solver)
    for name in ("A", "row_lower", "row_upper", "lower", "upper", "gamma"):
        _assert_same(getattr(one, name), getattr(other, name))
    for name in ("terms", "blocks", "misfit_terms", "misfit_blocks"):
        _assert_same(getattr(one, name), getattr(other, name))


def _assert_same(one, other):
    if isinstance(one, list | tuple):
        for pair in zip(one, other, strict=True):
            _assert_same(*pair)
    elif isinstance(one, Term | Blocks):
        assert type(one) is type(other)
        for name, value in vars(one).items():
            if isinstance(value, np.ndarray | int | float) or sp.issparse(value):
                _assert_same(value, getattr(other, name))
    elif isinstance(one, slice):
        assert one == other
    elif sp.issparse(one):
        assert one.shape == other.shape and not (one != sp.csc_array(other)).nnz
    else:
        np.testing.assert_array_equal(one, dense(other))
