"""Of a `csr_array`, by the kernels: SciPy's indexing and stacking take longer than a small solve's iteration."""

from functools import reduce
from typing import Any

from pfgd_cli.linalg.matrix.operators import ConstraintMatrix, beside, by_columns, by_rows, transposed
from pfgd_cli.support.arrays import Array


def picked(matrix: Any, rows: Array) -> Any:
    return _turned_back(ConstraintMatrix(_turned(matrix)).taken(rows))


def joined(matrices: list[Any]) -> Any:
    return _turned_back(reduce(beside, map(_turned, matrices)))


def from_columns(matrix: Any) -> Any:
    """Of a `csc_array`."""
    return _turned_back(transposed(matrix))


def to_columns(matrix: Any) -> Any:
    return transposed(_turned(matrix))


def _turned(matrix: Any) -> Any:
    return by_columns(matrix.shape[1], matrix.data, matrix.indices, matrix.indptr)


def _turned_back(matrix: Any) -> Any:
    return by_rows(matrix.shape[0], matrix.data, matrix.indices, matrix.indptr)
